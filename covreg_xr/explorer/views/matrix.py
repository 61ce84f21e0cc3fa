"""The whole matrix at one point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import CURVES, Split, Tile, View, call, column, mapped_at, row
from covreg_xr.explorer.views.pair import PairTile
from covreg_xr.explorer.views.series import SeriesTile
from covreg_xr.plotting.charts.matrix import MatrixChart


@dataclass(frozen=True)
class MatrixTile(Tile):
    def content(self, state: ViewState) -> MatrixChart:
        return MatrixChart(state.reader, state.where, state.quantity, state.order, marked=True)

    def code(self, state: ViewState) -> str:
        return call(state, "matrix", state.quantity, at=mapped_at(state), order=state.order)

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        pair = chart.pick(x, y)
        return state.but(a=pair[0], b=pair[1], box=None) if pair else state


def _layout(state: ViewState) -> Split:
    if not state.point:
        return column(MatrixTile())
    return row(MatrixTile(), column(PairTile(), SeriesTile()), shares=(3, 2))


VIEW = View(
    "Matrix",
    _layout,
    ("pair", "matrix", *CURVES, "during"),
    "Click a cell to choose its pair. Zoom in to see every label.",
)
