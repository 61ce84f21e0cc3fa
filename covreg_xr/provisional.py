"""Provisional fits while a fit runs, for the explorer. No part of the public interface."""

from __future__ import annotations

import functools
from collections.abc import Callable

from covreg_xr.fit import Fit
from covreg_xr.results.contents import FitContents


class Watcher:
    """Give it to `.covreg.fit` as `progress`, and call `latest` from any thread.

    Args:
        progress: Called as a function given for `progress` is.
    """

    def __init__(self, progress: Callable[[int, int], object] = lambda *_: None) -> None:
        self._progress = progress
        self._build: Callable[[], Fit | None] = lambda: None

    def __call__(self, done: int, total: int) -> None:
        self._progress(done, total)

    def offer(self, build: Callable[[], FitContents]) -> None:
        self._build = functools.cache(lambda: Fit(build()))

    def latest(self) -> Fit | None:
        """A `partial` fit, or `None` before the chains start. It is built by the caller's thread.

        It holds the chains' starting points, then their last few states of warm-up, and then up to
        50 of each one's draws. The same object comes back until the chains have moved.
        """
        return self._build()
