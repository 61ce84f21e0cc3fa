"""The chains of one job, the draws that they have made so far, and whether they need more."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from covreg_xr.model.convergence import LEAST_MEDIAN_ESS, MOST_RHAT, Mixing
from covreg_xr.model.posterior import Draws, Posterior
from covreg_xr.model.settings import Schedule, Settings
from covreg_xr.sampling.running.chain import STAT, stacked
from covreg_xr.sampling.sampler import Chain, Mover, Sampler

# Thinning stops here, or before a draw would take these operations: about a quarter of a second.
_MOST_THIN, _WORK_FOR_A_DRAW = 16, 6.5e9
# With the thinning fixed, a run starts its draws afresh at most this often.
_RESTARTS = 2
# With fewer draws in all than this, no amount of thinning is likely to give the median ESS.
_LEAST_DRAWS = 1.5 * LEAST_MEDIAN_ESS
# Above this R-hat, early draws are taken to be warm-up still.
_UNSETTLED = 1.1
WARM_UP_NOTE = (
    "Sampling stopped in warm-up, so each chain gives only its last state, which is not yet a draw "
    "from the posterior. Run the fit to its end before you use the results."
)
_FAILURE_NOTE = (
    "{:,} sweeps of the sampler failed in floating point, and were undone. A few do no harm if the "
    "fit has converged. Otherwise look for extreme values, and for series that others determine."
)


def may_lengthen(settings: Settings, schedule: Schedule, work: float) -> bool:
    """`work` is the operations in an iteration."""
    if settings.chains * settings.draws < _LEAST_DRAWS:
        return False
    if settings.thin == "auto":
        return 2 * schedule.thin <= min(_WORK_FOR_A_DRAW / work, _MOST_THIN)
    restarts = (schedule.tune - schedule.adapt) // (schedule.draws * schedule.thin)
    return settings.tune == "auto" and restarts < _RESTARTS


def lengthened(settings: Settings, schedule: Schedule, mixing: Mixing) -> Schedule:
    """The schedule to go on with: the same if the run has converged, or more would not help.

    Thinning doubles, so every other draw stays. If the chains disagree, the first half of their
    draws become warm-up too; or all of them, if the thinning is fixed.
    """
    if settings.thin != "auto":
        unsettled = mixing.rhat > MOST_RHAT
        return schedule._replace(tune=schedule.iterations) if unsettled else schedule
    if mixing.converged:
        return schedule
    dropped = schedule.draws // 2 * (settings.tune == "auto" and mixing.rhat > _UNSETTLED)
    return schedule._replace(tune=schedule.tune + dropped * schedule.thin, thin=2 * schedule.thin)


def put_draws(store: Draws, shape: tuple[int, int], chain: int, first: int, draws: Draws) -> None:
    """Keep consecutive draws of one chain, shaped (draw, ...), from the number `first` on.

    Args:
        shape: The chains, and the draws that each is to make.
    """
    for name, values in draws.items():
        if name not in store:
            whole, is_stat = (*shape, *values.shape[1:]), name.startswith(STAT)
            store[name] = np.full(whole, np.nan) if is_stat else np.empty(whole, values.dtype)
        store[name][chain, first : first + len(values)] = values


def split_draws(draws: Draws) -> tuple[Draws, Draws]:
    """The parameters, and the sampler's statistics."""
    stats = {name.removeprefix(STAT): v for name, v in draws.items() if name.startswith(STAT)}
    return {name: v for name, v in draws.items() if not name.startswith(STAT)}, stats


def _thinning(store: Draws, old: Schedule, new: Schedule) -> Callable[[], None]:
    """What brings the draws that a new schedule keeps to the front.

    It copies one chain's of one array at a time. If it is interrupted, it can be called again.
    """
    stride = new.thin // old.thin
    kept = np.arange((new.tune - old.tune) // old.thin + stride - 1, old.draws, stride)
    moves: list[Any] = [(own, None) for values in store.values() for own in values]

    def move() -> None:
        while moves:
            own, copied = moves[-1]
            if copied is None:
                copied = own[kept]
                moves[-1] = own, copied
            own[: len(copied)] = copied
            moves.pop()

    return move


class Chains:
    """A job in progress.

    Attributes:
        revisions: How many of warm-up's pauses are behind it.
        draws: Arrays shaped (chain, draw, ...), filled as far as each chain has come.
        ended: Whether the run has been judged, and needs no more.
    """

    def __init__(
        self,
        sampler: Sampler,
        settings: Settings,
        seed: np.random.SeedSequence,
        label: str = "",
        judge: Callable[[Posterior], Mixing] | None = None,
    ) -> None:
        self.sampler, self.settings, self.label, self._judge = sampler, settings, label, judge
        self.schedule, self.revisions, self.ended = settings.first_schedule, 0, False
        generators = map(np.random.default_rng, seed.spawn(settings.chains))
        self.chains = [Chain(sampler.start(rng, settings.start), Mover(rng)) for rng in generators]
        self.draws: Draws = {}
        self._judged: Posterior | None = None

    @property
    def next_stop(self) -> int:
        """The iteration at which a chain must wait for the others, or end."""
        return [*self.sampler.pauses(self.schedule), self.schedule.iterations][self.revisions]

    def kept(self, chain: int) -> int:
        return max(0, self.chains[chain].iteration - self.schedule.tune) // self.schedule.thin

    @property
    def least_kept(self) -> int:
        return min(map(self.kept, range(len(self.chains))))

    def store(self, chain: int, first: int, draws: Draws) -> None:
        """Keep consecutive draws of one chain, shaped (draw, ...)."""
        put_draws(self.draws, (len(self.chains), self.schedule.draws), chain, first, draws)

    def accept(self, index: int, chain: Chain, draws: list[Draws]) -> None:
        """Take in a stretch of one chain."""
        for number, draw in enumerate(draws, self.kept(index)):
            self.store(index, number, {name: values[None] for name, values in draw.items()})
        self.chains[index] = chain

    def revise_if_due(self) -> None:
        """Revise the plan if every chain is at a pause. An interrupt part-way changes nothing."""
        stop = self.next_stop
        if stop == self.schedule.iterations or any(c.iteration < stop for c in self.chains):
            return
        revised = *self.sampler.revised(self.chains), self.revisions + 1
        self.sampler, self.chains, self.revisions = revised

    @property
    def is_due_a_verdict(self) -> bool:
        return not self.ended and all(c.iteration >= self.schedule.iterations for c in self.chains)

    def lengthen(self) -> None:
        """With every chain at its end: judge the draws, and go on if they fall short."""
        old, new, judged = self.schedule, self.schedule, None
        if self._judge and may_lengthen(self.settings, old, self.sampler.work):
            judged = self.posterior(old.draws)
            new = lengthened(self.settings, old, self._judge(judged))
        if new == old:
            self.ended, self._judged = True, judged
            return
        move = _thinning(self.draws, old, new)
        # An interrupt part-way must not leave draws that belong to neither schedule.
        try:
            self.schedule = new
            move()
        except KeyboardInterrupt:
            self.schedule = new
            move()
            raise

    def posterior(self, count: int) -> Posterior:
        """The first `count` draws of each chain. With none, their present states."""
        if self._judged and self.ended and count == self._judged.draws:
            return self._judged
        if not count:
            last = self.posterior_at([self.chains])
            return dataclasses.replace(last, notes=(WARM_UP_NOTE, *last.notes))
        return self.posterior_of({name: values[:, :count] for name, values in self.draws.items()})

    def posterior_at(self, moments: list[list[Chain]]) -> Posterior:
        """Of the chains as they stood, (times, chains), under the present plan."""
        return self.posterior_of(stacked(self.sampler.transition, moments))

    def posterior_of(self, draws: Draws) -> Posterior:
        found = self.sampler.posterior(*split_draws(draws))
        notes = self.sampler.doubts(found.arrays, self.revisions > 0) if self.least_kept else ()
        notes += found.notes
        if failures := sum(chain.failures for chain in self.chains):
            notes += (_FAILURE_NOTE.format(failures),)
        tune, thin = self.schedule.tune, self.schedule.thin
        return dataclasses.replace(found, notes=notes, tune=tune, thin=thin)
