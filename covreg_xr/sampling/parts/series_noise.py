"""Each g_j on its own, and then their hyperparameters given them all.

Given the hyperparameters the g_j are independent, so each can be accepted or rejected by itself.
The step size then does not fall with the number of series, as that of one joint trajectory does.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from covreg_xr.sampling.compiled.prior import variances
from covreg_xr.sampling.design import Design, Subset
from covreg_xr.sampling.mcmc.slicing import slice_sample
from covreg_xr.sampling.state import Parameters

# The range of a proposal's correlation with the present weights, if their conditional is normal.
_CORRELATIONS = 0.0, 0.7
# The cells handled at once, which stay in the cache.
_BLOCK = 2**16


class _Langevin:
    """Steps for one subset of the weights, in coordinates x whose mass is the identity.

    That mass is the Fisher information of a series with no gaps, plus the prior's.
    """

    def __init__(self, design: Design, hyper: np.ndarray, subset: Subset) -> None:
        features, half = design.features["series_noise"], subset.power / 2
        self._own = np.flatnonzero(np.broadcast_to(subset.weights, features.process.size))
        scale = np.sqrt(variances(features.process.spectrum, hyper)[0])[self._own]
        basis = features.matrix[self._own] * scale[:, None]
        lower = np.linalg.cholesky(
            np.eye(len(scale)) + half * (basis * design.rows.count) @ basis.T
        )
        root = lapack.dtrtri(lower, lower=True)[0]
        self._to_x, self._from_x, self._prior = lower.T / scale, root * scale, root @ root.T
        self._basis = (-root @ basis).astype(np.float32)
        # One product with these gives the gradient, and then the sum.
        self._sums = half * np.vstack([-self._basis, np.ones(basis.shape[1], np.float32)])

    def step(
        self, weights: np.ndarray, counts: np.ndarray, terms: np.ndarray, rng: np.random.Generator
    ) -> None:
        """`weights` and `terms`, which are s·exp(−g_j), are updated in place."""
        start, linear = self._to_x @ weights[:, self._own].T, self._sums[:-1] @ counts.T

        def potential(x: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Minus the log density, and the log density's gradient."""
            sums, shrunk = self._sums @ terms.T, self._prior @ x
            energy = sums[-1] + np.einsum("rj,rj->j", x, linear + shrunk / 2)
            return energy, sums[:-1] - linear - shrunk

        energy, force = potential(start, terms)
        rho, normals = rng.uniform(*_CORRELATIONS, len(terms)), rng.standard_normal(start.shape)
        move = (1 - rho) * force + np.sqrt(1 - rho**2) * normals
        proposed = np.exp(move.T.astype(np.float32) @ self._basis)
        proposed *= terms
        new_energy, new_force = potential(start + move, proposed)
        back = move + (1 - rho) * new_force
        cost = new_energy - energy + (back**2 / (1 - rho**2) - normals**2).sum(axis=0) / 2
        is_accepted = rng.standard_exponential(len(cost)) > cost
        weights[:, self._own] += np.where(is_accepted, move, 0).T @ self._from_x
        terms[is_accepted] = proposed[is_accepted]


def update_each(
    design: Design, state: Parameters, terms: np.ndarray, rng: np.random.Generator
) -> None:
    """A Langevin step on log p(g_j) = −½ β Σ (n g_j + s exp(−g_j)) − ½ |w_j / scale|².

    The proposal is x + (1 − ρ)∇log p + √(1 − ρ²)·normal, which a standard normal p would always
    accept (Cotter et al., 2013). Sums run over one series only, so single precision serves.

    Args:
        terms: (series, groups) float32: s·exp(−g_j), for the sums of squares s. It is overwritten.
    """
    rows, hyper = design.rows, state.hyper["series_noise"]
    weights, size = state.weights["series_noise"].copy(), max(1, _BLOCK // terms.shape[1])
    subsets = [_Langevin(design, hyper, subset) for subset in design.subsets("series_noise")]
    for block in (slice(first, first + size) for first in range(0, len(weights), size)):
        counts = rows.observed[block] * rows.count.astype(np.float32)
        for subset in subsets:
            subset.step(weights[block, 0], counts, terms[block], rng)
    state.weights["series_noise"] = weights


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
