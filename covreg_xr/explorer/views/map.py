"""The correlation of every series with the chosen one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer.selections.box import Box, inside
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import (
    CURVES,
    Split,
    Tile,
    View,
    call,
    column,
    layer_labels,
    map_options,
    row,
)
from covreg_xr.explorer.views.pair import PairTile
from covreg_xr.explorer.views.series import SeriesTile
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.charts.maps import quantity_map


class Choosing(Tile):
    """A map on which a click chooses a series, and a drag draws the box of an index."""

    @property
    def draggable(self) -> str:
        return "both"

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return state.choosing(chart.pick(x, y), second=shift)

    def drag(self, state: ViewState, box: Box) -> ViewState:
        places, box = state.reader.places(state.b), box.rounded()
        members = inside(places, box)
        members = members[state.reader.live(state.group)[members]]
        if places.kind == "bars" or not len(members):
            return state
        middle = state.at_own_lag(int(members[len(members) // 2]))
        return state.but(a=middle, box=box if len(members) > 1 else None)


@dataclass(frozen=True)
class MapTile(Choosing):
    def content(self, state: ViewState) -> FieldChart:
        fade = state.fade and state.against is not None
        options: dict[str, Any] = {"both": True, "marked": state.side}
        return quantity_map(state.reader, state.where, state.mapped, state.against, fade, **options)

    def code(self, state: ViewState) -> str:
        return map_call(state)


def map_call(state: ViewState, **options: Any) -> str:
    quantity = None if state.mapped == "correlation" else state.mapped
    options = map_options(state) | {"quantity": quantity} | options
    if state.against is not None:
        return call(state, "map", state.spec, fade=state.fade, **options)
    options["of"] = state.reader.catalog.spec(state.b) if layer_labels(state) else None
    return call(state, "map", **options)


def _layout(state: ViewState) -> Split:
    if not state.point:
        return column(MapTile())
    if state.reader.places(state.b).proportion > 1.4:
        return column(MapTile(), row(PairTile(), SeriesTile()), shares=(2, 1))
    return row(MapTile(), column(PairTile(), SeriesTile()), shares=(6, 5))


HINT = (
    "Click the map to choose the series, or drag a box to make an index. Shift-click to choose "
    "what it is compared with."
)
VIEW = View("Map", _layout, ("pair", "mapped", "fade", *CURVES, "during", "lag"), HINT)
