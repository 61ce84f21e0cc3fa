"""The data of the chosen series, with the mean, the predictive band and the imputed gaps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import Tile, View, call, column, curve_options
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.charts.curves import CurveChart, SeriesChart


def move_to(state: ViewState, chart: CurveChart, x: float, field: str = "point") -> ViewState:
    """The state after a click on a curve."""
    return state.moved(field, state.along, chart.pick(x, getattr(state, field)[state.along]))


@dataclass(frozen=True)
class SeriesTile(Tile):
    second: bool = False

    def _series(self, state: ViewState) -> int:
        return state.b if self.second else state.a

    def content(self, state: ViewState) -> SeriesChart:
        focus = Focus(state.point, self._series(state), state.b, state.group, state.along)
        return SeriesChart(state.reader, focus, (state.point[state.along],))

    def code(self, state: ViewState) -> str:
        series = state.reader.catalog.spec(self._series(state))
        return call(state, "series", series, **curve_options(state))

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return move_to(state, chart, x)


VIEW = View(
    "Series",
    lambda state: column(SeriesTile(), SeriesTile(second=True)),
    ("pair", "along", "position"),
    "About 95% of the observations should lie in the band. Gaps are filled from the series that "
    "were observed at the same point.",
    needs_predictor=True,
)
