"""A run with automatic lengths goes on until it has converged, and loses nothing on the way."""

import numpy as np
import pytest

from covreg_xr.model.convergence import Mixing
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.paper import sampler
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.running import chains, workers
from tests.sampling.problems import PAPER, assert_same_draws

# The default model draws random numbers for each kept draw, so its thinning changes its chains.
paper_only = pytest.mark.parametrize("model", [PAPER], ids=["paper"], indirect=True)
GOOD, SLOW, APART = Mixing(1.0, 500, 900), Mixing(1.02, 99, 900), Mixing(1.3, 10, 900)


@pytest.fixture(autouse=True)
def short(monkeypatch):
    monkeypatch.setattr("covreg_xr.model.settings._FIRST_TUNE", 10)
    monkeypatch.setattr(chains, "_LEAST_DRAWS", 10)
    monkeypatch.setattr(workers.Threads, "stretch_seconds", 0.0)


@pytest.fixture
def run(jobs):
    def call(verdicts, tune="auto", thin="auto", **options):
        """`verdicts` are by the run's thinning and warm-up. Any other has converged."""
        settings = Settings(8, tune, 2, thin, seed=0)
        judge = lambda _, found: verdicts.get((found.thin, found.tune), GOOD)  # noqa: E731
        return sample(jobs[:1], settings, judge=judge, **{"progress": False} | options)

    return call


@pytest.mark.parametrize(
    ("mixing", "converged"),
    [((1.05, 100, 400), True)]
    + [(one, False) for one in ((1.051, 100, 400), (1, 99, 400), (1, 100, 399), (np.nan,) * 3)],
)
def test_what_counts_as_converged(mixing, converged):
    assert Mixing(*mixing).converged is converged


def test_thinning_doubles_and_keeps_every_other_draw(run):
    longer, first = (run(one).posteriors[0] for one in ({(1, 10): SLOW}, {}))
    for name, values in first.arrays.items():
        np.testing.assert_array_equal(longer.arrays[name][:, :4], values[:, 1::2])


@paper_only
def test_thinning_doubles_and_gives_the_draws_of_that_thinning(run):
    assert_same_draws(run({(1, 10): SLOW, (2, 10): SLOW}), run({}, tune=10, thin=4))


@paper_only
def test_chains_that_disagree_warm_up_for_longer(run, jobs):
    found = run({(1, 10): APART}).posteriors[0]
    every = sample(jobs[:1], Settings(20, 10, 2, 1, seed=0), progress=False).posteriors[0]
    assert (found.tune, found.thin, found.draws) == (14, 2, 8)
    np.testing.assert_equal(found.arrays["noise_variance"], every.arrays["noise_variance"][:, 5::2])


def test_a_number_is_kept_to_and_the_cap_holds(run):
    found = run({(1, 10): APART}, tune=10).posteriors[0]
    assert (found.tune, found.thin) == (10, 2)
    found = run({(1, 10): APART}, thin=1).posteriors[0]
    assert (found.tune, found.thin) == (18, 1)
    assert run({(thin, 10): SLOW for thin in range(99)}).posteriors[0].thin == 16


def test_a_lengthened_run_resumes_with_the_same_draws(run, tmp_path):
    verdicts, path = {(1, 10): SLOW, (2, 10): APART}, tmp_path / "run.checkpoint"
    for stop in (30, 44, 70):

        def interrupt(done, total, stop=stop):
            if done >= stop:
                raise KeyboardInterrupt

        assert run(verdicts, checkpoint=path, progress=interrupt).partial
    assert_same_draws(run(verdicts, checkpoint=path), run(verdicts))


@paper_only
def test_a_sweep_that_fails_is_undone_and_reported(jobs, monkeypatch):
    sweep, calls = sampler.sweep, iter(range(10**6))

    def failing(design, state, *rest):
        sweep(design, state, *rest)
        if (call := next(calls)) % 5 == 3:
            state.loadings[:] = np.nan
            if call % 2:
                raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(sampler, "sweep", failing)
    found = sample(jobs[:1], Settings(10, 10, 1, 1, seed=0), progress=False).posteriors[0]
    assert all(np.isfinite(values).all() for values in found.arrays.values())
    assert any(note.startswith("2 sweeps of the sampler failed") for note in found.notes)


def test_a_checkpoint_is_at_most_twice_its_fit(model, make_series, fit_quickly, tmp_path):
    options = {"model": model, "checkpoint": tmp_path / "run", "thin": 1}
    fit_quickly(make_series(200, 6), draws=40, tune=10, **options).save(tmp_path / "fit.nc")
    assert (tmp_path / "run").stat().st_size < 2 * (tmp_path / "fit.nc").stat().st_size
