"""A `Drawing` as a HoloViews object, and as the columns that Bokeh then holds."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
from bokeh import models

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.drawing import (
    Band,
    Cells,
    Dots,
    Drawing,
    Line,
    Mark,
    Pins,
    PlotAxis,
    Rules,
    Texts,
    ends_of,
    share_one_scale,
)
from covreg_xr.plotting.interactive import cells, style, tips

_PIN_SIZES = {"circle": 11, "diamond": 15, "square": 9}
# The most that a plot takes beside another.
_HALF_WIDTH = 560
_BAR_WIDTH = 66
_DEGREES = """
const turned = wraps ? ((tick + 180) % 360 + 360) % 360 - 180 : tick
const size = +Math.abs(turned).toFixed(4)
if (!wraps && size > 90) return ''
return size + '°' + (size == 0 || size == 180 ? '' : sides[+(turned > 0)])
"""


def columns(drawing: Drawing) -> dict[str, dict[str, Any]]:
    """For each named layer, the columns that can be replaced in a rendered figure."""
    found = {mark.name: _columns(mark) for mark in drawing.marks}
    for one in drawing.tips:
        found[one.layer] = found.get(one.layer, {}) | tips.columns(one.readings)
    return found


def answer(drawing: Drawing, row: int) -> dict[str, Any]:
    """The columns that give a tooltip the intervals that it asked for."""
    readings = [cells.reading(drawing.cells)] if drawing.cells else drawing.tips[0].readings
    found = [ends_of(one.interval, np.array([row])) for one in readings]
    ends = np.concatenate([[np.nan] * 2 if one is None else one[0] for one in found])
    return {"row": np.full(len(ends), row), "ends": ends}


def _columns(mark: Mark) -> dict[str, Any]:
    match mark:
        case Band(x=x):  # HoloViews makes it one closed outline.
            return {"x": np.r_[x, x[::-1]], "y": np.r_[mark.higher, mark.lower[::-1]]}
        case Rules():
            return {mark.axis: mark.at}
        case Cells():
            return cells.columns(mark)
        case Texts():
            return {}
    return {"x": mark.x, "y": mark.y}


def overlay(drawing: Drawing, has_bar: bool = True, waits: bool = True) -> hv.Overlay:
    """Unless it `waits` for the intervals that take time, a server must `answer` for them."""
    # Plots side by side zoom together along dimensions of the same label.
    dims = [
        style.dimension(name, name if drawing.map else axis.label or unlabelled)
        for name, unlabelled, axis in (("x", "column", drawing.x), ("y", "row", drawing.y))
    ]
    if dims[0] == dims[1]:
        dims = ["x", "y"]
    layers = [_layer(mark, drawing, dims, waits) for mark in drawing.marks]
    for mark, layer in zip(drawing.marks, layers, strict=True):
        if isinstance(mark, Cells) and not has_bar:
            layer.opts(backend="bokeh", colorbar=False)
    options: dict[str, Any] = {
        "width": drawing.size[0],
        "height": drawing.size[1],
        "show_grid": drawing.has_grid,
        "show_legend": any(getattr(mark, "label", "") for mark in drawing.marks),
    }
    if drawing.cells and drawing.cells.places.kind == "bars":
        options |= {"invert_axes": True, "xlabel": "", "ylabel": style.plain(drawing.x.label)}
        return style.figure(layers, drawing.title, [partial(cells.frame_bars, drawing)], **options)
    hooks: list[style.Hook] = [partial(_ticks, drawing)]
    if places := drawing.map:
        hooks.append(style.true_shape(("cells", "frames"), places.aspect, 2 * places.margin))
    options |= _axis("x", drawing.x) | _axis("y", drawing.y)
    if not drawing.map and drawing.x.limits is None and drawing.has_grid:
        options["padding"] = 0.05
    return style.figure(layers, drawing.title, hooks, **options)


def side_by_side(drawings: Sequence[Drawing], title: str = "", columns: int = 0) -> hv.Layout:
    """Panels of one scale have one colour bar, at the end of the first row."""
    columns = min(columns or (3 if title and len(drawings) > 4 else 2), len(drawings))
    plots, is_shared, most = [], share_one_scale(drawings), 2 * _HALF_WIDTH // max(columns, 2)
    for i, drawing in enumerate(drawings):
        width, height = drawing.size
        if width > most:
            usual = 360 * most // _HALF_WIDTH + 20 * (columns > 2)
            width, height = most, usual if height <= 420 else height * most // width
        has_bar = not is_shared or i == columns - 1
        # The panels under the bar are given its margin too.
        width -= _BAR_WIDTH * (is_shared and i % columns != columns - 1)
        plots.append(overlay(replace(drawing, size=(width, height)), has_bar))
    # HoloViews fills this title in as a format string, and shows it as HTML.
    title = html.escape(style.plain(title)).replace("{", "{{").replace("}", "}}")
    options = {"shared_axes": False, "merge_tools": False, "title": title}
    return hv.Layout(plots).opts(backend="bokeh", **options).cols(columns)


def _axis(side: str, axis: PlotAxis) -> dict[str, Any]:
    options: dict[str, Any] = {f"{side}label": style.plain(axis.label)}
    if axis.limits:
        options[f"{side}lim"] = tuple(sorted(axis.limits))
        if axis.limits[0] > axis.limits[1]:
            options[f"invert_{side}axis"] = True
    if axis.ticks:
        options[f"{side}ticks"] = [(at, style.plain(text)) for at, text in axis.ticks]
    elif axis.form == "months":
        formatter = models.DatetimeTickFormatter(months="%b", days="%d %b", years="%b")
        options[f"{side}formatter"] = formatter
    elif axis.form == "hidden":
        options[f"{side}axis"] = None
    return options


def _ticks(drawing: Drawing, plot: Any, _: Any) -> None:
    for side, axis in (("x", drawing.x), ("y", drawing.y)):
        shown = getattr(plot.state, f"{side}axis")[0]
        if axis.form == "names":
            style.name_ticks(plot.state, side, axis.names, longest=18 if drawing.cells else 36)
            if side == "x" and max(map(len, axis.names)) > 5:
                shown.major_label_orientation = 0.7
        elif drawing.map and axis.form in ("longitude", "latitude"):
            arguments = {"sides": "WE" if side == "x" else "SN", "wraps": side == "x"}
            shown.formatter = models.CustomJSTickFormatter(args=arguments, code=_DEGREES)
            mantissas = [1, 3, 6] if np.ptp(drawing.map.x) > 150 else [1, 2, 5]
            shown.ticker = models.AdaptiveTicker(mantissas=mantissas, desired_num_ticks=6)
            # The ticks say what the axes are, and the map needs the room.
            shown.axis_label = None


def _layer(mark: Mark, drawing: Drawing, dims: list[Any], waits: bool) -> Any:
    label, hooks = style.plain(getattr(mark, "label", "")), list[style.Hook]()
    for one in drawing.tips:
        # The hooks of a layer outlast the overlay, which a user may multiply by another.
        if mark.name == (one.layer if one.at is None else drawing.marks[0].name):
            hooks.append(tips.hook_for(one, waits))
    looks: dict[str, Any]
    match mark:
        case Cells():
            return cells.layer(mark, drawing, dims, waits)
        case Band():
            data = (mark.x, mark.lower, mark.higher)
            element = hv.Area(data, dims[:1], [dims[1], "higher"], label=label)
            looks = {"color": mark.colour, "fill_alpha": mark.alpha, "line_alpha": 0}
        case Rules():
            kind = hv.VLines if mark.axis == "x" else hv.HLines
            element = kind(mark.at, kdims=[mark.axis], label=label)
            looks = {"color": mark.colour, "line_width": 1.2, "line_dash": _dash(mark)}
            # On the overlay it can move without the data under it being painted again.
            looks |= {"level": "overlay", "apply_ranges": False}
        case Pins():
            sizes = [_PIN_SIZES[shape] for shape in mark.shapes]
            count = len(mark.x) or None
            own = {"marker": mark.shapes[:count], "size": sizes[:count]}
            if not count:
                # A pin that is off the plot may come onto it.
                element = hv.Points(_columns(mark), ["x", "y"])
                looks = {"marker": mark.shapes[0], "size": sizes[0], **style.MARK}
            else:
                element = hv.Points(_columns(mark) | own, ["x", "y"], list(own))
                looks = {"marker": "marker", "size": "size", **style.MARK}
        case Texts():
            texts = list(map(style.plain, mark.texts))
            element = hv.Labels((mark.x, mark.y, texts), ["x", "y"], "name")
            looks, hooks = {"text_font_size": "10px", "text_color": palette.INK}, [_lower]
        case Line() | Dots():
            kind = hv.Curve if isinstance(mark, Line) else hv.Scatter
            element = kind(_columns(mark), dims[:1], dims[1:], label=label)
            looks = {"alpha": mark.alpha}
            if isinstance(mark, Line):
                looks |= {"color": mark.colour, "line_width": mark.width, "line_dash": _dash(mark)}
            else:
                fill = mark.colour or "rgba(0, 0, 0, 0)"
                looks |= {"color": fill, "line_color": mark.edge, "size": mark.size}
                looks["line_width"] = 0.5 if mark.colour else 1.5
    return style.layer(element, mark.name, hooks, **looks)


def _dash(mark: Line | Rules) -> str:
    return "dashed" if mark.dashed else "solid"


def _lower(plot: Any, _: Any) -> None:
    plot.handles["glyph"].update(y_offset=12, text_baseline="top")
