"""The default model on red noise and on short records, against the truth.

    python -m benchmarks.dependence [red] [trend] [short] [compare] [--sets 20] [--only TEXT]

Each data set is fitted with short chains, one data set to a core.
"""

from __future__ import annotations

import argparse
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import covreg_xr as cx
from benchmarks.common import fit_quietly
from benchmarks.red_noise import record

SHORT = {"draws": 160, "tune": 100, "chains": 1, "thin": 1, "cores": 1}
MEMORIES = (0.0, 0.5, 0.8, 0.95)
FORMS = ("constant", "changing", "seasonal")
OTHERS = [("mixed", "constant"), ("AR(2)", "constant")]


def correlations(covariance: np.ndarray) -> np.ndarray:
    """(..., pairs) from (..., series, series)."""
    sd = np.sqrt(np.einsum("...jj->...j", covariance))
    row, column = np.triu_indices(sd.shape[-1], 1)
    return covariance[..., row, column] / sd[..., row] / sd[..., column]


def log_sd(covariance: np.ndarray) -> np.ndarray:
    return np.log(np.einsum("...jj->...j", covariance)) / 2


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def covered(draws: np.ndarray, truth: np.ndarray) -> float:
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return float(np.mean((low <= truth) & (truth <= high)))


def _baselines(y: np.ndarray, rows: np.ndarray, form: str) -> list[np.ndarray]:
    """Σ at `rows` by monthly binning, or by Gaussian windows of several widths."""
    gap, y = rows[:, None] - np.arange(len(y)), y - y.mean(axis=0)
    kernels = [np.exp(-0.5 * (gap / width) ** 2) for width in np.geomspace(15, 500, 9)]
    products = y[:, :, None] * y[:, None]
    return [
        np.tensordot(k / k.sum(axis=1, keepdims=True), products, 1)
        for k in ([gap % 12 == 0] if form == "seasonal" else kernels)
    ]


def _contrast(covariance: np.ndarray, truth: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each series' log s.d. in its truly largest month, less that in its smallest."""
    own, true = (
        pd.DataFrame(log_sd(one)).groupby(rows % 12).mean().values for one in (covariance, truth)
    )
    series = np.arange(own.shape[1])
    return own[true.argmax(axis=0), series] - own[true.argmin(axis=0), series]


def measure(memory: float | str, form: str, times: int, seed: int) -> dict[str, float]:
    data = record(memory, form, seed, times)
    fit = fit_quietly(data.y, seed=seed, **SHORT)
    rows = np.arange(0, times, 1 if times < 100 else 7)
    at, truth = {"time": data.y.time.values[rows]}, data.covariance[rows]
    draws = fit.covariance(at=at, stat="draws").isel(chain=0).transpose("draw", ...).values
    means = fit.mean(at=at, stat="draws").isel(chain=0).transpose("draw", ...).values
    estimate = draws.mean(axis=0)
    found = {
        "variances covered": covered(log_sd(draws), log_sd(truth)),
        "correlations covered": covered(correlations(draws), correlations(truth)),
        "means covered": covered(means, data.mean[rows]),
        "variance ÷ truth": np.median(np.exp(2 * (log_sd(estimate) - log_sd(truth)))),
        "rows to a point": times / fit.sizes["effective_points"].item(),
    }
    if form in ("changing", "seasonal"):
        others = _baselines(data.y.values, rows, form)
        for name, quantity in (("correlation", correlations), ("log s.d.", log_sd)):
            found[f"{name} error"] = rms(quantity(draws).mean(axis=0) - quantity(truth))
            for i, other in enumerate(others):
                found[f"{name} baseline|{i}"] = rms(quantity(other) - quantity(truth))
    if form == "seasonal":
        true = _contrast(truth, truth, rows)
        found |= {"contrast": rms(true), "its error": rms(_contrast(estimate, truth, rows) - true)}
    if form == "trend":
        error = fit.mean().values - data.mean
        for name, part in (
            ("trend", lambda a: a.reshape(-1, 12, a.shape[1]).mean(axis=1)),
            ("cycle", lambda a: a.reshape(-1, 12, a.shape[1]).mean(axis=0)),
        ):
            found[f"{name}: error ÷ size"] = rms(part(error).std(axis=0)) / rms(
                part(data.mean).std(axis=0)
            )
    return found


def claims_change(memory: float | str, form: str, times: int, seed: int) -> dict[str, float]:
    models = {"changing": cx.Model(), "constant": cx.Model(cx.Constant())}
    options = {"draws": 50, "tune": 80, "chains": 1, "cores": 1, "seed": seed, "progress": False}
    with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
        found = record(memory, form, seed, times).y.covreg.compare(models, "time", 3, **options)
    constant = found.sel(model="constant")
    return {"claims a change": float(constant.difference < -2 * constant.difference_se)}


def summary(results: list[dict[str, float]]) -> str:
    """Averages over the data sets, and the median for a ratio. Of the baselines, the best."""
    table = pd.DataFrame(results)
    figures = table.mean().where([("÷ truth" not in name) for name in table], table.median())
    best = figures.groupby([name.partition("|")[0] for name in table], sort=False).min()
    return "; ".join(f"{name} {value:.3f}" for name, value in best.items())


PARTS = {
    "red": (measure, [(*c, 840) for c in [*itertools.product(MEMORIES, FORMS), *OTHERS]]),
    "trend": (measure, [(0.8, "trend", 840)]),
    "short": (measure, [(0.0, "constant", times) for times in (12, 24, 48)]),
    "compare": (claims_change, [(m, "constant", 840) for m in (*MEMORIES, "mixed", "AR(2)")]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--sets", type=int, default=20, help="data sets for each case")
    parser.add_argument("--only", nargs="*", default=[""], help="cases whose names hold this text")
    parser.add_argument("--cores", type=int, help="processes to use")
    arguments = parser.parse_args()
    fit_quietly(cx.simulate(30, 3, seed=0).y, draws=4, tune=30)
    with ProcessPoolExecutor(arguments.cores) as pool:
        for function, cases in map(PARTS.get, arguments.parts):
            for case in cases:
                name = "{} {}, {} rows".format(*case)
                if any(text in name for text in arguments.only):
                    results = list(pool.map(partial(function, *case), range(arguments.sets)))
                    print(f"{name}: {summary(results)}", flush=True)
