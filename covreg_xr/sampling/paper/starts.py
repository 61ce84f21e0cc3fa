"""Where a chain starts: at a draw from the prior, or scattered about the first guess."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.first_guess import FirstGuess
from covreg_xr.sampling.paper.shrinkage import LOCAL, loading_precision, update_shrinkage
from covreg_xr.sampling.paper.state import Parameters

# The standard deviation of the starts about the first guess's log length scale and log variances.
_SCATTER = 0.2
# Updates that bring φ and δ to values that suit the first guess's loadings.
_SETTLING = 10


def _draw_hyper(design: Design, rng: np.random.Generator) -> np.ndarray:
    """Truncated normals, by inversion."""
    spectrum = design.process.spectrum
    precision = np.where(spectrum.prior_precision > 0, spectrum.prior_precision, 1.0)
    above = ndtr((spectrum.prior_mean - spectrum.lowest) * np.sqrt(precision))
    deviation = -ndtri(above * rng.random(len(above))) / np.sqrt(precision)
    return spectrum.prior_mean + deviation * (spectrum.prior_precision > 0)


def draw_weights(design: Design, hyper: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shape = *design.plan.dictionary_shape, design.process.size
    return rng.standard_normal(shape) * design.process.scales(hyper)


def from_prior(design: Design, rng: np.random.Generator) -> Parameters:
    priors, columns, hyper = design.priors, design.plan.columns, _draw_hyper(design, rng)
    rng.standard_gamma(2.0)  # Unused, but without it a seed would not repeat a published fit.
    loadings = rng.standard_normal((columns, design.series))
    local = rng.gamma(LOCAL, 1 / LOCAL, loadings.shape)
    growth = rng.standard_gamma([priors.a1] + [priors.a2] * (columns - 1))
    loadings /= np.sqrt(loading_precision(design, local, growth))
    noise_precision = rng.gamma(priors.noise_shape, 1 / design.noise_rate)
    weights = draw_weights(design, hyper, rng)
    return Parameters(loadings, local, growth, noise_precision, weights, hyper)


def from_guess(design: Design, guess: FirstGuess, rng: np.random.Generator) -> Parameters:
    """A column that the first guess has nothing for starts small, in a random direction."""
    state, plan, process = from_prior(design, rng), design.plan, design.process
    jitter = rng.normal(0, _SCATTER, len(state.hyper)) * (process.spectrum.prior_precision > 0)
    state.hyper = process.within_bounds(guess.hyper + jitter)
    state.weights = draw_weights(design, state.hyper, rng)
    state.noise_precision = rng.lognormal(0, _SCATTER, design.series) / guess.noise
    state.loadings = rng.normal(0, 0.05, state.loadings.shape) * np.sqrt(guess.noise)
    size = np.sqrt(plan.factors * (1 + plan.tied_mean))
    state.loadings[: len(guess.components)] += guess.components / size
    state.column_shrinkage[:] = 1.0
    for _ in range(_SETTLING):
        update_shrinkage(design, state, rng)
    return state
