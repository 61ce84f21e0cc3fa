"""The inputs that say how to read a table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import panel as pn
from panel.widgets import TextInput

from covreg_xr.errors import CovRegError
from covreg_xr.explorer.widgets import look


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(";") if word.strip()]


def number_or_text(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word


#: Options of `read_table`: what each is for, and how its text is read.
_TABLE_OPTIONS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "time": ("Date columns", _words),
    "date_order": ("dmy, mdy or ymd", str),
    "date_format": ("%d/%m/%Y", str),
    "century": ("1900", int),
    "time_zone": ("Europe/London", str),
    "x": ("Predictor columns", _words),
    "missing": ("-200; or WSPD=99", lambda text: [number_or_text(word) for word in _words(text)]),
    "series": ("Long layout: names", str),
    "value": ("Long layout: numbers", str),
    "decimal": (". or ,", str),
    "separator": (", or ;", str),
    "header_line": ("Line number", int),
    "sheet": ("Sheet's name", str),
    "table": ("Number or title", lambda text: int(text) if text.isdecimal() else text),
    "encoding": ("cp1252", str),
    "columns": ("Columns to keep", _words),
}


class TableOptions:
    """A box for each option of `read_table`, under the name that its messages use."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._boxes = {
            name: look.field(TextInput, name, placeholder=hint, width=140, sizing_mode=None)
            for name, (hint, _) in _TABLE_OPTIONS.items()
        }
        for box in self._boxes.values():
            box.param.watch(lambda _: changed(), "value")
        note = look.paragraph(
            "Empty boxes are worked out from the file. Separate items with ;", "note"
        )
        self.panel = pn.Column(
            look.heading("Table options"),
            look.html(note),
            look.grid(*self._boxes.values()),
            sizing_mode="stretch_width",
            visible=False,
        )

    def read(self) -> dict[str, Any]:
        options = {}
        for name, box in self._boxes.items():
            if text := box.value.strip():
                try:
                    options[name] = _TABLE_OPTIONS[name][1](text)
                except ValueError:
                    raise CovRegError(f"{name} must be a whole number, not {text!r}.") from None
        return options
