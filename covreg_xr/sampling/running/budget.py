"""Fitting a run into a time limit. Compiling happens only on first use, and is not counted.

The chains wait for each other at a few iterations. There the pace is measured, and warm-up and
thinning are planned afresh. A limit that never binds changes no draw.
"""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Sequence

from numba.core import event

from covreg_xr.model.settings import Schedule, Settings
from covreg_xr.sampling.running.chains import Chains

# The share of all sweeps that warm-up may take.
_WARM_UP_SHARE = 0.4
# The share of the time left that is spent before the pace is measured again.
_STRIDE = 0.6
# A revision of the plan needs this many iterations before it.
_BEFORE_A_PAUSE = 3
# Doubling the thinning drops half the draws. It is worth it if this share of those can be replaced.
_WORTH_LENGTHENING = 0.4
# Closing a fit takes this multiple of its rehearsal, and as long again for this many draws.
_CLOSING, _CLOSING_DRAWS = 1.1, 2000


class Countdown(event.Listener):
    """Call it for the seconds until `deadline`, on `time.monotonic`."""

    def __init__(self, deadline: float) -> None:
        self._deadline, self._compiling, self._since = deadline, 0, 0.0

    def on_start(self, _: event.Event) -> None:
        self._since = self._since if self._compiling else time.monotonic()
        self._compiling += 1

    def on_end(self, _: event.Event) -> None:
        if self._compiling == 1:
            self._deadline += time.monotonic() - self._since
        self._compiling = max(0, self._compiling - 1)

    def __call__(self) -> float:
        return self._deadline - (self._since if self._compiling else time.monotonic())

    @contextlib.contextmanager
    def loading_kernels(self) -> Iterator[None]:
        """If the block compiles, none of it counts: it also waits for a process that does."""
        began, deadline = time.monotonic(), self._deadline
        yield
        if self._deadline != deadline:
            self._deadline = deadline + time.monotonic() - began


@contextlib.contextmanager
def clock_until(deadline: float) -> Iterator[Countdown]:
    with event.install_listener("numba:compile", clock := Countdown(deadline)):
        yield clock


def as_run(asked: Settings, schedule: Schedule, draws: int) -> Settings:
    """The settings with the lengths that the time allowed."""
    tune = asked.tune if schedule.adapt == asked.first_schedule.adapt else schedule.adapt
    thin = asked.thin if asked.thin == "auto" else schedule.thin
    return dataclasses.replace(asked, draws=draws, tune=tune, thin=thin)


def _sweeps(chain_set: Chains, until: Callable[[int], int] = int) -> int:
    """Those that all the chains take to reach `until(their iteration)`."""
    adapt, each = chain_set.schedule.adapt, chain_set.sampler.sweeps
    ends = (until(chain.iteration) for chain in chain_set.chains)
    return sum(min(end, adapt) + max(0, end - adapt) * each for end in ends)


class Budget:
    """What the time that is left allows.

    Args:
        clock: Gives the seconds that are left.
        rehearse: Closes and checks a fit of a few draws, and gives the seconds that this took.

    Attributes:
        hold: The iteration at which all chains are to wait.
    """

    def __init__(
        self,
        chain_sets: Sequence[Chains],
        clock: Callable[[], float],
        rehearse: Callable[[], float],
    ) -> None:
        self._chain_sets, self._clock, self._rehearse = chain_sets, clock, rehearse
        self.hold = 1 + max(chain.iteration for one in chain_sets for chain in one.chains)
        self._rehearsal = 0.0
        self._mark: tuple[float, int] | None = None
        self._paces: list[float] = []

    @property
    def seconds(self) -> float:
        """Those that are left for sampling."""
        first = self._chain_sets[0]
        draws = first.settings.chains * first.least_kept
        return self._clock() - self._rehearsal * (_CLOSING + draws / _CLOSING_DRAWS)

    def _affordable(self, cautious: bool = True) -> float:
        """Sweeps, by the slower or the quicker of the last two paces."""
        return self.seconds / (max if cautious else min)(self._paces[-2:] or [math.inf])

    def _sweeps_to_come(self, chain_set: Chains) -> int:
        return _sweeps(chain_set, lambda _: chain_set.schedule.iterations) - _sweeps(chain_set)

    def allows_lengthening(self, chain_set: Chains) -> bool:
        """All groups return as many draws as the one with fewest, so of several each must end."""
        schedule = chain_set.schedule
        added = schedule.draws * schedule.thin * chain_set.sampler.sweeps * len(chain_set.chains)
        share = _WORTH_LENGTHENING if len(self._chain_sets) == 1 else 1.5
        return self._affordable() >= share * added + sum(
            map(self._sweeps_to_come, self._chain_sets)
        )

    def move_on(self) -> bool:
        """With every chain at `hold` or at its end: plan again. Whether there is more to do."""
        active = [one for one in self._chain_sets if self._sweeps_to_come(one)]
        if not active or self.seconds <= 0:
            return False
        step = 2 + self.hold // 2
        if self._mark is None:  # The first iteration's time is mostly that of loading the kernels.
            self._rehearsal, step = self._rehearse(), 2
        else:
            swept = sum(map(_sweeps, self._chain_sets)) - self._mark[1]
            self._paces.append(max(self._mark[0] - self._clock(), 1e-9) / max(swept, 1))
            chains = sum(len(one.chains) for one in active)
            for chain_set in active:
                self._plan(chain_set, self._affordable(cautious=False) / chains)
            each = sum(_sweeps(one, lambda done: done + 1) - _sweeps(one) for one in active)
            if (iterations := self._affordable() / each) < 1 and active[0].least_kept:
                return False
            share = _STRIDE * (_WARM_UP_SHARE if self.hold < active[0].schedule.adapt else 1)
            step = min(step, max(1, round(share * iterations)))
        self.hold += step
        self._mark = self._clock(), sum(map(_sweeps, self._chain_sets))
        return self.seconds > 0

    def _plan(self, chain_set: Chains, sweeps: float) -> None:
        """Suit a warm-up that has not ended, and the thinning, to `sweeps` more for each chain."""
        old, asked, done = chain_set.schedule, chain_set.settings.first_schedule, self.hold
        if done >= old.adapt:
            return
        adapt = int(min(asked.adapt, _WARM_UP_SHARE * (done + sweeps)))
        # The step sizes need a while to settle after the last revision.
        adapt = max(adapt, min(old.adapt, done + 1 + done // 4))
        iterations = (done + sweeps - adapt) / chain_set.sampler.sweeps
        thin = int(max(1, min(asked.thin, iterations / asked.draws)))
        chain_set.schedule = old._replace(adapt=adapt, tune=adapt, thin=thin)
        if adapt != old.adapt:
            pauses = chain_set.sampler.pauses(chain_set.schedule)
            chain_set.revisions = sum(pause < done + _BEFORE_A_PAUSE for pause in pauses)
