"""Everything that a page's user has chosen, as one immutable value."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer.selections.box import Box, index_in
from covreg_xr.explorer.selections.periods import Span, Steps, comparisons, steps_of
from covreg_xr.explorer.subject import Subject
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.charts.matrix import liveliest_pair
from covreg_xr.plotting.source.index import Index, Side
from covreg_xr.plotting.source.measure import OF_ONE
from covreg_xr.plotting.source.periods import Average, Period
from covreg_xr.plotting.source.reader import Group, Reader, remembered

MODE_COUNTS = (1, 2, 3, 4)
MAPPED = ("correlation", "regression", *OF_ONE)
PANELS = ("month", "season")


@remembered
def _averages(reader: Reader, period: Period, group: Group) -> list[Average]:
    return period.averages(reader.layout, reader.select(group))


@dataclass(frozen=True)
class ViewState:
    """A view of `subject`. `point`, `a`, `b`, `group` and `along` are those of `Focus`.

    Attributes:
        box: On the map of `a`. The mean over it then stands in for `a`.
        mapped: The quantity of the map, as `quantity` is that of the matrix.
        during: The month or season that maps and matrices are averaged over, in place of `point`.
        between: Whether a change is between `periods`, two seasons, `start` and `point`, or fits.
        other: The second of two fits.
        panels: Whether there is a map for each `"month"`, or for each `"season"`.
        fade: Whether the map fades series whose interval includes zero.
        fold: Whether the curves of a periodic fit cover one cycle.
        part: What the curves show of a fit that has a cycle and drifts.
        trace: The quantity whose trace is shown. Default: the one that mixes worst.
        missed: A series without data that was just clicked.
    """

    subject: Subject
    point: tuple[int, ...]
    start: tuple[int, ...]
    a: int
    b: int
    group: tuple[int, ...]
    between: str
    periods: tuple[Span, ...]
    view: str = "findings"
    during: str | None = None
    other: Subject | None = None
    panels: str = "month"
    box: Box | None = None
    mapped: str = "correlation"
    season_before: str = "JJA"
    season_after: str = "DJF"
    part: str | None = None
    along: int = 0
    quantity: str = "correlation"
    order: str = "given"
    fade: bool = False
    fold: bool = True
    modes: int = 3
    trace: int | None = None
    missed: int | None = None

    @classmethod
    def initial(cls, subject: Subject) -> ViewState:
        reader = subject.reader
        group = (0,) * len(reader.groups)
        a, b = liveliest_pair(reader, group)
        between, steps = comparisons(reader)[0], steps_of(reader)
        periods = steps.thirds if steps else ()
        along = next((i for i, one in enumerate(reader.predictors) if not one.is_category), 0)
        points = reader.middle, reader.contrast
        return cls(subject, *points, a, b, group, between, periods, along=along)

    @property
    def reader(self) -> Reader:
        return self.subject.reader

    @property
    def curve_reader(self) -> Reader:
        return self.reader.folded if self.fold else self.reader

    @property
    def focus(self) -> Focus:
        return Focus(self.point, self.a, self.b, self.group, self.along)

    @property
    def where(self) -> Focus:
        """The focus of maps and matrices."""
        if self.during is None:
            return self.focus
        return dataclasses.replace(self.focus, average=self.averages(self.during)[0])

    @property
    def cursors(self) -> tuple[int, ...]:
        """The position to mark on a curve, unless a month or a season stands in for it."""
        is_averaged = self.during and self.view not in ("pair", "series")
        return () if is_averaged else (self.point[self.along],)

    def averages(self, during: str | None, each: str | None = None) -> list[Average]:
        """Over a month or a season, or else over `each` of them: `"month"` or `"season"`."""
        groupby = each and f"{self.steps.predictor.name}.{each}"
        period = Period(self.steps.during(during) if during else {}, groupby)
        return _averages(self.reader, period, self.group)

    @property
    def steps(self) -> Steps:
        steps = steps_of(self.reader)
        assert steps is not None
        return steps

    @property
    def ends(self) -> list[dict[str, Any]]:
        """The indexers of the two seasons or periods of a change."""
        if self.between == "seasons":
            return [self.steps.during(one) for one in (self.season_before, self.season_after)]
        return [self.steps.indexers(span) for span in self.periods]

    @property
    def plural(self) -> str:
        """What to call the series of the map."""
        nouns = {"image": "cells", "mesh": "cells", "points": "stations", "regions": "regions"}
        return nouns.get(self.reader.places(self.b).kind, "series")

    @property
    def _boxed(self) -> tuple[Index, dict[Any, Any]] | None:
        return self.box and index_in(self.reader, self.reader.places(self.a), self.box, self.group)

    @property
    def side(self) -> Side:
        """The index of the box, or else the series `a`."""
        return self._boxed[0] if self._boxed else self.a

    @property
    def spec(self) -> Any:
        """`side`, as plain Python that a plot or a fit takes."""
        return self._boxed[1] if self._boxed else self.reader.catalog.spec(self.a)

    @property
    def against(self) -> Side | None:
        """`side`, unless the map is of each series' own variance or mean."""
        return None if self.mapped in OF_ONE else self.side

    @property
    def sides(self) -> tuple[Side, ...]:
        """Those of the curve that goes with the map: ● alone, or ◆ with ●."""
        return (self.side,) if self.against is None else (self.b, self.against)

    @property
    def shows_cycle(self) -> bool:
        """Whether curves cover one cycle."""
        return self.curve_reader.is_folded or self.part == "cycle"

    def but(self, **changes: Any) -> ViewState:
        changes.setdefault("missed", None)
        return dataclasses.replace(self, **changes)

    def moved(self, field: str, index: int, value: Any) -> ViewState:
        """With one entry of `point`, `start`, `group` or `periods` changed."""
        entries = list(getattr(self, field))
        entries[index] = value
        return self.but(**{field: tuple(entries)})

    def choosing(self, series: int | None, second: bool = False) -> ViewState:
        """With a clicked series as `a`, or as `b`. Clicking the other of the pair swaps them."""
        if series is None or not self.reader.live(self.group)[series]:
            return self.but(missed=series)
        if second:
            swaps = series == self.a and self.box is None
            return self.but(a=self.b, b=self.a) if swaps else self.but(b=series)
        series = self.at_own_lag(series)
        return self.but(a=series, b=self.a if series == self.b else self.b, box=None)

    def at_own_lag(self, series: int) -> int:
        """A series at the lag of `a`. The map that it was chosen on is at the lag of `b`."""
        catalog, dim = self.reader.catalog, self.subject.lag_dim
        if dim is None:
            return series
        return catalog.ravel(catalog.unravel(series) | {dim: catalog.unravel(self.a)[dim]})
