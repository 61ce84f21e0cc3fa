"""The points that a plot selects or averages over, with their names."""

from __future__ import annotations

import calendar
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from covreg_xr.data.grouping import grouped
from covreg_xr.data.labels import label_text
from covreg_xr.data.layout import Layout
from covreg_xr.data.selection import Selection, select
from covreg_xr.errors import CovRegError
from covreg_xr.plotting.source.text import shorten

SEASONS = ("DJF", "MAM", "JJA", "SON")


@dataclass(frozen=True)
class Period:
    """Indexers on the sample dimensions, and any `groupby=`. Those written alike are equal."""

    indexers: Any = field(compare=False)
    groupby: Any = field(default=None, compare=False)
    method: str | None = None
    written: str = field(init=False)

    def __post_init__(self) -> None:
        with np.printoptions(threshold=2**31):
            object.__setattr__(self, "written", repr((self.indexers, self.groupby)))

    def options(self, indexers: Mapping[Any, Any]) -> dict[str, Any]:
        """The keywords that ask a fit for the averages, along with some other indexers."""
        groupby = () if self.groupby is None else self.groupby
        return {
            "indexers": {**indexers, **self.indexers},
            "groupby": groupby,
            "method": self.method,
        }

    def _selection(self, layout: Layout, by: Mapping[Any, Any]) -> Selection:
        found = select(layout, matrix=False, indexers={**by, **self.indexers}, method=self.method)
        if not found.numbers[1].size:
            raise CovRegError(f"{self.indexers} selects none of the points. Widen it.")
        return found

    def rows(self, layout: Layout) -> np.ndarray:
        """The numbers of the selected observations."""
        return self._selection(layout, {}).numbers[1].values.ravel() % layout.n_points

    def averages(self, layout: Layout, by: Mapping[Any, Any]) -> list[Average]:
        """One for each group that has points, with seasons in the calendar's order."""
        groupby = self.options(by)["groupby"]
        sets = grouped(layout, self._selection(layout, by), groupby)
        numbers, labels = sets.numbers[1], []
        for dim in numbers.dims:
            labels.append(own := sets.coords.indexes[dim].tolist())
            if set(own) <= set(SEASONS) and own == sorted(own):
                order = np.argsort([SEASONS.index(one) for one in own])
                numbers, labels[-1] = numbers.isel({dim: order}), [own[i] for i in order]
        return [
            Average(
                self,
                int(n),
                tuple(zip(numbers.dims, map(list.__getitem__, labels, at), strict=True)),
            )
            for at, n in np.ndenumerate(numbers.values)
            if len(sets.members(n))
        ]

    @property
    def name(self) -> str:
        """Such as "1950–1975" or "MAM"."""
        given = self.indexers.items() if isinstance(self.indexers, Mapping) else ()
        return ", ".join(_describe(str(key), value) for key, value in given)


@dataclass(frozen=True)
class Average:
    """One group of a period: its place in a result's flattened groups, and its labels by key."""

    period: Period
    number: int
    labels: tuple[tuple[Hashable, Any], ...]

    @property
    def names(self) -> list[str]:
        return [_describe(str(dim), label) for dim, label in self.labels]

    @property
    def name(self) -> str:
        """Such as "January", or "1950–1975 · January"."""
        return " · ".join(filter(None, [self.period.name, ", ".join(self.names)]))


def is_month(name: Hashable, label: Any) -> bool:
    return name == "month" and isinstance(label, int | np.integer) and 1 <= int(label) <= 12


def _describe(key: str, value: Any) -> str:
    name = key.rpartition(".")[2]

    def write(label: Any) -> str:
        return calendar.month_name[label] if is_month(name, label) else label_text(label)

    if isinstance(value, slice):
        labels = [one for one in (value.start, value.stop) if one is not None]
        texts = list(map(write, labels))
        if len(texts) == 1:
            text = f"{texts[0]} onwards" if value.stop is None else f"up to {texts[0]}"
        else:
            text = (" to " if "-" in "".join(texts) else "–").join(dict.fromkeys(texts)) or "all"
    else:
        labels = list(np.ravel(np.asarray(value)))
        text = shorten(", ".join(map(write, labels)), 24)
        are_months = len(labels) > 2 and all(is_month(name, one) for one in labels)
        if are_months and (np.diff(labels) % 12 == 1).all():
            text = f"{write(labels[0])}–{write(labels[-1])}"
    # Dates, months and seasons say what they are. Numbers do not.
    is_bare = [
        isinstance(x, Number | np.bool_ | pd.Interval) and not is_month(name, x) for x in labels
    ]
    return f"{name} {text}" if any(is_bare) and name != "year" else text
