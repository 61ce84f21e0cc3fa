"""Principal components, for first estimates."""

from __future__ import annotations

import numpy as np


def principal(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """matrix ≈ loadingsᵀ scores, with at most `count` orthogonal scores of mean square 1."""
    probe = np.random.default_rng(0).standard_normal((matrix.shape[1], count + 8))
    span = np.linalg.qr(matrix @ probe)[0]
    span = np.linalg.qr(matrix @ (matrix.T @ span))[0]
    left, values, right = np.linalg.svd(span.T @ matrix, full_matrices=False)
    root = np.sqrt(matrix.shape[1])
    return (span @ (left * values / root))[:, :count].T, right[:count] * root


def above_noise(components: np.ndarray, points: int) -> int:
    """How many of the leading `components` of standardised series are more than noise; at least 1.

    With r series to a row, white noise gives eigenvalues of up to r + 2√r + 1 times its variance.
    """
    (count, series), strength = components.shape, (components**2).sum(axis=1)
    noise, ratio = (1 - strength.sum() / series) / (1 - count / (points + 1)), series / points
    return max(1, int((strength > noise * (ratio + 2.5 * np.sqrt(ratio) + 1)).sum()))


def fill_gaps(y: np.ndarray, seen: np.ndarray, count: int) -> np.ndarray:
    """`y`, (series, rows) and zero where not `seen`, filled from `count` leading components."""
    if seen.all():
        return y.copy()
    centre = (y.sum(axis=1) / seen.sum(axis=1))[:, None]
    filled = np.where(seen, y - centre, 0)
    for _ in range(8):
        loadings, scores = principal(filled, max(1, min(count, len(y) // 3)))
        np.copyto(filled, loadings.T @ scores, where=~seen)
    return filled + centre


def _about_the_noise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each series' s.d. given the others, and the eigenvalues and vectors of C in those units."""
    covariance = values @ values.T / values.shape[1]
    own = np.linalg.inv(covariance + 1e-3 * np.eye(len(values))).diagonal() ** -0.5
    return own, *np.linalg.eigh(covariance / own / own[:, None])


def most_noise(values: np.ndarray) -> np.ndarray:
    """(series,) noise variances in proportion to 1/(C⁻¹)_jj, and as large as C allows."""
    own, strength, _ = _about_the_noise(values)
    return strength[0] * own**2


def common_factors(values: np.ndarray, count: int) -> np.ndarray:
    """(count, series): loadings for what the series share, with all else left to their noise.

    With about as many columns as series, a series' own variance can be either its noise or a column
    of its own, and each choice is a mode. Here the noise is nine tenths of `most_noise`.
    """
    own, strength, patterns = _about_the_noise(values)
    shared = (strength - 0.9 * strength[0]).clip(0)
    return 0.95 * (own[:, None] * patterns * np.sqrt(shared)).T[::-1][:count]


def correlation_root(values: np.ndarray, most: int = 64) -> np.ndarray:
    """E, (at most `most`, series), with EᵀE near the correlations of `values`, (rows, series)."""
    if len(values) > most:
        values = np.random.default_rng(0).standard_normal((most, len(values))) @ values
    return values / (np.linalg.norm(values, axis=0) + 1e-300)
