"""The leading eigenvectors of the posterior mean of Σ(x)."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from covreg_xr.data.points import distinct_rows
from covreg_xr.results import tiles
from covreg_xr.results.modes.interpolation import interpolated
from covreg_xr.results.modes.tracking import Eigen
from covreg_xr.results.modes.weighted import Weighted
from covreg_xr.results.prediction.woodbury import beside_identity, flip
from covreg_xr.results.quantities.matrices import Covariance
from covreg_xr.results.quantities.query import Query
from covreg_xr.results.quantities.statistics import Statistic

# Up to this many series the matrix is formed. Beyond, it is a few directions and a diagonal.
DENSE_SERIES = 300
# Up to this many, finding all eigenvectors of all points in one call is quicker than finding a few.
_FEW_SERIES = 24
_DRAWS = 200
_SPARE_DIRECTIONS = 60
_ANCHORS = 16


def leading(own: Weighted, x: np.ndarray) -> Eigen:
    """At the distinct, sorted `x`, each point in its own order and with its own signs."""
    solve = _factored if len(own.series) > max(DENSE_SERIES, 4 * own.count + 6) else _dense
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


def _blocks(own: Weighted, x: np.ndarray) -> Iterator[tuple[Covariance, np.ndarray]]:
    """Blocks of an even subset of the draws, and their loadings in relative, weighted units."""
    group, scale = own.group, own.scale
    draws = tiles.evenly(group.n_draws, min(group.n_draws, _DRAWS))
    relative = (scale / scale.max()).astype(np.float32)[:, None]
    cost = len(scale) * group.width * min(len(x), group.width) + len(x) * group.point_cost
    for block in tiles.spans(len(draws), tiles.BLOCK_SIZE / cost):
        moments = group.moments(x, draws[block], own.columns)
        matrix = Covariance(moments, group.sampled.sizes["rank"], np.float32)
        yield matrix, matrix.loadings * relative


def _inner(matrix: Covariance) -> np.ndarray:
    """N, (s, n, K, K), such that Σ is ΛNΛ' and a diagonal."""
    inner = beside_identity(matrix.changing, matrix.background.shape[-1])
    return inner * np.square(matrix.weights)[..., None]


def _directions(own: Weighted) -> np.ndarray:
    """An orthonormal basis, (series, m), of what the series share anywhere among the data."""
    anchors = distinct_rows(own.fitted)[0]
    anchors = anchors[tiles.evenly(len(anchors), _ANCHORS)]
    size = min(len(own.series), 2 * own.group.width + _SPARE_DIRECTIONS)
    basis = np.random.default_rng(0).standard_normal((len(own.series), size), np.float32)
    for _ in range(2):
        image = np.zeros_like(basis)
        for matrix, loadings in _blocks(own, anchors):
            inner = _inner(matrix).mean(axis=1)
            weights = (inner @ (flip(loadings) @ basis)).reshape(-1, size)
            image += loadings.swapaxes(0, 1).reshape(len(basis), -1) @ weights
        basis = np.linalg.qr(image)[0]
    return basis


def _factored(own: Weighted, x: np.ndarray) -> Iterator[Eigen]:
    """The mean of Σ as Q T Q' and a diagonal that makes the variances exact.

    What Q leaves out is the uncertainty of each series' own loadings, which is nearly diagonal.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    group, scale, count = own.group, own.scale, own.count
    key = own.series.tobytes(), own.roots.tobytes()
    if (known := group.cache.get("directions", [None]))[0] != key:
        known = group.cache["directions"] = key, _directions(own)
    basis = known[1]
    unit, draws = scale.max() ** 2, min(group.n_draws, _DRAWS)
    start = np.random.default_rng(0).standard_normal(len(scale))
    for points in tiles.spans(len(x), tiles.CHUNK_SIZE / max(len(scale), basis.shape[1] ** 2)):
        cores: Any = 0.0
        variances: Any = 0.0
        for matrix, loadings in _blocks(own, x[points]):
            small = flip(loadings) @ basis
            left = _inner(matrix).swapaxes(0, 1) @ small
            right = small.reshape(-1, basis.shape[1])
            cores += (flip(left.reshape(len(left), *right.shape)) @ right).astype(float) / draws
            variances += matrix.diagonal().sum(axis=0, dtype=float) * (scale**2 / unit / draws)
        for core, variance in zip(cores, variances, strict=True):
            core = ((core + core.T) / 2).astype(np.float32)
            rest = variance - np.einsum("pm,pm->p", basis @ core, basis)
            product = functools.partial(_multiply, basis, core, rest)
            operator = LinearOperator((len(scale),) * 2, product, dtype=float)
            values, vectors = eigsh(
                operator, count, which="LA", v0=start, ncv=2 * count + 6, tol=1e-5
            )
            yield Eigen(values[None] * unit, vectors.T[None], np.array([[variance.sum() * unit]]))


def _multiply(basis: np.ndarray, core: np.ndarray, rest: np.ndarray, v: np.ndarray) -> np.ndarray:
    return basis @ (core @ (v.ravel().astype(np.float32) @ basis)) + rest * v.ravel()
