"""Curves along a predictor: a quantity with its interval, and one series with its fit."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart, Focus, limits
from covreg_xr.plotting.charts.drawing import Axis, Band, Dots, Drawing, Line, Mark, Rules
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.axis import evenly
from covreg_xr.plotting.source.course import choose_part, course
from covreg_xr.plotting.source.cycle import Cycle
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.reader import PROBABILITY, Group, Point, Reader, remembered
from covreg_xr.plotting.source.text import capital, shorten, with_units
from covreg_xr.plotting.source.window import WINDOWED, moving, off_centre, residuals, windows

_PERCENT = f"{PROBABILITY:.0%}"
# With several predictors, data count as on a curve within this share of the others' ranges.
_NEAR = 0.1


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
        self.reader, self.predictor = reader, reader.predictors[focus.along]
        self.fold = fold = fold or (reader.cycle if reader.is_folded else None)
        self.positions = reader.positions(focus.along) if positions is None else positions
        self.x = self.predictor.x[self.positions]
        if fold:
            cursors = tuple(fold.at_phase(fold.phases[one], fold.positions[0]) for one in cursors)
        self.cursors = self.predictor.x[list(cursors)]
        self.title = reader.title(subject, focus.track, focus.group)
        self.shape = (focus.along, len(cursors), fold is not None)

    def pick(self, x: float, current: int) -> int:
        """The position at a click. On a folded curve it stays in the cycle of `current`."""
        position, fold = self.predictor.nearest(x), self.fold
        return fold.at_phase(fold.phases[position], current) if fold else position

    def curve(self, name: str, label: str, y: np.ndarray, colour: str, width: float = 2) -> Line:
        at = self.predictor.texts[self.positions].tolist()
        return Line(name, self.x, y, colour, width, label, at=at)

    def frame(self, marks: Sequence[Mark]) -> Drawing:
        """The marks, with a line at the current position and a dashed one at a change's start."""
        assert self.y_axis is not None
        cursors = [
            Rules(name, "x", np.array([x]), palette.INK, dashed=name == "start")
            for name, x in zip(("cursor", "start"), self.cursors, strict=False)
        ]
        up = Axis(self.y_axis[0], self.y_axis[1:])
        return Drawing(self.title, [*marks, *cursors], self._across(), up)

    def _across(self) -> Axis:
        predictor, x = self.predictor, self.x
        ends = (x[0], x[-1]) if len(x) > 1 else None
        if self.fold and self.fold.is_year:
            if not predictor.calendar:
                return Axis("Time of year", ends, "months")
            starts = np.floor(x[0]) + np.arange(12) / 12
            months = list(zip(starts, calendar.month_abbr[1:], strict=True))
            return Axis("Time of year", ends, ticks=months)
        ticks = []
        if predictor.calendar and np.ptp(x) < 4:
            ticks = [(x[i], predictor.texts[self.positions[i]]) for i in evenly(len(x), 11)[1::2]]
        return Axis(predictor.label + ", one cycle" * bool(self.fold), ends, ticks=ticks)

    def rows(self, positions: np.ndarray, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame({"at": self.predictor.texts[positions], **columns})


def averaged(cycle: Cycle | None, part: str) -> str:
    """What a part of a curve is the mean over, as the end of a title."""
    if cycle is None or not cycle.drifts or part == "whole":
        return ""
    turn = "year" if cycle.is_year else "cycle"
    return f" · running mean over one {turn}" if part == "slow" else f" · mean of all {turn}s"


class QuantityChart(CurveChart):
    """A quantity along x with its interval: one curve for each entry of `sides`.

    Args:
        sides: For each curve its one or two series or indices.
        stat: `"hdi"`, or `"band"` for an interval that holds the whole curve.
        part: One of `PARTS`. Default: the whole, unless it drifts through too many cycles to read.
        window: Add a moving-window estimate over this many observations. `True` chooses a number.
    """

    def __init__(
        self,
        reader: Reader,
        focus: Focus,
        quantity: str,
        sides: Sequence[tuple[Side, ...]],
        cursors: tuple[int, ...] = (),
        stat: str = "hdi",
        part: str | None = None,
        window: bool | int = False,
    ) -> None:
        if stat not in ("hdi", "band"):
            raise CovRegError(f"stat must be 'hdi' or 'band' for a curve, not {stat!r}.")
        if window and quantity not in WINDOWED:
            raise CovRegError(f"A moving window estimates {WINDOWED}. Leave out window.")
        cycle, track = reader.cycle_of(quantity, focus.along), focus.track
        part = choose_part(cycle, part)
        self.courses = [course(reader, quantity, s, track, focus.group, stat, part) for s in sides]
        self.names = [[measure.name_of(reader, side) for side in own] for own in sides]
        # What all curves share goes in the title, and the rest in the legend.
        shared = [own[0] * (len(set(own)) == 1) for own in zip(*self.names, strict=True)]
        self.labels = [
            " with ".join(name for name, held in zip(own, shared, strict=True) if not held)
            for own in self.names
        ]
        subject = measure.subject(quantity, *shared) + averaged(cycle, part)
        positions, fold = self.courses[0].positions, cycle if part == "cycle" else None
        super().__init__(reader, focus, subject, cursors, positions, fold)
        self.quantity, self.stat, self.windows = quantity, stat, []
        if window:
            pooled = cycle if cycle and (fold or not cycle.drifts) else None
            size = None if window is True else window
            near = windows(reader, track, tuple(positions.tolist()), pooled, size)
            self.window_label = f"Moving window ({near.shape[1]})"
            self.windows = [
                moving(quantity, *(residuals(reader, own[i], focus.group) for i in (0, -1)), near)
                for own in sides
            ]
            if size and not pooled:
                for estimate in self.windows:
                    estimate[off_centre(near)] = np.nan
        drawn = [one for own in self.courses for one in own[1 : 4 + (len(sides) == 1)]]
        span = limits(*(one for one in drawn if one is not None), *self.windows)
        self.y_axis = (measure.label(reader, quantity, *zip(*sides, strict=True)), *span)
        self.shape = (self.shape, quantity, stat, part, window, tuple(self.labels))

    def table(self) -> pd.DataFrame:
        parts, name = [], measure.subject(self.quantity)
        for i, (names, one) in enumerate(zip(self.names, self.courses, strict=True)):
            own = dict(zip(("series", "series2"), names, strict=False))
            fitted = {"value": one.mean, "lower": one.lower, "higher": one.higher}
            parts.append(self.rows(self.positions, **own, quantity=name, **fitted))
            if self.windows:
                window = {"quantity": self.window_label, "value": self.windows[i]}
                parts.append(self.rows(self.positions, **own, **window))
        return pd.concat(parts)

    def drawing(self) -> Drawing:
        interval = f"{_PERCENT} {'simultaneous' if self.stat == 'band' else 'credible'} band"
        single = len(self.courses) == 1
        under: list[Mark] = []
        over: list[Mark] = []
        for i, one in enumerate(self.courses):
            suffix, colour = f" {i + 1}" * (i > 0), palette.colour(i)
            label = "" if i else interval
            under.append(Band(f"band{suffix}", self.x, one.lower, one.higher, colour, label))
            if single and one.whole is not None:
                under.append(Line("whole", self.x, one.whole, colour, 0.6, "With the cycle", 0.3))
            if self.windows:
                label, own = "" if i else self.window_label, palette.ORANGE if single else colour
                under.append(self.curve(f"window{suffix}", label, self.windows[i], own, 1))
            label = capital(shorten(self.labels[i], 40)) or "Posterior mean"
            over.append(self.curve(f"mean{suffix}", label, one.mean, colour))
        if self.quantity in measure.OF_TWO:
            under.append(Rules("zero", "y", np.zeros(1), palette.EDGE))
        return self.frame([*under, *over])


class PairChart(QuantityChart):
    """The correlation of the focus's pair, its credible band, and a moving window.

    Args:
        sides: A pair in place of the focus's. Either may be an index.
    """

    def __init__(
        self,
        reader: Reader,
        focus: Focus,
        cursors: tuple[int, ...] = (),
        sides: Sequence[tuple[Side, ...]] = (),
        stat: str = "hdi",
        part: str | None = None,
    ) -> None:
        pairs = sides or [(focus.a, focus.b)]
        super().__init__(reader, focus, "correlation", pairs, cursors, stat, part, window=True)
        self.y_axis = ("Correlation", -1.05, 1.05)


@remembered
def _fitted(reader: Reader, track: Point, group: Group, series: int) -> tuple[np.ndarray, ...]:
    """The mean, and a band from the predictive distribution's first two moments."""
    mean, doubt = (reader.of_series("mean", track, group, series, stat) for stat in ("mean", "sd"))
    variance = reader.of_series("variance", track, group, series) + doubt**2
    reach = NormalDist().inv_cdf((1 + PROBABILITY) / 2) * np.sqrt(variance)
    return mean, mean - reach, mean + reach


@remembered
def _imputed(reader: Reader) -> Any:
    return reader.fit.impute()


def prepare_gaps(reader: Reader) -> None:
    """Impute now if any series has gaps, so that choosing that series will be quick."""
    for name in reader.layout.variables:
        counts = reader.data[name].count([d for d in reader.sizes if d in reader.data[name].dims])
        if ((counts > 0) & (counts < reader.layout.n_points)).any():
            _imputed(reader)


@remembered
def _observations(
    reader: Reader, track: Point, group: Group, series: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The positions and values of the observations near a curve, and those of its filled gaps."""
    values = reader.column(reader.data, series, group)
    near = np.ones(len(values), dtype=bool)
    for predictor, position in zip(reader.predictors, track, strict=True):
        if position is not None:
            distance = np.abs(predictor.numbers[predictor.observed] - predictor.numbers[position])
            on_curve = distance == 0
            enough = np.count_nonzero(on_curve) >= len(reader.predictors[track.index(None)]) / 2
            near &= on_curve if enough else distance <= _NEAR * np.ptp(predictor.numbers)
    positions = reader.predictors[track.index(None)].observed
    seen, gaps = near & np.isfinite(values), near & np.isnan(values) & np.isfinite(values).any()
    filled = reader.column(_imputed(reader), series, group) if gaps.any() else values
    return [(positions[seen], values[seen]), (positions[gaps], filled[gaps])]


class SeriesChart(CurveChart):
    """The series `focus.a`: its data, mean, predictive band and imputed gaps."""

    def __init__(self, reader: Reader, focus: Focus, cursors: tuple[int, ...] = ()) -> None:
        self.name = reader.catalog.name(focus.a)
        super().__init__(reader, focus, f"Data and fit for {shorten(self.name, 50)}", cursors)
        where = (focus.track, focus.group, focus.a)
        self.mean, self.lower, self.higher = _fitted(reader, *where)
        self.seen, self.gaps = _observations(reader, *where)
        variable = reader.variable(focus.a)
        own = reader.layout.array_name if reader.layout.is_array else variable.name
        name = str(variable.attrs.get("long_name") or own or "Value")
        name = shorten(str(own or name), 16) if len(name) > 16 else name
        label = with_units(name, reader.units(focus.a))
        self.y_axis = (label, *limits(self.lower, self.higher, self.seen[1], self.gaps[1]))

    def table(self) -> pd.DataFrame:
        fitted = {"value": self.mean, "lower": self.lower, "higher": self.higher}
        parts = [
            self.rows(self.positions, series=self.name, quantity="Mean", **fitted),
            self.rows(self.seen[0], series=self.name, quantity="Observed", value=self.seen[1]),
            self.rows(self.gaps[0], series=self.name, quantity="Imputed", value=self.gaps[1]),
        ]
        return pd.concat([part for part in parts if len(part)])

    def drawing(self) -> Drawing:
        x, size = self.predictor.x, 1.5 if len(self.predictor.observed) > 2000 else 3.5
        (seen, values), (gaps, filled) = self.seen, self.gaps
        marks: list[Mark] = [
            Band("band", self.x, self.lower, self.higher, label=f"{_PERCENT} predictive band"),
            Dots("data", x[seen], values, palette.INK, size, "Observed", 0.6),
            self.curve("mean", "Mean", self.mean, palette.BLUE, 1.5),
            Dots("imputed", x[gaps], filled, palette.RED, size + 1, "Imputed", 0.9),
        ]
        return self.frame(marks)
