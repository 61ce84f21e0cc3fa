"""The correlation of every series with the chosen one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import Split, Tile, View, call, column, map_options, row
from covreg_xr.explorer.views.pair import PairTile
from covreg_xr.explorer.views.series import SeriesTile
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.charts.maps import correlation_map


class Choosing(Tile):
    """A map on which a click chooses a series."""

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return state.choosing(chart.pick(x, y), second=shift)


@dataclass(frozen=True)
class MapTile(Choosing):
    def content(self, state: ViewState) -> FieldChart:
        return correlation_map(state.reader, state.focus, state.fade, both=True)

    def code(self, state: ViewState) -> str:
        series = state.reader.catalog.spec(state.a)
        return call(state, "map", series, fade=state.fade, **map_options(state))


def _layout(state: ViewState) -> Split:
    if not state.point:
        return column(MapTile())
    if state.reader.places(state.b).proportion > 1.4:
        return column(MapTile(), row(PairTile(), SeriesTile()), shares=(7, 3))
    return row(MapTile(), column(PairTile(), SeriesTile()), shares=(6, 5))


HINT = "Click the map to choose the series, and Shift-click to choose what it is compared with."
VIEW = View("Map", _layout, ("pair", "map", "along", "fold", "position"), HINT)
