"""Map projections, through Cartopy if it is installed. Its features download, so none is used."""

from __future__ import annotations

import importlib.util
import inspect
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.plotting.geography.places import Places


def _crs() -> Any:
    try:
        from cartopy import crs
    except ImportError:
        raise CovRegError(
            "A projection needs Cartopy. Install it with `pip install cartopy`, or leave out "
            "projection."
        ) from None
    return crs


def require_projection(projection: Any) -> None:
    if projection is None or (isinstance(projection, str) and projection in ("auto", "none")):
        return
    crs = _crs()
    kind = getattr(crs, projection, None) if isinstance(projection, str) else type(projection)
    if not (isinstance(kind, type) and issubclass(kind, crs.Projection)):
        raise CovRegError(
            f"projection takes one of Cartopy's or its name, such as 'Robinson', or 'auto' or "
            f"'none', not {projection!r}."
        )


def choose(projection: Any, places: Places) -> Any:
    """A projection for a map of the Earth, or `None` for plain axes in degrees.

    One that is given by name is centred on the map.
    """
    if not isinstance(projection, str):
        return projection
    if projection == "auto":
        projection = _suitable(places) if importlib.util.find_spec("cartopy") else "none"
    if projection == "none":
        return None
    kind, ((west, east), (south, north)) = getattr(_crs(), projection), places.extent
    centre = {
        "central_longitude": ((west + east) / 2 + 180) % 360 - 180,
        "central_latitude": (south + north) / 2,
        "standard_parallels": (south + (north - south) / 6, north - (north - south) / 6),
    }
    if east - west > 300 and "Polar" in projection:
        centre["central_longitude"] = 0
    known = inspect.signature(kind).parameters
    try:
        return kind(**{name: value for name, value in centre.items() if name in known})
    except (TypeError, ValueError, RuntimeError):
        raise CovRegError(
            f"The projection {projection!r} cannot be centred on this map. Choose another, or "
            "make it with Cartopy and give that."
        ) from None


def is_global(places: Places) -> bool:
    return bool((np.ptp(places.extent, axis=1) > [300, 120]).all())


def _suitable(places: Places) -> str:
    """Degrees are nearly true to shape and area in the tropics, and over a small region."""
    (west, east), (south, north) = places.extent
    if len(places.frames):
        return "none"
    if is_global(places):
        return "Robinson"
    if east - west > 180 and (south >= 15 or north <= -15):
        return "NorthPolarStereo" if south > 0 else "SouthPolarStereo"
    is_wide = max(east - west, north - south) > 15
    if is_wide and east - west <= 180 and abs(south + north) > 50 and south * north >= 0:
        return "AlbersEqualArea"
    return "none"


def source(places: Places) -> tuple[Any, float]:
    """Degrees from the map's middle longitude, in which no cell is cut in two, and that middle."""
    middle = float(places.extent[0].mean())
    return _crs().PlateCarree(central_longitude=(middle + 180) % 360 - 180), middle


def limits(projection: Any, places: Places) -> np.ndarray:
    """((left, right), (bottom, top)) of the places in a projection's own units."""
    degrees, middle = source(places)
    x, y = places.corners if places.x.ndim == 2 else (places.x, places.y)
    x, y = np.concatenate(places.rings).T if places.rings else (x, y)
    x = (x.ravel() - middle).clip(-180 + 1e-6, 180 - 1e-6)
    points = projection.transform_points(degrees, x, y.ravel())[:, :2]
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        raise CovRegError("The series lie outside this projection. Centre it on them.")
    low, high = points.min(axis=0), points.max(axis=0)
    room = places.margin * max(high - low)
    whole = np.array([projection.x_limits, projection.y_limits])
    if is_global(places):
        return whole
    return np.column_stack([low - room, high + room]).clip(whole[:, :1], whole[:, 1:])
