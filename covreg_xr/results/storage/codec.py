"""Any Dataset as JSON and plain numeric arrays, and back. Reading it runs no code."""

import base64
import datetime
import functools
import json
import zoneinfo
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.dates import date_fields
from covreg_xr.data.layout import PANDAS_TYPES


def _zone_to_json(zone: datetime.tzinfo | None) -> Any:
    """A zone's name, or else its offset in seconds."""
    if zone is None:
        return None
    if (offset := zone.utcoffset(None)) is not None and isinstance(zone, datetime.timezone):
        return offset.total_seconds()
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    # dateutil's zones know only the file that they were read from.
    name = name or str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]
    offset = zone.utcoffset(datetime.datetime(2000, 1, 1)) or datetime.timedelta()
    return name or offset.total_seconds()


def _zone_from_json(stored: Any) -> Any:
    if isinstance(stored, str):
        return zoneinfo.ZoneInfo(stored)
    return datetime.timezone(datetime.timedelta(seconds=stored))


def to_json(value: Any) -> Any:
    """A name, label or attribute as strict JSON: itself, or `{kind: content}`, or else its text."""
    if isinstance(value, np.generic | np.ndarray):
        array = np.asarray(value)
        if array.dtype.char == "g":  # longdouble, which has no Python type, nor one size.
            array = array.astype(np.float64)
        if array.dtype.kind in "biufmMUSO":
            items = (array.astype(np.int64) if array.dtype.kind in "mM" else array).ravel()
            content = [array.dtype.str, array.shape, [to_json(one) for one in items.tolist()]]
            return {"array" if isinstance(value, np.ndarray) else "scalar": content}
    elif value is None or isinstance(value, bool | int | str):
        return value
    elif isinstance(value, float):
        return value if np.isfinite(value) else {"float": str(value)}
    elif isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [to_json(one) for one in value]}
    elif isinstance(value, Mapping):
        return {"dict": [[to_json(key), to_json(one)] for key, one in value.items()]}
    elif isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    return _time_to_json(value)


def _time_to_json(value: Any) -> Any:
    if value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, datetime.datetime):
        return {"datetime": [to_json(pd.Timestamp(value).to_numpy()), _zone_to_json(value.tzinfo)]}
    if isinstance(value, datetime.date | datetime.time):
        return {"date" if isinstance(value, datetime.date) else "time": value.isoformat()}
    if isinstance(value, datetime.timedelta):
        return {"timedelta": to_json(pd.Timedelta(value).to_numpy())}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if isinstance(value, pd.Interval):
        return {"interval": [to_json(value.left), to_json(value.right), value.closed]}
    if hasattr(value, "has_year_zero"):
        return {"cftime": [date_fields(value), value.calendar, bool(value.has_year_zero)]}
    return str(value)


def from_json(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((kind, content),) = stored.items()
    match kind:
        case "array" | "scalar":
            dtype, items = np.dtype(content[0]), [from_json(one) for one in content[2]]
            array = _objects(items) if dtype.kind == "O" else np.array(items).astype(dtype)
            return array.reshape(content[1]) if kind == "array" else array[0]
        case "float":
            return float(content)
        case "list" | "tuple":
            return (list if kind == "list" else tuple)(from_json(one) for one in content)
        case "dict":
            return {from_json(key): from_json(one) for key, one in content}
        case "bytes":
            return base64.b64decode(content)
        case "datetime":
            stamp, zone = pd.Timestamp(from_json(content[0])), content[1]
            if zone is None:
                return stamp
            return stamp.tz_localize("UTC").tz_convert(_zone_from_json(zone))
        case "date" | "time":
            return (datetime.date if kind == "date" else datetime.time).fromisoformat(content)
        case "timedelta":
            return pd.Timedelta(from_json(content))
        case "period":
            return pd.Period(ordinal=content[0], freq=content[1])
        case "interval":
            return pd.Interval(from_json(content[0]), from_json(content[1]), content[2])
        case "cftime":
            return _date_type(content[1])(*content[0], has_year_zero=content[2])
    raise ValueError(f"unknown kind of value {kind!r}")


@functools.cache
def _date_type(calendar: str) -> Any:
    """The class that xarray uses for dates of this calendar."""
    return type(xr.date_range("2000", periods=1, calendar=calendar, use_cftime=True)[0])


def _dtype(stored: str) -> np.dtype:
    """The stored type. Where it is a longdouble that this machine lacks, the double it went in."""
    try:
        return np.dtype(stored)
    except TypeError:
        return np.dtype({"f": float, "c": complex}[stored[1]])


def _objects(items: list[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))


def storable(values: np.ndarray) -> np.ndarray:
    """Real numbers in a type that NetCDF and Zarr both have."""
    if values.dtype.kind == "f" and values.dtype.itemsize not in (4, 8):
        return values.astype(np.float32 if values.dtype.itemsize < 4 else np.float64)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _encode_values(array: xr.DataArray) -> tuple[dict[str, Any], np.ndarray]:
    """How the values are stored, and the flat array that holds them."""
    # A level of a MultiIndex hides its pandas type, and with it any time zone, behind `object`.
    indexed = array.ndim == 1 and (
        array.name in array.xindexes or not isinstance(array.dtype, np.dtype)
    )
    values = array.to_index() if indexed else None
    if values is not None and not isinstance(values.dtype, PANDAS_TYPES):
        values = None
    if isinstance(values, pd.DatetimeIndex):
        plain = values.tz_convert(None).to_numpy()
        form = {"form": "zoned", "dtype": plain.dtype.str, "zone": _zone_to_json(values.tz)}
        return form, plain.view(np.int64)
    flat = np.asarray(array.values if values is None else values.astype(object)).ravel()
    if flat.dtype.kind in "biufmM":
        numbers = flat.astype(np.int64) if flat.dtype.kind in "mM" else storable(flat)
        return {"form": "numbers", "dtype": flat.dtype.str}, numbers
    if flat.dtype.kind == "c":
        return {"form": "complex", "dtype": flat.dtype.str}, flat.astype(complex).view(float)
    text = json.dumps([to_json(one) for one in flat.tolist()])
    dtype = flat.dtype.str if flat.dtype.kind in "US" else "O"
    form = {"form": "json" if values is None else "index", "dtype": dtype}
    return form, np.frombuffer(text.encode(), dtype=np.uint8)


def _decode_values(entry: dict[str, Any], stored: np.ndarray) -> Any:
    if entry["form"] in ("json", "index"):
        values = _objects([from_json(one) for one in json.loads(stored.tobytes())])
        if entry["form"] == "index":
            return pd.Index(list(values))
    else:
        values = stored.view(complex) if entry["form"] == "complex" else stored
    values = values.astype(_dtype(entry["dtype"]), copy=False).reshape(entry["shape"])
    if entry["form"] == "zoned":
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(_zone_from_json(entry["zone"]))
    return values


def encode(data: xr.Dataset, elsewhere: Mapping[Hashable, str]) -> tuple[list[Any], xr.Dataset]:
    """A JSON entry for each variable, and the arrays that the entries name.

    Args:
        elsewhere: Numeric variables that the caller stores, with the names to look them up by.
    """
    entries, arrays = [], xr.Dataset()
    for number, (name, variable) in enumerate(data.variables.items()):
        entry = {
            "name": to_json(name),
            "dims": variable.dims,
            "shape": variable.shape,
            "attrs": to_json(variable.attrs),
            "coordinate": name in data.coords,
            "indexed": name in data.xindexes and not data.xindexes.is_multi(name),
        }
        if name in data.dims and isinstance(index := data.indexes.get(name), pd.MultiIndex):
            entry |= {"form": "levels", "levels": [to_json(level) for level in index.names]}
        elif name in elsewhere:
            entry |= {"form": "numbers", "dtype": variable.dtype.str, "array": elsewhere[name]}
        else:
            form, values = _encode_values(data[name])
            entry |= form | {"array": f"input/values_{number}"}
            arrays[f"values_{number}"] = (f"length_{number}", values)
        entries.append(entry)
    return entries, arrays


def _join_levels(data: xr.Dataset, dim: Hashable, levels: list[Hashable]) -> xr.Dataset:
    """As `set_xindex` does, but for its dropping time zones."""
    index = pd.MultiIndex.from_arrays([data[level].to_index() for level in levels], names=levels)
    types = {
        level: data[level].dtype for level in levels if isinstance(data[level].dtype, np.dtype)
    }
    joined = xr.indexes.PandasMultiIndex(index, dim, dict.fromkeys(levels, object) | types)
    coords = xr.Coordinates.from_xindex(joined)
    for level in levels:
        coords[level].attrs.update(data[level].attrs)
    return data.drop_vars(levels).assign_coords(coords)


def decode(entries: list[Any], tree: xr.DataTree) -> xr.Dataset:
    """The Dataset that `encode` described. The entries' arrays are paths in `tree`."""
    variables = {
        from_json(entry["name"]): xr.Variable(
            entry["dims"],
            _decode_values(entry, np.asarray(tree[entry["array"]])),
            from_json(entry["attrs"]),
        )
        for entry in entries
        if entry["form"] != "levels"
    }
    coords = [from_json(entry["name"]) for entry in entries if entry["coordinate"]]
    own = xr.Coordinates({n: variables.pop(n) for n in coords if n in variables}, indexes={})
    data = xr.Dataset(variables, own)
    for entry in entries:
        name = from_json(entry["name"])
        if entry["form"] == "levels":
            data = _join_levels(data, name, [from_json(level) for level in entry["levels"]])
            data[name].attrs.update(from_json(entry["attrs"]))
        elif entry["indexed"] and len(entry["dims"]) == 1:
            data = data.set_xindex(name)
    return data
