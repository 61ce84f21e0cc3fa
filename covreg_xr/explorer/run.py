"""A fit that is running on the server. It needs no page, and any number of them may watch it."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from covreg_xr import Fit
from covreg_xr.explorer.subject import Subject
from covreg_xr.provisional import Watcher

Sample = Callable[[Watcher], Fit]


class Run:
    """Calls `sample` with its `progress`, and makes the result ready with `subject_of`.

    Attributes:
        began: When its turn came, on `time.monotonic`.
    """

    def __init__(self, sample: Sample, subject_of: Callable[[Fit], Subject]) -> None:
        self._sample, self._subject_of = sample, subject_of
        self._watcher = Watcher(self._progress)
        # The iterations that were done at first, as warm-up is for added draws; now; and in all.
        self._steps: tuple[int, int, int] | None = None
        self._glimpse: Subject | None = None
        self._glimpsing = threading.Lock()
        self.stopped = threading.Event()
        self.began: float | None = None

    def _progress(self, done: int, total: int) -> None:
        self._steps = self._steps[0] if self._steps else done, done, total
        if self.stopped.is_set():
            raise KeyboardInterrupt

    def result(self, turn: threading.Lock) -> Subject:
        """Wait for `turn`, and run. Raises KeyboardInterrupt if it is stopped with no draws."""
        while not turn.acquire(timeout=0.2):
            if self.stopped.is_set():
                raise KeyboardInterrupt
        try:
            self.began = time.monotonic()
            fit = self._sample(self._watcher)
        finally:
            turn.release()
        if fit.partial and fit.draws < 2:
            raise KeyboardInterrupt
        return self._subject_of(fit)

    @property
    def rounds(self) -> list[float]:
        """The share that is done of each round so far. Each after the first lengthens the run."""
        first, done, total = self._steps or (0, 0, 1)
        *earlier, start = first, *self._watcher.starts
        return [1.0] * len(earlier) + [max(done - start, 0) / max(total - start, 1)]

    def glimpse(self) -> Subject | None:
        """The chains as they stand, once they have started. The caller's thread does the work."""
        with self._glimpsing:
            fit, last = self._watcher.latest(), self._glimpse
            if fit is not None and not (last and fit is last.fit):
                self._glimpse = (last or self._subject_of(fit)).provisionally(fit)
            return self._glimpse
