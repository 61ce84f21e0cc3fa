"""A pair's correlation over two predictors: a map, where they are places."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart, Focus
from covreg_xr.plotting.charts.drawing import (
    Cells,
    Dots,
    Drawing,
    Mark,
    Pins,
    Scale,
    backdrop,
    image,
    map_axes,
)
from covreg_xr.plotting.charts.tables import long_table, side_columns
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.reader import Group, Reader, remembered, summarise

_CELLS = 32
_MOST_DOTS = 3000
_NORTHWARD = ("lat", "latitude", "y", "northing")


def has_surface(reader: Reader) -> bool:
    """Whether the fit has exactly two predictors, both plain numbers."""
    kinds = [one.values.dtype.kind in "fiu" and len(one) > 1 for one in reader.predictors]
    return kinds == [True, True]


def _axes(reader: Reader) -> tuple[int, int]:
    """The predictors that run across and up."""
    return (1, 0) if reader.predictors[0].name.lower() in _NORTHWARD else (0, 1)


@remembered
def _surface(reader: Reader, group: Group, a: Side, b: Side) -> tuple[np.ndarray, ...]:
    across, up = (reader.predictors[i] for i in _axes(reader))
    x, y = (np.linspace(one.x[0], one.x[-1], _CELLS) for one in (across, up))
    draws = reader.read("correlation", {up.name: y, across.name: x}, group, [a], [b], "draws")
    found = summarise(draws.reshape(_CELLS**2, -1))
    return x, y, found[0], found[1:].T


class SurfaceChart(Chart):
    """The correlation of the focus's pair, with a dot at each observation."""

    def __init__(
        self, reader: Reader, focus: Focus, marked: bool = False, pair: tuple[Side, ...] = ()
    ) -> None:
        self.axes, self.outlines = _axes(reader), reader.outlines
        self.predictors = [reader.predictors[i] for i in self.axes]
        pair = pair or (focus.a, focus.b)
        self.keys = [side_columns(reader, *pair), reader.select(focus.group)]
        names = [measure.name_of(reader, side) for side in pair]
        self.label = measure.label(reader, "correlation", pair)
        self.x, self.y, self.values, self.interval = _surface(reader, focus.group, *pair)
        self.title = reader.title(measure.subject("correlation", *names), group=focus.group)
        x, y = (reader.predictors[i].x[[focus.point[i]]] for i in self.axes)
        self.marks = [Pins(x, y, ["square"])] if marked else []
        self.shape = ("surface", self.label)

    def pick(self, x: float, y: float) -> tuple[int, ...]:
        """The point at a click."""
        found = [one.nearest(at) for one, at in zip(self.predictors, (x, y), strict=True)]
        return tuple(found[i] for i in self.axes)

    def table(self) -> pd.DataFrame:
        across, up = (one.name for one in self.predictors)
        places = dict(zip((across, up), map(np.ravel, np.meshgrid(self.x, self.y)), strict=True))
        return long_table([*self.keys, places], self.label, self.values, self.interval)

    def drawing(self) -> Drawing:
        across, up = self.predictors
        is_earth = [one.source.axes[0].kind for one in (across, up)] == ["longitude", "latitude"]
        places = image(self.x, self.y, None if is_earth else (across.label, up.label))
        places = replace(places, outlines=self.outlines)
        cells = Cells(places, places.series, self.values, Scale(self.label), interval=self.interval)
        marks: list[Mark] = [cells, *backdrop(places)]
        x, y = np.unique([one.x[one.observed] for one in (across, up)], axis=1)
        if len(x) <= _MOST_DOTS:
            marks.append(Dots("data", x, y, palette.INK, 2, alpha=0.4))
        framed = places if is_earth else None
        return Drawing(self.title, [*marks, *self.marks], *map_axes(places), (600, 480), framed)
