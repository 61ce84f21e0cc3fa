"""Where a chain begins: at a draw from the prior, or scattered about the survey's estimates."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.parts.coupling import SCALE_SPREAD, coupling_precision, join_mean
from covreg_xr.sampling.parts.loadings import constrained
from covreg_xr.sampling.parts.shrinkage import LOCAL, loading_precision, update_shrinkage
from covreg_xr.sampling.parts.tails import DOF_PRIOR
from covreg_xr.sampling.setup.components import principal
from covreg_xr.sampling.setup.first_guess import FirstGuess
from covreg_xr.sampling.state import Parameters

# The standard deviation of the starts about the survey's log length scales and log variances.
_SCATTER = 0.2


def _draw_weights(
    design: Design, name: str, hyper: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    process, level = design.plan.processes[name], design.plan.level(name, design.series)
    weights = rng.standard_normal((*level.shape, process.size))
    weights *= process.scales(hyper) * process.column_scales(hyper)
    weights[..., -1] += level
    return weights


def from_prior(design: Design, rng: np.random.Generator) -> Parameters:
    plan, priors, rows = design.plan, design.priors, design.rows
    hyper = {}
    for name, process in plan.processes.items():
        spectrum = process.spectrum
        precision = np.where(spectrum.prior_precision > 0, spectrum.prior_precision, 1.0)
        bounds = np.array([spectrum.highest, spectrum.lowest])
        low, high = ndtr((spectrum.prior_mean - bounds) * np.sqrt(precision))
        deviation = -ndtri(low + (high - low) * rng.random(len(low))) / np.sqrt(precision)
        hyper[name] = spectrum.prior_mean + deviation * (spectrum.prior_precision > 0)
    shapes = np.full(plan.columns, priors.a2)
    for block in plan.blocks.values():
        shapes[block][:1] = priors.a1
    dof = 2 + rng.gamma(DOF_PRIOR[0], 1 / DOF_PRIOR[1])
    weight = rng.gamma(dof / 2, 2 / dof, len(rows.live)) if plan.student else 1.0
    state = Parameters(
        loadings=rng.standard_normal((plan.columns, design.series)),
        local_shrinkage=rng.gamma(LOCAL, 1 / LOCAL, (plan.columns, design.series)),
        column_shrinkage=rng.standard_gamma(shapes),
        noise_precision=rng.gamma(design.noise_prior[0], 1 / design.noise_prior[1]),
        weights={name: _draw_weights(design, name, hyper[name], rng) for name in hyper},
        hyper=hyper,
        row_weight=rows.live * weight,
        dof=dof,
    )
    state.local_shrinkage[: design.normal_columns] = 1.0
    precision = loading_precision(design, state)
    state.loadings /= np.sqrt(precision)
    for column, own in zip(state.loadings[: design.tied], precision, strict=False):
        column[:] = constrained(column, own, design.barred)
    if plan.mean_rank:
        state.coupling_scale = rng.lognormal(0, SCALE_SPREAD)
        coupling = rng.standard_normal((plan.mean_rank, plan.rank))
        join_mean(design, state, coupling / np.sqrt(coupling_precision(design, state)))
    return state


def from_data(design: Design, survey: FirstGuess, rng: np.random.Generator) -> Parameters:
    plan, state = design.plan, from_prior(design, rng)
    for name, process in plan.processes.items():
        spectrum = process.spectrum
        jitter = rng.normal(0, _SCATTER, len(spectrum.lowest)) * (spectrum.prior_precision > 0)
        if name == "mean":  # a longer length would rule out the survey's own estimate
            jitter = -np.abs(jitter)
        state.hyper[name] = process.within_bounds(survey.hyper[name] + jitter)
        state.weights[name] = _draw_weights(design, name, state.hyper[name], rng)
    state.noise_precision = rng.lognormal(0, _SCATTER, design.series) / survey.noise
    state.row_weight = design.rows.live.copy()

    # A column that the survey has nothing for starts small, in a random direction.
    state.loadings = rng.normal(0, 0.05, state.loadings.shape) * np.sqrt(survey.noise)
    leading, rest = survey.components[: plan.rank], survey.components[plan.rank :]
    size = 1.0 if plan.anchored else np.sqrt(plan.factors * (1 + plan.tied_mean))
    anchors = np.r_[plan.processes["covariance"].columns, np.ones(plan.rank)][: len(leading), None]
    state.loadings[plan.blocks["dictionary"]][: len(leading)] += leading / size / anchors
    state.loadings[: len(rest)] += rest
    if plan.mean_rank:
        matrix = design.rows.expand(design.features["mean"].matrix)[:, : design.rows.size]
        loadings = principal(survey.mean @ matrix, plan.mean_rank)[0]
        weights = np.linalg.lstsq(loadings.T, survey.mean)[0]
        state.hyper["mean"][len(plan.processes["mean"].spectrum.factor) :] = 0.0
        # A weak pattern's function is too rough for its size, and would drag the amplitude far off.
        standard = weights / plan.processes["mean"].scales(state.hyper["mean"])
        excess = np.sqrt((standard**2).mean(axis=1, keepdims=True)).clip(1)
        state.loadings[plan.blocks["mean"]][: len(loadings)] = loadings * excess
        state.weights["mean"][: len(loadings), 0] = weights / excess
    state.column_shrinkage[:] = state.coupling_scale = 1.0
    for _ in range(10):
        update_shrinkage(design, state, np.zeros((plan.mean_rank, 0)), rng)
    return state
