"""The seconds left of a time limit. Compiling happens only on first use, and is not counted."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

from numba.core import event


class Clock(event.Listener):
    """Call it for the seconds until `deadline`, on `time.monotonic`."""

    def __init__(self, deadline: float) -> None:
        self._deadline, self._compiling, self._since = deadline, 0, 0.0

    def on_start(self, _: event.Event) -> None:
        self._since = self._since if self._compiling else time.monotonic()
        self._compiling += 1

    def on_end(self, _: event.Event) -> None:
        if self._compiling == 1:
            self._deadline += time.monotonic() - self._since
        self._compiling = max(0, self._compiling - 1)

    def __call__(self) -> float:
        return self._deadline - (self._since if self._compiling else time.monotonic())

    @contextlib.contextmanager
    def loading_kernels(self) -> Iterator[None]:
        """If the block compiles, none of it counts: it also waits for a process that does."""
        began, deadline = time.monotonic(), self._deadline
        yield
        if self._deadline != deadline:
            self._deadline = deadline + time.monotonic() - began


@contextlib.contextmanager
def clock_until(deadline: float) -> Iterator[Clock]:
    with event.install_listener("numba:compile", clock := Clock(deadline)):
        yield clock
