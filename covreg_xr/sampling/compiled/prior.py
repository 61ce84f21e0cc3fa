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
    """s² (size,), as `Process.scales` defines it, and ∂ log s / ∂ hyper (hyperparameters, size)."""
    lengths, size = spectrum.squared_frequency.shape
    weight, slope = np.zeros(size), np.zeros((len(hyper), size))
    for f in range(len(spectrum.nu)):
        nu, q = spectrum.nu[f], np.zeros(size)
        for h in range(lengths):
            if spectrum.factor[h] == f:
                squared = np.exp(2 * hyper[h])
                for r in range(size):
                    slope[h, r] = squared * spectrum.squared_frequency[h, r]
                    q[r] += slope[h, r]
        power = nu + spectrum.dimension[f] / 2
        for r in range(size):
            weight[r] -= q[r] / 2 if nu == 0 else power * np.log1p(q[r] / (2 * nu))
            for h in range(lengths):
                if spectrum.factor[h] == f:
                    slope[h, r] *= -0.5 if nu == 0 else -power / (2 * nu + q[r])
    for t in range(len(spectrum.normalised)):
        first, last = spectrum.bounds[t], spectrum.bounds[t + 1]
        peak, total = -np.inf, 0.0
        for r in range(first, last):
            peak = max(peak, weight[r])
        for r in range(first, last):
            weight[r] = np.exp(weight[r] - peak)
            total += weight[r]
        floor = 0.0
        if spectrum.normalised[t]:
            floor = VARIANCE_FLOOR
            for h in range(lengths):
                mean = 0.0
                for r in range(first, last):
                    mean += weight[r] * slope[h, r] / total
                for r in range(first, last):
                    slope[h, r] = (slope[h, r] - mean) * weight[r] / (weight[r] + floor * total)
        else:
            total = 1.0
        amplitude = np.exp(2 * hyper[lengths + t])
        for r in range(first, last):
            weight[r] = amplitude * (weight[r] / total + floor)
            slope[lengths + t, r] = 1.0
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
