"""Linear algebra on vectors, one for each row, where a group's rows share a matrix.

Nothing here holds a matrix for each row, which in a long record would not fit the cache. `starts`
holds each group's first row, and then the end of the last. Results are zero on the padding.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import typed_kernel
from covreg_xr.sampling.compiled.lanes import WIDTH, full, load, store
from covreg_xr.sampling.compiled.tiles import backward_tile, forward_tile

TIMES, FORWARD, BACKWARD = range(3)


@typed_kernel("f8[:, ::1](i8, f8[:, :, :], f8[:, :], i8[::1])")
def map_rows(
    operation: int, matrices: np.ndarray, vectors: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """A v, A⁻¹ v or A⁻ᵀ v, for (rows, columns, groups) and (columns, points).

    For the last two, A is lower triangular.
    """
    rows, columns = matrices.shape[0], matrices.shape[1]
    result, matrix = np.zeros((rows, vectors.shape[1])), np.empty((rows, columns, WIDTH))
    tile = np.zeros((columns, 1, WIDTH))
    out = np.empty((rows, 1, WIDTH)) if operation == TIMES else tile
    for g in range(len(starts) - 1):
        for i in range(rows):
            for j in range(columns if operation == TIMES else i + 1):
                store(matrix, i, j, 0, full(matrix, matrices[i, j, g]))
        for t in range(starts[g], starts[g + 1], WIDTH):
            lanes = min(WIDTH, starts[g + 1] - t)
            for j in range(columns):
                store(tile, j, 0, 0, full(tile, 0.0))
                source = vectors[j, t:]
                for lane in range(lanes):
                    tile[j, 0, lane] = source[lane]
            if operation == FORWARD:
                forward_tile(matrix, tile, np.intp(0), np.intp(0))
            elif operation == BACKWARD:
                backward_tile(matrix, tile, np.intp(0))
            else:
                for i in range(rows):
                    total = full(out, 0.0)
                    for j in range(columns):
                        total += load(matrix, i, j, 0) * load(tile, j, 0, 0)
                    store(out, i, 0, 0, total)
            for i in range(rows):
                target = result[i, t:]
                for lane in range(lanes):
                    target[lane] = out[i, 0, lane]
    return result


@typed_kernel("f8[:, ::1](f8[:, :], f8[::1], i8[::1], i8)")
def sum_pairs(a: np.ndarray, weight: np.ndarray, starts: np.ndarray, groups: int) -> np.ndarray:
    """`pair_products(a, weight)`, summed over each group's rows."""
    size = len(a)
    width = (size + WIDTH - 1) // WIDTH * WIDTH
    result = np.zeros((size * (size + 1) // 2, groups))
    row, sums = np.zeros((1, 1, width)), np.empty((size, 1, width))
    for g in range(len(starts) - 1):
        sums[:] = 0.0
        for n in range(starts[g], starts[g + 1]):
            for i in range(size):
                row[0, 0, i] = a[i, n]
            for i in range(size):
                factor = full(row, weight[n] * row[0, 0, i])
                for j in range(0, i + 1, WIDTH):
                    store(sums, i, 0, j, load(sums, i, 0, j) + factor * load(row, 0, 0, j))
        for i in range(size):
            for j in range(i + 1):
                result[i * (i + 1) // 2 + j, g] = sums[i, 0, j]
    return result
