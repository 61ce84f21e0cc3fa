"""The multiplicative gamma prior on the loadings. Ψ, Θ and Γ each have their own."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.parts.coupling import coupling_precision
from covreg_xr.sampling.parts.part import Method, Part, Stage, Steps
from covreg_xr.sampling.state import Parameters

# The shape and rate of the local precisions φ.
_LOCAL = 1.5
# The intercept's prior variance, as a multiple of the series' variance.
_INTERCEPT_VARIANCE = 100.0


def orthogonal(draw: np.ndarray, precision: np.ndarray, barred: np.ndarray) -> np.ndarray:
    """A draw of independent normals, made into a draw given that `barred @ draw` is zero."""
    reach = barred / precision
    return draw - lapack.dgesv(reach @ barred.T, barred @ draw)[2] @ reach


def loading_precision(design: Design, state: Parameters) -> np.ndarray:
    """The prior precision of every loading, shaped (columns, series)."""
    plan, precision = design.plan, state.local_shrinkage.copy()
    for block in plan.blocks.values():
        precision[block] *= np.cumprod(state.column_shrinkage[block])[:, None]
    precision[: plan.latent] /= design.loading_unit
    if plan.intercept:
        precision[-1] = 1 / (_INTERCEPT_VARIANCE * design.spread)
    return precision


def update_shrinkage(
    design: Design, state: Parameters, coupling: np.ndarray, rng: np.random.Generator
) -> None:
    """φ, and then each δ_h, on which only the columns from h on depend."""
    priors, squares = design.priors, state.loadings**2
    squares[: design.plan.latent] /= design.loading_unit
    for name, block in design.plan.blocks.items():
        growth = state.column_shrinkage[block]
        count = len(growth)
        if not count:
            continue
        scaled = squares[block] * np.cumprod(growth)[:, None]
        local, terms = state.local_shrinkage[block], design.series
        if name == "background":
            terms -= len(design.barred)
        if not design.normal_columns.start <= block.start < design.normal_columns.stop:
            local[:] = rng.standard_gamma(_LOCAL + 0.5, scaled.shape) / (_LOCAL + scaled / 2)
        sums = (local * scaled).sum(axis=1)
        if name == "mean":
            sums += (coupling_precision(design, state) * coupling**2).sum(axis=1)
            terms += coupling.shape[1]
        tails = np.cumsum(sums[::-1])[::-1].tolist()
        shapes = priors.a2 + terms * np.arange(count, 0, -1) / 2
        shapes[0] += priors.a1 - priors.a2
        change = 1.0
        for h, gamma in enumerate(rng.standard_gamma(shapes).tolist()):
            new = gamma / (1 + 0.5 * change * tails[h] / growth[h])
            change *= new / growth[h]
            growth[h] = new


def settle(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    """Bring φ and δ to values that suit the loadings."""
    state.column_shrinkage[:] = state.coupling_scale = 1.0
    for _ in range(10):
        update_shrinkage(design, state, np.zeros((design.plan.mean_rank, 0)), rng)


def _steps(design: Design, method: Method) -> Steps:
    yield Stage.SHRINKAGE, lambda s: update_shrinkage(s.design, s.state, s.coupling, s.rng)


def _from_prior(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    """φ, δ, and the loadings given them."""
    plan, shapes = design.plan, np.full(design.plan.columns, design.priors.a2)
    for block in plan.blocks.values():
        shapes[block][:1] = design.priors.a1
    state.loadings = rng.standard_normal((plan.columns, design.series))
    state.local_shrinkage = rng.gamma(_LOCAL, 1 / _LOCAL, state.loadings.shape)
    state.local_shrinkage[design.normal_columns] = 1.0
    state.column_shrinkage = rng.standard_gamma(shapes)
    precision, held = loading_precision(design, state), design.constrained
    state.loadings /= np.sqrt(precision)
    for column, own in zip(state.loadings[held], precision[held], strict=True):
        column[:] = orthogonal(column, own, design.barred)


PART = Part(_steps, _from_prior)
