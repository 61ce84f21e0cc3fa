"""One iteration of either sampler: the updates, in an order that keeps the posterior.

An update that integrates the latent factors out must be followed by a fresh draw of them before
anything conditions on them.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood import latent
from covreg_xr.sampling.likelihood.algebra import times
from covreg_xr.sampling.likelihood.evidence import (
    CellPrecision,
    Evidence,
    Marginal,
    Signal,
    distances,
    regressors,
    row_weights,
)
from covreg_xr.sampling.parts import ridges, scans, tails
from covreg_xr.sampling.parts.coupling import join_mean, split_mean
from covreg_xr.sampling.parts.dictionary import update_dictionary
from covreg_xr.sampling.parts.loadings import draw_loadings
from covreg_xr.sampling.parts.mean import update_mean
from covreg_xr.sampling.parts.noise import update_series_noise, update_shared_noise
from covreg_xr.sampling.parts.shrinkage import loading_precision, update_shrinkage
from covreg_xr.sampling.state import Mover, Parameters


def _dictionary(design: Design, state: Parameters) -> np.ndarray:
    return design.features["covariance"].values(state.weights["covariance"])


def _factors(
    design: Design, signal: Signal, spread: Marginal, weight: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A draw of η = ψ + ν."""
    innovations = latent.draw_innovations(design, signal, spread, weight, rng)
    return innovations if spread.centre is None else innovations + design.rows.expand(spread.centre)


def _combine(design: Design, dictionary: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """z = ξη."""
    return times(dictionary[: design.plan.rank], factors, design.rows)


def _draw_and_scan(
    design: Design,
    state: Parameters,
    evidence: Evidence,
    spread: Marginal,
    dictionary: np.ndarray,
    weight: np.ndarray,
    rng: np.random.Generator,
    scan: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The paper's steps for η and ξ. Returns the background factors and z."""
    factors = _factors(design, evidence.signal, spread, weight, rng)
    combined = _combine(design, dictionary, factors)
    if scan:
        tempered = weight * design.powers.rows
        scans.scan_dictionary(design, state, evidence.signal, factors, combined, tempered, rng)
        scans.update_amplitudes(design, state, rng)
        combined = _combine(design, _dictionary(design, state), factors)
    return latent.draw_background(design, evidence, combined, weight, rng), combined


def _shift_and_draw(
    design: Design,
    state: Parameters,
    evidence: Evidence,
    spread: Marginal,
    dictionary: np.ndarray,
    known: np.ndarray,
    weight: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Shift the other columns along Θ. Returns fresh background factors and z."""
    signal, moved, background = evidence.signal, np.zeros(()), None
    if design.plan.background and not design.tied:  # Ψ may shift too
        combined = _combine(design, dictionary, _factors(design, signal, spread, weight, rng))
        background = latent.draw_background(design, evidence, combined, weight, rng)
        signal, known = evidence.given_background(background), np.vstack([background, known])
        spread = Marginal.of(signal.root, dictionary)
    if len(known):
        signal, moved = ridges.shift_within_span(design, state, signal, spread, known, weight, rng)
    combined = _combine(design, dictionary, _factors(design, signal, spread, weight, rng))
    if background is None:  # `evidence` dates from before the shift
        background = latent.draw_background(design, evidence, combined + moved, weight, rng)
    return background, combined


def sweep(design: Design, state: Parameters, mover: Mover, collapsed: bool) -> None:
    """Update every parameter once, in place."""
    plan, rows, rng = design.plan, design.rows, mover.rng
    metric, weight = CellPrecision(design, state), row_weights(design, state)
    evidence = Evidence(design, state, metric)

    # With the latent factors integrated out.
    # Given the factors, ξ can have only one power.
    scan = not collapsed and (mover.adapting or not plan.cycle_terms)
    if not scan:
        update_dictionary(design, state, evidence.signal, weight, mover)
    dictionary = _dictionary(design, state)
    spread = Marginal.of(evidence.signal.root, dictionary)
    if plan.tied_mean and not collapsed:
        spread = scans.scan_tied_mean(design, state, evidence.signal, spread, weight, rng)
    if plan.mean_rank:
        update_mean(design, state, evidence, spread, weight, mover)
    if plan.student or "noise" in state.weights:
        distance = distances(design, state, metric, evidence, spread)
        if plan.student:
            tails.update_tails(design, state, distance, rng)
        if "noise" in state.weights:
            update_shared_noise(design, state, distance, mover)
        weight = row_weights(design, state)

    # The latent factors.
    means = rows.expand(regressors(design, state))
    if collapsed:
        latents = _shift_and_draw(design, state, evidence, spread, dictionary, means, weight, rng)
    else:
        latents = _draw_and_scan(design, state, evidence, spread, dictionary, weight, rng, scan)
    background, combined = latents

    # Given the latent factors, and with the mean's part along Θ counted among them.
    coupling = split_mean(design, state, rng)
    precision = loading_precision(design, state)
    scores = np.vstack([background, combined + coupling.T @ means[: plan.mean_rank], means])
    draw_loadings(design, state, metric, scores, weight, precision, rng)
    update_series_noise(design, state, metric, scores, weight, mover)
    if collapsed:
        if plan.background:
            ridges.slide_background(design, state, scores, weight, precision, rng)
        ridges.slide_dictionary(design, state, coupling, precision, rng)
        if plan.mean_rank:
            ridges.slide_mean(design, state, coupling, precision, rng)
            ridges.slide_amplitude(design, state, "mean", coupling, rng)
        # This move would pass the push of a cycle's higher power on to every other amplitude.
        if plan.anchored and not plan.cycle_terms:
            ridges.slide_amplitude(design, state, "covariance", coupling, rng)
        if plan.student:
            tails.rescale_weights(design, state, coupling, rng)
    update_shrinkage(design, state, coupling, rng)
    join_mean(design, state, coupling)
