"""Section 4.2: predicting removed values, against two models of constant covariance."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import xarray as xr

import covreg_xr as cx
from benchmarks.paper.baselines import conjugate, constant
from benchmarks.paper.recovery import MODELS
from benchmarks.paper.study import (
    BLUE,
    DEFAULT,
    ORANGE,
    PAPER,
    Study,
    panels,
    plain,
    stacked,
    with_error,
    with_quartiles,
)

DATA_SETS = 30
BASELINES = {
    "Constant Σ, independent means": constant.IndependentMeans,
    "Constant Σ, factor means": constant.FactorMeans,
}
WIDER = "Independent means, prior scale 5I"
PUBLISHED = dict(zip([*BASELINES, PAPER], (0.3409, 0.2909, 0.1216), strict=True))


def with_gaps(seed: int) -> xr.Dataset:
    """Section 4.1's data less 5%: twice as many where ‖Σ(x)‖ is least as where it is greatest."""
    truth = cx.simulate(seed=seed)
    norm = np.linalg.norm(truth.covariance.values, axis=(1, 2))
    chance = 2 - (norm - norm.min()) / np.ptp(norm)
    uniform = np.random.default_rng([seed, 1]).random(truth.y.shape)
    return truth.assign(y=truth.y.where(uniform > 0.05 * chance[:, None] / chance.mean()))


def _conditional(
    row: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of a row's missing values given the rest. Draws may lead."""
    gap = np.isnan(row)
    precision = np.linalg.inv(covariance)[..., gap, :]
    spread = np.linalg.inv(precision[..., gap])
    pull = spread @ precision[..., ~gap] @ (row - mean)[..., ~gap, None]
    return mean[..., gap] - pull[..., 0], spread


def divergence(
    row: np.ndarray, drawn: tuple[np.ndarray, np.ndarray], true: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """KL(P ‖ Q) of the missing values' distribution under each drawn (μ, Σ) from the true one."""
    (mean, spread), (true_mean, true_spread) = _conditional(row, *drawn), _conditional(row, *true)
    precision, offset = np.linalg.inv(true_spread), mean - true_mean
    ratio = precision @ spread
    distance = ((offset @ precision) * offset).sum(axis=-1)
    return (np.einsum("...ii", ratio) + distance - len(true_mean) - np.linalg.slogdet(ratio)[1]) / 2


def _score(truth: xr.Dataset, means: np.ndarray, covariances: np.ndarray) -> dict[str, Any]:
    y, mean, covariance = (truth[name].values for name in ("y", "mean", "covariance"))
    rows = np.flatnonzero(np.isnan(y).any(axis=1))
    each = [
        divergence(y[i], (means[:, i], covariances[:, i]), (mean[i], covariance[i])) for i in rows
    ]
    return {"divergence": np.mean(each), "rows": len(rows)}


def _baseline(seed: int, study: Study, kind: Any, scale: float = 1.0) -> dict[str, Any]:
    truth, sweeps = with_gaps(seed), study.size(1500, 30)
    means = kind(np.random.default_rng([seed, 2]), conjugate.kernel_root(100, 10), 10)
    kept = itertools.islice(constant.sweeps(truth.y.values, means, scale), sweeps // 3, sweeps, 5)
    mean, covariance = map(np.array, zip(*kept, strict=True))
    return _score(truth, mean, np.broadcast_to(covariance[:, None], (*mean.shape, 10)))


def _ours(seed: int, study: Study, model: cx.Model) -> dict[str, Any]:
    truth = with_gaps(seed)
    fit = study.fit(truth.y, model, seed, chains=1, tune=150, draws=150)
    return _score(truth, stacked(fit.mean(stat="draws")), stacked(fit.covariance(stat="draws")))


def run(study: Study) -> None:
    results = {
        name: study.replicated(name, DATA_SETS, compute, study, method)
        for compute, methods in ((_baseline, BASELINES), (_ours, MODELS))
        for name, method in methods.items()
    }
    wider = (_baseline, study, constant.IndependentMeans, 5.0)
    results[WIDER] = study.replicated(WIDER, DATA_SETS, *wider)
    scores = {name: result["divergence"] for name, result in results.items()}
    rows = [
        [
            name,
            PUBLISHED.get(name, ""),
            with_error(score),
            with_quartiles(score, 3),
            *(
                ["", ""]
                if name == PAPER
                else [with_error(score - scores[PAPER]), (score > scores[PAPER]).sum()]
            ),
        ]
        for name, score in scores.items()
    ]
    header = [
        "Model",
        "The paper",
        "Mean",
        "Median (quartiles)",
        f"Less {PAPER}",
        "Worse in (sets)",
    ]
    study.table("prediction", header, rows)

    figure, ((axis,),) = panels(1, 1, 3.2)
    shown = [*PUBLISHED, DEFAULT]
    axis.plot([scores[name] for name in shown], ".-", color=BLUE, alpha=0.35, linewidth=0.7)
    axis.lines[0].set_label("one data set")
    axis.plot(list(PUBLISHED.values()), "D", color=ORANGE, markersize=8, label="the paper")
    axis.set_xticks(range(4), map(plain, shown))
    axis.set(ylim=(0, None), ylabel="Predictive KL divergence")
    axis.legend(frameon=False, ncols=2, loc="lower left")
    study.plot("prediction", figure)
