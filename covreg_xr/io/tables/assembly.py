"""A table's columns given their roles, read, and laid out as a DataArray."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables import layouts, long
from covreg_xr.io.tables.dates import zones
from covreg_xr.io.tables.dates.parts import is_calendar_part
from covreg_xr.io.tables.dates.spellings import DateReader
from covreg_xr.io.tables.dates.times import Times, find_times, given_times
from covreg_xr.io.tables.joining import poor_overlap
from covreg_xr.io.tables.missing import (
    Codes,
    Missing,
    mask_buoy_codes,
    mask_padding,
    suspect_codes,
)
from covreg_xr.io.tables.months import by_month
from covreg_xr.io.tables.numbers import read_numbers
from covreg_xr.io.tables.sheet.cells import Kind, split_date
from covreg_xr.io.tables.sheet.grid import TEXT
from covreg_xr.io.tables.structure.table import Column, Table, Values

Names = str | Sequence[str]


@dataclass(frozen=True)
class Roles:
    """The options of `read_table` that name columns."""

    time: Names | Literal[False] | None
    x: Names | None
    columns: Names | None
    series: Names | None
    value: Names | None


def assemble(
    table: Table, roles: Roles, name: str, reader: DateReader, decimal: str | None, missing: Missing
) -> xr.DataArray:
    """The table as an array. `name` is for the one series of a table with a year to a row."""
    monthly = _by_month(table, roles, name)
    if monthly:
        table, roles = monthly, Roles("time", None, None, roles.series, None)
    x, columns, keys, value = (
        table.pick(role, getattr(roles, role)) for role in ("x", "columns", "series", "value")
    )
    if value and columns:
        raise CovRegError("value= and columns= both name the columns of values. Give one.")
    given = [] if roles.time is False else table.pick("time", roles.time)
    wanted = value or columns
    taken = Counter([*given, *x, *wanted, *keys])
    if twice := [column.name for column, count in taken.items() if count > 1]:
        raise CovRegError(f"{listed(twice)} is named in two options. Keep it in one.")
    free = [column for column in table.columns if column not in taken]
    times = None
    if given:
        times = given_times(given, reader)
    elif roles.time is not False and free:
        times = find_times(free, reader)
    free = [column for column in free if not (times and column in times.columns)]

    codes = missing.codes(table, times.columns if times else [])
    contents = _read_columns(table, free, x, wanted, times, reader, decimal, codes)
    if value:
        unread = [column for column in free if column not in contents.labels]
        contents.labels |= _readable(table, unread, decimal, codes)
    if not any(own.numbers for own in codes.values()):
        if monthly and table.columns[-1] in contents.numbers:
            mask_padding(contents.numbers[table.columns[-1]], table.notes)
        mask_buoy_codes(contents.numbers, [column.name for column in table.columns], table.notes)

    dated = [] if times or roles.time is False or keys else _dated_columns(contents)
    keys = keys or ([] if columns else long.long_key(contents, table.notes))
    if value and not keys and not dated:
        raise CovRegError("value= is for a long table. Name its column of labels in series=.")
    array = _lay_out(contents, dated, keys, wanted, reader)
    table.notes += suspect_codes({c.name: v for c, v in contents.numbers.items()})
    return _finish_times(array, reader)


def _by_month(table: Table, roles: Roles, name: str) -> Table | None:
    if roles.time is False or any(one is not None for one in (roles.x, roles.columns, roles.value)):
        return None
    time, keys = table.pick("time", roles.time), table.pick("series", roles.series)
    return by_month(table, name + "_" * (name == "time"), time, keys)


def _lay_out(
    contents: layouts.Contents,
    dated: list[Column],
    keys: list[Column],
    wanted: list[Column],
    reader: DateReader,
) -> xr.DataArray:
    lines = next(iter(contents.numbers)).lines
    if dated:
        names = np.array([column.name for column in dated], TEXT)
        header = Column("year", names, np.broadcast_to(lines[0] - 1, len(dated)))
        dates = reader.dates(header) if split_date(names[0]) else given_times([header], reader)[0]
        return layouts.sideways(contents, dated, _in_utc(dates, [], header.lines, reader))
    contents.x = {c: _in_utc(values, keys, lines, reader) for c, values in contents.x.items()}
    if contents.times is not None:
        contents.times = _in_utc(contents.times, keys, lines, reader)
    in_utc = reader.zoned or reader.zone is not None
    if keys:
        array = long.long(contents, keys, wanted, in_utc)
        reader.notes += [note for key in keys for note in long.respelled(key)]
        reader.notes += poor_overlap(array) if "time" in array.dims else []
        return array
    if contents.times is not None and not in_utc:
        reader.notes += zones.repeated_hour(contents.times, lines)
    return layouts.wide(contents)


def _in_utc(
    values: np.ndarray, keys: list[Column], lines: np.ndarray, reader: DateReader
) -> np.ndarray:
    if reader.zone is None or values.dtype.kind != "M":
        return values
    if reader.zoned:
        raise CovRegError("The times already say how they stand to UTC. Leave out time_zone=.")
    labels = [key.labels() for key in keys] or [np.zeros(len(values))]
    return zones.to_utc(values, pd.MultiIndex.from_arrays(labels).factorize()[0], lines, reader)


def _read_columns(
    table: Table,
    free: list[Column],
    x: list[Column],
    wanted: list[Column],
    times: Times | None,
    reader: DateReader,
    decimal: str | None,
    codes: dict[Column, Codes],
) -> layouts.Contents:
    """Sort the columns that no option named into series and labels, and read them all."""
    if free and free[0] is table.columns[0] and _counts_rows(free[0]) and len(table.columns) > 1:
        free = free[1:]
    labels = {c for c in free if (times and is_calendar_part(c)) or _is_code(c, table)}
    if wanted:
        labels = {c for c in free if c in labels or c.kind > Kind.NUMBER}
    x_dates = {column: reader.dates(column) for column in x if column.kind == Kind.DATE}
    x_text = {c: np.where(c.cells == "", np.nan, c.labels()) for c in x if c.kind == Kind.WORD}
    read = x_dates | x_text
    required = [column for column in x if column not in read] + wanted
    candidates = [] if wanted else [column for column in free if column not in labels]
    numbers = read_numbers(table, required + candidates, decimal, codes)
    if text := [column for column in required if column not in numbers]:
        raise CovRegError(f"{text[0].quote(0)} is not a number. Name a column of numbers.")
    predictors = {c: read[c] if c in read else numbers.pop(c) for c in x}
    if all(np.isnan(values).all() for values in numbers.values()):
        raise CovRegError(
            f"No column is left that holds numbers, among {listed(c.name for c in table.columns)}. "
            "Check the export, or set separator=, decimal= or header_line=."
        )
    labels |= {column for column in candidates if column not in numbers}
    return layouts.Contents(
        times and times.values,
        predictors,
        numbers,
        {column: column.labels() for column in free if column in labels},
    )


def _readable(
    table: Table, columns: list[Column], decimal: str | None, codes: dict[Column, Codes]
) -> Values:
    """Numbers that may describe a long table's series, such as latitudes. Nobody asked for them."""
    found: Values = {}
    for column in columns:
        with contextlib.suppress(CovRegError):
            found |= read_numbers(Table([column], table.separator, []), [column], decimal, codes)
    return found


def _counts_rows(column: Column) -> bool:
    """Whether a column is the row numbers that pandas, R or a database adds."""
    if column.named and column.key not in ("", "unnamed 0", "index", "row", "rownames", "id", "no"):
        return False
    if not np.strings.isdecimal(column.cells).all():
        return False
    numbers = column.cells.astype(float)
    steps = np.diff(numbers)
    return bool(numbers[0] <= 1 and (steps == 1).all()) or (
        column.key.startswith("unnamed") and bool((steps > 0).all())
    )


def _is_code(column: Column, table: Table) -> bool:
    """Whether a column of digits names its rows, as an `id` or a leading 01, 02 does."""
    by_name = re.fullmatch(r"(?:\w+ id|id|\w+ code|code|fips|zip)", column.key)
    if column is not table.columns[0] and not (by_name and " " in column.key):
        return False
    cells = column.cells
    padded = np.strings.startswith(cells, "0") & (np.strings.str_len(cells) > 1)
    in_order = padded.any() and (cells[1:] >= cells[:-1]).all()
    return bool(np.strings.isalnum(cells).all() and (by_name or in_order))


def _dated_columns(contents: layouts.Contents) -> list[Column]:
    """The columns whose names are dates or years, if the table lies on its side."""
    dated = [column for column in contents.numbers if split_date(column.name)]
    if not dated and contents.labels:
        dated = [c for c in contents.numbers if re.fullmatch(r"(1[89]|2[01])\d\d", c.name)]
    return dated if len(dated) > max(2, len(contents.numbers) / 2) and not contents.x else []


def _finish_times(array: xr.DataArray, reader: DateReader) -> xr.DataArray:
    dates = [name for name, coord in array.coords.items() if coord.dtype.kind == "M"]
    if not dates and (reader.order or reader.format or reader.century is not None):
        raise CovRegError(
            "No dates were found, so date_order=, date_format= and century= have no effect. Name "
            "the column of dates in time=."
        )
    if not dates and reader.zone is not None:
        raise CovRegError(
            "No dates were found, so time_zone= has no effect. Name the column of dates in time=."
        )
    for name in dates:
        values = array[name].values
        # xarray's usual resolution, where the dates fit it.
        if np.datetime64("1678") < values.min() and values.max() < np.datetime64("2262"):
            values = values.astype("M8[ns]")
        attrs = {"time_zone": "UTC"} if reader.zoned or reader.zone is not None else {}
        array = array.assign_coords({name: (array[name].dims, values, attrs)})
    return array
