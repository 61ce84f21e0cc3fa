"""Which series the sampler sees, and in what units: scaled, or by their ranks."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.data.lags import labels_without_lag
from covreg_xr.data.layout import Layout
from covreg_xr.errors import CovRegError
from covreg_xr.model.spec import Model

# The most rows over which a series' scores are pooled.
_ROWS = 1000
_GOLDEN = (5**0.5 - 1) / 2


def ranked_series(layout: Layout, model: Model) -> np.ndarray:
    """(series,) whether each has rank margins. A name is a variable's, or else a series' label."""
    series = layout.series
    ranked = np.full(series.size, model.margins == "rank")
    if isinstance(model.margins, str):
        return ranked
    known = {str(name): series.numbers(name).ravel() for name in series.variables}
    for name in (name for name in known if name in model.margins):
        ranked[known[name]] = model.margins[name] == "rank"
    if others := [name for name in model.margins if name not in known]:
        own = [series.label(number) for number in range(series.size)]
        labels = np.array([labels_without_lag(layout) if layout.lagged_dim else own, own])
        if unknown := [name for name in others if name not in labels]:
            raise CovRegError(
                f"margins names {listed(unknown)}, but the fit's variables are {listed(known)}, "
                f"and its series {listed(dict.fromkeys(labels[0]), most=6)}. Use those names, or "
                "margins='rank' for all. A variable of booleans needs .astype(int) to be fitted."
            )
        for name in others:
            ranked[(labels == name).any(axis=0)] = model.margins[name] == "rank"
    return ranked


class Margin(NamedTuple):
    """A series' distinct values in order, which are its levels, and the rows at each.

    Attributes:
        x: The predictors at an even spread of a group's rows. All of its series share them.
        seen: Whether the series is observed at each of those.
    """

    values: np.ndarray
    counts: np.ndarray
    x: np.ndarray
    seen: np.ndarray

    @property
    def pooled_scores(self) -> np.ndarray:
        """Φ⁻¹ of each level's middle rank. They keep the values' order, and nothing else."""
        from scipy.special import ndtri

        return ndtri((np.cumsum(self.counts) - self.counts / 2) / self.counts.sum())

    def scores(self, y: np.ndarray) -> np.ndarray:
        """The pooled score of the level that is nearest to each value; NaN for a gap."""
        above = np.searchsorted(self.values, y).clip(1, len(self.values) - 1)
        level = above - (y - self.values[above - 1] < self.values[above] - y)
        return np.where(np.isnan(y), np.nan, self.pooled_scores[level])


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
    def of(cls, y: np.ndarray, order: np.ndarray, model: Model) -> Self:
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

    def with_ranks(self, y: np.ndarray, x: np.ndarray, ranked: np.ndarray) -> Self:
        """With rank margins for the series that `ranked` marks, from the fitted data."""
        series = self.fitted[ranked[self.fitted]]
        center, scale = self.center.copy(), self.scale.copy()
        center[series], scale[series] = 0.0, 1.0
        rows = np.arange(len(y))
        if len(y) > _ROWS:  # even steps through a seasonal record could all fall in one season
            rows = (np.arange(_ROWS) * _GOLDEN % 1 * len(y)).astype(int)
        x, margins = x[rows], {}
        for j in series.tolist():
            seen = ~np.isnan(y[:, j])
            margins[j] = Margin(*np.unique(y[seen, j], return_counts=True), x, seen[rows])
        return replace(self, center=center, scale=scale, margins=margins)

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
