"""Simulated records, totals over gaps and forecasts. benchmarks/records.py has real data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import covreg_xr as cx
from benchmarks.records import known_record, lagged, monthly
from covreg_xr.cli import main
from covreg_xr.results import tiles

CHAINS = {"draws": 100, "tune": 40, "chains": 1}


def red(memory, shape, seed=0, shared=1.0):
    """AR(1) along the last axis but one, with variance 1 and correlations of ½ × `shared`."""
    rng, rows = np.random.default_rng(seed), (*shape[:-2], shape[-2] + 100)
    shocks = rng.standard_normal((*rows, shape[-1])) + shared * rng.standard_normal((*rows, 1))
    shocks *= np.sqrt((1 - memory**2) / (1 + shared**2))
    return lfilter([1], [1, -memory], shocks, axis=-2)[..., 100:, :]


def own(values, lag=1):
    return np.einsum("mjj->j", lagged(np.asarray(values), lag))


@pytest.fixture(scope="module")
def fit(fit_quickly):
    """The second series follows the first by three months."""
    return fit_quickly(monthly(known_record("leading", 0)[0]), **CHAINS)


def test_one_series_leads_another(fit):
    found, truth = fit.sample_predictive(draws=30, seed=0).values, known_record("leading", 1, 100)
    for lag in (1, 3, 6):
        np.testing.assert_allclose(lagged(found, lag), lagged(truth, lag), atol=0.12)
    assert lagged(found, 3)[0, 1, 0] > lagged(found, 3)[0, 0, 1] + 0.4


def test_persistence_follows_the_season(fit_quickly):
    fit = fit_quickly(monthly(known_record("seasonal", 0)[0]), **CHAINS)
    at = {"time": pd.date_range("1960-07", periods=120, freq="MS")}
    found = lagged(fit.sample_predictive(at, 300, 0).values[:, 6:], 1, 12)
    truth = lagged(known_record("seasonal", 1, 100), 1, 12)
    found, truth = (np.einsum("mjj->m", one) / 3 for one in (found, truth))
    assert np.ptp(truth) > 0.5
    np.testing.assert_allclose(found, truth, atol=0.12)


def test_slow_swings_carry_over_the_years(fit_quickly):
    values = 0.6 * red(0.96, (1800, 2)) + 0.8 * red(0.2, (1800, 2), 1)
    found = fit_quickly(monthly(values)).sample_predictive(draws=20, seed=0).values
    years = [one.reshape(-1, 150, 12, 2).mean(axis=2) for one in (found, values)]
    np.testing.assert_allclose(*(one.std(axis=1).mean(axis=0) for one in years), rtol=0.1)
    np.testing.assert_allclose(*map(own, years), atol=0.12)


@pytest.mark.parametrize("skewed", [False, True])
@pytest.mark.parametrize("series", [3, 24])
def test_rows_keep_the_mean_and_the_covariance(fit_quickly, series, skewed):
    values = np.hstack([red(0.8, (400, series - 2)), red(0.1, (400, 2), 1)])
    fit = fit_quickly(monthly(np.exp(0.6 * values) if skewed else values), draws=1, chains=1)
    at = {"time": fit.data.time[100:120]}
    found, sd = fit.sample_predictive(at, 8000, 0).values, np.sqrt(fit.variance(at=at).values)
    assert (found.min() > 0) == skewed
    assert abs((found.mean(axis=0) - fit.mean(at=at).values) / sd).max() < 0.05
    np.testing.assert_allclose((found.std(axis=0) / sd).mean(axis=0), 1, atol=0.02)
    wanted = fit.correlation(at=at).values
    errors = lagged(found, 0, 20) - wanted
    if series == 24:  # The rest's memory smooths the monthly swings of its correlations.
        assert errors.var(axis=0).mean() < wanted.var(axis=0).mean() / 4
        errors = errors.mean(axis=0)
    assert np.sqrt(np.mean(errors**2)) < 0.03
    # One draw lends each series a chance share of the others' patterns, and so of their memory.
    found = fit_quickly(fit.data).sample_predictive(at, 1000, 0).values
    np.testing.assert_allclose(own(found), [0.8] * (series - 2) + [0.1] * 2, atol=0.15)


def test_rows_are_independent_if_the_data_s_are_or_if_asked(fit_quickly):
    for memory, serial in ((0.0, "auto"), (0.8, "none")):
        model = cx.Model(cx.Constant(), serial=serial)
        found = fit_quickly(monthly(red(memory, (300, 3))), model=model).sample_predictive(seed=0)
        assert abs(own(found)).max() < 0.03


def test_replicates_are_records_of_their_own(fit_quickly):
    data = xr.DataArray(red(0.7, (4, 150, 2)), {"time": np.arange(150)}, ("member", "time", "s"))
    fit = fit_quickly(data, ("member", "time"), x="time", model=cx.Model(cx.Constant()))
    found = fit.sample_predictive(draws=40, seed=0).values
    np.testing.assert_allclose(own(found.reshape(-1, 150, 2)), 0.7, atol=0.08)
    assert abs(np.corrcoef(found[:, 0].ravel(), found[:, 1].ravel())[0, 1]) < 0.08
    later = fit.sample_predictive({"time": np.arange(200, 300)}, 100, 0)
    np.testing.assert_allclose(own(later), 0.7, atol=0.08)


def test_each_group_has_its_own_persistence(fit_quickly):
    data = xr.concat([monthly(red(memory, (400, 2))) for memory in (0.8, 0.3)], "site")
    found = fit_quickly(data, by="site").sample_predictive(draws=30, seed=0)
    for k in (0, 1):
        np.testing.assert_allclose(own(found[:, k]), own(data[[k]]), atol=0.08)


def test_uneven_steps_are_as_alike_as_they_are_near(fit_quickly):
    times = np.sort(np.random.default_rng(0).choice(20_000, 600, replace=False))
    data = xr.DataArray(red(0.99, (20_000, 2))[times], {"time": times / 10}, ("time", "s"))
    fit = fit_quickly(data, model=cx.Model(cx.Constant()))
    found = fit.sample_predictive({"time": [0, 1, 6, 200]}, 4000, 0).values[..., 0]
    np.testing.assert_allclose(np.corrcoef(found.T)[0], 0.99 ** np.r_[0, 10, 60, 2000], atol=0.1)


def test_a_field_of_sites_is_as_smooth_as_the_data(fit_quickly):
    values = gaussian_filter(np.random.default_rng(0).standard_normal((24, 24, 2)), (1, 1, 0))
    data = xr.DataArray(values, {"east": np.arange(24.0), "north": np.arange(24.0), "s": [0, 1]})
    fit = fit_quickly(data, ("east", "north"), model=cx.Model(cx.Constant()))
    found = fit.sample_predictive(draws=30, seed=0)
    for dim in ("east", "north"):
        simulated, real = (float(xr.corr(one, one.shift({dim: 1}))) for one in (found, data))
        assert simulated == pytest.approx(real, abs=0.06)
    assert float(found.var() / fit.variance().mean()) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("series", [3, 20])
def test_totals_over_gaps_have_the_right_spread(fit_quickly, series):
    """Given the others, a series is AR(1) with a known variance. Its gaps are bridges of that."""
    values, starts = red(0.7, (900, series)), np.arange(20, 880, 40)
    hidden = values.copy()
    for k, start in enumerate(starts):
        hidden[start : start + 12, k % series] = np.nan
    fit = fit_quickly(monthly(hidden), model=cx.Model(cx.Constant()), **CHAINS)
    draws = fit.impute(stat="draws").values[..., 0, :] - values[..., None]
    totals = np.array([draws[start : start + 12].sum(axis=(0, 1)) for start in starts])
    precision = np.linalg.inv(0.7 ** abs(np.subtract.outer(*[np.arange(14)] * 2)))[1:-1, 1:-1]
    sd = np.sqrt(np.linalg.inv(precision).sum() * (1 + 1 / series) / 2)
    assert totals.std(axis=1).mean() == pytest.approx(sd, rel=0.2)
    assert np.sqrt(np.mean(totals.mean(axis=1) ** 2)) < 1.4 * sd


def test_rows_after_the_end_are_a_forecast(fit):
    months = pd.date_range("1950", periods=len(fit.data) + 60, freq="MS")
    longer, last = fit.data.reindex(time=months), fit.data.values[-3:]
    mean, sd = (fit.impute(longer, stat)[-60:].values for stat in ("mean", "sd"))
    np.testing.assert_allclose(mean[0], 0.6 * last[2] + [0, 0.7 * last[0, 0], 0], atol=0.35)
    np.testing.assert_allclose(sd[0], 1, rtol=0.15)
    np.testing.assert_allclose(sd[-1] ** 2, fit.variance(at={"time": months[-1]}), rtol=0.15)
    draws = fit.impute(longer, "draws").values[-60:, :, 0].transpose(2, 0, 1)
    np.testing.assert_allclose((draws.std(axis=0) / sd).mean(axis=0), 1, atol=0.07)
    np.testing.assert_allclose(own(draws[:, 20:]), own(fit.data.values[None]), atol=0.08)
    alone = fit.impute(longer[-60:]).values
    np.testing.assert_allclose(alone, mean, atol=1e-3)


def test_a_row_is_not_scored_by_its_own_copy_at_another_lag(fit_quickly):
    data = monthly(red(0.6, (300, 2)))
    plain, with_lags = (fit_quickly(data, lags=lags).log_score(data) for lags in (None, [0, 1]))
    assert with_lags.mean() == pytest.approx(float(plain.mean()), abs=0.25)


def test_rain_keeps_its_dry_days_its_skew_and_its_spells(fit_quickly):
    rain = monthly((red(0.5, (2400, 2)) - 0.3).clip(0) ** 1.7)
    fit = fit_quickly(rain.where(np.arange(2400)[:, None] % 30 != [0, 7]), **CHAINS)
    found, filled = fit.sample_predictive(draws=20, seed=0), fit.impute(stat="draws")
    assert found.min() == filled.min() == fit.impute(stat="quantile", q=0.01).min() == 0
    assert fit.impute().min() >= 0
    for values, slack in ((found, 0.03), (filled[::30, 0], 0.08)):
        assert (values == 0).mean() == pytest.approx(float((rain == 0).mean()), abs=slack)
    assert found.quantile(0.99) == pytest.approx(float(rain.quantile(0.99)), rel=0.12)
    np.testing.assert_allclose(
        own(1.0 * (found == 0)), own(1.0 * (rain.values[None] == 0)), atol=0.05
    )


def test_a_sum_of_other_series_is_filled_and_simulated_as_one(fit_quickly):
    values = red(0.7, (300, 2)) @ [[1, 0, 1], [0, 1, 1]]
    data = monthly(values).where((np.arange(300)[:, None] % 25 > 3) | [True, True, False])
    fit = fit_quickly(data, model=cx.Model(cx.Constant()))
    assert abs(fit.impute() - values).max() < 0.15
    found = fit.sample_predictive(draws=20, seed=0).values
    assert np.std(found @ [1, 1, -1]) < 0.15 and abs(own(found) - 0.7).max() < 0.1


def test_large_ensembles_are_lazy_and_whole(fit, monkeypatch):
    monkeypatch.setattr(tiles, "CHUNK_SIZE", 6000)
    expected = fit.sample_predictive(draws=5, seed=0)
    monkeypatch.setattr(tiles, "EAGER_BYTES", 1000)
    lazy = fit.sample_predictive(draws=5, seed=0)
    assert lazy.chunksizes["time"] == (840,) and len(lazy.chunksizes["draw"]) > 1
    xr.testing.assert_identical(lazy.compute(), expected)


def test_new_data_are_checked(fit):
    xr.testing.assert_identical(fit.check(fit.data), fit.check())
    other = monthly(known_record("leading", 5)[0])[:600, :2]
    assert fit.check(other)["count"] == 1200
    shuffled = other[np.random.default_rng(0).permutation(600)]
    xr.testing.assert_allclose(fit.check(shuffled), fit.check(other), atol=1e-4)
    assert fit.check(other).coverage.sel(prob=0.95) == pytest.approx(0.95, abs=0.04)
    assert fit.check(2 * other).coverage.sel(prob=0.95) < 0.75
    with pytest.raises(cx.CovRegError, match="nothing to check"):
        fit.check(other * np.nan)


def test_the_plot_sets_simulated_records_beside_the_real_one(fit, small_fit):
    persistence, totals, runs = (one.Scatter.Record["x"] for one in fit.plot.records(1, draws=5))
    assert (len(persistence), len(totals), len(runs)) == (12, 70, 10)
    _, totals, runs = (
        one.Scatter.Record.dimension_values(1) for one in fit.plot.records(1, draws=2)
    )
    np.testing.assert_allclose(totals, np.sort(fit.data[:, 1].values.reshape(70, 12).sum(axis=1)))
    assert runs[2] == pytest.approx(float(fit.data[:, 1].rolling(time=36).mean().min()))
    assert len(small_fit.plot.for_print().records(region="r01", draws=3).axes) == 3


def test_the_command_writes_an_ensemble(fit, tmp_path, monkeypatch):
    def run(flags):
        return CliRunner().invoke(main, f"simulate fit.nc {flags}")

    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    assert run("--draws 3 --seed 4 -o a.nc").exit_code == 0
    np.testing.assert_allclose(xr.load_dataarray("a.nc"), fit.sample_predictive(None, 3, 4))
    assert run("--draws 1 --dates 2250-01-01..2400-12-31 -o b.nc").exit_code == 0
    far = xr.load_dataarray("b.nc", decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    assert far.time.dt.year.values.tolist() == np.arange(2250, 2401).repeat(12).tolist()
    for flags, message in (
        ("-o a.nc", "--overwrite"),
        ("-o c.csv", "NetCDF"),
        ("--dates soon -o c.nc", "Write --dates"),
        ("--dates 2030..2020 -o c.nc", "empty"),
        ("--freq D -o c.nc", "step of --dates"),
    ):
        assert message in run(flags).stderr
    assert sorted(one.name for one in tmp_path.iterdir()) == ["a.nc", "b.nc", "fit.nc"]
