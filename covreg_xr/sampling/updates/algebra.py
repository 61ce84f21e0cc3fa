"""Small pieces of linear algebra that several updates use."""

from __future__ import annotations

from functools import cache

import numpy as np

from covreg_xr.sampling.compiled.batched import apply, solve

# The series handled at once where each needs a matrix of its own.
SERIES_BLOCK = 512


@cache
def unpacking(size: int) -> np.ndarray:
    """(size, size): where each entry of a symmetric matrix is in its packed lower triangle."""
    i, j = np.indices((size, size))
    high, low = np.maximum(i, j), np.minimum(i, j)
    return high * (high + 1) // 2 + low


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A v at each point, for (rows, columns, points) and (columns, points)."""
    return apply(matrices, vectors[:, None])


def transposed_times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Aᵀ v at each point."""
    return apply(matrices.transpose(1, 0, 2), vectors[:, None])


def under(lower: np.ndarray, vectors: np.ndarray, transposed: bool = False) -> np.ndarray:
    """lower⁻¹ v, or lower⁻ᵀ v, at each point."""
    return solve(lower, vectors[:, None], transposed)[:, 0]
