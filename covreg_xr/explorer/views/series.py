"""The data of the chosen series, with the mean, the predictive band and the imputed gaps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import (
    Tile,
    View,
    call,
    column,
    curve_options,
    require_data,
    shown_part,
)
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.charts.curves import CurveChart, QuantityChart, SeriesChart
from covreg_xr.plotting.source.index import Index


def move_to(state: ViewState, chart: CurveChart, x: float, field: str = "point") -> ViewState:
    """The state after a click on a curve. On a folded year, a month leads to another month."""
    position, during = chart.pick(x, getattr(state, field)[state.along]), None
    if state.during and chart.fold and chart.fold.is_year and state.along == state.steps.along:
        during = state.steps.time_of_year(position, state.during)
    return state.moved(field, state.along, position).but(during=during)


@dataclass(frozen=True)
class SeriesTile(Tile):
    """An index has no data of its own, so its variance is shown."""

    second: bool = False

    def _is_index(self, state: ViewState) -> bool:
        return not self.second and isinstance(state.side, Index)

    def _series(self, state: ViewState) -> int:
        return state.b if self.second else state.a

    def content(self, state: ViewState) -> CurveChart:
        cursors = state.cursors
        if self._is_index(state):
            reader, sides = state.curve_reader, [(state.side,)]
            part = shown_part(state, "variance", state.part)
            return QuantityChart(reader, state.focus, "variance", sides, cursors, part=part)
        require_data(state, self._series(state))
        focus = Focus(state.point, self._series(state), state.b, state.group, state.along)
        return SeriesChart(state.reader, focus, cursors)

    def code(self, state: ViewState) -> str:
        if self._is_index(state):
            part = "whole" if state.reader.cycle and not state.fold else state.part
            part = shown_part(state, "variance", part)
            return call(
                state, "curve", "variance", of=state.spec, part=part, **curve_options(state)
            )
        series = state.reader.catalog.spec(self._series(state))
        return call(state, "series", series, **curve_options(state))

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return move_to(state, chart, x)


VIEW = View(
    "Series",
    lambda state: column(SeriesTile(), SeriesTile(second=True)),
    ("pair", "along", "position"),
    "About 95% of the observations should lie in the interval. Gaps are filled from the series "
    "that were observed at the same point.",
    needs_predictor=True,
)
