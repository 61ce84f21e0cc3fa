"""The collapsed log likelihood of the dictionary, and its gradient."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, inlined
from covreg_xr.sampling.compiled.lanes import WIDTH, full, load, store, swapped
from covreg_xr.sampling.compiled.tiles import (
    FULL,
    SYMMETRIC,
    UPPER,
    factorise_tile,
    forward_tile,
    multiply_tile,
)


class FeatureTable(NamedTuple):
    """A process's features, in one precision."""

    compress: np.ndarray  # (chunks, size, rank), or empty
    features: np.ndarray  # (chunks, rank or size, points of a chunk)


class Target(NamedTuple):
    """The likelihood of basis weights, in one precision. `data` is as `collapsed` reads it."""

    data: np.ndarray
    table: FeatureTable


@helper
def collapsed(values: np.ndarray, data: np.ndarray, start: int, slopes: bool) -> float:
    """The likelihood of ξ, and of ψ if `values` has a row for it, with the factors integrated out.

    With A = Kᵀξ and C = I + AAᵀ it is −½ n log|C| − ½ Σ_c e_cᵀ C⁻¹ e_c, after e_0 −= √w Aψ.
    For X = chol(C)⁻¹Kᵀ and b_c = K C⁻¹ e_c, the gradients are (Σ b_c b_cᵀ − n XᵀX) ξ + √w b_0 ψᵀ
    and √w ξᵀ b_0.

    Args:
        values: (L or L + 1, factors, points of a chunk). The gradient overwrites them.
        data: Of all points. data[:L, :L] is K, lower triangular; data[:L, L:] are the e_c; and
            data[L, :2] are √w and n.
        start: The chunk's first point in `data`.
        slopes: Whether to find the gradient, which is half of the work.

    Returns:
        The log likelihood in double precision. In single precision it is 0: that serves only for
        the gradients inside a trajectory.
    """
    rank, width, dtype = data.shape[0] - 1, data.shape[1], values.dtype
    rows, factors = values.shape[0], values.shape[1]
    has_mean = rows > rank
    # With ψ as a last row of both ξ and A, it needs no products of its own.
    xi, a = np.empty((rows, factors, WIDTH), dtype), np.empty((rows, factors, WIDTH), dtype)
    x, c = np.empty((rank, width, WIDTH), dtype), np.empty((width, width, WIDTH), dtype)
    transposed_root, square, inner = x[:, :rank], c[:rows, :rows], c[:rank, :rank]
    transposed_a, transposed_x = swapped(a), swapped(x)
    zero, result = full(values, 0.0), 0.0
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
        for i in range(rank):
            for j in range(i + 1):
                total = zero - count * load(c, i, j, 0)
                for m in range(rank, width):
                    total += load(c, m, i, 0) * load(c, m, j, 0)
                store(c, i, j, 0, total)
                store(c, j, i, 0, total)
        for i in range(rank):
            total = weight * load(c, rank, i, 0)
            store(c, i, rank, 0, total)
            store(c, rank, i, 0, total)
        store(c, rank, rank, 0, zero)
        multiply_tile(square, xi, values, t, FULL)
    return result


@helper
def _evaluate(
    table: FeatureTable, chunk: int, is_back: bool, weights: np.ndarray, values: np.ndarray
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


@inlined
def log_likelihood(
    target: Target, shape: tuple[int, int], weights: np.ndarray, gradient: np.ndarray
) -> float:
    """The log likelihood of flat `weights`. It fills `gradient`, unless that is empty.

    Args:
        shape: The rows and the columns of the functions.
    """
    (data, table), (rows, columns) = target, shape
    (chunks, _, points), slopes = table.features.shape, len(gradient) > 0
    given, total = np.empty(len(weights), data.dtype), np.zeros(len(weights), data.dtype)
    for w in range(len(weights)):
        given[w] = weights[w]
    flat = np.empty((rows * columns, points), data.dtype)
    values, result = flat.reshape(rows, columns, points), 0.0
    for chunk in range(chunks):
        _evaluate(table, chunk, np.bool_(False), given, flat)
        result += collapsed(values, data, chunk * points, slopes)
        if slopes:
            _evaluate(table, chunk, slopes, total, flat)
    for w in range(len(gradient)):
        gradient[w] = total[w]
    return result
