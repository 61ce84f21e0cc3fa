"""Keeps Python's garbage collector from slowing a command's start."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


@contextlib.contextmanager
def lasting_objects() -> Iterator[None]:
    """Collect rarely inside, and afterwards pass over what is left, which lasts to the end.

    The compiler and the plotting libraries make a million objects. Each search through them
    takes as long as a redraw may.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
        gc.freeze()
    finally:
        gc.set_threshold(*thresholds)
