"""One browser tab: the header, and under it a workspace or the form for a new fit."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any
from urllib.parse import parse_qsl, urlencode

import panel as pn

from covreg_xr import Fit
from covreg_xr.explorer import address, task
from covreg_xr.explorer.form.opening import Opened
from covreg_xr.explorer.form.running import Runner
from covreg_xr.explorer.form.tab import FitForm
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import VIEWS, available, compute
from covreg_xr.explorer.widgets import look
from covreg_xr.explorer.widgets.downloads import Downloads
from covreg_xr.explorer.workspace import Workspace

_NEW_FIT = "fit"
_NOTEBOOK_HEIGHT = 720


class ExplorerPage:
    """A page, which shares nothing that it changes with any other.

    Args:
        source: The fit to show, or the data to offer for fitting.
        options: The `boundaries` and `draws` of fits that are made on the page.
    """

    def __init__(self, source: Subject | Opened | None, **options: Any) -> None:
        self._source, self._options = source, options
        self.workspace: Workspace | None = None
        # The workspace that was last left for the form.
        self._left: Workspace | None = None
        # What to return to if a fit that has been glimpsed comes to nothing.
        self._earlier: ViewState | None = None
        self._runner = Runner(self._take, self._prepare)
        served = task.is_served()
        # In a notebook the address belongs to the notebook.
        self._location = pn.state.location if served else None
        self._tabs = pn.widgets.RadioButtonGroup(
            options={"New fit": _NEW_FIT}, margin=0, stylesheets=[look.TABS]
        )
        self._tabs.param.watch(lambda event: self._open_tab(event.new), "value")
        self._downloads = Downloads(self._state, self._say)
        self._notice = look.html(visible=False, margin=(6, 8, 0, 8))
        self._body = pn.Column(sizing_mode="stretch_both", styles=look.SHRINKS)
        brand = '<span style="color:white;font-size:17px;font-weight:600">covreg-xr</span>'
        header = pn.Row(
            look.html(brand, sizing_mode=None, width=220, align="center", visible=served),
            self._tabs,
            self._downloads.panel,
            sizing_mode="stretch_width",
            styles=look.HEADER,
        )
        height = {"height": "100vh" if served else f"{_NOTEBOOK_HEIGHT}px", "min-height": "560px"}
        self.panel = pn.Column(
            header,
            self._runner.panel,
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
        return FitForm(opened, self._runner, self._explore, **self._options)

    def _explore(self, subject: Subject, query: Mapping[str, str] | None = None) -> None:
        self._display(address.with_query(ViewState.initial(subject), query or {}, {}))

    def _display(self, state: ViewState | None) -> None:
        with task.together():
            if self.workspace:
                self.workspace.timeline.pause()
            self.workspace = state and Workspace(state, self._publish, self._extend, dict)
            views = available(state.subject) if state else []
            labels = {VIEWS[name].label: name for name in views} | {"New fit": _NEW_FIT}
            self._tabs.param.update(options=labels, value=state.view if state else _NEW_FIT)
            self._open_tab(self._tabs.value)

    def _continued(self, subject: Subject) -> ViewState:
        """The present view if `subject` is a later stage of its fit, and otherwise the first."""
        state = self.workspace and self.workspace.state
        if state and state.reader.layout is subject.reader.layout:
            return state.but(subject=subject)
        return ViewState.initial(subject)

    def _prepare(self, subject: Subject) -> None:
        compute(self._continued(subject))

    def _take(self, subject: Subject | None) -> None:
        """Show what the running fit has reached."""
        workspace = self.workspace
        glimpsed = workspace is not None and workspace.state.subject.provisional
        if subject is None:
            if glimpsed:
                with task.together():
                    self._display(self._earlier)
                    self._tabs.value = _NEW_FIT
        elif workspace and glimpsed and subject.provisional:
            workspace.change(lambda state: state.but(subject=subject))
        else:
            self._earlier = workspace.state if workspace and subject.provisional else None
            self._display(self._continued(subject))

    def _extend(self, draws: int) -> None:
        assert self.workspace is not None
        subject = self.workspace.state.subject

        def subject_of(fit: Fit) -> Subject:
            origin = subject.origin and (*subject.origin, f"fit = fit.extend(draws={draws})")
            return Subject(fit, subject.boundaries, self._options.get("draws"), origin)

        # As a plain function the watcher is offered no glimpses, which would be a step back.
        self._runner.start(
            lambda watcher: subject.fit.extend(draws, progress=watcher.__call__),
            subject_of,
            self._say,
        )

    def _say(self, markup: str) -> None:
        self._notice.param.update(object=markup, visible=bool(markup))

    def _open_tab(self, name: str) -> None:
        workspace = self.workspace
        exploring = workspace is not None and name != _NEW_FIT
        with task.together():
            if workspace and exploring:
                if workspace.panel not in self._body and workspace is self._left:
                    workspace.renew()
                workspace.change(lambda state: state.but(view=name))
            elif workspace:
                self._left = workspace
                workspace.timeline.pause()
            panel = workspace.panel if workspace and exploring else self._form.panel
            final = workspace is not None and not workspace.state.subject.provisional
            self._downloads.panel.visible, self._notice.visible = exploring and final, False
            if panel not in self._body:
                self._body.objects = [panel]

    def _publish(self, state: ViewState) -> None:
        # A link among the findings leads to another view.
        if self.workspace and self.workspace.state is state and self._tabs.value != _NEW_FIT:
            self._tabs.value = state.view
        if self._location:
            self._location.search = "?" + urlencode(address.to_query(state))

    def _state(self) -> ViewState:
        assert self.workspace is not None
        return self.workspace.state
