"""Drawings laid out as one Matplotlib figure, at the size in which it will be printed."""

from __future__ import annotations

import io
import numbers
import string
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from covreg_xr.errors import CovRegError
from covreg_xr.plotting.charts.drawing import Dots, Drawing, share_one_scale
from covreg_xr.plotting.static import panel, projection

_MM = 1 / 25.4
# A page's text, the most that one plot takes of it, and the height of a tall map, in inches.
_PAGE, _SINGLE, _TALL = 180 * _MM, 140 * _MM, 95 * _MM
# Roughly what a plot's labels take beside it, and above and below it, in inches.
_BESIDE, _AROUND = 1.0, 0.9
# Journals ask for text of 7 points or more, in TrueType rather than Type 3, and 300 dots an inch.
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.labelsize": 8,
    "legend.fontsize": 7,
    "axes.linewidth": 0.6,
    **{f"{side}tick.labelsize": 7 for side in "xy"},
    **{f"{side}tick.major.width": 0.6 for side in "xy"},
    **{f"{side}tick.major.size": 2.5 for side in "xy"},
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.dpi": 300,
}


class PrintFigure(Figure):
    """A figure that keeps its style when it is saved, and shows in a notebook without pyplot."""

    def savefig(self, *args: Any, **options: Any) -> None:  # type: ignore[override]
        with mpl.rc_context(_STYLE):
            super().savefig(*args, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(image := io.BytesIO(), format="png", dpi=240)
        return image.getvalue(), {"width": round(120 * self.get_figwidth())}


@dataclass(frozen=True, eq=False)
class Page:
    """The options of `fit.plot.for_print`."""

    width_mm: float | None = None
    projection: Any = "auto"
    ax: Any = None

    def __post_init__(self) -> None:
        width = self.width_mm
        if width is not None and not (isinstance(width, numbers.Real) and 40 <= width <= 2000):
            raise CovRegError(f"width_mm must lie between 40 and 2000 millimetres, not {width!r}.")
        projection.require_projection(self.projection)
        if self.ax is None:
            return
        if not all(isinstance(one, Axes) for one in np.ravel(self.ax)):
            raise CovRegError("ax takes Matplotlib axes: one for each panel of the plot.")
        if width is not None or self.projection != "auto":
            raise CovRegError("ax has its own size and projection. Leave out the other options.")

    def figure(self, drawings: Sequence[Drawing], title: str = "", columns: int = 0) -> Figure:
        if self.ax is not None:
            return self._on_given_axes(drawings, title)
        with mpl.rc_context(_STYLE):
            return self._on_new_axes(drawings, title, columns)

    def _on_given_axes(self, drawings: Sequence[Drawing], title: str) -> Figure:
        axes = np.ravel(self.ax)
        if len(axes) != len(drawings):
            raise CovRegError(
                f"This plot has {len(drawings)} panels, and ax holds {len(axes)} axes. Give one "
                "for each."
            )
        for ax, drawing in zip(axes, drawings, strict=True):
            if hasattr(ax, "projection") and not _is_earth(drawing):
                raise CovRegError("Only a map of the Earth takes a projection. Give plain axes.")
        is_shared = bool(title) and share_one_scale(drawings)
        for ax, drawing in zip(axes, drawings, strict=True):
            room = tuple(ax.bbox.size * 72 / ax.figure.dpi + 20)
            panel.fill(ax, drawing, room, has_bar=not is_shared)
        if is_shared:
            _one_bar(list(axes), drawings, 72 * axes[0].figure.figure.get_figheight())
        return axes[0].figure.figure

    def _on_new_axes(self, drawings: Sequence[Drawing], title: str, columns: int) -> Figure:
        if self.projection not in ("auto", "none", None) and not any(map(_is_earth, drawings)):
            raise CovRegError("Only a map of the Earth takes a projection. Leave it out.")
        systems = [
            projection.choose(self.projection, one.map) if one.map and _is_earth(one) else None
            for one in drawings
        ]
        ratios = [_ratio(one, crs) for one, crs in zip(drawings, systems, strict=True)]
        columns, width = self._columns(ratios, columns)
        is_shared = share_one_scale(drawings) and len(drawings) > columns
        rows, each = -(-len(drawings) // columns), width / columns
        heights = np.zeros(rows * columns)
        heights[: len(drawings)] = [
            _height(one, ratio, each) for one, ratio in zip(drawings, ratios, strict=True)
        ]
        heights = heights.reshape(rows, columns).max(axis=1)
        figure = PrintFigure((width, (heights + _AROUND).sum() + 1), layout="constrained")
        FigureCanvasAgg(figure)
        grid = figure.add_gridspec(rows, columns, height_ratios=heights)
        for i, (drawing, crs) in enumerate(zip(drawings, systems, strict=True)):
            letter = f"({string.ascii_lowercase[i % 26]}) " * (len(drawings) > 1)
            room = 72 * each, 72 * (heights[i // columns] + 0.2)
            # Neighbours in a row share a colour bar.
            beside = drawings[i : i + 2][: columns - i % columns]
            scales = [one.cells.scale for one in beside if one.cells]
            has_bar = not is_shared and (len(scales) < 2 or scales[0] != scales[1])
            is_new = _legend(drawing) not in map(_legend, drawings[:i])
            ax = figure.add_subplot(grid[i], projection=crs)
            panel.fill(ax, drawing, room, letter, has_bar, has_legend=is_new)
        axes = figure.axes
        if is_shared:
            _one_bar(axes, drawings, 72 * (heights + _AROUND / 2).sum())
        if title:
            panel.headline(figure, title)
        _fit_height(figure, axes, grid, heights, ratios)
        return figure

    def _columns(self, ratios: list[float | None], wanted: int) -> tuple[int, float]:
        """The number of columns, and the figure's width in inches."""
        first, count = ratios[0], len(ratios)
        if wanted:
            columns = wanted
        elif count == 3:
            columns = 1 if first is None or first < 0.62 else 2 if first < 1 else 3
        else:
            columns = min(count, 3 if count > 4 else 2)
        if self.width_mm:
            width = self.width_mm * _MM
            return (columns if width / columns >= 50 * _MM else 1), width
        most = _SINGLE if count == 1 else 110 * _MM
        return columns, min(_PAGE, columns * min(most, _TALL / first + _BESIDE if first else most))


def _one_bar(axes: list[Any], drawings: Sequence[Drawing], height: float) -> None:
    panel.colour_bar(axes, [one.cells for one in drawings if one.cells], height)


def _legend(drawing: Drawing) -> list[tuple[str, bool]]:
    """Each entry, and whether it has nothing to show."""
    labelled = [mark for mark in drawing.marks if getattr(mark, "label", "")]
    return [
        (getattr(one, "label", ""), isinstance(one, Dots) and not len(one.x)) for one in labelled
    ]


def _is_earth(drawing: Drawing) -> bool:
    return drawing.map is not None and drawing.map.is_earth and not len(drawing.map.frames)


def _ratio(drawing: Drawing, crs: Any) -> float | None:
    """The height of a plot over its width, if that is fixed."""
    if drawing.map:
        return panel.limits(drawing.map, crs)[1]
    return 1.0 if drawing.x.names and drawing.y.names else None


def _height(drawing: Drawing, ratio: float | None, width: float) -> float:
    """The height of the axes in a column of this width, in inches."""
    if ratio:
        return ratio * max(width - _BESIDE, width / 2)
    if drawing.y.names:
        return float(np.clip(0.15 * len(drawing.y.names), 0.5, 7.5))
    return max(1.4, (width - 0.5) * (0.75 if drawing.cells else 0.38))


def _fit_height(
    figure: Any, axes: list[Any], grid: Any, heights: np.ndarray, ratios: list[float | None]
) -> None:
    """Give each row the height at which its maps fill their width, leaving no blank space."""
    columns, aspects = grid.ncols, [ax.get_aspect() for ax in axes]
    # The layout measures margins wrongly around axes that do not fill their place.
    for ax in axes:
        ax.set_aspect("auto")
    for _ in range(4):
        figure.get_layout_engine().execute(figure)
        boxes = [ax.get_position(original=True) for ax in axes]
        sizes = np.array([box.size for box in boxes]) * figure.get_size_inches()
        for row in range(len(heights)):
            own = slice(row * columns, (row + 1) * columns)
            fixed = [r * w for r, w in zip(ratios[own], sizes[own, 0], strict=True) if r]
            heights[row] = max(fixed, default=heights[row])
        missing = heights - sizes[::columns, 1]
        if np.abs(missing).max() < 0.01:
            break
        grid.set_height_ratios(heights)
        figure.set_figheight(figure.get_figheight() + missing.sum())
    for ax, aspect in zip(axes, aspects, strict=True):
        ax.set_aspect(aspect)
