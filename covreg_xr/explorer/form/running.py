"""A fit that runs for a page: its progress, its provisional pictures, and a way to stop it."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

import panel as pn

from covreg_xr import Fit
from covreg_xr.explorer import task
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.widgets import look
from covreg_xr.provisional import Watcher

# Provisional pictures are this many seconds apart at least, and take at most this share of time.
_PAUSE, _SHARE = 1.0, 0.15


class Runner:
    """Runs one fit at a time. Its `panel` is a banner, shown while the fit runs.

    Args:
        show: Is given each provisional subject, then the final one, or `None` if there is none.
        prepare: Works out, away from the page's thread, what `show` will draw of a subject.
    """

    def __init__(
        self, show: Callable[[Subject | None], None], prepare: Callable[[Subject], None]
    ) -> None:
        self._show, self._prepare = show, prepare
        self._stopped = stopped = threading.Event()
        if task.is_served():
            pn.state.on_session_destroyed(lambda _: stopped.set())
        self._words = look.html(align="center")
        self._bar = pn.indicators.Progress(
            max=100, width=160, height=20, bar_color="warning", align="center", margin=(0, 12)
        )
        stop = look.button("Stop", width=70, height=28, margin=0, align="center")
        stop.on_click(lambda _: stopped.set())
        self.panel = pn.Row(
            self._words,
            self._bar,
            stop,
            sizing_mode="stretch_width",
            styles=look.BANNER,
            visible=False,
        )

    def start(
        self,
        sample: Callable[[Watcher], Fit],
        subject_of: Callable[[Fit], Subject],
        ended: Callable[[str], object],
    ) -> None:
        """Call `sample` with its `progress`. `ended` is given any error, as markup."""
        if self.panel.visible:
            ended(look.paragraph("Wait for the fit that is running, or stop it.", "badge bad"))
            return
        began, steps = time.monotonic(), [0, 1]

        def progress(done: int, total: int) -> None:
            steps[:] = done, total
            if self._stopped.is_set():
                raise KeyboardInterrupt

        watcher = Watcher(progress)
        previews = _Previews(watcher, subject_of, self._prepare, self._show)

        def work() -> Subject:
            fit = sample(watcher)
            if fit.partial and fit.draws < 2:
                raise KeyboardInterrupt
            self._prepare(subject := subject_of(fit))
            return subject

        def report() -> None:
            previews.take_if_due()
            self._report(steps[0] / steps[1], time.monotonic() - began, previews.shown is not None)

        def done(future: Future[Subject]) -> None:
            previews.ended, self.panel.visible, error = True, False, future.exception()
            self._show(None if error else future.result())
            if error and self._stopped.is_set():
                ended(look.paragraph("Stopped before there were any draws.", "badge doubtful"))
            else:
                ended(look.paragraph(task.explain(error), "badge bad") if error else "")

        self._stopped.clear()
        self.panel.visible = True
        task.run(work, done, report)

    def _report(self, share: float, seconds: float, provisional: bool) -> None:
        stage = "Sampling" if share else "Starting (the first fit compiles)"
        stage = "Stopping" if self._stopped.is_set() else stage
        doubt = "<b>Provisional.</b> These pictures will change, and their bands mean little yet. "
        with task.together():
            self._bar.value = int(100 * share) if share else -1
            self._words.object = f"{doubt * provisional}{stage}: {seconds:.0f} s"


class _Previews:
    """Shows the chains as they stand, now and then."""

    def __init__(
        self,
        watcher: Watcher,
        subject_of: Callable[[Fit], Subject],
        prepare: Callable[[Subject], None],
        show: Callable[[Subject], None],
    ) -> None:
        self._watcher, self._subject_of = watcher, subject_of
        self._prepare, self._show = prepare, show
        self.shown: Subject | None = None
        self.ended, self._due, self._cost = False, 0.0, 0.0

    def _next(self) -> Subject | None:
        began = time.thread_time()
        fit, shown = self._watcher.latest(), self.shown
        if fit is None or (shown and fit is shown.fit):
            return None
        subject = (shown or self._subject_of(fit)).provisionally(fit)
        self._prepare(subject)
        self._cost = time.thread_time() - began
        return subject

    def take_if_due(self) -> None:
        if time.monotonic() < self._due:
            return

        def done(future: Future[Subject | None]) -> None:
            # A picture that fails is the last, and the fit goes on.
            if error := future.exception():
                task.explain(error)
            elif (subject := future.result()) is None:
                self._due = 0.0
            elif not self.ended:
                self.shown = subject
                self._show(subject)
                self._due = time.monotonic() + max(_PAUSE, self._cost / _SHARE)

        self._due = float("inf")
        task.run(self._next, done, patience=0.01)
