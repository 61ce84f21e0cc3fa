"""Remembered values, for objects that threads compute side by side.

Before Python 3.12 the standard `cached_property` holds a lock that a class's instances share.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

Result = TypeVar("Result")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property:
        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self.compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.compute.__name__] = self.compute(instance)
            return value


def recent(owner: object, x: np.ndarray, compute: Callable[[np.ndarray], Result]) -> Result:
    """`compute(x)`, which `owner` keeps for the latest x: results come in many blocks of draws."""
    held = owner.__dict__.get("_recent")
    if held is None or not np.array_equal(held[0], x):
        held = owner.__dict__["_recent"] = x.copy(), compute(x)
    return held[1]
