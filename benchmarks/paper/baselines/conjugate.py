"""Conditional draws that the baseline samplers share."""

from __future__ import annotations

import numpy as np
import scipy.linalg


def kernel(points: int, kappa: float) -> np.ndarray:
    """exp(−κd²) on the points 1/n, ..., 1."""
    x = np.arange(1, points + 1) / points
    return np.exp(-kappa * np.subtract.outer(x, x) ** 2)


def kernel_root(points: int, kappa: float) -> np.ndarray:
    """B with orthogonal columns and BB' = K, less the directions below the paper's nugget."""
    values, vectors = np.linalg.eigh(kernel(points, kappa))
    kept = values > 1e-5
    return vectors[:, kept] * np.sqrt(values[kept])


def gaussian(rng: np.random.Generator, precision: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """A draw from N(P⁻¹b, P⁻¹)."""
    lower = np.linalg.cholesky(precision)
    half = scipy.linalg.solve_triangular(lower, shift, lower=True, check_finite=False)
    half += rng.standard_normal(len(shift))
    return scipy.linalg.solve_triangular(lower.T, half, check_finite=False)


def wishart(rng: np.random.Generator, dof: int, rate: np.ndarray, *count: int) -> np.ndarray:
    """Draws from W(dof, rate⁻¹), singular if dof is below the dimension: (*count, p, p)."""
    root = np.linalg.inv(np.linalg.cholesky(rate))
    vectors = rng.standard_normal((*count, dof, len(rate))) @ root
    return vectors.swapaxes(-1, -2) @ vectors


def shrinkage(
    rng: np.random.Generator, loadings: np.ndarray, delta: np.ndarray, shape: float
) -> np.ndarray:
    """Steps 5 and 6 with a1 = a2 = `shape`. Updates δ in place, and returns the precisions φτ."""
    series, rank = loadings.shape
    local = rng.gamma(2, 2 / (3 + np.cumprod(delta) * loadings**2))
    energy = (local * loadings**2).sum(axis=0)
    for h in range(rank):
        rate = 1 + (np.cumprod(delta) * energy)[h:].sum() / delta[h] / 2
        delta[h] = rng.gamma(shape + series * (rank - h) / 2, 1 / rate)
    return local * np.cumprod(delta)


def dictionary(
    rng: np.random.Generator,
    basis: np.ndarray,
    factors: np.ndarray,
    gram: np.ndarray,
    projected: np.ndarray,
) -> np.ndarray:
    """All of ξ at once, shaped (n, L, k), given y_i ~ N(Θ ξ_i η_i, Σ).

    The prior does not change when the rows of ξ are rotated, and in the eigenvectors of Θ'Σ⁻¹Θ
    they are independent regressions on one design.

    Args:
        basis: (n, R), a root of the kernel.
        factors: η, (n, k).
        gram: Θ'Σ⁻¹Θ.
        projected: The rows y_i'Σ⁻¹Θ, (n, L).
    """
    design = (factors[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    strengths, rotation = np.linalg.eigh(gram)
    cross, shifts = design.T @ design, (design.T @ projected @ rotation).T
    identity = np.eye(len(cross))
    rows = [gaussian(rng, identity + g * cross, b) for g, b in zip(strengths, shifts, strict=True)]
    weights = (rotation @ rows).reshape(-1, basis.shape[1])
    return (basis @ weights.T).reshape(len(basis), len(gram), -1)
