"""A map's `Cells` in HoloViews: an image, a mesh, dots, polygons or bars."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
from bokeh import models

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.drawing import Cells, Drawing
from covreg_xr.plotting.interactive import style


def _numbers(cells: Cells, series: np.ndarray) -> dict[str, Any]:
    """The numbers that give the colours, and those for tooltips if they may differ."""
    found = {"shade": cells.colouring} | ({} if cells.shades is None else {"value": cells.values})
    return {name: values[series].astype(np.float32) for name, values in found.items()}


def columns(cells: Cells) -> dict[str, Any]:
    kind, series = cells.places.kind, cells.series
    if kind == "image":
        numbers = _numbers(cells, series)
        return {"image" if name == "shade" else name: [one] for name, one in numbers.items()}
    if kind == "mesh":
        # The order in which HoloViews lists a mesh's cells. It leaves out a curved mesh's empty
        # cells, which are the same at every x.
        straight = cells.places.is_rectilinear
        series = series.T.ravel() if straight else series[np.isfinite(cells.values[series])]
    return _numbers(cells, series) | ({"series": series} if kind == "bars" else {})


def layer(cells: Cells, drawing: Drawing, dims: list[Any]) -> Any:
    places, scale = cells.places, cells.scale
    numbers = _numbers(cells, cells.series)
    vdims: list[Any] = [style.dimension("shade", scale.label), *list(numbers)[1:]]
    options = style.colours(scale.label, scale.low, scale.high, scale.colours)
    # Asking for a hover tool makes HoloViews send every column.
    options["tools"] = ["hover"]
    shown = "value" if "value" in numbers else "image" if places.kind == "image" else "shade"
    value = (scale.label, f"@{shown}{{%.3g}}")
    if cells.series.ndim == 2:
        x, y = (places.x[0], places.y[:, 0]) if places.is_rectilinear else (places.x, places.y)
        data = (x, y, *numbers.values())
        across, up = places.axes or ("Longitude", "Latitude")
        form = "{name}" if drawing.x.names else "{0.[000]}"
        tips = style.hover([(up, f"$y{form}"), (across, f"$x{form}"), value], drawing.x.names)
        if places.kind == "mesh":
            return style.layer(hv.QuadMesh(data, vdims=vdims), "cells", [tips], **options)
        # A matrix of one cell would have no width.
        bounds = {"bounds": (-0.5, -0.5, x[-1] + 0.5, y[-1] + 0.5)} if drawing.x.names else {}
        element = hv.Image(data, dims, vdims, rtol=1e-2, **bounds)
        return style.layer(element, "cells", [tips], **options)

    bars, count = places.kind == "bars", len(cells.series)
    names = _every_name(cells) if bars else cells.names(places.series)
    numbers["series"] = cells.series if bars else np.arange(count)
    vdims.append("series")
    tips = style.hover([("Series", "@series{name}"), value], names)
    options |= {"color": "shade", "line_color": palette.EDGE, "line_width": 0.6}
    if bars:
        element = hv.Bars({"rank": np.arange(count), **numbers}, ["rank"], vdims)
        options |= {"invert_axes": True, "line_alpha": float(count <= 60)}
    elif places.kind == "points":
        element = hv.Points({"x": places.x, "y": places.y, **numbers}, ["x", "y"], vdims)
        options["size"] = cells.dot_size
    else:
        rings = [
            {"x": ring[:, 0], "y": ring[:, 1]} | {k: v[i] for k, v in numbers.items()}
            for i, ring in enumerate(places.rings)
        ]
        # Given ranges spare HoloViews a slow search through every ring.
        ends = [*places.extent, *[(scale.low, scale.high)] * (len(vdims) - 1), (0, count)]
        ranged = [
            hv.Dimension(d, range=tuple(e)) for d, e in zip(["x", "y", *vdims], ends, strict=True)
        ]
        element = hv.Polygons(rings, ranged[:2], ranged[2:])
    return style.layer(element, "cells", [tips], **options)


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
