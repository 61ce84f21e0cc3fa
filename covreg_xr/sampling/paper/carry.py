"""Carry a chain's state over to a revised plan, so that warm-up goes on from where it was."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.state import Parameters

# Mean squared errors with which to reproduce a function, as shares of a weight's prior variance.
_ERRORS = np.geomspace(1e-4, 1e4, 9)
# Prior standard deviations.
_ORDINARY = 6


def _carry_weights(
    old: Design, new: Design, weights: np.ndarray, hyper: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A draw of the new basis's weights, given that they nearly reproduce the old functions."""
    values, scale = old.features.values(weights), new.process.scales(hyper)
    basis = new.features.matrix * scale[:, None]
    counted = basis * new.rows.count / new.rows.size
    gram, overlap = counted @ basis.T, counted @ values.reshape(-1, values.shape[2]).T
    normals = rng.standard_normal(overlap.shape)
    # A close fit can need weights that the prior all but rules out, and a chain started from those
    # may never come back. So the fit is loosened until the weights are ordinary.
    for error in _ERRORS * (scale**2).mean():
        lower = np.linalg.cholesky(gram / error + np.eye(len(scale)))
        standard = np.linalg.solve(lower.T, np.linalg.solve(lower, overlap / error) + normals)
        if np.abs(standard).max() < _ORDINARY:
            break
    return np.ascontiguousarray(standard.T * scale).reshape(*weights.shape[:2], -1)


def carry_over(old: Design, new: Design, state: Parameters, rng: np.random.Generator) -> Parameters:
    """The state nearest to `state` under the new plan. The strongest columns of Θ are kept."""
    before, after = old.plan, new.plan
    strength = state.loadings[: before.rank] ** 2 @ state.noise_precision
    kept = np.sort(np.argsort(-strength, kind="stable")[: after.rank])
    columns = np.r_[kept, before.rank : before.columns]
    functions = np.r_[kept, before.rank : before.rank + before.tied_mean]
    factors = kept if after.factors < before.factors else np.arange(after.factors)
    weights = np.ascontiguousarray(state.weights[functions][:, factors])
    hyper = new.process.within_bounds(state.hyper)
    if new.process is not old.process:
        weights = _carry_weights(old, new, weights, hyper, rng)
    return Parameters(
        state.loadings[columns],
        state.local_shrinkage[columns],
        state.column_shrinkage[columns],
        state.noise_precision,
        weights,
        hyper,
    )
