"""One browser tab: the header, and under it a workspace or the form for a new fit."""

from __future__ import annotations

import time
from concurrent.futures import Future
from functools import cached_property
from typing import Any

import panel as pn

from covreg_xr.explorer import address, advice, task
from covreg_xr.explorer.banner import Banner
from covreg_xr.explorer.browser import Browser, Query
from covreg_xr.explorer.form.tab import FitForm
from covreg_xr.explorer.kept import Fits, Kept
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import VIEWS, available, compute
from covreg_xr.explorer.widgets import look
from covreg_xr.explorer.widgets.downloads import Downloads
from covreg_xr.explorer.workspace import Workspace

# The tabs that are no views: the form, and a fit of which there is nothing to see yet.
_NEW_FIT, _WAITING = "fit", "waiting"
_NOTEBOOK_HEIGHT = 720
# Milliseconds between a page's requests for news, while a fit runs and otherwise.
_RUNNING_PACE, _IDLE_PACE = 400, 2000
# Provisional pictures are this many seconds apart at least, and take at most this share of time.
_PAUSE, _SHARE = 1.0, 0.15


class ExplorerPage:
    """Shows what its query says: the `fit` of that name among `fits`, and a `view` of it.

    Args:
        cookie: What tells this visitor from others, on a server that has several.
    """

    def __init__(self, fits: Fits, cookie: str = "") -> None:
        self._fits, self._served, self._is_visitor = fits, task.is_served(), bool(cookie)
        self.workspace: Workspace | None = None
        self._kept: Kept | None = None
        self._query: Query = {}
        # By the name of a fit, its last view on this page.
        self._left: dict[str, Query] = {}
        # The first view of a running fit, if the user has not chosen one.
        self._unchosen: Query | None = None
        self._loading: object = None
        self._due, self._setting = 0.0, False

        self._browser = Browser(self.go, self.follow, cookie)
        self._chooser = look.field(
            pn.widgets.Select, width=170, sizing_mode=None, align="center", css_classes=["fits"]
        )
        self._chooser.margin = (0, 10, 0, 0)
        self._chooser.param.watch(lambda event: self._choose_fit(event.new), "value")
        self._tabs = pn.widgets.RadioButtonGroup(margin=0, stylesheets=[look.TABS])
        self._tabs.param.watch(lambda event: self._choose_tab(event.new), "value")
        self._downloads, self._banner = Downloads(self._state, self._say), Banner()
        self._notice = look.html(visible=False, margin=(6, 8, 0, 8))
        self._waiting = look.html(margin=60)
        self._body = pn.Column(sizing_mode="stretch_both", styles=look.SHRINKS)
        brand = '<span style="color:white;font-size:17px;font-weight:600">covreg-xr</span>'
        self._brand = look.html(brand, sizing_mode=None, width=180, align="center")
        header = pn.Row(
            self._brand,
            self._chooser,
            self._tabs,
            self._downloads.panel,
            sizing_mode="stretch_width",
            styles=look.HEADER,
        )
        height = "100vh" if self._served else f"{_NOTEBOOK_HEIGHT}px"
        self.panel = pn.Column(
            header,
            self._banner.panel,
            self._notice,
            self._body,
            self._browser,
            sizing_mode="stretch_both",
            styles=look.PAGE | {"height": height, "min-height": "560px"},
            css_classes=["explorer"],
        )
        self.go(Browser.first_query())

    @cached_property
    def _form(self) -> FitForm:
        return FitForm(self._fits, self._open, self.follow, self._is_visitor)

    @property
    def _on_form(self) -> bool:
        return self._query.get("view") == _NEW_FIT

    def go(self, query: Query) -> None:
        """Show what a query says. One that names no fit stays with the present one."""
        name = query.get("fit")
        kept = self._fits.get(name or (self._kept.name if self._kept else None))
        with task.together():
            self._say("")
            if kept is None:
                kept, query = self._fits.get(None), {"view": _NEW_FIT}
                if name:
                    gone = f"There is no fit named {name} here. It was removed, or is another "
                    gone += "visitor's, or the server was started again."
                    self._say(look.paragraph(gone, "badge doubtful"))
            stays, self._kept, self._loading = kept is self._kept, kept, None
            self._due, self._unchosen = 0.0, None
            query = ({"fit": kept.name} if kept else {}) | query
            refit = query.pop(advice.REFIT, None)
            self._publish(query)
            if self.workspace:
                self.workspace.timeline.pause()
            if self._on_form:
                self._form.enter(kept, refit)
                self._put(self._form.panel)
            elif self.workspace and stays:
                self.workspace.change(lambda state: self._state_in(state.subject, query))
            elif kept and kept.subject and not (self._body or self._served):
                # A notebook saves a cell's first output, which should have the plots.
                self._display(kept.subject)
            elif kept:
                words = "Opening…" if kept.subject else "Pictures follow once the chains start."
                self._waiting.object = look.paragraph(words, "empty")
                self._put(self._waiting)
            self.follow()

    def follow(self) -> None:
        """Catch up with the server's fits, which runs and other pages change."""
        kept, self._fits.seen = self._kept, time.monotonic()
        with task.together():
            if kept and kept.failure and not kept.subject and not self._on_form:
                self._fits.remove(kept)
                self._open(self._fits.get(None), _NEW_FIT)
                self._form.failed(kept)
            elif kept and kept not in self._fits:
                self._open(self._fits.get(None), _NEW_FIT)
                self._say(look.paragraph(f"The fit {kept.name} was removed.", "badge doubtful"))
            else:
                if kept and kept.failure and kept.subject:
                    self._say(look.paragraph(advice.of(kept.failure).text, "badge bad"))
                    kept.failure = ""
                if self._on_form:
                    self._form.follow()
                elif kept:
                    self._load(kept)
                if self.workspace and (other := self.workspace.state.other):
                    now = self._fits.finished().get(other.name)
                    self.workspace.change(lambda state: state.but(other=now))
                self._show_header()

    def _open(self, kept: Kept | None, view: str | None = None) -> None:
        """Go to a fit as this page left it, or to that `view` of it."""
        query = self._left.get(kept.name, {}) | {"fit": kept.name} if kept else {}
        self.go(query | {"view": view} if view else query)

    def _choose_fit(self, name: str) -> None:
        if not self._setting:
            shown = self.workspace.state.view if self.workspace else None
            self._open(self._fits.get(name), shown)

    def _choose_tab(self, view: str) -> None:
        if self._setting:
            return
        if self.workspace and view != _NEW_FIT:
            with task.together():
                self._say("")
                self.workspace.change(lambda state: state.but(view=view))
        else:
            self._open(self._kept, None if view == _WAITING else view)

    def _load(self, kept: Kept) -> None:
        """Show the latest stage of the fit, once its numbers have been worked out in a thread."""
        shown, query = self.workspace and self.workspace.state, self._query
        is_due = time.monotonic() >= self._due
        if kept.subject:
            is_due = not shown or shown.subject is not kept.subject
        if self._loading or not is_due:
            return
        self._loading = ticket = object()

        def work() -> tuple[Subject | None, float]:
            began, subject = time.thread_time(), kept.latest()
            if subject is None or (shown and subject is shown.subject):
                return None, 0.0
            compute(shown.but(subject=subject) if shown else self._state_in(subject, query))
            return subject, max(_PAUSE, (time.thread_time() - began) / _SHARE)

        def done(future: Future[tuple[Subject | None, float]]) -> None:
            if self._loading is not ticket:
                return
            self._loading = None
            if error := future.exception():
                # A picture that fails is the last, and the fit goes on.
                words, self._due = task.explain(error), float("inf")
                if kept.subject:
                    self._loading = ticket
                    self._say(look.paragraph(words, "badge bad"))
                return
            subject, pause = future.result()
            self._due = time.monotonic() + pause
            if subject:
                with task.together():
                    self._display(subject)
                    self._show_header()

        task.run(work, done, patience=0.3 if kept.subject else 0.01)

    def _state_in(self, subject: Subject, query: Query) -> ViewState:
        return address.with_query(ViewState.initial(subject), query, self._fits.finished())

    def _display(self, subject: Subject) -> None:
        """Show a stage of the page's fit. A view that was chosen of an earlier stage is kept."""
        old, is_unchosen = self.workspace, self._query == self._unchosen
        if old and subject.provisional:
            old.change(lambda state: state.but(subject=subject))
        else:
            if old and not is_unchosen:
                state = old.state.but(subject=subject)
            else:
                query = {} if old else self._query
                state, is_unchosen = self._state_in(subject, query), query.keys() <= {"fit"}
            workspace = Workspace(state, self._changed, self._extend, self._fits.finished)
            self._put(workspace.panel, workspace)
        self._unchosen = self._query if is_unchosen and subject.provisional else None

    def _put(self, panel: Any, workspace: Workspace | None = None) -> None:
        if self.workspace:
            self.workspace.timeline.pause()
        self.workspace = workspace
        if panel not in self._body:
            self._body.objects = [panel]

    def _changed(self, state: ViewState) -> None:
        self._publish({"fit": state.subject.name} | address.to_query(state))
        if self.workspace and self._tabs.value != state.view:
            self._show_header()

    def _publish(self, query: Query) -> None:
        self._query = query
        if not self._on_form:
            self._left[query["fit"]] = query
        elif query.keys() - {"fit", "view"}:
            self._left.setdefault(query["fit"], query | {"view": ""})
        self._browser.publish(query)

    def _show_header(self) -> None:
        kept, state = self._kept, self.workspace and self.workspace.state
        subject = state.subject if state else kept and kept.subject
        tabs = {VIEWS[name].label: name for name in available(subject)} if subject else {}
        if kept and not state and not (subject and self._on_form):
            tabs = {"Opening" if subject else "Fitting" if kept.run else "Failed": _WAITING}
        view = state.view if state else _NEW_FIT if self._on_form else _WAITING
        names = {one.name + _standing(one): one.name for one in self._fits}
        self._setting = True
        try:
            self._tabs.param.update(options=tabs | {"New fit": _NEW_FIT}, value=view)
            self._chooser.param.update(options=names, visible=bool(kept))
            if kept:
                self._chooser.value = kept.name
        finally:
            self._setting = False
        self._brand.visible = self._served and not kept
        provisional = bool(state and state.subject.provisional)
        self._downloads.panel.visible = bool(state) and not provisional
        running = next((one for one in (kept, *self._fits) if one and one.run), None)
        self._banner.show(running, provisional and running is kept)
        # A fit may have ended since this page last looked.
        is_behind = kept and not self._on_form and not (state and state.subject is kept.subject)
        self._browser.pace = _RUNNING_PACE if running or is_behind else _IDLE_PACE * self._served

    def _extend(self, draws: int) -> None:
        assert self._kept is not None
        self._fits.extend(self._kept, draws)
        self.follow()

    def _say(self, markup: str) -> None:
        self._notice.param.update(object=markup, visible=bool(markup))

    def _state(self) -> ViewState:
        assert self.workspace is not None
        return self.workspace.state


def _standing(kept: Kept) -> str:
    return " (running)" if kept.run else "" if kept.subject else " (failed)"
