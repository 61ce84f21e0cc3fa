"""Carry a chain's state over to a revised plan, so that warm-up goes on from where it was."""

from __future__ import annotations

import dataclasses

import numpy as np

from covreg_xr.sampling.design import Design, Features
from covreg_xr.sampling.state import Parameters

# Mean squared errors with which to reproduce a function, as shares of a weight's prior variance.
_ERRORS = np.geomspace(1e-4, 1e4, 9)
# Prior standard deviations.
_ORDINARY = 6


def _ordered_mean(state: Parameters, block: slice) -> Parameters:
    """The same mean, from functions turned so that its strongest directions have columns alone."""
    loadings = state.loadings.copy()
    turn = np.linalg.eigh((loadings[block] * state.noise_precision) @ loadings[block].T)[1].T[::-1]
    loadings[block] = turn @ loadings[block]
    weights = state.weights | {"mean": np.tensordot(turn, state.weights["mean"], 1)}
    return dataclasses.replace(state, loadings=loadings, weights=weights)


def _strongest(loadings: np.ndarray, precision: np.ndarray, count: int) -> np.ndarray:
    return np.sort(np.argsort(-(loadings**2) @ precision, kind="stable")[:count])


def _carry_weights(
    old: Design,
    new: Design,
    name: str,
    weights: np.ndarray,
    hyper: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A draw of the new basis's weights, given that they nearly reproduce the old functions."""
    level = new.plan.level(name, new.series)
    rows, features = new.rows_of(name), old.features[name]
    if rows is not old.rows_of(name):
        features = Features(features.process, rows)
    values = features.values(weights) - level[..., None]
    process = new.plan.processes[name]
    scale = process.scales(hyper)
    basis = new.features[name].matrix * scale[:, None]
    counted = basis * rows.count / new.rows.size
    gram, overlap = counted @ basis.T, counted @ values.reshape(level.size, -1).T
    normals = rng.standard_normal(overlap.shape)
    columns = np.broadcast_to(process.column_scales(hyper), (*level.shape, len(scale)))
    columns = columns.reshape(level.size, -1).T
    # A close fit can need weights that the prior all but rules out, and a chain started from those
    # may never come back. So the fit is loosened until the weights are ordinary.
    for error in _ERRORS * (scale**2).mean():
        lower = np.linalg.cholesky(gram / error + np.eye(len(scale)))
        standard = np.linalg.solve(
            lower.T, np.linalg.solve(lower, overlap / error) + normals * columns.clip(max=1)
        )
        if np.abs(standard / columns).max() < _ORDINARY:
            break
    result = np.ascontiguousarray(standard.T * scale).reshape(*level.shape, -1)
    result[..., -1] += level
    return result


def carry_over(old: Design, new: Design, state: Parameters, rng: np.random.Generator) -> Parameters:
    """The state nearest to `state` under the new plan."""
    before, after = old.plan, new.plan
    if after.mean_rank < before.mean_rank:
        state = _ordered_mean(state, before.blocks["mean"])
    kept = {
        name: _strongest(
            state.loadings[before.blocks[name]], state.noise_precision, b.stop - b.start
        )
        for name, b in after.blocks.items()
    }
    if before.processes["covariance"].columns:  # they are in order, and each has its own prior
        kept["dictionary"] = np.arange(after.rank)
    columns = [before.blocks[name].start + index for name, index in kept.items()]
    order = np.concatenate([*columns, np.arange(before.columns - before.intercept, before.columns)])
    weights, hyper = dict(state.weights), {}
    factors = kept["dictionary"] if after.factors < before.factors else np.arange(after.factors)
    functions = np.r_[kept["dictionary"], before.rank : before.rank + before.tied_mean]
    weights["covariance"] = np.ascontiguousarray(weights["covariance"][functions][:, factors])
    if after.mean_rank:
        weights["mean"] = weights["mean"][kept["mean"]]
    for name, process in after.processes.items():
        own, of_columns = state.hyper[name], before.processes[name].column_hyper
        if of_columns.size:
            own = np.r_[own[: of_columns.min()], own[of_columns[:, factors]].ravel()]
        hyper[name] = process.within_bounds(own)
        if process is not before.processes[name]:
            weights[name] = _carry_weights(old, new, name, weights[name], hyper[name], rng)
    return dataclasses.replace(
        state,
        loadings=state.loadings[order],
        local_shrinkage=state.local_shrinkage[order],
        column_shrinkage=state.column_shrinkage[order],
        weights=weights,
        hyper=hyper,
    )
