"""A map's `Cells` in HoloViews: an image, a mesh, dots, polygons or bars."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
from bokeh import models

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.drawing import Cells, Drawing, Reading, ends_of
from covreg_xr.plotting.interactive import style, tips
from covreg_xr.plotting.source.text import degrees


def _listed(cells: Cells) -> np.ndarray:
    """The series in the order in which Bokeh holds them."""
    series = cells.series
    if cells.places.kind != "mesh":
        return series.ravel()
    # HoloViews leaves out a curved mesh's empty cells, which are the same at every x.
    straight = cells.places.is_rectilinear
    return series.T.ravel() if straight else series[np.isfinite(cells.values[series])]


def reading(cells: Cells) -> Reading:
    series, ends = _listed(cells), cells.interval
    values = None if cells.shades is None else cells.values[series]
    if callable(ends):
        return Reading(cells.scale.label, values, lambda rows: ends(series[rows]), cells.kind)
    return Reading(cells.scale.label, values, ends_of(ends, series), cells.kind)


def columns(cells: Cells, waits: bool = False) -> dict[str, Any]:
    kind, series = cells.places.kind, _listed(cells)
    found = tips.columns([reading(cells)], len(series) * waits)
    found["image" if kind == "image" else "shade"] = cells.colouring[series].astype(np.float32)
    if kind == "image":
        return {name: [one.reshape(cells.series.shape)] for name, one in found.items()}
    return found | ({"series": series} if kind == "bars" else {})


def _heads(cells: Cells, drawing: Drawing) -> Any:
    """What tooltips call the cells: their centres, their names, or both."""
    places = cells.places
    if drawing.x.names:
        return [[f"{name} with " for name in drawing.y.names], list(drawing.x.names)]
    if places.kind == "bars":
        return _every_name(cells)

    def across(x: float) -> str:
        return f"{places.axes[0]} = {x:.7g}" if places.axes else degrees(x, "WE")

    def up(y: float) -> str:
        return f"{places.axes[1]} = {y:.7g}, " if places.axes else f"{degrees(y, 'SN')}, "

    if places.kind == "image":
        return [list(map(up, places.y[:, 0])), list(map(across, places.x[0]))]
    names = cells.names(series := _listed(cells))
    if places.kind == "regions":
        return names
    order = np.argsort(places.series, axis=None)
    at = order[np.searchsorted(places.series.ravel(), series, sorter=order)]
    centres = [up(y) + across(x) for x, y in zip(places.x.flat[at], places.y.flat[at], strict=True)]
    if places.is_rectilinear:
        return centres
    pairs = zip(names, centres, strict=True)
    return [name if "°" in name else f"{name} ({centre})" for name, centre in pairs]


def layer(cells: Cells, drawing: Drawing, dims: list[Any], waits: bool) -> Any:
    places, scale, series = cells.places, cells.scale, cells.series
    numbers = {"shade": cells.colouring} | ({} if cells.shades is None else {"value": cells.values})
    numbers = {name: values[series].astype(np.float32) for name, values in numbers.items()}
    vdims: list[Any] = [style.dimension("shade", scale.label), *list(numbers)[1:]]
    options = style.colours(scale.label, scale.low, scale.high, scale.colours)
    if series.ndim == 2:
        x, y = (places.x[0], places.y[:, 0]) if places.is_rectilinear else (places.x, places.y)
        data = (x, y, *numbers.values())
    else:
        numbers["series"] = series
        vdims.append("series")
        options |= {"color": "shade", "line_color": palette.EDGE, "line_width": 0.6}
    if places.kind == "mesh":
        element = hv.QuadMesh(data, vdims=vdims)
    elif places.kind == "image":
        # A matrix of one cell would have no width.
        bounds = {"bounds": (-0.5, -0.5, x[-1] + 0.5, y[-1] + 0.5)} if drawing.x.names else {}
        element = hv.Image(data, dims, vdims, rtol=1e-2, **bounds)
    elif places.kind == "bars":
        element = hv.Bars({"rank": np.arange(len(series)), **numbers}, ["rank"], vdims)
        # Their axis is their scale.
        options |= {"invert_axes": True, "line_alpha": float(len(series) <= 60), "colorbar": False}
    elif places.kind == "points":
        element = hv.Points({"x": places.x, "y": places.y, **numbers}, ["x", "y"], vdims)
        options["size"] = cells.dot_size
    else:
        rings = [
            {"x": ring[:, 0], "y": ring[:, 1]} | {k: v[i] for k, v in numbers.items()}
            for i, ring in enumerate(places.rings)
        ]
        # Given ranges spare HoloViews a slow search through every ring.
        ends = [*places.extent, *[(scale.low, scale.high)] * (len(vdims) - 1), (0, series.max())]
        ranged = [
            hv.Dimension(d, range=tuple(e)) for d, e in zip(["x", "y", *vdims], ends, strict=True)
        ]
        element = hv.Polygons(rings, ranged[:2], ranged[2:])
    hook = tips.hook(_heads(cells, drawing), [reading(cells)], columns(cells, waits))
    return style.layer(element, "cells", [hook], **options)


def _every_name(cells: Cells) -> list[str]:
    """Bars change places, so they look their names up by the series' numbers."""
    return cells.names(np.arange(cells.series.max() + 1))


def frame_bars(drawing: Drawing, plot: Any, _: Any) -> None:
    assert drawing.cells and drawing.x.limits and drawing.y.limits
    figure, names = plot.state, _every_name(drawing.cells)
    style.name_ticks(figure, "y", names, figure.select_one({"name": "cells"}).data_source)
    # Labels take the largest area only if their room does not depend on who is on top.
    figure.min_border_left = 12 + 6 * min(18, max(map(len, names)))
    figure.x_range = models.Range1d(*drawing.x.limits)
    figure.y_range = models.Range1d(*drawing.y.limits)
    marks = figure.select_one({"name": "marks"})
    if marks is not None:
        marks.glyph.update(x="x", y="y")
