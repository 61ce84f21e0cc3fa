"""The leading eigenvectors of the posterior mean of Σ(x)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from covreg_xr.data.points import distinct_rows
from covreg_xr.results import tiles
from covreg_xr.results.modes import of_draws
from covreg_xr.results.modes.interpolation import interpolated
from covreg_xr.results.modes.tracking import Eigen
from covreg_xr.results.modes.weighted import Weighted
from covreg_xr.results.prediction.woodbury import beside_identity, flip
from covreg_xr.results.quantities.matrices import Covariance
from covreg_xr.results.quantities.query import Query
from covreg_xr.results.quantities.statistics import Statistic

# Up to this many series the matrix is formed, if points × draws × series² is within the work.
# Otherwise it is held as a few directions and a diagonal.
DENSE_SERIES, _DENSE_WORK = 300, 2e9
# Up to this many it is always formed, and all eigenvectors of all points are found in one call.
_FEW_SERIES = 24
# The draws and the spare directions that are used then, for few points and for many.
_DRAWS, _SPARE_DIRECTIONS, _MANY_POINTS = (200, 100), (80, 6), 50
_ANCHORS = 16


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


def _blocks(own: Weighted, x: np.ndarray, count: int) -> Iterator[tuple[Covariance, np.ndarray]]:
    """Blocks of `count` even draws, and their loadings in relative, weighted units."""
    group, scale = own.group, own.scale
    draws = tiles.evenly(group.n_draws, count)
    relative = (scale / scale.max()).astype(np.float32)[:, None]
    cost = len(scale) * (group.width + len(x)) + len(x) * group.point_cost
    for block in tiles.spans(len(draws), tiles.BLOCK_SIZE / cost):
        moments = group.moments(x, draws[block], own.columns)
        matrix = Covariance(moments, group.sampled.sizes["rank"], np.float32)
        yield matrix, matrix.loadings * relative


def _volatility(matrix: Covariance) -> np.ndarray:
    return matrix.moments.scale.astype(np.float32)


def _directions(own: Weighted, size: int, draws: int) -> np.ndarray:
    """An orthonormal basis, (series, size), of what the series share anywhere among the data."""
    anchors = distinct_rows(own.fitted)[0]
    anchors, parts = anchors[tiles.evenly(len(anchors), _ANCHORS)], []
    for matrix, loadings in _blocks(own, anchors, draws):
        inner = beside_identity(matrix.changing, matrix.background.shape[-1])
        parts.append((loadings, (inner * _volatility(matrix)[..., None, None]).mean(axis=1)))
    basis = np.random.default_rng(0).standard_normal((len(own.series), size), np.float32)
    for _ in range(2):
        image = np.zeros_like(basis)
        for loadings, inner in parts:
            weights = (inner @ (flip(loadings) @ basis)).reshape(-1, size)
            image += loadings.swapaxes(0, 1).reshape(len(basis), -1) @ weights
        basis = np.linalg.qr(image)[0]
    return basis


def _core(matrix: Covariance, loadings: np.ndarray) -> np.ndarray:
    """Σ_draws scale × (Θξξ'Θ' + ΨΨ'), (points, m, m), for `loadings` Q'[Θ Ψ] as (draws, K, m)."""
    theta, psi = loadings[:, : matrix.rank], loadings[:, matrix.rank :]
    scale, size = _volatility(matrix), loadings.shape[-1]
    draws, points = scale.shape
    left = (matrix.changing * scale[..., None, None]).reshape(draws, -1, matrix.rank) @ theta
    left = left.reshape(draws, points, matrix.rank, size).transpose(1, 3, 0, 2)
    core = left.reshape(points * size, -1) @ theta.reshape(-1, size)
    return (core.reshape(points, -1) + scale.T @ (flip(psi) @ psi).reshape(draws, -1)).reshape(
        points, size, size
    )


def _refined(
    own: Weighted, x: np.ndarray, draws: int, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and vectors (points, modes, series), from the mean of Σ times near ones."""
    relative, image = (own.scale / own.scale.max()).astype(np.float32), np.zeros(vectors.shape)
    for matrix, _ in _blocks(own, x, draws):
        weights = (matrix.weights * relative)[:, :, None]
        given = weights * vectors.astype(np.float32)
        scores = given.reshape(len(given), -1, len(relative)) @ matrix.loadings
        changing = scores.reshape(*given.shape[:3], -1)[..., : matrix.rank]
        changing[...] = changing @ matrix.changing
        given *= matrix.moments.noise[:, :, None]
        given += (scores @ flip(matrix.loadings)).reshape(given.shape)
        image += np.einsum("snmp,snp->nmp", given, weights[:, :, 0]) / draws
    values, turn = np.linalg.eigh(image @ vectors.mT)
    return values, np.linalg.qr(image.mT @ turn[..., ::-1])[0].mT[:, ::-1]


def _factored(own: Weighted, x: np.ndarray) -> Iterator[Eigen]:
    """The mean of Σ over a subset of draws, as S Q T Q' S and a diagonal that keeps its variances.

    S is the mean of the series' own scales. What Q leaves out is the uncertainty of each series'
    own loadings, which is nearly diagonal.
    """
    group, scale, many = own.group, own.scale, len(x) > _MANY_POINTS
    unit, draws = scale.max() ** 2, min(group.n_draws, _DRAWS[many])
    size = min(len(scale), group.width + own.count + _SPARE_DIRECTIONS[many])
    key = size, draws, own.series.tobytes(), own.roots.tobytes()
    if (known := group.cache.get("directions", [None]))[0] != key:
        known = group.cache["directions"] = key, _directions(own, size, draws)
    basis = known[1]
    for points in tiles.spans(len(x), tiles.BLOCK_SIZE / size / len(scale)):
        cores: Any = 0.0
        variances: Any = 0.0
        scales: Any = 0.0
        for matrix, loadings in _blocks(own, x[points], draws):
            cores += _core(matrix, flip(loadings) @ basis).astype(float) / draws
            variances += matrix.diagonal().sum(axis=0) * (scale**2 / unit / draws)
            if matrix.moments.own_scale is not None:
                scales += matrix.moments.own_scale.sum(axis=0)[..., None] / draws
        spread, turn = np.linalg.eigh(cores)
        directions = basis @ turn * (scales if np.ndim(scales) else 1)
        factors = directions * np.sqrt(spread.clip(0))[:, None]
        rest = variances - np.einsum("npm,npm->np", factors, factors)
        values, vectors = of_draws.leading(factors, rest, directions.mT[:, -own.count :])
        if np.ndim(scales):
            values, vectors = _refined(own, x[points], draws, vectors)
        yield Eigen(values * unit, vectors, variances.sum(axis=1, keepdims=True) * unit)
