"""Linear algebra on one tile: the small matrices of `WIDTH` points, side by side."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import helper
from covreg_xr.sampling.compiled.lanes import full, load, root, store

# A Gram matrix is singular where fewer series are observed than it has rows. Raising each pivot to
# this share of its diagonal entry adds information far below any prior's.
_JITTER = 1e-11
FULL, UPPER, SYMMETRIC = np.arange(3)


@helper
def factorise_tile(a: np.ndarray, t: int) -> None:
    """Overwrite the lower triangle of a[:, :, t : t + WIDTH] with its Cholesky factor."""
    for j in range(a.shape[0]):
        floor = load(a, j, j, t) * full(a, _JITTER) + full(a, 1e-30)
        pivot = load(a, j, j, t) + floor
        for m in range(j):
            pivot -= load(a, j, m, t) * load(a, j, m, t)
        pivot = root(pivot, floor)
        store(a, j, j, t, pivot)
        inverse = full(a, 1.0) / pivot
        for i in range(j + 1, a.shape[0]):
            total = load(a, i, j, t)
            for m in range(j):
                total -= load(a, i, m, t) * load(a, j, m, t)
            store(a, i, j, t, total * inverse)


@helper
def forward_tile(lower: np.ndarray, b: np.ndarray, t: int, start: int) -> None:
    """b ← lower⁻¹ b, for one tile, in the columns from `start` on."""
    columns = b.shape[1]
    for i in range(b.shape[0]):
        inverse = full(b, 1.0) / load(lower, i, i, t)
        for j in range(start, columns - 2, 3):
            first, second, third = load(b, i, j, t), load(b, i, j + 1, t), load(b, i, j + 2, t)
            for m in range(i):
                factor = load(lower, i, m, t)
                first -= factor * load(b, m, j, t)
                second -= factor * load(b, m, j + 1, t)
                third -= factor * load(b, m, j + 2, t)
            store(b, i, j, t, first * inverse)
            store(b, i, j + 1, t, second * inverse)
            store(b, i, j + 2, t, third * inverse)
        for j in range(columns - (columns - start) % 3, columns):
            total = load(b, i, j, t)
            for m in range(i):
                total -= load(lower, i, m, t) * load(b, m, j, t)
            store(b, i, j, t, total * inverse)


@helper
def multiply_tile(a: np.ndarray, b: np.ndarray, out: np.ndarray, t: int, form: int) -> None:
    """out[:, :, t : t + WIDTH] = a b, for single tiles a and b.

    Four sums side by side share their loads, and do not wait on each other. `form` is `FULL`,
    `UPPER` if a is upper triangular, or `SYMMETRIC` if only the product's lower half is wanted.
    """
    rows, columns = a.shape[0], b.shape[1]
    for i in range(0, rows, 2):
        below = min(i + 1, rows - 1)
        for j in range(0, below + 1 if form == SYMMETRIC else columns, 2):
            right = min(j + 1, columns - 1)
            nw = ne = sw = se = full(out, 0.0)
            for m in range(i if form == UPPER else 0, a.shape[1]):
                north, south = load(a, i, m, 0), load(a, below, m, 0)
                west, east = load(b, m, j, 0), load(b, m, right, 0)
                nw += north * west
                ne += north * east
                sw += south * west
                se += south * east
            store(out, i, j, t, nw)
            store(out, i, right, t, ne)
            store(out, below, j, t, sw)
            store(out, below, right, t, se)


@helper
def backward_tile(lower: np.ndarray, b: np.ndarray, t: int) -> None:
    for i in range(b.shape[0] - 1, -1, -1):
        for j in range(b.shape[1]):
            total = load(b, i, j, t)
            for m in range(i + 1, b.shape[0]):
                total -= load(lower, m, i, t) * load(b, m, j, t)
            store(b, i, j, t, total / load(lower, i, i, t))
