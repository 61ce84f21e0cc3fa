"""A field's series are handled in blocks, and consecutive draws share their parameters."""

import dataclasses
import gc
import weakref

import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.model.convergence import Mixing
from covreg_xr.model.draws import OF_SERIES, SERIES_DRAW
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.rescaling.curves import terms_of
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.running import chain, chains, lengthening, workers
from covreg_xr.sampling.serial.assessment import assess
from covreg_xr.sampling.serial.mean import clipped
from covreg_xr.sampling.setup import limits, sizing
from tests.sampling.problems import assert_same_draws, interrupt_at, tiny_job

MODELS = {
    "default": cx.Model(),
    "student": cx.Model(tails="student", serial=2),
    "step": cx.Model(cx.SquaredExponential() + cx.Step()),
    "constant": cx.Model(noise="constant"),
}
JOB, SETTINGS = tiny_job(MODELS["default"], points=30, series=10), Settings(10, 9, 2, seed=0)
GOOD, SLOW, APART = Mixing(1.0, 500, 900), Mixing(1.02, 99, 900), Mixing(1.3, 10, 900)


@pytest.fixture
def shared(monkeypatch):
    """Any fit of a few series and draws has a period of 4."""
    monkeypatch.setattr(sizing, "_SERIES_TO_A_PERIOD", 1)
    monkeypatch.setattr(sizing, "_LEAST_SERIES_DRAWS", 1)


def chain_set(job, settings=SETTINGS):
    return chains.Chains(assess([job])[1][0], settings, np.random.SeedSequence(0))


def apart(posterior):
    """The same, with every draw given in full."""
    arrays = dict(posterior.arrays)
    index = arrays.pop(SERIES_DRAW)[0]
    arrays = {n: v[:, index] if n in OF_SERIES else v for n, v in arrays.items()}
    arrays = {n: v.astype(np.promote_types(v.dtype, "f4")) for n, v in arrays.items()}
    return dataclasses.replace(posterior, arrays=arrays)


def field(points, series, seed=0):
    """Two patterns, of which the first grows along the record, in noise."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((points, 2)) * np.linspace([0.5, 1], [2, 1], points)
    values = factors @ rng.normal(0, 0.6, (2, series)) + rng.standard_normal((points, series))
    values[rng.random(values.shape) < 0.02] = np.nan
    return xr.DataArray(values, {"time": np.arange(points)}, ("time", "cell"))


@pytest.mark.parametrize(
    ("series", "model", "settings", "period"),
    [
        (499, {}, {}, 1),
        (500, {}, {}, 2),
        (10**5, {}, {}, 4),
        (10**5, {}, {"draws": 250}, 2),
        (10**5, {}, {"draws": 100}, 1),
        (10**5, {}, {"thin": 1}, 1),
        (10**5, {}, {"sampler": "gibbs"}, 1),
        (10**5, {"serial": "none"}, {}, 1),
        (10**5, {"margins": "rank"}, {}, 1),
    ],
)
def test_the_period(series, model, settings, period):
    assert sizing.series_period(cx.Model(**model), Settings(**settings), series) == period


@pytest.mark.parametrize("name", MODELS)
def test_each_stored_draw_is_the_chains_state(name, shared):
    job = tiny_job(MODELS[name], points=30, series=10)
    runs, states = chain_set(job), []
    one, given = runs.chains[0], (runs.settings.sampler, runs.schedule)
    while one.iteration < runs.schedule.iterations:  # so that no evidence is carried over
        one = chain.advance(runs.design, one, *given, one.iteration + 1, np.inf)[0]
        states.append(chain.sweep.record(runs.design, one.state))
    for c, start in enumerate(runs.chains):
        runs.accept(c, *chain.advance(runs.design, start, *given, one.iteration, np.inf))
    found = runs.posterior(10)
    assert found.arrays[SERIES_DRAW][0].tolist() == [0, 0, 0, 1, 1, 1, 1, 2, 2, 2]
    assert found.arrays["loadings"].shape[:2] == (2, 3) and found.draws == 10
    for key in states[0]:
        stored, expected = apart(found).arrays[key][0], [state[key] for state in states[9:]]
        np.testing.assert_array_equal(stored, np.array(expected, found.arrays[key].dtype))
    assert len(np.unique(found.arrays["covariance_weights"][0], axis=0)) > 5


@pytest.mark.parametrize("verdicts", [[SLOW], [APART], [APART, SLOW, SLOW]])
def test_a_longer_run_keeps_the_same_chain(verdicts, shared, monkeypatch, tmp_path):
    monkeypatch.setattr(lengthening, "_LEAST_DRAWS", 10)
    monkeypatch.setattr("covreg_xr.model.settings._FIRST_TUNE", 9)
    monkeypatch.setattr(workers.Threads, "stretch_seconds", 0.0)
    settings, by_thin = Settings(10, chains=2, seed=0), dict(zip((1, 2, 4), verdicts, strict=False))

    def run(**options):
        judge = lambda _, found: by_thin.get(found.thin, GOOD)  # noqa: E731
        return sample([JOB], settings, judge=judge, **{"progress": False} | options)

    whole = run()
    found = apart(whole.posteriors[0])
    length = found.tune + 10 * found.thin
    every = apart(sample([JOB], Settings(length - 9, 9, 2, seed=0), progress=False).posteriors[0])
    assert found.thin == 2 ** len(verdicts)
    for name in ("loadings", "series_noise_weights", "covariance_weights"):
        kept = every.arrays[name][:, found.tune - 9 + found.thin - 1 :: found.thin]
        np.testing.assert_array_equal(found.arrays[name], kept)
    for stop in (30, 2 * length - 9):

        def interrupt(done, _, stop=stop):
            if done >= stop:
                raise KeyboardInterrupt

        assert run(checkpoint=tmp_path / "run", progress=interrupt).partial
    assert_same_draws(run(checkpoint=tmp_path / "run"), whole)


def test_a_run_is_not_lengthened_beyond_the_memory(shared, monkeypatch):
    monkeypatch.setattr(lengthening, "_LEAST_DRAWS", 10)
    monkeypatch.setattr(chains, "free_memory", lambda: 100)
    found = sample([JOB], SETTINGS, judge=lambda *_: SLOW, progress=False).posteriors[0]
    assert (found.thin, found.draws) == (1, 10)


@pytest.mark.parametrize("series", [None, slice(2, 5), np.array([7, 1])])
@pytest.mark.parametrize("draws", [slice(None), slice(8, 13), np.array([19, 0, 4])])
def test_moments_read_shared_draws(series, draws, shared):
    job = tiny_job(MODELS["student"], points=30, series=10)
    found = sample([job], SETTINGS, progress=False).posteriors[0]
    mine, theirs = (one.evaluate(job.x[:3], series, draws) for one in (found, apart(found)))
    for name in ("loadings", "projected", "noise", "own_scale", "mean"):
        assert getattr(mine, name).dtype == np.float32
        np.testing.assert_allclose(getattr(mine, name), getattr(theirs, name), 1e-5, 1e-6)


def test_a_fit_is_thinned_extended_interrupted_and_saved(
    shared, fit_quickly, monkeypatch, tmp_path
):
    monkeypatch.setattr(workers.Threads, "stretch_seconds", 0.0)
    options = {"draws": 10, "tune": 9, "thin": "auto", "chains": 2, "model": cx.Model(serial=2)}
    data = field(40, 10)
    fit = fit_quickly(data, **options)
    draws = lambda one: one.correlation(at={"time": [5]}, stat="draws")  # noqa: E731
    assert "once in every few iterations" in fit.methods()
    assert SERIES_DRAW in fit._state.posteriors[0].arrays
    xr.testing.assert_allclose(
        draws(fit.thin(4)).drop_vars("draw"), draws(fit).isel(draw=[2, 7]).drop_vars("draw")
    )
    for path in (tmp_path / "fit.nc", tmp_path / "fit.zarr"):
        fit.save(path)
        xr.testing.assert_equal(cx.load(path).variance(stat="draws"), fit.variance(stat="draws"))
    with pytest.warns(cx.CovRegWarning):
        longer = cx.load(path).extend(7, progress=False)
    xr.testing.assert_allclose(draws(longer).isel(draw=slice(10)), draws(fit))
    stored = longer._state.posteriors[0].arrays
    assert stored[SERIES_DRAW][0, -1] + 1 == stored["loadings"].shape[1] == 5
    part = fit_quickly(data, progress=interrupt_at(0.75), cores=1, **options)
    assert part.partial and 0 < part.draws < 10
    xr.testing.assert_allclose(draws(part), draws(fit).isel(draw=slice(part.draws)))


def test_the_estimate_of_memory_allows_for_sharing(shared):
    settings = dataclasses.replace(SETTINGS, draws=40)
    job = tiny_job(cx.Model(serial=2), points=30, series=300)
    held = sum(
        v.nbytes for v in sample([job], settings, progress=False).posteriors[0].arrays.values()
    )
    with_sharing, without = (
        limits.estimate_memory(30, 300, job.model, dataclasses.replace(settings, thin=thin))[0]
        for thin in ("auto", 1)
    )
    assert held <= with_sharing < without


@pytest.mark.parametrize("repeats", [1, 4])
def test_blocks_of_series_change_neither_the_evidence_nor_the_rescaling(repeats, monkeypatch):
    job, found = tiny_job(cx.Model(serial=2), points=20, series=44, repeats=repeats), []
    runs = chain_set(job)
    draws = chain.stacked(runs.design, [[one.state for one in runs.chains]] * 3)
    for size, count in ((512, 1), (16, 3)):
        monkeypatch.setattr("covreg_xr.sampling.rows._BLOCK_SERIES", (size, size))
        runs = chain_set(job)
        given = Sweep(runs.design, runs.chains[0].state, runs.chains[0].mover)
        arrays = runs.posterior_of(draws).arrays
        assert len(runs.design.rows.blocks) == count
        found.append((given.evidence.gram, given.distance, *arrays.values()))
    for mine, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=1e-3, atol=1e-4)


def test_the_rescalings_functions_do_not_follow_a_held_length():
    design = chain_set(tiny_job(cx.Model(serial=2), points=200, series=10)).design
    plan, noise = design.plan, design.plan.processes["series_noise"]
    rough = dataclasses.replace(noise, held=(float(noise.spectrum.lowest[0]), -2.0))
    plan = dataclasses.replace(plan, processes=plan.processes | {"series_noise": rough})
    [free], [held] = terms_of(design), terms_of(dataclasses.replace(design, plan=plan))
    np.testing.assert_array_equal(held.weights, free.weights)


def test_the_sums_of_features_follow_a_step():
    design = chain_set(tiny_job(MODELS["step"], points=30)).design
    sums = [design.features["series_noise"].sums]
    for place in (0.2, 0.8):
        features, rows = design.at_place(place).features["series_noise"], design.rows
        np.testing.assert_allclose(features.sums, features.matrix @ (rows.observed * rows.count).T)
        sums.append(features.sums)
    assert not np.allclose(sums[1], sums[2])


def test_a_large_field_of_sharp_rank_converges_to_the_posterior_without_sharing(fit_quickly):
    data, options = field(60, 1500), {"draws": 500, "tune": "auto", "chains": 4}
    fit = fit_quickly(data, thin="auto", **options)
    plain = fit_quickly(data, thin=1, **options | {"draws": 150, "chains": 2})
    assert fit.converged and fit.sizes["rank"] + fit.sizes["background"] == 2
    assert fit._state.posteriors[0].arrays["loadings"].shape[:2] == (4, 125)
    mine, theirs = (
        np.log(one.variance(at={"time": [10, 50]}, stat="draws")) for one in (fit, plain)
    )
    centres, spreads = (
        [getattr(one, name)(("chain", "draw")) for one in (mine, theirs)]
        for name in ("mean", "std")
    )
    # 300 draws, worth about half as many, leave an error of a tenth of a standard deviation.
    assert (((centres[0] - centres[1]) / spreads[1]) ** 2).mean() ** 0.5 < 0.2
    assert abs((spreads[0] / spreads[1]).mean() - 1) < 0.05


def test_outliers_are_cut_off_by_each_series_own_quantiles():
    values = np.random.default_rng(0).standard_t(1, (50, 6))
    values[::3, 1], values[2:, 2], values[1:, 3] = np.nan, np.nan, 0.0
    centre = np.nanmedian(values, axis=0)
    reach = 4 * np.nanquantile(np.abs(values - centre), 0.9, axis=0) / 1.645
    expected = np.where(reach > 0, values.clip(centre - reach, centre + reach), values)
    np.testing.assert_allclose(clipped(values), expected)
    assert not np.allclose(expected, values, equal_nan=True)


def test_a_run_lets_go_of_its_data_without_the_garbage_collector(monkeypatch, fit_quickly):
    given, made, first_guess = [], [], chains.first_guess

    def watched(job, powers):
        design, guess = first_guess(job, powers)
        given.append(weakref.ref(job.y))
        made.append(weakref.ref(design.rows.y))
        return design, guess

    def progress(*_):
        assert given[0]() is None and made[0]() is not None

    monkeypatch.setattr(chains, "first_guess", watched)
    gc.disable()
    try:
        fit_quickly(field(30, 10), model=cx.Model(mean="zero"), progress=progress)
        assert made[0]() is None
    finally:
        gc.enable()
