"""One number for each series, drawn on their map or as sorted bars."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.charts.drawing import (
    INTERVAL,
    Cells,
    Dots,
    Drawing,
    Ends,
    Line,
    Mark,
    Pins,
    PlotAxis,
    Scale,
    Texts,
    backdrop,
    ends_of,
    map_axes,
)
from covreg_xr.plotting.charts.tables import Columns, long_table
from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.source.catalog import Catalog
from covreg_xr.plotting.source.text import shorten, without_shared

# On a diverging scale, fading towards the paper is the same as shrinking towards the centre.
_FADED = 0.15
_MOST_NAMED = 20


def stipple(x: np.ndarray, y: np.ndarray, among: int, label: str) -> Dots:
    """Dots on some of `among` cells, which show on light and on dark colours."""
    size = float(np.clip(70 / np.sqrt(among), 1.5, 6))
    return Dots("clear", x, y, palette.INK, size, label, edge="white" if size > 3 else None)


class FieldChart(Chart):
    """A map of `values`, which holds a number for every series.

    Args:
        marked: The pair of series to mark.
        faded: Whether to fade each series.
        interval: That of each series' value, which is called `kind`.
        outlined: The members of an index, to draw a line around.
        stippled: Whether to put a dot on each series, and what a dot means.
        keys: The columns of its table that all the series share.
    """

    def __init__(
        self,
        title: str,
        places: Places,
        values: np.ndarray,
        scale: Scale,
        catalog: Catalog,
        marked: tuple[int, ...] = (),
        faded: np.ndarray | None = None,
        interval: Ends = None,
        kind: str = INTERVAL,
        outlined: Sequence[int] = (),
        stippled: tuple[np.ndarray, str] | None = None,
        keys: Sequence[Columns] = (),
    ) -> None:
        self.title, self.places, self.values, self.scale = title, places, values, scale
        self.catalog, self.names, self.keys = catalog, catalog.names, keys
        self.marked, self.interval, self.kind = marked, interval, kind
        self.shades = values if faded is None else np.where(faded, _FADED * values, values)
        self.series = places.series
        if places.kind == "bars":
            self.series = self.series[np.argsort(-values[self.series], kind="stable")]
        self.outlined, self.stippled = outlined, stippled
        # A map's colours can be given new limits, but the axis of bars cannot.
        looks = scale if places.kind == "bars" else (scale.label, tuple(scale.colours))
        marks = len(marked), bool(outlined), stippled and stippled[1]
        self.shape = (places, looks, marks, interval is None, callable(interval), kind)

    def pick(self, x: float, y: float) -> int | None:
        """The series at a click, if there is one."""
        if self.places.kind != "bars":
            return self.places.pick(x, y)
        return int(self.series[round(y)]) if 0 <= round(y) < len(self.series) else None

    def table(self) -> pd.DataFrame:
        shown = self.series if self.places.kind == "bars" else self.places.members
        shown = shown[np.isfinite(self.values[shown])]
        keys = [self.catalog.columns(shown), *self.keys]
        ends = ends_of(self.interval, shown)
        table = long_table(keys, self.scale.label, self.values[shown], ends)
        if self.stippled:
            table["clear"] = self.stippled[0][shown]
        return table

    def drawing(self) -> Drawing:
        places, scale = self.places, self.scale
        cells = Cells(
            places,
            self.series,
            self.values,
            scale,
            self.shades,
            self.names,
            self.interval,
            self.kind,
        )
        if places.kind == "bars":
            across = PlotAxis(scale.label, (1.05 * min(scale.low, 0), 1.05 * max(scale.high, 0)))
            down = PlotAxis(
                "", (len(self.series) - 0.4, -0.6), "names", names=self.names(self.series)
            )
            return Drawing(self.title, [cells, *self._pins()], across, down, (720, 420))
        marks: list[Mark] = [cells, *backdrop(places)]
        if places.kind in ("points", "regions"):
            marks.reverse()
        if len(places.frames):
            marks.append(Line("frames", places.frames[:, 0], places.frames[:, 1], palette.RULE, 1))
        if self.outlined and places.kind == "points":
            inside, size = np.isin(places.series, self.outlined), cells.dot_size + 5
            x, y = places.x[inside], places.y[inside]
            marks.append(Dots("index", x, y, None, size, edge=palette.INK))
        elif self.outlined:
            x, y = places.outline(self.outlined).T
            marks.append(Line("index", x, y, palette.INK, 1.8))
        if self.stippled:
            clear = self.stippled[0][places.series]
            if places.kind == "regions":
                # A region's largest ring takes its dot.
                clear &= np.isin(np.arange(clear.size), np.unique(places.series, True)[1])
            marks.append(stipple(places.x[clear], places.y[clear], clear.size, self.stippled[1]))
        if places.kind == "points" and len(places.series) <= _MOST_NAMED:
            names = [shorten(name, 16) for name in without_shared(self.names(places.series))]
            marks.append(Texts(places.x, places.y, names))
        return Drawing(self.title, [*marks, *self._pins()], *map_axes(places), (720, 420), places)

    def _pins(self) -> list[Mark]:
        if not self.marked:
            return []
        if self.places.kind == "bars":
            ranks = dict(zip(self.series.tolist(), range(len(self.series)), strict=True))
            found = [(self.values[one], ranks.get(one, np.nan)) for one in self.marked]
        else:
            found = [self.places.where(one) for one in self.marked]
        x, y = np.array(found, dtype=float).T
        # An outline takes the place of the first of the pair.
        shapes: list[Literal["circle", "diamond"]] = ["circle", "diamond"]
        return [Pins(x, y, shapes[bool(self.outlined) :][: len(x)])]
