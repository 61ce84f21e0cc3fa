"""The default model where the truth is known: intervals, length scales, and finding change.

    python -m benchmarks.simulated [coverage] [lengths] [change]

Chains are shorter than the default (2 × 250 draws after 300), since there are many fits.
"""

from __future__ import annotations

import sys
import warnings

import numpy as np
import xarray as xr

import covreg_xr as cx
from benchmarks.common import fit_quietly
from benchmarks.held_out import gaussian_score

SHORT = {"draws": 250, "tune": 300, "chains": 2, "thin": 1}
POINTS, SERIES = 200, 6


def _covered(fit, truth: xr.Dataset) -> float:
    deviation = np.sqrt(np.einsum("njj->nj", truth.covariance.values))
    correlation = truth.covariance.values / deviation[:, :, None] / deviation[:, None]
    lower, higher = fit.correlation(stat="hdi").transpose("hdi", ...).values
    return ((lower <= correlation) & (correlation <= higher))[:, *np.triu_indices(SERIES, 1)].mean()


def coverage() -> None:
    for name, count, source, model in (
        ("changing factors", 12, from_factors, cx.Model()),
        ("the paper's model", 12, from_paper, cx.Model()),
        ("the paper's model, fitted by it", 12, from_paper, cx.Model.paper("learn", 5, 4)),
        ("splines", 12, lambda s: cx.simulate(POINTS, SERIES, kind="spline", seed=s), cx.Model()),
        ("an abrupt switch", 12, lambda seed: from_paper(seed, "switch"), cx.Model()),
    ):
        truths = (source(seed) for seed in range(count))
        shares = [_covered(fit_quietly(t.y, model=model, **SHORT), t) for t in truths]
        print(
            f"From {name}: 95% intervals cover {np.mean(shares):.1%} ± "
            f"{np.std(shares, ddof=1) / np.sqrt(count):.1%} of correlations in {count} data sets",
            flush=True,
        )


def from_factors(seed: int, length: float = 30.0, rank: int = 4) -> xr.Dataset:
    """Four factors and noise: ξ = I + a Gaussian process, with a constant mean."""
    rng, time = np.random.default_rng(seed), np.arange(POINTS)
    kernel = np.exp(-(((time[:, None] - time) / length) ** 2) / 2) + 1e-8 * np.eye(POINTS)
    change = np.tensordot(np.linalg.cholesky(kernel), rng.normal(0, 0.3, (POINTS, rank, rank)), 1)
    factors = rng.standard_normal((SERIES, rank)) @ (np.eye(rank) + change)
    covariance = factors @ factors.mT + np.diag(1 / rng.gamma(3, 2, SERIES))
    y = np.linalg.cholesky(covariance) @ rng.standard_normal((POINTS, SERIES, 1))
    return xr.Dataset(
        {"y": (("time", "series"), y[..., 0]), "covariance": (("time", "series", "s"), covariance)},
        {"time": time},
        {"length_scale": length},
    )


def from_paper(seed: int, kind: str = "paper") -> xr.Dataset:
    return cx.simulate(POINTS, SERIES, kind=kind, a1=2, a2=2, seed=seed)


def lengths(count: int = 8) -> None:
    for name, source, model in (
        ("changing factors", from_factors, cx.Model()),
        ("the paper's model, fitted by it", from_paper, cx.Model.paper("learn", 5, 4)),
        ("the paper's model, fitted by the default", from_paper, cx.Model()),
    ):
        truths = [source(seed) for seed in range(count)]
        true = truths[0].attrs["length_scale"]
        found = [fit_quietly(one.y, model=model, **SHORT).length_scales() for one in truths]
        low, high = np.transpose([one.covariance_time.quantile([0.025, 0.975]) for one in found])
        print(
            f"From {name}, with a true length of {true:.0f}: "
            f"{((low <= true) & (true <= high)).sum()} of {count} intervals cover it; "
            f"their median ends are {np.median(low):.0f} and {np.median(high):.0f}",
            flush=True,
        )


def change() -> None:
    models = {"default": cx.Model(), "constant": cx.Model(cx.Constant())}
    sizes = [(kind, 300, SERIES) for kind in ("constant", "switch", "paper", "spline")]
    for kind, points, series in (*sizes, ("spline", 500, 30)):
        truth = cx.simulate(points, series, kind=kind, mean="zero", seed=0)
        with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
            result = truth.y.covreg.compare(
                models, "time", draws=100, tune=200, chains=2, seed=0, progress=False
            )
        gain = result.score.sel(model="default") - result.score.sel(model="constant")
        y, sigma = truth.y.values, truth.covariance.values
        most = gaussian_score(y, sigma) - gaussian_score(y, sigma.mean(axis=0))
        print(
            f"{kind}, {points} × {series}: default less constant, per series: {gain / series:+.4f} "
            f"± {result.difference_se.max() / series:.4f}; the true Σ(x) gains {most / series:.4f}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, lengths, change)}
    for part in sys.argv[1:] or parts:
        parts[part]()
