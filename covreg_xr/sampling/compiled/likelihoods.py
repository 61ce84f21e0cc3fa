"""Log likelihoods of function values, and their gradients.

Each kernel takes the `values` (rows, columns, points) of a chunk of points and overwrites them with
the gradient. `data` holds all points, the chunk's from `start` on. The log likelihood is returned
in double precision only: single precision serves the gradients inside a trajectory.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, inlined
from covreg_xr.sampling.compiled.lanes import WIDTH, full, load, store
from covreg_xr.sampling.compiled.tiles import (
    FULL,
    SYMMETRIC,
    UPPER,
    factorise_tile,
    forward_tile,
    multiply_tile,
)

COLLAPSED, QUADRATIC, LOG_VARIANCE = range(3)
Triple = tuple[np.ndarray, np.ndarray, np.ndarray]


class Table(NamedTuple):
    """A process's features, in one precision."""

    compress: np.ndarray  # (chunks, size, rank), or empty
    features: np.ndarray  # (chunks, rank or size, points of a chunk)


class Target(NamedTuple):
    """A likelihood of basis weights, in one precision.

    Attributes:
        tables: Of the main process; and of the log noise variances and g, if they are updated too.
    """

    kind: int
    data: np.ndarray
    tables: tuple[Table, Table, Table]


@helper
def _exp(like: np.ndarray, f: Any) -> Any:
    """exp(f) across the lanes: a Taylor series in f/256, squared eight times."""
    one = series = full(like, 1.0)
    v = f * full(like, 1 / 256)
    for order in range(8, 0, -1):
        series = one + series * v * full(like, 1 / order)
    for _ in range(8):
        series *= series
    return series


@helper
def _collapsed(
    values: np.ndarray,
    noise: np.ndarray,
    shared: np.ndarray,
    data: np.ndarray,
    start: int,
    slopes: bool,
) -> float:
    """The likelihood of ξ, and of ψ if `values` has a row for it, with the factors integrated out.

    With A = Kᵀξ and C = I + AAᵀ it is −½ n log|C| − ½ Σ_c e_cᵀ C⁻¹ e_c, after e_0 −= √w Aψ.
    For X = chol(C)⁻¹Kᵀ and b_c = K C⁻¹ e_c, the gradients are (Σ b_c b_cᵀ − n XᵀX) ξ + √w b_0 ψᵀ
    and √w ξᵀ b_0.

    data[:L, :L] is K, lower triangular; data[:L, L:] are the e_c; data[L, :2] are √w and n.
    If `noise`, (L, 1, points), is not empty, it holds log variances f. Then K is diagonal, with 1
    for an observed series and else 0; K and the e_c are divided by exp(f/2), the likelihood gains
    −½ n Σ K f, and its gradient in f_i is ½ exp(f_i) (Σ b_c b_cᵀ − n XᵀX)_ii.
    `shared`, (1, 1, points), may then hold g. The e_c are divided by exp(g/2), the likelihood gains
    −½ n g tr K, and its gradient in g is ½ (Σ e_cᵀ C⁻¹ e_c − n tr K).

    Without `slopes` it stops short of the gradient, which is half of the work.
    """
    rank, width, dtype = data.shape[0] - 1, data.shape[1], values.dtype
    rows, factors = values.shape[0], values.shape[1]
    has_mean = rows > rank
    # With ψ as a last row of both ξ and A, it needs no products of its own.
    xi, a = np.empty((rows, factors, WIDTH), dtype), np.empty((rows, factors, WIDTH), dtype)
    x, c = np.empty((rank, width, WIDTH), dtype), np.empty((width, width, WIDTH), dtype)
    transposed_root, square, inner = x[:, :rank], c[:rows, :rows], c[:rank, :rank]
    transposed_a, transposed_x = a.transpose(1, 0, 2), x.transpose(1, 0, 2)
    zero, minus_half, result = full(values, 0.0), full(values, -0.5), 0.0
    logs = zero
    for t in range(0, values.shape[2], WIDTH):
        s = start + t
        weight, count = load(data, rank, 0, s), load(data, rank, 1, s)
        for i in range(rows):
            for m in range(factors):
                store(xi, i, m, 0, load(values, i, m, t))
        for i in range(rank):
            for j in range(rank):
                store(x, i, j, 0, load(data, j, i, s) if j >= i else zero)
            for j in range(rank, width):
                store(x, i, j, 0, load(data, i, j, s))
        seen, common = zero, load(shared, 0, 0, t) if len(shared) else zero
        divisor = _exp(values, common * minus_half) if len(noise) else zero
        for i in range(len(noise)):
            log, observed = load(noise, i, 0, t), count * load(x, i, i, 0)
            seen += observed
            logs += observed * (log + common)
            factor = _exp(values, log * minus_half)
            store(noise, i, 0, t, factor)
            store(x, i, i, 0, load(x, i, i, 0) * factor)
            for j in range(rank, width):
                store(x, i, j, 0, load(x, i, j, 0) * factor * divisor)
        multiply_tile(transposed_root, xi, a, 0, UPPER)
        for m in range(factors * has_mean):
            store(a, rank, m, 0, load(xi, rank, m, 0))
        multiply_tile(a, transposed_a, c, 0, SYMMETRIC)
        for i in range(rank):
            store(c, i, i, 0, load(c, i, i, 0) + full(values, 1.0))
            if has_mean:
                store(x, i, rank, 0, load(x, i, rank, 0) - weight * load(c, rank, i, 0))
        factorise_tile(inner, np.intp(0))
        forward_tile(inner, x, np.intp(0), 0 if slopes else rank)
        if values.itemsize == 8:
            for lane in range(WIDTH):
                volume = 1.0
                for i in range(rank):
                    volume *= c[i, i, lane]
                    if i % 8 == 7 or i == rank - 1:  # before the product can overflow
                        result -= data[rank, 1, s + lane] * np.log(volume)
                        volume = 1.0
                    for j in range(rank, width):
                        result -= 0.5 * x[i, j, lane] ** 2
        if not slopes:
            continue
        multiply_tile(transposed_x, x, c, 0, SYMMETRIC)
        if len(shared):
            for m in range(rank, width):
                seen -= load(c, m, m, 0)
            store(shared, 0, 0, t, seen * minus_half)
        for i in range(rank):
            for j in range(i + 1):
                total = zero - count * load(c, i, j, 0)
                for m in range(rank, width):
                    total += load(c, m, i, 0) * load(c, m, j, 0)
                store(c, i, j, 0, total)
                store(c, j, i, 0, total)
        for i in range(len(noise)):
            factor = load(noise, i, 0, t)
            store(noise, i, 0, t, load(c, i, i, 0) / (factor * (factor + factor)))
        for i in range(rank):
            total = weight * load(c, rank, i, 0)
            store(c, i, rank, 0, total)
            store(c, rank, i, 0, total)
        store(c, rank, rank, 0, zero)
        multiply_tile(square, xi, values, t, FULL)
    store(c, 0, 0, 0, logs)
    for lane in range(WIDTH):
        result -= 0.5 * c[0, 0, lane]
    return result


@helper
def _quadratic(values: np.ndarray, data: np.ndarray, start: int) -> float:
    """bᵀf − ½ fᵀHf, where data[:, :-1] is H and data[:, -1] is b."""
    size, result = values.shape[0], 0.0
    f = np.empty((size, 1, WIDTH), values.dtype)
    for t in range(0, values.shape[2], WIDTH):
        for i in range(size):
            store(f, i, 0, 0, load(values, i, 0, t))
        for i in range(size):
            total = load(data, i, size, start + t)
            for j in range(size):
                total -= load(data, i, j, start + t) * load(f, j, 0, 0)
            store(values, i, 0, t, total)
            if values.itemsize == 8:
                for lane in range(WIDTH):
                    linear = data[i, size, start + t + lane]
                    result += 0.5 * f[i, 0, lane] * (linear + values[i, 0, t + lane])
    return result


@helper
def _log_variance(values: np.ndarray, data: np.ndarray, start: int) -> float:
    """−½ (n f + s exp(−f)), where data[0] is n and data[1] is s."""
    half = full(values, 0.5)
    sums = np.zeros((1, 1, WIDTH), values.dtype)
    loss = full(values, 0.0)
    for i in range(values.shape[0]):
        for t in range(0, values.shape[2], WIDTH):
            f = load(values, i, 0, t)
            count = load(data, 0, i, start + t)
            scaled = load(data, 1, i, start + t) * _exp(values, f * full(values, -1.0))
            loss += count * f + scaled
            store(values, i, 0, t, half * (scaled - count))
    store(sums, 0, 0, 0, loss)
    result = 0.0
    for lane in range(WIDTH):
        result -= 0.5 * sums[0, 0, lane]
    return result


@helper
def _values(table: Table, chunk: int, weights: np.ndarray, values: np.ndarray) -> None:
    """From (functions, size) to `values`, (functions, points of the chunk)."""
    if len(table.compress):
        reduced = np.empty((len(values), table.features.shape[1]), values.dtype)
        np.dot(weights, table.compress[chunk], reduced)
        weights = reduced
    np.dot(weights, table.features[chunk], values)


@helper
def _add_gradient(table: Table, chunk: int, slopes: np.ndarray, total: np.ndarray) -> None:
    """From a gradient in the chunk's values to that in the weights, which `total` holds flat."""
    part = np.empty((len(slopes), table.features.shape[1]), slopes.dtype)
    np.dot(slopes, table.features[chunk].T, part)
    if len(table.compress):
        reduced, part = part, np.empty((len(slopes), table.compress.shape[1]), slopes.dtype)
        np.dot(reduced, table.compress[chunk].T, part)
    addend = part.ravel()
    for i in range(len(total)):
        total[i] += addend[i]


@helper
def _rounded(weights: np.ndarray, like: np.ndarray) -> np.ndarray:
    """From (rows, columns, size) to (functions, size), in the precision of `like`."""
    result = np.empty((weights.shape[0] * weights.shape[1], weights.shape[2]), like.dtype)
    source, copy = weights.ravel(), result.ravel()
    for i in range(len(source)):
        copy[i] = source[i]
    return result


@inlined
def log_likelihood(target: Target, weights: Triple, gradients: Triple) -> float:
    """The log likelihood of each table's `weights`, (rows, columns, size). Two may have no rows.

    Their gradients are added to the flat `gradients`, unless those are empty.
    """
    chunks, _, points = target.tables[0].features.shape
    data, slopes, result = target.data, len(gradients[0]) > 0, 0.0
    flat = _rounded(weights[0], data), _rounded(weights[1], data), _rounded(weights[2], data)
    values = (
        np.empty((len(flat[0]), points), data.dtype),
        np.empty((len(flat[1]), points), data.dtype),
        np.empty((len(flat[2]), points), data.dtype),
    )
    stacked = values[0].reshape(weights[0].shape[0], weights[0].shape[1], points)
    noise = values[1].reshape(len(flat[1]), np.intp(1), points)
    shared = values[2].reshape(len(flat[2]), np.intp(1), points)
    for chunk in range(chunks):
        for b in range(3):
            if len(flat[b]):
                _values(target.tables[b], chunk, flat[b], values[b])
        if target.kind == COLLAPSED:
            result += _collapsed(stacked, noise, shared, data, chunk * points, slopes)
        elif target.kind == QUADRATIC:
            result += _quadratic(stacked, data, chunk * points)
        else:
            result += _log_variance(stacked, data, chunk * points)
        for b in range(3):
            if len(gradients[b]):
                _add_gradient(target.tables[b], chunk, values[b], gradients[b])
    return result
