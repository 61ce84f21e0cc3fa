"""Warnings for when a bound or the prior, and not the data, has shaped the fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from covreg_xr.model.geometry.coordinates import Geometry
from covreg_xr.model.spec import Model
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.setup.sizing import largest_sizes

# A length whose median lies within this factor of its lower bound is held there by it.
_PRESSED = 1.15
# The share of the variance from which a changing mean is plain to see.
_PLAIN_MEAN = 0.2
# Patterns that are counted as noise lower no correlation by more than the noise's share of the
# variance. They do not matter if three series in four have less than this.
_SLIGHT_NOISE = 0.1


def _sizes(design: Design, model: Model, arrays: dict[str, np.ndarray]) -> Iterator[str]:
    plan, rows = design.plan, design.rows
    most = largest_sizes(model, rows.size, design.series, design.powers.cycle)
    # Warm-up drops columns as soon as it finds any to spare.
    full = (plan.rank, plan.background) == (most.rank, most.background)
    if not full or plan.latent >= min(design.series, rows.size // 2):
        return
    noise = arrays["noise_variance"][:, -1].mean(axis=0)
    if (
        np.quantile(noise / (design.unit if model.standardize else design.spread), 0.75)
        < _SLIGHT_NOISE
    ):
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


def _capped_bases(design: Design, name: str) -> Iterator[str]:
    for basis in design.plan.processes[name].bases:
        if basis.capped and not basis.learned:
            yield (
                f"The {name}'s kernel needs over {basis.size} basis functions, the bound, so its "
                "finest changes are smoothed out. Use a longer length scale or a smoother kernel, "
                "or fit a shorter stretch of the data."
            )


def _pressed_lengths(
    design: Design, name: str, hyper: np.ndarray
) -> Iterator[tuple[str, Geometry]]:
    process, typical = design.plan.processes[name], np.median(hyper, axis=(0, 1))
    for geometry, h in process.geometries:
        if typical[h] < (lowest := process.spectrum.lowest[h]) + np.log(_PRESSED):
            length = f"{np.exp(lowest) * geometry.reported:.3g} {geometry.units}".strip()
            yield f"the {name}'s along {geometry.name!r} ({length})", geometry


def _lost_mean(design: Design, arrays: dict[str, np.ndarray]) -> Iterator[str]:
    """A mean can pass for a latent factor, and the other way round."""
    plan, rows = design.plan, design.rows
    smoothed = np.mean(1 - design.unit / design.spread)
    if not plan.mean_rank or smoothed < max(_PLAIN_MEAN, 10 / rows.size):
        return
    basis = design.features["mean"].matrix * np.sqrt(rows.count / rows.size)
    gamma = arrays["loadings"][:, -1, plan.latent : plan.latent + plan.mean_rank]
    gamma, psi = gamma / np.sqrt(design.spread), arrays["mean_weights"][:, -1] @ basis
    fitted = ((gamma @ gamma.mT) * (psi @ psi.mT)).sum(axis=(1, 2)).mean() / design.series
    if fitted < smoothed / 5:
        yield (
            f"A smooth curve explains {smoothed:.0%} of the variance, but the fitted mean only "
            f"{fitted:.0%}: the rest is counted as covariance. If the mean does change, subtract "
            "a smooth one first, or fix its length scale with cx.Model(mean_kernel=...)."
        )


def notes_on(
    design: Design, model: Model, arrays: dict[str, np.ndarray], revised: bool
) -> tuple[str, ...]:
    """Sizes are at their bounds in any plan that warm-up has not `revised`."""
    notes, pressed = list(_sizes(design, model, arrays) if revised else ()), dict[str, Geometry]()
    # The noise's length scales are expected to reach their bounds, so they give no warning.
    for name in ("covariance", "mean"):
        if name in design.plan.processes:
            notes += _capped_bases(design, name)
            pressed |= _pressed_lengths(design, name, arrays[f"{name}_hyper"])
    if model.standardize:  # only then is `design.unit` what the first guess's mean leaves
        notes += _lost_mean(design, arrays)
    if pressed:
        advice = "Try cx.Matern, which allows for fine detail, or fit part of the data."
        if any(
            geometry.shape == "line" and geometry.units == "days" for geometry in pressed.values()
        ):
            advice = (
                "For a cycle, use cx.Periodic; otherwise fit a shorter stretch."
                if model.serial != "none"
                else "Serial correlation does this: use serial='auto'. For a cycle, use "
                "cx.Periodic; otherwise fit a shorter stretch."
            )
        notes.append(
            "A length scale is at its lower bound, so faster change is not resolved: "
            f"{', '.join(pressed)}. {advice}"
        )
    return tuple(notes)
