"""The list of the fits that the server keeps, with buttons that open, refit and remove them."""

from __future__ import annotations

from collections.abc import Callable
from html import escape
from typing import Any

import panel as pn

from covreg_xr.explorer.kept import VISITOR_DAYS, Fits, Kept
from covreg_xr.explorer.widgets import look
from covreg_xr.plotting.summary import count_draws, describe

Action = Callable[[Kept], None]


class Listing:
    def __init__(self, fits: Fits, show: Action, refit: Action, remove: Action, is_visitor: bool):
        self._fits, self._actions = fits, (show, refit, remove)
        self._listed: list[tuple[Kept, str]] = []
        self._rows = pn.Column(sizing_mode="stretch_width")
        note = "The server keeps them in memory until you remove them or it stops"
        if is_visitor:
            note += f", for this browser alone, and {VISITOR_DAYS} days after its last visit"
        self.panel = pn.Column(
            look.html(
                "<h3>Your fits</h3>" + look.paragraph(f"{note}. Download one to keep it.", "note")
            ),
            self._rows,
            sizing_mode="stretch_width",
            css_classes=["listing"],
        )

    def follow(self) -> None:
        listed = [(kept, _about(kept)) for kept in self._fits]
        self.panel.visible = bool(listed)
        if listed != self._listed:
            self._listed, self._rows.objects = listed, [self._row(*one) for one in listed]

    def _row(self, kept: Kept, about: str) -> pn.Column:
        def button(label: str, act: Callable[[], None], width: int = 74) -> Any:
            made = look.button(label, width=width, height=28, margin=(0, 6, 0, 0))
            made.on_click(lambda _: act())
            return made

        def ask(asking: bool) -> None:
            usual.visible, doubt.visible = not asking, asking

        show, refit, remove = self._actions
        usual = pn.Row(
            button("Show", lambda: show(kept)),
            button("Refit", lambda: refit(kept)),
            button("Remove", lambda: ask(True)),
        )
        doubt = pn.Row(
            button("Remove for good", lambda: remove(kept), 154),
            button("Keep", lambda: ask(False)),
            visible=False,
        )
        words = f"<h4>{escape(kept.name)}</h4>{look.paragraph(about, 'note')}"
        return pn.Column(
            look.html(words), usual, doubt, sizing_mode="stretch_width", css_classes=["kept"]
        )


def _about(kept: Kept) -> str:
    if subject := kept.subject:
        return f"{describe(subject.reader)}, {count_draws(subject.fit):,} draws"
    return "Running" if kept.run else "It gave no draws. Show says why."
