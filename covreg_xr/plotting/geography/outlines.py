"""Outlines: coastlines to draw, and GeoJSON regions to join to series by name.

`coastlines.npz` holds Natural Earth's `ne_110m_coastline` and `ne_50m_coastline` (public domain,
naturalearthdata.com), rounded to 0.01°. For each scale, `steps` (2, points) are the differences
between successive longitudes and latitudes in hundredths of a degree, and `starts` says where each
line but the first begins.
"""

from __future__ import annotations

import functools
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError

# A map of at most this many degrees each way gets the finer scale.
_REGIONAL = 60


@dataclass(frozen=True, eq=False)
class Outline:
    """A GeoJSON feature: its lines, the outer rings of its polygons, and its text properties."""

    lines: list[np.ndarray]
    rings: list[np.ndarray]
    names: dict[str, str]


#: These stand for the coastlines, whose scale depends on the map, and for no outlines at all.
COASTLINES, BARE = Outline([], [], {}), Outline([], [], {})


def read_outlines(boundaries: Any) -> list[Outline]:
    """Read a GeoJSON file, dict or `__geo_interface__`, an example's name, or a list of those."""
    if boundaries is False:
        return [BARE]
    if boundaries is True or _names_example(boundaries, "coastlines"):
        return [COASTLINES]
    if boundaries is None or isinstance(boundaries, Outline):
        return [boundaries] if boundaries else []
    if isinstance(boundaries, list | tuple):
        return [outline for one in boundaries for outline in read_outlines(one)]
    if isinstance(boundaries, str | os.PathLike):
        boundaries = _load(boundaries)
    try:
        geojson = getattr(boundaries, "__geo_interface__", boundaries)
        features = geojson["features"] if geojson["type"] == "FeatureCollection" else [geojson]
        outlines = [found for feature in features if (found := _outline(feature)).lines]
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        outlines = []
    if not outlines:
        raise CovRegError(
            "boundaries= holds no GeoJSON lines or polygons. Give a GeoJSON file or dict, a "
            "GeoDataFrame, 'coastlines', 'us_states', or False for none."
        )
    return outlines


def _names_example(given: Any, name: str) -> bool:
    return isinstance(given, str) and given == name and not Path(name).is_file()


def _load(path: str | os.PathLike[str]) -> Any:
    if _names_example(path, "us_states"):
        from covreg_xr.examples.datasets import load

        return load(str(path))
    try:
        return json.loads(Path(path).read_bytes())
    except (OSError, ValueError) as error:
        raise CovRegError(f"Cannot read the boundaries {str(path)!r} as GeoJSON: {error}") from None


def _outline(feature: Mapping[str, Any]) -> Outline:
    parts = list(_parts(feature["geometry"] if feature["type"] == "Feature" else feature))
    properties = {"id": feature.get("id"), **(feature.get("properties") or {})}
    return Outline(
        lines=[line for line, _ in parts],
        rings=[line for line, outer in parts if outer],
        names={key: _key(value) for key, value in properties.items() if isinstance(value, str)},
    )


def _parts(geometry: Mapping[str, Any] | None) -> Iterator[tuple[np.ndarray, bool]]:
    """Each line of a geometry, and whether it is a polygon's outer ring."""
    if geometry is None:
        return
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for inner in geometry["geometries"]:
            yield from _parts(inner)
    elif not kind.endswith("Point"):
        shapes = geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]
        polygon = kind.endswith("Polygon")
        for shape in shapes:
            for number, line in enumerate(shape if polygon else [shape]):
                if len(line):
                    yield np.array([p[:2] for p in line], dtype=float), polygon and number == 0


def _key(name: str) -> str:
    return " ".join(name.casefold().split())


def join(outlines: Sequence[Outline], names: Sequence[str]) -> list[tuple[int, np.ndarray]]:
    """Each name's index with each of its rings, by the property that matches the most names."""
    wanted = {_key(name): index for index, name in enumerate(names)}
    regions = [outline for outline in outlines if outline.rings]
    fields = sorted({field for region in regions for field in region.names})
    if not fields:
        return []
    best = max(fields, key=lambda f: len(wanted.keys() & {r.names.get(f) for r in regions}))
    return [
        (wanted[name], ring)
        for region in regions
        if (name := region.names.get(best, "\0")) in wanted
        for ring in region.rings
    ]


def area(ring: np.ndarray) -> float:
    x, y = ring.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def centre(ring: np.ndarray) -> np.ndarray:
    """A point well inside a ring: the middle of its widest stretch, half-way up."""
    y = (ring[:, 1].min() + ring[:, 1].max()) / 2
    stretches = np.sort(_crossings(ring, y)).reshape(-1, 2)
    if not len(stretches):
        return ring.mean(axis=0)
    return np.array([stretches[np.argmax(np.ptp(stretches, axis=1))].mean(), y])


def _crossings(ring: np.ndarray, y: float) -> np.ndarray:
    """Where the ring crosses the horizontal line at `y`."""
    (x0, y0), (x1, y1) = ring.T, np.roll(ring, 1, axis=0).T
    spans = (y0 > y) != (y1 > y)
    return x0[spans] + (y - y0[spans]) * (x1 - x0)[spans] / (y1 - y0)[spans]


def contains(ring: np.ndarray, x: float, y: float) -> bool:
    """Whether a ray from the point crosses the ring an odd number of times."""
    return bool(np.count_nonzero(_crossings(ring, y) > x) % 2)


def backdrop(outlines: Sequence[Outline], x: np.ndarray, y: np.ndarray, wraps: bool) -> np.ndarray:
    """The lines around the places `x`, `y`, as one path broken by NaN.

    Where `x` is a longitude, lines are repeated every 360°, so they suit any convention.
    """
    low, high = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
    lines = [line for outline in outlines for line in outline.lines]
    reach = 2 * max(high - low)
    if COASTLINES in outlines:
        lines.append(coastlines(max(high - low)))
        # Every point goes to the browser, and a coast has many.
        reach = np.clip(reach, 2, max(reach / 2, 30))
    gap = np.full((1, 2), np.nan)
    path = np.concatenate([gap, *(part for line in lines for part in (line, gap))])
    low, high = low - reach, high + reach
    if wraps:
        middle = (x.min() + x.max()) / 2
        turns = 360 * (np.round(middle / 360) + np.array([-1, 0, 1]))
        path = np.concatenate([path + np.array([turn, 0]) for turn in turns])
        low[0], high[0] = max(low[0], middle - 180), min(high[0], middle + 180)
    inside = ((path >= low) & (path <= high)).all(axis=1)
    # A line that leaves the box keeps its first point outside, so that it reaches the edge.
    path[~(inside | np.roll(inside, 1) | np.roll(inside, -1))] = np.nan
    drawn = np.isfinite(path[:, 0])
    return path[drawn | np.roll(drawn, 1)].astype(np.float32)


def coastlines(span: float) -> np.ndarray:
    """(points, 2): the coasts as one path broken by NaN, for a map `span` degrees across."""
    return _stored_coastlines("50m" if span <= _REGIONAL else "110m")


@functools.cache
def _stored_coastlines(scale: str) -> np.ndarray:
    source = resources.files("covreg_xr.plotting.geography") / "coastlines.npz"
    with source.open("rb") as file, np.load(file) as stored:
        points = stored[f"steps_{scale}"].cumsum(axis=1).T / 100
        return np.insert(points, stored[f"starts_{scale}"], np.nan, axis=0)
