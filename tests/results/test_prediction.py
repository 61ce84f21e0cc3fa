"""The Woodbury forms against SciPy's densities and the textbook conditional."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import covreg_xr as cx
from covreg_xr.results import tiles
from tests.dense import dense_score

CLOSE = {"rtol": 2e-5, "atol": 2e-5}


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(tiles, "BLOCK_SIZE", 2000)
        monkeypatch.setattr(tiles, "HELD_SIZE", 500)
        monkeypatch.setattr(tiles, "CHUNK_SIZE", 100)


def dense_conditional(dense, point, y):
    """Each draw's mean, covariance and degrees of freedom for the missing series."""
    seen, sigma = ~np.isnan(y), dense.covariance[:, point]
    precision = np.linalg.inv(sigma[:, seen][:, :, seen])
    cross, residual = sigma[:, ~seen][:, :, seen], y[seen] - dense.mean[:, point, seen]
    mean = dense.mean[:, point, ~seen] + np.einsum("sij,sj->si", cross @ precision, residual)
    covariance = sigma[:, ~seen][:, :, ~seen] - cross @ precision @ cross.swapaxes(1, 2)
    if dense.dof is None:
        return mean, covariance, np.full(len(mean), 1e9)
    distance = np.einsum("si,sij,sj->s", residual, precision, residual)
    growth = (dense.dof - 2 + distance) / (dense.dof - 2 + seen.sum())
    return mean, covariance * growth[:, None, None], dense.dof + seen.sum()


def test_log_score(fit, predictive, pieces):
    found, y = fit.log_score(fit.data), fit.data.values
    assert found.dims == ("time",) and np.isnan(found[5])
    for point in (0, 9, 13, 23):
        np.testing.assert_allclose(found[point], dense_score(predictive, point, y[point]), **CLOSE)


def test_new_series_are_aligned_by_label(fit):
    chosen = ["r01", "r08", "r03"]
    some = fit.data.sel(region=chosen).transpose()
    masked = fit.data.where(fit.data.region.isin(chosen))
    xr.testing.assert_allclose(fit.log_score(some), fit.log_score(masked))
    xr.testing.assert_allclose(fit.impute(some), fit.impute(masked).sel(region=chosen).transpose())
    one = fit.log_score(fit.data.isel(time=3))
    xr.testing.assert_allclose(one, fit.log_score(fit.data).isel(time=3), **CLOSE)


def test_imputed_mean_and_deviation(fit, predictive, pieces):
    mean, deviation, y = fit.impute(), fit.impute(stat="sd"), fit.data.values
    xr.testing.assert_identical(mean.where(fit.data.notnull()), fit.data)
    assert (deviation.values[~np.isnan(y)] == 0).all()
    for point, gaps in enumerate(np.isnan(y)):
        means, covariance, _ = dense_conditional(predictive, point, y[point])
        variance = np.einsum("sii->si", covariance).mean(axis=0) + means.var(axis=0)
        np.testing.assert_allclose(mean[point, gaps], means.mean(axis=0), **CLOSE)
        np.testing.assert_allclose(deviation[point, gaps], np.sqrt(variance), **CLOSE)


def test_imputed_intervals_are_predictive(fit, predictive):
    y, levels = fit.data.values, [0.025, 0.5, 0.975]
    quantiles, interval = fit.impute(stat="quantile", q=levels), fit.impute(stat="hdi", prob=0.9)
    xr.testing.assert_identical(interval, fit.impute(stat="hdi", prob=0.9))
    assert interval.dims == ("time", "region", "hdi")
    assert (interval == fit.data).all("hdi").equals(fit.data.notnull())
    for point, gaps in enumerate(np.isnan(y)):
        mean, covariance, dof = dense_conditional(predictive, point, y[point])
        scale = np.sqrt(np.einsum("sii->si", covariance) * ((dof - 2) / dof)[:, None])
        mixture = stats.t(dof[:, None, None], mean[..., None], scale[..., None])
        reached = mixture.cdf(quantiles.values[point, gaps]).mean(axis=0)
        # Four standard errors of a quantile from 2,000 independent values.
        assert (abs(reached - levels) < 4 * np.sqrt(np.multiply(levels, levels[::-1]) / 2000)).all()
        inside = np.diff(mixture.cdf(interval.values[point, gaps]).mean(axis=0))
        np.testing.assert_allclose(inside, 0.9, atol=4 * np.sqrt(0.09 / 2000))


def assert_drawn_from(values, means, covariances):
    """The first two moments of `values` (samples, series) are the mixture's, within five errors."""
    centred, spread = values - means.mean(axis=0), means - means.mean(axis=0)
    expected = covariances.mean(axis=0) + spread.T @ spread / len(spread)
    for terms, target in ((centred, 0), (centred[:, :, None] * centred[:, None], expected)):
        assert (abs(terms.mean(axis=0) - target) < 5 * terms.std(axis=0) / len(terms) ** 0.5).all()


def test_imputed_draws_are_joint(fit, predictive):
    row = fit.data.isel(time=20).copy()
    row[:3] = np.nan
    draws = fit.impute(row.expand_dims(copy=400), stat="draws")
    assert draws.dims == ("copy", "region", "chain", "draw")
    values = draws.transpose(..., "region").values.reshape(-1, 11)
    assert (values[:, row.notnull()] == row.values[row.notnull()]).all()
    assert_drawn_from(values[:, row.isnull()], *dense_conditional(predictive, 20, row.values)[:2])


def test_sample_predictive(fit, dense):
    at = {"time": fit.data.time[[20]]}
    draws = fit.sample_predictive(at, draws=9600, seed=0)
    assert draws.dims == ("draw", "time", "region") and draws.attrs == fit.data.attrs
    assert_drawn_from(draws.values[:, 0], dense.mean[:, 20], dense.covariance[:, 20])
    again = [fit.sample_predictive(draws=2, seed=seed) for seed in (1, 1, 2, None, None)]
    assert [again[0].equals(other) for other in again] == [True, True, False, False, False]
    assert not again[3].equals(again[4])


@pytest.mark.parametrize("series", [4, 16], ids=["no rest", "rest"])
@pytest.mark.parametrize("tails", ["gaussian", "student"])
def test_dependent_rows_are_filled_from_their_neighbours(fit_quickly, series, tails):
    """For an AR(1), the best guess of a lost row is ρ/(1 + ρ²) times its two neighbours."""
    rng, rho, lost = np.random.default_rng(0), 0.8, np.arange(5, 595, 10)
    shocks = rng.standard_normal((600, series)) + rng.standard_normal((600, 1))
    values = signal.lfilter([1], [1, -rho], shocks, axis=0)
    data = xr.DataArray(values.copy(), {"time": np.arange(600)}, ("time", "cell"))
    data[lost] = np.nan
    fit = fit_quickly(data, model=cx.Model(cx.Constant(), tails=tails))
    best, sd = rho / (1 + rho**2) * (values[lost - 1] + values[lost + 1]), (2 / (1 + rho**2)) ** 0.5
    assert np.std(fit.impute().values[lost] - best) < 0.25 * sd
    assert fit.impute(stat="sd")[lost].mean() == pytest.approx(sd, rel=0.15)
    assert fit.impute(stat="draws")[lost].std(["chain", "draw"]).mean() == pytest.approx(
        sd, rel=0.15
    )


def test_large_predictions_are_lazy_and_the_same(fit, monkeypatch, tmp_path):
    monkeypatch.setattr(tiles, "CHUNK_SIZE", 2000)
    calls = {
        "draws": lambda: fit.impute(stat="draws"),
        "quantile": lambda: fit.impute(stat="quantile", q=np.linspace(0.1, 0.9, 9)),
        "simulated": lambda: fit.sample_predictive(draws=50, seed=0),
    }
    expected = {name: call() for name, call in calls.items()}
    monkeypatch.setattr(tiles, "EAGER_BYTES", 1000)
    for name, call in calls.items():
        lazy = call()
        assert lazy.data.npartitions > 1
        lazy.to_zarr(tmp_path / name, consolidated=False)
        np.testing.assert_array_equal(
            xr.open_zarr(tmp_path / name, consolidated=False).cases, expected[name]
        )


def test_simulated_data_can_be_scored_but_not_given_a_second_draw(small_fit):
    simulated = small_fit.sample_predictive(draws=2, seed=0)
    assert small_fit.log_score(simulated).dims == ("draw", "time")
    with pytest.raises(cx.CovRegError, match=r"'draw'.*Rename"):
        small_fit.impute(simulated, stat="draws")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.values, "must be a DataArray"),
        (lambda y: y.assign_coords(region=list("abcde")), "no 'region' labelled 'a'"),
        (lambda y: y.drop_vars("region"), "no labels"),
        (lambda y: y.drop_vars("time"), "predictor 'time' is missing"),
        (lambda y: y.isel(region=[0, 0]), "duplicate"),
        (lambda y: y.fillna(np.inf), "infinite"),
        (lambda y: y.isel(time=[]), "empty"),
        (lambda y: y.astype(str), "real numbers"),
    ],
)
def test_bad_new_data(small_fit, change, message):
    with pytest.raises(cx.CovRegError, match=message):
        small_fit.log_score(change(small_fit.data))
