"""A weight for each series: the area of its cell, or the user's own, matched by label."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr

from covreg_xr.data.labels import coords_on, geographic_kind, listed
from covreg_xr.data.layout import Layout
from covreg_xr.data.variables import as_floats, holds_numbers
from covreg_xr.errors import CovRegError

Weights = Literal["area"] | xr.DataArray | None


def cell_areas(layout: Layout) -> np.ndarray | None:
    """(series,) relative areas, with 1 for a series without a latitude; `None` if none has one."""
    result, found = np.ones(layout.series.size), False
    for name, dims in layout.series.own_dims.items():
        if (area := _area(layout.data, dims)) is not None:
            result[layout.series.numbers(name)] = area.set_dims(layout.sizes(dims)).values
            found = True
    return result if found else None


def _area(data: xr.Dataset, dims: tuple[str, ...]) -> xr.Variable | None:
    """The CF cell area if there is one, and otherwise cos(latitude) × the cell's sides."""
    for one in data.variables.values():
        if one.attrs.get("standard_name") == "cell_area" and set() < set(one.dims) <= set(dims):
            area = xr.Variable(one.dims, as_floats(one))
            return area / area.max()
    coords = [one for one in coords_on(data, dims).coords.values() if one.ndim]
    # A rotated grid has two latitudes. The one that varies along more dimensions is the Earth's.
    places = {geographic_kind(one): one for one in sorted(coords, key=np.ndim)}
    if "latitude" not in places:
        return None
    lat, lon = places["latitude"], places.get("longitude")
    degrees = as_floats(lat.variable)
    if lon is not None and lat.ndim == 2 and set(lon.dims) == set(lat.dims) and min(lat.shape) > 1:
        return xr.Variable(lat.dims, _curvilinear(degrees, lon.transpose(*lat.dims).values))
    if lon is None or lat.ndim > 1 or lon.ndim > 1 or lon.dims == lat.dims:
        return xr.Variable(lat.dims, np.cos(np.radians(degrees)).clip(0))
    heights, widths = _steps(degrees), _steps(as_floats(lon.variable), period=360)
    # A cell at a pole is a cap, whose area is that of a half cell a quarter of a step away.
    at_pole = np.abs(degrees) > 90 - heights / 8
    rows = np.where(at_pole, np.radians(heights) / 8, np.cos(np.radians(degrees)))
    rows = rows * heights / np.median(heights)
    return xr.Variable(lat.dims, rows) * xr.Variable(lon.dims, widths / np.median(widths))


def _steps(centres: np.ndarray, period: float | None = None) -> np.ndarray:
    """The width of each cell. A step over twice the other one is a gap in the grid."""
    if len(centres) < 2:
        return np.ones(len(centres))
    centres = centres % period if period else centres
    order = np.argsort(centres)
    ends = centres[order]
    around = ends[0] + period - ends[-1] if period else np.inf
    steps = np.concatenate([[around], np.diff(ends), [around]])
    # A longitude that is given twice, as 0 and 360, has no neighbour on that side.
    short, long = np.minimum(steps[:-1], steps[1:]), np.maximum(steps[:-1], steps[1:])
    short = np.where(short > 0, short, long)
    return np.where(long > 1.99 * short, short, (short + long) / 2)[np.argsort(order)]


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
        result = _matched(layout, weights)
    elif not (isinstance(weights, str) and weights == "area"):
        shown = repr(weights) if isinstance(weights, str) else f"a {type(weights).__name__}"
        raise CovRegError(f"weights must be 'area' or a DataArray of numbers, not {shown}.")
    elif (areas := cell_areas(layout)) is None:
        raise CovRegError(
            "weights='area' needs a latitude for the series, and these have none. Give the "
            f"weights as a DataArray on {listed(layout.series.dims)}, or leave them out."
        )
    else:
        result = areas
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
        numbers = series.all_numbers()
        return _spread(weights, series.coords, dict(numbers.sizes)).ravel()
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
        if dim in weights.indexes and dim in labels.indexes:
            given, wanted = weights.indexes[dim], labels.indexes[dim]
            if given.dtype.kind == wanted.dtype.kind == "f" and given.dtype != wanted.dtype:
                given, wanted = given.astype(np.float32), wanted.astype(np.float32)
            if not given.is_unique:
                raise CovRegError(f"The weights repeat a label of {dim!r}. Give each once.")
            found = xr.Variable(dim, given.get_indexer(wanted))
            values = values.isel({dim: found}).where(found >= 0)
        elif weights.sizes[dim] != sizes[dim]:
            raise CovRegError(
                f"The weights have {weights.sizes[dim]} entries along {dim!r}, and the fit has "
                f"{sizes[dim]}. Give one for each."
            )
    return values.set_dims(sizes).values
