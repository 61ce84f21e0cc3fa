"""The latent factors η, and those of the background. They are drawn anew in each sweep."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood import latent
from covreg_xr.sampling.likelihood.algebra import times
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import Marginal, Signal
from covreg_xr.sampling.parts import ridges, scans
from covreg_xr.sampling.parts.part import Method, Part, Stage, Steps


def _draw(sweep: Sweep, signal: Signal, marginal: Marginal) -> np.ndarray:
    """Returns a draw of η = ψ + ν, and sets z = ξη."""
    design, rows = sweep.design, sweep.design.rows
    factors = latent.draw_innovations(design, signal, marginal, sweep.weight, sweep.rng)
    if marginal.centre is not None:
        factors += rows.expand(marginal.centre)
    sweep.combined = times(sweep.dictionary[: design.plan.rank], factors, rows)
    return factors


def _draw_background(sweep: Sweep, combined: np.ndarray) -> None:
    sweep.background = latent.draw_background(
        sweep.design, sweep.evidence, combined, sweep.weight, sweep.rng
    )


def _draw_all(sweep: Sweep) -> None:
    _draw(sweep, sweep.evidence.signal, sweep.marginal)
    _draw_background(sweep, sweep.combined)


def _draw_and_scan(sweep: Sweep) -> None:
    """The paper's steps: η, and then ξ given η."""
    design, state, signal, rng = sweep.design, sweep.state, sweep.evidence.signal, sweep.rng
    factors, weight = _draw(sweep, signal, sweep.marginal), sweep.weight * design.powers.rows
    scans.scan_dictionary(design, state, signal, factors, sweep.combined, weight, rng)
    scans.update_amplitudes(design, state, rng)
    del sweep.dictionary
    sweep.combined = times(sweep.dictionary[: design.plan.rank], factors, design.rows)
    _draw_background(sweep, sweep.combined)


def _shift_mean_and_draw(sweep: Sweep) -> None:
    """Shift the mean's columns along Θ, and then draw the factors."""
    signal, moved = ridges.shift_within_span(
        sweep, sweep.evidence.signal, sweep.marginal, sweep.means
    )
    _draw(sweep, signal, sweep.marginal)
    _draw_background(sweep, sweep.combined + moved)  # the evidence dates from before the shift


def _shift_all_and_draw(sweep: Sweep) -> None:
    """Shift Ψ too, given its factors."""
    _draw_all(sweep)
    signal = sweep.evidence.given_background(sweep.background)
    marginal = Marginal.of(signal.root, sweep.dictionary)
    known = np.vstack([sweep.background, sweep.means])
    _draw(sweep, ridges.shift_within_span(sweep, signal, marginal, known)[0], marginal)


def _steps(design: Design, method: Method) -> Steps:
    plan = design.plan
    if method is not Method.COLLAPSED:
        yield Stage.FACTORS, _draw_and_scan if method is Method.GIBBS else _draw_all
        return
    if not design.needs_factors:
        return
    if plan.background and not len(design.barred):
        yield Stage.FACTORS, _shift_all_and_draw
    else:
        yield Stage.FACTORS, _shift_mean_and_draw if plan.columns > plan.latent else _draw_all
    if plan.background:
        yield Stage.RIDGES, ridges.slide_background


PART = Part(_steps)
