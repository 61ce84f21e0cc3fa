"""The leading eigenvectors of the posterior mean of Σ(x), followed along x."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.points import distinct_rows, in_unit_range
from covreg_xr.data.selection import Selection
from covreg_xr.errors import CovRegError, require_count
from covreg_xr.memory import free_memory
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.prediction.woodbury import beside_identity, flip
from covreg_xr.results.quantities.matrices import Covariance
from covreg_xr.results.quantities.query import Query, squared_units
from covreg_xr.results.quantities.statistics import Statistic

# Up to this many series the matrix is formed. Beyond, it is a few directions and a diagonal.
DENSE_SERIES = 300
_DRAWS = 200
_SPARE_DIRECTIONS = 60
_ANCHORS = 16
_LOOK_BACK = 2000

Eigen = tuple[np.ndarray, np.ndarray, float]


def _dense(group: Group, x: np.ndarray, count: int) -> Iterator[Eigen]:
    from scipy.linalg import eigh

    series = group.scaling.fitted
    mean = Statistic("mean", group.sampled.chains, group.sampled.draws)
    for points in tiles.spans(len(x), tiles.CHUNK_SIZE / len(series) ** 2):
        for matrix in Query(group, "covariance", mean).values(x[points], series, series)[..., 0]:
            values, vectors = eigh(matrix, subset_by_index=(len(series) - count, len(series) - 1))
            yield values, vectors, np.trace(matrix)


def _blocks(group: Group, x: np.ndarray) -> Iterator[tuple[Covariance, np.ndarray]]:
    """Blocks of an even subset of the draws, and their loadings in the data's relative units."""
    draws = tiles.evenly(group.n_draws, min(group.n_draws, _DRAWS))
    scale = group.scaling.scale[group.scaling.fitted]
    relative = (scale / scale.max()).astype(np.float32)[:, None]
    cost = len(scale) * group.width * min(len(x), group.width) + len(x) * group.point_cost
    for block in tiles.spans(len(draws), tiles.BLOCK_SIZE / cost):
        matrix = Covariance(group.moments(x, draws[block]), group.sampled.sizes["rank"], np.float32)
        yield matrix, matrix.loadings * relative


def _inner(matrix: Covariance) -> np.ndarray:
    """N, (s, n, K, K), such that Σ is ΛNΛ' and a diagonal."""
    inner = beside_identity(matrix.changing, matrix.background.shape[-1])
    return inner * np.square(matrix.weights)[..., None]


def _directions(group: Group, anchors: np.ndarray) -> np.ndarray:
    """An orthonormal basis, (series, m), of what the series share anywhere among `anchors`."""
    size = min(group.sampled.n_series, 2 * group.width + _SPARE_DIRECTIONS)
    basis = np.random.default_rng(0).standard_normal((group.sampled.n_series, size), np.float32)
    for _ in range(2):
        image = np.zeros_like(basis)
        for matrix, loadings in _blocks(group, anchors):
            inner = _inner(matrix).mean(axis=1)
            weights = (inner @ (flip(loadings) @ basis)).reshape(-1, size)
            image += loadings.swapaxes(0, 1).reshape(len(basis), -1) @ weights
        basis = np.linalg.qr(image)[0]
    return basis


def _factored(group: Group, x: np.ndarray, count: int, fitted: np.ndarray) -> Iterator[Eigen]:
    """The mean of Σ as Q T Q' and a diagonal that makes the variances exact.

    What Q leaves out is the uncertainty of each series' own loadings, which is nearly diagonal.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    if "directions" not in group.cache:
        anchors = distinct_rows(fitted)[0]
        group.cache["directions"] = _directions(
            group, anchors[tiles.evenly(len(anchors), _ANCHORS)]
        )
    basis = group.cache["directions"]
    scale = group.scaling.scale[group.scaling.fitted]
    unit, draws = scale.max() ** 2, min(group.n_draws, _DRAWS)
    start = np.random.default_rng(0).standard_normal(len(scale))
    for points in tiles.spans(len(x), tiles.CHUNK_SIZE / max(len(scale), basis.shape[1] ** 2)):
        cores: Any = 0.0
        variances: Any = 0.0
        for matrix, loadings in _blocks(group, x[points]):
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
            yield values * unit, vectors, variance.sum() * unit


def _multiply(basis: np.ndarray, core: np.ndarray, rest: np.ndarray, v: np.ndarray) -> np.ndarray:
    return basis @ (core @ (v.ravel().astype(np.float32) @ basis)) + rest * v.ravel()


def follow(x: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> None:
    """Reorder and flip, in place, each point's modes to match those of its nearest earlier point.

    Args:
        x: (points, axes), sorted.
        values: (points, modes).
        vectors: (points, modes, series).
    """
    from scipy.optimize import linear_sum_assignment

    x = in_unit_range(x)
    largest = np.abs(vectors[0]).argmax(axis=1, keepdims=True)
    vectors[0] *= np.sign(np.take_along_axis(vectors[0], largest, axis=1))
    for i in range(1, len(x)):
        first = max(0, i - _LOOK_BACK)
        overlap = vectors[first + np.square(x[first:i] - x[i]).sum(axis=1).argmin()] @ vectors[i].T
        own, order = linear_sum_assignment(-np.square(overlap))
        values[i] = values[i, order]
        vectors[i] = vectors[i, order] * np.where(overlap[own, order] < 0, -1, 1)[:, None]


def _group_modes(
    group: Group, x: np.ndarray, count: int, fitted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Patterns (points, modes, series), eigenvalues and shares (points, modes), at distinct `x`."""
    scaling = group.scaling
    patterns = np.full((len(x), count, len(scaling.scale)), np.nan)
    values, shares = np.full((2, len(x), count), np.nan)
    if not (found := min(count, len(scaling.fitted))):
        return patterns, values, shares
    solve: Callable[..., Iterator[Eigen]] = _dense
    if len(scaling.fitted) > max(DENSE_SERIES, 4 * found + 6):
        solve = functools.partial(_factored, fitted=fitted)
    vectors, totals = np.empty((len(x), found, len(scaling.fitted))), np.empty((len(x), 1))
    for i, (value, vector, total) in enumerate(solve(group, x, found)):
        values[i, :found], vectors[i], totals[i] = value, vector.T, total
    follow(x, values[:, :found], vectors)
    order = np.argsort(-(values[:, :found] / totals).mean(axis=0), kind="stable")
    values[:, :found] = values[:, order]
    patterns[:, :found] = scaling.scale * 0 + 0
    patterns[:, :found, scaling.fitted] = vectors[:, order]
    return patterns, values, values / totals


def modes(contents: FitContents, selection: Selection, n: int) -> xr.Dataset:
    n = require_count("n", n, 1)
    groups, points, series = selection.numbers
    sizes = {**groups.sizes, **points.sizes}
    # A fit of two series has two modes, also when asked for the default three.
    n = min(n, max(len(group.scaling.fitted) for group in contents.groups))
    shape = (*sizes.values(), n, *series.shape)
    _require_room(shape)
    rows = points.set_dims(sizes).values.reshape(groups.size, -1)
    patterns = np.empty((*rows.shape, n, series.size))
    values, shares = np.empty((2, *rows.shape, n))
    for g, group in enumerate(contents.groups):
        x, place = distinct_rows(selection.x[rows[g]])
        found = _group_modes(group, x, n, contents.x[g])
        patterns[g], values[g], shares[g] = (one[place] for one in found)
    dims, lead = (*sizes, "mode"), shape[: len(sizes) + 1]
    units = squared_units(contents.layout.series.units)
    variables = {
        "pattern": (dims + series.dims, patterns.reshape(shape), {"long_name": "eigenvector"}),
        "variance_share": (dims, shares.reshape(lead), {"long_name": "share of variance"}),
        "eigenvalue": (dims, values.reshape(lead), {"units": units} if units else {}),
    }
    coords = selection.coords.drop_vars(list(variables), errors="ignore")
    return coords.assign(variables).assign_coords(mode=np.arange(1, n + 1))


def _require_room(shape: tuple[int, ...]) -> None:
    """Each point's modes are matched to another's, so they cannot come one chunk at a time."""
    needed = 4 * 8 * float(np.prod(shape, dtype=float))
    if needed > free_memory():
        raise CovRegError(
            f"These modes need about {needed / 1e9:.1f} GB of memory, more than is free. Ask for "
            "fewer points with at=, or for fewer modes."
        )
