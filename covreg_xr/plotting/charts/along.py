"""What the charts along a predictor share: the axis, and marked positions and jumps."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from typing import Any

import numpy as np

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart, Focus
from covreg_xr.plotting.charts.drawing import (
    INTERVAL,
    Band,
    Dots,
    Drawing,
    Line,
    Mark,
    PlotAxis,
    Reading,
    Rules,
    Tips,
    segments,
)
from covreg_xr.plotting.charts.tables import Columns, point_columns, side_columns
from covreg_xr.plotting.source.axis import evenly
from covreg_xr.plotting.source.cycle import Cycle
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.jumps import jumps
from covreg_xr.plotting.source.reader import Point, Reader
from covreg_xr.plotting.source.text import shorten


class CurveChart(Chart):
    """What charts along `focus.along` share: the axis, a title, and lines at marked positions.

    Args:
        fold: The cycle, if the positions lie in one turn that stands for all.
    """

    def __init__(
        self,
        reader: Reader,
        focus: Focus,
        subject: str,
        cursors: tuple[int, ...] = (),
        positions: np.ndarray | None = None,
        fold: Cycle | None = None,
    ) -> None:
        self.reader, self.focus, self.predictor = reader, focus, reader.predictors[focus.along]
        self.fold = fold = fold or (reader.cycle if reader.is_folded else None)
        self.positions = reader.positions(focus.along) if positions is None else positions
        self.x = self.predictor.x[self.positions]
        if fold:
            cursors = tuple(fold.at_phase(fold.phases[one], fold.positions[0]) for one in cursors)
        self.cursors = self.predictor.x[list(cursors)]
        subject += f" · {reader.period.name}" if reader.period else ""
        self.subject = subject
        self.title = reader.title(subject, focus.track, focus.group)
        self.jumps = None if fold else jumps(reader, focus.group, focus.along)
        marked = len(cursors), self.jumps and tuple(map(len, self.jumps))
        self.shape = (focus.along, self.positions.tobytes(), bool(fold), marked)

    def pick(self, x: float, current: int) -> int:
        """The position at a click. On a folded curve it stays in the cycle of `current`."""
        position, fold = self.predictor.nearest(x), self.fold
        return fold.at_phase(fold.phases[position], current) if fold else position

    def _times(self, positions: np.ndarray) -> Columns:
        """The predictor for a table. A cycle has a month or a phase, and no date."""
        predictor, fold = self.predictor, self.fold
        if fold is None:
            return {predictor.name: predictor.column[positions]}
        if fold.is_year:
            months = np.asarray(predictor.dates.month)[positions]
            return {"at": predictor.times_of_year[positions], "month": months}
        phases = fold.phases[positions]
        names = [f"Phase {phase:.3g}" for phase in phases]
        if predictor.x.dtype.kind == "M":
            days = np.ptp(predictor.x) / np.timedelta64(1, "D") / np.ptp(fold.turns)
            names = predictor.written("%H:%M")[positions].tolist() if 0.99 < days < 1.01 else names
        return {"at": names, "phase": phases}

    def frame(self, marks: Sequence[Mark], readings: Sequence[Reading]) -> Drawing:
        """The marks, with a line at the current position and a dashed one at a change's start."""
        assert self.y_axis is not None
        cursors = [
            Rules(name, "x", np.array([x]), palette.INK, dashed=name == "start")
            for name, x in zip(("cursor", "start"), self.cursors, strict=False)
        ]
        up = PlotAxis(self.y_axis[0], self.y_axis[1:])
        marks = apart(marks) if self.predictor.is_category else marks
        at = self.positions
        heads: Any = self._times(at)["at"] if self.fold else self.predictor.words[at]
        marks, tips = [*marks, *self._jumps(), *cursors], [Tips(heads, readings, self.x)]
        return Drawing(self.title, marks, self._across(), up, tips=tips)

    def _jumps(self) -> list[Mark]:
        assert self.y_axis is not None
        (given, learned), marks = self.jumps or ((), ()), list[Mark]()
        if len(given):
            marks.append(Rules("given jumps", "x", np.array(given), palette.RED, label="Jump"))
        if len(learned):
            at, ends = np.array(learned[:1]), np.array(learned[1:])
            low, high = (np.full(2, end) for end in self.y_axis[1:])
            label = f"Jump, with {INTERVAL}"
            marks.append(Band("jump interval", ends, low, high, palette.RED))
            marks.append(Rules("jump", "x", at, palette.RED, dashed=False, label=label))
        return marks

    def _across(self) -> PlotAxis:
        predictor, x = self.predictor, self.x
        if predictor.is_category:
            names = [shorten(text, 16) for text in predictor.texts[self.positions]]
            return PlotAxis(predictor.label, (-0.5, x[-1] + 0.5), "names", names=names)
        ends = (x[0], x[-1]) if len(x) > 1 else None
        if self.fold and self.fold.is_year:
            if not predictor.calendar:
                return PlotAxis("Time of year", ends, "months")
            starts = np.floor(x[0]) + np.arange(12) / 12
            months = list(zip(starts, calendar.month_abbr[1:], strict=True))
            return PlotAxis("Time of year", ends, ticks=months)
        ticks = []
        if predictor.calendar and np.ptp(x) < 4:
            ticks = [(x[i], predictor.texts[self.positions[i]]) for i in evenly(len(x), 11)[1::2]]
        return PlotAxis(predictor.label + ", one cycle" * bool(self.fold), ends, ticks=ticks)

    def keys(self, positions: np.ndarray, track: Point, *sides: Side) -> list[Columns]:
        """The columns of a table that say where the values of a curve lie."""
        held = point_columns(self.reader, track, self.focus.group)
        return [side_columns(self.reader, *sides), self._times(positions), held]


def apart(marks: Sequence[Mark]) -> list[Mark]:
    """Nothing lies between two labels: curves become dots and bands bars, set apart by colour."""
    colours = list(dict.fromkeys(one.colour for one in marks if isinstance(one, Band | Line)))
    found = list(marks)
    for i, mark in enumerate(marks):
        if isinstance(mark, Band | Line):
            x = mark.x + 0.6 * ((colours.index(mark.colour) + 0.5) / len(colours) - 0.5)
        if isinstance(mark, Band):
            y, x = segments(np.column_stack([mark.lower, mark.higher]), x)
            found[i] = Line(mark.name, x, y, mark.colour, 3, mark.label, 0.5)
        elif isinstance(mark, Line):
            found[i] = Dots(mark.name, x, mark.y, mark.colour, 8, mark.label)
    return found


def averaged(cycle: Cycle | None, part: str) -> str:
    """What a part of a curve is the mean over, as the end of a title."""
    if cycle is None or not cycle.drifts or part == "whole":
        return ""
    turn = "year" if cycle.is_year else "cycle"
    return f" · running mean over one {turn}" if part == "slow" else f" · mean of all {turn}s"
