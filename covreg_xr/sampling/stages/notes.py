"""Warnings for when the kernel or a bound, and not the data, has shaped the fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from covreg_xr.model.eigenfunctions import Eigenfunctions
from covreg_xr.model.spec import Model
from covreg_xr.sampling.stages.residuals import Residuals

# A length is held at its lower bound if it lies within this factor of it, with this probability.
_PRESSED, _SURE = 1.4, 0.9


def notes_on(residuals: Residuals, model: Model, basis: Eigenfunctions) -> Iterator[str]:
    """`basis` is that of the dictionary."""
    if model.mean == "varying" and residuals.line:
        yield (
            "The residuals have a strong cycle, which is counted as covariance. If it belongs to "
            f"the mean, add cx.{residuals.line!r} to the kernel or to mean_kernel."
        )
    process, longest = basis.process, np.quantile(basis.lengths, _SURE, axis=0)
    for one in process.bases:
        if one.capped and not one.learned:
            yield (
                f"The covariance's kernel needs over {one.size} basis functions, the bound, so its "
                "finest changes are smoothed out. Use a longer length scale or a smoother kernel, "
                "or fit a shorter stretch of the data."
            )
    pressed = []
    for geometry, h in process.geometries:
        lowest = process.spectrum.lowest[h]
        if (
            geometry.bounded
            and longest[h] < lowest + np.log(_PRESSED)
            and not process.is_product(h)
        ):
            length = f"{np.exp(lowest) * geometry.reported:.3g} {geometry.units}".strip()
            pressed.append(f"along {geometry.name!r} ({length})")
    if pressed:
        yield (
            "The covariance's length scale is at its lower bound, so faster change is not "
            f"resolved: {', '.join(pressed)}. For a cycle, use cx.Periodic; for a jump, cx.Step; "
            "otherwise try cx.Matern, or fit part of the data."
        )
