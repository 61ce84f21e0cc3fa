"""Columns of values as a DataArray: wide, or with the dates across the top."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.structure.table import Column, Values


@dataclass
class Contents:
    """A table's columns, read.

    Attributes:
        x: The predictors.
        numbers: The columns that may be series.
        labels: The other columns, which describe the rows.
    """

    times: np.ndarray | None
    x: Values
    numbers: Values
    labels: Values


def _named(values: Values) -> dict[str, np.ndarray]:
    return {column.name: one for column, one in values.items()}


def labelled(
    values: np.ndarray,
    times: np.ndarray | None,
    names: Any,
    on_rows: dict[str, np.ndarray],
    on_series: dict[str, np.ndarray],
) -> xr.DataArray:
    dim = "row" if times is None else "time"
    coords: dict[str, Any] = {} if times is None else {"time": times}
    coords["series"] = np.array(names, dtype=str)
    for on, extra in ((dim, on_rows), ("series", on_series)):
        for name, one in extra.items():
            while name in coords or name == dim:
                name += "_"
            coords[name] = (on, one)
    return xr.DataArray(values, coords, (dim, "series"))


def wide(contents: Contents) -> xr.DataArray:
    columns = list(contents.numbers)
    units = np.array([column.units for column in columns])
    return labelled(
        np.column_stack(list(contents.numbers.values())),
        contents.times,
        [column.name for column in columns],
        _named(contents.x | contents.labels),
        {"units": units} if any(units) else {},
    )


def sideways(contents: Contents, dated: list[Column], times: np.ndarray) -> xr.DataArray:
    """One row for each series, and one column for each date."""
    naming = (c for c, labels in contents.labels.items() if len(set(labels)) == len(labels))
    if (key := next(naming, None)) is None:
        raise CovRegError(
            "The header holds dates, so each row is a series, but no column gives each row its "
            "own name. Add one, or give time=False to read the dates as series."
        )
    others = contents.numbers | contents.labels
    for column in (*dated, key):
        del others[column]
    values = np.stack([contents.numbers[column] for column in dated])
    return labelled(values, times, contents.labels[key], {}, _named(others))
