"""One page's exploration of one fit: its state, and the views that follow it."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import panel as pn

from covreg_xr.explorer import task
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import VIEWS
from covreg_xr.explorer.views.base import Split, Tile
from covreg_xr.explorer.widgets import look
from covreg_xr.explorer.widgets.card import Card
from covreg_xr.explorer.widgets.controls import Sidebar
from covreg_xr.explorer.widgets.timeline import Timeline
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.charts.curves import prepare_gaps
from covreg_xr.plotting.summary import standing

# Seconds that the page waits for numbers before it shows that it is busy.
_PATIENCE = 0.5
Contents = dict[Tile, Chart | str]


def compute(state: ViewState) -> Contents:
    """What each tile of the state's view shows. A tile that fails says why."""
    contents: Contents = {}
    for tile in VIEWS[state.view].layout(state).tiles():
        try:
            contents[tile] = tile.content(state)
        except Exception as error:
            contents[tile] = look.paragraph(task.explain(error), "empty")
    return contents


def prepare(subject: Subject) -> None:
    """Work out what every page of a fit needs, before any page waits for it."""
    compute(ViewState.initial(subject))
    prepare_gaps(subject.reader)
    standing(subject.fit)


class Workspace:
    """The sidebar, the current view and the timeline. `on_change` is told of each new state."""

    def __init__(self, state: ViewState, on_change: Callable[[ViewState], None]) -> None:
        self.state, self._on_change = state, on_change
        self._sidebar, self.timeline = Sidebar(state, self.change), Timeline(state, self.change)
        self._built: dict[Split, tuple[Any, dict[Tile, Card]]] = {}
        self._busy = False
        self._stage = pn.Column(sizing_mode="stretch_both", styles=look.SHRINKS)
        main = pn.Column(
            self._stage,
            self.timeline.panel,
            sizing_mode="stretch_both",
            styles={"padding": "4px", "min-width": "0"},
        )
        self.panel = pn.Row(
            self._sidebar.panel, main, sizing_mode="stretch_both", styles=look.SHRINKS
        )
        self._follow()
        self._draw(state, compute(state))

    def change(self, alter: Callable[[ViewState], ViewState]) -> None:
        state = alter(self.state)
        if state != self.state:
            self.state = state
            with task.together():
                self._refresh()
                self._follow()

    def _follow(self) -> None:
        for controls in (self._sidebar, self.timeline):
            controls.show(self.state, VIEWS[self.state.view])
        self._on_change(self.state)

    def _refresh(self) -> None:
        """Catch up with the state. States that came and went in the meantime are skipped."""
        if self._busy:
            return
        self._busy, state = True, self.state

        def done(future: Future[Contents]) -> None:
            self._busy = False
            with task.together():
                self._stage.loading = False
                self._draw(state, future.result())
            if state != self.state:
                self._refresh()

        busy = partial(setattr, self._stage, "loading", True)
        task.run(partial(compute, state), done, busy, _PATIENCE)

    def _draw(self, state: ViewState, contents: Contents) -> None:
        layout = VIEWS[state.view].layout(state)
        if layout not in self._built:
            cards = {tile: Card(partial(self._clicked, tile)) for tile in layout.tiles()}
            self._built[layout] = _arrange(layout, cards), cards
        panel, cards = self._built[layout]
        for tile, content in contents.items():
            cards[tile].show(content)
        if panel not in self._stage:
            self._stage.objects = [panel]

    def _clicked(self, tile: Tile, chart: Chart, x: float, y: float, shift: bool) -> None:
        self.change(lambda state: tile.click(state, chart, x, y, shift))


def _arrange(part: Split | Tile, cards: dict[Tile, Card], share: float = 1) -> Any:
    size = {"flex": f"{share} 1 0"} | look.SHRINKS
    if isinstance(part, Tile):
        card = cards[part].panel
        card.styles = card.styles | size
        return card
    parts = [_arrange(one, cards, own) for one, own in zip(part.parts, part.shares, strict=True)]
    layout = pn.Row if part.across else pn.Column
    return layout(*parts, sizing_mode="stretch_both", styles=size)
