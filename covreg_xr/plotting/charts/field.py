"""One number for each series, drawn on their map or as sorted bars."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh import models

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart, Columns
from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.interactive import style
from covreg_xr.plotting.source.text import shorten

# On a diverging scale, fading towards the paper is the same as shrinking towards the centre.
_FADED = 0.15
_MOST_NAMED = 20
_DEGREES = """
const turned = wraps ? ((tick + 180) % 360 + 360) % 360 - 180 : tick
const size = +Math.abs(turned).toFixed(4)
if (!wraps && size > 90) return ''
return size + '°' + (size == 0 || size == 180 ? '' : sides[+(turned > 0)])
"""


@dataclass(frozen=True)
class Scale:
    """A diverging colour scale."""

    label: str
    low: float = -1.0
    high: float = 1.0
    colours: list[str] = field(default_factory=lambda: palette.RED_BLUE, compare=False)


class FieldChart(Chart):
    """A map of `values`, which holds a number for every series.

    Args:
        names: Gives the names of some series.
        marked: The pair of series to mark.
        faded: Whether to fade each series.
        interval: Lower and higher ends for each series, which go in the table.
    """

    def __init__(
        self,
        title: str,
        places: Places,
        values: np.ndarray,
        scale: Scale,
        names: Callable[[np.ndarray], list[str]],
        marked: tuple[int, ...] = (),
        faded: np.ndarray | None = None,
        interval: np.ndarray | None = None,
    ) -> None:
        self.title, self.places, self.values, self.scale = title, places, values, scale
        self.names, self.marked, self.interval = names, marked, interval
        self.shades = values if faded is None else np.where(faded, _FADED * values, values)
        self.series = places.series
        if places.kind == "bars":
            self.series = self.series[np.argsort(-values, kind="stable")]
        self.shape = (places, scale)

    def pick(self, x: float, y: float) -> int | None:
        """The series at a click, if there is one."""
        if self.places.kind != "bars":
            return self.places.pick(x, y)
        return int(self.series[round(y)]) if 0 <= round(y) < len(self.series) else None

    def _columns(self, series: np.ndarray) -> Columns:
        shade, value = (each[series].astype(np.float32) for each in (self.shades, self.values))
        return {"shade": shade, "value": value}

    def _marks(self) -> Columns:
        if self.places.kind == "bars":
            ranks = np.argsort(self.series)[list(self.marked)]
            x, y = self.values[list(self.marked)], ranks.astype(float)
        else:
            x, y = np.array([self.places.where(one) for one in self.marked]).reshape(-1, 2).T
        return {"x": x, "y": y}

    def layers(self) -> dict[str, Columns]:
        kind, series = self.places.kind, self.series
        if kind == "image":
            shade, value = self._columns(series).values()
            cells: Columns = {"image": [shade], "value": [value]}
        elif kind == "mesh":
            # The order in which HoloViews lists a mesh's cells. It leaves out a curved mesh's
            # empty cells, which are the same at every x.
            straight = self.places.is_rectilinear
            drawn = series.T.ravel() if straight else series[np.isfinite(self.values[series])]
            cells = self._columns(drawn)
        elif kind == "bars":
            cells = self._columns(series) | {"series": series}
        else:
            cells = self._columns(series)
        return {"cells": cells} | ({"marks": self._marks()} if self.marked else {})

    def table(self) -> pd.DataFrame:
        shown = self.series if self.places.kind == "bars" else self.places.members
        shown = shown[np.isfinite(self.values[shown])]
        columns = {"series": self.names(shown), "quantity": self.scale.label}
        table = pd.DataFrame(columns | {"value": self.values[shown]})
        if self.interval is not None:
            table[["lower", "higher"]] = self.interval[shown]
        return table

    def draw(self) -> hv.Overlay:
        places = self.places
        layers = [self._draw_cells()]
        if len(places.lines):
            lines = hv.Path([places.lines], kdims=["x", "y"])
            layers.append(style.layer(lines, "lines", color="#48525e", line_width=0.7))
            if places.kind in ("points", "regions"):
                layers.reverse()
        if len(places.frames):
            frames = hv.Path([places.frames], kdims=["x", "y"])
            layers.append(style.layer(frames, "frames", color=palette.RULE, line_width=1))
        if places.kind == "points" and len(places.series) <= _MOST_NAMED:
            layers.append(self._draw_names())
        if self.marked:
            count = len(self.marked)
            looks = {"marker": ["circle", "diamond"][:count], "size": [11, 15][:count]}
            marks = hv.Points(self._marks() | looks, ["x", "y"], list(looks))
            layers.append(style.layer(marks, "marks", marker="marker", size="size", **style.MARK))
        if places.kind == "bars":
            return self._frame_bars(layers)
        x, y = places.axes or ("Longitude", "Latitude")
        padding = {"points": 0.25, "regions": 0.05}.get(places.kind, 0.0)
        hooks = [style.true_shape(("cells", "frames"), places.aspect, padding)]
        return style.figure(
            layers,
            self.title,
            hooks if places.axes else [*hooks, partial(_degree_ticks, np.ptp(places.x) > 150)],
            height=420,
            **({"xaxis": None, "yaxis": None} if len(places.frames) else {}),
            xlabel=style.plain(x),
            ylabel=style.plain(y),
        )

    def _draw_names(self) -> Any:
        """Stations' names, less the part that all share, such as their variable."""
        parts = [name.split(", ") for name in self.names(self.places.series)]
        shared = next(
            (i for i, one in enumerate(zip(*parts, strict=False)) if len(set(one)) > 1), 0
        )
        names = [shorten(", ".join(one[shared:]), 16) for one in parts]
        labels = hv.Labels(
            (self.places.x, self.places.y, list(map(style.plain, names))), ["x", "y"], "name"
        )

        def lower(plot: Any, _: Any) -> None:
            plot.handles["glyph"].update(y_offset=12, text_baseline="top")

        return style.layer(labels, "names", [lower], text_font_size="10px", text_color=palette.INK)

    def _draw_cells(self) -> Any:
        places, scale = self.places, self.scale
        columns = self._columns(self.series)
        vdims = [style.dimension("shade", scale.label), "value"]
        options = style.colours(scale.label, scale.low, scale.high, scale.colours)
        # Asking for a hover tool makes HoloViews send every column.
        options["tools"] = ["hover"]
        value = (scale.label, "@value{%.3g}")
        if self.series.ndim == 2:
            x, y = (places.x[0], places.y[:, 0]) if places.is_rectilinear else (places.x, places.y)
            data = (x, y, *columns.values())
            across, up = places.axes or ("Longitude", "Latitude")
            tips = style.hover([(up, "$y{0.[00]}"), (across, "$x{0.[00]}"), value])
            if places.kind == "image":
                return style.layer(
                    hv.Image(data, vdims=vdims, rtol=1e-2), "cells", [tips], **options
                )
            return style.layer(hv.QuadMesh(data, vdims=vdims), "cells", [tips], **options)

        bars = places.kind == "bars"
        # Bars change places, so they look their names up among those of every series.
        names = self.names(places.series)
        columns["series"] = self.series if bars else np.arange(len(names))
        vdims.append("series")
        tips = style.hover([("Series", "@series{name}"), value], names)
        options |= {"color": "shade", "line_color": "#7b8794", "line_width": 0.6}
        if bars:
            element = hv.Bars({"rank": np.arange(len(names)), **columns}, ["rank"], vdims)
            options |= {"invert_axes": True, "line_alpha": float(len(names) <= 60)}
        elif places.kind == "points":
            element = hv.Points({"x": places.x, "y": places.y, **columns}, ["x", "y"], vdims)
            options["size"] = float(np.clip(120 / np.sqrt(len(names)), 4, 20))
        else:
            rings = [
                {"x": ring[:, 0], "y": ring[:, 1]} | {k: v[i] for k, v in columns.items()}
                for i, ring in enumerate(places.rings)
            ]
            # Given ranges spare HoloViews a slow search through every ring.
            ends = [
                *np.sort(np.concatenate(places.rings), axis=0)[[0, -1]].T,
                *[(scale.low, scale.high)] * 2,
                (0, len(names)),
            ]
            dims = [
                hv.Dimension(d, range=tuple(e))
                for d, e in zip(["x", "y", *vdims], ends, strict=True)
            ]
            element = hv.Polygons(rings, dims[:2], dims[2:])
        return style.layer(element, "cells", [tips], **options)

    def _frame_bars(self, layers: list[Any]) -> hv.Overlay:
        names = self.names(self.places.series)

        def name_bars(plot: Any, _: Any) -> None:
            source = plot.state.select_one({"name": "cells"}).data_source
            style.name_ticks(plot.state, "y", names, source)
            plot.state.min_border_left = 12 + 6 * min(18, max(map(len, names)))
            # Labels take the largest area only if their room does not depend on who is on top.
            plot.state.x_range = models.Range1d(
                start=min(self.scale.low, 0) * 1.05, end=self.scale.high * 1.05
            )
            plot.state.y_range = models.Range1d(start=len(names) - 0.4, end=-0.6)
            marks = plot.state.select_one({"name": "marks"})
            if marks is not None:
                marks.glyph.update(x="x", y="y")

        return style.figure(
            layers, self.title, [name_bars], height=420, show_grid=True, invert_axes=True,
            xlabel="", ylabel=style.plain(self.scale.label),
        )  # fmt: skip


def _degree_ticks(is_global: bool, plot: Any, _: Any) -> None:
    mantissas = [1, 3, 6] if is_global else [1, 2, 5]
    for axis, sides in ((plot.state.xaxis[0], "WE"), (plot.state.yaxis[0], "SN")):
        arguments = {"sides": sides, "wraps": sides == "WE"}
        axis.formatter = models.CustomJSTickFormatter(args=arguments, code=_DEGREES)
        axis.ticker = models.AdaptiveTicker(mantissas=mantissas, desired_num_ticks=6)
        # The ticks say what the axes are, and the map needs the room.
        axis.axis_label = None
