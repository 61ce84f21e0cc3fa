"""A time limit, on a clock that counts sweeps."""

import itertools

import pytest

from covreg_xr.model.convergence import Mixing
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.default import DefaultTransition
from covreg_xr.sampling.paper import sampler
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.running import budget, chains


@pytest.fixture
def run(monkeypatch, jobs):
    """Gives the run, and the sweeps that it took."""
    swept, job = [], jobs[0]
    for owner, name in ((sampler, "sweep"), (DefaultTransition, "iterate")):
        sweep = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, f=sweep: (swept.append(1), f(*given)))
    monkeypatch.setattr(budget.Countdown, "__call__", lambda self: self._deadline - len(swept))

    def call(sweeps, settings, groups=1, **options):
        swept.clear()
        found = sample([job] * groups, settings, deadline=sweeps, progress=False, **options)
        return found, len(swept)

    return call


@pytest.mark.parametrize(("sweeps", "groups"), [(50, 1), (160, 2), (460, 1)])
def test_the_time_is_used_and_shared_between_warm_up_and_draws(run, sweeps, groups):
    found, taken = run(
        sweeps, Settings(500, 1000, 2, thin=8, seed=0), groups, rehearse=lambda _: 10
    )
    each, first = (sweeps - 11) / 2 / groups, found.posteriors[0]
    assert sweeps - 11 - 6 * groups <= taken <= sweeps - 11 and not found.partial
    assert first.tune == pytest.approx(0.4 * each, abs=3) and first.thin == 1
    assert (found.settings.tune, found.settings.draws) == (first.tune, first.draws)


def test_thinning_doubles_only_while_there_is_time(run, monkeypatch):
    monkeypatch.setattr(chains, "_LEAST_DRAWS", 10)
    slow = {"judge": lambda *_: Mixing(1.0, 10, 10)}
    found = [run(n, Settings(10, 6, 2, seed=0), **slow)[0].posteriors[0] for n in (38, 46, 56)]
    assert [(one.thin, one.draws) for one in found] == [(1, 10), (2, 8), (2, 10)]


def test_each_call_with_a_checkpoint_goes_further(run, tmp_path):
    options = {"settings": Settings(40, 10, 2, seed=0), "checkpoint": tmp_path / "run"}
    # The run takes 94 to 100 sweeps, so two calls fall well short and three are ample.
    draws = [run(40, **options)[0].posteriors[0].draws for _ in range(3)]
    assert all(a < b for a, b in itertools.pairwise(draws)) and draws[-1] == 40


def test_the_clock_stands_still_while_numba_compiles(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(budget.time, "monotonic", lambda: now[0])
    left = budget.Countdown(100)

    def each_after_a_second(*events):
        for event in events:
            now[0] += 1
            event(None)
            yield left()

    events = left.on_start, left.on_start, left.on_end, left.on_end, bool
    assert list(each_after_a_second(*events)) == [99, 99, 99, 99, 98]
    for inside in (events, [bool]):
        with left.loading_kernels():
            list(each_after_a_second(*inside))
    assert left() == 97
