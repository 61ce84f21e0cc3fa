"""Log likelihoods of function values, and their gradients.

Each kernel takes the `values` (rows, columns, points) of a chunk of points and overwrites them with
the gradient. `data` holds all points, the chunk's from `start` on. The log likelihood is returned
in double precision only: single precision serves the gradients inside a trajectory.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.batched import factorise_tile, forward_tile
from covreg_xr.sampling.compiled.lanes import WIDTH, full, load, store
from covreg_xr.sampling.jit import kernel

COLLAPSED, QUADRATIC, LOG_VARIANCE = range(3)


class Target(NamedTuple):
    """A likelihood of basis weights, in one precision."""

    kind: int
    data: np.ndarray
    compress: np.ndarray  # (chunks, size, rank), or empty
    features: np.ndarray  # (chunks, rank or size, points of a chunk)


@kernel
def _collapsed(values: np.ndarray, data: np.ndarray, start: int) -> float:
    """The likelihood of ξ, and of ψ if `values` has a row for it, with the factors integrated out.

    With A = Kᵀξ and C = I + AAᵀ it is −½ n log|C| − ½ Σ_c e_cᵀ C⁻¹ e_c, after e_0 −= √w Aψ.
    For X = chol(C)⁻¹Kᵀ and b_c = K C⁻¹ e_c, the gradients are (Σ b_c b_cᵀ − n XᵀX) ξ + √w b_0 ψᵀ
    and √w ξᵀ b_0.

    data[:L, :L] is K, lower triangular; data[:L, L:] are the e_c; data[L, :2] are √w and n.
    """
    rank, width, factors = data.shape[0] - 1, data.shape[1], values.shape[1]
    has_mean = values.shape[0] > rank
    xi = np.empty((rank + 1, factors, WIDTH), values.dtype)
    a = np.empty((rank, factors, WIDTH), values.dtype)
    c = np.empty((rank, rank, WIDTH), values.dtype)
    x = np.empty((rank, width, WIDTH), values.dtype)
    b = np.empty((rank, width, WIDTH), values.dtype)
    zero, result = full(values, 0.0), 0.0
    for t in range(0, values.shape[2], WIDTH):
        s = start + t
        weight, count = load(data, rank, 0, s), load(data, rank, 1, s)
        for i in range(values.shape[0]):
            for m in range(factors):
                store(xi, i, m, 0, load(values, i, m, t))
        for i in range(rank):
            for j in range(rank):
                store(x, i, j, 0, load(data, j, i, s) if j >= i else zero)
            for j in range(rank, width):
                store(x, i, j, 0, load(data, i, j, s))
            for m in range(factors):
                total = zero
                for j in range(i, rank):
                    total += load(x, i, j, 0) * load(xi, j, m, 0)
                store(a, i, m, 0, total)
            for j in range(i + 1):
                total = full(values, i == j)
                for m in range(factors):
                    total += load(a, i, m, 0) * load(a, j, m, 0)
                store(c, i, j, 0, total)
            if has_mean:
                total = zero
                for m in range(factors):
                    total += load(a, i, m, 0) * load(xi, rank, m, 0)
                store(x, i, rank, 0, load(x, i, rank, 0) - weight * total)
        factorise_tile(c, np.intp(0))
        forward_tile(c, x, np.intp(0))
        if values.itemsize == 8:
            for i in range(rank):
                for lane in range(WIDTH):
                    result -= data[rank, 1, s + lane] * np.log(c[i, i, lane])
                    for j in range(rank, width):
                        result -= 0.5 * x[i, j, lane] ** 2
        for i in range(rank):
            for j in range(i, width):
                total = zero
                for m in range(rank):
                    total += load(x, m, i, 0) * load(x, m, j, 0)
                store(b, i, j, 0, total)
        for i in range(rank):
            for j in range(i, rank):
                total = zero - count * load(b, i, j, 0)
                for m in range(rank, width):
                    total += load(b, i, m, 0) * load(b, j, m, 0)
                store(c, i, j, 0, total)
                store(c, j, i, 0, total)
        for m in range(factors):
            psi = weight * load(xi, rank, m, 0) if has_mean else zero
            for i in range(rank):
                total = psi * load(b, i, rank, 0)
                for j in range(rank):
                    total += load(c, i, j, 0) * load(xi, j, m, 0)
                store(values, i, m, t, total)
            if has_mean:
                total = zero
                for i in range(rank):
                    total += load(xi, i, m, 0) * load(b, i, rank, 0)
                store(values, rank, m, t, weight * total)
    return result


@kernel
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


@kernel
def _log_variance(values: np.ndarray, data: np.ndarray, start: int) -> float:
    """−½ (n f + s exp(−f)), where data[0] is n and data[1] is s.

    exp(v) is a Taylor series in v/256, squared eight times, which runs across the lanes.
    """
    one, half = full(values, 1.0), full(values, 0.5)
    sums = np.zeros((1, 1, WIDTH), values.dtype)
    loss = full(values, 0.0)
    for i in range(values.shape[0]):
        for t in range(0, values.shape[2], WIDTH):
            f = load(values, i, 0, t)
            v, series = f * full(values, -1 / 256), one
            for order in range(8, 0, -1):
                series = one + series * v * full(values, 1 / order)
            for _ in range(8):
                series *= series
            count, scaled = load(data, 0, i, start + t), load(data, 1, i, start + t) * series
            loss += count * f + scaled
            store(values, i, 0, t, half * (scaled - count))
    store(sums, 0, 0, 0, loss)
    result = 0.0
    for lane in range(WIDTH):
        result -= 0.5 * sums[0, 0, lane]
    return result


@kernel
def log_likelihood(target: Target, weights: np.ndarray, gradient: np.ndarray) -> float:
    """The log likelihood of `weights` (rows, columns, size). Its gradient goes into `gradient`."""
    rows, columns, size = weights.shape
    chunks, rank, points = target.features.shape
    dtype, count = target.data.dtype, rows * columns
    flat, part = np.empty((count, size), dtype), np.empty((count, size), dtype)
    reduced = np.empty((count, rank), dtype)
    values = np.empty((count, points), dtype)
    stacked = values.reshape(rows, columns, points)
    source, total, copy, addend = weights.ravel(), gradient.ravel(), flat.ravel(), part.ravel()
    for i in range(len(source)):
        copy[i], total[i] = source[i], 0.0
    result = 0.0
    for chunk in range(chunks):
        if len(target.compress):
            np.dot(flat, target.compress[chunk], reduced)
        np.dot(reduced if len(target.compress) else flat, target.features[chunk], values)
        if target.kind == COLLAPSED:
            result += _collapsed(stacked, target.data, chunk * points)
        elif target.kind == QUADRATIC:
            result += _quadratic(stacked, target.data, chunk * points)
        else:
            result += _log_variance(stacked, target.data, chunk * points)
        np.dot(values, target.features[chunk].T, reduced if len(target.compress) else part)
        if len(target.compress):
            np.dot(reduced, target.compress[chunk].T, part)
        for i in range(len(total)):
            total[i] += addend[i]
    return result
