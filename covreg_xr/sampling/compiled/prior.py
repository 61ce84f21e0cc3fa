"""The prior of the weights and hyperparameters, in the coordinates of a trajectory.

A weight with prior scale s and Fisher information F is written β = u·s/√d, d = 1 + s²F.
That is the centred form where the data decide the weight and the non-centred form where the prior
does, and it gives every u about unit posterior variance at any length scale.

A position holds every u, function by function, and then the hyperparameters.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.model.process import VARIANCE_FLOOR, Spectrum
from covreg_xr.sampling.compiled.jit import helper, kernel


@kernel
def variances(spectrum: Spectrum, hyper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """s² (size,), as `Process.scales` defines it, and ∂ log s / ∂ hyper (hyperparameters, size).

    The process is the paper's: one squared exponential term, with one length scale at most.
    """
    size, amplitude = spectrum.squared_frequency.shape[1], np.exp(2 * hyper[-1])
    weight, slope = np.empty(size), np.zeros((len(hyper), size))
    for r in range(size):
        weight[r], slope[-1, r] = amplitude, 1.0
    if not spectrum.normalised[0]:  # the features of a fixed length have their variances in them
        return weight, slope
    squared, peak, total, mean = np.exp(2 * hyper[0]), -np.inf, 0.0, 0.0
    for r in range(size):
        slope[0, r] = -0.5 * (squared * spectrum.squared_frequency[0, r])
        peak = max(peak, slope[0, r])
    for r in range(size):
        weight[r] = np.exp(slope[0, r] - peak)
        total += weight[r]
    for r in range(size):
        mean += weight[r] * slope[0, r] / total
    for r in range(size):
        slope[0, r] = (slope[0, r] - mean) * weight[r] / (weight[r] + VARIANCE_FLOOR * total)
        weight[r] = amplitude * (weight[r] / total + VARIANCE_FLOOR)
    return weight, slope


@kernel
def scales(
    spectrum: Spectrum, fisher: np.ndarray, hyper: np.ndarray, share: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Fill `share` with 1/d and `scale` with s/√d. Returns the slopes that `variances` gives."""
    variance, slope = variances(spectrum, hyper)
    for first in range(0, len(scale), len(variance)):
        for r in range(len(variance)):
            scale[first + r] = variance[r]
    for w in range(len(scale)):
        share[w] = 1 / (1 + scale[w] * fisher[w])
        scale[w] = np.sqrt(scale[w] * share[w])
    return slope


@helper
def log_prior(spectrum: Spectrum, share: np.ndarray, position: np.ndarray) -> float:
    """Each u is N(0, d), and each hyperparameter normal."""
    total, product = 0.0, 1.0
    for w in range(len(share)):
        total += position[w] ** 2 * share[w]
        product *= share[w]
        if product < 1e-100:  # one logarithm for many weights
            total, product = total - np.log(product), 1.0
    for h in range(len(spectrum.prior_mean)):
        gap = position[len(share) + h] - spectrum.prior_mean[h]
        total += spectrum.prior_precision[h] * gap**2
    return (np.log(product) - total) / 2


@helper
def to_position(
    spectrum: Spectrum,
    share: np.ndarray,
    scale: np.ndarray,
    slope: np.ndarray,
    position: np.ndarray,
    force: np.ndarray,
) -> None:
    """Turn `force` from the likelihood's gradient in β to the posterior's in `position`."""
    count, pull = len(share), np.zeros(slope.shape[1])
    for first in range(0, count, len(pull)):
        for r in range(len(pull)):
            w = first + r
            shrunk, push = position[w] * share[w], force[w] * scale[w]
            force[w] = push - shrunk
            pull[r] += push * shrunk + (1 - share[w]) * (position[w] * shrunk - 1)
    for h in range(len(spectrum.prior_mean)):
        total = spectrum.prior_precision[h] * (spectrum.prior_mean[h] - position[count + h])
        for r in range(len(pull)):
            total += slope[h, r] * pull[r]
        force[count + h] = total
