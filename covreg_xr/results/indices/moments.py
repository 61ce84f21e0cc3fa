"""Indices as further series of a fit.

An index is z = aᵀy. Its covariance with the series is Σa, and with another index bᵀΣa.
With the indices G held fixed, the covariance of any two is Σ_ij − Σ_iG Σ_GG⁻¹ Σ_Gj.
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

# With less than this share of its variance left, a series is itself fixed.
_LEAST_LEFT = 1e-6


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
    def covariances(self) -> np.ndarray:
        """(s, n, indices, series and indices)."""
        members = [as_slice(np.flatnonzero(one)) for one in self._indices]
        pairs = zip(self._indices, members, strict=True)
        return np.stack([self._extended(self._moments.times(a[m], m)) for a, m in pairs], axis=2)

    @cached_property
    def inner_variance(self) -> np.ndarray:
        of_indices = self.covariances.diagonal(len(self._own), 2, 3)
        return np.concatenate([self._moments.variance[..., self._own], of_indices], axis=-1)

    def inner_entries(self, rows: Index, columns: Index, paired: bool) -> np.ndarray:
        """Each side is all series, or all indices."""
        count, numbers = len(self._own), np.arange(self.covariances.shape[3])
        first, second = numbers[rows, None], numbers[columns, None] if paired else numbers[columns]
        if max(first.max(), second.max()) < count:
            rows, columns, moments = self._own[rows], self._own[columns], self._moments
            weights = np.broadcast_to(moments.weights, moments.inner_variance.shape)
            scales = weights[..., self._own[first]] * weights[..., self._own[np.atleast_2d(second)]]
            return moments.inner_entries(rows, columns, paired) * scales
        first, second = (second, first) if first.min() < count else (first, second)
        return self.covariances[:, :, first - count, second]


class ConditionalMoments(Moments):
    """The covariances of some series and indices, with others held fixed. Its weights are 1.

    The factors B have BᵀB = Σ_·G Σ_GG⁻¹ Σ_G·. An index that the earlier ones fix adds nothing.
    """

    def __init__(self, joint: IndexMoments, own: np.ndarray, given: np.ndarray) -> None:
        """`own` and `given` are places among the series and indices of `joint`."""
        self._joint, self._own, self.weights = joint, own, joint.weights
        variance = joint.inner_variance
        factors = joint.covariances[:, :, given - variance.shape[2]].astype(float)
        for k, place in enumerate(given):
            row, earlier = factors[:, :, k], factors[:, :, :k]
            row -= np.einsum("snk,snkq->snq", earlier[..., place], earlier)
            is_free = row[..., place] > _LEAST_LEFT * variance[..., place]
            row /= np.sqrt(np.where(is_free, row[..., place], np.inf))[..., None]
        self._explained, variance = factors[..., own], variance[..., own]
        left = variance - np.einsum("snkq,snkq->snq", self._explained, self._explained)
        self.inner_variance = np.where(left > _LEAST_LEFT * variance, left, np.nan)

    def inner_entries(self, rows: Index, columns: Index, paired: bool) -> np.ndarray:
        left, right = self._explained[..., rows], self._explained[..., columns]
        explained = (left * right).sum(axis=2)[..., None] if paired else left.mT @ right
        return self._joint.inner_entries(self._own[rows], self._own[columns], paired) - explained


@dataclass(frozen=True, eq=False)
class IndexedGroup(Group):
    """A group in which indices are numbered after the series.

    Attributes:
        weights: (indices that vary, the sampler's series), in the sampler's units.
        given: The columns of those that are held fixed, if `given=` was given.
        described: Each of `of`, `against` and `given` in words.
    """

    weights: np.ndarray = field(kw_only=True)
    given: np.ndarray | None = field(default=None, kw_only=True)
    described: dict[str, str] = field(default_factory=dict, kw_only=True)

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

    def holding(self, numbers: np.ndarray) -> IndexedGroup:
        """With these indices held fixed. If one of them has no data, nothing is known."""
        scaling = self.scaling
        columns = np.unique(scaling.columns[numbers])
        if np.isnan(scaling.scale[numbers]).any():
            scaling = replace(scaling, fitted=scaling.fitted[:0], scale=scaling.scale * np.nan)
        return replace(self, scaling=scaling, given=columns[columns >= 0])

    def cost(self, points: int, series: int) -> float:
        members, rest = int(self.weights.any(axis=0).sum()), self.sampled.rest
        each = series * min(series, len(self.weights)) + (len(rest.block) if rest else 0)
        return super().cost(points, series + members) + points * each

    def moments(
        self, x: np.ndarray, draws: Any, series: np.ndarray | None = None, dtype: Any = float
    ) -> Moments:
        """`series` must be sorted."""
        count = self.weights.shape[1]
        given = np.zeros(0, int) if self.given is None else self.given
        if series is None or (both := np.union1d(series, given))[-1] < count:
            return super().moments(x, draws, series, dtype)
        own, weights = both[both < count], self.weights[both[both >= count] - count]
        needed = np.union1d(own, np.flatnonzero(weights.any(axis=0)))
        moments = super().moments(x, draws, needed, dtype)
        joint = IndexMoments(moments, np.searchsorted(needed, own), weights[:, needed])
        if not len(given):
            return joint
        return ConditionalMoments(joint, both.searchsorted(series), both.searchsorted(given))


def with_indices(
    contents: FitContents,
    sides: Sequence[xr.DataArray | None],
    given: Sequence[xr.DataArray] | None = None,
) -> tuple[FitContents, list[xr.DataArray | None]]:
    """The fit with the indices of `weights_of` as further series, and each side's numbers."""
    layout = contents.layout
    every = [one for one in (*sides, *(given or ())) if one is not None]
    if not every:
        return contents, list(sides)
    parts = [one.values.reshape(layout.n_groups, -1, layout.series.size) for one in every]
    # The same index on both sides is one series, so that its correlation with itself is exactly 1.
    weights, places = np.unique(np.concatenate(parts, axis=1), axis=1, return_inverse=True)
    groups = list(map(IndexedGroup.of, contents.groups, weights))
    places = layout.series.size + places.ravel()
    numbers: list[xr.DataArray | None] = []
    described = {}
    for name, side in zip(("of", "against"), sides, strict=True):
        if side is not None:
            described[name] = side.attrs["description"]
            side = side.isel(dict.fromkeys((*layout.by, SERIES), 0), drop=True)
            side, places = (
                side.copy(data=places[: side.size].reshape(side.shape)),
                places[side.size :],
            )
        numbers.append(side)
    if given:
        described["given"] = "; ".join(one.attrs["description"] for one in given)
        groups = [one.holding(places) for one in groups]
    groups = [replace(one, described=described) for one in groups]
    return replace(contents, groups=tuple(groups)), numbers
