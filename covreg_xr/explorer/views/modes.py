"""The leading patterns, and their share of the variance along x."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import CURVES, Split, Tile, View, call, column, map_options, row
from covreg_xr.explorer.views.series import move_to
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.charts.modes import ShareChart, mode_map


def _count(state: ViewState) -> int:
    return min(state.modes, int(state.reader.live(state.group).sum()))


@dataclass(frozen=True)
class ModeTile(Tile):
    mode: int

    def content(self, state: ViewState) -> FieldChart:
        return mode_map(state.curve_reader, state.where, _count(state), self.mode)

    def code(self, state: ViewState) -> str | None:
        if self.mode:
            return None
        reader = state.curve_reader
        options: dict[str, Any] = map_options(state) | {
            "of": reader.catalog.spec(state.b),
        }
        if state.during is None:
            options["fold"] = state.shows_cycle
            options["along"] = reader.predictors[state.along].name if state.point[1:] else None
        return call(state, "modes", _count(state), **options)


@dataclass(frozen=True)
class ShareTile(Tile):
    def content(self, state: ViewState) -> ShareChart:
        return ShareChart(
            state.curve_reader, state.focus, _count(state), state.cursors, state.shows_cycle
        )

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return move_to(state, chart, x)


def _layout(state: ViewState) -> Split:
    maps: list[Tile] = [ModeTile(mode) for mode in range(_count(state))]
    if not state.point:
        return row(*maps)
    wide = state.reader.places(state.b).proportion > 1
    if len(maps) == 3 and wide:
        return column(row(*maps[:2]), row(maps[2], ShareTile()))
    if len(maps) == 4 and wide:
        return column(row(*maps[:2]), row(*maps[2:]), ShareTile())
    return column(row(*maps), ShareTile(), shares=(3, 2))


VIEW = View(
    "Modes",
    _layout,
    ("modes", "layer", *CURVES, "during"),
    "Modes are the leading eigenvectors of the covariance (EOFs). Each keeps its sign and its "
    "number as you move.",
)
