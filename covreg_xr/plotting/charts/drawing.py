"""What a chart shows, in terms that belong to no plotting library.

`interactive/` turns a `Drawing` into HoloViews, and `static/` into Matplotlib. Sizes are in pixels
on a screen. A mark with a `label` is in the legend.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from covreg_xr.plotting import palette
from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.source.reader import PROBABILITY

INTERVAL = f"{PROBABILITY:.0%} interval"
#: The ends of an interval, (rows, 2). If they take time, a function that gives those of some rows.
Ends = np.ndarray | Callable[[np.ndarray], np.ndarray] | None


def ends_of(interval: Ends, rows: np.ndarray) -> np.ndarray | None:
    if interval is None:
        return None
    return interval(rows) if callable(interval) else interval[rows]


class Reading(NamedTuple):
    """A line of a tooltip. Without `values` they are those that colour the cells."""

    label: str
    values: np.ndarray | None
    interval: Ends = None
    kind: str = INTERVAL


@dataclass(frozen=True, eq=False)
class Tips:
    """A tooltip for each of the places `at` on an axis, or else for each dot of `layer`."""

    heads: Sequence[str]
    readings: Sequence[Reading]
    at: np.ndarray | None = None
    axis: Literal["x", "y"] = "x"
    layer: str = "tips"


@dataclass(frozen=True)
class Scale:
    """A colour scale."""

    label: str
    low: float = -1.0
    high: float = 1.0
    colours: list[str] = field(default_factory=lambda: palette.RED_BLUE, compare=False)


@dataclass(frozen=True)
class PlotAxis:
    """An axis. `"months"` writes dates without their year, and `"names"` counts rows from 0.

    Attributes:
        ticks: Places and their texts, where the back end is not to choose.
        names: The name of each row, for the form `"names"`.
    """

    label: str = ""
    limits: tuple[Any, Any] | None = None
    form: Literal["plain", "months", "longitude", "latitude", "names", "hidden"] = "plain"
    ticks: Sequence[tuple[float, str]] = ()
    names: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Line:
    """A path, which NaN breaks."""

    name: str
    x: np.ndarray
    y: np.ndarray
    colour: str = palette.BLUE
    width: float = 2.0
    label: str = ""
    alpha: float = 1.0
    dashed: bool = False


@dataclass(frozen=True, eq=False)
class Band:
    name: str
    x: np.ndarray
    lower: np.ndarray
    higher: np.ndarray
    colour: str = palette.BLUE
    label: str = ""
    alpha: float = 0.18


@dataclass(frozen=True, eq=False)
class Dots:
    """Circles. `colour=None` leaves them open."""

    name: str
    x: np.ndarray
    y: np.ndarray
    colour: str | None = palette.BLUE
    size: float = 5.0
    label: str = ""
    alpha: float = 1.0
    edge: str | None = None


@dataclass(frozen=True, eq=False)
class Rules:
    """Lines across the whole plot, at these values of x or of y."""

    name: str
    axis: Literal["x", "y"]
    at: np.ndarray
    colour: str = palette.MUTED
    dashed: bool = True
    label: str = ""


@dataclass(frozen=True, eq=False)
class Pins:
    """The marks of the chosen series or point."""

    x: np.ndarray
    y: np.ndarray
    shapes: Sequence[Literal["circle", "diamond", "square"]]
    name: str = "marks"


@dataclass(frozen=True, eq=False)
class Texts:
    """Names, each written under its place."""

    x: np.ndarray
    y: np.ndarray
    texts: Sequence[str]
    name: str = "names"


@dataclass(frozen=True, eq=False)
class Cells:
    """The coloured cells, stations, regions or bars of a map.

    Attributes:
        series: `places.series`, but for bars, in the order drawn.
        values: A number for every series. `shades` are those that set the colours, if they differ.
        names: Gives the names of some series.
        interval: That of every series' value, which is called `kind`.
    """

    places: Places
    series: np.ndarray
    values: np.ndarray
    scale: Scale
    shades: np.ndarray | None = None
    names: Callable[[np.ndarray], list[str]] = lambda series: list(map(str, series))
    interval: Ends = None
    kind: str = INTERVAL
    name: str = "cells"

    @property
    def colouring(self) -> np.ndarray:
        return self.values if self.shades is None else self.shades

    @property
    def dot_size(self) -> float:
        return float(np.clip(120 / np.sqrt(self.series.size), 4, 20))


Mark = Line | Band | Dots | Rules | Pins | Texts | Cells


@dataclass(frozen=True, eq=False)
class Drawing:
    """Marks, from the lowest to the uppermost, on two axes.

    Attributes:
        map: The places that the axes frame in their true shape, if it is a map.
    """

    title: str
    marks: Sequence[Mark]
    x: PlotAxis
    y: PlotAxis
    size: tuple[int, int] = (720, 300)
    map: Places | None = None
    tips: Sequence[Tips] = ()

    @property
    def cells(self) -> Cells | None:
        return next((mark for mark in self.marks if isinstance(mark, Cells)), None)

    @property
    def has_grid(self) -> bool:
        return self.cells is None or self.cells.places.kind == "bars"


def share_one_scale(drawings: Sequence[Drawing]) -> bool:
    """Whether several panels need only one colour bar."""
    scales = {one.cells.scale if one.cells and not one.has_grid else None for one in drawings}
    return len(drawings) > 1 and len(scales) == 1 and None not in scales


def segments(ends: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A line between each row's two `ends`, at its place on the other axis, broken by NaN."""
    gap = at * np.nan
    return np.column_stack([ends, gap]).ravel(), np.column_stack([at, at, gap]).ravel()


def image(x: np.ndarray, y: np.ndarray, axes: tuple[str, str] | None) -> Places:
    """An even grid, whose cells are numbered row by row."""
    across, up = np.meshgrid(x, y)
    return Places("image", np.arange(up.size).reshape(up.shape), across, up, axes)


def map_axes(places: Places) -> tuple[PlotAxis, PlotAxis]:
    if len(places.frames):
        return PlotAxis(form="hidden"), PlotAxis(form="hidden")
    if places.axes:
        return PlotAxis(places.axes[0]), PlotAxis(places.axes[1])
    return PlotAxis("Longitude", form="longitude"), PlotAxis("Latitude", form="latitude")


def backdrop(places: Places) -> list[Mark]:
    """A map's coastlines and other outlines."""
    x, y = places.lines.T
    return [Line("lines", x, y, palette.COAST, 0.7)] if len(x) else []
