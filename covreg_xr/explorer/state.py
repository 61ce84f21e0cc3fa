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
from covreg_xr.plotting.source.reader import Reader

MODE_COUNTS = (1, 2, 3, 4)
MAPPED = ("correlation", "regression", *OF_ONE)


@dataclass(frozen=True)
class ViewState:
    """A view of `subject`. `point`, `a`, `b`, `group` and `along` are those of `Focus`.

    Attributes:
        box: On the map of `a`. The mean over it then stands in for `a`.
        mapped: The quantity of the map, as `quantity` is that of the matrix.
        between: Whether a change is between `periods`, two seasons, or `start` and `point`.
        fade: Whether the map fades series whose interval includes zero.
        fold: Whether the curves of a periodic fit cover one cycle.
        part: What the curves show of a fit that has a cycle and drifts.
        trace: The quantity whose trace is shown. Default: the one that mixes worst.
    """

    subject: Subject
    point: tuple[int, ...]
    start: tuple[int, ...]
    a: int
    b: int
    group: tuple[int, ...]
    between: str
    periods: tuple[Span, ...]
    view: str = "overview"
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
    def steps(self) -> Steps:
        steps = steps_of(self.reader)
        assert steps is not None
        return steps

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

    def but(self, **changes: Any) -> ViewState:
        return dataclasses.replace(self, **changes)

    def moved(self, field: str, index: int, value: Any) -> ViewState:
        """With one entry of `point`, `start`, `group` or `periods` changed."""
        entries = list(getattr(self, field))
        entries[index] = value
        return self.but(**{field: tuple(entries)})

    def choosing(self, series: int | None, second: bool = False) -> ViewState:
        """With a clicked series as `a`, or as `b`. Clicking the other of the pair swaps them."""
        if series is None or not self.reader.live(self.group)[series]:
            return self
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
