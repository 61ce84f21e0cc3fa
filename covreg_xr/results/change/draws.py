"""The posterior's part in `change` and `contrast`. Each draw of a curve becomes a few numbers."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from covreg_xr.results.quantities.curves import Curves, CurveStatistic, weighted_sums
from covreg_xr.results.quantities.statistics import Statistic

PART = "<part>"
DIFFERENCE = "before", "after", "difference", "lower", "higher", "prob_increase"


def difference_of(before: np.ndarray, after: np.ndarray, prob: float) -> np.ndarray:
    """From draws, (..., draws), to (..., the parts of `DIFFERENCE`).

    If one side has fewer draws, they are used again.
    """
    count = max(before.shape[-1], after.shape[-1])
    first, second = (one.take(np.arange(count), axis=-1, mode="wrap") for one in (before, after))
    ends = np.moveaxis(Statistic("hdi", 1, count, prob).of_draws(second - first), -1, 0)
    # Two averages of one constant may differ by this much, in single precision.
    rises = (second - first > 1e-6 * (np.abs(first) + np.abs(second))).mean(axis=-1)
    before, after = before.mean(axis=-1), after.mean(axis=-1)
    return np.stack([before, after, after - before, *ends, rises], axis=-1)


@dataclass(frozen=True, eq=False)
class Average(CurveStatistic):
    """Every draw of the average over the points.

    Attributes:
        periods: (2, points): the weights of two averages. The second is kept.
    """

    periods: np.ndarray = field(kw_only=True)
    keeps_points = False

    @property
    def coords(self) -> dict[Hashable, np.ndarray]:
        return {PART: np.arange(self.chains * self.draws)}

    def _reduced(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return after

    def fill(self, table: np.ndarray, curves: Curves) -> None:
        counts = [np.bincount(curves.repeats, one) for one in self.periods]
        fewer, weights = curves.reduced(np.array(counts))
        for place, part in curves.parts():
            reduced = replace(fewer, rows=part.rows, columns=part.columns)
            averages = reduced.over_points(lambda t, f: weighted_sums(weights[:, t[0]], f), np.add)
            table[place] = self._reduced(*np.moveaxis(averages, 0, -1))


class Difference(Average):
    """The second average less the first."""

    levels, with_units = slice(2), slice(5)

    @property
    def coords(self) -> dict[Hashable, np.ndarray]:
        return {PART: np.array(DIFFERENCE)}

    def _reduced(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return difference_of(before, after, self.prob)


class Range(CurveStatistic):
    """The mean of each draw's highest value less its lowest."""

    keeps_points, levels = False, slice(0)

    @property
    def coords(self) -> dict[Hashable, np.ndarray]:
        return {PART: np.array(["range"])}

    def fill(self, table: np.ndarray, curves: Curves) -> None:
        for place, part in curves.interpolated().parts():
            ends = part.over_points(lambda _, f: np.stack([f.max(1), -f.min(1)], 1), np.maximum)
            table[place] = ends.sum(axis=1).mean(axis=0)[..., None]
