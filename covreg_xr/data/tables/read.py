"""`cx.read_table`."""

from __future__ import annotations

import contextlib
import os
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from covreg_xr.data.labels import listed
from covreg_xr.data.tables import layouts
from covreg_xr.data.tables.cells import Kind, split_date
from covreg_xr.data.tables.grid import TEXT, Grid, read_text
from covreg_xr.data.tables.header import find_table
from covreg_xr.data.tables.numbers import Codes, read_numbers, suspect_codes
from covreg_xr.data.tables.parts import is_calendar_part
from covreg_xr.data.tables.source import MAX_BYTES, Source, find_encoding, is_zip, read_bytes
from covreg_xr.data.tables.spellings import DateReader
from covreg_xr.data.tables.table import Column, Table
from covreg_xr.data.tables.times import Times, find_times, given_times
from covreg_xr.data.tables.workbook import read_workbook
from covreg_xr.errors import CovRegError, CovRegWarning

Names = str | Sequence[str]


def read_table(
    path: Source,
    *,
    time: Names | Literal[False] | None = None,
    x: Names | None = None,
    columns: Names | None = None,
    series: Names | None = None,
    value: Names | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    date_format: str | None = None,
    century: int | None = None,
    decimal: Literal[".", ","] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: str | int | None = None,
    max_bytes: int = MAX_BYTES,
) -> xr.DataArray:
    """Read a CSV, TSV or xlsx table, as it was saved.

    The encoding, separator, decimal mark, header and dates are found from the file. Where the file
    could mean two things, the error names the option that settles it.

    Args:
        path: A path or an open file. It may be packed with gzip, bzip2, xz or zip.
        time: The column of dates; or the date and the time of day; or the year, month, day and so
            on. `False` reads the table without times.
        x: Columns of predictors. They become coordinates, and not series.
        columns: The columns to read as series. Default: every other column of numbers.
        series: For a long table, the columns that say which series a row belongs to.
        value: For a long table, the columns of values.
        missing: Codes for a missing value, such as `-200`, beside `NA`, `ND` and the like.
        date_order: The order of a date such as 03/04/2020.
        date_format: A `strptime` format, for dates that are not recognised.
        century: The century of the first date, such as `1900`, where years have two digits.
        decimal: The decimal mark.
        separator: The character between fields. `" "` stands for any run of blanks.
        encoding: The encoding of a file without a byte-order mark.
        header_line: The line of the column names, counted from 1; 0 if there are none.
        sheet: A workbook's sheet, by name or counted from 1.
        max_bytes: The largest table to read, by its unpacked size.

    Returns:
        Floats on `(time, series)`, or on `(row, series)` where there are no times. Columns of text
        become coordinates.
    """
    notes: list[str] = []
    name = os.fspath(path) if isinstance(path, str | os.PathLike) else ""
    prefix = name and f"{name}: "
    try:
        reader = DateReader(date_order, date_format, century, notes)
        grid, guess = _read_grid(read_bytes(path, max_bytes), separator, encoding, sheet)
        table = find_table(grid, header_line, notes)
        roles = {"x": x, "columns": columns, "series": series, "value": value}
        chosen = {role: table.pick(role, names) for role, names in roles.items()}
        array = _assemble(table, time, chosen, reader, decimal, Codes.of(missing))
    except CovRegError as error:
        raise CovRegError(f"{prefix}{error}") from None
    if guess:
        notes += _encoding_doubt(array, guess)
    for note in notes:
        warnings.warn(prefix + note, CovRegWarning, stacklevel=2)
    return array


def _read_grid(
    content: bytes, separator: str | None, encoding: str | None, sheet: str | int | None
) -> tuple[Grid, str | None]:
    """The cells, and the encoding if it had to be guessed."""
    if is_zip(content):
        if separator or encoding:
            raise CovRegError("This is a workbook. Leave out separator= and encoding=.")
        return read_workbook(content, sheet), None
    if sheet is not None:
        raise CovRegError("This is text, not a workbook. Leave out sheet=.")
    encoding, guessed = find_encoding(content, encoding)
    return read_text(content, encoding, separator), encoding if guessed else None


def _encoding_doubt(array: xr.DataArray, guess: str) -> list[str]:
    texts = (t for c in array.coords.values() if c.dtype.kind in "OU" for t in c.values.tolist())
    if not (affected := list(dict.fromkeys(text for text in texts if not text.isascii()))):
        return []
    return [
        f"The file does not say its encoding. It was read as {guess}, which gives "
        f"{listed(affected, most=3)}. Give encoding={guess!r} to confirm it, or another."
    ]


def _assemble(
    table: Table,
    time: Names | Literal[False] | None,
    chosen: dict[str, list[Column]],
    reader: DateReader,
    decimal: str | None,
    codes: Codes,
) -> xr.DataArray:
    if chosen["value"] and chosen["columns"]:
        raise CovRegError("value= and columns= both name the columns of values. Give one.")
    given = [] if time is False else table.pick("time", time)
    wanted, keys = chosen["value"] or chosen["columns"], chosen["series"]
    taken = Counter([*given, *chosen["x"], *wanted, *keys])
    if twice := [column.name for column, count in taken.items() if count > 1]:
        raise CovRegError(f"{listed(twice)} is named in two options. Keep it in one.")
    free = [column for column in table.columns if column not in taken]
    times = None
    if given:
        times = given_times(given, reader)
    elif time is not False and free:
        times = find_times(free, reader)
    free = [column for column in free if not (times and column in times.columns)]
    contents = _read_columns(table, free, chosen["x"], wanted, times, reader, decimal, codes)
    if chosen["value"]:
        contents.labels |= _readable(
            table, [c for c in free if c not in contents.labels], decimal, codes
        )

    dated = [] if times or time is False or keys else _dated_columns(contents)
    keys = keys or ([] if chosen["columns"] else layouts.long_key(contents, table.notes))
    if dated:
        names = np.array([column.name for column in dated], TEXT)
        header = Column("year", names, np.broadcast_to(dated[0].lines[0] - 1, len(dated)))
        dates = reader.dates(header) if split_date(names[0]) else given_times([header], reader)[0]
        array = layouts.sideways(contents, dated, dates)
    elif keys:
        array = layouts.long(contents, keys, wanted)
        table.notes += [note for key in keys for note in layouts.respelled(key)]
    elif chosen["value"]:
        raise CovRegError("value= is for a long table. Name its column of labels in series=.")
    else:
        array = layouts.wide(contents)
    table.notes += suspect_codes({c.name: v for c, v in contents.numbers.items()})
    return _finish_times(array, reader)


def _read_columns(
    table: Table,
    free: list[Column],
    x: list[Column],
    wanted: list[Column],
    times: Times | None,
    reader: DateReader,
    decimal: str | None,
    codes: Codes,
) -> layouts.Contents:
    """Sort the columns that no option named into series and labels, and read them all."""
    if free and free[0] is table.columns[0] and _counts_rows(free[0]) and len(table.columns) > 1:
        free = free[1:]
    labels = {c for c in free if (times and is_calendar_part(c)) or _is_code(c, table)}
    if wanted:
        labels = {c for c in free if c in labels or c.kind > Kind.NUMBER}
    x_dates = {column: reader.dates(column) for column in x if column.kind == Kind.DATE}
    required = [column for column in x if column not in x_dates] + wanted
    candidates = [] if wanted else [column for column in free if column not in labels]
    numbers = read_numbers(table, required + candidates, decimal, codes)
    if text := [column for column in required if column not in numbers]:
        raise CovRegError(f"{text[0].quote(0)} is not a number. Name a column of numbers.")
    predictors = {c: x_dates[c] if c in x_dates else numbers.pop(c) for c in x}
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
    table: Table, columns: list[Column], decimal: str | None, codes: Codes
) -> layouts.Values:
    """Numbers that may describe a long table's series, such as latitudes. Nobody asked for them."""
    found: layouts.Values = {}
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
    for name in dates:
        values = array[name].values
        # xarray's usual resolution, where the dates fit it.
        if np.datetime64("1678") < values.min() and values.max() < np.datetime64("2262"):
            values = values.astype("M8[ns]")
        attrs = {"time_zone": "UTC"} if reader.zoned else {}
        array = array.assign_coords({name: (array[name].dims, values, attrs)})
    return array
