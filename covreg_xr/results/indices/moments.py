"""Indices as further series of a fit.

An index is z = Σ a_j y_j. With b_j(x) = a_j S_j(x), for each series' own scale S_j, it has loadings
Σ b_j λ_j and noise variance Σ b_j² D_j, which both change with x. Unlike a series, it shares noise:
b_j D_j with series j, and Σ b_j b′_j D_j with another index.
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
    """The moments of some series, followed by those of some indices.

    Attributes:
        own: Those of the series alone, if there are any. `loadings` and `noise` are theirs.
    """

    def __init__(
        self, group: Group, x: np.ndarray, draws: Any, series: np.ndarray, weights: np.ndarray
    ) -> None:
        """`weights` are (indices, all of the sampler's series)."""
        super().__init__(group.sampled, x, series, draws)
        members = np.flatnonzero(weights.any(axis=0))
        self._weights, self._own_weights = weights[:, members], weights[:, series]
        self._members = group.sampled.evaluate(x, as_slice(members), draws)
        self.own = group.sampled.evaluate(x, as_slice(series), draws) if len(series) else None
        if self.own and np.array_equal(members, series):
            self._members = self.own

    @property
    def dictionary(self) -> np.ndarray:
        return (self.own or self._members).dictionary

    @cached_property
    def mean(self) -> np.ndarray:
        indices = self._members.mean @ self._weights.T
        return np.concatenate([self.own.mean, indices], -1, dtype="f4") if self.own else indices

    @cached_property
    def own_scale(self) -> np.ndarray | None:
        if self.own is None or (own := self.own.own_scale) is None:
            return None
        return np.pad(own, [(0, 0), (0, 0), (0, len(self._weights))], constant_values=1)

    @cached_property
    def _member_noise(self) -> np.ndarray:
        """S_j² D_j."""
        noise, scale = self._members.noise, self._members.own_scale
        return noise if scale is None else noise * scale * scale

    @cached_property
    def _factors(self) -> np.ndarray:
        """The indices' rows of [Θξ Ψ]: (s, n, indices, k + S)."""
        loadings, scale, xi = self._members.loadings, self._members.own_scale, self.dictionary
        sums = np.empty((*xi.shape[:2], len(self._weights), loadings.shape[-1]), np.float32)
        if scale is None:
            sums[:] = (self._weights @ loadings)[:, None]
        else:
            for i, weights in enumerate(self._weights):
                own = as_slice(np.flatnonzero(weights))
                sums[:, :, i] = scale[..., own] @ (weights[own, None] * loadings[:, own])
        rank = xi.shape[2]
        return np.concatenate([_times(sums[..., :rank], xi), sums[..., rank:]], axis=-1)

    @cached_property
    def index_variance(self) -> np.ndarray:
        """(s, n, indices), without the shared volatility, as are `products`."""
        noise = self._member_noise @ np.square(self._weights.T)
        return noise + np.einsum("snik,snik->sni", self._factors, self._factors)

    def products(self, rows: np.ndarray, columns: np.ndarray, paired: bool) -> np.ndarray:
        """Covariances, (s, n, a, b), for rows and columns given as (a, b) each.

        One side is all indices. If the other is series, their own scales are left out.
        """
        count = self._own_weights.shape[1]
        if rows.min() < count:
            if paired:
                return self.products(columns, rows, paired)
            return self.products(columns.T, rows.T, paired).mT
        factors = self._factors[:, :, as_slice(rows[:, 0] - count)]
        others = columns[:, 0] if paired else columns[0]
        if others.min() < count:
            return self._with_series(factors, rows - count, columns, paired)
        right = self._factors[:, :, as_slice(others - count)]
        products = (factors * right).sum(-1, keepdims=True) if paired else factors @ right.mT
        both = self._weights[rows.ravel() - count] * self._weights[columns.ravel() - count]
        if len(shared := np.flatnonzero(both.any(axis=1))):
            products[..., *np.unravel_index(shared, rows.shape)] += (
                self._member_noise @ both[shared].T
            )
        return products

    def _with_series(
        self, factors: np.ndarray, indices: np.ndarray, series: np.ndarray, paired: bool
    ) -> np.ndarray:
        assert self.own is not None
        xi, width = self.dictionary, self.dictionary.shape[3]
        left = np.concatenate([_times(factors[..., :width], xi.mT), factors[..., width:]], axis=-1)
        right = self.own.loadings[:, as_slice(series[:, 0] if paired else series[0])]
        if paired:
            products = (left * right[:, None]).sum(-1, keepdims=True)
        else:
            products = left.reshape(len(left), -1, left.shape[-1]) @ right.mT
            products = products.reshape(*left.shape[:3], -1)
        weights = self._own_weights[indices, series]
        if weights.any():
            where = np.nonzero(weights)
            noise, scale = self.own.noise[..., series[where]], self.own.own_scale
            noise = noise if scale is None else noise * scale[..., series[where]]
            products[..., *where] += noise * weights[where]
        return products


def _times(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """rows @ matrices, for stacks that keep each entry's points together, as ξ does."""
    last = np.ascontiguousarray(np.moveaxis(rows, 1, -1))
    return np.moveaxis(np.einsum("sian,sabn->sibn", last, np.moveaxis(matrices, 1, -1)), -1, 1)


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
