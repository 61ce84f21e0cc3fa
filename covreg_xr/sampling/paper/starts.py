"""Where a chain starts: at a draw from the prior, or scattered about first estimates."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from covreg_xr.model.kernels.base import geometries_of
from covreg_xr.sampling.components import fill_gaps, principal
from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.loadings import LOCAL, loading_precision, update_shrinkage
from covreg_xr.sampling.paper.rows import arrange
from covreg_xr.sampling.paper.sizing import bind_kernel, first_plan, paper_kappa
from covreg_xr.sampling.paper.state import Parameters
from covreg_xr.sampling.sampler import Job

_LENGTHS = 10
_SIGNAL_TO_NOISE = np.geomspace(1e-3, 1e3, 19)
# No series' prior scale falls below this share of its variance, however its gaps are filled.
_LEAST_UNIT = 1e-3
# The standard deviation of the starts about the first guess's log length scale and log variances.
_SCATTER = 0.2
# Updates that bring φ and δ to values that suit the first guess's loadings.
_SETTLING = 10


class FirstGuess(NamedTuple):
    """First estimates.

    Attributes:
        hyper: As in `Parameters`.
        components: (at most the rank, series): the data's leading directions.
        noise: (series,) the variance that they leave.
    """

    hyper: np.ndarray
    components: np.ndarray
    noise: np.ndarray


def _best_length(design: Design, targets: np.ndarray) -> np.ndarray:
    """The hyperparameters, with a learned length at its best on a grid for smoothing `targets`.

    Each target is a Gaussian process plus white noise, at its own best ratio of the two.
    """
    rows, matrix, spectrum = design.rows, design.features.matrix, design.process.spectrum
    hyper = np.maximum(spectrum.prior_mean, spectrum.lowest + 0.1)
    if not np.isfinite(spectrum.lowest[0]):
        return hyper
    targets = targets - targets.mean(axis=1, keepdims=True)
    gram, overlap = (matrix * rows.count) @ matrix.T, targets @ rows.expand(matrix).T[: rows.size]

    def log_evidence(length: float) -> float:
        scale = design.process.scales(np.r_[length, hyper[1:]])
        scale /= np.linalg.norm(scale)
        values, vectors = np.linalg.eigh(scale[:, None] * gram * scale)
        along = overlap @ (scale[:, None] * vectors)
        growth = 1 + _SIGNAL_TO_NOISE[:, None] * values.clip(0)
        gain = _SIGNAL_TO_NOISE[:, None] / growth
        left = (targets**2).sum(axis=1, keepdims=True) - along**2 @ gain.T
        evidence = -(targets.shape[1] * np.log(left.clip(1e-200)) + np.log(growth).sum(axis=1)) / 2
        return evidence.max(axis=1).sum()

    grid = np.linspace(spectrum.lowest[0] + 0.1, max(hyper[0], -1) + 0.3, _LENGTHS)
    prior = -0.5 * spectrum.prior_precision[0] * (grid - spectrum.prior_mean[0]) ** 2
    hyper[0] = grid[np.argmax(prior + [log_evidence(length) for length in grid])]
    return hyper


def _design(job: Job) -> Design:
    terms, offset = bind_kernel(job), np.nanmean(job.y, axis=0) * (job.model.mean == "constant")
    columns = (geometry.coordinates(job.x) for term in terms for geometry in geometries_of(term))
    rows = arrange(job.y - offset, job.x, np.hstack([job.x[:, :0], *columns]))
    spread = np.einsum("jn,jn->j", rows.y, rows.y) / rows.series_count
    plan = first_plan(job, terms, rows.size)
    return Design(rows, plan, job.model.priors, offset, spread, np.ones(len(offset)))


def first_guess(job: Job) -> tuple[Design, FirstGuess]:
    design = _design(job)
    rows, rank = design.rows, design.plan.rank
    seen = rows.expand(rows.observed)[:, : rows.size]
    filled = fill_gaps(rows.y[:, : rows.size], seen, rank)
    variance = np.maximum((filled**2).mean(axis=1), _LEAST_UNIT * design.spread)
    filled /= np.sqrt(variance)[:, None]
    components, scores = principal(filled, rank)
    if job.model.standardize:
        # A prior for loadings of about 1 would inflate the weak patterns of a large field.
        share = float((2 * (components[0] ** 2).mean()).clip(1e-4, 1))
        design = dataclasses.replace(design, unit=variance, loading_share=share)
    # Each component is left a little short, so that no series starts with its noise at zero.
    components *= 0.9
    noise = (1 - (components**2).sum(axis=0)).clip(0.05) * variance
    leading = scores[:4]
    hyper = _best_length(design, np.tanh(leading[:, None] * leading)[np.triu_indices(len(leading))])
    if job.model.kappa == "learn" and (kappa := paper_kappa(job)):
        hyper[0] = max(-np.log(2 * kappa) / 2, design.process.spectrum.lowest[0] + 0.1)
    return design, FirstGuess(hyper, components * np.sqrt(variance), noise)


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
