"""The multiplicative gamma prior on Θ."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.state import Parameters

# The shape and rate of the local precisions φ.
LOCAL = 1.5
# The intercept's prior variance, as a multiple of the series' variance.
_INTERCEPT_VARIANCE = 100.0


def loading_precision(design: Design, local: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """The prior precision of every loading, shaped (columns, series), given φ and δ."""
    rank, precision = design.plan.rank, local.copy()
    precision[:rank] *= np.cumprod(growth[:rank])[:, None]
    precision[:rank] /= design.loading_unit
    if design.plan.intercept:
        precision[-1] = 1 / (_INTERCEPT_VARIANCE * design.spread)
    return precision


def update_shrinkage(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    """φ, and then each δ_h, on which only the columns from h on depend."""
    priors, rank = design.priors, design.plan.rank
    growth, local = state.column_shrinkage[:rank], state.local_shrinkage[:rank]
    scaled = state.loadings[:rank] ** 2 / design.loading_unit * np.cumprod(growth)[:, None]
    local[:] = rng.standard_gamma(LOCAL + 0.5, scaled.shape) / (LOCAL + scaled / 2)
    tails = np.cumsum((local * scaled).sum(axis=1)[::-1])[::-1].tolist()
    shapes = priors.a2 + design.series * np.arange(rank, 0, -1) / 2
    shapes[0] += priors.a1 - priors.a2
    change = 1.0
    for h, gamma in enumerate(rng.standard_gamma(shapes).tolist()):
        new = gamma / (1 + 0.5 * change * tails[h] / growth[h])
        change *= new / growth[h]
        growth[h] = new
