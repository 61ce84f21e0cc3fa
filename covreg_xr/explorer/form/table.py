"""The inputs that say how to read a table."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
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
    "date_order": ("dmy, mdy, ymd", str),
    "date_format": ("%d/%m/%Y", str),
    "century": ("1900", int),
    "time_zone": ("Europe/London", str),
    "x": ("Predictors", _words),
    "missing": ("-200; WS=99", lambda text: [number_or_text(word) for word in _words(text)]),
    "series": ("Long: names", str),
    "value": ("Long: numbers", str),
    "decimal": (". or ,", str),
    "separator": (", or ;", str),
    "header_line": ("Line number", int),
    "sheet": ("Sheet's name", str),
    "table": ("Number or title", lambda text: int(text) if text.isdecimal() else text),
    "encoding": ("cp1252", str),
    "columns": ("Those to keep", _words),
}


_SUGGESTED = re.compile(rf"\b({'|'.join(_TABLE_OPTIONS)})=(?:'([^']+)'|(-?\d+(?:\.\d+)?))")


def suggestions(message: str) -> list[tuple[str, str]]:
    """The options that a message about a table suggests, each with the text for its box."""
    return [(name, text or number) for name, text, number in _SUGGESTED.findall(message)]


class TableOptions:
    """A box for each option of `read_table`, under the name that its messages use."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._boxes = {
            name: look.compact(TextInput, name, 106, placeholder=hint)
            for name, (hint, _) in _TABLE_OPTIONS.items()
        }
        self._offering = False
        for box in self._boxes.values():
            box.param.watch(lambda _: None if self._offering else changed(), "value")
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

    def texts(self) -> dict[str, str]:
        return {name: box.value for name, box in self._boxes.items()}

    def offer(self, texts: Mapping[str, str], visible: bool) -> None:
        self._offering, self.panel.visible = True, visible
        for name, box in self._boxes.items():
            box.value = texts.get(name, "")
        self._offering = False

    def choose(self, name: str, text: str) -> None:
        """Follow a suggestion. A code for a gap joins those that are there."""
        box = self._boxes[name]
        box.value = f"{box.value}; {text}" if name == "missing" and box.value.strip() else text

    def read(self) -> dict[str, Any]:
        options = {}
        for name, box in self._boxes.items():
            if text := box.value.strip():
                try:
                    options[name] = _TABLE_OPTIONS[name][1](text)
                except ValueError:
                    raise CovRegError(f"{name} must be a whole number, not {text!r}.") from None
        return options
