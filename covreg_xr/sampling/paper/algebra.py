"""Small pieces of linear algebra that several updates use."""

from __future__ import annotations

from functools import cache

import numpy as np

from covreg_xr.sampling.compiled.batched import apply, pair_products, solve
from covreg_xr.sampling.compiled.grouped import BACKWARD, FORWARD, TIMES, map_rows, sum_pairs
from covreg_xr.sampling.paper.rows import GroupedRows


@cache
def triangle(size: int) -> tuple[np.ndarray, ...]:
    """The rows and the columns of a packed lower triangle."""
    return np.tril_indices(size)


def times(matrices: np.ndarray, vectors: np.ndarray, rows: GroupedRows | None = None) -> np.ndarray:
    """A v at each point, for stacks shaped (m, n, points) and (n, points).

    With `rows`, here and below, there is a matrix for each group and a vector for each row.
    """
    if rows is None or rows.group is None:
        return apply(matrices, vectors[:, None])
    return map_rows(TIMES, matrices, vectors[:, None], rows.starts)[:, 0]


def transposed_times(
    matrices: np.ndarray, vectors: np.ndarray, rows: GroupedRows | None = None
) -> np.ndarray:
    """Aᵀ v at each point."""
    return times(matrices.transpose(1, 0, 2), vectors, rows)


def under(
    lower: np.ndarray, vectors: np.ndarray, rows: GroupedRows, transposed: bool = False
) -> np.ndarray:
    """lower⁻¹ v, or lower⁻ᵀ v, at each point."""
    if rows.group is None:
        return solve(lower, vectors[:, None], transposed)[:, 0]
    how = (BACKWARD, lower.transpose(1, 0, 2)) if transposed else (FORWARD, lower)
    return map_rows(*how, vectors[:, None], rows.starts)[:, 0]


def pair_totals(vectors: np.ndarray, weight: np.ndarray, rows: GroupedRows) -> np.ndarray:
    """Σ weight·v vᵀ over each group's rows, as packed lower triangles."""
    if rows.group is None:
        return pair_products(vectors, weight)
    return sum_pairs(vectors[:, None], weight, rows.starts, len(rows.count))
