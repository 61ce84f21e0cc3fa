"""The leading eigenvectors of the posterior mean of Σ(x)."""

from collections.abc import Iterator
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


def leading(own: Weighted, x: np.ndarray, averages: Any = None) -> Eigen:
    """At the distinct, sorted `x`, or of its `averages`; each with its own order and signs."""
    size = len(own.series)
    is_long = averages is None and len(x) * own.group.n_draws * size**2 > _DENSE_WORK
    if not (size > DENSE_SERIES or is_long) or size <= max(_FEW_SERIES, 4 * own.count + 6):
        found = _dense(own, x, averages)
    else:
        found = _factored(own, x) if averages is None else _factored_averages(own, x, averages)
    return Eigen(*map(np.concatenate, zip(*found, strict=True)))


def _dense(own: Weighted, x: np.ndarray, averages: Any) -> Iterator[Eigen]:
    from scipy.linalg import eigh

    group, size = own.group, len(own.series)
    query = Query(group, "covariance", Statistic("mean", group.sampled.chains, group.sampled.draws))
    count = len(x) if averages is None else averages.shape[0]
    for points in tiles.spans(count, tiles.CHUNK_SIZE / size**2):
        some, weights = (x[points], None) if averages is None else (x, averages[points])
        matrices = query.values(some, own.series, own.series, averages=weights)[..., 0]
        matrices *= np.outer(own.roots, own.roots)
        if size <= _FEW_SERIES:
            values, vectors = (one[..., -own.count :] for one in np.linalg.eigh(matrices))
        else:
            found = [eigh(one, subset_by_index=(size - own.count, size - 1)) for one in matrices]
            values, vectors = map(np.array, zip(*found, strict=True))
        yield Eigen(values, vectors.mT.copy(), np.einsum("nii->n", matrices)[:, None])


def _factors(own: Weighted, x: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F, (points, any, series), and the variances of the mean of these draws of Σ ≈ FᵀF + diag(D).

    Their factors are stacked. Σ0 enters by its posterior mean, under the draws' mean scales. The
    unit is the largest of `own.scale`.
    """
    posterior, size, columns = own.posterior, len(own.series), tiles.as_slice(own.columns)
    relative = (own.scale / own.scale.max() / np.sqrt(len(draws))).astype(np.float32)
    stacked = len(draws) * posterior.width
    width = stacked + min(posterior.inverse_width - posterior.width, own.directions)
    factors = np.empty((len(x), width, size), np.float32)
    by_draw = factors[:, :stacked].reshape(len(x), len(draws), -1, size).swapaxes(0, 1)
    variance, weights, of_rest = np.zeros((3, len(x), size))
    for block in tiles.spans(len(draws), tiles.BLOCK_SIZE / posterior.cost(len(x), size)):
        moments = posterior.evaluate(x, columns, draws[block], np.float32)
        np.multiply(moments.factors, (moments.weights * relative)[:, :, None], by_draw[block])
        variance += moments.variance.sum(axis=0) * relative**2
        weights += moments.weights.sum(axis=0) * relative / np.sqrt(len(draws))
        if moments.rest:
            of_rest += moments.rest.diagonal.sum(axis=0) / len(draws)
    if posterior.rest:
        ones = np.ones((1, len(x), posterior.n_series))
        rest = RestDraws(posterior.rest, x, slice(None), ones, None)
        weights *= np.sqrt(of_rest / (rest.diagonal[0][:, columns] + 1e-300))
        factors[:, stacked:] = rest.factors(own.directions)[0][..., columns] * weights[:, None]
    return factors, variance


def _solved(own: Weighted, factors: np.ndarray, variance: np.ndarray) -> Eigen:
    """D keeps the variances exact."""
    guess = np.random.default_rng(0).standard_normal((1, own.count, len(own.series)))
    noise = variance.astype(np.float32) - np.einsum("nkp,nkp->np", factors, factors)
    each = zip(factors.mT[:, None], noise[:, None], strict=True)
    found = (of_draws.leading(*one, guess) for one in each)
    values, vectors = map(np.concatenate, zip(*found, strict=True))
    unit = own.scale.max() ** 2
    return Eigen(values * unit, vectors, variance.sum(axis=1, keepdims=True) * unit)


def _factored(own: Weighted, x: np.ndarray) -> Iterator[Eigen]:
    posterior = own.posterior
    draws = tiles.evenly(own.group.n_draws, min(own.group.n_draws, _DRAWS))
    each = (len(draws) * posterior.width + own.directions) * posterior.n_series
    spans = tiles.spans(len(x), tiles.HELD_SIZE / each)
    return tiles.mapped(lambda points: _solved(own, *_factors(own, x[points], draws)), spans)


def _factored_averages(own: Weighted, x: np.ndarray, averages: Any) -> Iterator[Eigen]:
    """The points of an average share the draws out: each has as many as memory allows."""
    total, posterior = own.group.n_draws, own.posterior
    for points, weights in own.mixtures(x, averages):
        room = tiles.HELD_SIZE // (len(points) * posterior.width * len(own.series))
        each = min(total, _DRAWS, max(room, -(-_DRAWS // len(points))))
        draws = tiles.evenly(total, each * len(points)).reshape(each, -1).T
        parts = [_factors(own, x[[one]], some) for one, some in zip(points, draws, strict=True)]
        for (factors, variance), weight in zip(parts, weights, strict=True):
            factors *= np.sqrt(weight)
            variance *= weight
        stacked, variances = (np.concatenate(one, axis=-2) for one in zip(*parts, strict=True))
        yield _solved(own, stacked, variances.sum(axis=0, keepdims=True))
