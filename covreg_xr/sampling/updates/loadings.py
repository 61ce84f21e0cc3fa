"""All the loadings of each series together, given the latent factors and the mean's functions."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.batched import draw_gaussians, pair_products
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.rows import whole_tiles
from covreg_xr.sampling.updates.algebra import SERIES_BLOCK
from covreg_xr.sampling.updates.evidence import Metric


def draw_loadings(
    design: Design,
    metric: Metric,
    scores: np.ndarray,
    weight: np.ndarray,
    prior_precision: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A weighted regression of each series on `scores`, (columns, rows).

    Rows with the same noise precisions are summed first, so one product serves every series.
    """
    pairs = metric.from_groups(design.rows.total(pair_products(scores, weight)))
    loadings = (scores * weight) @ metric.weighted.T
    for start in range(0, design.series, SERIES_BLOCK):
        block = slice(start, start + SERIES_BLOCK)
        count = len(metric.precision[block])
        padded = whole_tiles(count)
        precision = np.zeros((padded, pairs.shape[1]))
        precision[:count] = metric.precision[block]
        vectors = np.ones((3, len(scores), padded))
        vectors[0, :, :count], vectors[1, :, :count] = prior_precision[:, block], loadings[:, block]
        rng.standard_normal(out=vectors[2])
        draw_gaussians((pairs @ precision.T).reshape(len(pairs), 1, padded), vectors)
        loadings[:, block] = vectors[2, :, :count]
    return loadings
