"""The Gaussian processes' hyperparameters and weights. The parts that use them update them."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from covreg_xr.sampling.design import Design, FirstGuess
from covreg_xr.sampling.parts.part import Draw, Part
from covreg_xr.sampling.state import Parameters

# The standard deviation of the starts about the first guess's log length scales and log variances.
SCATTER = 0.2


def _hyper_from_prior(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    """Truncated normals, by inversion."""
    for name, process in design.plan.processes.items():
        spectrum = process.spectrum
        precision = np.where(spectrum.prior_precision > 0, spectrum.prior_precision, 1.0)
        bounds = np.array([spectrum.highest, spectrum.lowest])
        low, high = ndtr((spectrum.prior_mean - bounds) * np.sqrt(precision))
        deviation = -ndtri(low + (high - low) * rng.random(len(low))) / np.sqrt(precision)
        state.hyper[name] = spectrum.prior_mean + deviation * (spectrum.prior_precision > 0)


def _draw_weights(design: Design, state: Parameters, name: str, rng: np.random.Generator) -> None:
    process, level = design.plan.processes[name], design.plan.level(name, design.series)
    state.weights[name] = weights = rng.standard_normal((*level.shape, process.size))
    weights *= process.scales(state.hyper[name]) * process.column_scales(state.hyper[name])
    weights[..., -1] += level


def _weights_from_prior(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    for name in design.plan.processes:
        _draw_weights(design, state, name, rng)


def _from_guess(
    design: Design, guess: FirstGuess, state: Parameters, rng: np.random.Generator
) -> None:
    for name, process in design.plan.processes.items():
        spectrum = process.spectrum
        jitter = rng.normal(0, SCATTER, len(spectrum.lowest)) * (spectrum.prior_precision > 0)
        if name == "mean":  # a longer length would rule out the first guess's own mean
            jitter = -np.abs(jitter)
        state.hyper[name] = process.within_bounds(guess.hyper[name] + jitter)
        _draw_weights(design, state, name, rng)


def _record(design: Design, state: Parameters) -> Draw:
    draw = {}
    for name, weights in state.weights.items():
        draw[f"{name}_weights"] = (weights if name == "covariance" else weights[:, 0]).astype("f4")
        draw[f"{name}_hyper"] = state.hyper[name].copy()
    return draw


HYPERPARAMETERS = Part(from_prior=_hyper_from_prior, from_guess=_from_guess)
WEIGHTS = Part(from_prior=_weights_from_prior, record=_record)
