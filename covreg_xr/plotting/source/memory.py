"""Results that are kept with the reader that they came from."""

from __future__ import annotations

import functools
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
_REMEMBERED, _REMEMBERED_BYTES = 32, 100_000_000


def remembered(
    function: Callable[Concatenate[Any, P], R],
) -> Callable[Concatenate[Any, P], R]:
    """Keep a function's latest results with its reader, so that they go when the reader does."""

    @functools.wraps(function)
    def recall(reader: Any, /, *args: P.args, **kwargs: P.kwargs) -> R:
        key = (args, tuple(kwargs.items()))
        with reader.lock:
            memory = reader.memory.setdefault(function, OrderedDict())
            if key in memory:
                memory.move_to_end(key)
                return memory[key]
        result = function(reader, *args, **kwargs)
        with reader.lock:
            result = memory.setdefault(key, result)
            room = _REMEMBERED_BYTES // max(getattr(result, "nbytes", 0), 1)
            if len(memory) > np.clip(room, 3, _REMEMBERED):
                memory.popitem(last=False)
        return result

    return recall
