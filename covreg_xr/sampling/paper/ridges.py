"""Moves along the ridges where the loadings trade against what they multiply.

The data fix only the products, so updating one side given the other barely moves along these.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from covreg_xr.model.staged_moments import unpacking
from covreg_xr.sampling.compiled.batched import inner, pair_products, solve
from covreg_xr.sampling.compiled.prior import variances
from covreg_xr.sampling.compiled.ridges import slide_along_ridges
from covreg_xr.sampling.paper.algebra import transposed_times, triangle
from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.likelihood import Marginal, Signal
from covreg_xr.sampling.paper.state import Parameters


def slide_dictionary(
    design: Design, state: Parameters, prior_precision: np.ndarray, rng: np.random.Generator
) -> None:
    """Θ → ΘB with ξ → B⁻¹ξ. δ and the loadings' `prior_precision` follow Θ's scale."""
    rank, shapes = design.plan.rank, (design.priors.a1, design.priors.a2)
    weights = state.weights[:rank]
    scale = np.sqrt(variances(design.process.spectrum, state.hyper)[0])
    standard = (weights / scale).reshape(rank, -1)
    slide_along_ridges(
        state.loadings[:rank],
        prior_precision[:rank],
        standard,
        state.column_shrinkage[:rank],
        shapes,
        standard.shape[1],
        rng.standard_normal((rank, rank)),
        rng.random(rank),
    )
    weights[:] = standard.reshape(weights.shape) * scale


def shift_intercept(
    design: Design,
    state: Parameters,
    signal: Signal,
    marginal: Marginal,
    prior_precision: np.ndarray,
    rng: np.random.Generator,
) -> Signal:
    """Add multiples of Θ to the intercept, with the factors integrated out. Returns the signal."""
    rows, rank = design.rows, design.plan.rank
    theta, intercept, prior = state.loadings[:rank], state.loadings[rank:], prior_precision[rank:]
    x = solve(marginal.lower, signal.root.transpose(1, 0, 2), False)
    packed = rows.count[None] @ inner(x, x)[triangle(rank)].T
    packed += prior @ pair_products(theta, np.ones(design.series)).T
    slope = transposed_times(x, marginal.whitened(signal, rows), rows)
    pull = rows.live[None] @ slope.T - (prior * intercept) @ theta.T

    matrix = packed[0, unpacking(rank)]
    # With more columns than series, Θ has null directions in which a shift does nothing.
    matrix.flat[:: rank + 1] *= 1 + 1e-9
    lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return signal
    half = lapack.dtrtrs(lower, pull[0], lower=True)[0] + rng.standard_normal(rank)
    shift = lapack.dtrtrs(lower, half, lower=True, trans=1)[0]
    intercept += shift[None] @ theta
    moved = shift[:, None].repeat(len(rows.live), axis=1)
    return signal._replace(value=signal.value - transposed_times(signal.root, moved, rows))
