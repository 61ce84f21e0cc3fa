"""Linear algebra on vectors, one for each row, where a group's rows share a matrix.

Nothing here holds a matrix for each row, which in a long record would not fit the cache. `starts`
holds each group's first row, and then the end of the last. Results are zero on the padding.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, typed_kernel
from covreg_xr.sampling.compiled.lanes import WIDTH, across, full, load, store

TIMES, FORWARD, BACKWARD = range(3)


@helper
def _read(vectors: np.ndarray, t: int, tile: np.ndarray) -> None:
    """The `WIDTH` rows from t on, or as many as there are. They may pass the end of a group."""
    for j in range(len(vectors)):
        if t + WIDTH <= vectors.shape[2]:
            store(tile, j, 0, 0, load(vectors, j, 0, t))
        else:
            for lane in range(vectors.shape[2] - t):
                tile[j, 0, lane] = vectors[j, 0, t + lane]


@typed_kernel("f8[:, :, ::1](i8, f8[:, :, :], f8[:, :, :], i8[::1])")
def map_rows(
    operation: int, matrices: np.ndarray, vectors: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """A v, or A⁻¹ v for a lower or an upper triangle.

    The shapes are (rows, columns, groups) and (columns, 1, points). What a tile writes past its
    group is overwritten by the next.
    """
    rows, columns, points = matrices.shape[0], matrices.shape[1], vectors.shape[2]
    result, tile = np.empty((rows, 1, points)), np.zeros((columns, 1, WIDTH))
    out = np.empty((rows, 1, WIDTH)) if operation == TIMES else tile
    for g in range(len(starts) - 1):
        for t in range(starts[g], starts[g + 1], WIDTH):
            _read(vectors, t, tile)
            for n in range(rows):
                i = rows - 1 - n if operation == BACKWARD else n
                first = i + 1 if operation == BACKWARD else 0
                total = full(tile, 0.0)
                for j in range(first, i if operation == FORWARD else columns):
                    total += full(tile, matrices[i, j, g]) * load(tile, j, 0, 0)
                if operation != TIMES:
                    total = (load(tile, i, 0, 0) - total) * full(tile, 1 / matrices[i, i, g])
                store(out, i, 0, 0, total)
                if t + WIDTH <= points:
                    store(result, i, 0, t, total)
                else:
                    for lane in range(points - t):
                        result[i, 0, t + lane] = out[i, 0, lane]
    for i in range(rows):
        for t in range(starts[-1], points):
            result[i, 0, t] = 0.0
    return result


@typed_kernel("f8[:, ::1](f8[:, :, :], f8[::1], i8[::1], i8)")
def sum_pairs(a: np.ndarray, weight: np.ndarray, starts: np.ndarray, groups: int) -> np.ndarray:
    """`pair_products(a[:, 0], weight)`, summed over each group's rows."""
    size = len(a)
    result = np.zeros((size * (size + 1) // 2, groups))
    tile, own = np.zeros((size, 1, WIDTH)), np.empty((1, 1, WIDTH))
    for g in range(len(starts) - 1):
        for t in range(starts[g], starts[g + 1], WIDTH):
            _read(a, t, tile)
            for lane in range(WIDTH):
                own[0, 0, lane] = weight[t + lane] if t + lane < starts[g + 1] else 0.0
            for i in range(size):
                weighted = load(own, 0, 0, 0) * load(tile, i, 0, 0)
                for j in range(i + 1):
                    result[i * (i + 1) // 2 + j, g] += across(weighted * load(tile, j, 0, 0))
    return result


@typed_kernel("void(f8[:, ::1], f8[:, ::1], f8[::1], u4[::1], f8[:, ::1])")
def add_squares(
    fitted: np.ndarray, y: np.ndarray, weight: np.ndarray, group: np.ndarray, total: np.ndarray
) -> None:
    """Add Σ weight·(y − fitted)² over each group's rows to `total`, (series, groups)."""
    for j in range(len(y)):
        for n in range(len(group)):
            total[j, group[n]] += weight[n] * (y[j, n] - fitted[j, n]) ** 2
