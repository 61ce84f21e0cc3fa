"""Moves along the ridges where the loadings trade against what they multiply.

The data fix only the products, so updating one side given the other barely moves along these.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from covreg_xr.sampling.compiled.batched import inner, solve
from covreg_xr.sampling.compiled.sweeps import slide_along_ridges
from covreg_xr.sampling.compiled.trajectory import variances
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.algebra import pair_totals, transposed_times, unpacking
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import Marginal, Signal
from covreg_xr.sampling.mcmc.slicing import slice_sample
from covreg_xr.sampling.parts.coupling import SCALE_SPREAD, coupling_precision, projections
from covreg_xr.sampling.parts.shrinkage import loading_precision
from covreg_xr.sampling.state import Parameters

_RESCALINGS = 4


def _slide(
    loadings: np.ndarray,
    precision: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
    first: int,
    rng: np.random.Generator,
    freedom: tuple[float, float] | None = None,
) -> None:
    count = len(rows)
    normals = rng.standard_normal((count, count + _RESCALINGS))
    uniforms = rng.random((count, _RESCALINGS))
    series, length = map(float, freedom or (loadings.shape[1], rows.shape[1]))
    slide_along_ridges(loadings, precision, rows, centre, first, series, length, normals, uniforms)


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
    level = design.plan.level("covariance", design.series)[:rank]
    centre[:, scale.shape[1] - 1 : length : scale.shape[1]] = level / scale[:, -1]
    _slide(state.loadings[block], sweep.prior_precision[block], standard, centre, 0, sweep.rng)
    weights[:] = standard[:, :length].reshape(weights.shape) * scale
    coupling[:] = standard[:, length:].T / root


def slide_mean(sweep: Sweep) -> None:
    """Γ′ → Γ′B with ψ → B⁻¹ψ, and the coupling along with Γ′."""
    design, state, coupling = sweep.design, sweep.state, sweep.coupling
    block, scale = design.plan.blocks["mean"], _scales(design, state, "mean")
    standard = state.weights["mean"][:, 0] / scale
    loadings = np.hstack([state.loadings[block], coupling])
    own = np.broadcast_to(coupling_precision(design, state), coupling.shape)
    prior = np.hstack([sweep.prior_precision[block], own])
    _slide(loadings, prior, standard, np.zeros(standard.shape), 0, sweep.rng)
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
        overlap = (constant * design.plan.level(name, design.series)).sum() / process.constant
    against_theta = name == "covariance" and coupling.size > 0
    if against_theta:  # s is one more amplitude
        gap = np.append(gap, math.log(state.coupling_scale))
        precision = np.append(precision, SCALE_SPREAD**-2)

    def log_density(u: float) -> float:
        shrink = math.exp(-u)
        result = overlap * shrink - (first + squares / 2) * shrink**2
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
    order = np.roll(np.arange(plan.columns), -plan.background)
    power, first = design.powers.rows, plan.columns - plan.background
    loadings, rows = state.loadings[order], scores[order, :size] * np.sqrt(power * weight[:size])
    freedom = design.series - len(design.barred), power * size
    _slide(
        loadings,
        sweep.prior_precision[order],
        rows,
        np.zeros(rows.shape),
        first,
        sweep.rng,
        freedom,
    )
    state.loadings[order] = loadings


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
    others = np.r_[:first, plan.latent : plan.columns]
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
