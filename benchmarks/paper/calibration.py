"""Simulation-based calibration: a truth drawn from the prior ranks evenly among posterior draws."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.stats
import xarray as xr

import covreg_xr as cx
from benchmarks.paper.study import BLUE, GREEN, ORANGE, Study, panels, stacked

DATA_SETS, DRAWS, BINS = 100, 19, 10
PRIOR: dict[str, Any] = {"rank": 2, "factors": 2, "a1": 3, "a2": 3}
# The control assumes the wrong κ, to show that the check can fail.
RUNS = {
    "Collapsed": ("collapsed", 10, 8),
    "Gibbs": ("gibbs", 10, 25),
    "Control, κ = 2": ("collapsed", 2, 8),
}
QUANTITIES = ("Mean", "Variance", "Correlation", "Change in variance", "Log likelihood")


def _quantities(y: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(draws, quantities), of `mean` (draws, time, series) and `covariance`."""
    seen, variance = np.isfinite(y), np.einsum("stii->sti", covariance)
    observed = np.where(seen[:, :, None] & seen[:, None], covariance, np.eye(y.shape[1]))
    residual = np.nan_to_num(y - mean)
    distance = (residual * np.linalg.solve(observed, residual[..., None])[..., 0]).sum(axis=2)
    values = (
        mean[:, 4, 0],
        variance[:, 9, 1],
        covariance[:, 14, 0, 2] / np.sqrt(variance[:, 14, 0] * variance[:, 14, 2]),
        np.abs(np.diff(np.log(variance), axis=1)).mean(axis=(1, 2)),
        -(distance + np.linalg.slogdet(observed)[1]).sum(axis=1) / 2,
    )
    return np.column_stack(values)


def _ranks(seed: int, study: Study, sampler: str, kappa: float, thin: int) -> dict[str, Any]:
    truth: xr.Dataset = cx.simulate(20, 3, kappa=10, missing=0.1, seed=seed, **PRIOR)
    settings = {"sampler": sampler, "chains": 1, "tune": 150, "draws": DRAWS, "thin": thin}
    fit = study.fit(truth.y, cx.Model.paper(kappa=kappa, **PRIOR), seed, **settings)
    y = truth.y.values
    drawn = _quantities(y, stacked(fit.mean(stat="draws")), stacked(fit.covariance(stat="draws")))
    true = _quantities(y, truth["mean"].values[None], truth.covariance.values[None])
    return {"ranks": (drawn < true).sum(axis=0)}


def run(study: Study) -> None:
    figure, axes = panels(len(RUNS), len(QUANTITIES), 4.6, sharex=True, sharey="row")
    rows = []
    for (name, settings), line, colour in zip(
        RUNS.items(), axes, (BLUE, GREEN, ORANGE), strict=True
    ):
        count = DATA_SETS // 4 if name.startswith("Control") else DATA_SETS
        ranks = study.replicated(name, count, _ranks, study, *settings)["ranks"]
        rows.append([name, len(ranks)])
        for axis, own in zip(line, ranks.T, strict=True):
            counts, edges = np.histogram(own, BINS, (0, DRAWS + 1))
            rows[-1].append(f"{scipy.stats.chisquare(counts).pvalue:.2g}")
            axis.axhspan(*scipy.stats.binom.interval(0.99, len(own), 1 / BINS), color="0.88")
            axis.stairs(counts, edges, fill=True, color=colour, alpha=0.75)
        line[0].set_ylabel(name)
    for axis, quantity in zip(axes[0], QUANTITIES, strict=True):
        axis.set_title(quantity, fontsize=10)
    figure.supxlabel("Rank of the truth among the draws", fontsize=10)
    study.plot("calibration", figure)
    study.table("calibration", ["Sampler", "Data sets", *QUANTITIES], rows)
