"""The plots' shared look, and the care that keeps users' labels plain text."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import holoviews as hv
from bokeh import models
from bokeh.models.annotations import ColorBar

from covreg_xr.plotting.interactive.notebook import load_scripts
from covreg_xr.plotting.interactive.wrapping import wrap_texts
from covreg_xr.plotting.palette import GRID, INK, MUTED, NO_DATA, RED_BLUE, RULE, YELLOW
from covreg_xr.plotting.source.text import shorten

MARK: dict[str, Any] = {"fill_color": YELLOW, "line_color": INK, "line_width": 1.3}

_NAME_TICKS = """
const low = Math.max(Math.ceil(Math.min(cb_data.start, cb_data.end)), 0)
const high = Math.min(Math.floor(Math.max(cb_data.start, cb_data.end)), count - 1)
const pixels = figure.property(size).is_unset ? 0 : figure[size]
const step = Math.ceil((high - low + 1) * room / (pixels || 400))
const ticks = []
for (let tick = low; tick <= high; tick += step) ticks.push(tick)
return ticks
"""

Hook = Callable[[Any, Any], None]

load_scripts()


def plain(text: str) -> str:
    """Text that Bokeh will draw as it is, where it would otherwise see TeX."""
    return re.sub(r"(\$(?=\$)|\\(?=[\[(]))", "\\1\u200b", text)


def dimension(name: str, label: str) -> hv.Dimension:
    return hv.Dimension(name, label=plain(label))


def layer(element: Any, name: str, hooks: Sequence[Hook] = (), **options: Any) -> Any:
    """Style an element, and name its renderer so that its data can be replaced in place."""

    def name_renderer(plot: Any, _: Any) -> None:
        plot.handles["glyph_renderer"].update(name=name, hover_glyph=None)

    return element.opts(backend="bokeh", hooks=[name_renderer, *hooks], **options)


def figure(
    layers: Sequence[Any], title: str, hooks: Sequence[Hook] = (), **options: Any
) -> hv.Overlay:
    """Overlay the layers in the shared look."""
    options = {
        # HoloViews fills a title in as a format string.
        "title": plain(title).replace("{", "{{").replace("}", "}}"),
        "width": 720,
        "height": 300,
        "show_legend": False,
        "fontsize": {"title": "14px"},
        **options,
    }
    # An overlay's own options are lost when a user multiplies it; its first layer's are kept.
    layers[0].opts(backend="bokeh", **{k: v for k, v in options.items() if k in _INHERITED})
    return hv.Overlay(layers).opts(backend="bokeh", hooks=[_polish, *hooks, wrap_texts], **options)


_INHERITED = ("title", "width", "height", "xlabel", "ylabel", "xlim", "ylim", "invert_yaxis")


def _polish(plot: Any, _: Any) -> None:
    shown = plot.state
    shown.title.update(text_color=INK, text_font_style="bold")
    shown.toolbar.update(logo=None, autohide=True, active_scroll=None)
    shown.update(outline_line_color=RULE, toolbar_location="right")
    # WebGL takes longer to start than these plots take to draw.
    shown.output_backend = "canvas"
    shown.grid.grid_line_color = GRID if plot.show_grid else None
    for axis in shown.axis:
        axis.update(
            axis_line_color=None,
            major_tick_line_color=RULE,
            major_tick_in=0,
            minor_tick_line_color=None,
            major_label_text_color=MUTED,
            major_label_text_font_size="11px",
            axis_label_text_color=MUTED,
            axis_label_text_font_size="11px",
            axis_label_text_font_style="normal",
            axis_label_standoff=3,
        )
    for bar in shown.select(type=ColorBar):
        bar.title_text_font_size = "11px"
    for legend in shown.legend:
        legend.update(
            orientation="horizontal",
            location="top_left",
            border_line_color=None,
            background_fill_alpha=0,
            label_text_color=MUTED,
            label_text_font_size="11px",
            glyph_height=12,
            label_height=12,
            spacing=12,
            padding=4,
            margin=2,
        )
        hide_unused(legend)
        if legend in shown.center:
            shown.center.remove(legend)
            shown.above.insert(0, legend)


def hide_unused(legend: Any) -> None:
    """Keep layers without data out of a legend."""
    for item in legend.items:
        item.visible = any(len(one.data_source.data.get("x", [0])) for one in item.renderers)


def colours(label: str, low: float, high: float, palette: list[str] = RED_BLUE) -> dict[str, Any]:
    """Options for a fixed colour scale and its bar."""
    bar = {
        "title": plain(label),
        "width": 10,
        "bar_line_color": None,
        "major_tick_line_color": None,
        "major_label_text_color": MUTED,
        "title_text_color": MUTED,
        "title_text_font_style": "normal",
        "padding": 6,
    }
    scale = {"cmap": palette, "clim": (low, high), "clipping_colors": {"NaN": NO_DATA}}
    return scale | {"colorbar": True, "colorbar_opts": bar}


def name_ticks(
    figure: Any, side: str, names: Sequence[str], order: Any = None, longest: int = 18
) -> None:
    """Label the axis `"x"` or `"y"` with names, as many as there is room for at any zoom.

    `order` is a data source whose column `series` says which name is at each place.
    """
    axis = getattr(figure, f"{side}axis")[0]
    # The room inside the frame would depend on the labels, and the layout would never settle.
    size, room = ("outer_width", 40) if side == "x" else ("outer_height", 18)
    axis.ticker = models.CustomJSTicker(
        args={"figure": figure, "size": size, "room": room, "count": len(names)},
        major_code=_NAME_TICKS,
    )
    axis.formatter = models.CustomJSTickFormatter(
        args={
            "names": [shorten(name, 16 if side == "x" else longest) for name in names],
            "order": order,
        },
        code="return names[order ? order.data.series[tick] : tick] ?? ''",
    )
    axis.major_label_text_font_size = "10px"


def _true_shape(names: tuple[str, ...], scale: float, padding: float, plot: Any, _: Any) -> None:
    shown = plot.state
    renderers = [one for one in shown.renderers if one.name in names]
    shown.x_range = models.DataRange1d(renderers=renderers, range_padding=padding)
    shown.y_range = models.DataRange1d(renderers=renderers, range_padding=padding)
    shown.update(match_aspect=True, aspect_scale=scale)


def true_shape(names: tuple[str, ...], scale: float, padding: float) -> Hook:
    """A hook that frames some layers without distorting them, whatever the plot's size."""
    return partial(_true_shape, names, scale, padding)
