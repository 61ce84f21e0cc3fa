"""Which columns give each row's time, and what it is."""

from __future__ import annotations

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.dates.parts import (
    SECONDS,
    are_years,
    calendar_part,
    date_parts,
    fits,
    from_parts,
    is_year,
    numbers,
    parts_among,
)
from covreg_xr.io.tables.dates.spellings import DateReader, calendar_days, duration, require
from covreg_xr.io.tables.sheet.cells import CLOCK, Kind
from covreg_xr.io.tables.sheet.grid import TEXT
from covreg_xr.io.tables.structure.table import Column

_DATE_NAME = re.compile(
    r"(?:\w+ )?(?:dates?|datum|fecha|datetime|timestamp|yyyymm(?:dd)?(?:hh)?)(?: time)?(?: utc)?"
)
_TIME_NAME = re.compile(r"(?:time|zeit|uhrzeit|hhmm)(?: utc| local| s)?")
_COMPACT = re.compile(r"((?:1[6-9]|2[0-2])\d\d)(\d\d)(?:(\d\d)(?:[T ]?(\d\d)(\d\d)?(\d\d)?(Z)?)?)?")


class Times(NamedTuple):
    """Each row's date (or number, or time of day), and the columns that gave it."""

    values: np.ndarray
    columns: list[Column]


def given_times(columns: list[Column], reader: DateReader) -> Times:
    """The times in the columns that the user named."""
    first, *others = columns
    parts = parts_among(columns)
    if others and reader.format:
        cells = np.array(list(map(" ".join, zip(*(c.cells for c in columns), strict=True))), TEXT)
        return Times(reader.dates(dataclasses.replace(first, cells=cells)), columns)
    if "year" in parts and len(parts) == len(columns) and not reader.format:
        return Times(from_parts(parts, reader), columns)
    if len(columns) > 2 or (others and first.kind == Kind.NUMBER and _compact(first) is None):
        order = ("year", "month", "day", *SECONDS)
        if len(columns) > len(order):
            raise CovRegError(f"time= takes at most six columns: {listed(order)}.")
        return Times(from_parts(dict(zip(order, columns, strict=False)), reader), columns)
    values = _from_column(first, reader)
    if others:
        if values.dtype.kind != "M":
            require(first, np.zeros(1, bool))
        values = values + _time_of_day(others[0], reader)
    return Times(values, columns)


def find_times(columns: list[Column], reader: DateReader) -> Times | None:
    """The times, from the columns whose cells or names show that they hold them."""
    parts = parts_among([c for c in columns if calendar_part(c) and c.kind != Kind.DATE])
    written = [c for c in columns if c.cells[0][-1:] and _is_dated(c)]
    written.sort(key=lambda c: (_all_clocks(c), not _DATE_NAME.fullmatch(c.key)))
    named = [c for c in columns if _DATE_NAME.fullmatch(c.key) and c.kind != Kind.GAP]
    timed = [c for c in columns if _TIME_NAME.fullmatch(c.key) and c.kind != Kind.GAP]
    if "year" in parts and not written and not reader.format:
        if named and "month" in parts and named[0].key == "date" and fits(named[0], "day"):
            parts.setdefault("day", named.pop(0))
        if not named and ("month" in parts or not timed) and is_year(parts):
            used = date_parts(parts)
            times = Times(from_parts(used, reader), list(used.values()))
            return _with_clock(times, columns, parts, reader) if "day" in parts else times
    first = columns[0]
    stamps = [first] if _is_stamp(first) or _counts_days(first) else []
    numbered = [c for c in timed if c.kind != Kind.WORD] + [first] * (first.kind == Kind.CLOCK)
    for column in written + named + stamps + (timed + columns[:1] if reader.format else numbered):
        times = Times(_from_column(column, reader), [column])
        dated = times.values.dtype.kind == "M"
        return _with_clock(times, columns, parts, reader) if dated else times
    if not first.named and columns[-1].named and are_years(first):
        years = Times(from_parts({"year": first}, reader), [first])
        return years if (years.values[1:] > years.values[:-1]).all() else None
    return None


def _is_dated(column: Column) -> bool:
    # Most columns of a wide table are plain numbers, which need no closer look.
    plain = re.fullmatch(r"-?\d*[.,]?\d+", column.cells[0]) and column.cells[-1][-1:].isdigit()
    return not (plain and not re.search(r".[-/]", column.cells[-1])) and column.kind == Kind.DATE


def _all_clocks(column: Column) -> bool:
    return all(map(CLOCK.fullmatch, column.cells))


def _is_stamp(column: Column) -> bool:
    """Whether a column of digits, whatever its name, is plainly 20200131 and the like, in order."""
    if not all(map(_COMPACT.fullmatch, column.cells)):
        return False
    days = np.strings.add(column.cells, "01").astype("U8").astype(int)
    exist = ~np.isnat(calendar_days(days // 10_000, days // 100 % 100, days % 100))
    return bool(exist.all() and (np.diff(days) >= 0).all() and days[0] < days[-1])


def _counts_days(column: Column) -> bool:
    """Whether a column climbs as a spreadsheet's day numbers do, for days, weeks or months."""
    if _TIME_NAME.fullmatch(column.key) or not re.fullmatch(r"[1-5]\d{4}", column.cells[0]):
        return False
    steps = np.diff(numbers(column))
    return len(steps) > 5 and steps.min() > 0 and np.median(steps) in (1, 7, 30, 30.5, 31)


def _with_clock(
    times: Times, columns: list[Column], parts: dict[str, Column], reader: DateReader
) -> Times:
    if (times.values != times.values.astype("M8[D]")).any():
        return times
    for column in columns:
        by_name = _TIME_NAME.fullmatch(column.key) or calendar_part(column) == "hour"
        by_cells = ":" in column.cells[0] or column.cells[0].count(".") == 2
        if column in times.columns or not (by_name or by_cells):
            continue
        if column.kind == Kind.NUMBER and column is parts.get("hour") and fits(column, "hour"):
            used = {"hour": column}
            for part in ("minute", "second"):
                if part not in parts or not fits(parts[part], part):
                    break
                used[part] = parts[part]
            seconds = sum(SECONDS[part] * numbers(c) for part, c in used.items())
            values = times.values + duration(np.asarray(seconds))
            return Times(values, [*times.columns, *used.values()])
        is_time = _TIME_NAME.fullmatch(column.key) or column.key == "hour"
        repeats = len(np.unique(times.values)) < len(times.values)
        beside = abs(columns.index(column) - columns.index(times.columns[-1])) == 1
        if column.kind == Kind.NUMBER:
            is_time = is_time and repeats
        elif column.kind == Kind.CLOCK or _all_clocks(column):
            is_time = by_name or (beside and repeats)
        else:
            continue
        if is_time:
            return Times(times.values + _time_of_day(column, reader), [*times.columns, column])
    return times


def _compact(column: Column) -> Column | None:
    """20200131 and the like, with the punctuation put back."""
    if not _COMPACT.fullmatch(column.cells[0]):
        return None
    texts = []
    for text in column.cells.tolist():
        if match := _COMPACT.fullmatch(text):
            y, m, d, hour, minute, second, zone = match.groups("")
            text = f"{y}-{m}-{d or '01'} {hour or '00'}:{minute or '00'}:{second or '00'}{zone}"
        texts.append(text)
    return dataclasses.replace(column, cells=np.array(texts, TEXT))


def _from_column(column: Column, reader: DateReader) -> np.ndarray:
    if reader.format or column.kind == Kind.DATE:
        return reader.dates(column)
    if column.kind == Kind.CLOCK:
        return _time_of_day(column, reader)
    is_date = bool(_DATE_NAME.fullmatch(column.key))
    compact = _compact(column)
    if compact and (is_date or column.kind == Kind.WORD or _is_stamp(column)):
        try:
            return reader.dates(compact)
        except CovRegError:
            if len(column.cells[0]) != 10:  # Ten digits may also count seconds.
                raise
    values = numbers(column)
    require(column, np.isfinite(values))
    low, high = values.min(), values.max()
    if (is_date or _counts_days(column)) and low > 10_000 and high < 80_000:
        dates = np.datetime64("1899-12-30", "us") + duration(np.round(values * 86400, 2))
        reader.notes.append(
            f"{column.quote(0)} was read as a spreadsheet's day number: "
            f"{dates[0].astype('M8[D]')}. If that is wrong, save the column as dates, or give "
            "time=False."
        )
        return dates
    for per_second in (1, 1000):
        if is_date and low > 1e8 * per_second and high < 5e9 * per_second:
            reader.zoned = True
            return np.datetime64(0, "us") + duration(values / per_second)
    return values.astype(int) if (values % 1 == 0).all() and high - low < 2**53 else values


def _time_of_day(column: Column, reader: DateReader) -> np.ndarray:
    """Written as 18:30 or 18.30, as the hour, or as 1830."""
    index, texts = column.distinct()
    require(column, column.cells != "")
    if all(text.isdecimal() for text in texts):
        hours = all(len(text) <= 2 and int(text) <= 24 for text in texts)
        width = 6 if max(map(len, texts)) > 4 else 4
        padded = (text + "00" if hours else text for text in texts)
        texts = [":".join(re.findall("..", text.zfill(width))) for text in padded]
    return reader.clocks(column, index, texts)
