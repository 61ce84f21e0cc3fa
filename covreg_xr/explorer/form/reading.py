"""How the form's data would be read, and what their fit would warn of."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from html import escape
from typing import Any, NamedTuple

import panel as pn

from covreg_xr import Model
from covreg_xr.data.checks import reading
from covreg_xr.data.checks.suspects import screened
from covreg_xr.data.layout import build_layout
from covreg_xr.explorer import advice, task
from covreg_xr.explorer.widgets import look
from covreg_xr.fitting import early_warnings

_MOST_READ = 50_000_000
Buttons = dict[str, Callable[[], None]]


class _Account(NamedTuple):
    markup: str = ""
    doubts: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def remark(text: str, kind: str, buttons: Buttons) -> pn.Column:
    """A badge, and under it the buttons that act on it."""
    made = []
    for label, act in buttons.items():
        made.append(look.button(label, height=28, margin=(0, 0, 4, 0)))
        made[-1].on_click(partial(lambda act, _: act(), act))
    badge = look.html(look.paragraph(text, f"badge {kind}"))
    return pn.Column(badge, look.grid(*made), sizing_mode="stretch_width")


class Reading:
    """`choose` is given values for the model's controls.

    Attributes:
        warnings: Those of a model that does not suit the data. They belong by the button that fits.
    """

    def __init__(self, choose: Callable[[dict[str, Any]], None]) -> None:
        self._choose, self._number = choose, 0
        self._one_at_a_time = threading.Lock()
        self._table = look.html()
        self._doubts = pn.Column(sizing_mode="stretch_width")
        self.panel = pn.Column(
            self._table, self._doubts, sizing_mode="stretch_width", css_classes=["reading"]
        )
        styles = {"max-height": "40%", "overflow": "hidden auto", "flex": "none"}
        self.warnings = pn.Column(sizing_mode="stretch_width", styles=styles)

    def clear(self, markup: str = "") -> None:
        self._number += 1
        self._table.object, self._doubts.objects, self.warnings.objects = markup, [], []

    def show(self, chosen: Callable[[], tuple[Any, dict[str, Any], Model]]) -> None:
        """`chosen` gives the data, the roles of their dimensions, and the model."""
        self.clear(look.paragraph("Reading…", "note"))
        number = self._number

        def work() -> _Account:
            # Each reading holds a copy of the data, so they take turns, and stale ones give up.
            with self._one_at_a_time:
                return _read(*chosen()) if number == self._number else _Account()

        def done(future: Future[_Account]) -> None:
            if number != self._number:
                return
            if error := future.exception():
                self._table.object = ""
                self._doubts.objects = [self.advised(task.explain(error), "bad")]
                return
            self._table.object, doubts, warnings = future.result()
            self._doubts.objects = [self.advised(text, "doubtful") for text in doubts]
            self.warnings.objects = [self.advised(text, "doubtful") for text in warnings]

        task.run(work, done)

    def advised(self, text: str, kind: str) -> pn.Column:
        words, action, values = advice.of(text)
        buttons = {f"Use {action}": lambda: self._choose(values)} if values else {}
        return remark(words, kind, buttons)


class _TooLarge(Exception):
    """The data have more values than are read unasked."""


def _read(data: Any, roles: dict[str, Any], model: Model) -> _Account:
    def require_small(points: int, series: int, groups: int) -> None:
        if points * series * groups > _MOST_READ:
            raise _TooLarge

    try:
        layout = build_layout(data, **roles, before_loading=require_small)
    except _TooLarge:
        words = "These data are large, so they are read only for the fit. Try covreg-xr inspect."
        return _Account(look.paragraph(words, "note"))
    layout = screened(layout, omit=model.suspects == "omit")
    rows = "".join(
        f'<tr><td>{name}</td><td style="text-align:left">{escape(advice.of(text).text)}</td></tr>'
        for name, text in reading.rows(layout).items()
    )
    return _Account(f"<table>{rows}</table>", reading.doubts(layout), early_warnings(layout, model))
