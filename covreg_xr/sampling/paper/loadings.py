"""The loadings and the noise, by a regression for each series, and the shrinkage prior on Θ."""

import numpy as np

from covreg_xr.sampling.compiled.batched import draw_gaussians
from covreg_xr.sampling.compiled.grouped import add_squares
from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.likelihood import CellPrecision
from covreg_xr.sampling.paper.rows import pair_totals, whole_tiles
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


def draw_loadings(
    cells: CellPrecision, scores: np.ndarray, prior_precision: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A regression on the scores F: λ_j ~ N(Q⁻¹FP_jy_j, Q⁻¹), with Q = FP_jFᵀ + D_j.

    Rows with the same gaps are summed first, so one product serves every series.

    Args:
        scores: (columns, rows): z = ξη, and 1 for any intercept.
        prior_precision: D, shaped (columns, series).
    """
    rows, loadings = cells.rows, np.empty(prior_precision.shape)
    pairs = cells.from_groups(pair_totals(scores, rows.live, rows))[:, cells.real]
    noise_precision, real_scores = cells.precision[:, cells.real], scores * rows.live
    for block in rows.blocks:
        count = len(noise_precision[block])
        matrices = np.zeros((len(pairs), 1, whole_tiles(count)))
        np.matmul(pairs, noise_precision[block].T, out=matrices[:, 0, :count])
        vectors = np.ones((3, len(scores), whole_tiles(count)))
        vectors[0, :, :count] = prior_precision[:, block]
        vectors[1, :, :count] = real_scores @ cells.weighted(block).T
        rng.standard_normal(out=vectors[2])
        draw_gaussians(matrices, vectors)
        loadings[:, block] = vectors[2, :, :count]
    return loadings


def update_noise(
    design: Design,
    state: Parameters,
    cells: CellPrecision,
    scores: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """τ_j ~ Ga(a + n_j/2, b_j + Σ residual²/2)."""
    rows = design.rows
    for block in rows.blocks:
        fitted, precision = state.loadings[:, block].T @ scores, state.noise_precision[block]
        squares = np.zeros((len(fitted), len(rows.count)))
        add_squares(fitted, rows.y[block], rows.live, rows.group_of, squares)
        if cells.by_pattern:
            total = (squares * rows.observed[block]).sum(axis=1)
        else:
            total = np.einsum("jn,jn->j", squares, cells.precision[block]) / precision
        gamma = rng.standard_gamma(design.priors.noise_shape + rows.series_count[block] / 2)
        precision *= gamma / (design.noise_rate[block] + total / 2) / precision
