"""A few points from whose values smooth curves can be interpolated at all the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_MOST_POINTS, _MOST_CURVES = 160, 768
# How far the draws that did not choose the points may exceed the tolerance.
_SLACK = 2


class Skeleton(NamedTuple):
    """f ≈ matrix @ f[points]: an interpolative decomposition. It is exact for a constant."""

    points: np.ndarray
    matrix: np.ndarray


def find_skeleton(draws: np.ndarray, tolerance: float) -> Skeleton | None:
    """From (points, cells, draws) of some curves; `None` if they are too rough to gain by it.

    The points are the pivots of a Cholesky factor of the curves' second moments. One draw in four
    is left out of that, to check the result.

    Args:
        tolerance: The root mean square error at the worst point, in standard deviations of draws.
    """
    size = np.maximum(draws.std(axis=2).min(axis=0), 1e-3 * np.abs(draws).mean(axis=(0, 2)))
    curves = (draws - draws[:1]) / size.clip(1e-300)[:, None]
    checks, curves = curves[..., ::4], np.delete(curves, np.s_[::4], axis=2)
    checks, curves = (one.reshape(len(draws), -1) for one in (checks, curves))
    curves = curves[:, np.random.default_rng(0).permutation(curves.shape[1])[:_MOST_CURVES]]
    curves /= np.sqrt(curves.shape[1])
    factor = np.empty((min(_MOST_POINTS, len(curves) // 4), len(curves)))
    left, points = np.square(curves).sum(axis=1), list[int]()
    while not left.max() <= tolerance**2:
        k, point = len(points), int(left.argmax())
        if k == len(factor):
            return None
        factor[k] = (curves @ curves[point] - factor[:k, point] @ factor[:k]) / np.sqrt(left[point])
        left -= factor[k] ** 2
        points.append(point)
    factor = factor[: len(points)]
    matrix = np.linalg.solve(factor[:, points], factor).T
    errors = np.sqrt(np.square(matrix @ checks[points] - checks).mean(axis=1))
    if errors.mean() > _SLACK * tolerance or errors.max() > 5 * _SLACK * tolerance:
        return None
    return Skeleton(np.array([0, *points]), np.column_stack([1 - matrix.sum(axis=1), matrix]))
