"""The loadings, given the latent factors and the mean's functions: a regression for each series."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.batched import draw_gaussians
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.algebra import SERIES_BLOCK, pair_totals, unpacking
from covreg_xr.sampling.likelihood.evidence import CellPrecision
from covreg_xr.sampling.rows import whole_tiles
from covreg_xr.sampling.state import Parameters


def constrained(draw: np.ndarray, precision: np.ndarray, barred: np.ndarray) -> np.ndarray:
    """A draw of independent normals, made into a draw given that `barred @ draw` is zero."""
    reach = barred / precision
    return draw - np.linalg.solve(reach @ barred.T, barred @ draw) @ reach


def draw_loadings(
    design: Design,
    state: Parameters,
    metric: CellPrecision,
    scores: np.ndarray,
    weight: np.ndarray,
    prior_precision: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """A weighted regression of each series on `scores`, (columns, rows).

    Rows with the same noise precisions are summed first, so one product serves every series. A
    series' loadings are drawn together, but for those of a constrained Ψ, which ties the series.
    """
    loadings, tied = state.loadings, design.tied
    weight = weight * design.powers.rows
    pairs = metric.from_groups(pair_totals(scores, weight, design.rows))[:, metric.real]
    noise_precision = metric.precision[:, metric.real]
    linear, free = (scores * weight) @ metric.weighted.T, len(scores) - tied
    where = unpacking(len(scores))
    own = pairs[where[tied:, tied:][np.tril_indices(free)]] if tied else pairs
    cross = pairs[where[tied:, :tied].ravel()]
    for start in range(0, design.series, SERIES_BLOCK):
        block = slice(start, start + SERIES_BLOCK)
        count = len(noise_precision[block])
        padded = whole_tiles(count)
        precision = np.zeros((padded, pairs.shape[1]))
        precision[:count] = noise_precision[block]
        overlap = (cross @ precision[:count].T).reshape(free, tied, count)
        vectors = np.ones((3, free, padded))
        vectors[0, :, :count] = prior_precision[tied:, block]
        explained = np.einsum("abj,bj->aj", overlap, loadings[:tied, block])
        vectors[1, :, :count] = linear[tied:, block] - explained
        rng.standard_normal(out=vectors[2])
        draw_gaussians((own @ precision.T).reshape(len(own), 1, padded), vectors)
        loadings[tied:, block] = vectors[2, :, :count]
        linear[:tied, block] -= np.einsum("abj,aj->bj", overlap, loadings[tied:, block])
    gram = pairs[: tied * (tied + 1) // 2] @ noise_precision.T
    for column in range(tied):
        loadings[column], row = 0.0, gram[where[column, :tied]]
        stiffness = row[column] + prior_precision[column]
        pull = linear[column] - np.einsum("bj,bj->j", row, loadings[:tied])
        pull += np.sqrt(stiffness) * rng.standard_normal(design.series)
        loadings[column] = constrained(pull / stiffness, stiffness, design.barred)
