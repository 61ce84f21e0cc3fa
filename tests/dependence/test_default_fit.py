"""The default model on records like our users'. benchmarks/dependence.py has the coverage."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import covreg_xr as cx
from benchmarks.dependence import rms
from benchmarks.red_noise import record
from covreg_xr.data.folds import cut_blocks
from covreg_xr.data.layout import build_layout
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.results.checks.walks import is_walk
from covreg_xr.sampling.mean.lines import spectral_line

SE, YEAR, DAY = cx.SquaredExponential(), cx.Periodic("1 year"), cx.Periodic("1 day")
CHAINS = {"draws": 100, "tune": 80, "chains": 1}


def variances(data):
    return np.einsum("tjj->tj", data.covariance)


@pytest.fixture(scope="module")
def raw():
    """Red noise on a trend and a yearly cycle."""
    return record(0.8, "trend", times=600)


@pytest.fixture(scope="module")
def hidden(raw):
    hidden = np.random.default_rng(0).random(raw.y.shape) < 0.05
    hidden[10::20] = True
    return hidden


@pytest.fixture(scope="module")
def fit(raw, hidden, fit_quickly):
    return fit_quickly(raw.y.where(~hidden), **CHAINS)


def test_raw_values_give_the_covariance_of_the_anomalies(raw, fit):
    own, left = (raw.y - raw.mean).var("time"), ((raw.y - fit.mean()) ** 2).mean("time")
    np.testing.assert_allclose(left, own, rtol=0.12)
    # What is in doubt about the mean may be variance too.
    doubt = (fit.mean(stat="sd") ** 2).mean("time")
    np.testing.assert_allclose(fit.variance().mean("time"), left + doubt, rtol=0.12)
    assert rms(fit.mean().values - raw.mean) < 0.15 * rms(raw.mean)
    assert fit.model == cx.Model(SE + YEAR + YEAR * SE)
    assert "Periodic" in repr(fit)


def test_the_record_is_worth_fewer_rows_and_its_intervals_say_so(fit):
    points = fit.sizes["effective_points"].item()
    assert points == pytest.approx(570 * (1 - 0.8**2) / (1 + 0.8**2), rel=0.25)
    assert f"worth {points:.0f} independent rows" in " ".join(repr(fit).split())
    level = np.log(fit.variance(stat="draws").mean("time")).std(["chain", "draw"])
    assert float(level.mean()) == pytest.approx(np.sqrt(2 / points), rel=0.25)
    assert not [text for text in fit.warnings if "serial" in text or "coverage" in text]
    check = fit.check()
    assert check.effective_count.item() == pytest.approx(check["count"].item() * points / 570)


def test_empty_rows_are_filled_and_scored_from_their_neighbours(raw, fit):
    rows, left = slice(10, None, 20), (1 - 0.8**2) / (1 + 0.8**2)
    error = (fit.impute() - raw.y)[rows]
    assert rms(error / np.sqrt(variances(raw)[rows])) == pytest.approx(np.sqrt(left), rel=0.15)
    assert rms(error / fit.impute(stat="sd")[rows]) == pytest.approx(1, rel=0.15)
    entropy = np.linalg.slogdet(2 * np.pi * np.e * left * raw.covariance[0])[1] / 2
    assert float(fit.log_score(raw.y[rows]).mean()) == pytest.approx(-entropy, abs=1.0)


def test_another_record_of_the_same_dates_is_not_told_by_the_fitted_one(raw, fit):
    other = raw.y.copy(data=raw.mean + (raw.y.values - raw.mean)[::-1])
    entropy = np.linalg.slogdet(2 * np.pi * np.e * raw.covariance[0])[1] / 2
    assert float(fit.log_score(other).mean()) == pytest.approx(-entropy, abs=0.6)


def test_a_saved_fit_and_a_repeated_one_answer_alike(fit, tmp_path, fit_quickly):
    fit.save(tmp_path / "fit.nc")
    loaded = cx.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    xr.testing.assert_identical(loaded.impute(), fit.impute())
    again = fit_quickly(fit.data, model=fit.model, **fit.settings)
    xr.testing.assert_identical(again.variance(), loaded.variance())


def test_red_noise_is_not_taken_for_a_mean(fit_quickly):
    for data in (record(0.95), record(0.8, times=200, series=300)):
        ratio = fit_quickly(data.y).variance().mean("time") / data.y.var("time")
        assert 0.95 < float(ratio.median()) < 1.25


def test_a_cycle_in_the_variances_is_recovered(fit_quickly):
    errors = []
    for data in (record(0.8, "seasonal", seed) for seed in range(6)):
        truth, found = (
            np.log(one).reshape(-1, 12, 6).mean(0)
            for one in (variances(data), fit_quickly(data.y, draws=100, chains=1).variance().values)
        )
        errors.append(rms((found - truth).std(axis=0)) / rms(truth.std(axis=0)))
    assert np.mean(errors) < 0.35


def test_a_given_kernel_is_used_as_given(raw, fit_quickly):
    model = cx.Model(cx.SquaredExponential())
    assert fit_quickly(raw.y[:100], model=model).model == model != cx.Model()
    for one in (model, cx.Model(), cx.Model(serial=2.5)):
        assert cx.Model.from_json(one.to_json()) == one == eval(repr(one), vars(cx))


def test_hourly_values_get_the_daily_cycle(fit_quickly):
    noise = record(0.5, times=144).y
    data = noise + 5 * np.cos(2 * np.pi * np.arange(144) / 24)[:, None]
    fit = fit_quickly(data.assign_coords(time=pd.date_range("2020", periods=144, freq="h")))
    assert fit.model == cx.Model(SE + DAY + DAY * SE)
    np.testing.assert_allclose(fit.variance().mean("time"), noise.var("time"), rtol=0.15)


@pytest.mark.parametrize(("step", "period"), [(1, 12.0), (1 / 12, 1.0)])
def test_a_cycle_in_plain_numbers_is_found_or_named(step, period, raw, fit_quickly):
    data = raw.y.assign_coords(time=step * np.arange(600))
    fit = fit_quickly(data)
    assert fit.model == cx.Model(SE + cx.Periodic(period))
    assert rms(fit.mean().values - raw.mean) < 0.15 * rms(raw.mean)
    given = fit_quickly(data, model=cx.Model(cx.Matern()))
    assert any(f"add cx.Periodic(period={period})" in text for text in given.warnings)


def test_terms_of_the_mean_may_overlap(raw, fit_quickly):
    year, own = cx.Periodic("1 year"), (raw.y - raw.mean).var("time")
    for kernel in (cx.SquaredExponential() + cx.Matern(), year * cx.SquaredExponential()):
        fit = fit_quickly(raw.y, model=cx.Model(cx.Constant(), mean_kernel=kernel + year))
        ratio = fit.variance().mean("time") / own
        assert float(ratio.median()) == pytest.approx(1, abs=0.25) and ratio.max() < 1.5


def test_a_smooth_field_of_sites_is_covariance(fit_quickly):
    values = gaussian_filter(np.random.default_rng(0).standard_normal((30, 30, 3)), (1.5, 1.5, 0))
    data = xr.DataArray(values, {"lat": np.arange(30.0), "lon": np.arange(30.0), "s": [0, 1, 2]})
    fit, dims = fit_quickly(data, ("lat", "lon")), ["lat", "lon"]
    np.testing.assert_allclose(fit.variance().mean(dims), data.var(dims), rtol=0.15)
    assert fit.sizes["effective_points"].item() == pytest.approx(900 / (np.pi * 4.5), rel=0.3)


def test_oscillating_red_noise_has_no_line():
    for seed in range(20):
        y = record("AR(2)", seed=seed).y.values
        assert spectral_line(y, (Axis("time"),), np.arange(840.0)[:, None]) is None


def test_each_series_has_the_interval_of_its_own_persistence(fit_quickly):
    values = np.column_stack(
        [record(m, series=1, seed=s).y for s, m in enumerate([0.0] * 4 + [0.9])]
    )
    fit = fit_quickly(xr.DataArray(values, dims=("time", "series")), **CHAINS)
    spread = np.log(fit.variance(stat="draws").mean("time")).std(["chain", "draw"])
    np.testing.assert_allclose(spread, np.sqrt(2 * np.array([1] * 4 + [9.5]) / 840), rtol=0.4)


@pytest.mark.parametrize("serial", ["auto", "none"])
def test_the_mean_of_a_short_record_does_not_pass_through_it(serial, fit_quickly):
    for seed in range(3):
        values = 2 * np.random.default_rng(seed).standard_normal((12, 8))
        data = xr.DataArray(values, dims=("time", "series"))
        fit = fit_quickly(data, model=cx.Model(serial=serial), draws=50, tune=70)
        assert 0.7 < float(fit.variance().median() / data.var("time", ddof=1).median()) < 1.8


def test_random_walks_are_named_before_any_sampling():
    steps = np.random.default_rng(0).standard_normal((500, 5))
    data = xr.DataArray(steps.cumsum(axis=0), dims=("day", "series"))
    with (
        warnings.catch_warnings(action="error", category=cx.CovRegWarning),
        pytest.raises(cx.CovRegWarning, match=r"random walks.*data\.diff\('day'\)\.covreg\.fit"),
    ):
        data.covreg.fit("day", progress=lambda *_: pytest.fail("Sampling began."))


def test_trends_and_red_noise_are_not_called_random_walks(fit):
    times = np.arange(840.0)
    curve = (times / 840) ** 2 + 0.02 * np.random.default_rng(0).standard_normal(840)
    assert not is_walk(times, curve) and not is_walk(times, record(0.9).y.values[:, 0])
    assert not is_walk(times[:128], np.cos(times[:128] * np.pi / 6) + curve[:128])
    assert not [text for text in fit.warnings if "walk" in text]


def test_blocks_of_a_comparison_are_longer_than_the_memory():
    data = record(0.95).y
    blocks = cut_blocks(build_layout(data, "time"), np.ones(840, bool), 5, None, 20.0)
    assert np.bincount(blocks).min() >= 60
    models = {"constant": cx.Model(cx.Constant())}
    with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
        found = data.covreg.compare(models, "time", 2, draws=5, tune=5, chains=1, progress=False)
    assert found.attrs["blocks"] < 20


@pytest.mark.parametrize("serial", ["sometimes", 0.5, True, None])
def test_a_bad_serial_is_refused(serial):
    with pytest.raises(cx.CovRegError, match="serial must be"):
        cx.Model(serial=serial)


def test_the_paper_s_rows_are_independent():
    assert cx.Model.paper().serial == "none"
    with pytest.raises(cx.CovRegError, match="without kappa"):
        cx.Model(kappa=10, serial=3)


def test_few_series_are_filled_from_their_neighbours_and_from_each_other(fit_quickly):
    """Σ then has no noise of its own. One series is persistent, and the others are not."""
    values = np.column_stack([record(m, series=1, seed=1).y for m in (0.95, 0.0, 0.1)])
    values /= values.std(axis=0)
    values[:, 2] = 0.8 * values[:, 1] + 0.6 * values[:, 2]
    data, hidden = xr.DataArray(values, dims=("time", "series")), np.zeros(values.shape, bool)
    hidden[3::8, 0] = hidden[6::8, 2] = True
    fit = fit_quickly(data.where(~hidden), **CHAINS)
    error, sd = (fit.impute() - data).values, fit.impute(stat="sd").values
    for series, best in ((0, np.sqrt((1 - 0.95**2) / (1 + 0.95**2))), (2, 0.6)):
        own = hidden[:, series], series
        assert rms(error[own]) == pytest.approx(best, rel=0.25)
        assert rms(error[own] / sd[own]) == pytest.approx(1, rel=0.2)


def test_heavy_tails_widen_a_variance_s_interval(fit_quickly):
    rng, count = np.random.default_rng(0), 5000
    rain = rng.exponential(size=(count, 1)) * (rng.random((count, 1)) < 0.3) - 0.3
    data = xr.DataArray(np.hstack([rain, rng.standard_normal((count, 5))]), dims=("time", "series"))
    fit = fit_quickly(data, model=cx.Model(cx.Constant()), **CHAINS)
    spread = np.log(fit.variance(time=0, stat="draws")).std(["chain", "draw"])
    expected = (data**2).std("time") / (data**2).mean("time") / np.sqrt(count)
    np.testing.assert_allclose(spread, expected, rtol=0.25)


def test_a_long_record_of_few_series_is_recovered_whatever_its_noise(fit_quickly):
    rng, day = np.random.default_rng(0), np.arange(4400)
    loadings = np.array([1.0, 0.0, -0.5]) + np.outer(
        np.cos(2 * np.pi * day / 365.25), [0, 0.8, 0.3]
    )
    noise = np.array([0.1, 0.5, 1.0])
    y = loadings * rng.standard_normal((len(day), 1)) + rng.normal(0, noise**0.5, loadings.shape)
    data = xr.DataArray(y, {"time": pd.date_range("2000", periods=len(day))}, ("time", "series"))
    fit = fit_quickly(data, draws=80, tune=100, chains=1)
    assert fit.sizes["rank"] == 3
    some = day[::97]
    truth = loadings[some, :, None] * loadings[some, None] + np.diag(noise)
    draws = fit.covariance(time=data.time.values[some], stat="draws").isel(chain=0)
    error = draws.mean("draw").values - truth
    assert np.sqrt(np.mean(error**2)) < 0.06
    assert 0.5 < np.sqrt(np.mean((error / draws.std("draw").values) ** 2)) < 1.5
