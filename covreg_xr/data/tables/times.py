"""Which columns give each row's time, and what it is."""

from __future__ import annotations

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.data.tables.cells import CLOCK, Kind, month_number, parse_number
from covreg_xr.data.tables.grid import TEXT
from covreg_xr.data.tables.spellings import DateReader, calendar_days, duration, require
from covreg_xr.data.tables.table import Column
from covreg_xr.errors import CovRegError

_DATE_NAME = re.compile(
    r"(?:\w+ )?(?:dates?|datum|fecha|datetime|timestamp|yyyymm(?:dd)?(?:hh)?)(?: time)?(?: utc)?"
)
_TIME_NAME = re.compile(r"(?:time|zeit|uhrzeit|hhmm)(?: utc| local| s)?")
_PARTS = {
    "year": "year yr yyyy yy jahr annee ano anno jaar",
    "month": "month mon mo mm mnth monat mois mes mese maand",
    "day": "day dy dd da tag jour dia giorno dag",
    "doy": "doy dayofyear yday jday julianday",
    "week": "week wk isoweek",
    "quarter": "quarter qtr",
    "hour": "hour hr hh stunde heure hora ora",
    "minute": "minute min mn mi",
    "second": "second sec ss",
}
_PART_OF = {name: part for part, names in _PARTS.items() for name in names.split()}
_RANGES = {
    "month": (1, 12), "day": (1, 31), "doy": (1, 366), "week": (1, 53), "quarter": (1, 4),
    "hour": (0, 24), "minute": (0, 59), "second": (0, 60), "year": (-9999, 9999),
}  # fmt: skip
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_COMPACT = re.compile(r"((?:1[6-9]|2[0-2])\d\d)(\d\d)(?:(\d\d)(?:[T ]?(\d\d)(\d\d)?(\d\d)?(Z)?)?)?")


class Times(NamedTuple):
    """Each row's date (or number, or time of day), and the columns that gave it."""

    values: np.ndarray
    columns: list[Column]


def _calendar_part(column: Column) -> str | None:
    """What the name says a column is, such as `"month"`."""
    return _PART_OF.get(column.key.replace(" ", ""))


def is_calendar_part(column: Column) -> bool:
    """Whether a column is plainly a year, a week or the like: beside dates, no series."""
    return column.key in _RANGES and _fits(column, column.key)


def given_times(columns: list[Column], reader: DateReader) -> Times:
    """The times in the columns that the user named."""
    first, *others = columns
    parts = dict(zip(map(_calendar_part, columns), columns, strict=True))
    if others and reader.format:
        cells = np.array(list(map(" ".join, zip(*(c.cells for c in columns), strict=True))), TEXT)
        return Times(reader.dates(dataclasses.replace(first, cells=cells)), columns)
    if "year" in parts and None not in parts and not reader.format:
        return _from_parts({str(part): column for part, column in parts.items()}, reader)
    if len(columns) > 2 or (others and first.kind == Kind.NUMBER and _compact(first) is None):
        order = ("year", "month", "day", *_SECONDS)
        if len(columns) > len(order):
            raise CovRegError(f"time= takes at most six columns: {listed(order)}.")
        return _from_parts(dict(zip(order, columns, strict=False)), reader)
    values = _from_column(first, reader)
    if others:
        if values.dtype.kind != "M":
            require(first, np.zeros(1, bool))
        values = values + _time_of_day(others[0], reader)
    return Times(values, columns)


def find_times(columns: list[Column], reader: DateReader) -> Times | None:
    """The times, from the columns whose cells or names show that they hold them."""
    parts: dict[str, Column] = {}
    for column in columns:
        if (part := _calendar_part(column)) and column.kind != Kind.DATE:
            parts.setdefault("minute" if column.key == "mm" and part in parts else part, column)
    written = [c for c in columns if c.cells[0][-1:] and _is_dated(c)]
    written.sort(key=lambda c: (_all_clocks(c), not _DATE_NAME.fullmatch(c.key)))
    named = [c for c in columns if _DATE_NAME.fullmatch(c.key) and c.kind != Kind.GAP]
    timed = [c for c in columns if _TIME_NAME.fullmatch(c.key) and c.kind != Kind.GAP]
    if "year" in parts and not written and not reader.format:
        if named and "month" in parts and named[0].key == "date" and _fits(named[0], "day"):
            parts.setdefault("day", named.pop(0))
        if not named and ("month" in parts or not timed) and _is_year(parts):
            times = _from_parts(_date_parts(parts), reader)
            return _with_clock(times, columns, parts, reader) if "day" in parts else times
    first = columns[0]
    stamps = [first] if _is_stamp(first) or _counts_days(first) else []
    numbered = [c for c in timed if c.kind != Kind.WORD] + [first] * (first.kind == Kind.CLOCK)
    for column in written + named + stamps + (timed + columns[:1] if reader.format else numbered):
        times = Times(_from_column(column, reader), [column])
        dated = times.values.dtype.kind == "M"
        return _with_clock(times, columns, parts, reader) if dated else times
    return None


def _is_dated(column: Column) -> bool:
    # Most columns of a wide table are plain numbers, which need no closer look.
    plain = re.fullmatch(r"-?\d*[.,]?\d+", column.cells[0]) and column.cells[-1][-1:].isdigit()
    return not (plain and not re.search(r".[-/]", column.cells[-1])) and column.kind == Kind.DATE


def _all_clocks(column: Column) -> bool:
    return all(map(CLOCK.fullmatch, column.cells))


def _is_stamp(column: Column) -> bool:
    """Whether a column of digits, whatever its name, is plainly 20200131 and the like, in order."""
    if len(column.cells[0]) < 8 or not all(map(_COMPACT.fullmatch, column.cells)):
        return False
    days = column.cells.astype("U8").astype(int)
    exist = ~np.isnat(calendar_days(days // 10_000, days // 100 % 100, days % 100))
    return bool(exist.all() and (np.diff(days) >= 0).all())


def _counts_days(column: Column) -> bool:
    """Whether a column climbs as a spreadsheet's day numbers do, for days, weeks or months."""
    if _TIME_NAME.fullmatch(column.key) or not re.fullmatch(r"[1-5]\d{4}", column.cells[0]):
        return False
    steps = np.diff(_numbers(column))
    return len(steps) > 5 and steps.min() > 0 and np.median(steps) in (1, 7, 30, 30.5, 31)


def _is_year(parts: dict[str, Column]) -> bool:
    """A lone `year` of 1, 2, 3 is more often a count than a date."""
    years = _numbers(parts["year"])
    return len(_date_parts(parts)) > 1 or bool(np.nanmax(years, initial=0) >= 1000)


def _date_parts(parts: dict[str, Column]) -> dict[str, Column]:
    """The parts that make the date. A column such as `mm` counts only if its values suit."""
    meant = {p: c for p, c in parts.items() if p == c.key or _fits(c, p)}
    for names in (("month", "day"), ("doy",), ("week",), ("month",), ("quarter",)):
        if all(name in meant for name in names):
            return {"year": parts["year"]} | {name: meant[name] for name in names}
    return {"year": parts["year"]} | ({"doy": meant["day"]} if "day" in meant else {})


def _with_clock(
    times: Times, columns: list[Column], parts: dict[str, Column], reader: DateReader
) -> Times:
    if (times.values != times.values.astype("M8[D]")).any():
        return times
    for column in columns:
        by_name = _TIME_NAME.fullmatch(column.key) or _calendar_part(column) == "hour"
        by_cells = ":" in column.cells[0] or column.cells[0].count(".") == 2
        if column in times.columns or not (by_name or by_cells):
            continue
        if column.kind == Kind.NUMBER and column is parts.get("hour") and _fits(column, "hour"):
            used = {"hour": column}
            for part in ("minute", "second"):
                if part not in parts or not _fits(parts[part], part):
                    break
                used[part] = parts[part]
            seconds = sum(_SECONDS[part] * _numbers(c) for part, c in used.items())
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


def _numbers(column: Column) -> np.ndarray:
    index, texts = column.distinct()
    values = [parse_number(text, "." if "." in text else ",") for text in texts]
    return np.array(values, dtype=float)[index]


def _part(column: Column, part: str) -> tuple[np.ndarray, np.ndarray]:
    """A column as one part of a date, and which of its cells are possible values of that."""
    values = _numbers(column)
    if part in ("month", "quarter") and np.isnan(values).any():
        index, texts = column.distinct()
        quarters = {f"q{i}": i for i in range(1, 5)}
        found = [month_number(t) if part == "month" else quarters.get(t.lower()) for t in texts]
        values = np.where(np.isnan(values), np.array(found, dtype=float)[index], values)
    least, most = _RANGES[part]
    return values, (values >= least) & (values <= most) & ((values % 1 == 0) | (part == "second"))


def _fits(column: Column, part: str) -> bool:
    return bool(_part(column, part)[1].all())


def _from_parts(parts: dict[str, Column], reader: DateReader) -> Times:
    columns = list(parts.values())
    if len(parts) == 1 and not _fits(parts["year"], "year"):
        return Times(_from_column(parts["year"], reader), columns)
    found = {}
    for part, column in parts.items():
        found[part], possible = _part(column, part)
        require(column, possible, f"the {part} of a date")
    one = np.ones(len(found["year"]))
    written = found["year"].astype(int)
    short = (written >= 0) & (written.max() < (100 if reader.century is None else 1000))
    year = reader.full_years(written, short)
    month = found.get("month", 3 * found.get("quarter", one) - 2).astype(int)
    days = calendar_days(year, month, found.get("day", one).astype(int))
    if "day" in parts:
        require(parts["day"], ~np.isnat(days), "a day of its month")
    if "doy" in parts:
        start, days = days, days + duration((found["doy"] - 1) * 86400)
        require(parts["doy"], days.astype("M8[Y]") == start.astype("M8[Y]"), "a day of its year")
    if "week" in parts:
        # ISO week 1 holds 4 January; day 0 of NumPy's count was a Thursday.
        weekday = (days.astype("M8[D]").astype(int) + 6) % 7
        days = days + duration((3 - weekday + 7 * (found["week"] - 1)) * 86400)
    reader.note_century(written, days, short)
    seconds = sum((_SECONDS[part] * found[part] for part in _SECONDS if part in found), 0 * one)
    return Times(days + duration(seconds), columns)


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
    values = _numbers(column)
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
