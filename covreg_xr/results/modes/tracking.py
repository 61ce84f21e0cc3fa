"""Giving each mode one number and one sign all along x."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.data.points import in_unit_range
from covreg_xr.results import tiles

_LOOK_BACK, _POINTS = 2000, 256


class Eigen(NamedTuple):
    """Eigenvalues (points, modes), eigenvectors (points, modes, series) and traces (points, 1)."""

    values: np.ndarray
    vectors: np.ndarray
    totals: np.ndarray

    def arranged(self, order: np.ndarray, signs: np.ndarray) -> Eigen:
        """Mode j at point i becomes `signs[i, j]` × the present mode `order[i, j]`."""
        points = np.arange(len(order))[:, None]
        vectors = self.vectors[points, order]
        vectors *= signs[..., None]
        return Eigen(self.values[points, order], vectors, self.totals)


def match(targets: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order and signs that give `vectors` the greatest squared overlap with `targets`."""
    from scipy.optimize import linear_sum_assignment

    overlap = targets @ vectors.mT
    order = np.abs(overlap).argmax(axis=-1)
    # Where each target prefers a different vector, that is the best assignment.
    for i in np.flatnonzero((np.diff(np.sort(order), axis=-1) == 0).any(axis=-1)):
        order[i] = linear_sum_assignment(np.square(overlap[i]), maximize=True)[1]
    return order, np.where(np.take_along_axis(overlap, order[..., None], -1)[..., 0] < 0, -1, 1)


def _nearest_earlier(x: np.ndarray) -> np.ndarray:
    """For sorted rows. The first row is its own."""
    from scipy.spatial.distance import cdist

    result = np.maximum(np.arange(len(x)) - 1, 0)
    if (np.diff(x, axis=0) >= 0).all():
        return result
    x = in_unit_range(x)
    for rows in tiles.spans(len(x), _POINTS):
        first = max(0, rows.start - _LOOK_BACK)
        distance = cdist(x[rows], x[first : rows.stop], "sqeuclidean")
        distance[:, rows.start - first :][~np.tri(len(distance), k=-1, dtype=bool)] = np.inf
        result[rows] = first + distance.argmin(axis=1)
    return result


def follow(x: np.ndarray, found: Eigen) -> Eigen:
    """Match each point's modes to those of its nearest earlier point in the sorted `x`.

    They are then numbered by their mean share of variance. At the first point each has its largest
    entry positive.
    """
    earlier = _nearest_earlier(x)
    order, signs = match(found.vectors[earlier], found.vectors)
    # Composing each point's matching with its earlier point's doubles the distance that it spans.
    while earlier.any():
        signs = signs[earlier] * np.take_along_axis(signs, order[earlier], axis=1)
        order, earlier = np.take_along_axis(order, order[earlier], axis=1), earlier[earlier]
    first = found.vectors[0]
    signs = signs * np.sign(first[np.arange(len(first)), np.abs(first).argmax(axis=1)])
    shares = np.take_along_axis(found.values / found.totals, order, axis=1).mean(axis=0)
    numbering = np.argsort(-shares, kind="stable")
    return found.arranged(order[:, numbering], signs[:, numbering])


def ranked(found: Eigen) -> Eigen:
    """For averages, which lie on no path: each one's modes in the order of their variance.

    The first has its largest entries positive, and each later one the signs of the one before.
    """
    found = found.arranged(np.argsort(-found.values, axis=1), np.ones(found.values.shape))
    vectors, first = found.vectors, found.vectors[0]
    largest = first[np.arange(len(first)), np.abs(first).argmax(axis=1)]
    overlaps = np.vstack([largest, np.einsum("nmp,nmp->nm", vectors[:-1], vectors[1:])])
    vectors *= np.where(overlaps < 0, -1, 1).cumprod(axis=0)[..., None]
    return found
