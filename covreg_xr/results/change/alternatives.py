"""The shapes of change that are looked for where no periods are given.

They depend on the predictors and the model's cycles, and never on the element that is tested.
"""

from __future__ import annotations

import itertools

import numpy as np

from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels import Periodic
from covreg_xr.model.kernels.base import geometries_of, leaves
from covreg_xr.model.kernels.binding import bind
from covreg_xr.model.spec import Model

# The sizes of the families along a line, and the harmonics of those of a cycle.
_COSINES, _HARMONICS = (1, 3, 8, 24), (1, 3, 8)
_PRODUCTS_WEIGHT = 0.25


def _along_line(values: np.ndarray) -> list[np.ndarray]:
    """Ever more cosines in the values' ranks. The first is a trend, and a few make a jump."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    t = ((np.cumsum(counts) - counts / 2) / len(values))[which, None]
    return _needed([np.cos(np.pi * t * np.arange(1, k + 1)) for k in _COSINES], len(counts))


def _around_cycle(phase: np.ndarray) -> list[np.ndarray]:
    angles = (2 * np.pi * phase * np.arange(1, k + 1) for k in _HARMONICS)
    distinct = len(np.unique(np.round(phase * 48) % 48))
    return _needed([np.hstack([np.cos(one), np.sin(one)]) for one in angles], distinct // 2 + 1)


def _needed(nested: list[np.ndarray], distinct: int) -> list[np.ndarray]:
    """Up to the first family that can take any shape on so many distinct values."""
    return nested[: sum(size < distinct - 1 for size in [0, *(one.shape[1] for one in nested)])]


def _phases(model: Model, axes: tuple[Axis, ...], x: np.ndarray) -> list[np.ndarray]:
    """In the model's cycles, and in the years and days that the dates span."""
    kernels = (*leaves(model.kernel), *leaves(model.mean_kernel or model.kernel))
    cycles = [one for one in kernels if isinstance(one, Periodic)]
    for column, axis in enumerate(axes):
        for period, days in (("1 year", axis.days_per_year), ("1 day", 1.0)):
            if axis.kind == "time" and np.ptp(x[:, column]) > days:
                cycles.append(Periodic(period, on=axis.name))
    terms = (term for cycle in cycles for term in bind(cycle, axes, x))
    circles = {(one.columns, one.span): one for term in terms for one in geometries_of(term)}
    return [one.coordinates(x) for one in circles.values()]


def families(
    model: Model, axes: tuple[Axis, ...], x: np.ndarray, used: np.ndarray
) -> list[tuple[float, np.ndarray]]:
    """Each family's weight, and its functions at the `used` rows of `x`: (rows, any).

    Along each predictor and cycle, each family has half the weight of the simpler one before it.
    A last family has the products of two predictors' simplest functions.
    """
    nested = [_around_cycle(phase[used]) for phase in _phases(model, axes, x)]
    most = _COSINES[-1]
    for axis, values in zip(axes, x[used].T, strict=True):
        if axis.kind == "category":
            codes = np.unique(values, return_inverse=True)[1] % most
            nested.append([np.eye(codes.max() + 1)[codes]] * bool(codes.any()))
        elif axis.kind != "calendar":
            nested.append(_along_line(values))
    result = [(0.5**k, one) for own in nested for k, one in enumerate(own)]
    simplest = [(own[0] - own[0].mean(axis=0)).T for own in nested if own]
    products = [f * g for a, b in itertools.combinations(simplest, 2) for f in a for g in b]
    return result + [(_PRODUCTS_WEIGHT, np.transpose(products[:most]))] * bool(products)
