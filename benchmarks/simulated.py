"""The default model where the truth is known: intervals, length scales, and finding change.

    python -m benchmarks.simulated [coverage] [lengths] [change]

Chains are shorter than the default (2 × 250 draws after 300), since there are many fits.
"""

from __future__ import annotations

import sys
import warnings
from unittest import mock

import numpy as np
import xarray as xr

import covreg_xr as cx
from benchmarks.common import fit_quietly

SHORT = {"draws": 250, "tune": 300, "chains": 2}
POINTS, SERIES = 200, 6


def _covered(fit, truth: xr.Dataset) -> float:
    deviation = np.sqrt(np.einsum("njj->nj", truth.covariance.values))
    correlation = truth.covariance.values / deviation[:, :, None] / deviation[:, None]
    lower, higher = fit.correlation(stat="hdi").transpose("hdi", ...).values
    return ((lower <= correlation) & (correlation <= higher))[:, *np.triu_indices(SERIES, 1)].mean()


def coverage() -> None:
    paper = {"kind": "paper", "a1": 2, "a2": 2}
    for name, count, options, model in (
        ("the paper's model", 12, paper, cx.Model()),
        ("the paper's model, fitted by Model.paper", 12, paper, cx.Model.paper()),
        ("splines", 6, {"kind": "spline"}, cx.Model()),
        ("an abrupt switch", 6, {"kind": "switch", "a1": 2, "a2": 2}, cx.Model()),
    ):
        truths = (cx.simulate(POINTS, SERIES, seed=seed, **options) for seed in range(count))
        shares = [_covered(fit_quietly(t.y, model=model, **SHORT), t) for t in truths]
        print(
            f"From {name}: 95% intervals cover {np.mean(shares):.1%} ± "
            f"{np.std(shares, ddof=1) / np.sqrt(count):.1%} of correlations in {count} data sets",
            flush=True,
        )


def lengths() -> None:
    """Chains start at 10 times too short and too long a length, in place of the survey's."""
    from covreg_xr.sampling import ensemble, sizing

    survey = ensemble.survey
    # The first basis must reach down to the shorter start.
    roles = {"covariance": sizing.ROLES["covariance"]._replace(shortest=0.02)}
    models = {"default": cx.Model(), "Model.paper, true sizes": cx.Model.paper("learn", 5, 4)}
    for name, model in models.items():
        for seed in range(3):
            truth, found = cx.simulate(POINTS, SERIES, a1=2, a2=2, seed=seed), []
            true = truth.attrs["length_scale"]
            for factor in (0.1, 10):

                def misled(job, length=factor * true / POINTS):
                    design, estimates = survey(job)
                    estimates.hyper["covariance"][0] = np.log(length)
                    return design, estimates

                with (
                    mock.patch.object(ensemble, "survey", misled),
                    mock.patch.dict(sizing.ROLES, roles),
                ):
                    draws = fit_quietly(truth.y, model=model, **SHORT).length_scales()
                low, high = draws.covariance_time.quantile([0.025, 0.975]).values
                found.append(f"{low:.0f} to {high:.0f} from {factor:g} times it")
            print(f"{name}, data set {seed}: true length {true:.0f};", "; ".join(found), flush=True)


def change(kinds: tuple[str, ...] = ("constant", "switch", "paper", "spline")) -> None:
    models = {"default": cx.Model(), "constant": cx.Model(cx.Constant())}
    for kind in kinds:
        data = cx.simulate(300, SERIES, kind=kind, mean="zero", seed=0).y
        with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
            result = data.covreg.compare(
                models, "time", draws=100, tune=200, chains=2, seed=0, progress=False
            )
        gain = result.score.sel(model="default") - result.score.sel(model="constant")
        print(
            f"{kind}: default less constant, per series: {gain / SERIES:+.4f} ± "
            f"{result.difference_se.max() / SERIES:.4f}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, lengths, change)}
    for part in sys.argv[1:] or parts:
        parts[part]()
