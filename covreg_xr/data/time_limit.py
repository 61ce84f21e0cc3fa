"""`time_limit=`, from what the user gives to a moment on the clock."""

import contextlib
import datetime
import math
import numbers
import time
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError

Duration = float | str | datetime.timedelta | np.timedelta64 | None


class TimeLimit(NamedTuple):
    """`deadline` is on `time.monotonic`."""

    seconds: float
    deadline: float

    @classmethod
    def from_now(cls, given: Any) -> Self | None:
        if given is None:
            return None
        if not 0 < (seconds := _seconds(given)) < math.inf:
            raise CovRegError(
                "time_limit must be a positive duration: seconds, a timedelta, or text such as "
                f"'30 s', '5 min' or '2 h'. It is {given!r}."
            )
        return cls(seconds, time.monotonic() + seconds)


def _seconds(given: Any) -> float:
    is_duration = isinstance(given, datetime.timedelta | np.timedelta64)
    if isinstance(given, numbers.Real | str) and not (is_duration or isinstance(given, bool)):
        with contextlib.suppress(ValueError):
            return float(given)
    if is_duration or isinstance(given, str):
        with contextlib.suppress(ValueError, OverflowError):
            return pd.Timedelta(given).total_seconds()
    return math.nan
