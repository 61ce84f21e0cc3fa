"""Small helpers for the names and labels of xarray objects."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

# The types of pandas that a fit keeps. Others, such as categories, become NumPy's.
PANDAS_TYPES = pd.DatetimeTZDtype | pd.PeriodDtype | pd.IntervalDtype
_LATITUDE = {"lat", "latitude", "nav_lat"}
_LONGITUDE = {"lon", "long", "longitude", "nav_lon"}


def listed(names: Iterable[Any], most: int = 8) -> str:
    """Names for a message: quoted, and cut short when there are many."""
    shown = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return (", ".join(shown[:most]) + more) or "none"


def label_text(value: Any) -> str:
    """A label as a person would write it."""
    if isinstance(value, tuple):
        return ", ".join(map(label_text, value))
    if isinstance(value, float | np.floating):
        return f"{value:.7g}"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    is_date = isinstance(value, datetime.datetime) or hasattr(value, "calendar")
    return str(value).removesuffix(" 00:00:00") if is_date else str(value)


def flat_index(array: xr.DataArray) -> pd.Index:
    """The values as one pandas index, which keeps time zones and calendars."""
    index = array.to_index() if array.ndim == 1 else pd.Index(array.values.ravel())
    if index.dtype == object and not isinstance(index, pd.MultiIndex | xr.CFTimeIndex):
        if len(index) and all(hasattr(value, "calendar") for value in index):
            return xr.CFTimeIndex(index.values)
        return index.infer_objects()
    return index


def dim_labels(data: xr.Dataset, dim: Hashable) -> pd.Index:
    """A dimension's labels, or its positions where it has none."""
    return data[dim].to_index() if dim in data.coords else pd.RangeIndex(data.sizes[dim])


def place_text(data: xr.Dataset, dims: tuple[str, ...], position: int) -> str:
    """Names a position in the flattened `dims`, as in `time=2006-02-05, member=3`."""
    where = np.unravel_index(position, [data.sizes[dim] for dim in dims])
    pairs = zip(dims, where, strict=True)
    return ", ".join(f"{dim}={label_text(dim_labels(data, dim)[i])}" for dim, i in pairs)


def geographic_kind(array: xr.DataArray) -> str | None:
    """`"latitude"` or `"longitude"`, by CF attributes or else by name."""
    if array.dtype.kind not in "fiu":
        return None
    units = str(array.attrs.get("units", "")).lower().replace("degrees", "degree")
    for kind, names, side in (("latitude", _LATITUDE, "north"), ("longitude", _LONGITUDE, "east")):
        by_units = units in (f"degree_{side}", f"degree_{side[0]}", f"degree{side[0]}")
        by_name = str(array.name).lower() in names and units[:3] in ("", "deg", "°")
        if by_units or by_name or str(array.attrs.get("standard_name")) == kind:
            return kind
    return None


def label_order(data: xr.Dataset, dim: str) -> np.ndarray:
    """The positions along a dimension, sorted by label where labels can be sorted."""
    labels = dim_labels(data, dim)
    if dim in data.coords and geographic_kind(data[dim]) == "longitude":
        labels = labels % 360
    try:
        ranks = pd.factorize(labels, sort=True)[0]
    except TypeError:
        return np.arange(len(labels))
    return np.argsort(ranks, kind="stable")


def canonical_order(data: xr.Dataset, dims: tuple[str, ...]) -> np.ndarray:
    """Positions in the flattened `dims`, in an order that the labels alone decide.

    The sampler sees the data in this order, so a seed gives the same fit however the input is
    transposed or sorted.
    """
    shape = [data.sizes[dim] for dim in dims]
    positions = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    for axis, dim in enumerate(dims):
        positions = positions.take(label_order(data, dim), axis)
    return positions.transpose(sorted(range(len(dims)), key=dims.__getitem__)).ravel()


def coords_on(data: xr.Dataset, dims: Iterable[Hashable]) -> xr.Dataset:
    """The coordinates that lie on `dims` alone, scalar ones included."""
    allowed = set(dims)
    coords = data.coords.to_dataset()
    return coords.drop_vars([n for n, v in coords.variables.items() if not set(v.dims) <= allowed])


def labelled(values: Any, dims: Iterable[Hashable], coords: xr.Dataset) -> xr.DataArray:
    """An array with those of `coords` that lie on its dimensions."""
    dims = tuple(dims)
    return xr.DataArray(values, dims=dims, coords=coords_on(coords, dims).coords)
