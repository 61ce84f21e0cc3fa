"""A weight for each series: the area of its cell, or the user's own, matched by label."""

import re
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from covreg_xr.data.conventions.places import positions_in
from covreg_xr.data.labels import coords_on, geographic_kind, listed
from covreg_xr.data.layout import Layout
from covreg_xr.data.variables import as_floats, holds_numbers
from covreg_xr.errors import CovRegError

Weights = Literal["area"] | xr.DataArray | None


def cell_areas(layout: Layout, used: np.ndarray | None = None) -> np.ndarray | None:
    """Relative areas, with 1 for a series without a latitude; `None` if none has one.

    Args:
        used: (..., series). The copies of a repeated cell that are used share its area.
    """
    result, cells, found = np.ones(layout.series.size), np.arange(layout.series.size), False
    for name, dims in layout.series.own_dims.items():
        numbers, sizes = layout.series.numbers(name), layout.sizes(dims)
        coords = [one for one in coords_on(layout.data, dims).coords.values() if one.ndim]
        # A rotated grid has two latitudes. The one on more dimensions is the Earth's.
        places = {geographic_kind(one): one.variable for one in sorted(coords, key=np.ndim)}
        lat, lon = places.get("latitude"), places.get("longitude")
        area = _stated(layout, name)
        if area is None and lat is not None:
            named = any(layout.series.names[str(d)].inferred_type == "string" for d in lat.dims)
            area = _from_places(lat, lon, layout.is_current and not named)
        if area is not None:
            result[numbers], found = area.set_dims(sizes).values, True
        if lat is not None and lon is not None and len(grid := {*lat.dims, *lon.dims}) > 1:
            rest = [xr.Variable(dim, np.arange(sizes[dim])) for dim in dims if dim not in grid]
            keys = [one.set_dims(sizes).values.ravel() for one in (lat, _meridians(lon), *rest)]
            _, first, own = np.unique(np.column_stack(keys), True, True, axis=0)
            cells[numbers.ravel()] = numbers.ravel()[first[own.ravel()]]
    if found and used is not None and layout.is_current and len(np.unique(cells)) < len(cells):
        copies = np.apply_along_axis(lambda u: np.bincount(cells, u)[cells], -1, used)
        result = result / copies.clip(1)
    return result if found else None


def _meridians(lon: Any) -> Any:
    """Equal for longitudes that are 360° apart, even in single precision."""
    return ((lon.astype(float) + 180) % 360 + 180).astype(np.float32)


def _stated(layout: Layout, name: Hashable) -> xr.Variable | None:
    """The area that a variable's `cell_measures` names, or else any CF `cell_area`."""
    variables = layout.data.variables
    named = re.findall(r"area: *(\S+)", str(variables[name].attrs.get("cell_measures")))
    marked = [n for n, one in variables.items() if one.attrs.get("standard_name") == "cell_area"]
    for one in (variables[n] for n in named * layout.is_current + marked if n in variables):
        area = xr.Variable(one.dims, as_floats(one))
        if layout.is_current:  # Joining files repeats it along their times.
            area = area.max([dim for dim in layout.dims + layout.by if dim in area.dims])
        if set() < set(area.dims) <= set(layout.series.own_dims[name]):
            return area / area.max()
    return None


def _from_places(lat: xr.Variable, lon: xr.Variable | None, are_cells: bool) -> xr.Variable:
    """cos(latitude), times the sides on a grid. Cells that form no grid have equal areas."""
    degrees = as_floats(lat)
    if lon is not None and lat.ndim == 2 and set(lon.dims) == set(lat.dims) and min(lat.shape) > 1:
        return xr.Variable(lat.dims, _curvilinear(degrees, lon.transpose(*lat.dims).values))
    if lon is None or lat.ndim > 1 or lon.ndim > 1 or (lon.dims == lat.dims and not are_cells):
        return xr.Variable(lat.dims, np.cos(np.radians(degrees)).clip(0))
    if lon.dims == lat.dims and not _is_stacked_grid(degrees, as_floats(lon)):
        return xr.Variable(lat.dims, np.ones(len(degrees)))
    heights, widths = _steps(degrees), _steps(as_floats(lon), period=360)
    # A cell at a pole is a cap, whose area is that of a half cell a quarter of a step away.
    at_pole = np.abs(degrees) > 90 - heights / 8
    rows = np.where(at_pole, np.radians(heights) / 8, np.cos(np.radians(degrees)))
    rows = rows * heights / np.median(heights)
    return xr.Variable(lat.dims, rows) * xr.Variable(lon.dims, widths / np.median(widths))


def _is_stacked_grid(lat: np.ndarray, lon: np.ndarray) -> bool:
    """Whether the places lie in rows of latitude, whose longitudes are whole steps apart."""
    order = np.lexsort((lon, lat))
    steps = np.diff(lon[order])[np.diff(lat[order]) == 0]
    if len(steps := steps[steps > 0]) < len(lat) / 2:
        return False
    counts = np.diff(np.unique(lon)) / steps.min()
    return bool(np.allclose(counts, counts.round().clip(1), rtol=0.01))


def _steps(centres: np.ndarray, period: float | None = None) -> np.ndarray:
    """The width of each cell. A step over twice the other one is a gap in the grid."""
    _, first, own = np.unique(_meridians(centres) if period else centres, True, True)
    if len(first) < 2:
        return np.ones(len(centres))
    ends = (centres[first] + 180) % period if period else centres[first]
    around = ends[0] + period - ends[-1] if period else np.inf
    steps = np.concatenate([[around], np.diff(ends), [around]])
    short, long = np.minimum(steps[:-1], steps[1:]), np.maximum(steps[:-1], steps[1:])
    return np.where(long > 1.99 * short, short, (short + long) / 2)[own]


def _curvilinear(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """|∂r/∂i × ∂r/∂j| for the cells' positions r on the sphere, relative to the largest."""
    lat, lon = np.radians(lat), np.radians(lon.astype(float))
    r = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    area = np.linalg.norm(np.cross(np.gradient(r, axis=0), np.gradient(r, axis=1)), axis=-1)
    area = np.where(np.isnan(area), np.cos(lat) * np.nanmedian(area / np.cos(lat)), area)
    return area / np.nanmax(area)


def series_weights(layout: Layout, weights: Weights, needed: np.ndarray) -> np.ndarray:
    """(series,) weights, none negative. The series that are not `needed` may be given none."""
    if weights is None:
        return np.ones(layout.series.size)
    if isinstance(weights, xr.DataArray) and (holds_numbers(weights) or weights.dtype == bool):
        result: Any = _matched(layout, weights)
    elif not (isinstance(weights, str) and weights == "area"):
        shown = repr(weights) if isinstance(weights, str) else f"a {type(weights).__name__}"
        raise CovRegError(f"weights must be 'area' or a DataArray of numbers, not {shown}.")
    elif (result := cell_areas(layout, needed)) is None:
        raise CovRegError(
            "weights='area' needs a latitude for the series, and these have none. Give the "
            f"weights as a DataArray on {listed(layout.series.dims)}, or leave them out."
        )
    result = np.where(needed, result, 0)
    if len(bad := np.flatnonzero(~np.isfinite(result) | (result < 0))):
        raise CovRegError(
            f"The weights are missing, infinite or negative for "
            f"{listed(map(layout.series.label, bad.tolist()), most=3)}. Give each series that has "
            "data a weight; 0 leaves it out."
        )
    if not result.any():
        raise CovRegError("The weights are 0 for every series that has data. Give some above 0.")
    return result


def _matched(layout: Layout, weights: xr.DataArray) -> np.ndarray:
    series = layout.series
    if set(weights.dims) <= set(series.dims):
        return _spread(weights, series.coords, dict(series.all_numbers().sizes)).ravel()
    own = {name: dims for name, dims in series.own_dims.items() if set(weights.dims) <= set(dims)}
    if not own:
        raise CovRegError(
            f"The weights lie on {listed(weights.dims)}, and the series on {listed(series.dims)}. "
            "Give one weight for each series."
        )
    result = np.ones(series.size)
    for name, dims in own.items():
        result[series.numbers(name)] = _spread(weights, layout.data, layout.sizes(dims))
    return result


def _spread(weights: xr.DataArray, labels: xr.Dataset, sizes: dict[Hashable, int]) -> np.ndarray:
    """The weights at the fit's labels, NaN where they lack one, broadcast to `sizes`."""
    values = xr.Variable(weights.dims, as_floats(weights.variable))
    for dim in weights.dims:
        found = xr.Variable(dim, positions_in(weights, labels, dim, sizes[dim], "weights"))
        values = values.isel({dim: found}).where(found >= 0)
    return values.set_dims(sizes).values
