"""The leading eigenvectors of the posterior mean of Σ(x)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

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
# The error of a spline through half the points, as a share of √(Σ_ii Σ_jj). That of the spline
# through all of them is about 2⁶ times less.
_TOLERANCE = 1e-4
_DEGREE, _FIRST_POINTS = 5, 32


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


def interpolated(exact: Callable[[np.ndarray], np.ndarray], t: np.ndarray) -> np.ndarray:
    """Covariance matrices (points, p, p) at the increasing `t`, by a quintic spline if one will do.

    The points that are computed exactly double until a spline through the earlier ones predicts the
    new ones. Where none does, as across a jump, every point is computed.

    Args:
        exact: Gives the matrices at these positions in `t`.
    """
    from scipy.interpolate import make_interp_spline

    if len(t) < 8 * _FIRST_POINTS:
        return exact(np.arange(len(t)))
    rng = np.random.default_rng(0)
    known = np.linspace(0, len(t) - 1, _FIRST_POINTS).astype(int)
    first = exact(known)
    result = np.empty((len(t), *first.shape[1:]))
    result[known] = first
    while 4 * len(known) <= len(t):
        # Off the exact middle, so that the points cannot all fall on one phase of a cycle.
        new = known[:-1] + np.diff(known) * rng.uniform(0.4, 0.6, len(known) - 1)
        new = np.setdiff1d(np.round(new).astype(int), known)
        coarse = make_interp_spline(t[known], result[known], _DEGREE)
        result[new], known = exact(new), np.union1d(known, new)
        if _is_close(coarse(t[new]), result[new], _TOLERANCE):
            fine = make_interp_spline(t[known], result[known], _DEGREE)(t)
            if _is_close(coarse(t), fine, 10 * _TOLERANCE):
                return fine
    rest = np.setdiff1d(np.arange(len(t)), known)
    result[rest] = exact(rest)
    return result


def _is_close(found: np.ndarray, matrices: np.ndarray, tolerance: float) -> bool:
    sd = np.sqrt(np.abs(np.einsum("nii->ni", matrices)))
    return bool((np.abs(found - matrices) <= tolerance * sd[:, None] * sd[..., None]).all())
