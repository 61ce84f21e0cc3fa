"""A few points that stand for all the others, chosen from trial draws of some smooth curves.

Errors are root mean squares over draws, in posterior standard deviations. Points are added until
the error is negligible, or until they are many and it is small. Errors of single draws mostly
cancel, so those of a mean or an interval's ends are several times smaller.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.results import tiles

_NEGLIGIBLE, _SMALL = 3e-3, 0.1
# What is small for the worst of several averages: it widens that one's interval by 1%.
_SMALL_AT_WORST = 0.15
# The points that are many: to interpolate, and to average. And the most.
_MANY_TO_INTERPOLATE, _MANY_TO_AVERAGE, _MOST_POINTS = 48, 16, 160
# How far the draws that did not choose the points may exceed a small error; twice that at worst.
_SLACK = 1.5
# More averages than this are taken of the interpolated curves.
_MOST_AVERAGES = 24


class Skeleton(NamedTuple):
    """What is wanted of a curve f is about matrix @ f[points]. Exact averages are sparse."""

    points: np.ndarray
    matrix: Any

    def terms(self, most: float) -> Iterator[tuple[slice, Any, np.ndarray]]:
        """That product as a sum over spans of points: each span, its rows and its weights."""
        for span in tiles.spans(len(self.points), most):
            if isinstance(part := self.matrix[:, span], np.ndarray):
                yield span, slice(None), part
            else:
                rows = np.unique(part.nonzero()[0])
                yield span, tiles.as_slice(rows), part[rows].toarray()


def _split(draws: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Curves from the first point on, over their `sd`: those that choose, and those that check.

    Each is (points, any), and is scaled so that a sum of squares along it is a mean square.
    """
    sd = np.maximum(sd, 1e-3 * np.abs(draws).mean(axis=(0, 2))).clip(1e-300)
    curves = (draws - draws[:1]) / sd[:, None]
    parts = np.delete(curves, np.s_[::4], axis=2), curves[..., ::4]
    choosing, checking = (one.reshape(len(draws), -1) / np.sqrt(one[0].size) for one in parts)
    return choosing, checking


def _skeleton(
    points: list[int], matrix: np.ndarray, errors: np.ndarray, small: float = _SMALL
) -> Skeleton | None:
    """With the first point put back; `None` if the checks' `errors` are too large."""
    sizes = np.linalg.norm(errors, axis=1)
    if not (sizes.mean() <= _SLACK * small and sizes.max() <= 2 * _SLACK * small):
        return None
    return Skeleton(np.array([0, *points]), np.column_stack([1 - matrix.sum(axis=1), matrix]))


def find_skeleton(draws: np.ndarray) -> Skeleton | None:
    """For every point of the curves (points, cells, draws); `None` if they are too rough.

    The points are the pivots of a Cholesky factor of the curves' second moments.
    """
    curves, checks = _split(draws, draws.std(axis=2).min(axis=0))
    factor = np.empty((min(_MOST_POINTS, len(curves) // 3, curves.shape[1] // 2), len(curves)))
    left, points = np.square(curves).sum(axis=1), list[int]()
    while not left.max() <= (_SMALL if len(points) >= _MANY_TO_INTERPOLATE else _NEGLIGIBLE) ** 2:
        k, point = len(points), int(left.argmax())
        if k == len(factor):
            return None
        factor[k] = (curves @ curves[point] - factor[:k, point] @ factor[:k]) / np.sqrt(left[point])
        left -= factor[k] ** 2
        points.append(point)
    factor = factor[: len(points)]
    matrix = np.linalg.solve(factor[:, points], factor).T
    return _skeleton(points, matrix, matrix @ checks[points] - checks)


def find_quadrature(draws: np.ndarray, weights: np.ndarray) -> Skeleton | None:
    """For two averages of those curves, with these `weights`, and for their difference."""
    sd = np.tensordot(weights[1] - weights[0], draws, 1).std(axis=1)
    # The errors of the two add up.
    return _forward_selection(draws, weights, sd, np.ones((2, 1)), _SMALL / np.sqrt(2))


def find_averages(draws: np.ndarray, averages: Any) -> Skeleton | None:
    """For any number of averages, whose weights are the rows of a sparse matrix."""
    if averages.shape[0] > _MOST_AVERAGES:
        found = find_skeleton(draws)
        return found and Skeleton(found.points, averages @ found.matrix)
    weights = averages.toarray()
    own = np.tensordot(weights, draws, 1).std(axis=2).clip(1e-300)
    sd = own.mean(axis=0)
    sizes = np.median(sd / own, axis=1, keepdims=True)
    return _forward_selection(draws, weights, sd, sizes, _SMALL_AT_WORST)


def _forward_selection(
    draws: np.ndarray, weights: np.ndarray, sd: np.ndarray, sizes: np.ndarray, small: float
) -> Skeleton | None:
    """Each point is the one that most lowers the error, as in forward selection of regressors.

    An average's error is in units of each cell's `sd`, times that average's entry of `sizes`.
    """
    curves, checks = _split(draws, sd)
    left, missed, points = curves.copy(), sizes * (weights @ curves), list[int]()
    while not np.linalg.norm(missed, axis=1).max() <= (
        small if len(points) >= _MANY_TO_AVERAGE else _NEGLIGIBLE
    ):
        if len(points) >= min(_MOST_POINTS, len(curves) // 2, curves.shape[1] // 2):
            return None
        squares = np.einsum("pc,pc->p", left, left) + 1e-12
        points.append(int((np.square(missed @ left.T).sum(axis=0) / squares).argmax()))
        unit = left[points[-1]] / np.sqrt(squares[points[-1]])
        left -= np.outer(left @ unit, unit)
        missed -= np.outer(missed @ unit, unit)
    matrix = np.linalg.lstsq(curves[points].T, (weights @ curves).T)[0].T
    return _skeleton(
        points, matrix, sizes * (matrix @ checks[points] - weights @ checks), max(small, _SMALL)
    )


def find_mixture(draws: np.ndarray, weights: np.ndarray) -> Skeleton:
    """For one average, with positive weights, so that a mixture of covariances is a covariance."""
    from scipy.optimize import nnls

    scaled = draws / np.tensordot(weights, draws, 1).std(axis=1).clip(1e-300)[:, None]
    curves = scaled.reshape(len(draws), -1) / np.sqrt(draws[0].size)
    target, points, found = weights @ curves, list[int](), np.zeros(0)
    offsets = curves - target
    lengths, missed = np.linalg.norm(offsets, axis=1) + 1e-12, target
    while np.linalg.norm(missed) > _SMALL:
        if len(points) >= min(len(curves) // 2, curves.shape[1] // 4):
            return Skeleton(np.arange(len(weights)), weights)
        points.append(int((offsets @ missed / lengths if points else -lengths).argmax()))
        found = nnls(curves[points].T, target)[0]
        missed = target - found @ curves[points]
    return Skeleton(np.array(points)[found > 0], found[found > 0])
