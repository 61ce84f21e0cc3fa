"""Warnings for when a bound on the cost, and not the data, has shaped the fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from covreg_xr.model.eigen import EigenBasis
from covreg_xr.model.factors import charts_of
from covreg_xr.model.spec import Model
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.sizing import largest_sizes

# A length whose median lies within this factor of its lower bound is held there by it.
_PRESSED = 1.15


def _sizes(design: Design, model: Model) -> Iterator[str]:
    plan, rows = design.plan, design.rows
    most = largest_sizes(model, rows.size, design.series)
    # Warm-up drops columns as soon as it finds any to spare.
    full = (plan.rank, plan.background) == (most.rank, most.background)
    if not full or plan.latent >= min(design.series, rows.size // 2):
        return
    if model.background == "auto":
        yield (
            f"The automatic sizes reached their bounds, rank={plan.rank} and "
            f"background={plan.background}, so weaker patterns of covariance are counted as noise. "
            f"If those matter, set cx.Model(background={2 * plan.background}), which takes longer."
        )
    elif model.rank == "auto":
        yield (
            f"The automatic rank reached its bound of {plan.rank}, so weaker patterns of "
            f"covariance are counted as noise. If those matter, set rank={2 * plan.rank}."
        )


def _lengths(design: Design, name: str, hyper: np.ndarray) -> Iterator[str]:
    process = design.plan.processes[name]
    charts, typical = iter(process.charts), np.median(hyper, axis=(0, 1))
    for basis in process.bases:
        own = [next(charts) for _ in charts_of(basis.term)]
        if isinstance(basis, EigenBasis):
            if basis.capped:
                yield (
                    f"The {name}'s kernel needs over {basis.size} basis functions, the bound, "
                    "so its finest changes are smoothed out. Use a longer length scale or a "
                    "smoother kernel, or fit a shorter stretch of the data."
                )
            continue
        for chart, h in own:
            if typical[h] < process.spectrum.lowest[h] + np.log(_PRESSED):
                length = f"{np.exp(process.spectrum.lowest[h]) * chart.reported:.3g} {chart.units}"
                yield (
                    f"The {name}'s length scale along {chart.name!r} is at its lower bound of "
                    f"{length.strip()}, so faster change is not resolved. Serial correlation does "
                    "this: if the data are levels, fit their changes or averages. For a cycle, use "
                    "cx.Periodic; otherwise fit a shorter stretch."
                )


def bounds_reached(design: Design, model: Model, arrays: dict[str, np.ndarray]) -> tuple[str, ...]:
    notes = list(_sizes(design, model))
    # The noise's functions are meant to take what they can, so their bounds are no news.
    for name in ("covariance", "mean"):
        if name in design.plan.processes:
            notes += _lengths(design, name, arrays[f"{name}_hyper"])
    return tuple(notes)
