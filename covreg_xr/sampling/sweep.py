"""One iteration of either sampler: the updates, in an order that keeps the posterior.

An update that integrates the latent factors out must be followed by a fresh draw of them before
anything conditions on them.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.state import Mover, State
from covreg_xr.sampling.updates import latent, ridges, scans, tails
from covreg_xr.sampling.updates.algebra import times
from covreg_xr.sampling.updates.dictionary import update_dictionary
from covreg_xr.sampling.updates.evidence import (
    Evidence,
    Metric,
    Spread,
    distances,
    regressors,
    row_weights,
)
from covreg_xr.sampling.updates.loadings import draw_loadings
from covreg_xr.sampling.updates.mean import update_mean
from covreg_xr.sampling.updates.noise import update_series_noise, update_shared_noise
from covreg_xr.sampling.updates.shrinkage import loading_precision, update_shrinkage


def _dictionary(design: Design, state: State) -> np.ndarray:
    return design.features["covariance"].values(state.weights["covariance"])


def _factors(design: Design, spread: Spread, innovations: np.ndarray) -> np.ndarray:
    """η = ψ + ν."""
    return innovations if spread.centre is None else innovations + design.rows.expand(spread.centre)


def _combine(design: Design, dictionary: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """z = ξη."""
    return times(design.rows.expand(dictionary[: design.plan.rank]), factors)


def sweep(design: Design, state: State, mover: Mover, collapsed: bool) -> None:
    """Update every parameter once, in place."""
    plan, rows, rng = design.plan, design.rows, mover.rng
    metric, weight = Metric(design, state), row_weights(design, state)
    evidence, precision = Evidence(design, state, metric), loading_precision(design, state)

    # With the latent factors integrated out.
    if collapsed:
        update_dictionary(design, state, evidence.signal, weight, mover)
    dictionary = _dictionary(design, state)
    spread = Spread.of(evidence.signal.root, dictionary)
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
    signal = evidence.signal
    innovations = latent.draw_innovations(rows, signal, spread, weight, rng)
    factors = _factors(design, spread, innovations)
    combined = _combine(design, dictionary, factors)
    if not collapsed:
        scans.scan_dictionary(design, state, signal, factors, combined, weight, rng)
        scans.update_amplitudes(design, state, rng)
        combined = _combine(design, _dictionary(design, state), factors)
    background = latent.draw_background(evidence, combined, weight, rng)
    means = rows.expand(regressors(design, state))
    if collapsed and plan.columns > plan.rank:
        if plan.background:
            signal = evidence.given_background(background)
            spread = Spread.of(signal.root, dictionary)
        known = np.vstack([background, means])
        signal = ridges.shift_within_span(
            design, state, signal, spread, known, weight, precision, rng
        )
        innovations = latent.draw_innovations(rows, signal, spread, weight, rng)
        combined = _combine(design, dictionary, _factors(design, spread, innovations))

    # Given the latent factors.
    scores = np.vstack([background, combined, means])
    state.loadings = draw_loadings(design, metric, scores, weight, precision, rng)
    update_series_noise(design, state, metric, scores, weight, mover)
    if collapsed:
        if plan.background:
            ridges.slide_background(design, state, scores, weight, precision, rng)
        ridges.slide_functions(design, state, "covariance", precision, rng)
        if plan.mean_rank:
            ridges.slide_functions(design, state, "mean", precision, rng)
            ridges.slide_amplitude(design, state, "mean", rng)
        if plan.anchored:
            ridges.slide_amplitude(design, state, "covariance", rng)
        if plan.student:
            tails.rescale_weights(design, state, rng)
    update_shrinkage(design, state, rng)
