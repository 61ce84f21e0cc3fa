"""Section 4.1: recovering μ(x) and Σ(x) from data that the model made."""

from __future__ import annotations

from typing import Any

import numpy as np

import covreg_xr as cx
from benchmarks.paper.study import (
    BLUE,
    DEFAULT,
    DEFAULT_MODEL,
    GREY,
    ORANGE,
    PAPER,
    Result,
    Study,
    panels,
    plain,
    with_error,
)

DATA_SETS = 20
MODELS = {PAPER: cx.Model.paper(kappa=10, rank=10, factors=10, a1=2, a2=2), DEFAULT: DEFAULT_MODEL}
KINDS = ("mean", "variance", "covariance")


def _curves(mean: np.ndarray, covariance: np.ndarray) -> dict[str, np.ndarray]:
    """Each kind of component, shaped (time, component, ...)."""
    own, (rows, columns) = np.arange(mean.shape[1]), np.triu_indices(mean.shape[1], 1)
    parts = mean, covariance[:, own, own], covariance[:, rows, columns]
    return dict(zip(KINDS, parts, strict=True))


def _recover(seed: int, study: Study, model: cx.Model) -> dict[str, Any]:
    truth = cx.simulate(seed=seed)
    fit = study.fit(truth.y, model, seed, chains=2, tune=200, draws=250)
    parts = {
        "true": _curves(truth["mean"].values, truth.covariance.values),
        "estimate": _curves(fit.mean().values, fit.covariance().values),
        "band": _curves(fit.mean(stat="hdi").values, fit.covariance(stat="hdi").values),
    }
    result = {f"{part}_{kind}": one[kind] for part, one in parts.items() for kind in KINDS}
    if model.kappa is not None:
        # Θ is not identified, so the public interface does not offer it.
        loadings = fit._state.posteriors[0].arrays["loadings"]
        energy = (loadings.reshape(-1, *loadings.shape[2:]) ** 2).sum(axis=2)
        result["shares"] = (energy / energy.sum(axis=1, keepdims=True)).mean(axis=0)
    return result | {"rank": int(fit.sizes["rank"]), "rhat": float(fit.diagnostics().rhat.max())}


def _covered(result: Result, kind: str) -> np.ndarray:
    true, band = result[f"true_{kind}"], result[f"band_{kind}"]
    return (band[..., 0] <= true) & (true <= band[..., 1])


def _relative_error(result: Result, kind: str) -> np.ndarray:
    true = result[f"true_{kind}"]
    error = result[f"estimate_{kind}"] - true
    return np.linalg.norm(error, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))


def _prior_shares(shape: float, rank: int) -> np.ndarray:
    """The share of ‖Θ‖² that the prior expects in each column."""
    rng, size = np.random.default_rng(0), (20_000, 10, rank)
    columns = rng.gamma(shape, size=(size[0], 1, rank)).cumprod(axis=2)
    energy = (rng.standard_normal(size) ** 2 / rng.gamma(1.5, 1 / 1.5, size) / columns).sum(axis=1)
    return (energy / energy.sum(axis=1, keepdims=True)).mean(axis=0)


def _plot_curves(study: Study, results: dict[str, Result]) -> None:
    """The paper's figure 3, for the first data set."""
    figure, axes = panels(3, 3, 6, sharex=True)
    time = np.arange(1, 101)
    for column, kind in zip(axes.T, KINDS, strict=True):
        true = results[PAPER][f"true_{kind}"][0]
        order = np.linalg.norm(results[PAPER][f"estimate_{kind}"][0] - true, axis=0).argsort()
        for axis, j in zip(column, order[[0, len(order) // 2, -1]], strict=True):
            for (name, result), colour in zip(results.items(), (BLUE, ORANGE), strict=True):
                band = result[f"band_{kind}"][0, :, j].T
                axis.fill_between(time, *band, color=colour, alpha=0.2, linewidth=0)
                axis.plot(time, result[f"estimate_{kind}"][0, :, j], colour, label=plain(name))
            axis.plot(time, true[:, j], "k--", label="truth")
        column[0].set_title(kind.capitalize())
        column[-1].set_xlabel("x")
    for axis, label in zip(axes[:, 0], ("Least", "Median", "Greatest"), strict=True):
        axis.set_ylabel(f"{label} error")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    study.plot("recovery", figure)


def _plot_shrinkage(study: Study, shares: np.ndarray) -> None:
    figure, ((axis,),) = panels(1, 1, 2.8)
    columns, error = np.arange(1, 11), shares.std(axis=0, ddof=1) / np.sqrt(len(shares))
    axis.errorbar(columns, shares.mean(axis=0), 2 * error, fmt="o-", label="posterior, ± 2 s.e.")
    axis.plot(columns, _prior_shares(2, 10), ":", color=GREY, label="its prior, a1 = a2 = 2")
    axis.plot(columns[:5], _prior_shares(10, 5), "k--", label="the truth's prior, a1 = a2 = 10")
    axis.set(yscale="log", xticks=columns, xlabel="Column of Θ", ylabel="Share of ‖Θ‖²")
    axis.legend(frameon=False)
    study.plot("shrinkage", figure)


def run(study: Study) -> None:
    results = {
        name: study.replicated(name, DATA_SETS, _recover, study, model)
        for name, model in MODELS.items()
    }

    def row(label: str, paper: str, measure: Any) -> list[str]:
        return [label, paper, *map(measure, results.values())]

    def coverage(kind: str) -> list[str]:
        label = f"95% HPD coverage of {kind}s"
        return row(label, "all", lambda r: with_error(_covered(r, kind).mean(axis=(1, 2))))

    def error(kind: str) -> list[str]:
        label = f"Relative error of {kind}s"
        return row(label, "plots only", lambda r: with_error(_relative_error(r, kind)))

    def last_columns(result: Result) -> str:
        return with_error(result["shares"][:, 5:].sum(axis=1)) if "shares" in result else ""

    prior = _prior_shares(2, 10)[5:].sum()
    rows = [
        *map(error, KINDS),
        *map(coverage, KINDS),
        row(f"Share of ‖Θ‖² in columns 6 to 10 (prior: {prior:.3f})", "near 0", last_columns),
        row("Rank used", "10", lambda r: f"{r['rank'].mean():.1f}"),
        row("Worst R-hat of a fit, median", "", lambda r: f"{np.median(r['rhat']):.2f}"),
    ]
    study.table("recovery", ["", "The paper", *results], rows)
    _plot_curves(study, results)
    _plot_shrinkage(study, results[PAPER]["shares"])
