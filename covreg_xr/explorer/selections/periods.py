"""Stretches of a predictor, as the `before` and `after` of `fit.change`."""

from __future__ import annotations

import calendar
from functools import cached_property
from typing import Any

import numpy as np

from covreg_xr.plotting.source.course import PARTS
from covreg_xr.plotting.source.periods import SEASONS
from covreg_xr.plotting.source.reader import Reader, remembered

#: The first and the last step of a period.
Span = tuple[int, int]
MONTHS = tuple(calendar.month_name[1:])
_FEWEST_YEARS = 6


class Steps:
    """A predictor cut into the steps that periods are made of.

    A record of many years has whole years, so that two periods do not differ by their seasons.
    Any other has a step for each value.

    Attributes:
        along: The predictor's number.
        firsts: The position at which each step begins. Likewise `lasts`.
        labels: Each step as an indexer takes it.
        months: The month of each position, from 0; none unless they are dates.
    """

    def __init__(self, reader: Reader, along: int) -> None:
        self.along, self.predictor = along, reader.predictors[along]
        predictor, self._index = self.predictor, reader.data.indexes.get(self.predictor.name)
        self.firsts = np.arange(len(predictor))
        self.labels: list[Any] = [predictor.literal(i) for i in range(len(predictor))]
        self.texts, self.months = predictor.texts.tolist(), np.zeros(0, int)
        # The steps in a year, where a step is less and the record has two years or more.
        self._yearly = 1
        if predictor.is_date:
            dates = predictor.dates
            self.months = np.asarray(dates.month) - 1
            years, firsts = np.unique(dates.year, return_index=True)
            if len(years) >= _FEWEST_YEARS:
                self.firsts, self.labels = firsts, [f"{year:04}" for year in years]
                self.texts = self.labels
            else:
                days = np.asarray((dates - dates[0]).days)
                if days[-1] >= 700:
                    self._yearly = int(np.sum(days + np.gradient(days) / 2 < 365))
        self.lasts = np.r_[self.firsts[1:], len(predictor)] - 1

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def thirds(self) -> tuple[Span, Span]:
        """About the first third of the record and the last, in whole years where it has them."""
        length = max(len(self) // 3 // self._yearly, 1) * self._yearly
        length = min(length, max(len(self) // 2, 1))
        return (0, length - 1), (len(self) - length, len(self) - 1)

    def between(self, left: float, right: float) -> Span:
        """The steps from one place on a plot's axis to another."""
        positions = [self.predictor.nearest(x) for x in (left, right)]
        first, last = np.searchsorted(self.lasts, positions).tolist()
        return first, last

    def extent(self, span: Span) -> np.ndarray:
        """The ends of a span on a plot's axis."""
        return self.predictor.x[[self.firsts[span[0]], self.lasts[span[1]]]]

    def indexers(self, span: Span) -> dict[str, Any]:
        name, index, (first, last) = self.predictor.name, self._index, span
        if index is None or index.is_monotonic_increasing:
            return {name: slice(self.labels[first], self.labels[last])}
        # A slice of an index that does not rise would depend on its order.
        positions = range(self.firsts[first], self.lasts[last] + 1)
        return {name: [self.predictor.literal(i) for i in positions]}

    @cached_property
    def times_of_year(self) -> tuple[str, ...]:
        """The months and the seasons that the record has, if it has all four seasons."""
        months = np.unique(self.months)
        if len(np.unique((months + 1) % 12 // 3)) < len(SEASONS):
            return ()
        return *(MONTHS[one] for one in months), *SEASONS

    def time_of_year(self, position: int, like: str) -> str:
        """The month of a position, or its season if `like` is one."""
        month = int(self.months[position])
        return SEASONS[(month + 1) % 12 // 3] if like in SEASONS else MONTHS[month]

    def during(self, time_of_year: str) -> dict[str, Any]:
        """The indexers of a month or a season."""
        if time_of_year in SEASONS:
            return {f"{self.predictor.name}.season": time_of_year}
        return {f"{self.predictor.name}.month": MONTHS.index(time_of_year) + 1}


@remembered
def steps_of(reader: Reader) -> Steps | None:
    """Those of the first predictor that lies along one dimension, if any does."""
    for along, one in enumerate(reader.predictors):
        if reader.data[one.name].ndim == 1 and len(one) > 1 and not one.is_category:
            return Steps(reader, along)
    return None


def comparisons(reader: Reader) -> list[str]:
    """What a change may be between. The first suits the fit best."""
    steps = steps_of(reader)
    if steps is None:
        return ["points", "fits"] if reader.predictors else ["fits"]
    seasons = ["seasons"] * bool(steps.times_of_year)
    if reader.cycle is None:
        return ["periods", *seasons, "points", "fits"]
    # A fit that repeats exactly is the same in all long periods.
    return [*seasons * reader.cycle.is_year, "points", "periods", "fits"]


def times_of_year(reader: Reader) -> tuple[str, ...]:
    steps = steps_of(reader)
    return steps.times_of_year if steps else ()


def parts_of(reader: Reader) -> tuple[str, ...]:
    """What a curve may show of a fit that has a cycle and also drifts."""
    cycle = reader.cycle_of("correlation", 0) if len(reader.predictors) == 1 else None
    return PARTS if cycle and cycle.drifts and cycle.can_fold else ()
