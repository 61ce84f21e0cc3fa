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
_CORRELATIONS = -0.3, 0.5


class Langevin:
    """A step of each g_j on log p(g_j) = −½ β Σ (n g_j + s exp(−g_j)) − ½ |w_j / scale|².

    It is taken in coordinates x that whiten the Fisher information of a series with no gaps, plus
    the prior's. The proposal is x + (1 − ρ)∇log p + √(1 − ρ²)·normal, which a standard normal p
    would always accept. Sums run over one series only, so single precision serves for its cells.
    """

    def __init__(self, design: Design, state: Parameters, subset: Subset) -> None:
        features, rows, half = design.features["series_noise"], design.rows, subset.power / 2
        self._own = own = np.flatnonzero(np.broadcast_to(subset.weights, features.process.size))
        scale = np.sqrt(variances(features.process.spectrum, state.hyper["series_noise"])[0])[own]
        basis = features.matrix[own] * scale[:, None]
        lower = np.linalg.cholesky(np.eye(len(own)) + half * (basis * rows.count) @ basis.T)
        root = lapack.dtrtri(lower, lower=True)[0]
        self._basis, self._precision = (root @ basis).astype(np.float32), root @ root.T
        self._to_x, self._from_x = lower.T / scale, root * scale
        self._linear = half * self._from_x @ features.sums[own]
        # One product with these gives the terms' part of the gradient, and then their sum.
        self._summing = half * np.vstack([self._basis, np.ones_like(self._basis[0])])

    def _potential(self, x: np.ndarray, terms: np.ndarray, block: slice) -> tuple[np.ndarray, ...]:
        """Minus the log density, and the log density's gradient."""
        sums, shrunk, linear = self._summing @ terms.T, self._precision @ x, self._linear[:, block]
        return sums[-1] + np.einsum("rj,rj->j", x, linear + shrunk / 2), sums[:-1] - linear - shrunk

    def step(
        self, weights: np.ndarray, block: slice, terms: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Move a block of the `weights`, (series, size), in place. Returns the new `terms`.

        Args:
            terms: (block, groups) float32: s·exp(−g_j), for the sums of squares s.
        """
        start = self._to_x @ weights[block, self._own].T
        energy, force = self._potential(start, terms, block)
        rho, normals = rng.uniform(*_CORRELATIONS, len(energy)), rng.standard_normal(start.shape)
        move = (1 - rho) * force + np.sqrt(1 - rho**2) * normals
        proposed = -move.T.astype(np.float32) @ self._basis
        np.exp(proposed, out=proposed)
        proposed *= terms
        new_energy, new_force = self._potential(start + move, proposed, block)
        back = move + (1 - rho) * new_force
        cost = new_energy - energy + (back**2 / (1 - rho**2) - normals**2).sum(axis=0) / 2
        rejected = np.flatnonzero(~(rng.standard_exponential(len(cost)) > cost))
        proposed[rejected], move[:, rejected] = terms[rejected], 0
        weights[block, self._own] += move.T @ self._from_x
        return proposed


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
