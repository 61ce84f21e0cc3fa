"""One browser tab: the header, and under it a workspace or the form for a new fit."""

from __future__ import annotations

import asyncio
import io
from collections.abc import Callable
from functools import cached_property
from typing import Any
from urllib.parse import parse_qsl, urlencode

import panel as pn

from covreg_xr.errors import CovRegError
from covreg_xr.explorer import export, task
from covreg_xr.explorer.form.opening import Opened
from covreg_xr.explorer.form.tab import FitForm
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import VIEWS, available
from covreg_xr.explorer.widgets import look
from covreg_xr.explorer.workspace import Workspace

_NEW_FIT = "fit"
_NOTEBOOK_HEIGHT = 720


class Page:
    """A page, which shares nothing that it changes with any other.

    Args:
        source: The fit to show, or the data to offer for fitting.
        options: The `boundaries` and `draws` of fits that are made on the page.
    """

    def __init__(self, source: Subject | Opened | None, **options: Any) -> None:
        self._source, self._options = source, options
        self.workspace: Workspace | None = None
        served = task.is_served()
        # In a notebook the address belongs to the notebook.
        self._location = pn.state.location if served else None
        self._tabs = pn.widgets.RadioButtonGroup(
            options={"New fit": _NEW_FIT}, margin=0, stylesheets=[look.TABS]
        )
        self._tabs.param.watch(lambda event: self._open_tab(event.new), "value")
        self._downloads = pn.Row(
            look.html(
                '<span style="color:#b9c8d8">Download</span>',
                sizing_mode=None,
                align="center",
                margin=(0, 4),
            ),
            self._download("CSV", "view.csv", export.view_csv),
            self._download("Python", "view.py", export.view_script),
            self._download("Fit", export.FIT_FILE, self._saved_fit),
            align="center",
            css_classes=["downloads"],
            stylesheets=[look.TO_THE_RIGHT],
        )
        self._notice = look.html(visible=False, margin=(6, 8, 0, 8))
        self._body = pn.Column(sizing_mode="stretch_both", styles=look.SHRINKS)
        brand = '<span style="color:white;font-size:17px;font-weight:600">covreg-xr</span>'
        header = pn.Row(
            look.html(brand, sizing_mode=None, width=220, align="center", visible=served),
            self._tabs,
            self._downloads,
            sizing_mode="stretch_width",
            styles=look.HEADER,
        )
        height = {"height": "100vh" if served else f"{_NOTEBOOK_HEIGHT}px", "min-height": "560px"}
        self.panel = pn.Column(
            header,
            self._notice,
            self._body,
            sizing_mode="stretch_both",
            styles=look.PAGE | height,
            css_classes=["explorer"],
        )
        if isinstance(source, Subject):
            search = self._location.search if self._location else ""
            self._explore(source, dict(parse_qsl(search.removeprefix("?"))))
        else:
            self._open_tab(_NEW_FIT)

    @cached_property
    def _form(self) -> FitForm:
        source = self._source
        opened = Opened.given(source.fit.data) if isinstance(source, Subject) else source
        return FitForm(opened, lambda subject: self._explore(subject, {}), **self._options)

    def _explore(self, subject: Subject, query: dict[str, str]) -> None:
        views = available(subject.reader)
        state = ViewState.initial(subject).with_query(query, views)
        with task.together():
            self.workspace = Workspace(state, self._publish)
            labels = {VIEWS[name].label: name for name in views}
            self._tabs.param.update(options=labels | {"New fit": _NEW_FIT}, value=state.view)
            self._open_tab(state.view)

    def _open_tab(self, name: str) -> None:
        workspace = self.workspace
        exploring = workspace is not None and name != _NEW_FIT
        with task.together():
            if workspace and exploring:
                workspace.change(lambda state: state.but(view=name))
            elif workspace:
                workspace.timeline.pause()
            panel = workspace.panel if workspace and exploring else self._form.panel
            self._downloads.visible, self._notice.visible = exploring, False
            if panel not in self._body:
                self._body.objects = [panel]

    def _publish(self, state: ViewState) -> None:
        if self._location:
            self._location.search = "?" + urlencode(state.to_query())

    def _download(self, label: str, filename: str, make: Callable[[ViewState], bytes]) -> Any:
        async def contents() -> io.BytesIO:
            assert self.workspace is not None
            try:
                return io.BytesIO(await asyncio.to_thread(make, self.workspace.state))
            except CovRegError as error:
                self._notice.param.update(
                    object=look.paragraph(str(error), "badge bad"), visible=True
                )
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
        self._notice.param.update(
            object=look.paragraph(remark, "badge doubtful"), visible=bool(remark)
        )
        return contents
