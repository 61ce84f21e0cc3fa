"""One sweep of either sampler. Each step keeps the posterior.

The model is y_i ~ N(μ(x_i), Θξ(x_i)ξ(x_i)ᵀΘᵀ + Σ₀). The mean is Θξ(x)ψ(x), a constant, or zero.
"""

import numpy as np

from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.dictionary import shift_intercept, slide_dictionary, update_dictionary
from covreg_xr.sampling.paper.likelihood import CellPrecision, Marginal, Signal, draw_factors
from covreg_xr.sampling.paper.loadings import (
    draw_loadings,
    loading_precision,
    update_noise,
    update_shrinkage,
)
from covreg_xr.sampling.paper.rows import times
from covreg_xr.sampling.paper.scans import scan_dictionary, scan_mean
from covreg_xr.sampling.paper.state import Parameters
from covreg_xr.sampling.sampler import Mover


def _collapsed_steps(
    design: Design, state: Parameters, signal: Signal, prior_precision: np.ndarray, mover: Mover
) -> np.ndarray:
    """ξ and ψ with the factors integrated out, and then the factors. Returns z = ξη."""
    update_dictionary(design, state, signal, mover)
    values = design.features.values(state.weights)
    marginal = Marginal.of(signal.root, values)
    if design.plan.intercept:
        signal = shift_intercept(design, state, signal, marginal, prior_precision, mover.rng)
    factors = draw_factors(design.rows, signal, marginal, mover.rng)
    return times(values[: design.plan.rank], factors, design.rows)


def _gibbs_steps(
    design: Design, state: Parameters, signal: Signal, rng: np.random.Generator
) -> np.ndarray:
    """The paper's steps: ψ, the factors η, and then ξ given η. Returns z = ξη."""
    rows, rank, values = design.rows, design.plan.rank, design.features.values(state.weights)
    marginal = Marginal.of(signal.root, values)
    if design.plan.tied_mean:
        marginal = scan_mean(design, state, signal, marginal, rng)
    factors = draw_factors(rows, signal, marginal, rng)
    scan_dictionary(design, state, signal, factors, times(values[:rank], factors, rows), rng)
    return times(design.features.values(state.weights)[:rank], factors, rows)


def sweep(design: Design, state: Parameters, mover: Mover, collapsed: bool) -> None:
    """Update every parameter, in place."""
    rng, cells = mover.rng, CellPrecision(design.rows, state.noise_precision)
    signal = Signal.of(design, state, cells)
    prior_precision = loading_precision(design, state.local_shrinkage, state.column_shrinkage)
    if collapsed:
        scores = _collapsed_steps(design, state, signal, prior_precision, mover)
    else:
        scores = _gibbs_steps(design, state, signal, rng)
    if design.plan.intercept:
        scores = np.vstack([scores, np.ones(scores.shape[1])])
    state.loadings = draw_loadings(cells, scores, prior_precision, rng)
    update_noise(design, state, cells, scores, rng)
    if collapsed:
        slide_dictionary(design, state, prior_precision, rng)
    update_shrinkage(design, state, rng)
