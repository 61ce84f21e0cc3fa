"""Which columns give each row's time, and what it is."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from covreg_xr.data.labels import listed
from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.dates import parts
from covreg_xr.io.tables.dates.spellings import DateReader, duration, is_sorted, require
from covreg_xr.io.tables.sheet.cells import CLOCK, WHOLE_YEAR, Kind, number_in
from covreg_xr.io.tables.structure.table import Column

_DATE_NAME = re.compile(
    r"(?:\w+ )?(?:dates?|datum|fecha|datetime|timestamp|yyyymm(?:dd)?(?:hh)?)(?: time)?(?: utc)?"
)
_TIME_NAME = re.compile(r"(?:time|zeit|uhrzeit|hhmm)(?: utc| local| s)?")
_PLAIN = re.compile(r"-?\d*[.,]?\d+")
_COMPACT = re.compile(
    r"((?:1[6-9]|2[0-2])\d\d)(\d\d)(?:(\d\d)(?:[T ]?(\d\d)(\d\d)?(\d\d)?(Z)?|[.,]0)?)?"
)

# Hours behind UTC, by the codes in the US Geological Survey's column tz_cd.
_BEHIND = {"UTC": 0, "AST": 4, "EST": 5, "CST": 6, "MST": 7, "PST": 8, "AKST": 9, "HST": 10}
_BEHIND |= {code.replace("ST", "DT"): hours - 1 for code, hours in _BEHIND.items() if hours}
# Each row's date (or number, or time of day), and the columns that gave it.
Times = tuple[np.ndarray, list[Column]]


def given_times(columns: list[Column], reader: DateReader) -> Times:
    """The times in the columns that the user named."""
    first, *others = columns
    if reader.format:
        texts = list(map(" ".join, zip(*(column.cells for column in columns), strict=True)))
        return reader.dates(Column.of(first.name, texts, first.lines)), columns
    if "year" in (named := parts.parts_among(columns)) and len(named) == len(columns):
        return parts.from_parts(named, reader), columns
    if others[1:] or (others and first.kind == Kind.NUMBER and not _COMPACT.match(first.cells[0])):
        if len(columns) > len(order := ("year", "month", "day", *parts.SECONDS)):
            raise CovRegError(f"time= takes at most six columns: {listed(order)}.")
        return parts.from_parts(dict(zip(order, columns, strict=False)), reader), columns
    values = _from_column(first, reader)
    require(first, np.array([values.dtype.kind == "M" or not others]))
    return values + _time_of_day(others[0], reader) if others else values, columns


def find_times(columns: list[Column], reader: DateReader) -> Times | None:
    """The times, from the columns whose cells or names show that they hold them."""
    first, filled = columns[0], [column for column in columns if column.cells[0]]
    # Most columns of a wide table are plain numbers, which need no closer look.
    unusual = (c for c in filled if not all(map(_PLAIN.fullmatch, c.cells[[0, -1]].tolist())))
    written = [column for column in unusual if column.kind == Kind.DATE]
    written.sort(key=lambda c: (c.matches(CLOCK), not _DATE_NAME.fullmatch(c.key)))
    found = parts.parts_among([column for column in columns if column not in written])
    found = found or parts.unnamed_parts(columns)
    named = [c for c in columns if _DATE_NAME.fullmatch(c.key) and c.kind != Kind.GAP]
    timed = [c for c in columns if _TIME_NAME.fullmatch(c.key) and c.kind != Kind.GAP]
    if "year" in found and not written and not reader.format:
        if named and "month" in found and named[0].key == "date" and parts.fits(named[0], "day"):
            found.setdefault("day", named.pop(0))
        used, rivals = parts.date_parts(found), named if "month" in found else named + timed
        if used and all(len(used) > 1 and are_decimal_years(column) for column in rivals):
            times = parts.from_parts(used, reader), list(used.values())
            is_daily = "day" in found or "doy" in found
            return _with_clock(times, columns, found, reader) if is_daily else times
    plain = [first] if _is_stamp(first) or _counts_days(first) else []
    plain += [column for column in columns if are_decimal_years(column, column is first)]
    numbered = [c for c in timed if c.kind != Kind.WORD] + [first] * (first.kind == Kind.CLOCK)
    for column in written + named + plain + ([*timed, first] if reader.format else numbered):
        times = _from_column(column, reader), [column]
        return _with_clock(times, columns, found, reader) if times[0].dtype.kind == "M" else times
    for column in filled[:3]:
        is_index = column is first and not first.named and len(columns) > 1
        if (is_index or "year" in column.units.lower()) and column.matches(WHOLE_YEAR):
            years = parts.from_parts({"year": column}, reader)
            return (years, [column]) if (years[1:] > years[:-1]).all() else None
    return None


def are_decimal_years(column: Column, is_first: bool = False) -> bool:
    """Whether numbers are years with fractions, by two of three signs: name, order, monthly step.

    They stay numbers here. A fit reads them as dates, as it does those of any array.
    """
    is_named = re.search(r"^t$|^time$|\b(?:year|yr|date|dec(?:imal|y|d))", column.key)
    start = (number_in(text) or 0 for text in column.cells[:3])
    if not (is_named or is_first) or not any(800 <= number <= 2400 for number in start):
        return False
    years = pd.Series(column.numbers()).dropna()
    if years.nunique() < 2 or not years.between(800, 2400).all() or not (years % 1).any():
        return False
    is_monthly = abs(12 * np.median(np.diff(np.unique(years))) - 1) < 0.1
    return sum(map(bool, [is_named, is_sorted(years.to_numpy()), is_monthly])) >= 2


def _is_stamp(column: Column) -> bool:
    """Whether a column of digits, whatever its name, is plainly 20200131 and the like, in order."""
    if not column.matches(_COMPACT):
        return False
    days = pd.to_datetime((column.cells + "01").astype("U8"), format="%Y%m%d", errors="coerce")
    return bool(days.is_monotonic_increasing and days[0] < days[-1])


def _counts_days(column: Column) -> bool:
    """Whether a column climbs as a spreadsheet's day numbers do, for days, weeks or months."""
    if _TIME_NAME.fullmatch(column.key) or not re.fullmatch(r"[1-5]\d{4}", column.cells[0]):
        return False
    steps = np.diff(column.numbers())
    return len(steps) > 5 and steps.min() > 0 and np.median(steps) in (1, 7, 30, 30.5, 31)


def _with_clock(
    times: Times, columns: list[Column], found: dict[str, Column], reader: DateReader
) -> Times:
    """Dates, with the time of day and the zone that other columns give."""
    values, used = times
    free = [] if (values != values.astype("M8[D]")).any() else [c for c in columns if c not in used]
    if (hour := found.get("hour")) in free and parts.fits(hour, "hour"):
        for part, seconds in parts.SECONDS.items():
            if part not in found or not parts.fits(found[part], part):
                break
            values, used = values + duration(seconds * found[part].numbers()), [*used, found[part]]
        return values, used
    repeats = not pd.Index(values).is_unique
    for column in free:
        is_named = _TIME_NAME.fullmatch(column.key) or column.key == "hour"
        beside = repeats and abs(columns.index(column) - columns.index(used[-1])) == 1
        if is_named or beside or column is hour:
            is_clock = column.kind == Kind.CLOCK or column.matches(CLOCK)
            if (is_named and repeats) if column.kind == Kind.NUMBER else is_clock:
                return values + _time_of_day(column, reader), [*used, column]
    for column in columns:  # Codes may give each row's zone.
        if column.key == "tz cd" and not reader.zone and set(column.cells) <= _BEHIND.keys():
            reader.zoned = True
            return values + duration(3600 * column.mapped(_BEHIND.get)), used
    return times


def _from_column(column: Column, reader: DateReader) -> np.ndarray:
    if reader.format or column.kind == Kind.DATE:
        return reader.dates(column)
    if column.kind == Kind.CLOCK:
        return _time_of_day(column, reader)
    is_date, first = bool(_DATE_NAME.fullmatch(column.key)), column.cells[0]
    if _COMPACT.fullmatch(first) and (is_date or column.kind == Kind.WORD or _is_stamp(column)):
        try:
            return reader.dates(replace(column, cells=column.mapped(_punctuated, "T")))
        except CovRegError:
            if len(first) != 10:  # Ten digits may also count seconds.
                raise
    require(column, np.isfinite(values := column.numbers()))
    low, high = values.min(), values.max()
    if (is_date or _counts_days(column)) and low > 10_000 and high < 80_000:
        dates = np.datetime64("1899-12-30", "us") + duration(np.round(values * 86400, 2))
        reader.notes.append(
            f"{column.quote(0)} was read as a spreadsheet's day number: {str(dates[0])[:10]}. If "
            "that is wrong, save the column as dates, or give time=False."
        )
        return dates
    for per_second in (1, 1000):
        if is_date and low > 1e8 * per_second and high < 5e9 * per_second:
            reader.zoned = True
            return np.datetime64(0, "us") + duration(values / per_second)
    return values.astype(int) if (values % 1 == 0).all() and high - low < 2**53 else values


def _punctuated(text: str) -> str:
    """20200131 and the like, as an ISO date."""
    if not (match := _COMPACT.fullmatch(text)):
        return text
    y, m, d, hour, minute, second, zone = match.groups("")
    return f"{y}-{m}-{d or '01'} {hour or '00'}:{minute or '00'}:{second or '00'}{zone}"


def _time_of_day(column: Column, reader: DateReader) -> np.ndarray:
    """Written as 18:30 or 18.30, as the hour, or as 1830."""
    index, texts = column.distinct()
    column.require_filled()
    if all(text.isdecimal() for text in texts):
        hours = all(len(text) <= 2 and int(text) <= 24 for text in texts)
        width = 6 if max(map(len, texts)) > 4 else 4
        texts = [":".join(re.findall("..", (t + "00" * hours).zfill(width))) for t in texts]
    return reader.clocks(column, index, texts)
