"""The cycle of a periodic fit, whose curves repeat and read best folded onto one turn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from covreg_xr.model.geometry.axes import Axis, length_on, parse_length
from covreg_xr.model.kernels import Kernel, Periodic
from covreg_xr.plotting.source.axis import PredictorAxis

_MILLISECONDS_A_DAY = 86_400_000
_DAYS_A_YEAR = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}


@dataclass(frozen=True, eq=False)
class Cycle:
    """How many cycles have passed at each position of a predictor."""

    turns: np.ndarray
    is_year: bool = False

    @cached_property
    def phases(self) -> np.ndarray:
        # The second remainder turns the 1.0 that a tiny negative number leaves into 0.
        return self.turns % 1 % 1

    @cached_property
    def positions(self) -> np.ndarray:
        """The positions of the cycle that has the most."""
        numbers, counts = np.unique(np.floor(self.turns), return_counts=True)
        return np.flatnonzero(np.floor(self.turns) == numbers[np.argmax(counts)])

    @property
    def can_fold(self) -> bool:
        return np.ptp(self.turns) > 1.5 and len(self.positions) >= 4

    def at_phase(self, phase: float, within: int) -> int:
        """The position in the cycle of `within` whose phase is nearest."""
        wanted = np.floor(self.turns[within]) + phase % 1
        own = np.flatnonzero(np.floor(self.turns) == np.floor(wanted))
        return int(own[np.argmin(np.abs(self.turns[own] - wanted))])


def find_cycle(kernel: Kernel, predictors: list[PredictorAxis]) -> Cycle | None:
    """The cycle of a fit that has one predictor and a purely periodic kernel."""
    if not isinstance(kernel, Periodic) or len(predictors) != 1:
        return None
    (predictor,) = predictors
    if not predictor.is_date:
        units = "days" if predictor.values.dtype.kind == "m" else predictor.units
        period = length_on(Axis(predictor.name, units=units), kernel.period)
        return Cycle((predictor.numbers - predictor.numbers[0]) / period)
    is_year = parse_length(kernel.period) in ((1, "year"), (12, "month"))
    year = _DAYS_A_YEAR.get(predictor.calendar or "", 365.2425)
    days = length_on(Axis(predictor.name, "time", days_per_year=year), kernel.period)
    if predictor.calendar:
        return Cycle(predictor.numbers * round(year / days, 9), is_year)
    if not is_year:
        return Cycle(predictor.numbers / (days * _MILLISECONDS_A_DAY))
    dates = pd.DatetimeIndex(predictor.x)
    gone = (dates.day_of_year - 1) + (dates - dates.normalize()) / pd.Timedelta(days=1)
    return Cycle(np.asarray(dates.year + gone / (365 + dates.is_leap_year)), is_year)
