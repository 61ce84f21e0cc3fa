"""The header's buttons that download the view and the fit."""

from __future__ import annotations

import asyncio
import io
from collections.abc import Callable
from typing import Any

import panel as pn

from covreg_xr.errors import CovRegError
from covreg_xr.explorer import export
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.widgets import look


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
            self._button("CSV", "view.csv", export.view_csv),
            self._button("Python", "view.py", export.view_script),
            self._button("Fit", export.FIT_FILE, self._saved_fit),
            align="center",
            css_classes=["downloads"],
            stylesheets=[look.TO_THE_RIGHT],
        )

    def _button(self, label: str, filename: str, make: Callable[[ViewState], bytes]) -> Any:
        async def contents() -> io.BytesIO:
            try:
                return io.BytesIO(await asyncio.to_thread(make, self._current()))
            except CovRegError as error:
                self._say(look.paragraph(str(error), "badge bad"))
                raise

        return pn.widgets.FileDownload(
            callback=contents,
            filename=filename,
            label=label,
            margin=(0, 3),
            stylesheets=[look.HEADER_BUTTON],
        )

    def _saved_fit(self, state: ViewState) -> bytes:
        contents, remark = export.saved_fit(state.subject.fit)
        self._say(look.paragraph(remark, "badge doubtful"))
        return contents
