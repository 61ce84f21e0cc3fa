"""A table's columns given their roles, read, and laid out as a DataArray."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.conventions.times import is_age
from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables import layouts, melting
from covreg_xr.io.tables.dates import parts, zones
from covreg_xr.io.tables.dates.spellings import DateReader, is_sorted
from covreg_xr.io.tables.dates.times import are_decimal_years, find_times, given_times
from covreg_xr.io.tables.keys import code_columns, counts_rows, is_identifier, long_key, respelled
from covreg_xr.io.tables.numbers import Missing, mask_codes, read_numbers, suspect_codes
from covreg_xr.io.tables.sheet.cells import Kind
from covreg_xr.io.tables.structure.names import repeated
from covreg_xr.io.tables.structure.table import Column, Table


def assemble(
    table: Table, name: str, reader: DateReader, decimal: str | None, missing: Missing, **roles: Any
) -> xr.DataArray:
    """The table as an array.

    `name` is for the one series of a table with a year to a row. `roles` are the options `time`,
    `x`, `columns`, `series` and `value`, in that order.
    """
    row_numbers = table.columns[1:] and counts_rows(table.columns[0]) and table.columns[0].name
    timed, monthly = roles["time"] is not False, None
    given, x, columns, keys, value = (
        [] if names is False else table.pick(role, names) for role, names in roles.items()
    )
    if timed and not x + columns + value:
        monthly = melting.by_month(table, name + "_" * (name == "time"), given, keys)
        if melted := monthly or (None if given + keys else melting.by_date(table)):
            table, given = melted, melted.columns[-2:-1]
            keys, value = table.pick("series", roles["series"]), table.columns[-1:] * (not monthly)
    if value and columns:
        raise CovRegError("value= and columns= both name the columns of values. Give one.")
    keys, wanted = keys or table.pick("series", table.station if timed else None), value or columns
    if twice := repeated([column.name for column in given + x + wanted + keys]):
        raise CovRegError(f"{listed(twice)} is named in two options. Keep it in one.")
    taken = {*given, *x, *wanted, *keys}
    free = [column for column in table.columns if column not in taken]
    found = given_times(given, reader) if given else timed and free and find_times(free, reader)
    times, used = found or (None, [])
    if timed and times is None and not x:
        # Ages keep their name, which says how time runs.
        ages = (c for c in free if is_age(f"{c.name} {c.units}", xr.Variable((), 0.0)))
        x = used = [column for column in ages if is_sorted(column.numbers())][:1]
    free = [column for column in free if column not in used and column.name != row_numbers]

    # Some columns describe the rows, whatever their cells: identifiers, and parts of the date.
    ids = [column for column in free if is_identifier(column, table)]
    labels = {c: c.labels() for c in free if c in ids or (wanted and c.kind > Kind.NUMBER)}
    if times is not None:
        ids += code_columns([column for column in free if column not in labels], table, bool(keys))
        calendar = [c for c in free if c.key == parts.calendar_part(c) and parts.fits(c, c.key)]
        labels |= {c: c.labels() for c in [*ids, *calendar, *filter(are_decimal_years, free)]}
    predictors = {column: reader.dates(column) for column in x if column.kind == Kind.DATE}
    predictors |= {c: np.where(c.cells == "", np.nan, c.labels()) for c in x if c.kind == Kind.WORD}
    required = [column for column in x if column not in predictors] + wanted
    rest, codes = [column for column in free if column not in labels], missing.codes(table, used)
    numbers = read_numbers(table, required + rest * (not wanted), decimal, codes)
    if text := [column for column in required if column not in numbers]:
        raise CovRegError(f"{text[0].quote(0)} is not a number. Name a column of numbers.")
    details = {column: column.numbers() for column in rest if value}  # Such as latitudes.
    labels |= details | {c: c.labels() for c in rest if not wanted and c not in numbers}
    mask_codes(table, numbers | details, codes, bool(monthly))
    predictors = {c: predictors[c] if c in predictors else numbers.pop(c) for c in x}
    if all(np.isnan(values).all() for values in numbers.values()):
        raise CovRegError(
            f"No column is left that holds numbers, among {listed(c.name for c in table.columns)}. "
            "Check the export, or set separator=, decimal= or header_line=."
        )

    labels = {column: labels[column] for column in free if column in labels}
    contents = layouts.Contents(times, predictors, numbers, labels)
    keys = keys or ([] if columns else long_key(contents, table.notes))
    if value and not keys:
        raise CovRegError("value= is for a long table. Name its column of labels in series=.")
    array = _lay_out(contents, keys, wanted, reader)
    lost = [c for c in ids if c.kind == Kind.NUMBER or c.name not in array.coords]
    if times is not None and not wanted and (said := [c.name for c in lost if c not in keys]):
        table.notes.append(
            f"Left out of the series, as identifiers or quality codes: {listed(said)}. "
            "To choose the series, name them in columns=."
        )
    if table.station and len(numbers) > 1:
        array = array.dropna("series", how="all")  # Not every station measures everything.
    table.notes += suspect_codes({column.name: values for column, values in numbers.items()})
    return array


def _lay_out(
    contents: layouts.Contents, keys: list[Column], wanted: list[Column], reader: DateReader
) -> xr.DataArray:
    lines, in_utc = next(iter(contents.numbers)).lines, reader.zoned or reader.zone is not None
    contents.x = {c: zones.to_utc(values, keys, lines, reader) for c, values in contents.x.items()}
    if (times := contents.times) is not None:
        contents.times = zones.to_utc(times, keys, lines, reader)
        again = pd.Index(times).duplicated()
        if not keys and not in_utc and again.any() and zones.clocks_went_back(times, again):
            time, line = zones.written(times[again][0]), lines[again][0]
            reader.notes.append(f"The time {time} comes again on line {line}. {zones.ADVICE}")
    array = layouts.long(contents, keys, wanted, in_utc) if keys else layouts.wide(contents)
    reader.notes += [note for key in keys for note in respelled(key)]
    reader.notes += layouts.poor_overlap(array) if keys and times is not None else []
    dates = {name: coord for name, coord in array.coords.items() if coord.dtype.kind == "M"}
    if not dates and (reader.order or reader.format or reader.zone or reader.century is not None):
        options = "date_order=, date_format=, century= or time_zone="
        raise CovRegError(f"No dates were found for {options}. Name their column in time=.")
    for name, coord in dates.items():
        # xarray's usual resolution, where the dates fit it.
        fits = coord.dt.year.min() >= 1678 and coord.dt.year.max() < 2262
        values = coord.values.astype("M8[ns]" if fits else coord.dtype)
        array.coords[name] = (coord.dims, values, {"time_zone": "UTC"} if in_utc else {})
    return array
