"""A `Drawing`'s marks on Matplotlib axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.drawing import Band, Cells, Dots, Line, Mark, Pins, Rules, Texts
from covreg_xr.plotting.geography.places import Places

#: Points on paper for a pixel on a screen.
POINTS = 0.6
_PINS = {"circle": ("o", 10), "diamond": ("D", 9), "square": ("s", 8)}
# More cells or dots than this are stored as an image, since viewers draw so many slowly.
_MOST_VECTORS = 5000
# Cartopy may send a point that lies on the map's very edge to the other side.
_INSIDE = 1 - 1e-7


def plain(text: str) -> str:
    """Text that Matplotlib will draw as it is, where it would otherwise see TeX."""
    return text.replace("$", r"\$")


@dataclass(frozen=True)
class Canvas:
    """Axes, and for a projection the system of x and y, and the longitude that is its zero.

    Attributes:
        points: Points on paper for a pixel of a dot. Dots shrink with a small map.
    """

    ax: Any
    points: float = POINTS
    crs: Any = None
    middle: float = 0.0

    @property
    def on_map(self) -> dict[str, Any]:
        return {} if self.crs is None else {"transform": self.crs}

    def across(self, x: np.ndarray) -> np.ndarray:
        return x if self.crs is None else x - self.middle

    def add(self, mark: Mark, order: float) -> Any:
        """Draw a mark over those of a lower order. Gives its artist, for a legend."""
        ax, shared = self.ax, {"zorder": order, "gid": mark.name}
        match mark:
            case Cells():
                self._cells(mark, shared)
            case Band():
                looks = {"color": mark.colour, "alpha": mark.alpha, "linewidth": 0}
                return ax.fill_between(mark.x, mark.lower, mark.higher, **looks, **shared)
            case Rules():
                rule = ax.axvline if mark.axis == "x" else ax.axhline
                looks = {"color": mark.colour, "linewidth": 0.6, "linestyle": _dashes(mark)}
                return [None, *(rule(at, **looks, **shared) for at in mark.at)][-1]
            case Line():
                return self._line(mark, shared)
            case Dots():
                looks = {"facecolors": mark.colour or "none", "edgecolors": mark.edge or "none"}
                looks |= {"linewidths": 0.3 if mark.edge == "white" else 0.8, "alpha": mark.alpha}
                looks |= {"rasterized": len(mark.x) > _MOST_VECTORS, **self.on_map, **shared}
                area = (self.points * mark.size) ** 2
                return ax.scatter(self.across(mark.x), mark.y, area, **looks)
            case Pins():
                looks = {"color": palette.YELLOW, "mec": palette.INK, "mew": 0.8, **self.on_map}
                for x, y, shape in zip(self.across(mark.x), mark.y, mark.shapes, strict=False):
                    ax.plot(
                        x,
                        y,
                        _PINS[shape][0],
                        markersize=self.points * _PINS[shape][1],
                        **looks,
                        **shared,
                    )
            case Texts():
                self._texts(mark, shared)
        return None

    def _line(self, line: Line, shared: dict[str, Any]) -> Any:
        looks: dict[str, Any] = {
            "color": line.colour,
            "linewidth": POINTS * line.width,
            "alpha": line.alpha,
        }
        looks |= {"linestyle": _dashes(line), **shared}
        x, y = (line.x, line.y) if self.crs is None else self._projected(line.x, line.y).T
        return self.ax.plot(x, y, **looks)[0]

    def _projected(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A path in the projection's units, broken at its seams. Cartopy's way is slow."""
        path = np.column_stack([self.across(x) * _INSIDE, y])
        ends, middles = (
            self.ax.projection.transform_points(self.crs, *points.T)[:, :2]
            for points in (path, (path[:-1] + path[1:]) / 2)
        )
        ends[~np.isfinite(ends)] = np.nan
        # A piece that crosses a seam has its middle near one end, far from that of its chord.
        bend = np.hypot(*(middles - (ends[:-1] + ends[1:]) / 2).T)
        is_cut = bend > np.hypot(*np.diff(ends, axis=0).T) / 4
        return np.insert(ends, np.flatnonzero(is_cut) + 1, np.nan, axis=0)

    def _texts(self, texts: Texts, shared: dict[str, Any]) -> None:
        x, y = self.across(texts.x), texts.y
        if self.crs is not None:
            x, y, _ = self.ax.projection.transform_points(self.crs, x, y).T
        halo = [patheffects.withStroke(linewidth=1.5, foreground="white")]
        for text, place in zip(texts.texts, zip(x, y, strict=True), strict=True):
            self.ax.annotate(
                plain(text), place, (0, -13 * self.points), textcoords="offset points",
                ha="center", va="top", path_effects=halo, in_layout=False,
                fontsize="small" if self.points > 0.5 else "x-small", **shared,
            )  # fmt: skip

    def _cells(self, cells: Cells, shared: dict[str, Any]) -> None:
        ax, places, scale = self.ax, cells.places, cells.scale
        cmap = ListedColormap(scale.colours).with_extremes(bad=palette.NO_DATA)
        colours: dict[str, Any] = {"cmap": cmap, "norm": Normalize(scale.low, scale.high)}
        shades = np.ma.masked_invalid(cells.colouring[cells.series])
        edges: dict[str, Any] = {"edgecolors": palette.EDGE, "linewidths": 0.4}
        looks = colours | shared | self.on_map
        if places.kind == "bars":
            fills = cmap(colours["norm"](shades))
            rows, width = np.arange(len(shades)), 0.4 * (len(shades) <= 60)
            lengths = cells.values[cells.series]
            ax.barh(rows, lengths, color=fills, edgecolor=palette.EDGE, linewidth=width, **shared)
        elif places.kind == "points":
            size = (self.points * cells.dot_size) ** 2
            x = self.across(places.x)
            ax.scatter(x, places.y, size, shades, plotnonfinite=True, **edges, **looks)
        elif places.kind == "regions":
            rings = [np.column_stack([self.across(x), y]) for x, y in (r.T for r in places.rings)]
            ax.add_collection(PolyCollection(rings, array=shades, **edges, **looks), autolim=False)
        else:
            self._mesh(places, shades, looks)

    def _mesh(self, places: Places, shades: np.ma.MaskedArray, looks: dict[str, Any]) -> None:
        x, y = places.corners if shades.size > 1 else np.meshgrid([-0.5, 0.5], [-0.5, 0.5])
        x = x if self.crs is None else self.across(x) * _INSIDE
        # Without edges, viewers show hairlines between vector cells.
        many = shades.size > _MOST_VECTORS
        looks |= {"rasterized": True} if many else {"edgecolors": "face", "linewidth": 0.1}
        # Cartopy needs masked cells to be transparent, so those without data are drawn apart.
        empty = np.ma.getmaskarray(shades)
        if empty.any():
            grey = looks | {"cmap": ListedColormap([palette.NO_DATA]), "gid": "empty"}
            self.ax.pcolormesh(x, y, np.ma.array(0.0 * empty, mask=~empty), **grey)
        self.ax.pcolormesh(
            x, y, shades, **looks | {"cmap": looks["cmap"].with_extremes(bad="none")}
        )


def _dashes(mark: Line | Rules) -> Any:
    return (0, (4, 3)) if mark.dashed else "solid"
