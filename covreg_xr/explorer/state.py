"""Everything that a page's user has chosen, as one immutable value that fits in a URL."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from covreg_xr.errors import CovRegError
from covreg_xr.explorer.subject import Subject
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.charts.matrix import ORDERS, liveliest_pair
from covreg_xr.plotting.source.reader import MATRICES, Reader

MODE_COUNTS = (1, 2, 3, 4)
_MOST_TRACES = 2000


@dataclass(frozen=True)
class ViewState:
    """A view of `subject`. `point`, `a`, `b`, `group` and `along` are those of `Focus`.

    Attributes:
        start: The point that a change is measured from.
        fade: Whether the map fades series whose interval includes zero.
        fold: Whether the curves of a periodic fit cover one cycle.
        trace: The quantity whose trace is shown. Default: the one that mixes worst.
    """

    subject: Subject
    point: tuple[int, ...]
    start: tuple[int, ...]
    a: int
    b: int
    group: tuple[int, ...]
    view: str = "overview"
    along: int = 0
    quantity: str = "correlation"
    order: str = "given"
    fade: bool = False
    fold: bool = True
    modes: int = 3
    trace: int | None = None

    @classmethod
    def initial(cls, subject: Subject) -> ViewState:
        reader = subject.reader
        group = (0,) * len(reader.groups)
        a, b = liveliest_pair(reader, group)
        return cls(subject, reader.middle, reader.contrast, a, b, group)

    @property
    def reader(self) -> Reader:
        return self.subject.reader

    @property
    def curve_reader(self) -> Reader:
        return self.reader.folded if self.fold else self.reader

    @property
    def focus(self) -> Focus:
        return Focus(self.point, self.a, self.b, self.group, self.along)

    def but(self, **changes: Any) -> ViewState:
        return dataclasses.replace(self, **changes)

    def moved(self, field: str, index: int, value: int) -> ViewState:
        """With one entry of `point`, `start` or `group` changed."""
        entries = list(getattr(self, field))
        entries[index] = value
        return self.but(**{field: tuple(entries)})

    def choosing(self, series: int | None, second: bool = False) -> ViewState:
        """With a clicked series as `a`, or as `b`. Clicking the other of the pair swaps them."""
        if series is None or not self.reader.live(self.group)[series]:
            return self
        if series == (self.a if second else self.b):
            return self.but(a=self.b, b=self.a)
        return self.but(b=series) if second else self.but(a=series)

    def to_query(self) -> dict[str, str]:
        """Labels rather than positions, so that a link still holds for a longer record."""
        reader, query = self.reader, {"view": self.view}
        for key, series in (("a", self.a), ("b", self.b)):
            name = reader.catalog.name(series)
            query[key] = name if self.subject.numbers[name] == series else f"#{series}"
        for i, one in enumerate(reader.predictors):
            query[f"at.{one.name}"] = str(one.literal(self.point[i]))
            if self.view == "change":
                query[f"from.{one.name}"] = str(one.literal(self.start[i]))
        query |= {f"by.{dim}": str(label) for dim, label in reader.select(self.group).items()}
        for key in self._choices(()):
            if getattr(self, key) != getattr(ViewState, key):
                query[key] = str(getattr(self, key)).lower()
        return query

    def with_query(self, query: Mapping[str, str], views: Collection[str]) -> ViewState:
        """With whatever a URL says that makes sense for this fit. The rest is passed over."""
        state, reader = self, self.reader
        for key, choices in self._choices(views).items():
            for choice in choices:
                if query.get(key) == str(choice).lower():
                    state = state.but(**{key: choice})
        for key in {"a", "b"} & set(query):
            series = self.subject.numbers.get(query[key])
            with suppress(ValueError):
                series = int(query[key].removeprefix("#")) if series is None else series
            if series is not None and 0 <= series < reader.catalog.size:
                state = state.but(**{key: series})
        for i, one in enumerate(reader.predictors):
            for field, prefix in (("point", "at"), ("start", "from")):
                with suppress(KeyError, CovRegError, OverflowError):
                    state = state.moved(field, i, one.locate(query[f"{prefix}.{one.name}"]))
        for i, (dim, labels) in enumerate(reader.groups.items()):
            with suppress(KeyError, ValueError):
                state = state.moved("group", i, list(map(str, labels)).index(query[f"by.{dim}"]))
        return state

    def _choices(self, views: Collection[str]) -> dict[str, Collection[Any]]:
        return {
            "view": views,
            "along": range(len(self.point)),
            "quantity": MATRICES,
            "order": ORDERS,
            "fade": (False, True),
            "fold": (False, True),
            "modes": MODE_COUNTS,
            "trace": range(_MOST_TRACES),
        }
