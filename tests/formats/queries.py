"""What a fit of any format must be able to do. Its draws of μ and Σ are the reference."""

import numpy as np
import xarray as xr

import covreg_xr as cx
from covreg_xr.results import tiles
from tests.dense import Dense, dense_covariance, dense_score, diagonal, normalised

CLOSE = {"rtol": 1e-4, "atol": 1e-4}


def assert_survives_thinning_and_saving(fit, path):
    """Thinned, saved, loaded and thinned again."""
    kept, thinned = np.arange(fit.draws), fit
    for each in (max(1, fit.draws - 1), 1):
        kept = kept[tiles.evenly(len(kept), each)]
        thinned.thin(each * fit.chains).save(path, overwrite=True)
        thinned = cx.load(path)
        assert thinned.model == fit.model
        for name in ("covariance", "mean"):
            found, whole = (getattr(one, name)(stat="draws") for one in (thinned, fit))
            slack = 1e-6 * float(abs(whole).max())
            np.testing.assert_allclose(found, whole.isel(draw=kept), 1e-5, slack)


def _flat(draws):
    return np.moveaxis(draws.values.reshape(*draws.shape[:-2], -1), -1, 0)


def assert_answers_everything(fit, folder):
    """For a fit of series on one dimension, along time."""
    [dim], data = fit.series_dims, fit.data
    sigma, mean = _flat(fit.covariance(stat="draws")), _flat(fit.mean(stat="draws"))
    size, unit = sigma.shape[-1], float(np.median(diagonal(sigma)))
    weights = np.linspace(-1, 2, size)
    index, half = xr.DataArray(weights, {dim: data[dim]}), data.sizes["time"] // 2
    periods = {"time": data.time[:half]}, {"time": data.time[half:]}
    correlation = normalised(sigma)
    # With a rest, an inverse has a ridge.
    ridged = dense_covariance(fit._state.posteriors[0], fit._state.x[0], ridge=True)
    ridged = ridged[..., *np.ix_(*[fit._state.groups[0].scaling.columns] * 2)]
    for found, draws in (
        (fit.covariance() / unit, sigma / unit),
        (fit.variance() / unit, diagonal(sigma) / unit),
        (fit.correlation(), correlation),
        (fit.partial_correlation(), 2 * np.eye(size) - normalised(np.linalg.inv(ridged))),
        (fit.regression(against=index), sigma @ weights / (weights @ sigma @ weights)[..., None]),
        (
            fit.change("correlation", *periods).difference,
            correlation[:, half:].mean(axis=1) - correlation[:, :half].mean(axis=1),
        ),
        (
            fit.correlation(groupby=data.time > data.time[half - 1])[1],
            correlation[:, half:].mean(1),
        ),
        (fit.change()["range"], np.ptp(correlation, axis=1)),
    ):
        np.testing.assert_allclose(found, draws.mean(axis=0), **CLOSE)
    for stat, matrices in (("mean", sigma.mean(axis=0)), ("draws", sigma)):
        found = fit.modes(1, stat=stat).eigenvalue[:, 0]
        found = found if stat == "mean" else _flat(found)
        np.testing.assert_allclose(found, np.linalg.eigvalsh(matrices)[..., -1], **CLOSE)
    band, hdi = (fit.correlation(stat=stat).values for stat in ("band", "hdi"))
    assert (band[..., 0] <= hdi[..., 0] + 1e-4).all() and (band[..., 1] >= hdi[..., 1] - 1e-4).all()

    # Rows of another record have no fitted neighbours. With a rest, one Σ scores for all draws.
    if fit.model.margins == "gaussian" and fit._state.posteriors[0].rest is None:
        other, dof = data[[3]] + unit**0.5, fit._state.posteriors[0].dof
        dense = Dense(sigma, mean, None if dof is None else dof.ravel())
        expected = dense_score(dense, 3, other.values[0])
        np.testing.assert_allclose(fit.log_score(other), expected, **CLOSE)
    data = data.where(~data.isin(fit.suspects()["value"].values) | (fit.model.suspects == "keep"))
    for filled in (fit.impute(), fit.impute(stat="draws").isel(chain=0, draw=0, drop=True)):
        assert np.isfinite(filled).all() and filled.where(data.notnull()).equals(data)
    spread = fit.sample_predictive(draws=20, seed=0).std(["draw", "time"]) / data.std("time")
    assert ((spread > 0.5) & (spread < 2)).all()
    assert np.isfinite(fit.project(n=1)).sum() == data.notnull().any(dim).sum()
    assert fit.check()["count"] == data.count() and "Fox" in fit.methods()
    assert fit.to_datatree()["posterior/watched"].quantity.equals(fit.diagnostics().quantity)
    assert_survives_thinning_and_saving(fit, folder / "thinned.zarr")
