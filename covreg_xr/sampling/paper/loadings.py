"""The loadings and the noise, given the latent factors: a regression for each series."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.batched import draw_gaussians
from covreg_xr.sampling.compiled.cells import add_squares
from covreg_xr.sampling.paper.algebra import pair_totals
from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.likelihood import CellPrecision
from covreg_xr.sampling.paper.rows import whole_tiles
from covreg_xr.sampling.paper.state import Parameters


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
