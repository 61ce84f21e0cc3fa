"""Log likelihoods of function values, and their gradients.

Each kernel takes the `values` (rows, columns, points) of a chunk of points and overwrites them with
the gradient. `data` holds all points, the chunk's from `start` on. The log likelihood is returned
in double precision only: single precision serves the gradients inside a trajectory.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, inlined
from covreg_xr.sampling.compiled.lanes import WIDTH, full, load, store, swapped
from covreg_xr.sampling.compiled.tiles import (
    FULL,
    SYMMETRIC,
    UPPER,
    exponential,
    factorise_tile,
    forward_tile,
    multiply_tile,
)

COLLAPSED, QUADRATIC, LOG_VARIANCE = range(3)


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
def _collapsed(
    values: np.ndarray, noise: np.ndarray, data: np.ndarray, start: int, slopes: bool
) -> float:
    """The likelihood of ξ, and of ψ if `values` has a row for it, with the factors integrated out.

    With A = Kᵀξ and C = I + AAᵀ it is −½ n log|C| − ½ Σ_c e_cᵀ C⁻¹ e_c, after e_0 −= √w Aψ.
    For X = chol(C)⁻¹Kᵀ and b_c = K C⁻¹ e_c, the gradients are (Σ b_c b_cᵀ − n XᵀX) ξ + √w b_0 ψᵀ
    and √w ξᵀ b_0.

    data[:L, :L] is K, lower triangular; data[:L, L:] are the e_c; data[L, :2] are √w and n.
    If `noise` is not empty, its first L rows are log variances f. Then K is diagonal, with 1
    for an observed series and else 0; K and the e_c are divided by exp(f/2), the likelihood gains
    −½ n Σ K f, and its gradient in f_i is ½ exp(f_i) (Σ b_c b_cᵀ − n XᵀX)_ii.
    A further row of it is g. The e_c are divided by exp(g/2), the likelihood gains
    −½ n g tr K, and its gradient in g is ½ (Σ e_cᵀ C⁻¹ e_c − n tr K).

    Without `slopes` it stops short of the gradient, which is half of the work.
    """
    rank, width, dtype = data.shape[0] - 1, data.shape[1], values.dtype
    rows, factors = values.shape[0], values.shape[1]
    has_mean, has_shared, series = rows > rank, len(noise) > rank, min(len(noise), rank)
    # With ψ as a last row of both ξ and A, it needs no products of its own.
    xi, a = np.empty((rows, factors, WIDTH), dtype), np.empty((rows, factors, WIDTH), dtype)
    x, c = np.empty((rank, width, WIDTH), dtype), np.empty((width, width, WIDTH), dtype)
    transposed_root, square, inner = x[:, :rank], c[:rows, :rows], c[:rank, :rank]
    transposed_a, transposed_x = swapped(a), swapped(x)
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
        seen, common = zero, load(noise, rank, 0, t) if has_shared else zero
        divisor = exponential(values, common * minus_half) if series else zero
        for i in range(series):
            log, observed = load(noise, i, 0, t), count * load(x, i, i, 0)
            seen += observed
            logs += observed * (log + common)
            factor = exponential(values, log * minus_half)
            store(noise, i, 0, t, factor)
            store(x, i, i, 0, load(x, i, i, 0) * factor)
            for j in range(rank, width):
                store(x, i, j, 0, load(x, i, j, 0) * factor * divisor)
        multiply_tile(transposed_root, xi, a, np.intp(0), UPPER)
        for m in range(factors * has_mean):
            store(a, rank, m, 0, load(xi, rank, m, 0))
        multiply_tile(a, transposed_a, c, np.intp(0), SYMMETRIC)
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
        multiply_tile(transposed_x, x, c, np.intp(0), SYMMETRIC)
        if has_shared:
            for m in range(rank, width):
                seen -= load(c, m, m, 0)
            store(noise, rank, 0, t, seen * minus_half)
        for i in range(rank):
            for j in range(i + 1):
                total = zero - count * load(c, i, j, 0)
                for m in range(rank, width):
                    total += load(c, m, i, 0) * load(c, m, j, 0)
                store(c, i, j, 0, total)
                store(c, j, i, 0, total)
        for i in range(series):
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
            scaled = load(data, 1, i, start + t) * exponential(values, f * full(values, -1.0))
            loss += count * f + scaled
            store(values, i, 0, t, half * (scaled - count))
    store(sums, 0, 0, 0, loss)
    result = 0.0
    for lane in range(WIDTH):
        result -= 0.5 * sums[0, 0, lane]
    return result


@helper
def _evaluate(
    table: Table, chunk: int, is_back: bool, weights: np.ndarray, values: np.ndarray
) -> None:
    """From flat `weights` to the chunk's `values`, (functions, points).

    If `is_back`, from a gradient in the values to that in the weights, which is added to them.
    """
    compress, features = table
    functions, rank = len(values), features.shape[1]
    size = compress.shape[1] if len(compress) else rank
    whole = weights[: functions * size].reshape(functions, size)
    reduced = np.empty((functions, rank), values.dtype)
    if not is_back:
        if len(compress):
            np.dot(whole, compress[chunk], reduced)
        np.dot(reduced if len(compress) else whole, features[chunk], values)
        return
    np.dot(values, features[chunk].T, reduced)
    part = reduced
    if len(compress):
        part = np.empty((functions, size), values.dtype)
        np.dot(reduced, compress[chunk].T, part)
    addend = part.ravel()
    for w in range(len(addend)):
        weights[w] += addend[w]


@helper
def _load(
    shapes: np.ndarray, loadings: np.ndarray, is_back: bool, weights: np.ndarray, given: np.ndarray
) -> None:
    """From flat `weights` to those that the likelihood is `given`; or back, for their gradients.

    With `loadings`, the weights of ξ become those of [Θξ, Ψ]. Ψ goes on the last feature, which is
    the constant. The others are copied.
    """
    (columns, series), rank, size = loadings.shape, shapes[0, 0], shapes[0, 2]
    each = shapes[0, 1] * size
    width = each + (columns - rank) * size
    if is_back:
        for w in range(rank * each if series else 0):
            weights[w] = 0.0
    for j in range(series):
        mixed = given[j * width :]
        for i in range(rank):
            own, loading = weights[i * each :], loadings[i, j]
            if is_back:
                for w in range(each):
                    own[w] += loading * mixed[w]
            else:
                for w in range(each):
                    mixed[w] += loading * own[w]
        for i in range(rank, columns):
            mixed[each + (i - rank + 1) * size - 1] = loadings[i, j]
    own, mixed = weights[rank * each if series else 0 :], given[series * width :]
    if is_back:
        for w in range(len(own)):
            own[w] = mixed[w]
    else:
        for w in range(len(own)):
            mixed[w] = own[w]


@inlined
def log_likelihood(
    target: Target,
    shapes: np.ndarray,
    loadings: np.ndarray,
    weights: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The log likelihood of flat `weights`. It fills `gradient`, unless that is empty.

    Args:
        shapes, loadings: As in a `Density`.
    """
    kind, data, tables = target
    (chunks, _, points), rows, columns = tables[0].features.shape, shapes[0, 0], shapes[0, 1]
    if loadings.size:
        rows, columns = loadings.shape[1], columns + len(loadings) - rows
    second, slopes = rows * columns, len(gradient) > 0
    third = second + shapes[1, 0]
    edges = 0, second, third, third + shapes[2, 0]
    starts = 0, second * shapes[0, 2], second * shapes[0, 2] + shapes[1, 0] * shapes[1, 2]
    given = np.zeros(starts[2] + shapes[2, 0] * shapes[2, 2], data.dtype)
    total, values = np.zeros(len(given), data.dtype), np.empty((edges[3], points), data.dtype)
    _load(shapes, loadings, np.bool_(False), weights, given)
    main = values[:second].reshape(rows, columns, points)
    others = values[second:].reshape(edges[3] - second, np.intp(1), points)
    result = 0.0
    for chunk in range(chunks):
        for b in range(3):
            if shapes[b, 0]:
                own = values[edges[b] : edges[b + 1]]
                _evaluate(tables[b], chunk, np.bool_(False), given[starts[b] :], own)
        if kind == COLLAPSED:
            result += _collapsed(main, others, data, chunk * points, slopes)
        elif kind == QUADRATIC:
            result += _quadratic(main, data, chunk * points)
        else:
            result += _log_variance(main, data, chunk * points)
        for b in range(3 * slopes):
            if shapes[b, 0]:
                own = values[edges[b] : edges[b + 1]]
                _evaluate(tables[b], chunk, slopes, total[starts[b] :], own)
    if slopes:
        _load(shapes, loadings, slopes, gradient, total)
    return result
