"""The cycle of a periodic fit, whose curves repeat and read best folded onto one turn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covreg_xr.model.geometry.axes import follows_calendar, length_on, parse_length
from covreg_xr.model.kernels import Kernel, Periodic
from covreg_xr.plotting.source.axis import PredictorAxis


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
    # Months and years are counted on the calendar, which is a date's last column.
    column = -1 if follows_calendar(kernel.period) else 0
    turns = predictor.columns[column] / length_on(predictor.source.axes[column], kernel.period)
    if predictor.is_date and column:
        return Cycle(turns.round(9), parse_length(kernel.period) in ((1, "year"), (12, "month")))
    return Cycle((turns - turns[0]).round(9))
