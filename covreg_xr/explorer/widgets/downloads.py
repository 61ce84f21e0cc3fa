"""The header's buttons that download the view, the fit and simulated records."""

from __future__ import annotations

import asyncio
import io
from collections.abc import Callable

import panel as pn

from covreg_xr.explorer import export, task
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.widgets import look

#: For each button, what is being done, and what gives the file's name, its bytes and a remark.
_KINDS: dict[str, tuple[str, Callable[[ViewState], tuple[str, bytes, str]]]] = {
    "CSV": ("Writing the table", lambda s: (export.view_name(s, ".csv"), export.view_csv(s), "")),
    "Python": (
        "Writing the script",
        lambda s: (export.view_name(s, ".py"), export.view_script(s), ""),
    ),
    "Fit": (
        "Saving the fit",
        lambda s: (export.file_name(s.subject, ".nc"), *export.saved_fit(s.subject.fit)),
    ),
    "Simulations": (
        "Simulating records",
        lambda s: (
            export.file_name(s.subject, ".nc", "simulated"),
            *export.simulated_records(s.subject.fit),
        ),
    ),
}


class Downloads:
    """`current` gives the page's state, and `say` shows markup under the header."""

    def __init__(self, current: Callable[[], ViewState], say: Callable[[str], None]) -> None:
        self._current, self._say = current, say
        self.panel = pn.Row(
            look.html(
                '<span style="color:#b9c8d8">Download</span>',
                sizing_mode=None,
                align="center",
                margin=(0, 4),
            ),
            *map(self._button, _KINDS),
            align="center",
            css_classes=["downloads"],
            stylesheets=[look.TO_THE_RIGHT],
        )

    def _button(self, label: str) -> pn.widgets.FileDownload:
        doing, make = _KINDS[label]

        async def contents() -> io.BytesIO:
            self._say(look.paragraph(f"{doing}…", "badge doubtful"))
            try:
                name, made, remark = await asyncio.to_thread(make, self._current())
            except Exception as error:
                self._say(look.paragraph(task.explain(error), "badge bad"))
                raise
            button.filename = name
            self._say(look.paragraph(f"Sent {name} to your browser. {remark}", "badge good"))
            return io.BytesIO(made)

        button = pn.widgets.FileDownload(
            callback=contents,
            filename="download",
            label=label,
            margin=(0, 2),
            stylesheets=[look.HEADER_BUTTON],
        )
        return button
