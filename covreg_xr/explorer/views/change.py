"""How the map differs between two periods, seasons, points or fits, and where that is clear."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from covreg_xr.explorer.selections.box import Box
from covreg_xr.explorer.selections.periods import times_of_year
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
    require_data,
    row,
    shown_part,
)
from covreg_xr.explorer.views.contrast import BothFitsTile, shares_series
from covreg_xr.explorer.views.map import Choosing, MapTile
from covreg_xr.explorer.views.pair import PairTile
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.charts.curves import QuantityChart
from covreg_xr.plotting.charts.difference import (
    PANELS,
    Change,
    difference_map,
    listed_charts,
    parts_of_change,
)
from covreg_xr.plotting.charts.drawing import Band, Drawing
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.charts.maps import change_map
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.periods import Period


def _change(state: ViewState) -> Change:
    if state.between != "fits":
        return Change(state.mapped, tuple(map(Period, state.ends)), state.group)
    assert state.other is not None
    within = tuple(state.averages(state.during)) if state.during else ()
    names = state.subject.name, state.other.name
    return Change(state.mapped, (), state.group, Change.fdr, within, state.other.reader, names)


def _sides(state: ViewState) -> tuple[tuple[Side, ...], tuple[Side, ...]]:
    """The rows and the column of the change."""
    places, against = state.reader.places(state.b), state.against
    rows = tuple(places.members.tolist())
    if places.kind == "bars":
        rows = tuple(one for one in rows if one != against) or rows
    return rows, () if against is None else (against,)


@dataclass(frozen=True)
class DifferenceTile(Choosing):
    """One panel of `fit.plot.difference`, or of `fit.plot.contrast`."""

    panel: str = "difference"

    def content(self, state: ViewState) -> Chart:
        reader, change, places = state.reader, _change(state), state.reader.places(state.b)
        if places.kind != "bars":
            return difference_map(
                reader, change, places, state.against, self.panel, [state.b], marked=state.side
            )
        panels = PANELS[:2] if self.panel == "before" else [self.panel]
        return listed_charts(reader, change, *_sides(state), panels)[0]

    def code(self, state: ViewState) -> str | None:
        if self.panel != "difference":
            return None
        against = None if state.against is None else state.spec
        options: dict[str, Any] = {"against": against, "outlines": True}
        labels = layer_labels(state)
        if state.between != "fits":
            return call(state, "difference", state.mapped, *state.ends, labels=labels, **options)
        labels |= state.steps.during(state.during) if state.during else {}
        options |= {"labels": labels, "names": _change(state).records}
        return call(state, "contrast", state.mapped, **options).replace("(", "(other, ", 1)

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
    """The quantity along the record, on which periods are dragged, or through the year."""

    seasonal: bool = False

    @property
    def draggable(self) -> str | None:
        return None if self.seasonal else "width"

    def _part(self, state: ViewState) -> str | None:
        cycle = state.reader.cycle_of(state.mapped, state.steps.along)
        part = "cycle" if self.seasonal and cycle and cycle.is_year and cycle.can_fold else None
        return shown_part(state.but(along=state.steps.along), state.mapped, part)

    def content(self, state: ViewState) -> QuantityChart:
        require_data(state, *state.sides)
        focus = state.but(along=state.steps.along).focus
        part = self._part(state)
        chart = PeriodsChart(state.reader, focus, state.mapped, [state.sides], part=part)
        chart.extents = () if self.seasonal else tuple(map(state.steps.extent, state.periods))
        return chart

    def code(self, state: ViewState) -> str:
        cycle = state.reader.cycle_of(state.mapped, state.steps.along)
        return call(
            state,
            "curve",
            state.mapped,
            of=state.spec if state.against is None else state.reader.catalog.spec(state.b),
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
        options = map_options(state.but(during=None))
        span = place(state, state.start), options.pop("at")
        return call(state, "change", state.spec, *span, **options)


def _layout(state: ViewState) -> Split:
    if state.between == "points":
        maps = row(PointsTile(), PointsTile(probability=True))
        return column(maps, PairTile(from_start=True), shares=(3, 2))
    before, after, difference = map(DifferenceTile, PANELS)
    curves: list[Tile] = [CourseTile(state.between == "seasons")]
    if state.between == "fits":
        if state.other is None:
            return column()
        curves = [BothFitsTile()] * bool(times_of_year(state.reader))
        if not shares_series(state):
            return column(MapTile(), *curves)
    shares = (3, 2)[: 1 + len(curves)]
    if state.reader.places(state.b).kind == "bars":
        return column(row(difference, before), *curves, shares=shares)
    return row(column(difference, *curves, shares=shares), column(before, after), shares=(3, 2))


def _headline(state: ViewState) -> str:
    """How many of the map's series changed clearly, and which way."""
    if state.between == "points":
        return _of_points(state)
    if state.between == "fits" and state.other is None:
        return "Choose the second fit on the left. To add one, make it or open it under New fit."
    if state.between == "fits" and not shares_series(state):
        return f"The two fits have no {state.plural} in common, so their maps are not compared."
    change = _change(state)
    found = parts_of_change(state.reader, change, *_sides(state))
    count, among = int(found["clear"].sum()), int(np.isfinite(found["difference"]).sum())
    if not np.isfinite(found["p_value"]).any():
        return f"These rows are too few, or too alike, to test for a {change.noun}."
    if not count:
        return f"No clear {change.noun} in any of {among:,} {state.plural}."
    higher = int((found["observed"][found["clear"]] > 0).sum())
    way = f"higher in {higher:,} and lower in {count - higher:,}"
    way = {0: "lower", count: "higher"}.get(higher, way)
    return (
        f"A clear {change.noun} in {count:,} of {among:,} {state.plural}. In {change.ends[1]} "
        f"their {state.mapped} is {way}."
    )


def _of_points(state: ViewState) -> str:
    start, end = state.start[state.along], state.point[state.along]
    cycle = state.reader.cycle_of("correlation", state.along)
    if not (cycle and cycle.drifts):
        return ""
    apart = (cycle.turns[end] - cycle.turns[start] + 0.5) % 1 - 0.5
    if abs(apart) <= 0.6 / len(cycle.positions):
        return ""
    where = "times of year" if cycle.is_year else "phases of the cycle"
    return f"These points are at different {where}, which is part of the change between them."


def _controls(state: ViewState) -> tuple[str, ...]:
    if state.between == "points":
        return ("pair", "between", "along", "fold", "position", "start", "lag")
    during = ("during",) * (state.between == "fits")
    return ("pair", "mapped", "between", state.between, *during, "lag")


_CLEAR = "Dots mark a clear change: at most 5% of them are expected to be false."
_HINTS = {
    "periods": f"Drag along the curve to move the nearer period. {_CLEAR}",
    "seasons": _CLEAR,
    "fits": "Dots mark a clear difference: at most 5% of them are expected to be false.",
    "points": "A probability near 0 or 1 means a clear change. Click the curve to set where the "
    "change ends, and Shift-click to set where it starts.",
}
VIEW = View("Change", _layout, _controls, lambda state: _HINTS[state.between], headline=_headline)
