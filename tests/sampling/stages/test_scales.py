"""Each series' own change in variance."""

import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from benchmarks.fields import Case, field

SEASONAL = Case("variance", "smooth", seasonal=True)


@pytest.fixture(scope="module")
def seasonal(fit_quickly):
    data = field(SEASONAL, seed=0)
    return data, fit_quickly(data.y, draws=60, tune=60, chains=1)


def test_a_seasonal_change_in_one_region_is_not_shrunk(seasonal):
    data, fit = seasonal
    true = data.variance.groupby("time.season").mean()
    true = true.sel(season="DJF") - true.sel(season="JJA")
    found = fit.change("variance", *SEASONAL.periods)
    ratio = found.difference.where(data.region).mean() / true.where(data.region).mean()
    assert ratio == pytest.approx(1, abs=0.25)
    held = (found.hdi[..., 0] <= true) & (true <= found.hdi[..., 1])
    assert held.where(data.region).mean() > 0.75 and held.mean() > 0.8


def test_simulated_rows_have_the_reported_variances(seasonal):
    _, fit = seasonal
    at = {"time": fit.data.time[[0, 6]]}
    simulated = fit.sample_predictive(at, draws=12_000, seed=0).var("draw")
    expected = fit.variance(at=at) + fit.mean(at=at, stat="sd") ** 2
    xr.testing.assert_allclose(simulated, expected, rtol=0.08)


def test_independent_rows_keep_a_few_series_trend(fit_quickly):
    rng, time = np.random.default_rng(0), np.linspace(-1, 1, 300)[:, None]
    y = rng.standard_normal((300, 8)) @ rng.standard_normal((8, 60)) + rng.normal(size=(300, 60))
    y[:, :3] *= np.exp(0.8 * time)
    fit = fit_quickly(xr.DataArray(y, dims=("time", "cell")), draws=40, tune=60, chains=1)
    slopes = np.polyfit(time[:, 0], np.log(fit.variance().values) / 2, 1)[0]
    assert slopes[:3].mean() == pytest.approx(0.8, abs=0.2)
    assert abs(slopes[3:].mean()) < 0.1


def test_series_that_are_nearly_copies_keep_nearly_one_scale(fit_quickly):
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((400, 1)) * np.exp(np.sin(np.arange(400) / 80))[:, None]
    y = np.hstack([shared + 0.02 * rng.standard_normal((400, 3)), rng.standard_normal((400, 3))])
    fit = fit_quickly(xr.DataArray(y, dims=("time", "cell")), draws=50)
    logs = np.log(fit.variance(stat="draws", time=slice(None, None, 20))) / 2
    apart, doubt = logs.sel(cell=0) - logs.sel(cell=1), logs.sel(cell=0).std(["chain", "draw"])
    assert np.sqrt((apart**2).mean()) < 0.3 * doubt.mean()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("margins", ["gaussian", "rank"])
def test_a_field_of_rain_with_dry_seasons_and_one_huge_value_gives_a_fit(margins, fit_quickly):
    rng, time = np.random.default_rng(0), xr.date_range("2000", periods=120, freq="MS")
    y = (rng.standard_normal((120, 30)) + rng.standard_normal((120, 1)) - 0.5).clip(0) ** 3
    y[time.month < 9, :10], y[7, 20] = 0, 1e9
    data = xr.DataArray(y * np.geomspace(1e-9, 1e9, 30), {"time": time}, ("time", "cell"))
    variance = fit_quickly(data, model=cx.Model(margins=margins)).variance(stat="draws")
    assert (np.isfinite(variance) & (variance > 0)).all()
