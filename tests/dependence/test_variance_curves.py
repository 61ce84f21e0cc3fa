"""Each series' own change in variance, which the chains alone would shrink."""

import numpy as np
import pytest
import xarray as xr
from covreg_xr.sampling.rescaling import variances
from covreg_xr.sampling.rescaling.adaptive_shrinkage import shrunk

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
    xr.testing.assert_allclose(simulated, fit.variance(at=at), rtol=0.08)


def test_independent_rows_keep_a_few_series_trend(fit_quickly):
    rng, time = np.random.default_rng(0), np.linspace(-1, 1, 300)[:, None]
    y = rng.standard_normal((300, 8)) @ rng.standard_normal((8, 60)) + rng.normal(size=(300, 60))
    y[:, :3] *= np.exp(0.8 * time)
    fit = fit_quickly(xr.DataArray(y, dims=("time", "cell")), draws=40, tune=60, chains=1)
    slopes = np.polyfit(time[:, 0], np.log(fit.variance().values) / 2, 1)[0]
    assert slopes[:3].mean() == pytest.approx(0.8, abs=0.2)
    assert abs(slopes[3:].mean()) < 0.1


def test_adaptive_shrinkage_keeps_the_few_large_coefficients_and_covers_them():
    rng, truth = np.random.default_rng(0), np.zeros((400, 2))
    truth[:40] = rng.normal(0, 1, (40, 2))
    estimates, precision = truth + rng.normal(0, 0.1, truth.shape), np.tile(np.eye(2), (400, 1, 1))
    mean, root = shrunk(100 * estimates, 100 * precision, np.ones(2), 400, doubt=1)
    assert np.abs(mean[40:]).mean() < 0.1 * np.abs(estimates[40:]).mean()
    errors = np.linalg.solve(root[:40], (mean - truth)[:40, :, None])
    assert errors.std() == pytest.approx(1, abs=0.25)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_chain_beyond_single_precision_still_gives_a_fit(monkeypatch, make_series, fit_quickly):
    """One that starts from the prior can stay at such a level for a while."""
    shared = variances._shared

    def far_off(design, draws):
        at, xi, scale = shared(design, draws)
        return at, xi, scale * np.geomspace(1, 1e45, scale.shape[1])

    monkeypatch.setattr(variances, "_shared", far_off)
    assert np.isfinite(fit_quickly(make_series(200, 6)).variance()).all()
