"""The change that each element's own rows show, and its test.

The posterior shares what it learns among all series. It shrinks a change that is confined to a few
of them, and lends part of that change to the rest. Sample moments do neither.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from covreg_xr.data.stacking import stack_fitted
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.indices.moments import IndexedGroup
from covreg_xr.results.quantities.curves import Curves
from covreg_xr.results.quantities.table import QUANTITIES, Quantity

if TYPE_CHECKING:
    from covreg_xr.model.dependence.correlogram import Correlogram

# The independent rows that each period needs for a test.
_FEWEST = 10
# The share of an index's weight that a row must have observed. Where the set of observed series
# changes, so would the index.
_COVERED = 0.9
_MEAN_DRAWS = 32
# The least variance, which keeps a series' slope on itself from changing by rounding error.
_ROUNDING = 1e-9
# The neighbours of a row that are measured, for each row that counts as one.
_REACH, _LEAST_REACH = 16, 48
# The least inflation. It is below 1 where the periods interleave, as two months do.
_LEAST_INFLATION = 0.5


class Estimate(NamedTuple):
    """A sample quantity, and the number of its rows.

    Attributes:
        variances: (2, cells): of its `link`'s influence function, as found and for normal rows.
    """

    value: np.ndarray
    variances: np.ndarray
    rows: np.ndarray


def has_sample_value(entry: Quantity) -> bool:
    return not (entry.is_location or entry.given_others)


def estimate(entry: Quantity, u: np.ndarray, v: np.ndarray, seen: np.ndarray) -> Estimate:
    """From residuals (rows, cells), on the rows `seen`, where both must be observed."""
    u, v, seen = (one[seen.any(axis=1)] for one in (u, v, seen))
    count, u, v = seen.sum(axis=0), np.where(seen, u, 0), np.where(seen, v, 0)
    first, second = (np.sqrt(np.square(one).sum(axis=0) / count) for one in (u, v))
    u, v = u / first, v / second
    r = (u * v).sum(axis=0) / count
    unit = entry.unit(first, second)
    if entry is QUANTITIES["variance"]:
        influence, normal, factor = (u * u - seen) / 2, 0.5, 1
    elif entry.is_correlation:
        influence, normal, factor = u * v - r * (u * u + v * v) / 2, (1 - r**2) ** 2, 1 / (1 - r**2)
    elif entry.is_symmetric:
        influence, normal, factor = u * v - r * seen, 1 + r**2, unit
    else:
        influence, normal, factor = v * (u - r * v), 1 - r**2, unit
    variances = np.stack(np.broadcast_arrays(np.square(influence).sum(axis=0) / count, normal))
    return Estimate(r * unit, variances.clip(_ROUNDING) * factor**2, count)


def inflation_of(found: Correlogram, weights: np.ndarray, series: np.ndarray) -> np.ndarray:
    """τ = Σ_st w_s w_t ρ_u(s, t) ρ_v(s, t) / Σ_t w_t² (Bartlett, 1935).

    It is the factor by which dependence multiplies the variance of Σ_t w_t u_t v_t.

    Args:
        weights: w, (rows, cells).
        series: (2, cells): the places of u and v in the correlogram.
    """
    anchored = weights[found.anchors]
    total = size = np.square(anchored).sum(axis=0)
    for (_, first, second, _), rho in zip(found.bins, found.correlation * found.kept, strict=True):
        products = np.einsum("nc,nc->c", anchored[first], weights[second])
        total = total + products * rho[series].prod(axis=0)
    return np.fmax(total / size, _LEAST_INFLATION)


def p_value(
    entry: Quantity, before: Estimate, after: Estimate, inflation: np.ndarray | float
) -> np.ndarray:
    """Of Student's t for the change in `link`. Heavy tails widen it; light ones do not count."""
    from scipy.special import stdtr

    variance = sum(one.variances / (one.rows / inflation - 3) for one in (before, after))
    t = (entry.link(after.value) - entry.link(before.value)) / np.sqrt(np.max(variance, axis=0))
    worth = np.minimum(before.rows, after.rows) / np.maximum(inflation, 1)
    return np.where(worth >= _FEWEST, 2 * stdtr(2 * worth, -np.abs(t)), np.nan)


@dataclass(frozen=True, eq=False)
class Samples:
    """The fitted rows.

    Attributes:
        contents: The fit, without indices.
        groups: Its groups, with them.
        points: The number in its group of each point asked for.
    """

    contents: FitContents
    groups: tuple[Group, ...]
    points: np.ndarray

    @cached_property
    def _y(self) -> np.ndarray:
        return stack_fitted(self.contents.layout).y

    def _residuals(self, g: int, series: np.ndarray) -> np.ndarray:
        """(points, series), in the sampler's units. `series` are sorted, so indices come last."""
        group, indexed, x = self.contents.groups[g], self.groups[g], self.contents.x[g]
        count = group.sampled.n_series
        weights = np.zeros((0, count))
        if isinstance(indexed, IndexedGroup):
            weights = indexed.weights[series[series >= count] - count]
        needed = np.union1d(series[series < count], np.flatnonzero(weights.any(axis=0)))
        values, weights = group.scaling.standardize(self._y[g])[:, needed], weights[:, needed]
        # Rank margins leave a series' latent scores unobserved.
        values[:, np.isin(group.scaling.fitted[needed], list(group.scaling.margins))] = np.nan
        draws = tiles.evenly(group.n_draws, min(_MEAN_DRAWS, group.n_draws))
        for points in tiles.spans(len(x), tiles.BLOCK_SIZE / len(draws) / len(needed)):
            values[points] -= group.moments(x[points], draws, needed).mean.mean(axis=0)
        share = ~np.isnan(values) @ np.abs(weights.T)  # An index's absolute weights sum to 1.
        indices = np.nan_to_num(values) @ weights.T / np.where(share >= _COVERED, share, np.nan)
        return np.hstack([values[:, np.isin(needed, series)], indices])

    def _correlogram(self, g: int, residuals: np.ndarray) -> Correlogram | None:
        """`None` unless the fit measured its rows' dependence, and found some."""
        from covreg_xr.model.dependence.correlogram import correlogram

        if self.contents.model.serial != "auto" or not self.contents.groups[g].is_dependent:
            return None
        values = np.where(np.isnan(residuals).all(axis=0), 0, residuals)
        reach = max(_LEAST_REACH, round(_REACH * self.contents.groups[g].rows_per_point))
        return correlogram(values, self.contents.ruler.fitted[g], reach)

    def test(
        self, curves: Curves, periods: np.ndarray, kinds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's sample difference, and its two-sided p-value: NaN with too few rows.

        Args:
            periods: (2, kinds of point, rows or 1, columns or 1): which are before, and after.
            kinds: That of each point asked for.
        """
        entry, g = curves.entry, self.groups.index(curves.group)
        pairs = curves.rows[:, None], curves.columns[:, None] if curves.paired else curves.columns
        series, places = np.unique(np.broadcast_arrays(*pairs), return_inverse=True)
        places, residuals = places.reshape(2, -1), self._residuals(g, series)
        found, result = self._correlogram(g, residuals), np.empty(places.shape)
        periods = np.broadcast_to(periods, (*periods.shape[:2], *curves.shape[1:]))
        row, column = np.indices(curves.shape[1:]).reshape(2, -1)
        seen_at_all = ~np.isnan(residuals).all(axis=0)
        for cells in tiles.spans(places.shape[1], tiles.BLOCK_SIZE / 4 / len(residuals)):
            u, v = residuals[:, places[0, cells]], residuals[:, places[1, cells]]
            seen = np.zeros((2, *u.shape), bool)
            seen[:, self.points] = periods[:, kinds[:, None], row[cells], column[cells]]
            asked = seen.sum(axis=1)
            seen &= ~np.isnan(u + v)
            inflation: np.ndarray | float = curves.group.rows_per_point
            with np.errstate(divide="ignore", invalid="ignore"):
                if found:
                    weights = seen / seen.sum(axis=1, keepdims=True)
                    inflation = inflation_of(found, weights[1] - weights[0], places[:, cells])
                before, after = (estimate(entry, u, v, rows) for rows in seen)
                tail = p_value(entry, before, after, inflation)
            # A period that is mostly a gap has no evidence of change, whatever the posterior shows.
            in_gap = (2 * seen.sum(axis=1) < asked).any(axis=0) & seen_at_all[places[:, cells]].all(
                0
            )
            tail[np.isnan(tail) & in_gap] = 1
            result[:, cells] = after.value - before.value, tail
        difference, tail = result.reshape(2, *curves.shape[1:])
        return difference, tail
