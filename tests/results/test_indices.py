"""`of=`, `against=` and `regression` give what the matrices written out in full give."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.results import tiles

CLOSE = {"rtol": 5e-5, "atol": 5e-5}  # draws are evaluated in single precision
SMALL = cx.Model(rank=2, serial="none")


def draws_of(result):
    """(draws, ...), as the dense matrices are."""
    return np.moveaxis(result.values.reshape(*result.shape[:-2], -1), -1, 0)


@pytest.fixture(scope="module")
def weights(fit):
    """Nine overlapping indices. One is a single series, and one has every series."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((9, 11)) * (rng.random((9, 11)) < 0.5)
    values[0], values[1] = np.eye(11)[3], rng.random(11)
    return xr.DataArray(values, {"box": list("abcdefghi"), "region": fit.data.region})


@pytest.fixture(scope="module")
def ocean(fit_quickly):
    """A grid with a cell of land and a constant one, in two runs. The second lacks a cell more."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((2, 30, 3, 2)) + rng.standard_normal((2, 30, 1, 1))
    values[..., 0, 0], values[..., 2, 1], values[1, :, 1, 0] = np.nan, 7.0, np.nan
    time = pd.date_range("2000", periods=30, freq="MS")
    coords = {"run": ["a", "b"], "time": time, "lat": [60.0, 30, 0], "lon": [10.0, 20]}
    data = xr.DataArray(values, coords, name="sst", attrs={"units": "K"})
    return fit_quickly(data, by="run", model=SMALL, draws=4, tune=4)


def test_every_quantity_of_indices(fit, dense, weights, pieces):
    sigma, w = dense.covariance, weights.values
    across, among = sigma @ w.T, w @ sigma @ w.T
    own, index = np.einsum("...ii->...i", sigma), np.einsum("...ii->...i", among)
    correlation = across / np.sqrt(own[..., None] * index[..., None, :])
    cases = [
        ("covariance", {"against": weights}, across),
        ("covariance", {"of": weights, "against": weights}, among),
        ("correlation", {"against": weights}, correlation),
        ("correlation", {"of": weights}, correlation.mT),
        ("correlation", {"against": weights[1], "region": "r07"}, correlation[..., 3, 1]),
        ("regression", {"against": weights}, across / index[..., None, :]),
        ("regression", {"of": weights}, across.mT / own[..., None, :]),
        ("regression", {"of": weights[1], "against": weights[2]}, among[..., 1, 2] / index[..., 2]),
        ("regression", {}, sigma / own[..., None, :]),
        ("variance", {"of": weights}, index),
        ("variance", {"of": weights[1]}, index[..., 1]),
        ("mean", {"of": weights}, dense.mean @ w.T),
    ]
    for quantity, options, expected in cases:
        call = getattr(fit, quantity)
        np.testing.assert_allclose(draws_of(call(stat="draws", **options)), expected, **CLOSE)
        np.testing.assert_allclose(call(**options), expected.mean(axis=0), **CLOSE)


def test_the_indices_own_dimensions_are_kept_and_can_be_selected(fit, weights):
    both = fit.correlation(of=weights, against=weights)
    assert both.dims == ("time", "box", "box2")
    assert (np.einsum("tii->ti", both.values) == 1).all()
    pairs = {
        "box": xr.DataArray(list("abc"), dims="pair"),
        "box2": xr.DataArray(list("bbd"), dims="pair"),
    }
    found = fit.correlation(pairs, of=weights, against=weights)
    xr.testing.assert_allclose(found, both.sel(pairs), **CLOSE)
    assert fit.covariance(of=weights).dims == ("time", "box", "region2")
    assert fit.variance(of=weights.rename(box="mode"), stat="hdi").dims == ("time", "mode", "hdi")


def test_a_mask_is_the_mean_over_observed_cells_by_area(ocean):
    data = ocean.data
    area = np.cos(np.deg2rad(data.lat)) * data.notnull().any("time")
    area = area / area.sum(["lat", "lon"])
    mean = (area * ocean.mean()).sum(["lat", "lon"])
    across = (area.rename(lat="lat2", lon="lon2") * ocean.covariance()).sum(["lat2", "lon2"])
    for index in (data.lon > 0, {"lon": slice(0, 30)}, area, area.where(area > 0)):
        xr.testing.assert_allclose(ocean.mean(of=index), mean.transpose("run", ...), **CLOSE)
        found = ocean.covariance(against=index)
        assert found.dims == data.dims and found.attrs["units"] == "K^2"
        xr.testing.assert_allclose(found.fillna(0), across.transpose(*data.dims), **CLOSE)
    assert ocean.correlation(against=area).isel(lat=0, lon=0).isnull().all()
    assert ocean.regression(against=area).attrs["units"] == "K/K"


def test_weights_are_matched_by_label(ocean):
    part = xr.DataArray([2.0, -1], {"lat": [0.0, 30]}).assign_coords(lon=20.0)
    expected = 2 * 7 - ocean.mean(lat=30, lon=20).drop_vars(["lat", "lon"])
    xr.testing.assert_allclose(ocean.mean(of=part), expected, **CLOSE)


def test_an_index_that_is_constant_or_has_no_data(ocean):
    constant, partly = {"lat": 0, "lon": 20}, {"lat": 30, "lon": 10}
    assert (ocean.mean(of=constant) == 7).all() and (ocean.variance(of=constant) == 0).all()
    assert ocean.regression(against=constant).isnull().all()
    assert ocean.variance(of=partly).isnull().all("time").values.tolist() == [False, True]


def test_indices_of_a_dataset(make_series, fit_quickly):
    y = make_series(20, 3)
    flat = xr.Dataset({"t": y, "soi": y.sum("region").assign_attrs(units="hPa") ** 2})
    stacked = xr.Dataset({"t": y, "p": (y**2).assign_attrs(units="hPa")})
    flat, stacked = (fit_quickly(one, model=SMALL, draws=3, tune=2) for one in (flat, stacked))
    mask = y.region != "r01"
    expected = flat.mean(series=["t[r00]", "t[r02]"]).mean("series")
    for index in (mask, xr.Dataset({"t": mask}), flat.mean().series.isin(["t[r00]", "t[r02]"])):
        xr.testing.assert_allclose(flat.mean(of=index), expected, **CLOSE)
    found = flat.correlation(against={"variable": "soi"})
    np.testing.assert_allclose(found, flat.correlation(series2="soi"), **CLOSE)
    expected = stacked.mean(variable="p", region=["r00", "r02"]).mean("region")
    for index in (xr.Dataset({"p": mask}), mask.expand_dims(variable=["p"])):
        np.testing.assert_allclose(stacked.mean(of=index), expected, **CLOSE)
    assert "units" not in stacked.regression(against={"variable": "p"}).attrs
    with pytest.raises(cx.CovRegError, match="whose units differ"):
        stacked.mean(of=mask)


def test_a_large_result_of_an_index_can_be_sent_to_a_cluster(small_fit, monkeypatch):
    options = {"against": {"region": ["r00", "r01"]}, "stat": "band"}
    expected = small_fit.correlation(**options)
    monkeypatch.setattr(tiles, "EAGER_BYTES", 1000)
    monkeypatch.setattr(tiles, "CHUNK_SIZE", 100)
    sent = pickle.loads(cloudpickle.dumps(small_fit.correlation(**options)))
    assert sent.data.npartitions > 1
    xr.testing.assert_allclose(sent.compute(), expected, **CLOSE)


def test_dimensions_named_like_the_arguments_are_still_indexers(fit_quickly):
    names = ["of", "against", "before", "fdr"]
    values = np.random.default_rng(0).standard_normal((12, 2, 2, 2, 2))
    data = xr.DataArray(values, {"time": np.arange(12)} | {name: [3, 4] for name in names})
    fit, chosen = fit_quickly(data, model=SMALL, draws=3, tune=2), dict.fromkeys(names, 4)
    for call in (fit.variance, fit.partial_correlation):
        xr.testing.assert_allclose(call(**chosen), call().sel(chosen), **CLOSE)
    np.testing.assert_allclose(fit.mean(of=chosen), fit.mean(chosen), **CLOSE)
    found = fit.change("variance", **chosen)["range"]
    xr.testing.assert_allclose(found, fit.change("variance")["range"].sel(chosen), **CLOSE)
    assert "before_" in fit.change("mean", {"time": 0}, {"time": 5})


def on(dim, *labels):
    return xr.DataArray(np.ones(len(labels)), {dim: list(labels)})


@pytest.mark.parametrize(
    ("quantity", "options", "message"),
    [
        ("variance", {"against": {"lat": 0}}, "Give the index as of="),
        ("partial_correlation", {"of": {"lat": 0}}, "Leave out of"),
        ("correlation", {"against": "nino34"}, "takes a DataArray"),
        ("correlation", {"against": {"time": "2000"}}, "selects series by"),
        ("correlation", {"against": {"lat": 60, "lon": 10}}, "no series that has data"),
        ("correlation", {"against": on("latitude", 0)}, "Rename its dimensions"),
        ("correlation", {"against": on("time", 0)}, "cannot lie on 'time'"),
        ("correlation", {"against": on("lon", 10, 200)}, "do not share '200'"),
        ("correlation", {"against": on("lon", 10, 10)}, "repeats labels"),
        ("correlation", {"against": on("lon", 10) * on("run", "a")}, "do not share 'b'"),
        ("correlation", {"against": on("lon", 10) * np.inf}, "finite numbers"),
        ("correlation", {"against": on("lon", 10) * on("draw", 1)}, "Rename it"),
        ("correlation", {"against": xr.DataArray([1], dims="lat")}, "has 1 entries"),
        ("correlation", {"against": {"lat": 0}, "lat2": 0}, "Cannot select on 'lat2'"),
        ("correlation", {"indexers": on("lat", 0)}, "Weights go in of="),
    ],
)
def test_bad_indices(ocean, quantity, options, message):
    with pytest.raises(cx.CovRegError, match=message):
        getattr(ocean, quantity)(**options)
