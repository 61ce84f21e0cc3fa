"""The paper's update of functions, one after another."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, typed_kernel

_MATRIX, _STACK = "f8[:, ::1]", "f8[:, :, ::1]"


@helper
def dot(a: np.ndarray, b: np.ndarray) -> float:
    if len(a) > 32:
        return np.dot(a, b)
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def add(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@typed_kernel(f"void({_STACK}, {_MATRIX}, {_MATRIX}, {_STACK}, {_MATRIX}, {_STACK}, {_STACK})")
def scan_functions(
    weights: np.ndarray,
    features: np.ndarray,
    multipliers: np.ndarray,
    curvature: np.ndarray,
    slope: np.ndarray,
    factors: np.ndarray,
    normals: np.ndarray,
) -> None:
    """Draw each function's standard normal weights in turn, given all the others.

    The log likelihood is quadratic in z_li = Σ_m f_lm(x_i) η_mi.

    Args:
        weights: (rows, columns, size), updated in place.
        features: (size, points).
        multipliers: η, shaped (columns, points).
        curvature: (rows, rows, points): minus the Hessian in z.
        slope: (rows, points): the gradient in z, kept up to date.
        factors: (rows·columns, size, size): lower Cholesky factors of the conditional precisions.
        normals: Shaped like `weights`.
    """
    rows, columns, size = weights.shape
    points = features.shape[1]
    work, move = np.empty(points), np.empty(size)
    for row in range(rows):
        change = np.zeros(points)
        for m in range(columns):
            lower = factors[row * columns + m]
            for i in range(points):
                work[i] = slope[row, i] * multipliers[m, i]
            np.dot(features, work, move)
            for r in range(size):
                move[r] -= weights[row, m, r] + dot(lower[r, :r], move[:r])
                move[r] /= lower[r, r]
            add(move, 1.0, normals[row, m])
            for r in range(size - 1, -1, -1):
                move[r] /= lower[r, r]
                add(move[:r], -move[r], lower[r, :r])
                weights[row, m, r] += move[r]
            np.dot(move, features, work)
            for i in range(points):
                work[i] *= multipliers[m, i]
                change[i] += work[i]
                slope[row, i] -= curvature[row, row, i] * work[i]
        for other in range(rows):
            for i in range(points if other != row else 0):
                slope[other, i] -= curvature[row, other, i] * change[i]
