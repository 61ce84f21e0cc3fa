"""Section 4.3: a covariance made of splines, which no method assumes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import covreg_xr as cx
from benchmarks.paper.baselines import volatility
from benchmarks.paper.study import (
    BLUE,
    DEFAULT,
    DEFAULT_MODEL,
    GREEN,
    GREY,
    ORANGE,
    PAPER,
    PINK,
    Result,
    Study,
    panels,
    plain,
    stacked,
    with_error,
)

REPLICATES = 30
MODELS = {PAPER: cx.Model.paper(kappa=10, rank=5, factors=5, mean="zero"), DEFAULT: DEFAULT_MODEL}
WISHART = "Wishart discounting"
TIMES = np.arange(5, 501, 5)
SPANS = 2 ** np.arange(3, 9.1, 0.5)
# Each gives its candidates, of which the one nearest the truth is scored.
ESTIMATORS: dict[str, Callable[[np.ndarray], Any]] = {
    "Moving window": lambda y: (volatility.moving_window(y, span) for span in SPANS),
    "EWMA": lambda y: (volatility.ewma(y, span) for span in SPANS),
    "DCC-GARCH": lambda y: [volatility.dcc_garch(y)],
    "Constant": lambda y: [np.tile(volatility.constant(y), (len(y), 1, 1))],
}


@functools.cache
def _truth() -> xr.Dataset:
    return cx.simulate(500, 30, kind="spline", replicates=REPLICATES, seed=0)


def _errors(estimate: np.ndarray) -> np.ndarray:
    return np.linalg.norm(estimate - _truth().covariance.values[TIMES - 1], axis=(-2, -1))


def _score(estimate: np.ndarray, draws: np.ndarray | None = None) -> dict[str, Any]:
    result = {"estimate": _errors(estimate), "corner": estimate[:, 0, -1]}
    return result if draws is None else result | {"draws": _errors(draws).mean(axis=0)}


def _ours(replicate: int, study: Study, model: cx.Model) -> dict[str, Any]:
    fit = study.fit(_truth().y[replicate], model, replicate, chains=1, tune=150, draws=100)
    draws = stacked(fit.covariance(time=TIMES, stat="draws"))
    return _score(draws.mean(axis=0), draws)


def _wishart(replicate: int) -> dict[str, Any]:
    rng, y = np.random.default_rng([replicate, 1]), _truth().y.values[replicate]
    backwards = volatility.discounted_precisions(rng, y, dof=40, draws=100)
    kept = [np.linalg.inv(precision) for t, precision in backwards if t + 1 in TIMES]
    draws = np.stack(kept[::-1], axis=1)
    return _score(draws.mean(axis=0), draws)


def _estimator(replicate: int, name: str) -> dict[str, Any]:
    scores = (_score(one[TIMES - 1]) for one in ESTIMATORS[name](_truth().y.values[replicate]))
    return min(scores, key=lambda score: score["estimate"].mean())


def _plot(study: Study, results: dict[str, Result]) -> None:
    figure, ((left, right),) = panels(1, 2, 3.8)
    colours = (BLUE, ORANGE, GREEN, PINK, "#e69f00", "#56b4e9", GREY)
    for (name, result), colour in zip(results.items(), colours, strict=True):
        errors = result["estimate"]
        mean, spread = errors.mean(axis=0), 2 * errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
        right.fill_between(TIMES, mean - spread, mean + spread, color=colour, alpha=0.2, lw=0)
        right.plot(TIMES, mean, colour, label=plain(name))
        if name in (PAPER, DEFAULT, WISHART, "Moving window"):
            left.plot(TIMES, result["corner"][0], colour)
    true = _truth().covariance.values[TIMES - 1, 0, -1]
    left.plot(TIMES, true, "k--", label="truth")
    left.set(xlabel="x", title="Σ(x)[1, 30] in the first replicate", ylim=(1.8 * true.min(), 0))
    right.set(xlabel="x", title="Error of the estimate, ± 2 s.e.", ylim=(0, 7))
    figure.legend(loc="outside lower center", ncols=4)
    study.plot("mismatch", figure)


def run(study: Study) -> None:
    others = {WISHART: study.replicated(WISHART, REPLICATES, _wishart)}
    others |= {name: study.replicated(name, REPLICATES, _estimator, name) for name in ESTIMATORS}
    results = {n: study.replicated(n, REPLICATES, _ours, study, m) for n, m in MODELS.items()}
    results |= others

    def cell(result: Result, key: str, until: int) -> str:
        return with_error(result[key][:, until >= TIMES].mean(axis=1), 2) if key in result else ""

    published = {PAPER: "about 3", WISHART: "about twice that, to x = 400"}
    columns = [("draws", 400), ("draws", 500), ("estimate", 400), ("estimate", 500)]
    header = [f"{key.capitalize()}, x ≤ {until}" for key, until in columns]
    rows = [
        [name, published.get(name, ""), *(cell(result, *column) for column in columns)]
        for name, result in results.items()
    ]
    study.table("mismatch", ["Method", "The paper (draws)", *header], rows)
    _plot(study, results)
