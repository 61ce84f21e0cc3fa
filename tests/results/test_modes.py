import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import covreg_xr as cx
from covreg_xr.cli import main
from covreg_xr.data.layout import build_layout
from covreg_xr.data.weights import cell_areas
from covreg_xr.results.modes import of_draws, of_mean, tracking


def assert_leading(found, covariance, tolerance):
    values, vectors = np.linalg.eigh(covariance)
    count = found.sizes["mode"]
    order = np.argsort(found.eigenvalue.values, axis=1)
    own = np.take_along_axis(found.eigenvalue.values, order, axis=1)
    np.testing.assert_allclose(own, values[:, -count:], rtol=tolerance)
    share = found.eigenvalue / values.sum(axis=1)[:, None]
    np.testing.assert_allclose(found.variance_share, share, rtol=tolerance)
    patterns = np.take_along_axis(found.pattern.values, order[..., None], axis=1)
    overlap = np.einsum("tmp,tpm->tm", patterns, vectors[..., -count:])
    np.testing.assert_allclose(abs(overlap), 1, atol=tolerance)


def test_modes_are_the_eigenvectors_of_the_mean_covariance(fit, dense):
    found = fit.modes(3)
    assert found.pattern.dims == ("time", "mode", "region") and list(found["mode"]) == [1, 2, 3]
    assert_leading(found, dense.covariance.mean(axis=0), 1e-5)
    assert (found.variance_share.mean("time").diff("mode") <= 0).all()
    assert ((found.pattern * found.pattern.shift(time=1)).sum("region")[1:] > 0).all()


@pytest.mark.parametrize("model", [cx.Model(), cx.Model.paper(10, 3, 3)], ids=["default", "paper"])
def test_many_series_give_the_same_modes_without_the_matrix(fit_quickly, monkeypatch, model):
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((40, 2)) * [3, 1.5] @ rng.standard_normal((2, 320))
    values = (shared + rng.standard_normal((40, 320))) * rng.uniform(1e3, 3e3, 320)
    fit = fit_quickly(xr.DataArray(values, dims=("time", "cell")), model=model, draws=10, tune=30)
    covariance = fit.covariance().values
    monkeypatch.setattr(of_mean, "_dense", None)
    assert_leading(fit.modes(2), covariance, 1e-3)
    weights = rng.uniform(0.1, 1, 320) * (np.arange(320) > 9)
    found = fit.modes(2, weights=xr.DataArray(weights, dims="cell"))
    assert_leading(found, covariance * np.sqrt(np.outer(weights, weights)), 1e-3)
    at, draw = {"time": [7]}, {"chain": 1, "draw": 2}
    own = fit.covariance(at=at, stat="draws").isel(draw).values
    assert_leading(fit.modes(3, at, stat="draws").isel(draw), own, 1e-3)


def test_modes_keep_their_order_and_sign_through_a_crossing():
    x = np.linspace(0, 1, 30)
    turn = np.array([[np.cos(x), np.sin(x)], [-np.sin(x), np.cos(x)]]).transpose(2, 0, 1)
    truth = np.column_stack([2 - x, 1 + x])
    values, vectors = np.linalg.eigh(np.einsum("tmi,tm,tmj->tij", turn, truth, turn))
    vectors = vectors.swapaxes(1, 2) * np.random.default_rng(0).choice([-1, 1], (30, 2, 1))
    values, vectors, _ = tracking.follow(
        x[:, None], tracking.Eigen(values, vectors, x[:, None] + 1)
    )
    np.testing.assert_allclose(values, truth)
    np.testing.assert_allclose(vectors, turn, atol=1e-9)


def test_modes_at_unsorted_points(small_fit):
    times = small_fit.data.time.values
    order = np.random.default_rng(0).permutation(len(times))
    found = small_fit.modes(2, at={"time": times[order]})
    xr.testing.assert_allclose(found, small_fit.modes(2).isel(time=order))
    assert small_fit.modes(9, at={"time": times[0]}).pattern.shape == (5, 5)
    with pytest.raises(cx.CovRegError, match="n must be"):
        small_fit.modes(0)


def test_modes_are_followed_over_two_predictors():
    x = np.mgrid[:20, :20].reshape(2, -1).T / 19
    angle = 2 * x[:, 0] + 3 * x[:, 1]
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    turn, truth = turn.transpose(2, 0, 1), np.column_stack([2.2 - x[:, 1], 1 + x[:, 0]])
    values, vectors = np.linalg.eigh(np.einsum("tmi,tm,tmj->tij", turn, truth, turn))
    found = tracking.follow(x, tracking.Eigen(values, vectors.mT, np.ones((len(x), 1))))
    np.testing.assert_allclose(found.vectors, turn, atol=1e-9)


def test_draws_of_weighted_modes_are_those_of_each_draws_matrix(fit, dense):
    weights = xr.DataArray(np.linspace(0.2, 2, 11), {"region": fit.data.region})
    shuffled, roots = weights.sortby("region"), np.sqrt(weights.values)
    matrices = dense.covariance * np.outer(roots, roots)
    mean = fit.modes(2, weights=shuffled)
    assert_leading(mean, matrices.mean(axis=0), 1e-5)
    found = fit.modes(2, weights=shuffled, stat="draws")
    for number in (0, 17):
        draw = found.isel(chain=number // fit.draws, draw=number % fit.draws)
        assert_leading(draw, matrices[number], 1e-4)
        assert (draw.eigenvalue.argmax("mode") == mean.eigenvalue.argmax("mode")).all()
    assert ((found.pattern * mean.pattern).sum("region") >= 0).all()
    quantiles = fit.modes(2, weights=shuffled, stat="quantile", q=[0.1, 0.9])
    for name, values in quantiles.items():
        np.testing.assert_allclose(
            values.T, found[name].quantile([0.1, 0.9], ("chain", "draw")).transpose(*values.dims).T
        )
    assert fit.modes(1, stat="hdi").pattern.dims == ("time", "mode", "region", "hdi")


@pytest.mark.parametrize(("size", "strength"), [(60, 1), (60, 0.02), (420, 0.01)])
def test_subspace_iteration_finds_the_leading_eigenvectors(size, strength):
    rng = np.random.default_rng(0)
    factors, noise = strength * rng.standard_normal((3, size, 12)), rng.uniform(1, 2, (3, size))
    values, vectors = of_draws.leading(factors, noise, rng.standard_normal((3, 3, size)))
    matrices = factors @ factors.mT + noise[:, None] * np.eye(size)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices)[:, :-4:-1], rtol=1e-5)
    np.testing.assert_allclose(vectors @ matrices / values[..., None], vectors, atol=1e-4)


def areas(dims, shape, **coords):
    data = xr.DataArray(np.zeros((2, *shape)), coords, ("time", *dims))
    return cell_areas(build_layout(data, "time")).reshape(shape)


def test_areas_of_regular_uneven_and_curvilinear_grids():
    lat, lon = np.arange(60.0, -1, -10), np.array([160.0, 170, -180, -170])
    cosine = np.cos(np.radians(lat))[:, None] * np.ones(4)
    np.testing.assert_allclose(areas(("lat", "lon"), (7, 4), lat=lat, lon=lon), cosine)
    grid = {n: (("y", "x"), v) for n, v in zip(("lon", "lat"), np.meshgrid(lon, lat), strict=True)}
    np.testing.assert_allclose(areas(("y", "x"), (7, 4), **grid), cosine, rtol=0.06)
    uneven = areas(("lat", "lon"), (5, 4), lat=[-2, -1, 0, 1.5, 3], lon=lon)[:, 0]
    np.testing.assert_allclose(uneven / uneven[0], [1, 1, 1.25, 1.5, 1.5], rtol=0.002)
    globe = areas(("lat", "lon"), (19, 4), lat=np.linspace(-90, 90, 19), lon=lon)[:, 0]
    bands = np.diff(np.sin(np.radians(np.linspace(-95, 95, 20).clip(-90, 90))))
    np.testing.assert_allclose(globe / globe[9], bands / bands[9], rtol=0.002)
    given = xr.Variable("cell", [2.0, 4, 1], {"standard_name": "cell_area"})
    np.testing.assert_allclose(areas(("cell",), (3,), area=given), [0.5, 1, 0.25])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("area", "needs a latitude"),
        ("coslat", "must be 'area' or"),
        (np.ones(5), "not a ndarray"),
        (xr.DataArray(np.ones(60), dims="time"), "lie on 'time'"),
        (xr.DataArray(np.ones(4), dims="region"), "4 entries"),
        (xr.DataArray([1.0], {"region": ["r00"]}), "missing.*'r01'"),
        (xr.DataArray(-np.ones(5), dims="region"), "negative"),
        (xr.DataArray(np.zeros(5), dims="region"), "0 for every"),
    ],
)
def test_bad_weights_are_refused(small_fit, weights, message):
    with pytest.raises(cx.CovRegError, match=message):
        small_fit.modes(weights=weights)


def test_scores_are_the_filled_anomalies_on_the_modes(small_fit):
    fit, weights = small_fit, xr.DataArray([1.0, 2, 3, 4, 5], dims="region")
    anomalies = (fit.impute() - fit.mean()) * np.sqrt(weights)
    expected = xr.dot(anomalies, fit.modes(2, weights=weights).pattern, dim="region")
    scores = fit.project(n=2, weights=weights)
    xr.testing.assert_allclose(scores, expected)
    late = fit.data.isel(time=slice(50, None), region=[4, 3, 2, 1, 0])
    xr.testing.assert_allclose(fit.project(late, 2, weights), scores[50:])
    moved = late.assign_coords(time=late.time + np.timedelta64(1, "h"))
    np.testing.assert_allclose(fit.project(moved, 2, weights), scores[50:], atol=0.05)
    assert fit.project(late.where(late.time != late.time[0]))[0].isnull().all()


def test_all_modes_give_the_data_back_and_each_adds_its_part(small_fit, tmp_path):
    fit, weights = small_fit, xr.DataArray([1.0, 2, 3, 4, 5], dims="region")
    fit.project(n=5, weights=weights).to_netcdf(tmp_path / "scores.nc")
    scores = xr.load_dataarray(tmp_path / "scores.nc")
    xr.testing.assert_allclose(fit.reconstruct(scores), fit.impute())
    second = 2 * scores.sel(mode=2)[40:]
    pattern = fit.modes(5, weights=weights).pattern.sel(mode=2) / np.sqrt(weights)
    expected = fit.mean()[40:] + second * pattern  # the draws of μ are in single precision
    np.testing.assert_allclose(fit.reconstruct(second), expected, atol=1e-6)
    with pytest.raises(cx.CovRegError, match="labels `mode`"):
        fit.reconstruct(fit.data)


def test_scores_of_groups_of_a_dataset_with_land_and_a_predictor(fit_quickly):
    rng = np.random.default_rng(0)
    coords = {"run": ["a", "b"], "lat": [0.0, 60], "lon": [0.0, 10]}
    field = xr.DataArray(rng.standard_normal((2, 30, 2, 2)), coords, ("run", "time", "lat", "lon"))
    field[:, :, 0, 0] = np.nan
    data = xr.Dataset({"sst": field, "soi": field.sum(("lat", "lon")) + field[..., 1, 1].data ** 2})
    data["wind"] = "time", rng.random(30)
    fit = fit_quickly(data, x="wind", by="run", draws=4, tune=4)
    scores = fit.project(n=4, weights="area")
    assert scores.dims == ("run", "time", "mode") and "wind" in scores.coords
    back = fit.reconstruct(scores.sel(run="b"))
    for name in ("sst", "soi"):
        np.testing.assert_allclose(back[name], data[name].sel(run="b"))
    cosine = np.cos(np.radians(data.lat))
    xr.testing.assert_allclose(fit.modes(weights="area"), fit.modes(weights=cosine))


def test_modes_and_scores_are_exported(small_fit, tmp_path):
    def table(line):
        result = CliRunner().invoke(main, ["export", str(tmp_path / "fit.nc"), *line.split()])
        return pd.read_csv(io.StringIO(result.stdout)) if result.stdout else result.stderr

    small_fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(table("scores --n 1")["scores"], small_fit.project(n=1)[:, 0])
    assert list(table("patterns --at time=2020-02-03")) == ["time", "mode", "region", "patterns"]
    expected = small_fit.modes(1, stat="hdi").variance_share[:, 0]
    np.testing.assert_allclose(table("shares --n 1 --stat hdi")[["lower", "higher"]], expected)
    assert "needs a latitude" in table("scores --weights area")
    assert "--n does not apply" in table("variance --n 2")
