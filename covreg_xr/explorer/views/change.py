"""How the map differs between two points, and how sure that is."""

from __future__ import annotations

from dataclasses import dataclass

from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import View, call, column, map_options, place, row
from covreg_xr.explorer.views.map import Choosing
from covreg_xr.explorer.views.pair import PairTile
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.charts.maps import change_map


@dataclass(frozen=True)
class ChangeTile(Choosing):
    probability: bool = False

    def content(self, state: ViewState) -> FieldChart:
        return change_map(state.reader, state.focus, state.start, self.probability, both=True)

    def code(self, state: ViewState) -> str | None:
        if self.probability:
            return None
        options = map_options(state)
        span = place(state, state.start), options.pop("at")
        return call(state, "change", state.reader.catalog.spec(state.a), *span, **options)


VIEW = View(
    "Change",
    lambda state: column(
        row(ChangeTile(), ChangeTile(probability=True)), PairTile(from_start=True), shares=(3, 2)
    ),
    ("pair", "along", "fold", "position", "start"),
    "A probability near 0 or 1 means a clear change. Click the curve to set where the change "
    "ends, and Shift-click to set where it starts.",
    needs_predictor=True,
)
