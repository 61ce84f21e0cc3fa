"""A Hamiltonian trajectory over the weights and hyperparameters of up to three processes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, kernel
from covreg_xr.sampling.compiled.likelihoods import Target, log_likelihood
from covreg_xr.sampling.compiled.prior import Prior, log_prior, scales, to_position

UNIT_MASS = np.zeros((0, 0, 0), np.float32)


class Density(NamedTuple):
    """The posterior of one process; or of ξ, the series' log noise variances and perhaps g.

    Attributes:
        shapes: (3, 3): the rows, columns and size of each one's weights; zeros if it is absent.
        fisher, mean: (weights,) each weight's F, and its prior mean.
        exact, fast: The likelihood in double and in single precision. With a second process it
            is of [Θξ, Ψ], and that process's last weights are the log σ_j².
        precise: Whether the gradient needs double precision.
        loadings: Θ and Ψ, (columns, series), to go with a second process.
        noise_shape: a, where the prior of t = log σ_j² − mean is exp(−a t − a exp(−t)). `prior`
            gives t the normal prior N(0, 1/a), which is divided out.
    """

    prior: Prior
    shapes: np.ndarray
    fisher: np.ndarray
    mean: np.ndarray
    exact: Target
    fast: Target
    precise: bool
    loadings: np.ndarray
    noise_shape: float


@helper
def _noise_prior(
    shapes: np.ndarray, a: float, weights: np.ndarray, mean: np.ndarray, gradient: np.ndarray
) -> float:
    """The log σ_j²'s own prior over the normal one. Its gradient is added, if that is wanted."""
    result = 0.0
    for j in range(shapes[1, 0]):
        w = shapes[0, 0] * shapes[0, 1] * shapes[0, 2] + (j + 1) * shapes[1, 2] - 1
        t = weights[w] - mean[w]
        result += a * (t * t / 2 - t - np.exp(-t))
        if len(gradient):
            gradient[w] += a * (t + np.expm1(-t))
    return result


@helper
def _turn(shapes: np.ndarray, roots: tuple, transposed: bool, vector: np.ndarray) -> None:
    """Multiply each function's part of `vector` by its row's matrix in `roots`, in place."""
    rest = vector
    for b in range(3):
        root, columns, size = roots[b], shapes[b, 1], shapes[b, 2]
        given = np.empty((columns, size), np.float32)
        product = np.empty((columns, size), np.float32)
        source, result = given.ravel(), product.ravel()
        for i in range(shapes[b, 0]):
            if len(root):
                for w in range(len(source)):
                    source[w] = rest[w]
                if transposed:
                    np.dot(given, root[i].T, product)
                else:
                    np.dot(given, root[i], product)
                for w in range(len(source)):
                    rest[w] = result[w]
            rest = rest[len(source) :]


@helper
def _reflect(
    lowest: np.ndarray, highest: np.ndarray, position: np.ndarray, momentum: np.ndarray
) -> bool:
    """Turn the hyperparameters back at their bounds. Returns whether they end within them."""
    within = True
    for h in range(len(lowest)):
        i, low, high = len(position) - len(lowest) + h, lowest[h], highest[h]
        if position[i] < low or position[i] > high:
            position[i] = 2 * (low if position[i] < low else high) - position[i]
            momentum[i] = -momentum[i]
            within = within and low <= position[i] <= high
    return within


@kernel
def integrate(
    density: Density,
    roots: tuple[np.ndarray, np.ndarray, np.ndarray],
    position: np.ndarray,
    momentum: np.ndarray,
    step: np.ndarray,
    drifts: np.ndarray,
    kicks: np.ndarray,
) -> tuple[float, float, np.ndarray]:
    """Move `position` and `momentum` along a trajectory. With no drifts, evaluate the start.

    The two ends are evaluated in double precision, and the points between in single precision
    unless `density.precise`. The scheme reads the same backwards, so rounding cannot bias the
    draws.

    Args:
        roots: For each process, (rows, size, size) float32: M, where MMᵀ is the inverse mass of
            each function of a row. Empty for unit mass.
        step: Each coordinate's step size, one for all the weights; 0 holds it still.
        drifts, kicks: The multiples of `step` by which position and momentum move in turn. A drift
            comes first and last, so that the ends need no gradient.

    Returns:
        The log posterior at the start and at the end, which is −∞ if the trajectory diverged; and
        β at the end.
    """
    prior, shapes, fisher, mean, exact, fast, precise, loadings, noise_shape = density
    count, spectrum, force = len(mean), prior.spectrum, np.empty(len(position))
    weights, share, scale = np.empty(count), np.empty(count), np.empty(count)
    first, value, hyper, slope = 0.0, 0.0, position[count:], np.empty((0, 0))
    are_free = False
    for h in range(len(hyper)):
        are_free |= spectrum.prior_precision[h] > 0
    # One loop takes in both ends, so that the likelihood is compiled into this kernel once.
    for n in range(-1, len(drifts)):
        if n >= 0:
            for i in range(len(position)):
                force[i] = momentum[i]
            _turn(shapes, roots, np.bool_(True), force)
            for i in range(len(position)):
                position[i] += drifts[n] * step[i] * force[i]
            if not _reflect(spectrum.lowest, spectrum.highest, position, momentum):
                value = -np.inf
                break
        if n < 0 or are_free:
            slope = scales(prior, fisher, hyper, share, scale)
        for w in range(count):
            weights[w] = mean[w] + scale[w] * position[w]
        is_end = n < 0 or n == len(kicks)
        gradient = force[: 0 if is_end else count]
        if precise or is_end:
            value = log_likelihood(exact, shapes, loadings, weights, gradient)
        else:
            value = log_likelihood(fast, shapes, loadings, weights, gradient)
        value += _noise_prior(shapes, noise_shape, weights, mean, gradient)
        if is_end:
            value += log_prior(spectrum, share, position)
            first = value if n < 0 else first
            continue
        to_position(prior, share, scale, slope, position, force)
        _turn(shapes, roots, np.bool_(False), force)
        for i in range(len(position)):
            momentum[i] += kicks[n] * step[i] * force[i]
        if not np.dot(momentum, momentum) < 2e3 * (len(position) + 100):
            value = -np.inf
            break
    return first, value, weights
