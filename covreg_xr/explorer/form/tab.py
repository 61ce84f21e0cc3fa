"""The tab that opens data and starts their fit."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn

import covreg_xr as cx
from covreg_xr.explorer import advice, task
from covreg_xr.explorer.form import opening
from covreg_xr.explorer.form.choices import FitChoices
from covreg_xr.explorer.form.listing import Listing
from covreg_xr.explorer.form.opening import Draft, Opened
from covreg_xr.explorer.form.reading import Reading, remark
from covreg_xr.explorer.form.table import TableOptions, suggestions
from covreg_xr.explorer.kept import GIVEN, Fits, Kept
from covreg_xr.explorer.widgets import look


class FitForm:
    """Opens data and fits into `fits`.

    Args:
        show: Goes to a fit.
        removed: Is told that a fit was removed.
        is_visitor: Whether the server keeps `fits` for one visitor among several.
    """

    def __init__(
        self,
        fits: Fits,
        show: Callable[[Kept], None],
        removed: Callable[[], None],
        is_visitor: bool = False,
    ) -> None:
        self._fits, self._show, self._removed = fits, show, removed
        self._draft, self._openings = Draft(), 0
        # Whether the draft has work in it that no fit holds.
        self._is_unfitted = False

        titles = {title: name for name, (title, _) in opening.EXAMPLES.items()}
        titles = ({fits.data.name: GIVEN} if fits.data else {}) | titles
        self._example = look.field(
            pn.widgets.Select, options=titles, styles=look.SHRINKS, css_classes=["example"]
        )
        open_example = look.button("Open", margin=(3, 0, 3, 8), width=64, height=28)
        open_example.on_click(lambda _: self._open_example())
        self._uploader = opening.Uploader(
            sizing_mode="stretch_width", height=104, margin=(4, 0, 0, 0)
        )
        self._uploader.param.watch(lambda _: self._uploaded(), "value")
        self._outlines = look.html()
        self._listing = Listing(fits, show, self._refit, self._remove, is_visitor)
        self._table, self._choices = TableOptions(self._table_changed), FitChoices(self._chose)
        self._about, self._outcome = (pn.Column(sizing_mode="stretch_width") for _ in "ab")
        self._reading = Reading(self._choices.model.choose)
        self._fit = look.button("Fit", primary=True, width=110, margin=(8, 8, 0, 0))
        # What was typed last comes with the click, and Panel applies it a moment later.
        self._fit.on_click(lambda _: task.run(partial(time.sleep, 0.1), lambda _: self._start()))
        limits = (
            f"NetCDF, CSV, TSV or xlsx, up to {opening.UPLOAD_MEGABYTES} MB. A saved fit opens at "
            "once, and a GeoJSON file gives the map its outlines."
        )
        sources = [
            look.heading("An example"),
            pn.Row(self._example, open_example, sizing_mode="stretch_width", styles=look.SHRINKS),
            look.heading("Or your own file"),
            look.html(look.paragraph(limits, "note")),
            self._uploader,
            self._outlines,
            self._listing.panel,
        ]
        read = [self._about, self._reading.panel]
        before_fitting = self._reading.warnings, self._outcome, self._fit
        self.panel = pn.Row(
            _card("1. Open data", 290, sources),
            _card("2. How the data are read", 490, read, self._table.panel),
            _card("3. Fit", 460, [self._choices.panel], *before_fitting),
            sizing_mode="stretch_both",
            styles=look.SHRINKS | {"padding": "10px", "gap": "10px", "justify-content": "center"},
        )
        self._offer(self._draft)

    def enter(self, kept: Kept | None, warning: str | None = None) -> None:
        """Offer what was last left unfitted, or else the data and choices of the page's fit.

        Args:
            warning: The number of a warning of that fit, whose advice is to be followed.
        """
        if kept and kept.subject and warning is not None:
            self._offer(Draft(opened=Opened.of_fit(kept.subject)))
            numbered = {str(i): text for i, text in enumerate(kept.subject.fit.warnings)}
            self._choices.model.choose(advice.of(numbered.get(warning, "")).values)
        elif not self._is_unfitted:
            draft = self._fits.draft or (kept and _draft_of(kept)) or self._fits.given
            if draft is not self._draft:
                self._offer(draft)

    def follow(self) -> None:
        self._listing.follow()

    def failed(self, kept: Kept) -> None:
        """Offer again what a fit was started from, and say why it came to nothing."""
        self._refit(kept)
        self._outcome.objects = [self._reading.advised(kept.failure, "bad")]

    def _refit(self, kept: Kept) -> None:
        self._offer(_draft_of(kept))
        self._keep(self._draft)

    def _remove(self, kept: Kept) -> None:
        self._fits.remove(kept)
        self._removed()

    def _keep(self, draft: Draft) -> None:
        """The server holds the draft, for a page that is loaded again."""
        self._draft = self._fits.draft = draft
        self._is_unfitted = True
        if draft.key:
            self._fits.choices[draft.key] = draft.choices

    def _offer(self, draft: Draft, markup: str = "") -> None:
        """Set every control from a draft. `markup` stands in for data that it does not have."""
        self._draft, opened = draft, draft.opened
        self._openings += 1
        is_table = draft.upload and opening.suffix_of(draft.upload[0]) in opening.TABLES
        self._table.offer(draft.choices.get("table", {}), bool(is_table))
        self._choices.offer(opened, draft.choices)
        self._fit.disabled, self._outcome.objects = opened is None, []
        if opened:
            sizes = ", ".join(f"{dim}: {size:,}" for dim, size in opened.contents.sizes.items())
            doubts = (self._remark(text, "doubtful") for text in opened.doubts)
            self._about.objects = [remark(f"{opened.name} ({sizes})", "good", {}), *doubts]
            self._reading.show(self._choices.to_read)
        elif draft.upload and not markup:
            self._open(draft)
        else:
            self._about.objects = [look.html(markup or look.paragraph("Open data first.", "note"))]
            self._reading.clear()

    def _remark(self, text: str, kind: str) -> pn.Column:
        """What the reading of a file said, with a button for each table option that it suggests."""
        pairs = suggestions(text) if self._table.panel.visible else []
        buttons = {f"Set {k} to {v}": partial(self._table.choose, k, v) for k, v in pairs}
        return remark(text, kind, dict(buttons))

    def _chose(self, changes_reading: bool) -> None:
        self._keep(replace(self._draft, choices=self._draft.choices | self._choices.chosen()))
        if changes_reading:
            self._reading.show(self._choices.to_read)

    def _table_changed(self) -> None:
        choices = self._draft.choices | {"table": self._table.texts()}
        self._open(replace(self._draft, choices=choices))

    def _open_example(self) -> None:
        name, given = self._example.value, self._fits.data
        read = (lambda: given) if given and name == GIVEN else partial(opening.open_example, name)
        self._open(self._remembered(name), read)

    def _remembered(self, key: Hashable, upload: tuple[str, bytes] | None = None) -> Draft:
        return Draft(key, upload, None, self._fits.choices.get(key, {}))

    def _uploaded(self) -> None:
        while self._uploader.value:
            name, contents = self._uploader.value.popitem()
            # Panel hands over text files that are UTF-8 as text.
            contents = contents.encode() if isinstance(contents, str) else contents
            if opening.suffix_of(name) in opening.OUTLINES:
                self._take_outlines(name, contents)
            else:
                self._open(self._remembered(hashlib.sha256(contents).digest(), (name, contents)))

    def _take_outlines(self, name: str, contents: bytes) -> None:
        try:
            self._fits.boundaries = opening.open_outlines(name, contents)
            words, kind = f"The next fit's map will use {name}.", "badge good"
        except cx.CovRegError as error:
            words, kind = str(error), "badge bad"
        self._outlines.object = look.paragraph(words, kind)

    def _open(self, draft: Draft, read: Callable[[], Opened] | None = None) -> None:
        """Open a draft's upload with its table options, or else call `read`."""
        self._keep(draft := replace(draft, opened=None))
        self._offer(draft, look.paragraph("Opening…", "note"))
        number, options = self._openings, self._table.read

        def work() -> Opened | Kept:
            opened = read() if read else opening.open_upload(*draft.upload or ("", b""), options())
            if isinstance(fit := opened.contents, cx.Fit):
                subject = self._fits.subject_of(fit, opened, [f"fit = {opened.code}"])
                self._fits.draft = None
                return self._fits.add(opened.stem, subject)
            return opened

        def done(future: Future[Opened | Kept]) -> None:
            if number != self._openings:
                return
            if error := future.exception():
                self._about.objects = [self._remark(task.explain(error), "bad")]
            elif isinstance(result := future.result(), Kept):
                self._leave(result)
            else:
                self._keep(replace(draft, opened=result))
                self._offer(self._draft)

        task.run(work, done)

    def _start(self) -> None:
        if self._draft.opened is None:
            return
        try:
            data, arguments, code = self._choices.read()
        except cx.CovRegError as error:
            self._outcome.objects = [self._reading.advised(str(error), "bad")]
        else:
            self._leave(self._fits.fit(self._draft, data, arguments, code))

    def _leave(self, kept: Kept) -> None:
        """Go to the fit that now holds the form's work."""
        self._is_unfitted = False
        self._show(kept)
        self._offer(Draft())


def _draft_of(kept: Kept) -> Draft:
    return kept.draft or Draft(opened=Opened.of_fit(kept.subject) if kept.subject else None)


def _card(title: str, width: int, parts: list[Any], *foot: Any) -> pn.Column:
    """Parts that are too long for the window scroll, and the `foot` stays in its place."""
    size = {"flex": f"0 1 {width}px", "min-width": "min(270px, 32%)", "min-height": "0"}
    scrolls = {"overflow": "hidden auto", "flex": "1 1 0", "min-height": "0"}
    return pn.Column(
        look.html(f"<h3>{title}</h3>"),
        pn.Column(*parts, sizing_mode="stretch_width", styles=scrolls, css_classes=["card"]),
        *foot,
        styles=look.PANEL | size | {"padding": "4px 14px 10px"},
        sizing_mode="stretch_both",
    )
