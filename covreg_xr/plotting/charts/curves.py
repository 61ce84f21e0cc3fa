"""Curves along a predictor: a quantity with its interval, and one series with its fit."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.along import CurveChart, averaged
from covreg_xr.plotting.charts.chart import Focus, limits
from covreg_xr.plotting.charts.drawing import Band, Dots, Drawing, Line, Mark, Reading, Rules
from covreg_xr.plotting.charts.tables import long_table
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.course import choose_part, course, larger_part
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.reader import PROBABILITY, Group, Point, Reader, remembered
from covreg_xr.plotting.source.text import shorten, with_units
from covreg_xr.plotting.source.window import (
    WINDOWED,
    moving,
    off_centre,
    residuals,
    same_labels,
    windows,
)

_PERCENT = f"{PROBABILITY:.0%}"
# With several predictors, data count as on a curve within this share of the others' ranges.
_NEAR = 0.1
# The mean of a ranked series is that of this many quantiles.
_LEVELS = 200


def _without(own: Sequence[Any], shared: Sequence[Any], blank: Any) -> tuple[Any, ...]:
    return tuple(one if held == blank else blank for one, held in zip(own, shared, strict=True))


def interval_name(stat: str) -> str:
    if stat not in ("hdi", "band"):
        raise CovRegError(f"stat must be 'hdi' or 'band' for a curve, not {stat!r}.")
    return f"{_PERCENT} {'simultaneous band' if stat == 'band' else 'interval'}"


def fitted_curve(
    i: int, name: str, x: np.ndarray, mean: np.ndarray, ends: np.ndarray, kind: str
) -> tuple[Band, Line, Reading]:
    """The band, the line and the tooltip of a chart's curve number `i`."""
    suffix, colour = f" {i + 1}" * (i > 0), palette.colour(i)
    label = shorten(name, 48) or "Posterior mean"
    band = Band(f"band{suffix}", x, ends[:, 0], ends[:, 1], colour, kind * (not i))
    return (
        band,
        Line(f"mean{suffix}", x, mean, colour, label=label),
        Reading(label, mean, ends, kind),
    )


class QuantityChart(CurveChart):
    """A quantity along x with its interval: one curve for each entry of `sides`.

    Args:
        sides: For each curve its one or two series or indices.
        stat: `"hdi"`, or `"band"` for an interval that holds the whole curve.
        part: One of `PARTS`. Default: the whole, or if it drifts through too many cycles to read,
            the part that changes more.
        window: Add a moving-window estimate over this many observations. `True` chooses a number.
        tracks: In place of the focus's own, a curve for each: `reader.each_label(focus.track)`.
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
        tracks: Sequence[Point] = (),
    ) -> None:
        self.interval = interval_name(stat)
        if window and quantity not in WINDOWED:
            raise CovRegError(f"A moving window estimates {WINDOWED}. Leave out window.")
        if window and reader.predictors[focus.along].is_category:
            raise CovRegError("A window cannot move along labels. Leave out window.")
        cycle, tracks = reader.cycle_of(quantity, focus.along), tracks or [focus.track]
        curves, group = list(itertools.product(sides, tracks)), focus.group
        if part is None and choose_part(cycle, None) == "slow":
            # Who has chosen the months asks how they change over the years.
            in_season = reader.period and any("." in key for key in reader.period.indexers)
            part = "slow" if in_season else larger_part(reader, quantity, curves, group, stat)
        part = choose_part(cycle, part)
        self.courses = [course(reader, quantity, *one, group, stat, part) for one in curves]
        # What all curves share goes in the title, and the rest in the legend.
        subject, labels = measure.name_curves(reader, quantity, [own for own, _ in curves])
        held = [own[0] if len(set(own)) == 1 else None for own in zip(*tracks, strict=True)]
        places = [reader.describe(_without(track, held, None)) for _, track in curves]
        self.labels = [", ".join(filter(None, own)) for own in zip(labels, places, strict=True)]
        subject += averaged(cycle, part)
        positions, fold = self.courses[0].positions, cycle if part == "cycle" else None
        super().__init__(reader, focus, subject, cursors, positions, fold)
        self.title = reader.title(self.subject, tuple(held), group)
        self.quantity, self.curves, self.windows = quantity, curves, []
        pooled, sizes = cycle if cycle and (fold or not cycle.drifts) else None, set()
        for own, track in curves if window else ():
            size = None if window is True else window
            near = windows(reader, track, tuple(positions.tolist()), pooled, size)
            first, second = (residuals(reader, own[i], group) for i in (0, -1))
            estimate = moving(quantity, first, second, near)
            self.windows.append(
                np.where(off_centre(near) & bool(size and not pooled), np.nan, estimate)
            )
            sizes.add(near.shape[1])
        self.window_label = "Moving window" + (f" ({sizes.pop()})" if len(sizes) == 1 else "")
        drawn = [one for own in self.courses for one in own[1 : 4 + (len(curves) == 1)]]
        span = limits(*(one for one in drawn if one is not None), *self.windows)
        self.label = measure.label(reader, quantity, *zip(*sides, strict=True))
        self.y_axis = (self.label, *span)
        self.shape = (
            self.shape,
            quantity,
            stat,
            part,
            window,
            self.window_label,
            tuple(self.labels),
        )

    def table(self) -> pd.DataFrame:
        parts, name = [], measure.subject(self.quantity)
        for i, ((sides, track), one) in enumerate(zip(self.curves, self.courses, strict=True)):
            keys = self.keys(self.positions, track, *sides)
            parts.append(long_table(keys, name, one.mean, np.c_[one.lower, one.higher]))
            if self.windows:
                parts.append(long_table(keys, self.window_label, self.windows[i]))
        return pd.concat(parts)

    def drawing(self) -> Drawing:
        single, x = len(self.courses) == 1, self.x
        under: list[Mark] = []
        over: list[Mark] = []
        readings: list[Reading] = []
        for i, (one, name) in enumerate(zip(self.courses, self.labels, strict=True)):
            ends, colour = np.c_[one.lower, one.higher], palette.colour(i)
            band, line, reading = fitted_curve(i, name, x, one.mean, ends, self.interval)
            under, over, readings = [*under, band], [*over, line], [*readings, reading]
            if single and one.whole is not None:
                under.append(Line("whole", x, one.whole, colour, 0.6, "With the cycle", 0.3))
                readings.append(Reading("With the cycle", one.whole))
            if self.windows:
                label, own = "" if i else self.window_label, palette.ORANGE if single else colour
                under.append(
                    Line(line.name.replace("mean", "window"), x, self.windows[i], own, 1, label)
                )
                readings.append(Reading(self.window_label, self.windows[i]))
        if self.quantity in measure.OF_TWO:
            under.append(Rules("zero", "y", np.zeros(1), palette.EDGE))
        return self.frame([*under, *over], readings)


class PairChart(QuantityChart):
    """The correlation of the focus's pair, its interval, and a moving window.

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
        tracks: Sequence[Point] = (),
    ) -> None:
        pairs = sides or [(focus.a, focus.b)]
        # Several curves with their windows are too many lines to read.
        window = (
            len(pairs) * len(tracks or [0]) == 1 and not reader.predictors[focus.along].is_category
        )
        super().__init__(reader, focus, "correlation", pairs, cursors, stat, part, window, tracks)
        self.y_axis = (self.label, -1.05, 1.05)


@remembered
def _fitted(reader: Reader, track: Point, group: Group, series: int) -> tuple[np.ndarray, ...]:
    """The mean, and a band from the predictive distribution's first two moments.

    A ranked series' are those of its scores, whose quantiles give the quantiles of its values.
    """
    mean, doubt = (reader.of_series("mean", track, group, series, stat) for stat in ("mean", "sd"))
    variance = reader.of_series("variance", track, group, series) + doubt**2
    reach = NormalDist().inv_cdf((1 + PROBABILITY) / 2) * np.sqrt(variance)
    if not reader.ranked[series]:
        return mean, mean - reach, mean + reach
    levels = [NormalDist().inv_cdf((i + 0.5) / _LEVELS) for i in range(_LEVELS)]
    scores = np.column_stack([-reach, reach, np.outer(np.sqrt(variance), levels)]) + mean[:, None]
    values = reader.as_values(scores, series, group)
    return values[:, 2:].mean(axis=1), values[:, 0], values[:, 1]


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
    near = np.isin(np.arange(len(values)), same_labels(reader, track))
    for predictor, position in zip(reader.predictors, track, strict=True):
        if position is not None and not predictor.is_category:
            distance = np.abs(predictor.numbers[predictor.observed] - predictor.numbers[position])
            on_curve = distance == 0
            enough = np.count_nonzero(on_curve) >= len(reader.predictors[track.index(None)]) / 2
            near &= on_curve if enough else distance <= _NEAR * np.ptp(predictor.numbers)
    positions = reader.predictors[track.index(None)].observed
    seen, gaps = near & np.isfinite(values), near & np.isnan(values) & np.isfinite(values).any()
    filled = reader.column(_imputed(reader), series, group) if gaps.any() else values
    return [(positions[seen], values[seen]), (positions[gaps], filled[gaps])]


class SeriesChart(CurveChart):
    """The series `focus.a`: its data, mean, predictive interval and imputed gaps."""

    def __init__(self, reader: Reader, focus: Focus, cursors: tuple[int, ...] = ()) -> None:
        subject = f"Data and fit for {shorten(reader.catalog.name(focus.a), 50)}"
        super().__init__(reader, focus, subject, cursors)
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
        own = self.focus.track, self.focus.a
        keys, ends = self.keys(self.positions, *own), np.c_[self.lower, self.higher]
        parts = [long_table(keys, "Mean", self.mean, ends)]
        for name, (positions, values) in (("Observed", self.seen), ("Imputed", self.gaps)):
            parts.append(long_table(self.keys(positions, *own), name, values))
        return pd.concat([part for part in parts if len(part)])

    def drawing(self) -> Drawing:
        x, size = self.predictor.x, 1.5 if len(self.seen[0]) > 2000 else 3.5
        (seen, values), (gaps, filled) = self.seen, self.gaps
        interval = f"{_PERCENT} predictive interval"
        marks: list[Mark] = [
            Band("band", self.x, self.lower, self.higher, label=interval),
            Dots("data", x[seen], values, palette.INK, size, "Observed", 0.6),
            Line("mean", self.x, self.mean, palette.BLUE, 1.5, "Mean"),
            Dots("imputed", x[gaps], filled, palette.RED, size + 1, "Imputed", 0.9),
        ]
        readings = [Reading("Mean", self.mean, np.c_[self.lower, self.higher], interval)]
        for name, (positions, own) in (("Observed", self.seen), ("Imputed", self.gaps)):
            # Of several values at one place, none speaks for the rest.
            alone = pd.Series(own, positions).loc[~pd.Index(positions).duplicated(keep=False)]
            readings.append(Reading(name, alone.reindex(self.positions).to_numpy()))
        return self.frame(marks, readings)
