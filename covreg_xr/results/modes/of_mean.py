"""The leading eigenvectors of the posterior mean of Σ(x)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from covreg_xr.model.rest import RestDraws
from covreg_xr.results import tiles
from covreg_xr.results.modes import of_draws
from covreg_xr.results.modes.tracking import Eigen
from covreg_xr.results.modes.weighted import Weighted
from covreg_xr.results.quantities.query import Query
from covreg_xr.results.quantities.statistics import Statistic

# Up to this many series the matrix is formed, if points × draws × series² is within the work.
# Otherwise it is held as factors and a diagonal.
DENSE_SERIES, _DENSE_WORK = 300, 2e9
# Up to this many it is always formed, and all eigenvectors of all points are found in one call.
_FEW_SERIES = 24
# The draws that are averaged in a large matrix.
_DRAWS = 64


def leading(own: Weighted, x: np.ndarray) -> Eigen:
    """At the distinct, sorted `x`, each point in its own order and with its own signs."""
    size = len(own.series)
    is_costly = size > DENSE_SERIES or len(x) * own.group.n_draws * size**2 > _DENSE_WORK
    solve = _factored if is_costly and size > max(_FEW_SERIES, 4 * own.count + 6) else _dense
    return Eigen(*map(np.concatenate, zip(*solve(own, x), strict=True)))


def _weighted_mean(own: Weighted, x: np.ndarray) -> np.ndarray:
    """W^½ E[Σ(x)] W^½: (points, series, series)."""
    group = own.group
    query = Query(group, "covariance", Statistic("mean", group.sampled.chains, group.sampled.draws))
    matrices = query.values(x, own.series, own.series)[..., 0]
    return matrices * np.outer(own.roots, own.roots)


def _dense(own: Weighted, x: np.ndarray) -> Iterator[Eigen]:
    from scipy.linalg import eigh

    size = len(own.series)
    for points in tiles.spans(len(x), tiles.CHUNK_SIZE / size**2):
        matrices = _weighted_mean(own, x[points])
        if size <= _FEW_SERIES:
            values, vectors = (one[..., -own.count :] for one in np.linalg.eigh(matrices))
        else:
            found = [eigh(one, subset_by_index=(size - own.count, size - 1)) for one in matrices]
            values, vectors = map(np.array, zip(*found, strict=True))
        yield Eigen(values, vectors.mT.copy(), np.einsum("nii->n", matrices)[:, None])


def _factored(own: Weighted, x: np.ndarray) -> Iterator[Eigen]:
    """The mean of some draws of Σ, as FᵀF + diag(D) with their factors stacked.

    Σ0 enters by its posterior mean, under the draws' mean scales. D keeps the variances exact.
    """
    posterior, size, unit = own.posterior, len(own.series), own.scale.max()
    draws = tiles.evenly(own.group.n_draws, min(own.group.n_draws, _DRAWS))
    guess = np.random.default_rng(0).standard_normal((1, own.count, size))
    relative = (own.scale / unit / np.sqrt(len(draws))).astype(np.float32)
    stacked = len(draws) * posterior.width
    width = stacked + min(posterior.inverse_width - posterior.width, own.directions)

    def solve(points: slice) -> Eigen:
        some, columns = x[points], tiles.as_slice(own.columns)
        factors = np.empty((len(some), width, size), np.float32)
        by_draw = factors[:, :stacked].reshape(len(some), len(draws), -1, size).swapaxes(0, 1)
        variance, weights, of_rest = np.zeros((3, len(some), size))
        for block in tiles.spans(len(draws), tiles.BLOCK_SIZE / posterior.cost(len(some), size)):
            moments = posterior.evaluate(some, columns, draws[block], np.float32)
            np.multiply(moments.factors, (moments.weights * relative)[:, :, None], by_draw[block])
            variance += moments.variance.sum(axis=0) * relative**2
            weights += moments.weights.sum(axis=0) * relative / np.sqrt(len(draws))
            if moments.rest:
                of_rest += moments.rest.diagonal.sum(axis=0) / len(draws)
        if posterior.rest:
            ones = np.ones((1, len(some), posterior.n_series))
            rest = RestDraws(posterior.rest, some, slice(None), ones, None)
            weights *= np.sqrt(of_rest / (rest.diagonal[0][:, columns] + 1e-300))
            factors[:, stacked:] = rest.factors(own.directions)[0][..., columns] * weights[:, None]
        noise = variance.astype(np.float32) - np.einsum("nkp,nkp->np", factors, factors)
        each = zip(factors.mT[:, None], noise[:, None], strict=True)
        found = (of_draws.leading(*one, guess) for one in each)
        values, vectors = map(np.concatenate, zip(*found, strict=True))
        return Eigen(values * unit**2, vectors, variance.sum(axis=1, keepdims=True) * unit**2)

    return tiles.mapped(solve, tiles.spans(len(x), tiles.HELD_SIZE / width / posterior.n_series))
