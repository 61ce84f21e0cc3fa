"""What the explorer needs to know of a fit that has not ended. No part of the public interface."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

from covreg_xr.data.layout import Labelled, as_dataset
from covreg_xr.fit import Fit
from covreg_xr.memory import require_room
from covreg_xr.model.settings import Settings
from covreg_xr.results.contents import FitContents


class Watcher:
    """Give it to `.covreg.fit` as `progress`, and call `latest` from any thread.

    Args:
        progress: Called as a function given for `progress` is.

    Attributes:
        starts: The iterations that were done when each round after the first began. A run that
            has not converged by the end of a round is lengthened by another.
    """

    def __init__(self, progress: Callable[[int, int], object] = lambda *_: None) -> None:
        self._progress = progress
        self._build: Callable[[], Fit | None] = lambda: None
        self.starts: list[int] = []

    def __call__(self, done: int, total: int) -> None:
        self._progress(done, total)

    def lengthened(self, times: int, done: int) -> None:
        if times > len(self.starts):
            self.starts = [*self.starts, done]

    def offer(self, build: Callable[[], FitContents]) -> None:
        self._build = functools.cache(lambda: Fit(build()))

    def latest(self) -> Fit | None:
        """A `partial` fit, or `None` before the chains start. It is built by the caller's thread.

        It holds the chains' starting points, then their last few states of warm-up, and then up to
        50 of each one's draws. The same object comes back until the chains have moved.
        """
        return self._build()


def require_free_memory(data: Labelled, arguments: dict[str, Any], fix: str) -> None:
    """Refuse a fit with these arguments of `.covreg.fit` if there is no room for it just now.

    The fit itself compares its needs with all the memory, some of which other fits may hold.
    """
    from covreg_xr.sampling.limits import estimate_memory

    points, groups = (
        math.prod(data.sizes[dim] for dim in arguments.get(role, ())) for role in ("dims", "by")
    )
    series = math.ceil(sum(one.size for one in as_dataset(data).values()) / max(points * groups, 1))
    settings = Settings(**{key: arguments[key] for key in ("draws", "chains") if key in arguments})
    needs = estimate_memory(points, series, arguments["model"], settings, groups)
    require_room(sum(needs), "This fit", fix)
