"""Indices as further series of a fit.

An index is z = aᵀy. Its covariance with the series is Σa, and with another index bᵀΣa.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.lazy import cached_property
from covreg_xr.model.moments import Index, Moments
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.indices.weights import SERIES
from covreg_xr.results.tiles import as_slice


class IndexMoments(Moments):
    """The moments of some series, followed by those of some indices. Its weights are 1."""

    def __init__(self, moments: Moments, own: np.ndarray, indices: np.ndarray) -> None:
        """`own` are the series' places among those of `moments`. `indices` has each one's a."""
        self._moments, self._own, self._indices = moments, own, indices
        self.weights = np.ones((1, 1, 1), np.float32)

    def _extended(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[..., self._own], values @ self._indices.T], axis=-1)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._extended(self._moments.mean)

    @cached_property
    def _covariances(self) -> np.ndarray:
        """(s, n, indices, series and indices)."""
        members = [as_slice(np.flatnonzero(one)) for one in self._indices]
        pairs = zip(self._indices, members, strict=True)
        return np.stack([self._extended(self._moments.times(a[m], m)) for a, m in pairs], axis=2)

    @cached_property
    def inner_variance(self) -> np.ndarray:
        of_indices = self._covariances.diagonal(len(self._own), 2, 3)
        return np.concatenate([self._moments.variance[..., self._own], of_indices], axis=-1)

    def inner_entries(self, rows: Index, columns: Index, paired: bool) -> np.ndarray:
        """One side is all indices."""
        count, numbers = len(self._own), np.arange(self._covariances.shape[3])
        first, second = numbers[rows, None], numbers[columns, None] if paired else numbers[columns]
        first, second = (second, first) if first.min() < count else (first, second)
        return self._covariances[:, :, first - count, second]


@dataclass(frozen=True, eq=False)
class IndexedGroup(Group):
    """A group in which indices are numbered after the series.

    Attributes:
        weights: (indices that vary, the sampler's series), in the sampler's units.
    """

    weights: np.ndarray = field(kw_only=True)

    @classmethod
    def of(cls, group: Group, weights: np.ndarray) -> IndexedGroup:
        """For `weights`, (indices, series), in the data's units."""
        old, has_data = group.scaling, weights.any(axis=1)
        standard = weights[:, old.fitted] * old.scale[old.fitted]
        scale = np.where(has_data, np.abs(standard).sum(axis=1), np.nan)
        center = np.where(has_data, weights @ np.nan_to_num(old.center), np.nan)
        varies = np.flatnonzero(scale > 0)
        added = (len(old.scale) + varies, center, scale, has_data)
        parts = zip((old.fitted, old.center, old.scale, old.count), added, strict=True)
        fitted, centers, scales, counts = map(np.concatenate, parts)
        scaling = replace(old, fitted=fitted, center=centers, scale=scales, count=counts)
        standard = (standard[varies] / scale[varies, None]).astype(np.float32)
        return cls(scaling, group.posterior, weights=standard)

    def cost(self, points: int, series: int) -> float:
        members, rest = int(self.weights.any(axis=0).sum()), self.sampled.rest
        each = series * min(series, len(self.weights)) + (len(rest.block) if rest else 0)
        return super().cost(points, series + members) + points * each

    def moments(
        self, x: np.ndarray, draws: Any, series: np.ndarray | None = None, dtype: Any = float
    ) -> Moments:
        """`series` must be sorted."""
        count = self.weights.shape[1]
        if series is None or series[-1] < count:
            return super().moments(x, draws, series, dtype)
        own, weights = series[series < count], self.weights[series[series >= count] - count]
        needed = np.union1d(own, np.flatnonzero(weights.any(axis=0)))
        moments = super().moments(x, draws, needed, dtype)
        return IndexMoments(moments, np.searchsorted(needed, own), weights[:, needed])


def with_indices(
    contents: FitContents, sides: Sequence[xr.DataArray | None]
) -> tuple[FitContents, list[xr.DataArray | None]]:
    """The fit with the indices of `weights_of` as further series, and each side's numbers."""
    layout = contents.layout
    given = [side for side in sides if side is not None]
    if not given:
        return contents, list(sides)
    parts = [side.values.reshape(layout.n_groups, -1, layout.series.size) for side in given]
    # The same index on both sides is one series, so that its correlation with itself is exactly 1.
    weights, places = np.unique(np.concatenate(parts, axis=1), axis=1, return_inverse=True)
    groups = tuple(map(IndexedGroup.of, contents.groups, weights))
    places = layout.series.size + places.ravel()
    numbers: list[xr.DataArray | None] = []
    for side in sides:
        if side is not None:
            side = side.isel(dict.fromkeys((*layout.by, SERIES), 0), drop=True)
            side, places = (
                side.copy(data=places[: side.size].reshape(side.shape)),
                places[side.size :],
            )
        numbers.append(side)
    return replace(contents, groups=groups), numbers
