"""The tab that opens data and starts their fit."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from html import escape
from typing import Any

import panel as pn

import covreg_xr as cx
from covreg_xr.data.checks import reading
from covreg_xr.data.checks.suspects import screened
from covreg_xr.data.layout import build_layout
from covreg_xr.explorer import task
from covreg_xr.explorer.form import opening
from covreg_xr.explorer.form.choices import FitChoices
from covreg_xr.explorer.form.opening import Opened
from covreg_xr.explorer.form.running import Runner
from covreg_xr.explorer.form.table import TableOptions
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.widgets import look
from covreg_xr.explorer.workspace import prepare

_MOST_READ = 50_000_000


class FitForm:
    """Offers `opened` at first, has `runner` fit data, and hands a saved fit to `show`."""

    def __init__(
        self,
        opened: Opened | None,
        runner: Runner,
        show: Callable[[Subject], None],
        boundaries: Any = None,
        draws: int | None = None,
    ) -> None:
        self._runner, self._show = runner, show
        self._boundaries, self._draws = boundaries, draws
        self._upload: tuple[str, bytes] | None = None
        self._openings = self._readings = 0
        self._one_reading = threading.Lock()

        titles = {title: name for name, (title, _) in opening.EXAMPLES.items()}
        self._example = look.field(pn.widgets.Select, options=titles, css_classes=["example"])
        open_example = look.button("Open", margin=(3, 0, 3, 8), width=80, height=28)
        open_example.on_click(lambda _: self._open_example())
        self._uploader = opening.Uploader(sizing_mode="stretch_width", margin=(4, 0, 0, 0))
        self._uploader.param.watch(lambda _: self._uploaded(), "value")
        self._table, self._choices = TableOptions(self._open_upload), FitChoices(self._describe)
        self._about, self._outcome = look.html(), look.html()
        self._reading = look.html(css_classes=["reading"])
        self._fit = look.button("Fit", primary=True, width=110, margin=(10, 8, 4, 0))
        self._fit.on_click(lambda _: self._start())
        limits = (
            f"NetCDF, CSV, TSV or xlsx, up to {opening.UPLOAD_MEGABYTES} MB. A saved fit opens at "
            "once, and a GeoJSON file gives the map its outlines."
        )
        data = _card(
            "1. Open data",
            look.heading("An example"),
            pn.Row(self._example, open_example, sizing_mode="stretch_width"),
            look.heading("Or your own file"),
            look.html(look.paragraph(limits, "note")),
            self._uploader,
            self._about,
            self._table.panel,
            self._reading,
        )
        fit = _card("2. Fit", self._choices.panel, self._fit, self._outcome)
        styles = {
            "padding": "20px",
            "gap": "16px",
            "justify-content": "center",
            "overflow-y": "auto",
        }
        self.panel = pn.Row(data, fit, sizing_mode="stretch_both", styles=styles)
        self._offer(opened)

    def _offer(self, opened: Opened | None) -> None:
        self._opened, self._reading.object = opened, ""
        self._readings += 1
        self._choices.offer(*((opened.contents, opened.predictors) if opened else (None,)))
        self._fit.disabled = opened is None
        self._outcome.object = "" if opened else look.paragraph("Open data first.", "note")
        if opened:
            sizes = ", ".join(f"{dim}: {size:,}" for dim, size in opened.contents.sizes.items())
            doubts = (look.paragraph(text, "badge doubtful") for text in opened.doubts)
            found = look.paragraph(f"{opened.name} ({sizes})", "badge good")
            self._about.object = found + "".join(doubts)

    def _describe(self) -> None:
        """Show how the ticked data would be read."""
        self._readings = number = self._readings + 1

        def work() -> str:
            # Each reading holds a copy of the data, so they take turns, and stale ones give up.
            with self._one_reading:
                return _reading_of(*self._choices.roles()[:2]) if number == self._readings else ""

        def done(future: Future[str]) -> None:
            if number == self._readings:
                error = future.exception()
                self._reading.object = (
                    look.paragraph(task.explain(error), "badge bad") if error else future.result()
                )

        self._reading.object = look.paragraph("Reading…", "note")
        task.run(work, done)

    def _open_example(self) -> None:
        name = self._example.value
        self._upload, self._table.panel.visible = None, False
        self._open(lambda: opening.open_example(name))

    def _uploaded(self) -> None:
        for name, contents in self._uploader.value.items():
            # Panel hands over text files that are UTF-8 as text.
            contents = contents.encode() if isinstance(contents, str) else contents
            if opening.suffix_of(name) in opening.OUTLINES:
                self._take_outlines(name, contents)
            else:
                self._upload = name, contents
                self._table.panel.visible = opening.suffix_of(name) in opening.TABLES
                self._open_upload()

    def _take_outlines(self, name: str, contents: bytes) -> None:
        try:
            self._boundaries = opening.open_outlines(name, contents)
        except cx.CovRegError as error:
            self._about.object = look.paragraph(str(error), "badge bad")
        else:
            self._about.object = look.paragraph(
                f"The next fit's map will use {name}.", "badge good"
            )

    def _open_upload(self) -> None:
        if upload := self._upload:
            self._open(lambda: opening.open_upload(*upload, self._table.read()))

    def _open(self, read: Callable[[], Opened]) -> None:
        self._openings = number = self._openings + 1

        def work() -> Opened | Subject:
            opened = read()
            if isinstance(opened.contents, cx.Fit):
                prepare(subject := self._subject(opened.contents, opened, [f"fit = {opened.code}"]))
                return subject
            return opened

        def done(future: Future[Opened | Subject]) -> None:
            if number != self._openings:
                return
            if error := future.exception():
                self._about.object = look.paragraph(task.explain(error), "badge bad")
            elif isinstance(result := future.result(), Subject):
                self._about.object = ""
                self._show(result)
            else:
                self._offer(result)

        self._offer(None)
        self._about.object = look.paragraph("Opening…", "note")
        task.run(work, done)

    def _subject(self, fit: cx.Fit, opened: Opened, origin: list[str]) -> Subject:
        try:
            return Subject(fit, self._boundaries or opened.boundaries, self._draws, origin)
        except cx.CovRegError:
            # An example's outlines could not be downloaded, and the fit is too dear to lose.
            return Subject(fit, self._boundaries, self._draws, origin)

    def _start(self) -> None:
        opened = self._opened
        if opened is None:
            return
        try:
            data, arguments, code = self._choices.read()
        except cx.CovRegError as error:
            self._outcome.object = look.paragraph(str(error), "badge bad")
            return
        origin = [f"data = {opened.code}", code] if opened.code else []
        self._outcome.object = ""
        self._runner.start(
            lambda watcher: data.covreg.fit(**arguments, progress=watcher),
            lambda fit: self._subject(fit, opened, origin),
            lambda error: self._outcome.param.update(object=error),
        )


class _TooLarge(Exception):
    """The data have more values than are read unasked."""


def _reading_of(data: Any, roles: dict[str, Any]) -> str:
    def require_small(points: int, series: int, groups: int) -> None:
        if points * series * groups > _MOST_READ:
            raise _TooLarge

    try:
        layout = screened(build_layout(data, **roles, before_loading=require_small), omit=True)
    except _TooLarge:
        advice = "These data are large, so they are read only for the fit. Try covreg-xr inspect."
        return look.paragraph(advice, "note")
    cell = '<td style="text-align:left">'
    rows = (f"<tr><td>{k}</td>{cell}{escape(v)}</td></tr>" for k, v in reading.rows(layout).items())
    doubts = (look.paragraph(text, "badge doubtful") for text in reading.doubts(layout))
    return f"<h4>How the data are read</h4><table>{''.join(rows)}</table>{''.join(doubts)}"


def _card(title: str, *parts: Any) -> pn.Column:
    styles = look.PANEL | {"padding": "10px 18px 16px", "flex": "0 1 520px", "max-height": "none"}
    return pn.Column(
        look.html(f"<h3>{title}</h3>"), *parts, styles=styles, sizing_mode="stretch_width"
    )
