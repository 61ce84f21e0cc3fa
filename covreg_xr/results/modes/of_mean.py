"""The leading eigenvectors of the posterior mean of Σ(x)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from covreg_xr.results import tiles
from covreg_xr.results.modes import of_draws
from covreg_xr.results.modes.interpolation import interpolated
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
_DRAWS = 100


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

    def exact(points: Any) -> np.ndarray:
        return query.values(x[points], own.series, own.series)[..., 0]

    steps = np.diff(x, axis=0)
    along_one = len(x) > 1 and (steps[:, 0] > 0).all() and (steps >= 0).all()
    matrices = interpolated(exact, x[:, 0]) if along_one else exact(slice(None))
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
    """The mean of Σ as FᵀF + diag(D): the posterior's own average, or that of some draws."""
    group, unit = own.group, own.scale.max() ** 2
    draws = tiles.evenly(group.n_draws, min(group.n_draws, _DRAWS))
    guess = np.random.default_rng(0).standard_normal((1, own.count, len(own.series)))
    cost = len(draws) * group.cost(1, group.sampled.n_series) / (4 if group.sampled.rest else 1)

    def solve(points: slice) -> Eigen:
        moments = group.sampled.predictive(x[points], draws)
        factors, noise = of_draws.weighted_form(own, moments)
        factors = np.concatenate(list(factors), axis=1).mT / np.sqrt(len(factors))
        noise, first = noise.mean(axis=0), guess.repeat(len(factors), axis=0)
        values, vectors = of_draws.leading(factors, noise, first)
        totals = np.einsum("npk,npk->n", factors, factors) + noise.sum(axis=1)
        return Eigen(values * unit, vectors, totals[:, None] * unit)

    return tiles.mapped(solve, tiles.spans(len(x), tiles.HELD_SIZE / 2 / cost))
