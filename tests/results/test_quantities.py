"""Every path to a summary of Σ(x) or μ(x) gives what the matrices written out in full give."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats

import covreg_xr as cx
from covreg_xr.results import tiles
from covreg_xr.results.quantities import curves
from tests.dense import normalised

MATRICES = ["covariance", "correlation", "partial_correlation"]
CLOSE = {"rtol": 2e-5, "atol": 2e-5}  # draws are evaluated in single precision


def reference(fit, dense_of, quantity):
    dense = dense_of(fit, "ridge" if quantity == "partial_correlation" else "reported")
    sigma = dense.covariance
    values = {
        "covariance": lambda: sigma,
        "correlation": lambda: normalised(sigma),
        "partial_correlation": lambda: 2 * np.eye(11) - normalised(np.linalg.inv(sigma)),
        "variance": lambda: np.einsum("...ii->...i", sigma),
        "mean": lambda: dense.mean,
    }[quantity]()
    coords = {"time": fit.data.time.values, "region": fit.data.region.values}
    if values.ndim == 4:
        coords["region2"] = fit.data.region.values
    return xr.DataArray(values, coords, ("sample", *coords))


@pytest.mark.parametrize("quantity", [*MATRICES, "variance", "mean"])
def test_every_statistic(fit, dense_of, quantity, pieces):
    call, draws = getattr(fit, quantity), reference(fit, dense_of, quantity)
    xr.testing.assert_allclose(call(), draws.mean("sample"), **CLOSE)
    xr.testing.assert_allclose(call(stat="sd"), draws.std("sample"), **CLOSE)
    levels = [0, 0.1, 0.5, 1]
    expected = draws.quantile(levels, "sample").transpose(..., "quantile")
    xr.testing.assert_allclose(call(stat="quantile", q=levels), expected, **CLOSE)
    own = call(stat="draws")
    assert own.dims[-2:] == ("chain", "draw")
    flat = own.values.reshape(*own.shape[:-2], -1)
    np.testing.assert_allclose(flat, draws.transpose(..., "sample"), **CLOSE)
    interval = call(stat="hdi", prob=0.8)
    assert list(interval.hdi.values) == ["lower", "higher"]
    np.testing.assert_allclose(interval[:3], array_stats.hdi(flat[:3], 0.8), **CLOSE)


def along(dim, *labels):
    return xr.DataArray(list(labels), dims=dim)


WEEKS = pd.to_datetime(["2020-03-01", "2020-01-05", "2020-03-01"])
SELECTIONS = {
    "pair": {"region": "r03", "region2": "r07"},
    "own": {"region": "r03", "region2": "r03"},
    "column": {"region2": "r01", "time": "2020-02-02"},
    "row": {"region": "r01", "time": slice("2020-02-01", "2020-03-01")},
    "repeats": {"region": ["r02", "r00", "r02"], "region2": ["r00", "r05"], "time": WEEKS},
    "overlap": {"region": slice("r10", "r02"), "region2": slice("r08", "r00")},
    "pairs": {
        "region": along("pair", "r01", "r02", "r09", "r04"),
        "region2": along("pair", "r05", "r02", "r00", "r01"),
    },
    "few pairs": {"region": along("pair", "r01", "r02"), "region2": along("pair", "r02", "r02")},
    "track": {"time": along("step", *WEEKS), "region": along("step", "r01", "r04", "r02")},
    "nothing": {"region": []},
}


@pytest.mark.parametrize("quantity", MATRICES)
def test_indexers_work_as_in_sel(fit, dense_of, quantity):
    draws = reference(fit, dense_of, quantity)
    for indexers in SELECTIONS.values():
        found = getattr(fit, quantity)(indexers)
        xr.testing.assert_allclose(found, draws.mean("sample").sel(indexers), **CLOSE)


def test_a_row_evaluates_only_its_own_series_and_points(small_fit, monkeypatch):
    kind = type(small_fit._state.groups[0].posterior)
    evaluate, seen = kind.evaluate, set()

    def spy(self, x, series, *others):
        seen.add((len(x), len(np.arange(self.n_series)[series])))
        return evaluate(self, x, series, *others)

    monkeypatch.setattr(kind, "evaluate", spy)
    small_fit.correlation(region="r00", region2="r03", time="2020-02-02")
    assert seen == {(1, 2)}


def test_matrices_are_exactly_symmetric_and_correlations_have_a_unit_diagonal(fit, pieces):
    for quantity in MATRICES:
        values = getattr(fit, quantity)().values
        np.testing.assert_array_equal(values, values.swapaxes(1, 2))
        if quantity != "covariance":
            assert (np.einsum("tii->ti", values) == 1).all()


def test_at_the_datas_own_points_is_the_default(fit):
    times = fit.data.time[[7, 2]]
    expected = fit.covariance(time=times)
    for at in (
        {"time": times},
        {"time": times.values},
        times,
        {"time": ["2020-02-23", "2020-01-19"]},
    ):
        xr.testing.assert_allclose(fit.covariance(at=at), expected, **CLOSE)
    single = fit.mean(at={"time": "2020-02-23"})
    xr.testing.assert_allclose(single, fit.mean(time="2020-02-23"), **CLOSE)


def test_far_from_the_data_intervals_are_wide(small_fit, fit_quickly):
    at = {"time": ["2020-08-01", "2090-01-01"]}
    near, far = (
        fit_quickly(small_fit.data, draws=400, thin=1).variance(at=at, stat="sd").mean("region")
    )
    assert np.isfinite(far) and far > near


def test_nearest_and_units(small_fit):
    found = small_fit.variance(time="2020-01-06", region="r01", method="nearest")
    assert found.time == np.datetime64("2020-01-05") and found.attrs["units"] == "K^2"
    assert small_fit.mean().attrs["units"] == "K" and small_fit.correlation().attrs["units"] == "1"


def test_quantiles_default_to_the_central_interval(small_fit):
    assert list(small_fit.mean(stat="quantile", prob=0.9)["quantile"]) == [0.05, 0.5, 0.95]
    assert small_fit.mean(stat="quantile", q=0.5).dims == ("time", "region")


@pytest.mark.parametrize("stat", ["mean", "hdi", "draws"])
def test_a_large_result_is_lazy_and_streams_to_zarr(small_fit, monkeypatch, tmp_path, stat):
    expected = small_fit.correlation(stat=stat)
    monkeypatch.setattr(tiles, "EAGER_BYTES", 1000)
    monkeypatch.setattr(tiles, "CHUNK_SIZE", expected.size // 20)
    lazy = small_fit.correlation(stat=stat)
    assert lazy.data.npartitions >= 20
    lazy.to_zarr(tmp_path / "result.zarr", consolidated=False)
    name = "correlation_hdi" if stat == "hdi" else "correlation"
    stored = xr.open_zarr(tmp_path / "result.zarr", consolidated=False)[name]
    np.testing.assert_allclose(stored, expected, **CLOSE)


def test_a_lazy_result_can_be_sent_to_a_cluster(small_fit, monkeypatch):
    expected = small_fit.covariance()
    monkeypatch.setattr(tiles, "EAGER_BYTES", 1000)
    monkeypatch.setattr(tiles, "CHUNK_SIZE", 400)
    sent = pickle.loads(cloudpickle.dumps(small_fit.covariance()))
    assert sent.chunks
    xr.testing.assert_allclose(sent.compute(), expected, **CLOSE)


def test_a_result_beyond_any_memory_costs_nothing_until_it_is_read(fit_quickly):
    values = np.random.default_rng(0).standard_normal((12, 3000))
    fit = fit_quickly(xr.DataArray(values, dims=("time", "cell")), draws=4, tune=2)
    lazy = fit.covariance(at={"time": np.linspace(0, 11, 5000)})
    assert lazy.nbytes > 300e9
    np.testing.assert_allclose(lazy[0, 5, :3], fit.covariance(time=0, cell=5)[:3], **CLOSE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stat": "median"}, "stat must be one of"),
        ({"stat": "hdi", "prob": 95}, "between 0 and 1"),
        ({"prob": 0.9}, "prob goes with"),
        ({"q": 0.5}, "q goes with"),
        ({"stat": "quantile", "q": [50]}, "from 0 to 1"),
        ({"region": "Atlantis"}, "Cannot find region='Atlantis'"),
        ({"time": "2020-01-06"}, "method='nearest'"),
        ({"place": "r00"}, "Cannot select on 'place'"),
        ({"indexers": "r00"}, "name their dimension"),
        ({"indexers": {"region": "r00"}, "region": "r01"}, "twice"),
        ({"method": "cubic"}, "method must be"),
        ({"at": {"region": "r00"}}, "not a predictor"),
        ({"at": {"time": [1.5]}}, "not dates"),
        ({"at": {"time": []}}, "empty"),
        ({"at": {"time": [pd.NaT]}}, "missing"),
        ({"at": ["2020-01-01"]}, "mapping"),
    ],
)
def test_bad_arguments(small_fit, options, message):
    with pytest.raises(cx.CovRegError, match=message):
        small_fit.covariance(**options)


def test_a_draw_does_not_depend_on_what_else_is_asked(fit):
    """Among the data, just beyond them and far away, where functions are drawn from the prior."""
    at = {"time": pd.to_datetime(["2020-02-03", "2020-07-15", "2031-01-01"])}
    posterior, regions = fit._state.posteriors[0], ["r07", "r02"]
    for call, some in (
        (fit.covariance, {"region": regions, "region2": "r02"}),
        (fit.mean, {"region": regions}),
    ):
        whole = call(at=at, stat="draws").sel(some)
        for time in at["time"]:
            alone = call(some, at={"time": time}, stat="draws")
            xr.testing.assert_allclose(alone, whole.sel(time=time), **CLOSE)
    x, draws = fit._state.x[0][[0, -1]] + [[0], [1e4]], np.array([17, 2, 17])
    whole, part = posterior.evaluate(x), posterior.evaluate(x, None, draws)
    for name in ("mean", "variance", "factors", "weights"):
        np.testing.assert_allclose(getattr(part, name), getattr(whole, name)[draws], **CLOSE)


def test_a_lazy_result_is_the_same(fit, dense_of, monkeypatch):
    monkeypatch.setattr(tiles, "EAGER_BYTES", 1000)
    monkeypatch.setattr(tiles, "CHUNK_SIZE", 700)
    for quantity in MATRICES:
        lazy = pickle.loads(cloudpickle.dumps(getattr(fit, quantity)()))
        assert lazy.data.npartitions > 1
        xr.testing.assert_allclose(lazy, reference(fit, dense_of, quantity).mean("sample"), **CLOSE)


def test_single_precision_gives_the_same_means(fit, dense_of, monkeypatch):
    monkeypatch.setattr(curves, "_DOUBLE_SIZE", 0)
    for quantity in ("covariance", "correlation"):
        expected = reference(fit, dense_of, quantity).mean("sample")
        xr.testing.assert_allclose(getattr(fit, quantity)(), expected, **CLOSE)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_a_large_mean_matrix_is_pooled_closely_and_stays_definite(gaps, fit_quickly, monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((60, 80)).cumsum(axis=1)
    values[rng.random(values.shape) < gaps] = np.nan
    fit = fit_quickly(xr.DataArray(values, dims=("time", "cell")), draws=150)
    exact, sd = fit.correlation(time=7), fit.correlation(time=7, stat="sd")
    monkeypatch.setattr("covreg_xr.model.rest._EXACT_TOTAL", 0)
    found = fit.correlation(time=7)
    assert abs(found - exact).max() > 1e-6 and (abs(found - exact) <= 0.1 * sd + 1e-6).all()
    assert np.linalg.eigvalsh(found).min() > 0
