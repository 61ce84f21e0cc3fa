"""Indices as further series of a fit.

An index z = Σ a_j y_j has loadings Σ a_j λ_j, mean Σ a_j μ_j and noise variance Σ a_j² D_j. Unlike
a series, it shares noise: a_j D_j with series j, and Σ a_j b_j D_j with an index of weights b.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.lazy import cached_property
from covreg_xr.model.posterior import Moments
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.indices.weights import SERIES
from covreg_xr.results.tiles import as_slice


class IndexMoments(Moments):
    """The moments of some series, followed by those of some indices."""

    def __init__(
        self, group: Group, x: np.ndarray, draws: Any, series: np.ndarray, weights: np.ndarray
    ) -> None:
        """`weights` are (indices, all of the sampler's series)."""
        super().__init__(group.sampled, x, series, draws)
        members = np.flatnonzero(weights.any(axis=0))
        self._weights, self._own_weights = weights[:, members], weights[:, series]
        self._members = group.sampled.evaluate(x, as_slice(members), draws)
        self._own = group.sampled.evaluate(x, as_slice(series), draws) if len(series) else None

    def _after_series(self, name: str, indices: np.ndarray, axis: int = -1) -> np.ndarray:
        if self._own is None:
            return indices
        own = getattr(self._own, name)
        return np.concatenate([own, indices], axis, dtype=own.dtype)

    @cached_property
    def loadings(self) -> np.ndarray:
        return self._after_series("loadings", self._weights @ self._members.loadings, 1)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._after_series("mean", self._members.mean @ self._weights.T)

    @cached_property
    def noise(self) -> np.ndarray:
        return self._after_series("noise", self._members.noise @ np.square(self._weights.T))

    def add_shared_noise(self, products: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        """Add it to `products`, (s, n, a, b), whose rows and columns are given as (a, b) each."""
        count = self._own_weights.shape[1]
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        i, j = np.nonzero((low < count) & (high >= count))
        weights = self._own_weights[high[i, j] - count, low[i, j]]
        if len(i := i[weights != 0]):
            j = j[weights != 0]
            products[..., i, j] += self.noise[..., low[i, j]] * weights[weights != 0]
        i, j = np.nonzero((low >= count) & (low != high))
        if len(i):
            both = self._weights[low[i, j] - count] * self._weights[high[i, j] - count]
            products[..., i, j] += self._members.noise @ both.T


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

    def moments(self, x: np.ndarray, draws: Any, series: np.ndarray | None = None) -> Moments:
        """`series` must be sorted."""
        count = self.weights.shape[1]
        if series is None or series[-1] < count:
            return super().moments(x, draws, series)
        weights = self.weights[series[series >= count] - count]
        return IndexMoments(self, x, draws, series[series < count], weights)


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
