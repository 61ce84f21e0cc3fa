"""Student tails: one gamma weight divides each row's covariance."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln

from covreg_xr.sampling.design import Design, FirstGuess
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import row_weights, shared_noise
from covreg_xr.sampling.mcmc.slicing import slice_sample
from covreg_xr.sampling.parts.coupling import coupling_precision
from covreg_xr.sampling.parts.part import Draw, Method, Part, Stage, Steps
from covreg_xr.sampling.parts.shrinkage import loading_precision
from covreg_xr.sampling.state import Parameters

# The shape and rate of the gamma prior on the degrees of freedom beyond 2 (Juárez and Steel, 2010).
_DOF_PRIOR = (2.0, 0.1)


def _update(sweep: Sweep) -> None:
    """Slice sampling of ν with the weights integrated out, then w ~ Ga((ν + p)/2, (ν + d²)/2)."""
    design, state, rng, rows = sweep.design, sweep.state, sweep.rng, sweep.design.rows
    distance = sweep.distance * np.exp(-shared_noise(design, state))
    distance, width = distance[: rows.size], rows.expand(rows.width)[: rows.size]
    widths, counts = np.unique(width, return_counts=True)

    def log_density(log_excess: float) -> float:
        dof = 2 + math.exp(log_excess)
        constant = gammaln((dof + widths) / 2) - gammaln(dof / 2) - widths / 2 * math.log(dof)
        prior = _DOF_PRIOR[0] * log_excess - _DOF_PRIOR[1] * (dof - 2)
        kernel = (dof + width) @ np.log1p(distance / dof) / 2
        return prior + design.powers.rows * (counts @ constant - kernel)

    state.dof = 2 + math.exp(slice_sample(log_density, math.log(state.dof - 2), 1.0, rng))
    if design.block is None:
        gammas = rng.standard_gamma((state.dof + width) / 2)
    else:  # rows that count as one share their deviate
        keys = design.block[: rows.size] * (design.series + 1) + width
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        gammas = rng.standard_gamma((state.dof + width[first]) / 2)[which]
    state.row_weight[: rows.size] = gammas * (2 / (state.dof + distance))
    sweep.weight = row_weights(design, state)


def _rescale(sweep: Sweep) -> None:
    """Multiply the weights and the scale matrix by one number, which leaves the likelihood."""
    design, state, coupling, plan = sweep.design, sweep.state, sweep.coupling, sweep.design.plan
    (shape, rate), size = design.noise_prior, design.rows.size * design.powers.rows
    latent = state.loadings[: plan.latent]
    growing = state.dof * state.row_weight.sum() * design.powers.rows
    growing += (loading_precision(design, state)[: plan.latent] * latent**2).sum()
    shrinking = rate @ state.noise_precision
    shrinking += (coupling_precision(design, state) * coupling**2).sum() / 2
    freedom = latent.size - plan.background * len(design.barred) - coupling.size
    power = (state.dof * size + freedom) / 2 - shape * design.series

    def log_density(u: float) -> float:
        return power * u - growing / 2 * math.exp(u) - shrinking * math.exp(-u)

    width = 4 / math.sqrt(state.dof * size + latent.size)
    factor = math.exp(slice_sample(log_density, 0.0, width, sweep.rng))
    state.row_weight *= factor
    state.noise_precision /= factor
    latent *= math.sqrt(factor)
    coupling /= math.sqrt(factor)


def _steps(design: Design, method: Method) -> Steps:
    if design.plan.student:
        yield Stage.VOLATILITY, _update
        if method is Method.COLLAPSED and not design.plan.tied_mean:  # Θ sets that mean too
            yield Stage.SCALE, _rescale


def _from_prior(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    state.dof = dof = 2 + rng.gamma(_DOF_PRIOR[0], 1 / _DOF_PRIOR[1])
    state.row_weight = design.rows.live.copy()
    if design.plan.student:
        state.row_weight *= rng.gamma(dof / 2, 2 / dof, len(state.row_weight))


def _from_guess(design: Design, _: FirstGuess, state: Parameters, rng: np.random.Generator) -> None:
    state.row_weight = design.rows.live.copy()


def _record(design: Design, state: Parameters) -> Draw:
    return {"dof": np.array(state.dof)} if design.plan.student else {}


PART = Part(_steps, _from_prior, _from_guess, _record)
