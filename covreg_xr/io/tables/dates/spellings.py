"""A column of written dates or times of day, as NumPy times."""

import contextlib
import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.sheet.cells import CLOCK, DateText, split_date
from covreg_xr.io.tables.structure.table import Column

_ORDERS = ["dmy", "mdy", "ymd"]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d(?::\d\d(?::\d\d(?:\.\d{1,6})?)?)?)?")
_LAST_SHORT_YEAR = 2049


def calendar_days(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray:
    """The dates, with NaT for those that do not exist."""
    months = ((year - 1970) * 12 + month - 1).astype(int).astype("M8[M]")
    days = months.astype("M8[D]") + np.asarray(day - 1, int)
    exists = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months) & (abs(year) < 10_000)
    return np.where(exists, days, np.datetime64("NaT")).astype("M8[us]")


def duration(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * 1e6).astype("m8[us]")


@dataclass
class DateReader:
    """Reads dates as the options say, and keeps what they show of their zone."""

    order: str | None
    format: str | None
    century: int | None
    notes: list[str]
    zone: str | None = None
    zoned: bool = False  # Whether the times had offsets, and have been moved to UTC.
    zone_names: np.ndarray | None = None  # With `zone`: the name after each time, such as "cest".

    def __post_init__(self) -> None:
        if self.order not in (None, *_ORDERS):
            raise CovRegError(f"date_order= is 'dmy', 'mdy' or 'ymd', not {self.order!r}.")
        if self.century is not None and self.century not in range(0, 10_000, 100):
            raise CovRegError(f"Give a century as in century=1900, not {self.century!r}.")
        if self.order and self.format:
            raise CovRegError("date_format= already sets the order. Leave out date_order=.")

    def dates(self, column: Column) -> np.ndarray:
        if self.format:
            return self._formatted(column)
        index, texts = column.distinct()
        if len(texts) > 1 and all(map(_spans_new_year, texts)):
            texts = [f"{int(text[:4]) + 1}-01-01" for text in texts]
        if all(map(_ISO.fullmatch, texts)):
            with contextlib.suppress(ValueError):
                return np.array(texts, "M8[us]")[index]
        parts = [split_date(text) for text in texts]
        require(column, np.array([part is not None for part in parts])[index])
        written = [part for part in parts if part]
        days = self._days(column, index, written)
        return days + self.clocks(column, index, [part.clock for part in written])

    def _formatted(self, column: Column) -> np.ndarray:
        texts, self.zoned = column.cells.tolist(), self.zoned or "%z" in str(self.format).lower()
        try:
            found = pd.to_datetime(texts, format=self.format, errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            raise CovRegError(f"date_format= is not a format of strptime: {error}") from None
        if found.hasnans:
            cell = column.quote(found.isna().argmax())
            raise CovRegError(f"{cell} does not match date_format={self.format!r}. Mend either.")
        return found.tz_localize(None).to_numpy("M8[us]")

    def _days(self, column: Column, index: np.ndarray, parts: list[DateText]) -> np.ndarray:
        either = [part for part in parts if part.form == "either"]
        is_short = any(len(part.fields[2]) == 2 for part in either)
        orders = [self.order] if self.order else _ORDERS[: 1 + bool(either) + is_short]
        fields = {o: np.array([_fields(part, o) for part in parts]).T for o in orders}
        days = {
            order: calendar_days(self.full_years(year, short > 0), month, day)[index]
            for order, (year, month, day, short) in fields.items()
        }
        possible = [order for order in orders if not np.isnat(days[order]).any()]
        if not possible:
            require(column, ~np.isnat(min(days.values(), key=lambda d: np.isnat(d).sum())))
        if "ymd" in possible and any(ordered := [o for o in possible if is_sorted(days[o])]):
            # Two-digit years pass for days, but a record is not in order both ways.
            possible = ordered if "ymd" in ordered else [o for o in possible if o != "ymd"]
        first = possible[0]
        if (differs := np.any([days[order] != days[first] for order in possible], axis=0)).any():
            row = differs.argmax()
            fixes = (f"date_order={o!r} for {str(days[o][row])[:10]}" for o in possible)
            found = f"The date {column.quote(row)} is ambiguous, and no other date settles it."
            raise CovRegError(f"{found} Give {', or '.join(fixes)}.")
        self.note_century(fields[first][0][index], days[first], fields[first][3][index] > 0)
        return days[first]

    def full_years(self, year: np.ndarray, short: np.ndarray) -> np.ndarray:
        """Two-digit years as the shortest run of years, so that 99 and 00 are neighbours."""
        if not short.any():
            return year
        seen = np.unique(year[short])
        first = seen[np.diff(seen, prepend=seen[-1] - 100).argmax()]
        since = np.where(year < first, year + 100, year)
        latest = (_LAST_SHORT_YEAR - since[short].max()) // 100 * 100
        return np.where(short, since + (latest if self.century is None else self.century), year)

    def note_century(self, year: np.ndarray, days: np.ndarray, short: np.ndarray) -> None:
        if short.any() and self.century is None:
            row = np.flatnonzero(short)[days[short].argmin()]
            full = days[row].astype("M8[Y]").astype(int) + 1970
            self.notes.append(
                f"The years have two digits, and {year[row]:02} was read as {full}. Give "
                f"century={full // 100 * 100} to confirm it, or another century."
            )

    def clocks(self, column: Column, index: np.ndarray, texts: list[str]) -> np.ndarray:
        """The time since midnight of each row, in UTC where offsets are written."""
        known = {text: _clock(text) for text in set(texts)}
        seconds, zones = (np.array([known[text][i] for text in texts])[index] for i in (0, 1))
        require(column, ~np.isnan(seconds), "a time of day")
        if self.zone and (zones != "").all() and (zones != "utc").any():
            self.zone_names = zones
        elif (zones != zones[0]).any():
            raise CovRegError(
                f"The times {column.quote(0)} and {column.quote((zones != zones[0]).argmax())} "
                "are not in one time zone. Give every time its offset, such as +01:00, or none. If "
                "they are summer and winter time, name the zone, as in time_zone='Europe/Paris'."
            )
        else:
            self.zoned |= zones[0] == "utc"
        return duration(seconds)


def require(column: Column, readable: np.ndarray, what: str = "a date") -> None:
    if not readable.all():
        column.require_filled()
        raise CovRegError(
            f"Cannot read {column.quote(readable.argmin())} as {what}. Mend it, describe the dates "
            "as in date_format='%d.%m.%Y', or name the right column in time=."
        )


def is_sorted(times: np.ndarray) -> bool:
    """Whether the distinct times rise, or fall, in the order in which they first appear."""
    distinct = pd.Index(times).unique()
    return distinct.is_monotonic_increasing or distinct.is_monotonic_decreasing


def _spans_new_year(text: str) -> bool:
    """Whether it is a winter or a water year, such as 2001/02, and so is dated by its January."""
    years = re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", text)
    return years is not None and (int(years[1]) + 1) % 100 == int(years[2])


def _fields(part: DateText, order: str) -> tuple[int, int, int, bool]:
    """The year, month and day, and whether the year lacks its century."""
    if part.form == "yw":
        with contextlib.suppress(ValueError):
            date = datetime.date.fromisocalendar(*map(int, part.fields))
            return date.year, date.month, date.day, False
        return 0, 0, 0, False
    named = dict(zip(order if part.form == "either" else part.form, part.fields, strict=True))
    month = 3 * int(named["q"]) - 2 if "q" in named else int(named["m"])
    return int(named["y"]), month, int(named.get("d", 1)), len(named["y"]) <= 2


def _clock(text: str) -> tuple[float, str]:
    """Seconds since midnight, or NaN, and the zone: none, `"utc"` once moved there, or its name."""
    if not (match := CLOCK.fullmatch(text.lower())):
        return (np.nan if text else 0.0), ""
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        hour = hour % 12 + 12 * match["half"].startswith("p") if hour <= 12 else 99
    seconds = 3600 * hour + 60 * minute + second
    if seconds > 86400 or minute > 59 or second >= 61:
        return np.nan, ""
    zone = match["zone"] or ""
    if offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        ahead = 3600 * int(offset[2]) + 60 * int(offset[3] or 0)
        return seconds - (ahead if offset[1] == "+" else -ahead), "utc"
    return seconds, "utc" if zone in ("z", "gmt") else zone
