"""With dependent rows the chains target the prior times the likelihood to the power 1/τ.

For a constant covariance that is the plain posterior of n/τ rows with the same sample covariance,
which the untempered sampler draws exactly. Geweke's test covers every update on rows that are
copies; this covers rows that are not.
"""

import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from benchmarks.dependence import correlations, log_sd
from benchmarks.red_noise import record

TAU, ROWS = 5, 300


def summaries(values, serial, fit_quickly):
    model = cx.Model(cx.Constant(), mean="zero", rank=2, background=0, serial=serial)
    data = xr.DataArray(values, dims=("time", "series"))
    fit = fit_quickly(data, model=model, draws=1000, tune=100, thin=1)
    draws = fit.covariance(time=0, stat="draws").stack(sample=("chain", "draw")).values.T
    found = np.hstack([log_sd(draws), np.arctanh(correlations(draws))])
    return found.mean(axis=0), found.std(axis=0)


@pytest.mark.parametrize("memory", [0.0, 0.82])
def test_the_draws_are_those_of_fewer_rows_with_the_same_covariance(memory, fit_quickly):
    y = record(memory, times=ROWS, series=4).y.values
    frame = np.linalg.qr(np.random.default_rng(0).standard_normal((ROWS // TAU, 4)))[0]
    fewer = frame @ np.linalg.cholesky(y.T @ y / TAU).T
    mean, spread = summaries(y, TAU, fit_quickly)
    exact_mean, exact_spread = summaries(fewer, 1, fit_quickly)
    assert (np.abs(mean - exact_mean) < 0.25 * exact_spread).all()
    np.testing.assert_allclose(spread, exact_spread, rtol=0.15)
