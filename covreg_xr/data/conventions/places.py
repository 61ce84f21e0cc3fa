"""Latitudes and longitudes: finding them, giving them in degrees, and comparing them."""

import re
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import geographic_kind, listed, replaced
from covreg_xr.errors import CovRegError

_RADIANS = ("radian", "radians", "rad")
_DEGREES = {"latitude": "degrees_north", "longitude": "degrees_east"}
# As WRF (XLAT), ICON (clat), MPAS (latCell), ROMS (lat_rho), POP (TLAT) and others name them.
_NAME = re.compile(
    r"(?:[cetuvx]|geo|\w+_)?(?:(?P<latitude>lat(?:itude)?)|(?P<longitude>lon(?:g|gitude)?))"
    r"(?:s|cell|edge|vertex|_(?:[cmtuv]|rho|psi|deg))?"
)
# Degrees by which a coordinate stored in single precision may miss a limit.
_ROUNDING = 5e-5
_CF_KEYS = ("standard_name", "units", "axis", "_CoordinateAxisType")


def cf_kind(variable: xr.Variable) -> str | None:
    """`"latitude"`, `"longitude"` or `"time"`, if the CF attributes say so."""
    given = [(key, text) for key in _CF_KEYS if isinstance(text := variable.attrs.get(key), str)]
    for kind in ("latitude", "longitude", "time") if given else ():
        from cf_xarray.criteria import coordinate_criteria

        if any(text in coordinate_criteria[kind].get(key, ()) for key, text in given):
            return kind
    return None


def _by_name(name: Hashable, variable: xr.Variable) -> str | None:
    match = _NAME.fullmatch(str(name).lower())
    if match is None or "standard_name" in variable.attrs:
        return None
    units = str(variable.attrs.get("units", "")).lower()
    is_angle = "deg" in units or units in _RADIANS
    return match.lastgroup if is_angle or (not units and match[0] in ("xlat", "xlong")) else None


def mark(data: xr.Dataset) -> xr.Dataset:
    """Give a `standard_name` to each latitude and longitude that `geographic_kind` would miss."""
    data = data.copy()
    for name, variable in data.variables.items():
        kind = cf_kind(variable) or _by_name(name, variable)
        if kind in _DEGREES and variable.dtype.kind in "fiu" and not geographic_kind(data[name]):
            variable.attrs["standard_name"] = kind
    return data


def between(degrees: np.ndarray, kind: str | None, first: float, last: float) -> np.ndarray:
    """Which latitudes lie between two limits, or which longitudes from `first` east to `last`."""
    degrees = degrees.astype(float)
    if kind != "longitude":
        return np.abs(degrees - (first + last) / 2) <= abs(last - first) / 2 + _ROUNDING
    width = last - first if last >= first else (last - first) % 360 or 360
    return (degrees - first + _ROUNDING) % 360 <= width + 2 * _ROUNDING


def comparable(given: pd.Index, fitted: xr.DataArray) -> tuple[pd.Index, pd.Index]:
    """Both sets of labels in one precision, and with longitudes in the range of the fitted ones."""
    wanted = fitted.to_index()
    if given.dtype.kind == wanted.dtype.kind == "f" and given.dtype != wanted.dtype:
        given, wanted = given.astype(np.float32), wanted.astype(np.float32)
    if geographic_kind(fitted) == "longitude" and given.dtype.kind in "fiu":
        free = wanted.difference(given)
        moved = {x: free[between(free.values, "longitude", x, x)] for x in given.difference(wanted)}
        given = pd.Index([moved[x][0] if len(moved.get(x, ())) else x for x in given])
        given, wanted = given.astype(float), wanted.astype(float)
    return given, wanted


def positions_in(
    given: xr.DataArray, fitted: xr.Dataset, dim: Hashable, size: int, what: str
) -> np.ndarray:
    """Where the fit's entries lie in `given`, or −1: by label if both have any, else in order."""
    own, wanted = given.indexes.get(dim), fitted.indexes.get(dim)
    if own is not None and wanted is not None and not own.equals(wanted):
        own, wanted = comparable(own, fitted[dim])
        if not own.is_unique:
            raise CovRegError(f"{what} repeats labels along {dim!r}. Give each once.")
        return own.get_indexer(wanted)
    if given.sizes[dim] != size:
        raise CovRegError(
            f"{what} has {given.sizes[dim]} entries along {dim!r}, and the fit has {size}. "
            "Without labels on both, they must be the same."
        )
    return np.arange(size)


def in_degrees(data: xr.Dataset, notes: list[str]) -> xr.Dataset:
    found = {}
    for name, variable in data.variables.items():
        in_radians = str(variable.attrs.get("units")).strip().lower() in _RADIANS
        if not in_radians or not (kind := geographic_kind(data[name])):
            continue
        notes.append(f"{name!r} is converted from radians to degrees.")
        bounds = str(variable.attrs.get("bounds", variable.encoding.get("bounds")))
        for own in (one for one in (name, bounds) if one in data.variables):
            angles = data.variables[own]
            degrees = np.degrees(angles.values.astype(float))
            if kind == "latitude":
                # In single precision, π/2 is a little more than 90°.
                degrees = np.where(np.abs(degrees) < 90.001, degrees.clip(-90, 90), degrees)
            found[own] = xr.Variable(angles.dims, degrees, angles.attrs | {"units": _DEGREES[kind]})
    return replaced(data, found)


def without_repeats(data: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """Places that a file repeats at every time, once."""
    grids: dict[frozenset[Hashable], dict[Hashable, xr.Variable]] = defaultdict(dict)
    for name, array in data.coords.items():
        if array.ndim > 1 and array.size and geographic_kind(array):
            grids[frozenset(array.dims)][name] = array.variable
    for grid in grids.values():
        if len({geographic_kind(data[name]) for name in grid}) < 2:
            continue
        dims = next(iter(grid.values())).dims
        still = [dim for dim in dims if all(_is_repeated(one, dim) for one in grid.values())]
        if 0 < len(still) < len(dims):
            data = replaced(data, {n: one.max(still, keep_attrs=True) for n, one in grid.items()})
            notes.append(f"{listed(grid)} are the same all along {listed(still)}: kept once.")
    return data


def _is_repeated(variable: xr.Variable, dim: Hashable) -> bool:
    if variable.sizes[dim] == 1:
        return variable.ndim > 2 and dim == variable.dims[0]
    values, axis = variable.values, variable.get_axis_num(dim)
    return np.array_equal(np.fmin.reduce(values, axis), np.fmax.reduce(values, axis), True)
