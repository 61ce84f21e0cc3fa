"""Dates from a column each for the year, month, day and so on."""

import numpy as np

from covreg_xr.io.tables.dates.spellings import DateReader, calendar_days, duration, require
from covreg_xr.io.tables.sheet.cells import SEASONS, WHOLE_YEAR, month_of
from covreg_xr.io.tables.structure.table import Column

# Each part's least value, its greatest, and its names.
_PARTS = {
    "year": (-9999, 9999, "year yr yyyy yy wateryear calendaryear jahr annee ano anno jaar год 年"),
    "month": (1, 12, "month mon mo mm mnth monat mois mes mese maand месяц 月"),
    "day": (1, 31, "day dy dd da tag jour dia giorno dag день 日"),
    "doy": (1, 366, "doy dayofyear yday jday julianday"),
    "week": (1, 53, "week wk isoweek"),
    "quarter": (1, 4, "quarter qtr"),
    "hour": (0, 24, "hour hr hh stunde heure hora ora"),
    "minute": (0, 59, "minute min mn mi"),
    "second": (0, 60, "second sec ss"),
}
_PART_OF = {name: part for part, (_, _, names) in _PARTS.items() for name in names.split()}
SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def _has_seasons(column: Column) -> bool:
    some = column.cells[[0, len(column.cells) // 2, -1]].tolist()
    return sum(text.lower() in SEASONS for text in some) >= 2


def calendar_part(column: Column) -> str | None:
    """What a column is, such as `"month"`: by its name, or by seasons such as DJF in its cells."""
    if _has_seasons(column):
        return "month"
    return _PART_OF.get(column.key.replace(" ", "").removesuffix("nu"))


def parts_among(columns: list[Column]) -> dict[str, Column]:
    """The first column that is named as each part. Beside a month, `mm` is the minute."""
    parts: dict[str, Column] = {}
    for column in sorted(columns, key=lambda c: (_has_seasons(c), c.name == "mm")):
        if part := calendar_part(column):
            parts.setdefault("minute" if column.key == "mm" and part in parts else part, column)
    return parts


def unnamed_parts(columns: list[Column]) -> dict[str, Column]:
    """Without a header: years that repeat, then months, and then days if the months repeat too."""
    parts = dict(zip(("year", "month", "day"), columns[:-1], strict=False))
    if any(column.named for column in columns) or not columns[0].matches(WHOLE_YEAR):
        return {}
    for count in range(2, len(parts) + 1):
        stamps = list(zip(*(column.numbers() for column in columns[:count]), strict=True))
        if stamps == sorted(set(stamps)) and len(set(columns[0].cells)) < len(stamps) / 2:
            used = dict(list(parts.items())[:count])
            return used if all(fits(column, part) for part, column in used.items()) else {}
    return {}


def date_parts(parts: dict[str, Column]) -> dict[str, Column]:
    """The parts that make the date, if any. A name such as `mm` counts only if most values suit."""
    meant = {p: c for p, c in parts.items() if p == c.key or np.isnan(_part(c, p)).mean() < 0.25}
    for names in (("month", "day"), ("doy",), ("week",), ("month",), ("quarter",)):
        if all(name in meant for name in names):
            return {"year": parts["year"]} | {name: meant[name] for name in names}
    if "day" in meant:
        return {"year": parts["year"], "doy": meant["day"]}
    # A lone year of 1, 2, 3 is more often a count than a date.
    return {"year": parts["year"]} if (parts["year"].numbers() >= 1000).any() else {}


def _part(column: Column, part: str) -> np.ndarray:
    """A column as one part of a date, with NaN for the cells that cannot be that."""
    values, (least, most, _) = column.numbers(), _PARTS[part]
    if part in ("month", "quarter") and np.isnan(values).any():
        values = np.fmax(values, column.mapped(lambda text: month_of(text.lstrip("qQ"))))
    whole = (values == np.floor(values)) | (part == "second")
    return np.where((values >= least) & (values <= most) & whole, values, np.nan)


def fits(column: Column, part: str) -> bool:
    return not np.isnan(_part(column, part)).any()


def from_parts(parts: dict[str, Column], reader: DateReader) -> np.ndarray:
    if len(parts) == 1 and not fits(parts["year"], "year"):
        require(parts["year"], np.isfinite(years := parts["year"].numbers()))
        return years
    found = {part: _part(column, part) for part, column in parts.items()}
    for part, column in parts.items():
        require(column, ~np.isnan(found[part]), f"the {part} of a date")
    written, one = found["year"].astype(int), np.ones(len(found["year"]))
    short = (written >= 0) & (written.max() < (100 if reader.century is None else 1000))
    month = found.get("month", 3 * found.get("quarter", one) - 2)
    days = calendar_days(reader.full_years(written, short), month, found.get("day", one))
    if "day" in parts:
        require(parts["day"], ~np.isnat(days), "a day of its month")
    if "doy" in parts:
        start, days = days, days + duration((found["doy"] - 1) * 86400)
        require(parts["doy"], days.astype("M8[Y]") == start.astype("M8[Y]"), "a day of its year")
    if "week" in parts:
        # ISO week 1 holds 4 January.
        monday = np.busday_offset(days.astype("M8[D]") + 3, 0, "backward", "Mon")
        days = monday + duration(7 * 86400 * (found["week"] - 1))
    reader.note_century(written, days, short)
    return days + duration(sum((SECONDS[p] * found[p] for p in SECONDS if p in found), 0 * one))
