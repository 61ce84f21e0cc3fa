"""Warnings for when a bound, and not the data, has shaped the fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from covreg_xr.model.posterior import Draws
from covreg_xr.model.spec import Model
from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.sizing import largest_sizes

# A length whose median lies within this factor of its lower bound is held there by it.
_PRESSED = 1.15
# Patterns that are counted as noise lower no correlation by more than the noise's share of the
# variance. They do not matter if three series in four have less than this.
_SLIGHT_NOISE = 0.1


def _bounded_rank(design: Design, model: Model, arrays: Draws) -> Iterator[str]:
    rank, points = design.plan.rank, design.rows.size
    # Warm-up drops columns as soon as it finds any to spare.
    is_full = model.rank == "auto" and rank == largest_sizes(model, points, design.series)[0]
    if not is_full or rank >= min(design.series, points // 2):
        return
    noise = arrays["noise_variance"][:, -1].mean(axis=0)
    share = noise / (design.unit if model.standardize else design.spread)
    if np.quantile(share, 0.75) >= _SLIGHT_NOISE:
        yield (
            f"The automatic rank reached its bound of {rank}, so weaker patterns of covariance "
            f"are counted as noise. If those matter, set rank={2 * rank}."
        )


def _capped_basis(design: Design) -> Iterator[str]:
    for basis in design.process.bases:
        if basis.capped and not basis.learned:
            yield (
                f"The covariance's kernel needs over {basis.size} basis functions, the bound, so "
                "its finest changes are smoothed out. Use a smaller kappa, or fit a shorter "
                "stretch of the data."
            )


def _pressed_length(design: Design, arrays: Draws) -> Iterator[str]:
    process, typical = design.process, np.median(arrays["covariance_hyper"], axis=(0, 1))
    pressed = []
    for geometry, h in process.geometries:
        if typical[h] < (lowest := process.spectrum.lowest[h]) + np.log(_PRESSED):
            length = f"{np.exp(lowest) * geometry.reported:.3g} {geometry.units}".strip()
            pressed.append(f"the covariance's along {geometry.name!r} ({length})")
    if pressed:
        yield (
            "A length scale is at its lower bound, so faster change is not resolved: "
            f"{', '.join(pressed)}. Cycles and serial correlation do this, and cx.Model() allows "
            "for both. Otherwise fit part of the data."
        )


def notes_on(design: Design, model: Model, arrays: Draws, revised: bool) -> tuple[str, ...]:
    """The rank is at its bound in any plan that warm-up has not `revised`."""
    bounded = _bounded_rank(design, model, arrays) if revised else ()
    return *bounded, *_capped_basis(design), *_pressed_length(design, arrays)
