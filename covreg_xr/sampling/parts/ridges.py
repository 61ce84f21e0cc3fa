"""Moves along the ridges where the loadings trade against what they multiply.

The data fix only the products, so updating one side given the other barely moves along these.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from covreg_xr.sampling.compiled.batched import inner, solve
from covreg_xr.sampling.compiled.prior import variances
from covreg_xr.sampling.compiled.ridges import rotate_pairs, slide_along_ridges
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.algebra import pair_totals, transposed_times, unpacking
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import Marginal, Signal
from covreg_xr.sampling.mcmc.slicing import slice_sample
from covreg_xr.sampling.parts.coupling import SCALE_SPREAD, coupling_precision, projections
from covreg_xr.sampling.parts.shrinkage import loading_precision
from covreg_xr.sampling.state import Parameters

# The standard deviations of a rotation's Metropolis steps, in radians.
_ANGLES = np.array([1.5, 0.5, 0.15, 0.05, 0.3])


def _slide(
    sweep: Sweep,
    name: str,
    loadings: np.ndarray,
    precision: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
    length: float | None = None,
) -> None:
    """The block of this `name` is the last of `loadings`. Its δ and `precision` change too."""
    design, rng, count = sweep.design, sweep.rng, len(rows)
    growth = sweep.state.column_shrinkage[design.plan.blocks[name]]
    shapes, length = (design.priors.a1, design.priors.a2), length or rows.shape[1]
    draws = rng.standard_normal((count, count)), rng.random(count)
    slide_along_ridges(loadings, precision, rows, centre, growth, shapes, length, *draws)


def _scales(design: Design, state: Parameters, name: str) -> np.ndarray:
    """The weights' prior standard deviations: (columns or 1, size)."""
    process, hyper = design.plan.processes[name], state.hyper[name]
    return np.sqrt(variances(process.spectrum, hyper)[0]) * process.column_scales(hyper)


def slide_dictionary(sweep: Sweep) -> None:
    """Θ → ΘB with ξ → B⁻¹ξ, and the coupling along with ξ."""
    design, state, coupling = sweep.design, sweep.state, sweep.coupling
    rank, block = design.plan.rank, design.plan.blocks["dictionary"]
    weights, scale = state.weights["covariance"][:rank], _scales(design, state, "covariance")
    root, length = np.sqrt(coupling_precision(design, state)), weights[0].size
    standard = np.hstack([(weights / scale).reshape(rank, -1), (coupling * root).T])
    centre = np.zeros(standard.shape)
    level = design.levels["covariance"][:rank]
    centre[:, scale.shape[1] - 1 : length : scale.shape[1]] = level / scale[:, -1]
    _slide(
        sweep, "dictionary", state.loadings[block], sweep.prior_precision[block], standard, centre
    )
    weights[:] = standard[:, :length].reshape(weights.shape) * scale
    coupling[:] = standard[:, length:].T / root


def rotate_dictionary(sweep: Sweep) -> None:
    """Rotate Θ against both sides of ξ. From one side alone, ξ's prior mean would resist it."""
    design, state, rng, coupling = sweep.design, sweep.state, sweep.rng, sweep.coupling
    block, weights = design.plan.blocks["dictionary"], state.weights["covariance"]
    level, (rank, factors, size) = design.levels["covariance"], weights.shape
    # The coupling's columns follow those of ξ, each as a function with one weight.
    centred = np.zeros((rank, factors + len(coupling), size))
    centred[:, :factors], centred[:, factors:, 0] = weights, coupling.T
    centred[:, :factors, -1] -= level
    stiffness = np.empty(centred.shape[1:])
    stiffness[:factors] = _scales(design, state, "covariance") ** -2
    stiffness[factors:] = coupling_precision(design, state)
    diagonal = level.diagonal().copy()
    shape = len(diagonal), len(diagonal), len(_ANGLES)
    steps = rng.standard_normal(shape) * _ANGLES, rng.random(shape)
    loadings, precision = state.loadings[block], sweep.prior_precision[block]
    rotate_pairs(loadings, precision, centred, stiffness, diagonal, *steps)
    weights[:], coupling[:] = centred[:, :factors], centred[:, factors:, 0].T
    weights[..., -1] += level


def slide_mean(sweep: Sweep) -> None:
    """Γ′ → Γ′B with ψ → B⁻¹ψ, and the coupling along with Γ′."""
    design, state, coupling = sweep.design, sweep.state, sweep.coupling
    block, scale = design.plan.blocks["mean"], _scales(design, state, "mean")
    standard = state.weights["mean"][:, 0] / scale
    loadings = np.hstack([state.loadings[block], coupling])
    own = np.broadcast_to(coupling_precision(design, state), coupling.shape)
    prior = np.hstack([sweep.prior_precision[block], own])
    _slide(sweep, "mean", loadings, prior, standard, np.zeros(standard.shape))
    sweep.prior_precision[block] = prior[:, : design.series]
    state.loadings[block], coupling[:] = np.hsplit(loadings, [design.series])
    state.weights["mean"][:, 0] = standard * scale


def slide_amplitude(name: str, sweep: Sweep) -> None:
    """Scale Θ or Γ′, with its shrinkage, against all of its functions, with their amplitudes.

    The coupling shrinks as Θ grows, and grows with Γ′.
    """
    design, state, coupling = sweep.design, sweep.state, sweep.coupling
    process = design.plan.processes[name]
    block = design.plan.blocks["mean" if name == "mean" else "dictionary"]
    spectrum, weights = process.spectrum, state.weights[name]
    own = slice(process.lengths, process.lengths + len(process.bases))
    gap, precision = (state.hyper[name] - spectrum.prior_mean)[own], spectrum.prior_precision[own]
    first, count, squares, overlap = state.column_shrinkage[block.start], 0, 0.0, 0.0
    if process.constant:  # its scale is fixed, so the move changes its weights' density
        constant = weights[..., -1] / process.constant
        count, squares = constant.size, (constant**2).sum()
        overlap = (constant * design.levels[name]).sum() / process.constant
    least = np.max((state.hyper[name] - spectrum.highest)[own], initial=-math.inf)
    # Nor can the fixed part of a weight's variance follow the amplitude.
    partly = spectrum.least > 0
    fixed = spectrum.least[partly]
    free = variances(spectrum, state.hyper[name])[0][partly] - fixed
    sums = ((weights / process.column_scales(state.hyper[name]))[..., partly] ** 2).sum(axis=(0, 1))
    against_theta = name == "covariance" and coupling.size > 0
    if against_theta:  # s is one more amplitude
        gap = np.append(gap, math.log(state.coupling_scale))
        precision = np.append(precision, SCALE_SPREAD**-2)

    def log_density(u: float) -> float:
        if u < least:
            return -math.inf
        shrink = math.exp(-u)
        result = overlap * shrink - (first + squares / 2) * shrink**2
        if len(fixed):
            variance = free + fixed / shrink**2
            result -= (weights[..., 0].size * np.log(variance) + sums / variance).sum() / 2
        return result - (2 * design.priors.a1 + count) * u - precision @ (gap - u) ** 2 / 2

    u = slice_sample(log_density, 0.0, 0.2 if count else 1.0, sweep.rng)
    state.loadings[block] *= math.exp(u)
    state.column_shrinkage[block.start] *= math.exp(-2 * u)
    state.hyper[name][own] -= u
    weights *= math.exp(-u)
    coupling *= math.exp(-u if against_theta else u)
    if against_theta:
        state.coupling_scale *= math.exp(-u)


def slide_background(sweep: Sweep) -> None:
    """Add multiples of Ψ to every column, against the background factors, which are discarded."""
    design, state, scores, weight = sweep.design, sweep.state, sweep.scores, sweep.weight
    plan, size = design.plan, design.rows.size
    order = np.r_[: plan.rank, plan.latent : plan.columns, plan.blocks["background"]]
    power, precision = design.powers.rows, sweep.prior_precision[order]
    loadings, rows = state.loadings[order], scores[order, :size] * np.sqrt(power * weight[:size])
    _slide(sweep, "background", loadings, precision, rows, np.zeros(rows.shape), power * size)
    state.loadings[order], sweep.prior_precision[order] = loadings, precision


def shift_within_span(
    sweep: Sweep, signal: Signal, marginal: Marginal, known: np.ndarray
) -> tuple[Signal, np.ndarray]:
    """Add multiples of Θ to the other columns, with the factors ν and the coupling integrated out.

    Args:
        known: (other columns, rows): what those columns multiply. They are the mean's, after any
            of Ψ's.

    Returns:
        The new signal, and what the shift has taken over from z.
    """
    design, state = sweep.design, sweep.state
    plan, rows, rank = design.plan, design.rows, design.plan.rank
    weight = sweep.weight * design.powers.rows
    first = len(known) - (plan.columns - plan.latent)
    others = np.r_[rank : rank + first, plan.latent : plan.columns]
    theta, prior = state.loadings[plan.blocks["dictionary"]], loading_precision(design, state)
    stiffness, along = projections(theta, state.loadings[others], prior[others])
    mean = slice(first, first + plan.mean_rank)
    # (I + ΘDΘᵀ/τ)⁻¹, by a route that keeps the I however large the rest is.
    strength, turn = np.linalg.eigh(stiffness[mean])
    slack = turn / (1 + strength.clip(0) / coupling_precision(design, state))[:, None] @ turn.mT
    stiffness[mean], along[mean] = slack @ stiffness[mean], (slack @ along[mean, :, None])[..., 0]

    x = solve(marginal.lower, signal.root.transpose(1, 0, 2), False)
    triangle = np.tril_indices(rank)
    packed = pair_totals(known, weight, rows) @ inner(x, x)[triangle].T
    packed[unpacking(len(others)).diagonal()] += stiffness[:, *triangle]
    size = len(others) * rank
    matrix = packed[:, unpacking(rank)][unpacking(len(others))].transpose(0, 2, 1, 3)
    matrix = matrix.reshape(size, size)
    slope = transposed_times(x, marginal.whitened(signal, rows), rows)
    pull = (known * weight) @ slope.T - along

    # With more columns than series, Θ has null directions in which a shift does nothing.
    matrix.flat[:: size + 1] *= 1 + 1e-9
    lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return signal, np.zeros(signal.value.shape)
    half = lapack.dtrtrs(lower, pull.ravel(), lower=True)[0] + sweep.rng.standard_normal(size)
    shift = lapack.dtrtrs(lower, half, lower=True, trans=1)[0].reshape(len(others), rank)
    state.loadings[others] += shift @ theta
    moved = shift.T @ known
    value = signal.value - transposed_times(signal.root, moved, rows)
    return signal._replace(value=value), moved
