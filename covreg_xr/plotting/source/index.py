"""An index, a weighted sum of series, as plots name and draw it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.source.catalog import Catalog
from covreg_xr.plotting.source.text import degrees


@dataclass(frozen=True)
class Index:
    """Σ weights[i] × the series members[i]."""

    name: str
    members: tuple[int, ...]
    weights: tuple[float, ...]


#: What `of=` or `against=` stands for: a series, by its number, or an index.
Side = int | Index


def as_index(catalog: Catalog, side: Side) -> Index:
    return side if isinstance(side, Index) else Index(catalog.name(side), (side,), (1.0,))


def stacked(catalog: Catalog, sides: Sequence[Side], dim: str) -> xr.DataArray:
    """The sides' weights along `dim`, as a fit takes them."""
    values = np.zeros((len(sides), catalog.size))
    for row, side in zip(values, sides, strict=True):
        index = as_index(catalog, side)
        row[list(index.members)] = index.weights
    template = catalog.template
    return xr.DataArray(values.reshape(-1, *catalog.shape), template.coords, (dim, *catalog.dims))


def describe_mean(catalog: Catalog, places: Places, members: np.ndarray, live: np.ndarray) -> str:
    """Such as "5°S–5°N, 170°W–120°W", where the members fill such a box."""
    if places.series.ndim == 2 and places.axes is None and places.is_rectilinear:
        inside = np.isin(places.series, members)
        rows, columns = (np.flatnonzero(inside.any(axis=axis))[[0, -1]] for axis in (1, 0))
        box = places.series[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1]
        if np.array_equal(np.sort(box[live[box] | np.isin(box, members)]), members):
            x, y = places.corners
            south, north = (degrees(y[i, 0], "SN") for i in (rows[0], rows[1] + 1))
            west, east = (degrees(x[0, i], "WE") for i in (columns[0], columns[1] + 1))
            return f"{south}–{north}, {west}–{east}"
    if len(members) == 2:
        return "the mean of " + " and ".join(catalog.names(members))
    return f"the mean of {len(members):,} series"
