"""Ordinary faults of records, and their right answers. benchmarks/awkward.py has the coverage."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import covreg_xr as cx

pytestmark = pytest.mark.filterwarnings("ignore::covreg_xr.CovRegWarning")
CHAINS = {"draws": 150, "tune": 60, "chains": 1, "seed": 0, "progress": False, "cores": 1}
MONTHS = pd.date_range("1970", periods=480, freq="MS")


def noise(dates=MONTHS, count=4, r=0.6, members=(), seed=0):
    """AR(1) with ρ = 0.3 and variance 1, in equally correlated series."""
    rng, shape = np.random.default_rng(seed), (*members, len(dates))
    shocks = (1 - r) ** 0.5 * rng.normal(size=(*shape, count)) + r**0.5 * rng.normal(
        size=(*shape, 1)
    )
    values = lfilter([0.91**0.5], [1, -0.3], shocks, axis=-2)
    coords = {"time": dates, "s": [f"s{j}" for j in range(count)]}
    return xr.DataArray(values, coords, ("member", "time", "s")[-values.ndim :], "y")


def fitted(y, model=None):
    return y.covreg.fit(y.dims[:-1], x="time", model=model or cx.Model(), **CHAINS)


def covered(quantity, truth, **indexers):
    ends = quantity(stat="quantile", q=[0.025, 0.975], **indexers)
    low, high = (ends.isel(quantile=k, drop=True) for k in (0, 1))
    return float(((low <= truth) & (truth <= high)).mean())


@pytest.mark.parametrize("count", [4, 24])
def test_a_late_series_borrows_the_trend_and_its_interval_widens(count):
    trend = xr.DataArray(np.linspace(0, 2, 480), {"time": MONTHS})
    y = noise(count=count, r=0.7) + trend
    fit, before = fitted(y.where((y.s != "s0") | (y.time >= MONTHS[432]))), {"time": MONTHS[:432]}
    assert covered(fit.mean, trend.sel(before), s="s0", **before) > 0.88
    mean, sd = fit.mean().values, fit.mean(s="s0", stat="sd")
    # Its regression on three others, with r = 0.7, passes on seven eighths of their rise at most.
    rise = mean[-48:].mean(axis=0) - mean[:48].mean(axis=0)
    assert 0.5 < rise[0] / rise[1:].mean() < 1.2
    assert sd[:48].mean() > 1.5 * sd[-48:].mean()


@pytest.mark.parametrize("count", [4, 24])
def test_so_do_those_of_its_filled_values(count):
    """48 rows give a series' own s.d. only to about 12%, so several records are pooled."""
    found, before = [], np.s_[:432, 0]
    for seed in range(12):
        y = noise(count=count, r=0.7, seed=seed) + np.linspace(0, 2, 480)[:, None]
        fit = fitted(y.where((y.s != "s0") | (y.time >= MONTHS[432])))
        found.append(covered(lambda fit=fit, **k: fit.impute(**k)[before], y[before]))
    assert np.mean(found) > 0.88


def test_a_spike_is_a_gap_and_is_named():
    y = noise()
    y[200, 1] = 15
    with pytest.warns(cx.CovRegWarning, match="'s1' has 1 suspect value.*1986-09-01"):
        fit = fitted(y)
    [found] = fit.suspects().to_dataframe().to_dict("records")
    assert found == {"time": MONTHS[200], "series": "s1", "value": 15}
    xr.testing.assert_identical(fit.variance(), fitted(y.where(y < 15)).variance())


@pytest.mark.parametrize("rows", [[200], range(200, 212)])
def test_extremes_that_are_kept_leave_the_other_series_alone(rows):
    y, model = noise(), cx.Model(suspects="keep")
    clean = fitted(y, model).variance()
    y[list(rows), 1] = 15 * (-1) ** np.array(rows)
    ratio = fitted(y, model).variance() / clean
    assert ratio[:, 1].max() > 1.3
    np.testing.assert_allclose(ratio.drop_sel(s="s1"), 1, atol=0.3)


def test_the_extremes_of_rain_and_of_returns_are_data():
    rng, dates = np.random.default_rng(0), pd.date_range("2000", periods=2000)
    rain = rng.gamma(0.4, 10, (2000, 3)) * (rng.random((2000, 3)) < 0.3)
    y = noise(dates, 6).copy(data=np.hstack([rain, rng.standard_t(3, (2000, 3))]))
    assert not y.covreg.fit("time", **CHAINS | {"draws": 4, "tune": 4}).suspects()["value"].size


def test_what_members_share_is_mean():
    years = pd.date_range("1880", periods=120, freq="YS")
    forced = xr.DataArray(
        np.linspace(0, 2, 120) - 5 * np.isin(range(120), [20, 83, 111]), {"time": years}
    )
    fit = fitted(noise(years, 3, 0, (10,)) + forced)
    assert abs(fit.correlation(s="s0", s2="s1")).max() < 0.2
    assert covered(fit.mean, forced) > 0.88
    assert "a level for each value of x (120 cells)" in " ".join(repr(fit).split())


@pytest.mark.parametrize("shape", ["monsoon", "months"])
def test_a_yearly_mean_is_as_sharp_as_the_data(shape):
    days = pd.date_range("1990", "1997-12-31")
    steps = np.random.default_rng(0).normal(0, 3, 13)[days.month]
    mean = (
        6.0 * ((days.day_of_year >= 160) & (days.day_of_year <= 270))
        if shape == "monsoon"
        else steps
    )
    mean = xr.DataArray(mean, {"time": days})
    fit = fitted(noise(days, 3, 0) + mean)
    assert "days" not in repr(fit.model)
    assert abs(fit.correlation(s="s0", s2="s1")).max() < 0.2
    np.testing.assert_allclose(fit.variance(), 1, atol=0.3)
    assert covered(fit.mean, mean) > 0.88
    later = fit.mean(at={"time": ["2005-06-05", "2005-06-12"]}).mean("s")
    assert later[1] - later[0] == pytest.approx(6 * (shape == "monsoon"), abs=1)


@pytest.fixture(scope="module")
def moved():
    y = noise()
    y[240:, 2] += 8
    return fitted(y * 10)


def test_a_shift_is_fitted_and_reported(moved, tmp_path):
    np.testing.assert_allclose(moved.variance(s="s2"), 100, rtol=0.35)
    np.testing.assert_allclose(moved.correlation(s="s2", s2="s0"), 0.6, atol=0.15)
    moved.save(tmp_path / "fit.nc")
    for fit in (moved, cx.load(tmp_path / "fit.nc")):
        [found] = fit.shifts().to_dataframe().to_dict("records")
        assert (found["series"], found["time"]) == ("s2", MONTHS[240])
        assert abs(found["size"] - 80) < 3 * found["size_sd"] < 10
        assert "from time 1990-01-01" in " ".join(repr(fit).split())
        assert np.diff(fit.mean(s="s2"))[239] == pytest.approx(80, abs=8)


def test_shifts_are_listed_by_group_whatever_the_order_of_the_rows():
    y = noise(members=(2,)).rename(member="site").assign_coords(site=["x", "y"])
    y[1, 100:, 0] -= 6
    fit = y[:, ::-1].to_dataset("s").covreg.fit("time", by="site", **CHAINS)
    [found] = fit.shifts().to_dataframe().to_dict("records")
    assert (found["site"], found["series"], found["time"]) == ("y", "s0", MONTHS[100])


def test_a_clean_record_has_nothing_to_report():
    fit = fitted(noise())
    assert not fit.shifts()["size"].size and not fit.suspects()["value"].size
    assert "Step" not in repr(fit.model) and "Shifts" not in repr(fit) and "Sharp" not in repr(fit)


def test_long_memory_stays_in_the_covariance():
    rng, dates = np.random.default_rng(0), pd.date_range("1950", periods=720, freq="MS")
    power = np.r_[0, 1 / np.arange(1, 361)]
    gain = np.sqrt(power * 720 / (2 * power.sum() - power[-1]))[:, None]
    values = np.fft.irfft(np.fft.rfft(rng.normal(size=(720, 4)), axis=0) * gain, axis=0)
    fit = fitted(noise(dates).copy(data=values))
    assert covered(fit.variance, 1) > 0.88 and covered(fit.mean, 0) > 0.88


def handed_over(together, count=4):
    y = noise(count=count, r=0.9)
    y[240 + together :, :2] = y[:240, 2:4] = np.nan
    return y


def test_pairs_that_never_overlap_are_named_and_may_have_any_correlation():
    with pytest.warns(cx.CovRegWarning, match=r"4 pairs .* seldom .* 's0' and 's2' \(0 rows\)"):
        fit = fitted(handed_over(0))
    low, high = fit.correlation(s="s0", s2="s3", stat="quantile", q=[0.025, 0.975]).mean("time")
    assert low < -0.8 and high > 0.8
    assert covered(fit.correlation, 0.9, s="s2", s2="s3") > 0.88
    np.testing.assert_array_equal(fit.overlap(s="s0"), [240, 240, 0, 0])
    np.testing.assert_array_equal(fit.overlap(s="s3", time=slice("1989", "1990")), [0, 0, 12, 12])


def test_a_brief_overlap_tells_the_sign_and_is_no_reason_to_refuse():
    fit = fitted(handed_over(11))
    low, high = fit.correlation(s="s0", s2="s3", stat="quantile", q=[0.025, 0.975]).mean("time")
    assert 0.3 < low < 0.9 < high


@pytest.mark.parametrize("count", [6, 14])
def test_a_turn_moves_only_the_pairs_that_do_not_overlap(count):
    fit = fitted(handed_over(0, count))
    posterior, x = fit._state.posteriors[0], fit._state.x[0, ::100]
    plain = dataclasses.replace(posterior, plan=dataclasses.replace(posterior.plan, turns=()))
    order = np.argsort(fit._state.groups[0].scaling.fitted)
    with_turn, without = (
        one.evaluate(x).inner_entries(order, order, False) for one in (posterior, plain)
    )
    change = np.sqrt(np.mean((with_turn - without) ** 2, axis=(0, 1)))
    assert change[:2, 2:4].max() > 0.03
    change[:2, 2:4] = change[2:4, :2] = 0
    assert change.max() < (1e-4 if count == 6 else 0.015)
    assert covered(lambda **k: fit.impute(**k)[:240, 2], noise(count=count, r=0.9)[:240, 2]) > 0.88


def test_a_jump_is_found_without_a_step_and_the_model_repeats_the_fit():
    y, r = (
        noise(count=2, r=0),
        xr.DataArray(np.where(np.arange(480) < 200, 0.8, -0.5), {"time": MONTHS}),
    )
    y[:, 1] = r * y[:, 0] + np.sqrt(1 - r**2) * y[:, 1]
    fit = fitted(y)
    assert covered(fit.correlation, r, s="s0", s2="s1") > 0.88
    assert abs(fit.steps()["likeliest"].values[0] - MONTHS[200]) < pd.Timedelta(days=200)
    with warnings.catch_warnings(action="ignore"):
        again = fit.data.covreg.fit(model=fit.model, **fit.settings, progress=False)
    xr.testing.assert_identical(again.covariance(), fit.covariance())


def test_a_cycle_in_the_covariance_alone_is_found_where_time_is_a_number():
    y = noise(np.arange(900), 2, 0)
    r = 0.4 * np.cos(2 * np.pi * y.time / 12)
    y[:, 1] = r * y[:, 0] + np.sqrt(1 - r**2) * y[:, 1]
    fit = fitted(y)
    assert "Periodic(period=12" in repr(fit.model)
    assert abs(fit.correlation(s="s0", s2="s1") - r).mean() < 0.12


def test_a_cycle_is_named_by_its_period_and_not_by_a_stronger_harmonic():
    y = noise(np.arange(2000), 3, 0)
    phase = 2 * np.pi * y.time / 60
    fit = fitted(y + 3 * np.cos(3 * phase) + np.cos(2 * phase))
    assert repr(fit.model.kernel) == "SquaredExponential() + Periodic(period=60.0)"


@pytest.mark.parametrize("together", [0, 8])
def test_gauges_that_replace_others_converge_without_a_longer_run(together):
    y = noise(r=0.9)
    y[240 + together :, :2] = y[:240, 2:] = np.nan
    assert y.covreg.fit("time", thin=1, tune=200, seed=0, progress=False, cores=1).converged


def test_stations_that_open_one_after_another_keep_their_correlation():
    y = noise(count=60, r=0.8)
    y = y.where(np.abs(np.arange(480)[:, None] - 8 * np.arange(60)) < 80)
    r, seen = fitted(y).correlation(time=MONTHS[::40]).values, y[::40].notnull().values
    together = seen[:, :, None] & seen[:, None] & ~np.eye(60, dtype=bool)
    assert r[together].mean() == pytest.approx(0.8, abs=0.07)


def test_stations_that_are_read_in_different_seasons_are_fitted():
    y = noise(r=0.8)
    is_summer = y.time.dt.month.isin([5, 6, 7, 8, 9])
    with pytest.warns(cx.CovRegWarning, match="4 pairs of series are seldom or never"):
        fit = fitted(y.where(is_summer ^ (y.s > "s1")))
    assert covered(fit.correlation, 0.8, s="s0", s2="s1") > 0.88
