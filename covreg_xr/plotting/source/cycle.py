"""The cycle of a fit with a periodic kernel, whose curves read best folded onto one turn."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covreg_xr.model.geometry.axes import follows_calendar, length_on, parse_length
from covreg_xr.model.kernels import Constant, Groups, Kernel, Periodic
from covreg_xr.model.kernels.base import leaves
from covreg_xr.plotting.source.axis import PredictorAxis, evenly


@dataclass(frozen=True, eq=False)
class Cycle:
    """How many cycles have passed at each position of a predictor.

    Attributes:
        drifts: Whether the fit also changes from one cycle to the next.
        has_faster: Whether it also has a shorter cycle.
    """

    turns: np.ndarray
    is_year: bool = False
    drifts: bool = False
    has_faster: bool = False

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

    def cells(self, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The record cut into cells, one for each cycle and each of at most `most` phases.

        Returns:
            A position at each phase, in one cycle. Each position's cell, numbered as cycle ×
            phases + phase. The position nearest to the centre of each cell that has any.
        """
        chosen = self.positions[np.unique(np.arange(most) * len(self.positions) // most)]
        offsets = self.turns[:, None] - self.phases[chosen]
        distances = np.abs(offsets - np.round(offsets))
        phase, rows = distances.argmin(axis=1), np.arange(len(offsets))
        numbers = np.round(offsets[rows, phase]).astype(int) * len(chosen) + phase
        order = np.lexsort((distances[rows, phase], numbers))
        return chosen, numbers, order[np.unique(numbers[order], return_index=True)[1]]

    def table(self, most: int) -> np.ndarray:
        """(cycles, phases): about `most` positions, at like phases of cycles that have them all."""
        chosen, numbers, centres = self.cells(int(np.clip(most // 6, 4, 12)))
        counts = np.unique(numbers[centres] // len(chosen), return_counts=True)[1]
        table = centres[np.repeat(counts == len(chosen), counts)].reshape(-1, len(chosen))
        return table[evenly(len(table), max(most // len(chosen), 2))]


def find_cycle(kernel: Kernel, predictors: list[PredictorAxis], along: int) -> Cycle | None:
    """The longest cycle that a kernel has along a predictor."""
    predictor, ordered = predictors[along], sum(not one.is_category for one in predictors)
    if predictor.is_category:
        return None
    # A periodic kernel that names no predictor acts on the only one, or on the only date.
    own = [
        one
        for one in leaves(kernel)
        if not isinstance(one, Constant | Groups)
        and (predictor.name in np.atleast_1d(on) if (on := getattr(one, "on", None)) else True)
        and (on or not isinstance(one, Periodic) or ordered == 1 or predictor.is_date)
    ]
    periodic = [one for one in own if isinstance(one, Periodic)]
    cycles = [_turns(one, predictor) for one in periodic]
    if not cycles:
        return None
    counts = [np.ptp(turns) for turns, _ in cycles]
    faster = bool(max(counts) > 1.01 * min(counts))
    return Cycle(*cycles[int(np.argmin(counts))], len(own) > len(periodic), faster)


def _turns(kernel: Periodic, predictor: PredictorAxis) -> tuple[np.ndarray, bool]:
    # Months and years are counted on the calendar, which is a date's last column.
    column = -1 if follows_calendar(kernel.period) else 0
    turns = predictor.columns[column] / length_on(predictor.source.axes[column], kernel.period)
    if predictor.is_date and column:
        return turns.round(9), parse_length(kernel.period) in ((1, "year"), (12, "month"))
    return (turns - turns[0]).round(9), False
