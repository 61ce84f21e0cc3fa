"""Linear algebra on stacks of small matrices, shaped (rows, columns, points).

The number of points is a multiple of `WIDTH`, and their axis is contiguous.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, typed_kernel
from covreg_xr.sampling.compiled.lanes import WIDTH, full, load, prefetch, store, swapped
from covreg_xr.sampling.compiled.tiles import (
    FULL,
    SYMMETRIC,
    UPPER,
    backward_tile,
    factorise_tile,
    forward_tile,
    multiply_tile,
)

_STACK = "f8[:, :, :]"
# Points read in one run along an entry, where nothing is gained by tiles.
_RUN = 512


@typed_kernel(f"void({_STACK}, i8, {_STACK})")
def _read_tile(stack: np.ndarray, t: int, tile: np.ndarray) -> None:
    # A stack has more rows than the processor can follow, so it is told what comes next.
    for i in range(stack.shape[0]):
        for j in range(stack.shape[1]):
            store(tile, i, j, 0, load(stack, i, j, t))
            prefetch(stack, i, j, t + WIDTH + WIDTH // 2)
            prefetch(stack, i, j, t + 2 * WIDTH)


@typed_kernel(f"void({_STACK}, {_STACK}, i8)")
def _write_tile(tile: np.ndarray, stack: np.ndarray, t: int) -> None:
    for i in range(stack.shape[0]):
        for j in range(stack.shape[1]):
            store(stack, i, j, t, load(tile, i, j, 0))
            prefetch(stack, i, j, t + WIDTH + WIDTH // 2)
            prefetch(stack, i, j, t + 2 * WIDTH)


@helper
def _factorise_shifted(tile: np.ndarray, diagonal: float) -> None:
    for i in range(len(tile)):
        for j in range(i + 1, len(tile)):
            store(tile, i, j, 0, full(tile, 0.0))
        store(tile, i, i, 0, load(tile, i, i, 0) + full(tile, diagonal))
    factorise_tile(tile, np.intp(0))


# Each of the next four works on a copy of the tile: in place, its entries lie a page apart.


@typed_kernel(f"f8[:, :, ::1]({_STACK}, f8)")
def cholesky(a: np.ndarray, diagonal: float) -> np.ndarray:
    """The lower Cholesky factors of a + diagonal·I."""
    size = a.shape[0]
    result, tile = np.empty(a.shape), np.empty((size, size, WIDTH))
    for t in range(0, a.shape[2], WIDTH):
        _read_tile(a, t, tile)
        _factorise_shifted(tile, diagonal)
        _write_tile(tile, result, t)
    return result


@typed_kernel(f"f8[:, :, ::1]({_STACK}, {_STACK}, b1)")
def solve(lower: np.ndarray, b: np.ndarray, transposed: bool) -> np.ndarray:
    """lower⁻¹ b, or lower⁻ᵀ b."""
    size = b.shape[0]
    result = np.empty(b.shape)
    factor, tile = np.empty((size, size, WIDTH)), np.empty((size, b.shape[1], WIDTH))
    for t in range(0, b.shape[2], WIDTH):
        _read_tile(lower, t, factor)
        _read_tile(b, t, tile)
        if transposed:
            backward_tile(factor, tile, np.intp(0))
        else:
            forward_tile(factor, tile, np.intp(0), np.intp(0))
        _write_tile(tile, result, t)
    return result


@typed_kernel(f"f8[:, :, ::1]({_STACK}, {_STACK})")
def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """aᵀ b."""
    depth, rows, columns = a.shape[0], a.shape[1], b.shape[1]
    result, tile = np.empty((rows, columns, a.shape[2])), np.empty((rows, columns, WIDTH))
    left, right = np.empty((depth, rows, WIDTH)), np.empty((depth, columns, WIDTH))
    transposed = swapped(left)
    for t in range(0, a.shape[2], WIDTH):
        _read_tile(a, t, left)
        _read_tile(b, t, right)
        multiply_tile(transposed, right, tile, np.intp(0), FULL)
        _write_tile(tile, result, t)
    return result


@typed_kernel(f"UniTuple(f8[:, :, ::1], 2)({_STACK}, {_STACK})")
def widen(lower: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A = lowerᵀ b, and the lower Cholesky factor of I + AAᵀ."""
    size, columns = b.shape[0], b.shape[1]
    product, result = np.empty(b.shape), np.empty(lower.shape)
    square, right = np.empty((size, size, WIDTH)), np.empty((size, columns, WIDTH))
    a = np.empty((size, columns, WIDTH))
    upper, transposed = swapped(square), swapped(a)
    for t in range(0, b.shape[2], WIDTH):
        _read_tile(lower, t, square)
        _read_tile(b, t, right)
        multiply_tile(upper, right, a, np.intp(0), UPPER)
        _write_tile(a, product, t)
        multiply_tile(a, transposed, square, np.intp(0), SYMMETRIC)
        _factorise_shifted(square, np.float64(1))
        _write_tile(square, result, t)
    return product, result


@typed_kernel("void(f8[:, :, ::1], f8[:, :, ::1])")
def draw_gaussians(packed: np.ndarray, vectors: np.ndarray) -> None:
    """Draw from N(P⁻¹b, P⁻¹) at each point, with P = A + diag(d).

    Args:
        packed: (size·(size + 1)/2, 1, points): the lower triangles of A, row by row.
        vectors: (3, size, points): d, b and standard normals. The draws replace the normals.
    """
    size = vectors.shape[1]
    factor, tile = np.empty((size, size, WIDTH)), np.empty((size, 1, WIDTH))
    for t in range(0, vectors.shape[2], WIDTH):
        for i in range(size):
            for j in range(i + 1):
                store(factor, i, j, 0, load(packed, i * (i + 1) // 2 + j, 0, t))
            store(factor, i, i, 0, load(factor, i, i, 0) + load(vectors, 0, i, t))
            store(tile, i, 0, 0, load(vectors, 1, i, t))
        factorise_tile(factor, np.intp(0))
        forward_tile(factor, tile, np.intp(0), np.intp(0))
        for i in range(size):
            store(tile, i, 0, 0, load(tile, i, 0, 0) + load(vectors, 2, i, t))
        backward_tile(factor, tile, np.intp(0))
        for i in range(size):
            store(vectors, 2, i, t, load(tile, i, 0, 0))


@typed_kernel(f"f8[:, ::1]({_STACK}, {_STACK})")
def apply(a: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """a @ vectors[:, 0], shaped (rows, points). It reads each entry once, so it needs no tiles."""
    result = np.zeros((a.shape[0], 1, vectors.shape[2]))
    for first in range(0, vectors.shape[2], _RUN):
        last = min(first + _RUN, vectors.shape[2])
        for i in range(a.shape[0]):
            for j in range(a.shape[1]):
                for t in range(first, last, WIDTH):
                    term = load(a, i, j, t) * load(vectors, j, 0, t)
                    store(result, i, 0, t, load(result, i, 0, t) + term)
    return result.reshape(a.shape[0], vectors.shape[2])


@typed_kernel("f8[:, ::1](f8[:, :], f8[::1])")
def pair_products(a: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """weight·a[i]·a[j] for j ≤ i, row by row: (size·(size + 1)/2, points), for any points."""
    size, points = a.shape
    result, rows = np.empty((size * (size + 1) // 2, points)), np.empty((size, points))
    for i in range(size):
        for t in range(points):
            rows[i, t] = a[i, t]
        for j in range(i + 1):
            target = result[i * (i + 1) // 2 + j]
            for t in range(points):
                target[t] = weight[t] * rows[i, t] * rows[j, t]
    return result
