"""Group moves (Liu and Sabatti, 2000) of the loadings against what they multiply."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, typed_kernel
from covreg_xr.sampling.compiled.scans import add, dot

_VECTOR, _MATRIX = "f8[::1]", "f8[:, ::1]"
# Over-relaxation (Adler, 1981): a move ends this many times as far past its conditional mean as it
# began before it, with less noise. That nearly doubles the distance that a chain covers.
_RELAXATION = 0.8


@helper
def _relaxed(mean: float, precision: float, normal: float) -> float:
    """A move from 0 that is reversible for N(mean, 1/precision)."""
    return (1 + _RELAXATION) * mean + normal * np.sqrt((1 - _RELAXATION**2) / precision)


@helper
def _log_factor(
    power: float, falling: float, rising: float, normal: float, uniform: float
) -> float:
    """A Metropolis move from 0 for log p(u) = power·u − (falling/c² + rising·c²)/2.

    Here c = exp(u). The proposal is reversible for Laplace's approximation, whose search starts at
    the same point of the ridge wherever the chain is on it.
    """
    mode, precision = np.log(falling / (1 + abs(power))) / 2, 1.0
    for _ in range(8):
        c = np.exp(mode)
        outer = falling / (c * c) + rising * c * c
        precision = 2 * outer
        slope = power + falling / (c * c) - rising * c * c
        mode += min(max(slope / precision, -1.0), 1.0)
    u = _relaxed(mode, precision, normal)
    c = np.exp(u)
    change = power * u - (falling * (1 / (c * c) - 1) + rising * (c * c - 1)) / 2
    return u if np.log(uniform) < change + precision * u * (u - 2 * mode) / 2 else 0.0


@typed_kernel(f"void({3 * (_MATRIX + ', ')}{_VECTOR}, UniTuple(f8, 2), f8, {_MATRIX}, {_VECTOR})")
def slide_along_ridges(
    loadings: np.ndarray,
    precision: np.ndarray,
    rows: np.ndarray,
    growth: np.ndarray,
    shapes: tuple[float, float],
    length: float,
    normals: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    """Shear and rescale `loadings` against `rows`, leaving loadingsᵀ rows as it is.

    A shear adds c·loadings[b] to loadings[a] and takes c·rows[a] from rows[b]; c is Gaussian. A
    rescaling multiplies loadings[b] and their prior scale by c, and divides rows[b] by it.

    Args:
        loadings: (count, series), with independent normal priors of this `precision`.
        rows: (count, length), with standard normal priors.
        growth: (count,) δ.
        shapes: Of the gamma priors on the first δ and on the others.
        length: How many free numbers each row has.
        normals, uniforms: (count, count) and (count,).
    """
    count, series = loadings.shape
    weighted = np.empty(series)
    for b in range(count):
        is_last = b == count - 1
        for a in range(count):
            overlap = dot(rows[a], rows[b])
            if a != b:
                for j in range(series):
                    weighted[j] = precision[a, j] * loadings[b, j]
                stiffness = dot(weighted, loadings[b]) + dot(rows[a], rows[a])
                pull = overlap - dot(weighted, loadings[a])
                c = _relaxed(pull / stiffness, stiffness, normals[b, a])
                add(loadings[a], c, loadings[b])
                add(rows[b], -c, rows[a])
                continue
            # δ_b is divided by c², and the next δ is multiplied by it.
            power = -length - 2 * shapes[min(b, 1)] + (0.0 if is_last else 2 * shapes[1])
            falling, rising = overlap + 2 * growth[b], 0.0 if is_last else 2 * growth[b + 1]
            c = np.exp(_log_factor(power, falling, rising, normals[b, b], uniforms[b]))
            growth[b] /= c * c
            if not is_last:
                growth[b + 1] *= c * c
            for j in range(series):
                loadings[b, j] *= c
                precision[b, j] /= c * c
            for j in range(rows.shape[1]):
                rows[b, j] /= c
