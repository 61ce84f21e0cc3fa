"""One `Drawing` on one Matplotlib axes: its marks, ticks, legend, colour bar and title."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.drawing import Cells, Dots, Drawing, PlotAxis
from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.source.text import degrees, shorten
from covreg_xr.plotting.static import projection
from covreg_xr.plotting.static.marks import POINTS, Canvas, plain

# A character's usual width, over the font's size.
_CHARACTER = 0.56


def limits(places: Places, crs: Any) -> tuple[np.ndarray, float]:
    """((left, right), (bottom, top)) of a map, and its height over its width."""
    if crs is not None:
        ends = projection.limits(crs, places)
        return ends, np.ptp(ends[1]) / np.ptp(ends[0])
    ground = np.array([places.aspect, 1])
    sides = np.ptp(places.extent, axis=1) * ground
    room = (places.margin * sides.max() or float(not sides.max())) / ground
    ends = places.extent + np.outer(room, [-1, 1])
    return ends, np.ptp(ends[1]) / np.ptp(ends[0]) / places.aspect


def fill(
    ax: Any,
    drawing: Drawing,
    room: tuple[float, float],
    letter: str = "",
    has_bar: bool = True,
    has_legend: bool = True,
) -> None:
    """Draw on axes, whose part of the figure is `room` points wide and high."""
    places, crs = drawing.map, getattr(ax, "projection", None)
    points = float(np.clip(np.sqrt(room[0] * room[1]) / 380, 0.38, POINTS)) if places else POINTS
    canvas = Canvas(ax, points, *(projection.source(places) if places and crs is not None else ()))
    legend = []
    for order, mark in enumerate(drawing.marks):
        artist = canvas.add(mark, 1 + order / len(drawing.marks))
        if isinstance(mark, Cells) and mark.places.kind != "bars" and has_bar:
            colour_bar([ax], [mark], room[1])
        elif artist is not None and (label := getattr(mark, "label", "")):
            is_empty = isinstance(mark, Dots) and not len(mark.x)
            legend.append((artist, plain(label) + ": none" * is_empty, is_empty))
    # A map without stipples still says that it was tested.
    entries = [
        (artist, label) for artist, label, is_empty in legend if drawing.cells or not is_empty
    ]
    if places:
        _frame_map(ax, drawing, places, crs)
    if canvas.crs is None:
        _axis(ax, "x", drawing.x, room[0], places)
        _axis(ax, "y", drawing.y, room[1], places)
    if drawing.cells and drawing.has_grid and not (drawing.cells.values < 0).any():
        ax.set_xlim(left=0)
    if drawing.has_grid:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color=palette.GRID, linewidth=0.5)
        ax.set_axisbelow(True)
    elif drawing.x.form == "names":
        ax.set_aspect("equal")
    names = drawing.y.names
    width = room[0] - 30 - _CHARACTER * _size("ytick.labelsize") * max(map(len, names), default=0)
    width = max(width, 0.5 * room[0])
    _heading(ax, letter + plain(drawing.title), entries * has_legend, width)


def headline(figure: Any, title: str) -> None:
    """The title of all a figure's panels."""
    text = _wrapped(plain(title), 72 * figure.get_figwidth(), "axes.titlesize")
    figure.suptitle(text, x=0.01, ha="left", fontsize=_size("axes.titlesize") + 1)


def _size(setting: Any) -> float:
    return FontProperties(size=mpl.rcParams[setting]).get_size_in_points()


def _wrapped(text: str, width: float, setting: str) -> str:
    """Text broken into lines of about `width` points, by choice between its parts."""
    most = max(int(width / _CHARACTER / _size(setting)), 12)
    lines = [""]
    for part in text.split(" · "):
        if lines[-1] and len(lines[-1]) + len(part) + 3 <= most:
            lines[-1] += f" · {part}"
        elif len(part) > most and part.endswith(")") and " (" in part[4:]:
            name, _, units = part.rpartition(" (")
            lines += [*textwrap.wrap(name, most), f"({units}"]
        else:
            lines += textwrap.wrap(part, most, break_on_hyphens=False)
    return "\n".join(lines[1:])


def _heading(ax: Any, title: str, legend: list[tuple[Any, str]], width: float) -> None:
    """The title, and between it and the plot the legend, which then hides no data."""
    size, rows = _size("legend.fontsize"), 0
    if legend:
        widths = [(_CHARACTER * len(text) + 3) * size for _, text in legend]
        columns = next(
            count
            for count in range(len(legend), 0, -1)
            if count == 1 or sum(map(max, np.array_split(widths, count))) <= width
        )
        rows = -(-len(legend) // columns)
        handles, texts = zip(*legend, strict=True)
        box = ax.legend(
            handles, [" "] * len(texts), loc="lower left", bbox_to_anchor=(0, 1), ncols=columns,
            frameon=False, borderaxespad=0.3, borderpad=0, handlelength=1.4, handletextpad=0.4,
            columnspacing=1.1, labelspacing=0.3,
        )  # fmt: skip
        # Given at first, a label that starts with "_" is left out by Matplotlib 3.9.
        for label, text in zip(box.get_texts(), texts, strict=True):
            label.set_text(text)
    title = _wrapped(title, width, "axes.titlesize")
    ax.set_title(title, loc="left", y=1, pad=5 + 1.35 * size * rows)


def colour_bar(axes: Sequence[Any], cells: Sequence[Cells], height: float) -> None:
    """One bar for panels of one scale, which are `height` points high together."""
    ax, scale = axes[-1], cells[0].scale
    known = np.concatenate([one.values[np.isfinite(one.values)] for one in cells])
    beyond = int((known < scale.low - 1e-6).any()) + 2 * (known > scale.high + 1e-6).any()
    place: dict[str, Any] = {"ax": axes, "shrink": min(1, 170 / height), "aspect": 28, "pad": 0.015}
    if len(axes) == 1:
        gap = ScaledTranslation(5 / 72, 0, ax.figure.dpi_scale_trans)
        place = {"cax": ax.inset_axes([1, 0, 0.03, 1], transform=ax.transAxes + gap)}
    colours = ScalarMappable(Normalize(scale.low, scale.high), ListedColormap(scale.colours))
    bar = ax.figure.colorbar(colours, **place, extend=("neither", "min", "max", "both")[beyond])
    bar.set_label(_wrapped(plain(scale.label), 0.85 * height, "axes.labelsize"))
    bar.locator = ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10])


def _axis(ax: Any, side: str, axis: PlotAxis, room: float, places: Places | None) -> None:
    shown = getattr(ax, f"{side}axis")
    if axis.limits:
        ax.set(**{f"{side}lim": axis.limits})
    if axis.form == "hidden":
        ax.set_axis_off()
    elif axis.form in ("longitude", "latitude"):
        sides = "WE" if axis.form == "longitude" else "SN"
        shown.set_major_locator(_degree_ticks(np.ptp(shown.get_view_interval()), room, side))
        shown.set_major_formatter(lambda value, _: degrees(value, sides))
        return
    elif axis.form == "names":
        step = int(np.ceil(len(axis.names) * 1.3 * _size(f"{side}tick.labelsize") / (0.7 * room)))
        names = [plain(shorten(name, 40)) for name in axis.names[::step]]
        length = _CHARACTER * _size("xtick.labelsize") * (max(map(len, names)) + 1) * len(names)
        is_tight = side == "x" and length > 0.7 * room
        turned = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_tight else {}
        shown.set_ticks(range(0, len(axis.names), step), names, **turned)
    elif axis.ticks:
        shown.set_ticks([at for at, _ in axis.ticks], [plain(text) for _, text in axis.ticks])
        ax.set(**{f"{side}lim": axis.limits})
    elif axis.form == "months":
        shown.set_major_locator(dates.MonthLocator(range(1, 13, 1 if room > 280 else 2)))
        shown.set_major_formatter(dates.DateFormatter("%b"))
    elif isinstance(shown.get_major_locator(), dates.DateLocator):
        locator = dates.AutoDateLocator(minticks=3, maxticks=max(int(room / 36), 7))
        shown.set_major_locator(locator)
        shown.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif places or side == "x":
        shown.get_major_formatter().set_useOffset(False)
    shown.set_label_text(_wrapped(plain(axis.label), 0.9 * room, "axes.labelsize"))


def _degree_ticks(span: float, room: float, side: str) -> ticker.Locator:
    most = np.clip(room / (48 if side == "x" else 26), 3, 7)
    steps = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 90)
    return ticker.MultipleLocator(next((step for step in steps if span / step <= most), 120))


def _frame_map(ax: Any, drawing: Drawing, places: Places, crs: Any) -> None:
    (across, up), _ = limits(places, crs)
    ax.set(xlim=across, ylim=up)
    if crs is None:
        ax.set_aspect(1 / places.aspect)
        return
    spans = np.ptp(places.extent, axis=1)
    lon, lat = (np.array(_degree_ticks(span, 170, "y").tick_values(-180, 180)) for span in spans)
    # Meridians crowd together at the foot of a global map.
    lon = np.arange(-90, 181, 90) if projection.is_global(places) else lon
    is_round = "PolarStereo" in type(crs).__name__
    if is_round and spans[0] > 350:
        turn = np.linspace(0, 2 * np.pi, 181)
        circle = Path(0.5 + 0.5 * np.column_stack([np.sin(turn), np.cos(turn)]))
        ax.set_boundary(circle, transform=ax.transAxes)
    ax.gridlines(
        xlocs=lon[(lon > -180) & (lon <= 180)], ylocs=lat[np.abs(lat) < 90],
        draw_labels="y" if is_round else {"bottom": "x", "left": "y"},
        x_inline=False, y_inline=is_round, rotate_labels=False, color=palette.MUTED,
        linewidth=0.3, alpha=0.4, xlabel_style={"size": _size("xtick.labelsize")},
        ylabel_style={"size": _size("ytick.labelsize")},
    )  # fmt: skip
