"""Student tails: one gamma weight divides each row's covariance."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.evidence import shared_noise
from covreg_xr.sampling.mcmc.slicing import slice_sample
from covreg_xr.sampling.parts.coupling import coupling_precision
from covreg_xr.sampling.parts.shrinkage import loading_precision
from covreg_xr.sampling.state import Parameters

# The shape and rate of the gamma prior on the degrees of freedom beyond 2 (Juárez and Steel, 2010).
DOF_PRIOR = (2.0, 0.1)


def update_tails(
    design: Design, state: Parameters, distance: np.ndarray, rng: np.random.Generator
) -> None:
    """The degrees of freedom with the weights integrated out, and then the weights."""
    rows = design.rows
    distance = distance * np.exp(-shared_noise(design, state))
    distance, width = distance[: rows.size], rows.expand(rows.width)[: rows.size]
    widths, counts = np.unique(width, return_counts=True)

    def log_density(log_excess: float) -> float:
        dof = 2 + math.exp(log_excess)
        constant = gammaln((dof + widths) / 2) - gammaln(dof / 2) - widths / 2 * math.log(dof)
        prior = DOF_PRIOR[0] * log_excess - DOF_PRIOR[1] * (dof - 2)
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


def rescale_weights(
    design: Design, state: Parameters, coupling: np.ndarray, rng: np.random.Generator
) -> None:
    """Multiply the weights and the scale matrix by one number, which the data cannot see."""
    plan, (shape, rate), size = (
        design.plan,
        design.noise_prior,
        design.rows.size * design.powers.rows,
    )
    if plan.tied_mean:  # Θ sets that mean too
        return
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
    factor = math.exp(slice_sample(log_density, 0.0, width, rng))
    state.row_weight *= factor
    state.noise_precision /= factor
    latent *= math.sqrt(factor)
    coupling /= math.sqrt(factor)
