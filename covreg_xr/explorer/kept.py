"""The fits that a server keeps. Pages come and go, and only ever look at these."""

from __future__ import annotations

import itertools
import re
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

from covreg_xr import Fit
from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.explorer import task
from covreg_xr.explorer.form.opening import Draft, Opened
from covreg_xr.explorer.run import Run, Sample
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.workspace import prepare
from covreg_xr.provisional import Watcher, require_free_memory

#: A server without a token forgets a visitor who has been away this long.
VISITOR_DAYS = 7
#: The key of the data that the server was given.
GIVEN = "given"
_LONGEST_NAME = 40

# Pages show a fit's warnings, in their own terms.
warnings.filterwarnings("ignore", category=CovRegWarning, module=re.escape(__name__))


@dataclass(eq=False)
class Kept:
    """A fit that is finished, running, or both while draws are added to it.

    Attributes:
        draft: The form as it stood when it started the fit.
        failure: Why the last run gave nothing, until a page has said so.
    """

    name: str
    subject: Subject | None = None
    draft: Draft | None = None
    run: Run | None = None
    failure: str = ""

    def latest(self) -> Subject | None:
        """The finished fit, or else a glimpse of the running one."""
        run = self.run
        return self.subject or (run.glimpse() if run else None)


class Fits:
    """One user's fits, and the form as they last left it. All their pages share it.

    Attributes:
        data: What the server was given to fit, and `given` the form that offers it.
        boundaries: The outlines of fits that are made or opened on a page, and `draws` the most
            that their views use.
        draft: What was last opened or chosen in a form, if it has not been fitted since.
        choices: What was chosen for each file.
    """

    def __init__(self, data: Opened | None = None, boundaries: Any = None, draws: Any = None):
        self.data, self.boundaries, self.draws = data, boundaries, draws
        self.given = Draft(GIVEN, opened=data)
        self.draft = self.given if data else None
        self.choices: dict[Hashable, dict[str, Any]] = {}
        self.seen = time.monotonic()
        self._kept: dict[str, Kept] = {}
        self._last_made = ""
        # A fit uses every core, so fits take turns.
        self._turn = threading.Lock()

    def copy(self) -> Fits:
        """The same data and finished fits, for another user."""
        twin = Fits(self.data, self.boundaries, self.draws)
        for name, subject in self.finished().items():
            twin.add(name, subject)
        return twin

    def __iter__(self) -> Iterator[Kept]:
        return iter(list(self._kept.values()))

    def get(self, name: str | None) -> Kept | None:
        """Without a name, the fit that was last made, or else the first."""
        if name:
            return self._kept.get(name)
        return self._kept.get(self._last_made) or next(iter(self), None)

    def finished(self) -> dict[str, Subject]:
        return {one.name: one.subject for one in self if one.subject}

    def add(self, stem: str, subject: Subject | None = None, draft: Draft | None = None) -> Kept:
        """Keep a fit under a name like `stem`, which is safe in an address and for a file."""
        stem = re.sub(r"[^\w.+-]+", "-", stem)[:_LONGEST_NAME].strip(".-") or "fit"
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        each = (Kept(name, subject, draft) for name in names)
        kept = next(one for one in each if self._kept.setdefault(one.name, one) is one)
        if subject:
            subject.name = kept.name
        return kept

    def remove(self, kept: Kept) -> None:
        if self._kept.get(kept.name) is kept:
            del self._kept[kept.name]
        if run := kept.run:
            run.stopped.set()

    def stop(self) -> None:
        for run in filter(None, (one.run for one in self)):
            run.stopped.set()

    def subject_of(self, fit: Fit, opened: Opened, origin: list[str]) -> Subject:
        try:
            return Subject(fit, self.boundaries or opened.boundaries, self.draws, origin)
        except CovRegError:
            # An example's outlines could not be downloaded, and the fit is too dear to lose.
            return Subject(fit, self.boundaries, self.draws, origin)

    def fit(self, draft: Draft, data: Any, arguments: dict[str, Any], code: str) -> Kept:
        """Start a fit. `data`, `arguments` and `code` are what the form made of `draft`."""
        opened = draft.opened
        assert opened is not None
        origin = [f"data = {opened.code}", code] if opened.code else []

        def sample(watcher: Watcher) -> Fit:
            self._require_room(data, arguments)
            return data.covreg.fit(**arguments, progress=watcher)

        kept = self.add(opened.stem, draft=draft)
        self._last_made, self.draft = kept.name, None
        self._start(kept, sample, lambda fit: self.subject_of(fit, opened, origin))
        return kept

    def extend(self, kept: Kept, draws: int) -> None:
        if (old := kept.subject) is None or kept.run:
            return

        def sample(watcher: Watcher) -> Fit:
            longer = {"model": old.fit.model, "draws": old.fit.draws + draws}
            self._require_room(old.fit.data, old.fit.settings | longer)
            # As a plain function the watcher is offered no glimpses, which would be a step back.
            return old.fit.extend(draws, progress=watcher.__call__)

        def subject_of(fit: Fit) -> Subject:
            if not (added := fit.draws - old.fit.draws):
                return old
            origin = old.origin and (*old.origin, f"fit = fit.extend(draws={added})")
            return Subject(fit, old.boundaries, self.draws, origin)

        self._start(kept, sample, subject_of)

    def _require_room(self, data: Any, arguments: dict[str, Any]) -> None:
        """A server that runs out of memory loses every fit."""
        if self.finished():
            fix = "Remove a fit under New fit, or keep fewer draws."
            require_free_memory(data, arguments, fix)

    def _start(self, kept: Kept, sample: Sample, subject_of: Callable[[Fit], Subject]) -> None:
        def named(fit: Fit) -> Subject:
            subject = subject_of(fit)
            subject.name = kept.name
            return subject

        def work() -> None:
            try:
                prepare(subject := run.result(self._turn))
                kept.subject = subject
            except KeyboardInterrupt:
                kept.failure = "" if kept.subject else "Stopped before there were any draws."
            except Exception as error:
                # A program that is ending takes the chains' threads away.
                if threading.main_thread().is_alive():
                    kept.failure = task.explain(error)
            finally:
                kept.run = None

        kept.run = run = Run(sample, named)
        threading.Thread(target=work, daemon=True).start()


class Visitors:
    """The fits of each browser, on a server that anyone may visit. A cookie tells them apart.

    Args:
        fresh: Makes the fits that a new visitor starts with.
    """

    COOKIE = "covreg-xr-visitor"

    def __init__(self, fresh: Callable[[], Fits]) -> None:
        self._fresh = fresh
        self._fits: dict[str, Fits] = {}

    def admit(self, cookies: dict[str, str]) -> tuple[Fits, str]:
        """The visitor's fits, and the cookie for their browser to keep."""
        seconds = VISITOR_DAYS * 86_400
        for key, fits in list(self._fits.items()):
            if fits.seen < time.monotonic() - seconds:
                self._fits.pop(key, fits).stop()
        if not re.fullmatch("[0-9a-f]{48}", key := cookies.get(self.COOKIE, "")):
            key = secrets.token_hex(24)
        fits = self._fits.setdefault(key, self._fresh())
        return fits, f"{self.COOKIE}={key}; max-age={seconds}; samesite=lax"
