"""Results that are kept with the reader that they came from."""

from __future__ import annotations

import functools
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
_REMEMBERED, _REMEMBERED_BYTES = 32, 100_000_000


def remembered(
    function: Callable[Concatenate[Any, P], R],
) -> Callable[Concatenate[Any, P], R]:
    """Keep a function's latest results with its reader, so that they go when the reader does.

    A thread that asks for what another is working out waits for it.
    """

    @functools.wraps(function)
    def recall(reader: Any, /, *args: P.args, **kwargs: P.kwargs) -> R:
        key, own = (args, tuple(kwargs.items())), Future[R]()
        with reader.lock:
            memory = reader.memory.setdefault(function, OrderedDict())
            known = memory.setdefault(key, own)
            memory.move_to_end(key)
        if known is not own:
            return known.result()
        try:
            own.set_result(result := function(reader, *args, **kwargs))
        except BaseException as error:
            with reader.lock:
                memory.pop(key, None)
            own.set_exception(error)
            raise
        room = _REMEMBERED_BYTES // max(getattr(result, "nbytes", 0), 1)
        with reader.lock:
            if len(memory) > np.clip(room, 3, _REMEMBERED):
                memory.popitem(last=False)
        return result

    return recall
