"""Section 3.3: the heuristic for κ, and `kappa="learn"` against the exact posterior on a grid."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

import covreg_xr as cx
from benchmarks.paper.baselines import grid
from benchmarks.paper.study import BLUE, Study, panels, with_quartiles
from covreg_xr.model.process import LENGTH_PRIOR

TRUE_KAPPAS = (3, 10, 30, 100)
POINTS, SERIES, SIZE = 40, 3, 2
# Even steps in log ℓ, where ℓ = 1/√(2κ). The cells hold all but 1% of the prior.
EDGES = np.linspace(np.log(0.00625), np.log(6.4), 25)
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2


def _log_lengths(fit: cx.Fit) -> np.ndarray:
    """Draws of log ℓ on the paper's unit scale, shaped (chain, draw)."""
    return np.log(fit.length_scales().covariance_time.values / fit.data.sizes["time"])


def _kappa(log_length: np.ndarray) -> np.ndarray:
    return np.exp(-2 * log_length) / 2


def _heuristic(seed: int, study: Study, true: float) -> dict[str, Any]:
    y, model = cx.simulate(kappa=true, seed=seed).y, cx.Model.paper(kappa="heuristic")
    fit = study.fit(y, model, seed, chains=1, tune=0, draws=1)
    return {"kappa": _kappa(_log_lengths(fit))[0, 0]}


def _learned(seed: int, study: Study, true: float) -> dict[str, Any]:
    y, model = cx.simulate(kappa=true, seed=seed).y, cx.Model.paper(kappa="learn")
    draws = _kappa(_log_lengths(study.fit(y, model, seed, chains=1, tune=150, draws=150)))
    return {"kappa": np.median(draws)}


def _small_problem(true: int) -> xr.DataArray:
    prior: dict[str, Any] = {"rank": SIZE, "factors": SIZE, "a1": 2, "a2": 2, "mean": "zero"}
    return cx.simulate(POINTS, SERIES, kappa=true, seed=0, **prior).y


def _exact(study: Study, true: int) -> dict[str, Any]:
    log_prior = -0.5 * ((CENTRES - np.log(LENGTH_PRIOR[0])) / LENGTH_PRIOR[1]) ** 2
    rng, count = np.random.default_rng(1), study.size(22_000, 44)
    sweeps = grid.sweeps(rng, _small_problem(true).values, _kappa(CENTRES), log_prior, SIZE)
    return {"chances": np.array(list(itertools.islice(sweeps, count // 11, count)))}


def _sampled(study: Study, true: int) -> dict[str, Any]:
    model = cx.Model.paper(kappa="learn", rank=SIZE, factors=SIZE, mean="zero")
    return {"draws": _log_lengths(study.fit(_small_problem(true), model, 0, tune=300, draws=1000))}


def _summary(values: np.ndarray, squares: np.ndarray) -> list[str]:
    """The mean of log κ with its Monte Carlo error, and its standard deviation."""
    error = float(array_stats.mcse(values, method="mean"))
    return [
        f"{values.mean():.2f} ± {error:.2f}",
        f"{(squares.mean() - values.mean() ** 2) ** 0.5:.2f}",
    ]


def _against_grid(study: Study) -> None:
    figure, (axes,) = panels(1, 3, 2.9, sharey=True)
    logs, step, rows = np.log(_kappa(CENTRES)), EDGES[1] - EDGES[0], []
    for axis, true in zip(axes, (3, 10, 30), strict=True):
        chances = study.cached(f"exact {true}", _exact, study, true)["chances"]
        draws = study.cached(f"sampled {true}", _sampled, study, true)["draws"]
        exact = _summary((chances @ logs).reshape(2, -1), chances @ logs**2)
        learned = _summary(np.log(_kappa(draws)), np.log(_kappa(draws)) ** 2)
        rows.append([true, exact[0], learned[0], exact[1], learned[1]])
        shares = np.histogram(draws, EDGES)[0] / draws.size
        prior = np.exp(-0.5 * ((CENTRES - np.log(LENGTH_PRIOR[0])) / LENGTH_PRIOR[1]) ** 2)
        axis.stairs(shares, _kappa(EDGES), fill=True, color=BLUE, alpha=0.5, label='kappa="learn"')
        axis.plot(_kappa(CENTRES), chances.mean(axis=0), "k.-", label="exact, on the grid")
        prior *= step / LENGTH_PRIOR[1] / np.sqrt(2 * np.pi)
        axis.plot(_kappa(CENTRES), prior, "k:", label="prior")
        axis.set(xscale="log", xlabel="κ", title=f"True κ = {true}")
    axes[0].set_ylabel("Probability of the cell")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    study.plot("kappa", figure)
    header = ["True κ", "Mean of log κ: exact", "learned", "S.d. of log κ: exact", "learned"]
    study.table("grid", header, rows)


def run(study: Study) -> None:
    _against_grid(study)
    rows = []
    for true in TRUE_KAPPAS:
        heuristic = study.replicated(f"heuristic {true}", 30, _heuristic, study, true)
        learned = study.replicated(f"learned {true}", 4, _learned, study, true)
        rows.append([true, with_quartiles(heuristic["kappa"]), with_quartiles(learned["kappa"])])
    study.table("heuristic", ["True κ", '`kappa="heuristic"`', '`kappa="learn"`'], rows)
