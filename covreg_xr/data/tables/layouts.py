"""Columns of values as a DataArray: wide, long, or with the dates across the top."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import label_text, listed
from covreg_xr.data.tables.cells import folded
from covreg_xr.data.tables.table import Column
from covreg_xr.errors import CovRegError

Values = dict[Column, np.ndarray]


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


def _array(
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
    return _array(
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
    return _array(values, times, contents.labels[key], {}, _named(others))


def long_key(contents: Contents, notes: list[str]) -> list[Column]:
    """The column that names the series, if the table is plainly a long one."""
    if contents.times is None:
        return []
    rows, distinct = pd.factorize(contents.times)
    if 3 * len(distinct) > 2 * len(rows):
        return []
    keys = [
        column
        for column, labels in contents.labels.items()
        if len(set(labels)) <= len(rows) / 2 and pd.MultiIndex.from_arrays([rows, labels]).is_unique
    ]
    if keys and len(contents.numbers) == 1 and not contents.x:
        return keys[:1]
    example = f", as in series={keys[0].name!r}" if keys else " in series="
    notes.append(
        f"The {len(rows):,} rows have only {len(distinct):,} different times, and were read as "
        f"repeated observations. If the table is long, name the column that says which series a "
        f"row belongs to{example}."
    )
    return []


def respelled(key: Column) -> list[str]:
    """A warning if two labels differ only as typing makes them: one series would become two."""
    first: dict[str, str] = {}
    for text in dict.fromkeys(key.labels()):
        if (other := first.setdefault(folded(text).replace("’", "'"), text)) != text:
            return [
                f"{other!r} and {text!r}, in the column {key.name!r}, were read as two series. If "
                "they are one, spell them alike."
            ]
    return []


def _is_fixed(values: np.ndarray, groups: np.ndarray) -> bool:
    codes = pd.factorize(values)[0]
    return bool((codes == codes[_firsts(groups)][groups]).all())


def _firsts(groups: np.ndarray) -> np.ndarray:
    return np.unique(groups, return_index=True)[1]


def long(contents: Contents, keys: list[Column], value: list[Column]) -> xr.DataArray:
    """One row for each time and series."""
    places = [contents.times] if contents.times is not None else list(contents.x.values())
    if not places:
        raise CovRegError(
            "A long table needs dates, or predictors, to tell which rows were observed together. "
            "Name their columns in time= or x=."
        )
    for key in keys:
        if (blank := key.cells == "").any():
            raise CovRegError(
                f"Line {key.lines[blank.argmax()]} has no {key.name!r}. Fill it in, or remove the "
                "line."
            )
    rows = pd.MultiIndex.from_arrays(places).factorize(sort=contents.times is not None)[0]
    series, names = pd.MultiIndex.from_arrays([key.labels() for key in keys]).factorize()
    _require_one_value(rows * len(names) + series, keys)
    others = {c: v for c, v in (contents.labels | contents.numbers).items() if c not in keys}
    fixed = {c: v for c, v in others.items() if c not in value and _is_fixed(v, series)}
    value = value or [column for column in contents.numbers if column not in fixed]
    if not value:
        raise CovRegError("No column of numbers changes within a series. Name one in value=.")
    if len(keys) > 1:
        fixed |= {key: key.labels() for key in keys}
    for column, values in contents.x.items():
        if not _is_fixed(values, rows):
            raise CovRegError(
                f"The predictor {column.name!r} differs between series at the same time. Leave it "
                "out of x=."
            )
    table = np.full((rows.max() + 1, len(names), len(value)), np.nan)
    table[rows, series] = np.column_stack([contents.numbers[column] for column in value])
    suffixes = [(column.name,) for column in value] if len(value) > 1 else [()]
    first_row, first_series = _firsts(rows), _firsts(series).repeat(len(value))
    return _array(
        table.reshape(len(table), -1),
        None if contents.times is None else contents.times[first_row],
        [label_text(name + suffix) for name in names for suffix in suffixes],
        {column.name: values[first_row] for column, values in contents.x.items()},
        {column.name: values[first_series] for column, values in fixed.items()},
    )


def _require_one_value(cells: np.ndarray, keys: list[Column]) -> None:
    if (again := pd.Index(cells).duplicated()).any():
        second = again.argmax()
        first, lines = (cells == cells[second]).argmax(), keys[0].lines
        raise CovRegError(
            f"Lines {lines[first]} and {lines[second]} both give "
            f"{listed(key.cells[second] for key in keys)} at the same time or place. Remove one, "
            "or add the column that tells them apart to series=."
        )
