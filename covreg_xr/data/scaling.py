"""Which series the sampler sees, and in what units."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from covreg_xr.data.margins import Margin, margins_of
from covreg_xr.model.spec import Model


@dataclass(frozen=True, eq=False)
class Scaling:
    """data = center + scale × the sampler's value, for every series of one group.

    A constant series has scale 0, and one without data has NaN for both, so that this formula puts
    them back whatever stands in for the sampler's value. A series with rank margins has centre 0
    and scale 1: its results are those of its latent scores.

    Attributes:
        fitted: The numbers of the series that the sampler sees, in its order.
        count: The number of values that each series has.
        margins: Those of the fitted series that have rank margins, by the series' numbers.
    """

    fitted: np.ndarray
    center: np.ndarray
    scale: np.ndarray
    count: np.ndarray
    margins: dict[int, Margin] = field(default_factory=dict)

    @classmethod
    def of(cls, y: np.ndarray, order: np.ndarray, model: Model) -> Scaling:
        """For `y` (points, series), whose series the sampler is to see in `order`."""
        lowest, highest = np.fmin.reduce(y), np.fmax.reduce(y)
        fitted = order[(highest > lowest)[order]]
        center, scale = lowest, lowest * 0.0 + 0.0
        center[fitted], scale[fitted] = 0.0, 1.0
        if model.standardize and len(fitted):
            values = y[:, fitted]
            if model.mean != "zero":
                center[fitted] = np.nanmean(values, axis=0)
                values -= center[fitted]
            # Taking out a power of two is exact, and keeps the squares within range.
            unit = np.ldexp(1.0, np.frexp(np.nanmax(np.abs(values), axis=0))[1])
            values /= unit
            scale[fitted] = unit * np.sqrt(np.nanmean(np.square(values, out=values), axis=0))
        return cls(fitted, center, scale, np.count_nonzero(~np.isnan(y), axis=0))

    def with_ranks(self, y: np.ndarray, x: np.ndarray, ranked: np.ndarray) -> Scaling:
        """With rank margins for the series that `ranked` marks, from the fitted data."""
        series = self.fitted[ranked[self.fitted]]
        center, scale = self.center.copy(), self.scale.copy()
        center[series], scale[series] = 0.0, 1.0
        return replace(self, center=center, scale=scale, margins=margins_of(y, x, series))

    @cached_property
    def columns(self) -> np.ndarray:
        """The sampler's column for each series; −1 for those left out."""
        columns = np.full(len(self.scale), -1)
        columns[self.fitted] = np.arange(len(self.fitted))
        return columns

    def standardize(self, y: np.ndarray) -> np.ndarray:
        """(points, series) in the data's units to (points, fitted series) in the sampler's.

        A ranked series gets its pooled normal scores, which stand for its levels.
        """
        values = y.take(self.fitted, axis=1)
        values -= self.center[self.fitted]
        values /= self.scale[self.fitted]
        for j, margin in self.margins.items():
            values[:, self.columns[j]] = margin.scores(y[:, j])
        return values
