"""The tie between the mean's patterns and the covariance's: Γ = AΘ + Γ′.

Without it, a mean that lies along Θ must learn those directions again. Where the noise is small
that costs so much that the posterior would rather count the mean as covariance.

Γ′ has the multiplicative gamma prior, with column precisions τ, and A's row m is N(0, s²/τ_m).
Chains keep Γ and s. A is drawn anew in each sweep, like the latent factors.
"""

from __future__ import annotations

import math

import numpy as np

from covreg_xr.sampling.compiled.batched import pair_products
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.algebra import unpacking
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.mcmc.slicing import slice_sample
from covreg_xr.sampling.state import Parameters

# The standard deviation of log s about 0. It is wide because s grows as the noise shrinks.
SCALE_SPREAD = 2.5


def coupling_precision(design: Design, state: Parameters) -> np.ndarray:
    """τ/s², shaped (mean rank, 1)."""
    growth = state.column_shrinkage[design.plan.blocks["mean"]]
    return np.cumprod(growth)[:, None] / state.coupling_scale**2


def projections(
    theta: np.ndarray, loadings: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ΘDΘᵀ and ΘDγ, for each row γ of `loadings` and its diagonal precision D."""
    packed = precision @ pair_products(theta, np.ones(theta.shape[1])).T
    return packed[:, unpacking(len(theta))], (precision * loadings) @ theta.T


def split_mean(sweep: Sweep) -> None:
    """Draw s, Γ's first δ and A together, and leave Γ′ in Γ's place."""
    design, state, rng = sweep.design, sweep.state, sweep.rng
    plan, block = design.plan, design.plan.blocks["mean"]
    theta, gamma = state.loadings[plan.blocks["dictionary"]], state.loadings[block]
    local, growth = state.local_shrinkage[block], state.column_shrinkage[block]
    gram, along = projections(theta, gamma, local)
    strength, turn = np.linalg.eigh(gram)
    strength, along = strength.clip(0), (along[:, None] @ turn)[:, 0]
    whole, relative = (local * gamma**2).sum(axis=1), np.cumprod(growth) / growth[0]
    shape = design.priors.a1 + gamma.size / 2

    def rate(log_scale: float) -> float:
        explained = (along**2 / (strength + math.exp(-2 * log_scale))).sum(axis=1)
        return 1 + relative @ (whole - explained).clip(0) / 2

    def log_density(log_scale: float) -> float:
        volume = np.log1p(strength * math.exp(2 * log_scale)).sum()
        return -shape * math.log(rate(log_scale)) - (volume + (log_scale / SCALE_SPREAD) ** 2) / 2

    log_scale = slice_sample(log_density, math.log(state.coupling_scale), 1.5, rng)
    state.coupling_scale = math.exp(log_scale)
    growth[0] = rng.standard_gamma(shape) / rate(log_scale)
    stiffness = strength + state.coupling_scale**-2
    spread = (stiffness * np.cumprod(growth)[:, None]) ** -0.5
    turned = along / stiffness + spread * rng.standard_normal(along.shape)
    sweep.coupling = (turn @ turned[..., None])[..., 0]
    gamma -= sweep.coupling @ theta


def join_mean(design: Design, state: Parameters, coupling: np.ndarray) -> None:
    """Put Γ back in the place of Γ′."""
    blocks = design.plan.blocks
    state.loadings[blocks["mean"]] += coupling @ state.loadings[blocks["dictionary"]]


def from_prior(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    state.coupling_scale = rng.lognormal(0, SCALE_SPREAD)
    coupling = rng.standard_normal((design.plan.mean_rank, design.plan.rank))
    join_mean(design, state, coupling / np.sqrt(coupling_precision(design, state)))
