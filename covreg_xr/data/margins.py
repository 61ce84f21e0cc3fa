"""Which series have rank margins, and the values that each of them took."""

from typing import NamedTuple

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


def margins_of(y: np.ndarray, x: np.ndarray, series: np.ndarray) -> dict[int, Margin]:
    """The margins of these `series` of `y`, (points, series), by their numbers."""
    rows = np.arange(len(y))
    if len(y) > _ROWS:  # even steps through a seasonal record could all fall in one season
        rows = (np.arange(_ROWS) * _GOLDEN % 1 * len(y)).astype(int)
    x, margins = x[rows], {}
    for j in series.tolist():
        seen = ~np.isnan(y[:, j])
        margins[j] = Margin(*np.unique(y[seen, j], return_counts=True), x, seen[rows])
    return margins
