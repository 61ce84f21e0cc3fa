"""Dates whose year, month, day and so on each have a column."""

from __future__ import annotations

import re

import numpy as np

from covreg_xr.io.tables.dates.spellings import DateReader, calendar_days, duration, require
from covreg_xr.io.tables.sheet.cells import month_number, parse_number
from covreg_xr.io.tables.structure.table import Column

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
YEAR = r"(?:1[5-9]|2[0-2])\d\d"
SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def calendar_part(column: Column) -> str | None:
    """What the name says a column is, such as `"month"`."""
    return _PART_OF.get(column.key.replace(" ", ""))


def parts_among(columns: list[Column]) -> dict[str, Column]:
    """The first column that is named as each part. Beside a month, `mm` is the minute."""
    parts: dict[str, Column] = {}
    for column in sorted(columns, key=lambda column: column.name == "mm"):
        if part := calendar_part(column):
            parts.setdefault("minute" if column.key == "mm" and part in parts else part, column)
    return parts


def are_years(column: Column) -> bool:
    return all(re.fullmatch(rf"{YEAR}(?:[.,]0+)?", text) for text in column.cells)


def is_calendar_part(column: Column) -> bool:
    """Whether a column is plainly a year, a week or the like: beside dates, no series."""
    return column.key in _RANGES and fits(column, column.key)


def is_year(parts: dict[str, Column]) -> bool:
    """A lone `year` of 1, 2, 3 is more often a count than a date."""
    years = numbers(parts["year"])
    return len(date_parts(parts)) > 1 or bool(np.nanmax(years, initial=0) >= 1000)


def date_parts(parts: dict[str, Column]) -> dict[str, Column]:
    """The parts that make the date. A column such as `mm` counts only if its values suit."""
    meant = {p: c for p, c in parts.items() if p == c.key or fits(c, p)}
    for names in (("month", "day"), ("doy",), ("week",), ("month",), ("quarter",)):
        if all(name in meant for name in names):
            return {"year": parts["year"]} | {name: meant[name] for name in names}
    return {"year": parts["year"]} | ({"doy": meant["day"]} if "day" in meant else {})


def numbers(column: Column) -> np.ndarray:
    index, texts = column.distinct()
    values = [parse_number(text, "." if "." in text else ",") for text in texts]
    return np.array(values, dtype=float)[index]


def _part(column: Column, part: str) -> tuple[np.ndarray, np.ndarray]:
    """A column as one part of a date, and which of its cells are possible values of that."""
    values = numbers(column)
    if part in ("month", "quarter") and np.isnan(values).any():
        index, texts = column.distinct()
        quarters = {f"q{i}": i for i in range(1, 5)}
        found = [month_number(t) if part == "month" else quarters.get(t.lower()) for t in texts]
        values = np.where(np.isnan(values), np.array(found, dtype=float)[index], values)
    least, most = _RANGES[part]
    return values, (values >= least) & (values <= most) & ((values % 1 == 0) | (part == "second"))


def fits(column: Column, part: str) -> bool:
    return bool(_part(column, part)[1].all())


def from_parts(parts: dict[str, Column], reader: DateReader) -> np.ndarray:
    if len(parts) == 1 and not fits(parts["year"], "year"):
        # Years with fractions stay numbers.
        require(parts["year"], np.isfinite(years := numbers(parts["year"])))
        return years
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
    seconds = sum((SECONDS[part] * found[part] for part in SECONDS if part in found), 0 * one)
    return days + duration(seconds)
