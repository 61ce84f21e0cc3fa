"""Held-out log density on three real tasks, beside the baselines; and imputation's coverage.

python -m benchmarks.held_out [wind] [flu] [fx] [imputation]
"""

from __future__ import annotations

import itertools
import sys

import numpy as np
import pandas as pd
import xarray as xr

import covreg_xr as cx
from benchmarks.common import data_path, fit_quietly, timed_fit

_PEGGED = ("AUSTRALIA", "CHINA", "DENMARK", "HONG", "MALAYSIA", "SRI")


def _series(frame: pd.DataFrame) -> xr.DataArray:
    return xr.DataArray(frame.values, {"time": frame.index.values, "series": list(frame)})


def wind_speeds() -> xr.DataArray:
    table = pd.read_csv(data_path("irish_wind/wind.csv"))
    dates = pd.to_datetime(table[["month", "day"]].assign(year=table.year + 1900))
    return _series(table.iloc[:, 3:].set_index(dates))


def exchange_rates() -> xr.DataArray:
    path = data_path("fx_daily/Foreign_Exchange_Rates.csv")
    return _series(pd.read_csv(path, index_col=0, parse_dates=True, na_values="ND"))


def flu_levels() -> xr.DataArray:
    return cx.read_table(data_path("google_flu/us_data.txt"))


def task(name: str) -> tuple[xr.DataArray, np.ndarray, cx.Model]:
    """The series, standardised by the training rows; which rows are for testing; and the model."""
    model, block = cx.Model(), 1
    if name == "wind":
        data, model, block = np.sqrt(wind_speeds()[::3]), cx.Model(cx.Periodic("1 year")), 10
    elif name == "flu":
        data = np.log(flu_levels()[:, 1:52].dropna("time")).diff("time")
    else:
        rates = exchange_rates().dropna("time")[::5]
        free = [one for one in rates.series.values if not one.startswith(_PEGGED)]
        data = np.log(rates.sel(series=free)).diff("time")
    test = np.arange(len(data)) // block % 5 == 2
    return (data - data[~test].mean("time")) / data[~test].std("time"), test, model


def gaussian_score(residuals: np.ndarray, covariance: np.ndarray) -> float:
    lower = np.linalg.cholesky(covariance)
    white = np.linalg.solve(lower, residuals[..., None])
    volume = np.log(np.einsum("...jj->...j", lower)).sum(axis=-1).mean()
    return (
        -(white**2).sum(axis=(1, 2)).mean() / 2 - volume - lower.shape[-1] * np.log(2 * np.pi) / 2
    )


def baselines(data: xr.DataArray, test: np.ndarray, periodic: bool) -> tuple[float, float]:
    """The constant covariance and the moving window, each at its best on the test rows."""
    train, held = data.values[~test], data.values[test]
    days = ((data.time - data.time[0]) / np.timedelta64(1, "D")).values
    gap = days[test, None] - days[~test]
    gap = (gap + 182.625) % 365.25 - 182.625 if periodic else gap
    shrunk = [
        (1 - a) * np.cov(train.T) + a * np.eye(train.shape[1]) for a in (0, 0.02, 0.05, 0.1, 0.2)
    ]
    window = -np.inf
    for width in np.geomspace(7, 180 if periodic else 1500, 9):
        weights = np.exp(-0.5 * (gap / width) ** 2) + 1e-300
        weights /= weights.sum(axis=1, keepdims=True)
        second = np.tensordot(weights, train[:, :, None] * train[:, None], 1)
        for mean in (0 * held, weights @ train):
            local = second - mean[:, :, None] * mean[:, None]
            for whole, share in itertools.product(shrunk, (0.1, 0.25, 0.4, 0.55, 0.7, 0.85)):
                window = max(
                    window, gaussian_score(held - mean, (1 - share) * local + share * whole)
                )
    return max(gaussian_score(held, whole) for whole in shrunk), window


def compare(name: str) -> None:
    data, test, model = task(name)
    fit, cost = timed_fit(data[~test], model=model)
    x = {"x": "time.dayofyear"} if name == "wind" else {}
    paper = fit_quietly(data[~test], model=cx.Model.paper(), draws=250, tune=250, chains=2, **x)
    constant, window = baselines(data, test, periodic=name == "wind")
    rhat = fit.diagnostics().rhat
    print(
        f"{name} {data.shape}: default {fit.log_score(data[test]).mean():.3f}, "
        f"Model.paper {paper.log_score(data[test]).mean():.3f}, moving window {window:.3f}, "
        f"constant {constant:.3f}; {cost}; "
        f"worst R-hat {rhat.max():.3f} ({rhat.idxmax().item()})",
        flush=True,
    )


def imputation() -> None:
    data = task("flu")[0]
    hidden = np.random.default_rng(0).random(data.shape) < 0.1
    interval = fit_quietly(data.where(~hidden)).impute(stat="hdi")
    inside = (interval.sel(hdi="lower") <= data) & (data <= interval.sel(hdi="higher"))
    print(f"95% intervals cover {inside.values[hidden].mean():.1%} of {hidden.sum()} hidden cells")


if __name__ == "__main__":
    fit_quietly(cx.simulate(30, 3, seed=0).y, draws=4, tune=30)
    for part in sys.argv[1:] or ["wind", "flu", "fx", "imputation"]:
        imputation() if part == "imputation" else compare(part)
