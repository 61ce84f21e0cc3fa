"""Group moves (Liu and Sabatti, 2000) of the loadings against what they multiply."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, typed_kernel
from covreg_xr.sampling.compiled.scans import add, dot

_VECTOR, _MATRIX, _STACK = "f8[::1]", "f8[:, ::1]", "f8[:, :, ::1]"
# Over-relaxation (Adler, 1981): a move ends this many times as far past its conditional mean as it
# began before it, with less noise. That nearly doubles the distance that a chain covers.
_RELAXATION = 0.8


@helper
def _relaxed(mean: float, precision: float, normal: float) -> float:
    """A move from 0 that is reversible for N(mean, 1/precision)."""
    return (1 + _RELAXATION) * mean + normal * np.sqrt((1 - _RELAXATION**2) / precision)


@helper
def _log_factor(
    power: float, offset: float, falling: float, rising: float, normal: float, uniform: float
) -> float:
    """A Metropolis move from 0 for log p(u) = power·u + offset/c − (falling/c² + rising·c²)/2.

    Here c = exp(u). The proposal is reversible for Laplace's approximation, whose search starts at
    the same point of the ridge wherever the chain is on it.
    """
    mode, precision = np.log(falling / (1 + abs(power))) / 2, 1.0
    for _ in range(8):
        c = np.exp(mode)
        outer = falling / (c * c) + rising * c * c
        precision = max(2 * outer - offset / c, outer / 2)
        slope = power - offset / c + falling / (c * c) - rising * c * c
        mode += min(max(slope / precision, -1.0), 1.0)
    u = _relaxed(mode, precision, normal)
    c = np.exp(u)
    change = (
        power * u + offset * (1 / c - 1) - (falling * (1 / (c * c) - 1) + rising * (c * c - 1)) / 2
    )
    return u if np.log(uniform) < change + precision * u * (u - 2 * mode) / 2 else 0.0


@typed_kernel(f"void({4 * (_MATRIX + ', ')}{_VECTOR}, UniTuple(f8, 2), f8, {_MATRIX}, {_VECTOR})")
def slide_along_ridges(
    loadings: np.ndarray,
    precision: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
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
        rows: (count, length), with standard normal priors about `centre`.
        growth: δ of the last columns. Only their rows may change, and only they need that prior.
        shapes: Of the gamma priors on the first δ and on the others.
        length: How many free numbers each of those rows has.
        normals, uniforms: (count, count) and (count,).
    """
    count, series = loadings.shape
    weighted = np.empty(series)
    for h in range(len(growth)):
        b, is_last = count - len(growth) + h, h == len(growth) - 1
        for a in range(count):
            overlap, offset = dot(rows[a], rows[b]), dot(rows[a], centre[b])
            if a != b:
                for j in range(series):
                    weighted[j] = precision[a, j] * loadings[b, j]
                stiffness = dot(weighted, loadings[b]) + dot(rows[a], rows[a])
                pull = overlap - offset - dot(weighted, loadings[a])
                c = _relaxed(pull / stiffness, stiffness, normals[b, a])
                add(loadings[a], c, loadings[b])
                add(rows[b], -c, rows[a])
                continue
            # δ_h is divided by c², and the next δ is multiplied by it.
            power = -length - 2 * shapes[min(h, 1)] + (0.0 if is_last else 2 * shapes[1])
            falling, rising = overlap + 2 * growth[h], 0.0 if is_last else 2 * growth[h + 1]
            c = np.exp(_log_factor(power, offset, falling, rising, normals[b, b], uniforms[b]))
            growth[h] /= c * c
            if not is_last:
                growth[h + 1] *= c * c
            for j in range(series):
                loadings[b, j] *= c
                precision[b, j] /= c * c
            for j in range(rows.shape[1]):
                rows[b, j] /= c


@helper
def _add_forms(
    forms: np.ndarray, x: np.ndarray, y: np.ndarray, p: np.ndarray, q: np.ndarray, ratio: float
) -> None:
    """The coefficients of cos², 2 cos sin and sin² in Σ p x² + q y², after `_rotate`."""
    px, qy, py, qx, pxy, qxy = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(x)):
        xx, yy, xy = x[i] * x[i], y[i] * y[i], x[i] * y[i]
        px, py, pxy = px + p[i] * xx, py + p[i] * yy, pxy + p[i] * xy
        qx, qy, qxy = qx + q[i] * xx, qy + q[i] * yy, qxy + q[i] * xy
    forms[0] += px + qy
    forms[1] += pxy * ratio - qxy / ratio
    forms[2] += py * ratio**2 + qx / ratio**2


@helper
def _rotate(x: np.ndarray, y: np.ndarray, cos: float, sin: float, ratio: float) -> None:
    up, down = sin * ratio, sin / ratio
    for i in range(len(x)):
        x[i], y[i] = cos * x[i] + up * y[i], cos * y[i] - down * x[i]


@typed_kernel(f"void({_MATRIX}, {_MATRIX}, {_STACK}, {_MATRIX}, {_VECTOR}, {_STACK}, {_STACK})")
def rotate_pairs(
    loadings: np.ndarray,
    precision: np.ndarray,
    weights: np.ndarray,
    stiffness: np.ndarray,
    level: np.ndarray,
    jumps: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    """Θ → ΘA⁻¹ and ξ → AξG, where G rotates two factors and A = DGᵀD⁻¹, for each pair in turn.

    That changes neither Θξξᵀ Θᵀ, nor ξ's prior mean D, nor volume. So the priors alone decide the
    angle, which takes Metropolis steps.

    Args:
        loadings: (rows, series), with independent normal priors of this `precision`.
        weights: (rows, columns, size): those of ξ − D. `stiffness` is their prior precision,
            shaped (columns, size). Columns after the factors are multiplied by A alone.
        level: The diagonal of D.
        jumps, uniforms: (factors, factors, tries).
    """
    rows, columns, size = weights.shape
    for a in range(len(level)):
        for b in range(a):
            ratio, forms = level[a] / level[b], np.zeros(3)
            _add_forms(forms, loadings[a], loadings[b], precision[a], precision[b], 1 / ratio)
            for m in range(columns):
                if m != a and m != b:
                    _add_forms(
                        forms, weights[a, m], weights[b, m], stiffness[m], stiffness[m], ratio
                    )
            for i in range(rows):
                if i != a and i != b:
                    _add_forms(
                        forms,
                        weights[i, a],
                        weights[i, b],
                        stiffness[a],
                        stiffness[b],
                        np.float64(1),
                    )
            angle, least = 0.0, np.inf
            for t in range(jumps.shape[2] + 1):
                tried = angle + (jumps[a, b, t - 1] if t else 0.0)
                cos, sin = np.cos(tried), np.sin(tried)
                up, down = sin * ratio, sin / ratio
                squares = cos * cos * forms[0] + 2 * cos * sin * forms[1] + sin * sin * forms[2]
                for r in range(size):
                    aa, ab, ba, bb = (
                        weights[a, a, r],
                        weights[a, b, r],
                        weights[b, a, r],
                        weights[b, b, r],
                    )
                    aa, ba = cos * aa + up * ba, cos * ba - down * aa
                    ab, bb = cos * ab + up * bb, cos * bb - down * ab
                    first = (cos * aa + sin * ab) ** 2 + (cos * ba + sin * bb) ** 2
                    second = (cos * ab - sin * aa) ** 2 + (cos * bb - sin * ba) ** 2
                    squares += stiffness[a, r] * first + stiffness[b, r] * second
                if not t or 2 * np.log(uniforms[a, b, t - 1]) < least - squares:
                    angle, least = tried, squares
            cos, sin = np.cos(angle), np.sin(angle)
            _rotate(loadings[a], loadings[b], cos, sin, 1 / ratio)
            for m in range(columns):
                _rotate(weights[a, m], weights[b, m], cos, sin, ratio)
            for i in range(rows):
                _rotate(weights[i, a], weights[i, b], cos, sin, np.float64(1))
