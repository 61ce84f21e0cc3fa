"""Series that were never negative are neither simulated nor filled as negative."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from covreg_xr.model.nonnegative import PowerNormal, possible_mean
from covreg_xr.results.contents import FitContents, Group

# Zero is within a series' reach if, in some rows, its mean is under this many s.d. above it.
_REACH, _ROWS = 6.0, 48


class Bounds(NamedTuple):
    """Those of one group, in the sampler's units and by its columns.

    Attributes:
        floor: The place of zero, or −∞ for a series that has no bound.
        skewed, shape: The series that have zero within reach, and their distributions.
    """

    floor: np.ndarray
    skewed: np.ndarray
    shape: PowerNormal

    @classmethod
    def of(cls, contents: FitContents, g: int, data: Callable[[], np.ndarray]) -> Bounds:
        """From the fitted `data`. Ranked series and the paper's model are left as they are."""
        group, x, model = contents.groups[g], contents.x[g], contents.model
        if "bounds" in group.stored:
            return cls(**group.stored["bounds"])
        if "bounds" in group.cache:
            return group.cache["bounds"]
        scaling, fitted = group.scaling, group.scaling.fitted
        y = data()[g][:, fitted] / scaling.scale[fitted]
        is_bound = ~(y < 0).any(axis=0) & ~contents.ranked[fitted] & (model.kappa is None)
        floor = np.where(is_bound, -scaling.center[fitted] / scaling.scale[fitted], -np.inf)
        own = np.flatnonzero(is_bound & (model.mean != "zero"))
        if len(own):
            mean, sd = group.mean_and_sd(np.random.default_rng(0).permutation(x)[:_ROWS], own)
            own = own[(mean - floor[own] < _REACH * sd).any(axis=0)]
        bounds = cls(floor, own, PowerNormal(own, own))
        if len(own):
            bounds = cls(floor, own, PowerNormal.fit(y[:, own], *bounds.usual(group, x)[..., own]))
        return group.cache.setdefault("bounds", bounds)

    def usual(self, group: Group, x: np.ndarray) -> np.ndarray:
        """(2, points, series): the height of μ above zero, and the s.d., of the skewed series."""
        result, own = np.ones((2, len(x), len(self.floor))), self.skewed
        if len(own):
            result[..., own] = group.mean_and_sd(x, own, doubt=False)
            result[0][:, own] -= self.floor[own]
        return result

    def _among(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, PowerNormal]:
        """Which of these columns are skewed; and the floors and the distributions of those."""
        own = np.isin(columns, self.skewed)
        shape = PowerNormal(*(one[self.skewed.searchsorted(columns[own])] for one in self.shape))
        return own, self.floor[columns[own]], shape

    def conditional(
        self, mean: np.ndarray, sd: np.ndarray, usual: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A normal prediction's mean and s.d., made to suit the `columns` on their last axis."""
        (own, floor, shape), mean, sd = self._among(columns), mean + 0 * sd, sd.copy()
        sd[..., own] *= shape.widening(mean[..., own] - floor, sd[..., own], *usual[..., own])
        mean[..., own] = floor + possible_mean(mean[..., own] - floor, sd[..., own])
        return mean, sd

    def values(
        self, z: np.ndarray, mean: np.ndarray, sd: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """With this mean and s.d., from standard normals. The last axis has these `columns`."""
        values = np.maximum(mean + sd * z, self.floor[columns])
        own, floor, shape = self._among(columns)
        if own.any():
            z = np.broadcast_to(z, values.shape)[..., own]
            values[..., own] = floor + shape.values(z, mean[..., own] - floor, sd[..., own])
        return values

    def spread(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Of every series, as `latent_correlation` takes it."""
        spread, own = np.full(mean.shape, 1e-4), self.skewed
        spread[..., own] = self.shape.spread(mean[..., own] - self.floor[own], sd[..., own])
        return spread

    def in_data_units(self, group: Group, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Those of `values`, whose zeros stay exact."""
        series, scaling = group.scaling.fitted[columns], group.scaling
        is_zero = values <= self.floor[columns]
        return np.where(is_zero, 0, scaling.center[series] + scaling.scale[series] * values)
