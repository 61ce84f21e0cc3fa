"""Updates that visit their coordinates one after another."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import kernel


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    if len(a) > 32:
        return np.dot(a, b)
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _add(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel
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
        for m in range(columns):
            lower = factors[row * columns + m]
            for i in range(points):
                work[i] = slope[row, i] * multipliers[m, i]
            for r in range(size):
                total = _dot(features[r], work) - weights[row, m, r]
                move[r] = (total - _dot(lower[r, :r], move[:r])) / lower[r, r]
            _add(move, 1.0, normals[row, m])
            for i in range(points):
                work[i] = 0.0
            for r in range(size - 1, -1, -1):
                move[r] /= lower[r, r]
                _add(move[:r], -move[r], lower[r, :r])
                _add(work, move[r], features[r])
                weights[row, m, r] += move[r]
            for other in range(rows):
                for i in range(points):
                    slope[other, i] -= curvature[row, other, i] * work[i] * multipliers[m, i]


@kernel
def slide_along_ridges(
    loadings: np.ndarray,
    precision: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
    first: int,
    free: float,
    length: float,
    normals: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    """Shear and rescale `loadings` against `rows`, leaving loadingsᵀ rows as it is.

    A shear adds c·loadings[b] to loadings[a] and takes c·rows[a] from rows[b]; c is Gaussian. A
    rescaling multiplies loadings[b] and divides rows[b] by c; it takes Metropolis steps in log c.

    Args:
        loadings: (count, series), with independent normal priors of this `precision`.
        rows: (count, length), with standard normal priors about `centre`.
        first: Only rows from this one on may change, and only they need that prior.
        free, length: How many free numbers each of those has in its loadings, and in its row.
        normals: (count, count + tries).
        uniforms: (count, tries).
    """
    count, series = loadings.shape
    weighted = np.empty(series)
    for b in range(first, count):
        for a in range(count):
            for j in range(series):
                weighted[j] = precision[a, j] * loadings[b, j]
            stiffness = _dot(weighted, loadings[b])
            overlap, offset = _dot(rows[a], rows[b]), _dot(rows[a], centre[b])
            if a != b:
                stiffness += _dot(rows[a], rows[a])
                pull = overlap - offset - _dot(weighted, loadings[a])
                c = pull / stiffness + normals[b, a] / np.sqrt(stiffness)
                _add(loadings[a], c, loadings[b])
                _add(rows[b], -c, rows[a])
                continue
            jacobian = free - length
            width = 2.4 / np.sqrt(2 * (series + length) + _dot(centre[b], centre[b]))
            c = 1.0
            for t in range(uniforms.shape[1]):
                jump = width * normals[b, count + t]
                d = c * np.exp(jump)
                change = jacobian * jump - 0.5 * stiffness * (d * d - c * c)
                change += offset * (1 / d - 1 / c) - 0.5 * overlap * (1 / (d * d) - 1 / (c * c))
                if np.log(uniforms[b, t]) < change:
                    c = d
            for j in range(series):
                loadings[b, j] *= c
            for j in range(rows.shape[1]):
                rows[b, j] /= c
