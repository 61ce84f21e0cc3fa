"""How the map differs between two periods, two seasons or two points, and where that is clear."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from covreg_xr.explorer.selections.box import Box
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import (
    Split,
    Tile,
    View,
    call,
    column,
    curve_options,
    layer_labels,
    map_options,
    place,
    row,
    shown_part,
)
from covreg_xr.explorer.views.map import Choosing
from covreg_xr.explorer.views.pair import PairTile
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.charts.curves import QuantityChart
from covreg_xr.plotting.charts.difference import PANELS, Change, difference_map, listed_charts
from covreg_xr.plotting.charts.drawing import Band, Drawing
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.charts.maps import change_map
from covreg_xr.plotting.source.periods import Period

# Where no change is clear, the colour scale is this many times as wide, so that noise is pale.
_PALER = 4


def _periods(state: ViewState) -> list[dict[str, Any]]:
    if state.between == "seasons":
        return [state.steps.season(one) for one in (state.season_before, state.season_after)]
    return [state.steps.indexers(span) for span in state.periods]


@dataclass(frozen=True)
class DifferenceTile(Choosing):
    """One panel of `fit.plot.difference`."""

    panel: str = "difference"

    def content(self, state: ViewState) -> Chart:
        reader, against, places = state.reader, state.against, state.reader.places(state.b)
        change = Change(state.mapped, tuple(map(Period, _periods(state))), state.group)
        if places.kind != "bars":
            chart = difference_map(reader, change, places, against, self.panel, [state.b])
            if chart.stippled and not chart.stippled[0].any():
                limit = _PALER * chart.scale.high
                chart.scale = replace(chart.scale, low=-limit, high=limit)
            return chart
        rows = tuple(places.members.tolist())
        rows = tuple(one for one in rows if one != against) or rows
        panels = PANELS[:2] if self.panel == "before" else [self.panel]
        return listed_charts(reader, change, rows, () if against is None else (against,), panels)[0]

    def code(self, state: ViewState) -> str | None:
        if self.panel != "difference":
            return None
        against = None if state.against is None else state.spec
        options: dict[str, Any] = {
            "against": against,
            "outlines": True,
            "labels": layer_labels(state),
        }
        return call(state, "difference", state.mapped, *_periods(state), **options)

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return super().click(state, chart, x, y, shift) if isinstance(chart, FieldChart) else state


class PeriodsChart(QuantityChart):
    """A curve with the two periods shaded."""

    extents: tuple[np.ndarray, ...] = ()

    def drawing(self) -> Drawing:
        drawing = super().drawing()
        assert self.y_axis is not None
        low, high = (np.full(2, end) for end in self.y_axis[1:])
        looks = (("before", palette.ORANGE), ("after", palette.GREEN))
        shades = [
            Band(name, extent, low, high, colour, name.capitalize(), 0.15)
            for (name, colour), extent in zip(looks, self.extents, strict=False)
        ]
        return replace(drawing, marks=[*shades, *drawing.marks])


@dataclass(frozen=True)
class CourseTile(Tile):
    """The quantity of ◆ along the record, on which periods are dragged, or through the year."""

    seasonal: bool = False

    @property
    def draggable(self) -> str | None:
        return None if self.seasonal else "width"

    def _part(self, state: ViewState) -> str | None:
        cycle = state.reader.cycle_of(state.mapped, state.steps.along)
        part = "cycle" if self.seasonal and cycle and cycle.is_year and cycle.can_fold else None
        return shown_part(state.but(along=state.steps.along), state.mapped, part)

    def content(self, state: ViewState) -> QuantityChart:
        sides = (state.b,) if state.against is None else (state.b, state.against)
        focus = state.but(along=state.steps.along).focus
        chart = PeriodsChart(state.reader, focus, state.mapped, [sides], part=self._part(state))
        chart.extents = () if self.seasonal else tuple(map(state.steps.extent, state.periods))
        return chart

    def code(self, state: ViewState) -> str:
        cycle = state.reader.cycle_of(state.mapped, state.steps.along)
        return call(
            state,
            "curve",
            state.mapped,
            of=state.reader.catalog.spec(state.b),
            against=None if state.against is None else state.spec,
            part=self._part(state) or ("whole" if cycle and not cycle.drifts else None),
            **curve_options(state.but(along=state.steps.along)),
        )

    def drag(self, state: ViewState, box: Box) -> ViewState:
        """The dragged span takes the place of the nearer period."""
        span = state.steps.between(box.left, box.right)
        nearer = np.argmin([abs(sum(one) - sum(span)) for one in state.periods])
        return state.moved("periods", int(nearer), span)


@dataclass(frozen=True)
class PointsTile(Choosing):
    probability: bool = False

    def content(self, state: ViewState) -> FieldChart:
        return change_map(
            state.reader, state.focus, state.start, self.probability, True, state.side
        )

    def code(self, state: ViewState) -> str | None:
        if self.probability:
            return None
        options = map_options(state)
        span = place(state, state.start), options.pop("at")
        return call(state, "change", state.spec, *span, **options)


def _layout(state: ViewState) -> Split:
    if state.between == "points":
        maps = row(PointsTile(), PointsTile(probability=True))
        return column(maps, PairTile(from_start=True), shares=(3, 2))
    before, after, difference = map(DifferenceTile, PANELS)
    course = CourseTile(state.between == "seasons")
    if state.reader.places(state.b).kind == "bars":
        return column(row(difference, before), course, shares=(3, 2))
    return row(column(difference, course, shares=(3, 2)), column(before, after), shares=(3, 2))


def _controls(state: ViewState) -> tuple[str, ...]:
    if state.between == "points":
        return ("pair", "between", "along", "fold", "position", "start", "lag")
    return ("pair", "mapped", "between", state.between, "lag")


_CLEAR = "Dots mark a clear change: at most 5% of them are expected to be false."
_HINTS = {
    "periods": f"Drag along the curve to move the nearer period. {_CLEAR}",
    "seasons": _CLEAR,
    "points": "A probability near 0 or 1 means a clear change. Click the curve to set where the "
    "change ends, and Shift-click to set where it starts.",
}
VIEW = View("Change", _layout, _controls, lambda state: _HINTS[state.between], needs_predictor=True)
