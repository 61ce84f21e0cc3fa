"""The map in each calendar month or season, on one colour scale."""

from __future__ import annotations

from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np

from covreg_xr.explorer.selections.periods import MONTHS
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import Split, Tile, View, column, row
from covreg_xr.explorer.views.map import HINT, Choosing, map_call
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.charts.maps import map_subject, quantity_map, share_scale
from covreg_xr.plotting.source.periods import SEASONS
from covreg_xr.plotting.source.reader import Reader, remembered

_TICKS = 5


@remembered
def _maps(reader: Reader, state: ViewState) -> list[FieldChart]:
    fade, maps = state.fade and state.against is not None, []
    options: dict[str, Any] = {"both": True, "marked": state.side}
    for one in state.averages(None, state.panels):
        focus = replace(state.focus, average=one)
        maps.append(quantity_map(reader, focus, state.mapped, state.against, fade, **options))
        maps[-1].title = one.name
    share_scale(state.mapped, maps)
    return maps


@dataclass(frozen=True)
class MonthTile(Choosing):
    number: int
    kind = "panel"

    def content(self, state: ViewState) -> FieldChart:
        return _maps(state.reader, state)[self.number]

    def code(self, state: ViewState) -> str | None:
        options: dict[str, Any] = {"groupby": f"{state.steps.predictor.name}.{state.panels}"}
        return None if self.number else map_call(state, at=None, **options)


@dataclass(frozen=True)
class ColourBarTile(Tile):
    kind = "key"

    def content(self, state: ViewState) -> str:
        scale = _maps(state.reader, state)[0].scale
        ticks = (f"<span>{one:.3g}</span>" for one in np.linspace(scale.low, scale.high, _TICKS))
        colours = f"background: linear-gradient(to right, {', '.join(scale.colours)})"
        return (
            f'<div class="note" style="display: flex; gap: 16px; justify-content: center">'
            f'{escape(scale.label)}<div style="width: 40%">'
            f'<div style="height: 10px; margin-top: 2px; {colours}"></div>'
            f'<div style="display: flex; justify-content: space-between">{"".join(ticks)}</div>'
            "</div></div>"
        )


def _layout(state: ViewState) -> Split:
    kinds = SEASONS if state.panels == "season" else MONTHS
    tiles = [MonthTile(i) for i in range(len(set(state.steps.times_of_year) & set(kinds)))]
    places = state.reader.places(state.b)
    width = 2 if len(tiles) <= len(SEASONS) else 3 if places.proportion > 2.5 else 4
    rows = [row(*tiles[i : i + width]) for i in range(0, len(tiles), width)]
    bar = [ColourBarTile()] * (places.kind != "bars")
    return column(*rows, *bar, shares=(1,) * len(rows) + (0,) * len(bar))


def _headline(state: ViewState) -> str:
    reader = state.reader
    subject = map_subject(reader, reader.places(state.b), state.mapped, state.against)
    return reader.title(f"{subject}, in each {state.panels} of all years", group=state.group)


VIEW = View(
    "Months",
    _layout,
    ("pair", "mapped", "fade", "panels", "lag"),
    HINT,
    needs_predictor=True,
    headline=_headline,
)
