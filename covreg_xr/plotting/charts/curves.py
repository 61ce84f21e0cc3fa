"""Curves along a predictor: a pair's correlation, and one series with its fit."""

from __future__ import annotations

import calendar
from statistics import NormalDist
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import DatetimeTickFormatter

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart, Columns, Focus, band, limits
from covreg_xr.plotting.interactive import style
from covreg_xr.plotting.source.axis import evenly
from covreg_xr.plotting.source.reader import (
    PROBABILITY,
    Group,
    Point,
    Reader,
    remembered,
    summarise,
)
from covreg_xr.plotting.source.text import shorten, with_units
from covreg_xr.plotting.source.window import moving_correlation, residuals, windows

_PERCENT = f"{PROBABILITY:.0%}"
# With several predictors, data count as on a curve within this share of the others' ranges.
_NEAR = 0.1


class CurveChart(Chart):
    """What charts along `focus.along` share: the axis, a title, and lines at marked positions."""

    def __init__(
        self,
        reader: Reader,
        focus: Focus,
        subject: str,
        cursors: tuple[int, ...] = (),
        positions: np.ndarray | None = None,
    ) -> None:
        self.reader, self.predictor = reader, reader.predictors[focus.along]
        self.positions = reader.positions(focus.along) if positions is None else positions
        self.x = self.predictor.x[self.positions]
        self.cursors = self.predictor.x[[reader.on_curve(one) for one in cursors]]
        self.title = reader.title(subject, focus.track, focus.group)
        self.shape = (focus.along, len(cursors), reader.is_folded)
        self.across = style.dimension("x", self.predictor.label)

    def pick(self, x: float, current: int) -> int:
        """The position at a click. On a folded curve it stays in the cycle of `current`."""
        position, cycle = self.predictor.nearest(x), self.reader.cycle
        if cycle and self.reader.is_folded:
            return cycle.at_phase(cycle.phases[position], current)
        return position

    def curve(self, name: str, label: str, y: np.ndarray, up: Any, **options: Any) -> Any:
        """A line. Its tooltip gives the predictor as text, which suits every calendar."""
        element = hv.Curve(
            (self.x, y, np.arange(len(y))), [self.across], [up, "point"], label=style.plain(label)
        )
        texts = self.predictor.texts[self.positions].tolist()
        tips = style.hover([("At", "@point{name}"), (label, "@y{%.3g}")], texts)
        return style.layer(element, name, [tips], tools=["hover"], **options)

    def band(self, label: str, lower: np.ndarray, higher: np.ndarray, up: Any) -> Any:
        area = hv.Area((self.x, lower, higher), [self.across], [up, "higher"], label=label)
        return style.layer(area, "band", color=palette.BLUE, fill_alpha=0.18, line_alpha=0)

    def frame(self, layers: list[Any], y_axis: tuple[str, float, float]) -> hv.Overlay:
        layers = [*layers, *(style.cursor(name, one["x"]) for name, one in self.marks().items())]
        options: dict[str, Any] = self._across() | {
            "ylabel": style.plain(y_axis[0]),
            "ylim": y_axis[1:],
        }
        return style.figure(layers, self.title, show_legend=True, show_grid=True, **options)

    def _across(self) -> dict[str, Any]:
        """Options for the horizontal axis."""
        predictor, cycle = self.predictor, self.reader.cycle
        options: dict[str, Any] = {"xlabel": style.plain(predictor.label)}
        if len(self.x) > 1:
            options["xlim"] = (self.x[0], self.x[-1])
        if cycle and self.reader.is_folded and cycle.is_year:
            options["xlabel"] = "Time of year"
            if predictor.calendar:
                starts = np.floor(self.x[0]) + np.arange(12) / 12
                options["xticks"] = list(zip(starts, calendar.month_abbr[1:], strict=True))
            else:
                options["xformatter"] = DatetimeTickFormatter(months="%b", days="%d %b", years="%b")
            return options
        if self.reader.is_folded:
            options["xlabel"] += ", one cycle"
        if predictor.calendar and np.ptp(self.x) < 4:
            ticks = self.positions[evenly(len(self.x), 11)[1::2]]
            options["xticks"] = [(predictor.x[i], predictor.texts[i]) for i in ticks]
        return options

    def marks(self) -> dict[str, Columns]:
        """A line at the current position, and a dashed one at the start of a change."""
        named = zip(("cursor", "start"), self.cursors, strict=False)
        return {name: {"x": np.array([x])} for name, x in named}

    def rows(self, positions: np.ndarray, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame({"at": self.predictor.texts[positions], **columns})


@remembered
def _pair(reader: Reader, track: Point, group: Group, a: int, b: int) -> tuple[np.ndarray, ...]:
    mean, lower, higher = summarise(
        reader.read("correlation", track, group, [a], [b], "draws")[:, 0, 0]
    )
    first, second = (residuals(reader, one, group) for one in (a, b))
    return mean, lower, higher, moving_correlation(first, second, windows(reader, track))


class PairChart(CurveChart):
    """The correlation of the focus's pair, its credible band, and a moving window."""

    def __init__(self, reader: Reader, focus: Focus, cursors: tuple[int, ...] = ()) -> None:
        self.names = reader.catalog.names([focus.a, focus.b])
        a, b = (shorten(name, 30) for name in self.names)
        super().__init__(reader, focus, f"Correlation of {a} with {b}", cursors)
        found = _pair(reader, focus.track, focus.group, *sorted((focus.a, focus.b)))
        self.mean, self.lower, self.higher, self.window = found
        self.window_label = f"Moving window ({windows(reader, focus.track).shape[1]})"

    def layers(self) -> dict[str, Columns]:
        curves = {"mean": {"y": self.mean}, "window": {"y": self.window}}
        return {"band": band(self.x, self.lower, self.higher), **curves, **self.marks()}

    def table(self) -> pd.DataFrame:
        pair = {"series": self.names[0], "series2": self.names[1]}
        fitted = {"value": self.mean, "lower": self.lower, "higher": self.higher}
        return pd.concat(
            [
                self.rows(self.positions, **pair, quantity="Correlation", **fitted),
                self.rows(self.positions, **pair, quantity=self.window_label, value=self.window),
            ]
        )

    def draw(self) -> hv.Overlay:
        up = hv.Dimension("y", label="Correlation")
        layers = [
            self.band(f"{_PERCENT} credible band", self.lower, self.higher, up),
            self.curve(
                "window", self.window_label, self.window, up, color=palette.ORANGE, line_width=1
            ),
            self.curve("mean", "Posterior mean", self.mean, up, color=palette.BLUE, line_width=2),
        ]
        return self.frame(layers, ("Correlation", -1.05, 1.05))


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

    def layers(self) -> dict[str, Columns]:
        points = {
            name: {"x": self.predictor.x[positions], "y": values}
            for name, (positions, values) in (("data", self.seen), ("imputed", self.gaps))
        }
        fitted = {"band": band(self.x, self.lower, self.higher), "mean": {"y": self.mean}}
        return fitted | points | self.marks()

    def table(self) -> pd.DataFrame:
        fitted = {"value": self.mean, "lower": self.lower, "higher": self.higher}
        parts = [
            self.rows(self.positions, series=self.name, quantity="Mean", **fitted),
            self.rows(self.seen[0], series=self.name, quantity="Observed", value=self.seen[1]),
            self.rows(self.gaps[0], series=self.name, quantity="Imputed", value=self.gaps[1]),
        ]
        return pd.concat([part for part in parts if len(part)])

    def draw(self) -> hv.Overlay:
        assert self.y_axis is not None
        up, columns = style.dimension("y", self.y_axis[0]), self.layers()
        seen, gaps = (
            hv.Scatter(columns[name], [self.across], [up], label=label)
            for name, label in (("data", "Observed"), ("imputed", "Imputed"))
        )
        crowded = len(self.predictor.observed) > 2000
        dots: dict[str, Any] = {"line_color": None, "size": 1.5 if crowded else 3.5, "alpha": 0.6}
        larger: dict[str, Any] = dots | {"size": dots["size"] + 1, "alpha": 0.9}
        layers = [
            self.band(f"{_PERCENT} predictive band", self.lower, self.higher, up),
            style.layer(seen, "data", color=palette.INK, **dots),
            self.curve("mean", "Mean", self.mean, up, color=palette.BLUE, line_width=1.5),
            style.layer(gaps, "imputed", color=palette.RED, **larger),
        ]
        return self.frame(layers, self.y_axis)
