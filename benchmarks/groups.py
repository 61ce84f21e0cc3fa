"""Partial pooling of groups, against one pooled fit and against a fit for each group.

    python -m benchmarks.groups [pooling] [curves] [fev]

Simulated data have shorter chains than the default, since there are many fits.
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.common import costed_fit, data_path, fit_quietly
from benchmarks.red_noise import autoregression

SHORT = {"draws": 150, "tune": 150, "chains": 2, "thin": 1}
# Enough for a posterior mean, which is all that is asked of the rivals.
SHORTER = {"draws": 100, "tune": 70, "chains": 1, "thin": 1}
GROUPS, ROWS, SERIES = 12, 30, 5
UPPER = np.triu_indices(SERIES, 1)


def _wishart(rng: np.random.Generator, mean: np.ndarray, dof: int) -> np.ndarray:
    roots = np.linalg.cholesky(mean) @ rng.standard_normal((GROUPS, SERIES, dof))
    return roots @ roots.mT / dof


def _correlations(covariance: np.ndarray) -> np.ndarray:
    deviation = np.sqrt(np.einsum("...jj->...j", covariance))
    return (covariance / deviation[..., None] / deviation[..., None, :])[..., *UPPER]


def groups(likeness: str, seed: int) -> tuple[xr.DataArray, np.ndarray]:
    """Data, and each group's covariance: one Wishart draw, draws about it, or each its own."""
    rng = np.random.default_rng(seed)
    own = _wishart(rng, np.eye(SERIES), SERIES + 2)
    covariance = {
        "alike": own[[0] * GROUPS],
        "moderate": _wishart(rng, own[0], 25),
        "unrelated": own,
    }[likeness]
    y = rng.standard_normal((GROUPS, ROWS, SERIES)) @ np.linalg.cholesky(covariance).mT
    labels = {"site": [f"site {g:02}" for g in range(GROUPS)]}
    return xr.DataArray(y, labels, ("site", "row", "series")), covariance


def _covers(interval: xr.DataArray, truth: np.ndarray, pick=lambda values: values) -> float:
    lower, higher = map(pick, interval.transpose("hdi", ...).values)
    return float(((lower <= truth) & (truth <= higher)).mean())


def pooling(count: int = 10) -> None:
    for likeness in ("alike", "moderate", "unrelated"):
        found = []
        for seed in range(count):
            y, covariance = groups(likeness, seed)
            fits = (
                fit_quietly(y, ["site", "row"], x="site", **SHORT),
                fit_quietly(y, ["site", "row"], x=[], **SHORT),
                fit_quietly(y, "row", x=[], by="site", **SHORTER),
            )
            truth, variance = _correlations(covariance), np.einsum("gjj->gj", covariance)
            errors = [fit.correlation(row=0).values[:, *UPPER] - truth for fit in fits]
            errors += [np.log(fit.variance(row=0).values / variance) for fit in fits]
            pairs = fits[0].correlation(row=0, stat="hdi")
            shares = [
                _covers(pairs, truth, lambda values: values[:, *UPPER]),
                _covers(fits[0].variance(row=0, stat="hdi"), variance),
            ]
            found.append([np.mean(error**2) for error in errors] + shares)
        mean = np.mean(found, axis=0)
        for name, errors, share in zip(
            ("correlations", "log variances"),
            np.sqrt(mean[:6]).reshape(2, 3),
            mean[6:],
            strict=True,
        ):
            print(
                f"{likeness}, {name}: error of Groups {errors[0]:.3f}, pooled {errors[1]:.3f}, "
                f"by= {errors[2]:.3f}; Groups covers {share:.1%}, in {count} data sets",
                flush=True,
            )


def sites(
    seed: int, count: int = 5, months: int = 240
) -> tuple[xr.DataArray, np.ndarray, np.ndarray]:
    """Red noise about a shared trend and each site's own level and yearly cycle: data, μ and Σ."""
    rng = np.random.default_rng(seed)
    covariance = _wishart(rng, _wishart(rng, np.eye(SERIES), SERIES + 2)[0], 25)[:count]
    red = autoregression(
        np.tile([0.7, 0], (count * SERIES, 1)), np.ones((months + 600, count * SERIES)), rng
    )[0]
    noise = (
        red.reshape(months, count, SERIES).transpose(1, 0, 2) @ np.linalg.cholesky(covariance).mT
    )
    month, each = np.arange(months)[:, None], (count, 1, SERIES)
    mean = rng.normal(0, 3, each) + rng.normal(0, 1, SERIES) * month / months
    mean += rng.normal(3, 1, each) * np.cos(2 * np.pi * month / 12 + rng.normal(0, 0.3, each))
    coords = {
        "site": list("ABCDEFGHIJKL"[:count]),
        "time": pd.date_range("2000", periods=months, freq="MS"),
    }
    return xr.DataArray(mean + noise, coords, ("site", "time", "series")), mean, covariance


def curves(count: int = 3) -> None:
    """Dependent rows. The first data set has the default settings."""
    found = []
    for seed in range(count):
        y, mean, covariance = sites(seed)
        fit, cost = costed_fit(y, ["site", "time"], x=["time", "site"], **SHORT if seed else {})
        if not seed:
            print("By time and site:", cost, flush=True)
            print("By time, less the true means:", costed_fit(y - mean, ["site", "time"])[1])
        some = {"time": y["time"][::13]}
        truth, pairs = _correlations(covariance)[:, None], fit.correlation(stat="hdi", **some)
        found.append([
            _covers(fit.mean(stat="hdi", **some), mean[:, ::13]),
            _covers(fit.variance(stat="hdi", **some), np.einsum("gjj->gj", covariance)[:, None]),
            _covers(pairs, truth, lambda values: values[..., *UPPER]),
        ])  # fmt: skip
    print(
        "Coverage of means, variances and correlations: {:.1%}, {:.1%}, {:.1%}".format(
            *np.mean(found, axis=0)
        )
    )


def fev() -> None:
    table = pd.read_csv(data_path("fev/fev.csv"))
    coords = {
        "age": ("child", table["age"]),
        "sex": ("child", table["sex"].map({0: "girl", 1: "boy"})),
    }
    y = xr.DataArray(
        table[["fev", "ht"]].values, coords | {"series": ["fev", "height"]}, ("child", "series")
    )
    print("By age:", costed_fit(y, "child", x="age")[1])
    fit, cost = costed_fit(y, "child", x=["age", "sex"])
    print("By age and sex:", cost)
    at = {"age": [6, 10, 14, 17], "sex": ["girl", "boy"]}
    for name, draws in (
        ("Mean FEV", fit.mean(at=at, series="fev", stat="draws")),
        ("S.d. of FEV", fit.variance(at=at, series="fev", stat="draws") ** 0.5),
        ("Correlation", fit.correlation(at=at, series="fev", series2="height", stat="draws")),
    ):
        quantiles = draws.quantile([0.025, 0.5, 0.975], ["chain", "draw"])
        print(
            name,
            quantiles.to_series().unstack(["sex", "quantile"]).sort_index(axis=1).round(2),
            sep="\n",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (pooling, curves, fev)}
    for part in sys.argv[1:] or parts:
        parts[part]()
