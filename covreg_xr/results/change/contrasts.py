"""The statistics behind `Fit.change`. Each reduces every draw of a curve to a few numbers."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from covreg_xr.results import tiles
from covreg_xr.results.change.discoveries import posterior_score, standard_change, tail_probability
from covreg_xr.results.change.samples import Samples
from covreg_xr.results.quantities.curves import Curves, CurveStatistic, weighted_sums
from covreg_xr.results.quantities.statistics import Statistic

PART = "<part>"
# The draws that find a curve's highest and lowest points.
_PILOT_DRAWS = 200
# The largest two-sided p-value of rows that bear out a change of known sign.
_BORNE_OUT = 0.1


@dataclass(frozen=True, eq=False)
class Contrast(CurveStatistic):
    """Its last part, `evidence`, is 1 less a tail probability: 0 for a constant series.

    Attributes:
        samples: The rows, if the points are fitted ones and the quantity has a sample value.
    """

    samples: Samples | None = field(kw_only=True)
    keeps_points = False
    parts: ClassVar[tuple[str, ...]]

    @property
    def coords(self) -> dict[Hashable, np.ndarray]:
        return {PART: np.array(self.parts)}


@dataclass(frozen=True, eq=False)
class Difference(Contrast):
    """The average over one set of points, less that over another.

    Attributes:
        periods: (2, points): which points are before, and which after.
    """

    periods: np.ndarray = field(kw_only=True)
    parts = (
        *("before", "after", "difference", "observed", "lower", "higher"),
        *("prob_increase", "score", "evidence"),
    )
    levels, with_units = slice(2), slice(6)

    def fill(self, table: np.ndarray, curves: Curves) -> None:
        counts = [np.bincount(curves.repeats, one) / one.sum() for one in self.periods]
        fewer, weights = curves.reduced(np.array(counts))
        interval = Statistic("hdi", self.chains, self.draws, self.prob)
        for place, part in curves.parts():
            reduced = replace(fewer, rows=part.rows, columns=part.columns)
            averages = reduced.over_points(lambda t, f: weighted_sums(weights[:, t[0]], f), np.add)
            before, after = averages.swapaxes(0, 1)
            difference, change = after - before, standard_change(part, before, after)
            observed, own = np.full((2, *part.shape[1:]), np.nan)
            if self.samples:
                each = np.arange(len(curves.repeats))
                observed, own = self.samples.test(part, self.periods[..., None, None], each)
            tail = np.where(np.isnan(own), tail_probability(change), own)
            score = np.where(np.isnan(own), 0, np.sign(observed) * posterior_score(change))
            ends = np.moveaxis(interval.of_draws(np.moveaxis(difference, 0, -1)), -1, 0)
            means = [one.mean(axis=0) for one in (before, after, difference)]
            rises = (difference > _rounding(before, after)).mean(axis=0)
            table[place] = np.stack([*means, observed, *ends, rises, score, 1 - tail], axis=-1)


def _rounding(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """How far two averages of one constant may differ, in single precision."""
    return 1e-6 * (np.abs(before) + np.abs(after))


class Range(Contrast):
    """The mean of each draw's highest value less its lowest.

    A range is positive in every draw, so it is no evidence of change. That comes from the
    difference between the two points at which the posterior mean is highest and lowest. It
    is void unless the cell's own rows bear it out, between the lowest and the highest third of that
    range.
    """

    parts = ("range", "evidence")
    levels, with_units = slice(0), slice(1)

    def fill(self, table: np.ndarray, curves: Curves) -> None:
        pilot = tiles.evenly(curves.n_draws, min(curves.n_draws, _PILOT_DRAWS))
        for place, part in curves.interpolated().parts():
            mean = np.empty((*part.shape, 1))
            replace(part, draws=pilot).summarise(Statistic("mean", 1, len(pilot)), mean)
            chosen = np.stack([mean[..., 0].argmin(axis=0), mean[..., 0].argmax(axis=0)])
            found = part.over_points(functools.partial(_extremes, chosen), np.maximum)
            highest, minus_lowest, trough, peak = found.swapaxes(0, 1)
            evidence = 1 - tail_probability(standard_change(part, trough, peak))
            if self.samples:
                observed, own = self.samples.test(part, _thirds(mean[..., 0]), part.repeats)
                evidence[~np.isnan(own) & ((observed < 0) | (own > _BORNE_OUT))] = 0
            table[place] = np.stack([(highest + minus_lowest).mean(axis=0), evidence], axis=-1)


def _thirds(curves: np.ndarray) -> np.ndarray:
    """Which points lie in the lowest third of each curve's range, and which in the highest."""
    lowest, third = curves.min(axis=0), np.ptp(curves, axis=0) / 3
    return np.stack([curves < lowest + third, curves > lowest + 2 * third])


def _extremes(chosen: np.ndarray, tile: tiles.Tile, block: np.ndarray) -> np.ndarray:
    """The maximum, minus the minimum, and the values at the `chosen` points: −∞ if elsewhere."""
    points = chosen[:, tile[1], tile[2]] - tile[0].start
    inside = points.clip(0, block.shape[1] - 1)
    values = np.where(points == inside, np.take_along_axis(block, inside[None], axis=1), -np.inf)
    ends = block.max(axis=1, keepdims=True), -block.min(axis=1, keepdims=True)
    return np.concatenate([*ends, values], axis=1)
