"""The patterns' log likelihood, and a Hamiltonian trajectory of ξ's weights and amplitudes.

The log likelihood of the weights β is a normal one, bβ − ½ Fβ², plus a remainder R(β). Given its
prior variance s², each weight is written β = (b + η√P)/P, where P = F + 1/s². Without R, η would be
standard normal and independent of the amplitudes. So a trajectory rotates η exactly, moves the log
amplitudes under their marginal density, and is kicked only by R (Shahbaba et al., 2014).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, kernel
from covreg_xr.sampling.compiled.lanes import WIDTH
from covreg_xr.sampling.compiled.likelihoods import collapsed
from covreg_xr.sampling.compiled.tiles import factorise_tile

# The leapfrog steps of the log amplitudes in each half of a step.
_SUBSTEPS = 2


class Reference(NamedTuple):
    """Arrays shaped like the weights, (entries, 1 + functions), unless said otherwise.

    Attributes:
        mode, damping, tilt: The likelihood is ℓ(mode + damping × (β − mode)) + tilt·β.
        linear, information: b and F.
        term, share: (1 + functions,) s² is the share times the term's squared amplitude. The
            constant has term −1, and s² is its share.
        log_scale, stride: (entries, terms): of each amplitude's prior; and the
            reciprocal root of its logarithm's mass.
    """

    mode: np.ndarray
    damping: np.ndarray
    tilt: np.ndarray
    linear: np.ndarray
    information: np.ndarray
    term: np.ndarray
    share: np.ndarray
    log_scale: np.ndarray
    stride: np.ndarray


@kernel
def log_likelihood(
    weights: np.ndarray, features: np.ndarray, data: np.ndarray, gradient: np.ndarray
) -> float:
    """ℓ of the weights, in the precision of `data`. It fills `gradient`, unless that is empty.

    In double precision it is −∞ unless ξ is positive definite in every cell. In single precision
    only the gradient is computed.
    """
    rank, points = len(data) - 1, features.shape[1]
    packed, values = np.dot(weights, features), np.empty((rank, rank, points), data.dtype)
    for i in range(rank):
        for j in range(i + 1):
            own = packed[i * (i + 1) // 2 + j]
            for t in range(points):
                values[i, j, t] = values[j, i, t] = own[t] + (i == j)
    is_definite = True
    if data.itemsize == 8:
        lower = values.copy()
        for t in range(0, points, WIDTH):
            factorise_tile(lower, t)
        for i in range(rank):
            for t in range(points):
                is_definite &= lower[i, i, t] > 1e-3
    result = collapsed(values, data, np.intp(0), len(gradient) > 0)
    if len(gradient):
        for i in range(rank):
            for j in range(i + 1):
                own = packed[i * (i + 1) // 2 + j]
                for t in range(points):
                    own[t] = values[i, j, t] + values[j, i, t] if j < i else values[i, i, t]
        np.dot(packed, features.T, gradient)
    return result if is_definite else -np.inf


@helper
def _marginal(
    reference: Reference, logs: np.ndarray, variance: np.ndarray, force: np.ndarray, valued: bool
) -> float:
    """The log amplitudes' log density without R, if `valued`. It fills s², and the gradient."""
    total, squares = 0.0, np.empty(logs.shape[1])
    for f in range(len(logs)):
        for t in range(len(squares)):
            squares[t] = math.exp(2 * logs[f, t])
            ratio = math.exp(2 * (logs[f, t] - reference.log_scale[f, t]))
            force[f, t] = (2 - ratio) / (1 + ratio)
            total += 2 * logs[f, t] - 1.5 * math.log1p(ratio)
        for r in range(variance.shape[1]):
            t, linear = reference.term[r], reference.linear[f, r]
            variance[f, r] = own = reference.share[r] * (squares[t] if t >= 0 else 1.0)
            left = 1 / (1 + own * reference.information[f, r])
            if t >= 0:
                force[f, t] += own * (linear * left) ** 2 + left - 1
            if valued:
                total += (own * linear * linear * left + math.log(left)) / 2
    return total


@helper
def _weights(
    reference: Reference,
    variance: np.ndarray,
    eta: np.ndarray,
    weights: np.ndarray,
    damped: np.ndarray,
) -> float:
    """Fills β, and where ℓ is evaluated. Returns R − ℓ."""
    total = 0.0
    for f in range(len(eta)):
        for r in range(eta.shape[1]):
            linear, information = reference.linear[f, r], reference.information[f, r]
            spread = variance[f, r] / (1 + variance[f, r] * information)
            weights[f, r] = beta = spread * linear + math.sqrt(spread) * eta[f, r]
            mode = reference.mode[f, r]
            damped[f, r] = mode + reference.damping[f, r] * (beta - mode)
            total += beta * (reference.tilt[f, r] - linear + information * beta / 2)
    return total


@helper
def _squares(values: np.ndarray) -> float:
    total = 0.0
    for value in values.flat:
        total += value * value
    return total


@kernel
def trajectory(
    reference: Reference,
    features: np.ndarray,
    data: np.ndarray,
    position: tuple[np.ndarray, np.ndarray, np.ndarray],
    momentum: tuple[np.ndarray, np.ndarray],
    moving: np.ndarray,
    step: float,
    steps: int,
) -> float:
    """Move the weights and the log amplitudes in place, with gradients in single precision.

    The scheme reads the same backwards, so rounding cannot bias the draws.

    Args:
        position: β, the log amplitudes, and an array that is filled with where to evaluate ℓ.
        momentum: Standard normals for the first two.
        moving: (entries,) 1 for those that move, and 0 for those that are held.

    Returns:
        The rise in the log density of position and momentum, but for that in ℓ.
    """
    (weights, logs, damped), (of_eta, of_logs) = position, momentum
    variance, force, eta = np.empty_like(weights), np.empty_like(logs), np.empty_like(weights)
    single, gradient = np.empty(weights.shape, np.float32), np.empty(weights.shape, np.float32)
    change = (_squares(of_eta) + _squares(of_logs)) / 2
    change -= _marginal(reference, logs, variance, force, np.bool_(True))
    for f in range(len(eta)):
        for r in range(eta.shape[1]):
            spread = variance[f, r] / (1 + variance[f, r] * reference.information[f, r])
            eta[f, r] = (weights[f, r] - spread * reference.linear[f, r]) / math.sqrt(spread)
    change += _squares(eta) / 2 - _weights(reference, variance, eta, weights, damped)

    for half in range(2 * steps):
        is_last, value = half == 2 * steps - 1, 0.0
        for f in range(len(eta)):
            cos, sin = math.cos(moving[f] * step / 2), math.sin(moving[f] * step / 2)
            for r in range(eta.shape[1]):
                here, speed = eta[f, r], of_eta[f, r]
                eta[f, r], of_eta[f, r] = cos * here + sin * speed, cos * speed - sin * here
        for substep in range(2 * _SUBSTEPS):
            for f in range(len(logs)):
                for t in range(logs.shape[1]):
                    stride = moving[f] * reference.stride[f, t] * step / (2 * _SUBSTEPS)
                    of_logs[f, t] += stride / 2 * force[f, t]
                    logs[f, t] += stride * of_logs[f, t] * (1 - substep % 2)
            if substep % 2 == 0:
                value = _marginal(reference, logs, variance, force, is_last)
        if is_last:
            change += value + _weights(reference, variance, eta, weights, damped)
        if half % 2:
            continue
        _weights(reference, variance, eta, weights, damped)
        for f in range(len(eta)):
            for r in range(eta.shape[1]):
                single[f, r] = damped[f, r]
        log_likelihood(single, features, data, gradient)
        for f in range(len(eta)):
            for r in range(eta.shape[1]):
                linear, information = reference.linear[f, r], reference.information[f, r]
                push = reference.damping[f, r] * gradient[f, r] + reference.tilt[f, r]
                push = moving[f] * step * (push - linear + information * weights[f, r])
                left = 1 / (1 + variance[f, r] * information)
                of_eta[f, r] += push * math.sqrt(variance[f, r] * left)
                term = reference.term[r]
                if term >= 0:
                    slope = left * (weights[f, r] + variance[f, r] * left * linear)
                    of_logs[f, term] += push * slope * reference.stride[f, term]
    return change - (_squares(eta) + _squares(of_eta) + _squares(of_logs)) / 2
