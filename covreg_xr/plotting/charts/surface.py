"""A pair's correlation over two predictors: a map, where they are places."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart, Columns, Focus
from covreg_xr.plotting.interactive import style
from covreg_xr.plotting.source.reader import Group, Reader, remembered
from covreg_xr.plotting.source.text import shorten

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
def _surface(reader: Reader, group: Group, a: int, b: int) -> tuple[np.ndarray, ...]:
    across, up = (reader.predictors[i] for i in _axes(reader))
    x, y = (np.linspace(one.x[0], one.x[-1], _CELLS) for one in (across, up))
    values = reader.read("correlation", {up.name: y, across.name: x}, group, [a], [b])
    return x, y, values.reshape(_CELLS, _CELLS)


class SurfaceChart(Chart):
    """The correlation of the focus's pair, with a dot at each observation."""

    def __init__(self, reader: Reader, focus: Focus, marked: bool = False) -> None:
        self.axes = _axes(reader)
        self.predictors = [reader.predictors[i] for i in self.axes]
        self.names = reader.catalog.names([focus.a, focus.b])
        self.x, self.y, self.values = _surface(reader, focus.group, *sorted((focus.a, focus.b)))
        a, b = (shorten(name, 30) for name in self.names)
        self.title = reader.title(f"Correlation of {a} with {b}", group=focus.group)
        x, y = (reader.predictors[i].x[[focus.point[i]]] for i in self.axes)
        self.marks: dict[str, Columns] = {"marks": {"x": x, "y": y}} if marked else {}
        self.shape = "surface"

    def pick(self, x: float, y: float) -> tuple[int, ...]:
        """The point at a click."""
        found = [one.nearest(at) for one, at in zip(self.predictors, (x, y), strict=True)]
        return tuple(found[i] for i in self.axes)

    def layers(self) -> dict[str, Columns]:
        return {"cells": {"image": [self.values.astype(np.float32)]}} | self.marks

    def table(self) -> pd.DataFrame:
        across, up = (one.name for one in self.predictors)
        at = [f"{across} = {x:.7g} · {up} = {y:.7g}" for y in self.y for x in self.x]
        pair = {"series": self.names[0], "series2": self.names[1], "quantity": "Correlation"}
        return pd.DataFrame({"at": at, **pair, "value": self.values.ravel()})

    def draw(self) -> hv.Overlay:
        across, up = self.predictors
        image = hv.Image(
            (self.x, self.y, self.values.astype(np.float32)),
            vdims=[style.dimension("value", "Correlation")],
        )
        tips = [(across.name, "$x{%.4g}"), (up.name, "$y{%.4g}"), ("Correlation", "@image{%.3g}")]
        scale = style.colours("Correlation", -1, 1)
        layers = [style.layer(image, "cells", [style.hover(tips)], **scale)]
        sites = np.unique(np.column_stack([one.x[one.observed] for one in (across, up)]), axis=0)
        if len(sites) <= _MOST_DOTS:
            layers.append(
                style.layer(hv.Points(sites), "data", color=palette.INK, size=2, alpha=0.4)
            )
        if self.marks:
            mark = hv.Points(self.marks["marks"], ["x", "y"])
            layers.append(style.layer(mark, "marks", marker="square", size=9, **style.MARK))
        labels: dict[str, Any] = {
            "xlabel": style.plain(across.label),
            "ylabel": style.plain(up.label),
        }
        return style.figure(layers, self.title, width=600, height=480, **labels)
