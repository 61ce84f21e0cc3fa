"""One page's exploration of one fit: its state, and the views that follow it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any

import panel as pn

from covreg_xr.explorer import export, task
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import VIEWS, Contents, compute, layout_of
from covreg_xr.explorer.views.base import Split, Tile
from covreg_xr.explorer.widgets import look
from covreg_xr.explorer.widgets.card import Card, SmallMap
from covreg_xr.explorer.widgets.controls import Sidebar
from covreg_xr.explorer.widgets.prose import Prose
from covreg_xr.explorer.widgets.timeline import Timeline
from covreg_xr.plotting.charts.curves import prepare_gaps
from covreg_xr.plotting.summary import standing

# Seconds that the page waits for numbers before it shows that it is busy.
_PATIENCE = 0.5
_KEY_HEIGHT = 42


def prepare(subject: Subject) -> None:
    """Work out what the first view of a fit needs, before any page waits for it."""
    compute(ViewState.initial(subject))


def look_ahead(subject: Subject) -> tuple[str, str]:
    """Work out what the first view can do without, and give the fit's standing."""
    compute(ViewState.initial(subject).but(view="overview"))
    prepare_gaps(subject.reader)
    subject.reader.read_ahead((0,) * len(subject.reader.groups))
    return standing(subject.fit)


class Workspace:
    """The sidebar, the current view and the timeline.

    Args:
        on_change: Is told of each new state.
        extend: Is asked for more draws in each chain.
        kept: Gives the finished fits that the server keeps, by name.
    """

    def __init__(
        self,
        state: ViewState,
        on_change: Callable[[ViewState], None],
        extend: Callable[[int], None],
        kept: Callable[[], Mapping[str, Subject]],
    ) -> None:
        self.state, self._on_change = state, on_change
        self._sidebar = Sidebar(state, self.change, extend, kept)
        self.timeline = Timeline(state, self.change)
        self._layout: Split | None = None
        self._cards: dict[Tile, Any] = {}
        self._busy = False
        self._stage = pn.Column(sizing_mode="stretch_both", styles=look.SHRINKS)
        # Unlike a pane of text, an input can change without the page being laid out again.
        self._line = pn.widgets.TextInput(
            label="Python",
            sizing_mode="stretch_width",
            margin=(0, 4, 2, 4),
            stylesheets=[look.CODE],
            css_classes=["python"],
            visible=not state.subject.provisional,
        )
        main = pn.Column(
            self._stage,
            self.timeline.panel,
            self._line,
            sizing_mode="stretch_both",
            styles={"padding": "4px", "min-width": "0"},
        )
        self.panel = pn.Row(
            self._sidebar.panel, main, sizing_mode="stretch_both", styles=look.SHRINKS
        )
        self._follow()
        self._draw(state, compute(state))
        if state.subject.provisional:
            self._sidebar.judge("Provisional", "doubtful")
        else:
            pn.state.onload(self._judge)

    def _judge(self) -> None:
        """The diagnostics take longer than the first view, so they come after it."""

        def done(future: Future[tuple[str, str]]) -> None:
            error = future.exception()
            words, kind = (task.explain(error), "bad") if error else future.result()
            self._sidebar.judge(words + "\nSee Diagnostics" * (kind != "good"), kind)

        task.run(partial(look_ahead, self.state.subject), done, patience=0.05)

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
                self._stage.styles = look.SHRINKS | look.READY
                self._draw(state, future.result())
            if state != self.state:
                self._refresh()

        busy = partial(setattr, self._stage, "styles", look.SHRINKS | look.BUSY)
        task.run(partial(compute, state), done, busy, _PATIENCE)

    def _draw(self, state: ViewState, contents: Contents) -> None:
        layout = layout_of(state)
        # A figure that has left the page no longer hears clicks, so none is kept for a return.
        if new := layout != self._layout:
            self._layout, self._cards = layout, {tile: self._card(tile) for tile in layout.tiles()}
        for tile, content in contents.items():
            self._cards[tile].show(content)
        self._line.value = export.view_line(state, contents)
        if new:
            self._stage.objects = [_arrange(layout, self._cards)]

    def _card(self, tile: Tile) -> Card | Prose:
        if tile.kind in ("prose", "headline"):
            return Prose(tile.kind)
        return (SmallMap if tile.kind == "panel" else Card)(
            lambda *click: self.change(lambda state: tile.click(state, *click)),
            lambda box: self.change(lambda state: tile.drag(state, box)),
            tile.draggable,
        )


def _arrange(part: Split | Tile, cards: dict[Tile, Card | Prose], share: float = 1) -> Any:
    size = {"flex": f"{share} 1 0" if share else "none"} | look.SHRINKS
    if isinstance(part, Tile):
        card = cards[part].panel
        size |= {"flex": f"0 0 {_KEY_HEIGHT}px"} if part.kind == "key" else {}
        card.styles = card.styles | size
        return card
    parts = [_arrange(one, cards, own) for one, own in zip(part.parts, part.shares, strict=True)]
    layout = pn.Row if part.across else pn.Column
    return layout(*parts, sizing_mode="stretch_both", styles=size)
