"""Small helpers for the names and labels of xarray objects."""

import datetime
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_LATITUDE = {"lat", "latitude", "nav_lat"}
_LONGITUDE = {"lon", "long", "longitude", "nav_lon"}


def some(texts: Iterable[str], most: int = 8) -> str:
    """Texts for a message, cut short when there are many."""
    every = list(texts)
    return ", ".join(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)


def listed(names: Iterable[Any], most: int = 8) -> str:
    """As `some`, for names, which are quoted."""
    quoted = (repr(name.item() if isinstance(name, np.generic) else name) for name in names)
    return some(quoted, most) or "none"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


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


def holds_dates(array: xr.DataArray) -> bool:
    if array.dtype.kind == "O" and array.chunks is None and array.size:
        first = array.values.flat[0]
        return isinstance(first, datetime.date | pd.Period) or hasattr(first, "calendar")
    return array.dtype.kind == "M"


def replaced(data: xr.Dataset, variables: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
    """The data with new versions of some of their variables and coordinates."""
    coords = {name: one for name, one in variables.items() if name in data.coords}
    rest = {name: one for name, one in variables.items() if name not in coords}
    data = data.assign_coords(coords) if coords else data
    return data.assign(rest) if rest else data


def names_along(data: xr.Dataset | xr.DataArray, dim: Hashable) -> xr.DataArray | None:
    """For a dimension without labels, the coordinate of distinct texts that names its entries."""
    found = [
        one
        for one in data.coords.values()
        if one.dims == (dim,) and one.dtype.kind in "OU" and dim not in data.coords
        if (labels := one.to_index()).inferred_type == "string" and labels.is_unique
    ]
    return min(found, key=lambda one: "cf_role" not in one.attrs, default=None)


def without_slashes(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Datasets that a DataTree can hold: it would take the `/` of `wind (m/s)` for a path."""
    taken = dict.fromkeys(name for one in groups.values() for name in (*one.dims, *one.variables))
    names: dict[Hashable, str] = {}
    for name in (name for name in taken if isinstance(name, str) and "/" in name):
        plain = name.replace("/", "_")
        while plain in taken or plain in names.values():
            plain += "_"
        names[name] = plain
    return {
        key: one.rename({n: names[n] for n in names if n in one.dims or n in one.variables})
        for key, one in groups.items()
    }


def dim_labels(data: xr.Dataset | xr.DataArray, dim: Hashable) -> pd.Index:
    """A dimension's labels, or its positions where it has none."""
    return data[dim].to_index() if dim in data.coords else pd.RangeIndex(data.sizes[dim])


def numbered(sizes: Mapping[Any, int]) -> xr.Variable:
    """Each cell's position in the flattened dimensions."""
    return xr.Variable([*sizes], np.arange(math.prod(sizes.values())).reshape([*sizes.values()]))


def place_text(data: xr.Dataset, dims: tuple[Hashable, ...], position: int) -> str:
    """Names a position in the flattened `dims`, as in `time=2006-02-05, member=3`."""
    where = np.unravel_index(position, [data.sizes[dim] for dim in dims])
    pairs = zip(dims, where, strict=True)
    return ", ".join(f"{dim}={label_text(dim_labels(data, dim)[i])}" for dim, i in pairs)


def geographic_kind(array: xr.DataArray) -> str | None:
    """`"latitude"` or `"longitude"`, by CF attributes or else by name.

    Stored fits rely on this rule. `conventions.places` marks new input that it would miss.
    """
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
    positions = numbered({dim: data.sizes[dim] for dim in dims})
    positions = positions.isel({dim: label_order(data, dim) for dim in dims})
    return positions.transpose(*sorted(dims)).values.ravel()


def coords_on(data: xr.Dataset, dims: Iterable[Hashable]) -> xr.Dataset:
    """The coordinates that lie on `dims` alone, scalar ones included."""
    allowed = set(dims)
    coords = data.coords.to_dataset()
    return coords.drop_vars([n for n, v in coords.variables.items() if not set(v.dims) <= allowed])
