"""Text that a file holds as bytes, or as an array of single characters."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import replaced


def as_text(value: Any) -> Any:
    """Bytes as text, without the padding of a fixed width. Any other value is returned as it is."""
    if not isinstance(value, bytes):
        return value
    value = value.partition(b"\0")[0].strip()
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def _is_characters(data: xr.Dataset, variable: xr.Variable) -> bool:
    """Whether the last dimension counts characters, which it does if nothing else lies on it."""
    if variable.dtype != "S1" or not variable.ndim or variable.dims[-1] in data.variables:
        return False
    last = variable.dims[-1]
    users = [one for one in data.variables.values() if last in one.dims]
    return all(one.dtype == "S1" and one.dims[-1] == last for one in users)


def decode(data: xr.Dataset) -> xr.Dataset:
    found: dict[Hashable, xr.Variable] = {}
    for name, variable in data.variables.items():
        is_level = name in data.xindexes and data.xindexes.is_multi(name)
        is_object = not is_level and variable.dtype == object and variable.chunks is None
        first = next(iter(variable.values.flat), None) if is_object else None
        if is_level or not (variable.dtype.kind == "S" or isinstance(first, bytes)):
            continue
        dims, values = variable.dims, variable.values
        if _is_characters(data, variable) and values.shape[-1]:
            dims, values = dims[:-1], values.copy("C").view(f"S{values.shape[-1]}")[..., 0]
        texts = np.array([as_text(one) for one in values.flat], dtype=object)
        found[name] = xr.Variable(dims, texts.reshape(values.shape), variable.attrs)
    return replaced(data, found)
