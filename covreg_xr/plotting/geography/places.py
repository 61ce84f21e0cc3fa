"""Where series lie on a map: a grid, stations, regions, or nowhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from covreg_xr.plotting.geography.insets import with_insets
from covreg_xr.plotting.geography.outlines import (
    BARE,
    COASTLINES,
    Outline,
    area,
    backdrop,
    centre,
    contains,
    join,
)
from covreg_xr.plotting.source.catalog import Catalog


@dataclass(frozen=True, eq=False)
class Places:
    """The series of one map, and where each is drawn.

    Attributes:
        kind: An evenly spaced grid is an `"image"` and any other a `"mesh"`. Series without
            places are `"bars"`.
        series: The series of each cell, point, ring or bar. Two-dimensional for a grid.
        x: Their horizontal places, in the shape of `series`. Likewise `y`.
        axes: The labels of `x` and `y`. `None` means longitude and latitude.
        rings: The outline of each region.
        outlines: Lines to draw for reference. Without any, the Earth gets its coastlines.
        frames: The boxes around regions that were moved into insets.
    """

    kind: Literal["image", "mesh", "points", "regions", "bars"]
    series: np.ndarray
    x: np.ndarray
    y: np.ndarray
    axes: tuple[str, str] | None = None
    rings: Sequence[np.ndarray] = field(default=())
    outlines: Sequence[Outline] = field(default=())
    frames: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    @cached_property
    def members(self) -> np.ndarray:
        return np.unique(self.series)

    @cached_property
    def lines(self) -> np.ndarray:
        outlines = self.outlines
        if not outlines and self.is_earth and self.kind != "regions":
            outlines = [COASTLINES]
        if not outlines or self.kind == "bars":
            return np.empty((0, 2))
        return backdrop(outlines, self.extent[0], self.extent[1], wraps=self.axes is None)

    @property
    def is_earth(self) -> bool:
        return self.kind != "bars" and self.axes is None and np.abs(self.y).max() <= 90

    @cached_property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of the corners of a grid's cells, with one more row and column."""
        x, y = (_between(centres) for centres in (self.x, self.y))
        return x, y.clip(-90, 90) if self.is_earth else y

    @cached_property
    def extent(self) -> np.ndarray:
        """((left, right), (bottom, top)) of all that is drawn."""
        sides: Any = self.corners if self.x.ndim == 2 else (self.x, self.y)
        if self.rings:
            sides = np.concatenate([*self.rings, self.frames]).T
        return np.array([(np.nanmin(side), np.nanmax(side)) for side in sides])

    @property
    def margin(self) -> float:
        """The room to leave on each side, as a share of the extent."""
        return {"points": 0.125, "regions": 0.025}.get(self.kind, 0.0)

    def outline(self, series: Sequence[int]) -> np.ndarray:
        """(points, 2): the border of some cells or regions, as one path broken by NaN."""
        inside, gap = np.isin(self.series, series), np.full((1, 2), np.nan)
        if self.kind == "regions":
            rings = [self.rings[i] for i in np.flatnonzero(inside).tolist()]
            return np.concatenate([gap, *(part for ring in rings for part in (ring, gap))])
        corners, padded, edges = np.stack(self.corners, axis=-1), np.pad(inside, 1), []
        for changes, (down, right) in (
            (np.diff(padded[:, 1:-1], axis=0), (0, 1)),
            (np.diff(padded[1:-1], axis=1), (1, 0)),
        ):
            i, j = np.nonzero(changes)
            ends = corners[i, j], corners[i + down, j + right]
            edges.append(np.stack([*ends, ends[0] * gap], axis=1).reshape(-1, 2))
        return np.concatenate(edges)

    @property
    def aspect(self) -> float:
        """The length on the ground of a unit of `x`, over that of a unit of `y`."""
        if self.axes is not None:
            return 1.0
        return max(float(np.cos(np.radians((self.y.min() + self.y.max()) / 2))), 0.4)

    @property
    def proportion(self) -> float:
        """The map's width over its height. Bars count as tall."""
        if self.kind == "bars":
            return 0.5
        return float(np.ptp(self.x) * self.aspect / (np.ptp(self.y) or 1e-9))

    @property
    def is_rectilinear(self) -> bool:
        return self.x.ndim == 2 and not (np.ptp(self.x, axis=0).any() or np.ptp(self.y, 1).any())

    def where(self, series: int) -> tuple[float, float]:
        """The place of a series (of its largest ring), or NaN if it is not on this map."""
        found = np.flatnonzero(self.series == series)
        return (self.x.flat[found[0]], self.y.flat[found[0]]) if found.size else (np.nan, np.nan)

    def pick(self, x: float, y: float) -> int | None:
        """The series at a click, if there is one."""
        if self.kind == "regions":
            inside = [i for i, ring in enumerate(self.rings) if contains(ring, x, y)]
            return int(self.series[inside[-1]]) if inside else None
        if self.kind != "points" and not (_within(self.x, x) and _within(self.y, y)):
            return None
        distance = np.hypot((self.x - x) * self.aspect, self.y - y)
        return int(self.series.flat[np.argmin(distance)])


def _between(centres: np.ndarray) -> np.ndarray:
    padded = np.pad(centres.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[:-1, :-1] + padded[1:, :-1] + padded[:-1, 1:] + padded[1:, 1:]) / 4


def _within(centres: np.ndarray, value: float) -> bool:
    reach = max(np.abs(np.diff(centres, axis=axis)).max() for axis in (0, 1)) / 2
    return bool(centres.min() - reach <= value <= centres.max() + reach)


def unwrap(longitude: np.ndarray) -> np.ndarray:
    """Longitudes with their seam in the widest empty sector, so that a region is in one piece."""
    around = np.unique(longitude % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if 360 - np.ptp(longitude) >= 0.99 * gaps.max():
        return longitude
    west = around[(np.argmax(gaps) + 1) % len(around)]
    turns = np.floor((longitude - west) / 360 + 1e-9)
    return longitude - 360 * turns - (360 if west > 180 else 0)


def find_places(
    catalog: Catalog, near: int, outlines: Sequence[Outline], among: Sequence[int] | None = None
) -> Places:
    """The map that holds the series `near`: those of `among` that differ only in place."""
    kept = np.arange(catalog.size) if among is None else np.unique(among)
    located = _by_coordinates(catalog, near, outlines, kept)
    named = _by_name(catalog, near, outlines, kept)
    # A few stations may share their names with regions; most would not.
    if named and not (located and 2 * len(named.members) <= len(located.members)):
        return named
    return located or Places("bars", kept, np.zeros(len(kept)), np.zeros(len(kept)))


def _by_coordinates(
    catalog: Catalog, near: int, outlines: Sequence[Outline], kept: np.ndarray
) -> Places | None:
    if catalog.plane is None:
        return None
    across, up, axes = catalog.plane
    dims = tuple(dim for dim in catalog.dims if dim in across.dims + up.dims)
    series = catalog.neighbours(near, dims)
    x, y = (catalog.flatten(coordinate)[series].astype(float) for coordinate in (across, up))
    known = np.isfinite(x) & np.isfinite(y) & np.isin(series, kept)
    if np.count_nonzero(known) < 2:
        return None
    curvilinear = across.ndim == up.ndim == 2 and known.all() and min(series.shape) > 1
    if curvilinear and not _lattice(x.ravel(), y.ravel()):
        if axes is None:
            x = np.unwrap(np.unwrap(x, period=360, axis=0), period=360, axis=1)
        return Places("mesh", series, x, y, axes, outlines=outlines)
    series, x, y = series[known], x[known], y[known]
    x = unwrap(x) if axes is None else x
    if not _lattice(x, y):
        return Places("points", series, x, y, axes, outlines=outlines)
    order = np.lexsort((x, y)).reshape(len(np.unique(y)), -1)
    series, x, y = series[order], x[order], y[order]
    even = all(np.ptp(steps) < 1e-4 * steps[0] for steps in (np.diff(x[0]), np.diff(y[:, 0])))
    return Places("image" if even else "mesh", series, x, y, axes, outlines=outlines)


def _lattice(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether the places are every pairing of some `x` with some `y`, once each."""
    columns, rows = len(np.unique(x)), len(np.unique(y))
    return min(columns, rows) > 1 and columns * rows == len(x) == len(np.unique(x + 1j * y))


def _by_name(
    catalog: Catalog, near: int, outlines: Sequence[Outline], kept: np.ndarray
) -> Places | None:
    best: list[tuple[int, np.ndarray]] = []
    for coordinate in catalog.text_coordinates() if outlines else ():
        series = np.intersect1d(catalog.neighbours(near, coordinate.dims), kept)
        names = [str(name) for name in catalog.flatten(coordinate)[series]]
        found = [(series[index], ring) for index, ring in join(outlines, names)]
        best = max(best, found, key=len)
    if not best:
        return None
    # Small regions are drawn last, so an enclave shows on top of the region around it.
    best.sort(key=lambda found: -area(found[1]))
    rings = [ring for _, ring in best]
    series, used = np.array([series for series, _ in best]), set(map(id, rings))
    others = [one for one in outlines if one is not BARE and used.isdisjoint(map(id, one.rings))]
    projected = (np.abs(np.concatenate(rings)) > [360, 90]).any()
    # Moved regions would lie on top of any other outlines.
    rings, frames = (rings, np.empty((0, 2))) if others else with_insets(rings, series)
    x, y = np.array([centre(ring) for ring in rings]).T
    return Places("regions", series, x, y, ("x", "y") if projected else None, rings, others, frames)
