"""A Hamiltonian trajectory over the weights and hyperparameters of the dictionary."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.model.process import Spectrum
from covreg_xr.sampling.compiled.jit import helper, kernel
from covreg_xr.sampling.compiled.likelihoods import Target, log_likelihood
from covreg_xr.sampling.compiled.prior import log_prior, scales, to_position


class Density(NamedTuple):
    """The posterior of a matrix of functions.

    Attributes:
        shape: Its rows and columns.
        fisher: (weights,) each weight's F.
        exact, fast: The likelihood in double and in single precision.
        precise: Whether the gradient needs double precision.
    """

    spectrum: Spectrum
    shape: tuple[int, int]
    fisher: np.ndarray
    exact: Target
    fast: Target
    precise: bool


@helper
def _turn(columns: int, root: np.ndarray, transposed: bool, vector: np.ndarray) -> None:
    """Multiply each function's part of `vector` by its row's matrix in `root`, in place."""
    given = np.empty((columns, root.shape[1]), np.float32)
    product = np.empty((columns, root.shape[1]), np.float32)
    source, result = given.ravel(), product.ravel()
    for i in range(len(root)):
        own = vector[i * len(source) :]
        for w in range(len(source)):
            source[w] = own[w]
        if transposed:
            np.dot(given, root[i].T, product)
        else:
            np.dot(given, root[i], product)
        for w in range(len(source)):
            own[w] = result[w]


@helper
def _reflect(lowest: np.ndarray, position: np.ndarray, momentum: np.ndarray) -> None:
    """Turn the hyperparameters back at their lower bounds."""
    for h in range(len(lowest)):
        i = len(position) - len(lowest) + h
        if position[i] < lowest[h]:
            position[i], momentum[i] = 2 * lowest[h] - position[i], -momentum[i]


@kernel
def integrate(
    density: Density,
    root: np.ndarray,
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
        root: (rows, size, size) float32: M, where MMᵀ is the inverse mass of each function of a
            row. Empty for unit mass.
        step: Each coordinate's step size, one for all the weights; 0 holds it still.
        drifts, kicks: The multiples of `step` by which position and momentum move in turn. A drift
            comes first and last, so that the ends need no gradient.

    Returns:
        The log posterior at the start and at the end, which is −∞ if the trajectory diverged; and
        β at the end.
    """
    spectrum, shape, fisher, exact, fast, precise = density
    count, force = len(fisher), np.empty(len(position))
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
            _turn(shape[1], root, np.bool_(True), force)
            for i in range(len(position)):
                position[i] += drifts[n] * step[i] * force[i]
            _reflect(spectrum.lowest, position, momentum)
        if n < 0 or are_free:
            slope = scales(spectrum, fisher, hyper, share, scale)
        for w in range(count):
            weights[w] = scale[w] * position[w]
        is_end = n < 0 or n == len(kicks)
        gradient = force[: 0 if is_end else count]
        if precise or is_end:
            value = log_likelihood(exact, shape, weights, gradient)
        else:
            value = log_likelihood(fast, shape, weights, gradient)
        if is_end:
            value += log_prior(spectrum, share, position)
            first = value if n < 0 else first
            continue
        to_position(spectrum, share, scale, slope, position, force)
        _turn(shape[1], root, np.bool_(False), force)
        for i in range(len(position)):
            momentum[i] += kicks[n] * step[i] * force[i]
        if not np.dot(momentum, momentum) < 2e3 * (len(position) + 100):
            value = -np.inf
            break
    return first, value, weights
