"""An index, a weighted sum of series, as plots name and draw it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import dim_labels, label_text
from covreg_xr.data.lags import LAG
from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.source.catalog import Catalog
from covreg_xr.plotting.source.text import degrees


@dataclass(frozen=True)
class Index:
    """Σ weights[i] × the series members[i].

    Attributes:
        given: The value of `of=` or `against=` that means it alone, on this grid or on another.
    """

    name: str
    members: tuple[int, ...]
    weights: tuple[float, ...]
    given: Any = field(default=None, compare=False)


#: What `of=` or `against=` stands for: a series, by its number, or an index.
Side = int | Index


def as_index(catalog: Catalog, side: Side) -> Index:
    return side if isinstance(side, Index) else Index(catalog.name(side), (side,), (1.0,))


def at_lag(catalog: Catalog, side: Side, lag: int) -> Side:
    """The same series or index at another of the fit's lags."""
    if isinstance(side, Index):
        return replace(side, members=tuple(catalog.at_lag(side.members, lag)))
    return int(catalog.at_lag(side, lag))


def lag_of(catalog: Catalog, series: Any) -> int | None:
    """The lag that some series share, in a fit with lags."""
    lags: Any = () if catalog.lags is None else np.unique(catalog.lags[np.asarray(series)])
    return int(lags[0]) if len(lags) == 1 else None


def stacked(catalog: Catalog, sides: Sequence[Side], dim: str) -> xr.DataArray:
    """The sides' weights along `dim`, as a fit takes them."""
    values = np.zeros((len(sides), catalog.size))
    for row, side in zip(values, sides, strict=True):
        index = as_index(catalog, side)
        row[list(index.members)] = index.weights
    template = catalog.template
    return xr.DataArray(values.reshape(-1, *catalog.shape), template.coords, (dim, *catalog.dims))


def labelled_rows(catalog: Catalog, weights: xr.DataArray) -> Iterator[tuple[str, np.ndarray]]:
    """Each index in weights on (..., series), with its labels on the other dimensions."""
    for place in np.ndindex(weights.shape[:-1]):
        labels = {
            dim: dim_labels(weights, dim)[i] for dim, i in zip(weights.dims, place, strict=False)
        }
        texts = [
            label if isinstance(label, str) else f"{dim} {label_text(label)}"
            for dim, label in labels.items()
            if catalog.lags is None or dim != LAG
        ]
        yield ", ".join(texts), weights.values[place]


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
        return "the mean of " + " and ".join(map(catalog.without_lag, catalog.names(members)))
    return f"the mean of {len(members):,} series"
