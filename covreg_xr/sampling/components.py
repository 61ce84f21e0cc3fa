"""Principal components, for first estimates."""

import numpy as np


def principal(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """matrix ≈ loadingsᵀ scores, with at most `count` orthogonal scores of mean square 1."""
    probe = (
        np.random.default_rng(0).standard_normal((matrix.shape[1], count + 8)).astype(matrix.dtype)
    )
    span = np.linalg.qr(matrix @ probe)[0]
    span = np.linalg.qr(matrix @ (matrix.T @ span))[0]
    left, values, right = np.linalg.svd(span.T @ matrix, full_matrices=False)
    root = matrix.shape[1] ** 0.5
    return (span @ (left * values / root))[:, :count].T, right[:count] * root


def fill_gaps(y: np.ndarray, seen: np.ndarray, count: int) -> np.ndarray:
    """`y`, (series, rows) and zero where not `seen`, filled from `count` leading components."""
    if seen.all():
        return y.copy()
    centre = (y.sum(axis=1) / seen.sum(axis=1)).astype(y.dtype)[:, None]
    filled = np.where(seen, y - centre, 0)
    for _ in range(8):
        loadings, scores = principal(filled, max(1, min(count, len(y) // 3)))
        np.copyto(filled, loadings.T @ scores, where=~seen)
    return filled + centre


def correlation_root(values: np.ndarray, most: int = 64) -> np.ndarray:
    """E, (at most `most`, series), with EᵀE near the correlations of `values`, (rows, series)."""
    if len(values) > most:
        values = np.random.default_rng(0).standard_normal((most, len(values))) @ values
    return values / (np.linalg.norm(values, axis=0) + 1e-300)
