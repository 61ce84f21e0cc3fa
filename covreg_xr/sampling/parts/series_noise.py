"""Each g_j on its own, and then their hyperparameters given them all.

Given the hyperparameters the g_j are independent, so each can be accepted or rejected by itself.
The step size then does not fall with the number of series, as that of one joint trajectory does.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.trajectory import variances
from covreg_xr.sampling.design import Design, Subset
from covreg_xr.sampling.mcmc.slicing import slice_sample
from covreg_xr.sampling.state import Parameters

# Leapfrog steps, and the range of their sizes in posterior standard deviations.
_STEPS, _SIZES = 3, (0.25, 0.7)
# The cells handled at once, which stay in the cache.
_BLOCK = 2**15


def update_each(
    design: Design, state: Parameters, subset: Subset, data: np.ndarray, rng: np.random.Generator
) -> None:
    """Hamiltonian Monte Carlo on log p(g_j) = −½ β Σ (n g_j + s exp(−g_j)) − ½ |w_j / scale|².

    The mass is the Fisher information of a series with no gaps, plus the prior's. Sums run over one
    series only, so single precision serves for its cells.

    Args:
        data: (2, series, groups): the counts n and the sums of squares s.
    """
    features, weights = design.features["series_noise"], state.weights["series_noise"][:, 0].copy()
    own = np.broadcast_to(subset.weights, weights.shape[1])
    scale = np.sqrt(variances(features.process.spectrum, state.hyper["series_noise"])[0])[own]
    basis = features.matrix[own] * scale[:, None]
    mass = np.eye(len(scale)) + subset.power / 2 * (basis * design.rows.count) @ basis.T
    root = np.linalg.inv(np.linalg.cholesky(mass))
    basis, precision = (root @ basis).astype(np.float32), root @ root.T
    matrix, lower = features.matrix.astype(np.float32), np.linalg.inv(root)
    size = max(1, _BLOCK // data.shape[2])
    for block in (slice(first, first + size) for first in range(0, len(weights), size)):
        count, squares = (subset.power / 2 * data[:, block]).astype(np.float32)
        scaled = squares * np.exp(-weights[block].astype(np.float32) @ matrix)
        start = weights[block, own] / scale @ lower
        linear, step = count @ basis.T, rng.uniform(*_SIZES, (len(start), 1))
        momentum, moved, terms = rng.standard_normal(start.shape), np.zeros(start.shape), scaled
        change = (momentum**2 + start @ precision * start).sum(axis=1) / 2 + scaled.sum(axis=1)
        for n in range(_STEPS + 1):
            if n:
                moved += step * momentum
                terms = scaled * np.exp(-moved.astype(np.float32) @ basis)
            force = terms @ basis.T - linear - (start + moved) @ precision
            momentum += step * force * (1 if 0 < n < _STEPS else 0.5)
        end = start + moved
        change -= (momentum**2 / 2 + end @ precision * end / 2 + linear * moved).sum(axis=1)
        accepted = rng.exponential(size=len(end)) > terms.sum(axis=1) - change
        weights[block, own] += np.where(accepted[:, None], moved @ root * scale, 0)
    state.weights["series_noise"] = weights[:, None]


def update_hyperparameters(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    """Slice sampling of each, given the weights, whose prior is all that they enter."""
    spectrum, hyper = (
        design.plan.processes["series_noise"].spectrum,
        state.hyper["series_noise"].copy(),
    )
    squares = (state.weights["series_noise"][:, 0] ** 2).sum(axis=0)
    for h in np.flatnonzero(spectrum.prior_precision).tolist():

        def log_density(value: float, h: int = h) -> float:
            if not spectrum.lowest[h] <= value <= spectrum.highest[h]:
                return -np.inf
            hyper[h] = value
            variance = variances(spectrum, hyper)[0]
            prior = spectrum.prior_precision[h] * (value - spectrum.prior_mean[h]) ** 2
            return (
                -(design.series * np.log(variance).sum() + (squares / variance).sum() + prior) / 2
            )

        hyper[h] = slice_sample(log_density, hyper[h], design.series**-0.5, rng)
    state.hyper["series_noise"] = hyper
