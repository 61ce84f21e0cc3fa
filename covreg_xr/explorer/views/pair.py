"""The pair's correlation along x."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import (
    CURVES,
    Split,
    Tile,
    View,
    call,
    column,
    curve_options,
    require_data,
    row,
    shown_part,
    tracks,
)
from covreg_xr.explorer.views.series import SeriesTile, move_to
from covreg_xr.plotting.charts.curves import PairChart
from covreg_xr.plotting.charts.surface import SurfaceChart, has_surface


@dataclass(frozen=True)
class PairTile(Tile):
    """With `from_start`, a second line marks where a change is measured from."""

    from_start: bool = False

    def content(self, state: ViewState) -> PairChart:
        require_data(state, state.side, state.b)
        cursors = state.cursors
        if self.from_start:
            cursors = state.point[state.along], state.start[state.along]
        sides = [(state.side, state.b)]
        reader, each = state.curve_reader, tracks(state)
        part = shown_part(state, "correlation", state.part)
        return PairChart(reader, state.focus, cursors, sides, part=part, tracks=each)

    def code(self, state: ViewState) -> str:
        a, b = state.spec, state.reader.catalog.spec(state.b)
        options = curve_options(state, side_by_side=True)
        if (part := shown_part(state, "correlation", state.part)) in ("whole", "slow"):
            return call(state, "curve", of=a, against=b, part=part, window=True, **options)
        return call(state, "pair", a, b, **options, fold=state.shows_cycle)

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return move_to(state, chart, x, "start" if shift and self.from_start else "point")


@dataclass(frozen=True)
class SurfaceTile(Tile):
    def content(self, state: ViewState) -> SurfaceChart:
        require_data(state, state.side, state.b)
        return SurfaceChart(state.reader, state.focus, marked=True, pair=(state.side, state.b))

    def code(self, state: ViewState) -> str:
        return call(state, "pair", state.spec, state.reader.catalog.spec(state.b))

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return state.but(point=chart.pick(x, y), during=None)


def over_curves(state: ViewState, top: Split | Tile) -> Split:
    """`top`, and under it the pair and the chosen series, where there is an x to draw along."""
    if not state.point:
        return column(top)
    first = SurfaceTile() if has_surface(state.reader) else PairTile()
    return column(top, row(first, SeriesTile()), shares=(3, 2))


def _layout(state: ViewState) -> Split:
    top = row(SurfaceTile(), PairTile()) if has_surface(state.reader) else PairTile()
    return column(top, row(SeriesTile(), SeriesTile(second=True)), shares=(3, 2))


VIEW = View(
    "Pair",
    _layout,
    ("pair", *CURVES, "lag"),
    "The moving window is the sample correlation of the nearest observations, less their fitted "
    "means. Click a plot to move there.",
    needs_predictor=True,
)
