"""Records of red noise whose mean and covariance are known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

_BURN_IN = 600


class Record(NamedTuple):
    y: xr.DataArray
    mean: np.ndarray  # (time, series)
    covariance: np.ndarray  # (time, series, series)


def autoregression(
    coefficients: np.ndarray, shocks: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """AR(2) series and their exact variances, which average 1, after the burn-in.

    Args:
        coefficients: (series, 2).
        shocks: (time, series): the relative size of the shocks.
    """
    values, variance = np.zeros((2, *shocks.shape))
    across, (a, b) = np.zeros(len(coefficients)), coefficients.T
    for t in range(2, len(shocks)):
        values[t] = a * values[t - 1] + b * values[t - 2] + shocks[t] * rng.standard_normal(len(a))
        variance[t] = a**2 * variance[t - 1] + b**2 * variance[t - 2] + 2 * a * b * across
        variance[t] += shocks[t] ** 2
        across = a * variance[t - 1] + b * across
    size = variance[_BURN_IN:].mean(axis=0)
    return values[_BURN_IN:] / np.sqrt(size), variance[_BURN_IN:] / size


def record(
    memory: float | str, form: str = "constant", seed: int = 0, times: int = 840, series: int = 6
) -> Record:
    """Monthly series: two factors with N(0, 1) loadings, and own noise of s.d. 0.7.

    Args:
        memory: ρ of every factor and noise; `"mixed"`, where the factors have 0.95 and 0.3 and the
            noises from 0 to 0.9; or `"AR(2)"`, a damped cycle of about 20 rows.
        form: `"constant"`; `"changing"`, where each loading gains a sine of size 0.7 over the
            record; `"seasonal"`, where the size of the factors' shocks follows the month; or
            `"trend"`, where the mean has a trend and a yearly cycle.
    """
    rng = np.random.default_rng([seed, times, *f"{memory}{form}".encode()])
    coefficients = np.zeros((2 + series, 2))
    if memory == "AR(2)":
        coefficients[:] = 1.6, -0.72
    else:
        mixed = np.r_[0.95, 0.3, np.linspace(0, 0.9, series)]
        coefficients[:, 0] = mixed if memory == "mixed" else memory
    month = 2 * np.pi * np.arange(times + _BURN_IN)[:, None] / 12
    shocks = np.ones((times + _BURN_IN, 2 + series))
    if form == "seasonal":
        shocks[:, :2] = np.exp(0.7 * np.cos(month + rng.uniform(0, 2 * np.pi, 2)))
    values, variance = autoregression(coefficients, shocks, rng)
    elapsed = np.arange(times)[:, None] / times
    loadings = np.broadcast_to(rng.standard_normal((series, 2)), (times, series, 2))
    if form == "changing":
        loadings = loadings + 0.7 * np.sin(
            2 * np.pi * (elapsed[..., None] + rng.random((series, 2)))
        )
    mean = np.zeros((times, series))
    if form == "trend":
        mean += rng.normal(0, 4, series) * elapsed
        mean += rng.uniform(1, 4, series) * np.cos(month[:times] + rng.uniform(0, 6.3, series))
    y = mean + np.einsum("tjk,tk->tj", loadings, values[:, :2]) + 0.7 * values[:, 2:]
    covariance = (loadings * variance[:, None, :2]) @ loadings.mT + 0.49 * np.eye(series)
    dates = pd.date_range("1950-01-01", periods=times, freq="MS")
    return Record(xr.DataArray(y, {"time": dates, "series": np.arange(series)}), mean, covariance)
