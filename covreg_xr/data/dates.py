"""Dates of any calendar, zone and resolution, as numbers."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_DAYS_PER_YEAR = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0, "julian": 365.25}
_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def as_dates(index: pd.Index) -> Any:
    """A `DatetimeIndex` or a `CFTimeIndex` if the values are dates, and otherwise `None`."""
    if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype == object and index.inferred_type in ("date", "datetime"):
        try:
            return pd.to_datetime(index, utc=getattr(index[0], "tzinfo", None) is not None)
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries nanoseconds alone
            return index.astype("datetime64[us]")
    return None


def days_per_year(calendar: str | None) -> float:
    return _DAYS_PER_YEAR.get(calendar or "", 365.2425)


def date_fields(date: Any) -> list[int]:
    return [int(getattr(date, name)) for name in _FIELDS]


@dataclass(frozen=True)
class Clock:
    """The calendar and time zone of a predictor.

    Attributes:
        origin: The first date. Counting from it keeps the precision of finely spaced times.
        stamps: The dates of the rows, if they have bounds.
        shifts: The days from each of those to the middle of its bounds.
    """

    origin: Any
    stamps: Any = field(default=None, compare=False)
    shifts: Any = field(default=None, compare=False)

    @property
    def calendar(self) -> str | None:
        """The `cftime` calendar, or `None` for NumPy dates."""
        return getattr(self.origin, "calendar", None)

    def adopt(self, values: pd.Index, local: bool = False) -> Any:
        """Dates or their text, in this calendar and zone. Raises `ValueError` for anything else.

        Args:
            local: Whether dates without a zone are on the local clock, as text always is. Where
                NumPy or xarray has dropped a zone, the dates are in UTC.
        """
        dates = as_dates(values)
        if dates is None:
            if values.inferred_type != "string":
                raise ValueError("they are not dates")
            dates, local = self._parse(values), True
        if self.calendar is not None:
            if getattr(dates, "calendar", None) == self.calendar:
                return dates
            fields = ({name: int(getattr(date, name)) for name in _FIELDS} for date in dates)
            return xr.CFTimeIndex([self.origin.replace(**one) for one in fields])
        if isinstance(dates, xr.CFTimeIndex):
            dates = pd.DatetimeIndex([datetime.datetime(*date_fields(date)) for date in dates])  # type: ignore[arg-type]
        zone = self.origin.tz
        if dates.tz is None:
            dates = dates.tz_localize(zone if local and zone else "UTC")
        return dates.tz_convert(zone)

    def middles(self, dates: Any) -> Any:
        """The middles of the periods that these dates label. Any other date is an instant.

        They are labels if most are the rows' own, or fall as those do in the year or in the step.
        """
        if self.stamps is None or not self.shifts.any():
            return dates
        keys = [self.elapsed_days, lambda some: self.calendar_years(some) % 1 * 365]
        if np.ptp(self.shifts) < 1e-6:
            keys.append(lambda some: self.elapsed_days(some) / (2 * self.shifts[0]) % 1)
        rows = pd.Series(self.shifts)
        found = [
            rows.groupby(key(self.stamps).round(6)).first().reindex(key(dates).round(6)).to_numpy()
            for key in keys
        ]
        days = pd.Series(found[0]).fillna(max(map(pd.Series, found), key=pd.Series.count))
        if days.notna().mean() <= 0.5:
            return dates
        return dates + pd.to_timedelta((86400 * days.fillna(0).to_numpy()).round(), unit="s")

    def _parse(self, texts: pd.Index) -> Any:
        # ISO 8601 only: 03/04/2020 would be a guess.
        if self.calendar is None:
            try:
                return pd.to_datetime(texts, format="ISO8601")
            except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries nanoseconds alone
                return pd.DatetimeIndex(np.array(texts, dtype="datetime64[us]"))
        ranges = (
            xr.date_range(t, periods=1, calendar=self.calendar, use_cftime=True) for t in texts
        )
        return xr.CFTimeIndex([dates[0] for dates in ranges])

    def elapsed_days(self, dates: Any) -> np.ndarray:
        if self.calendar is None:
            try:
                return np.asarray((dates - self.origin) / pd.Timedelta(days=1), dtype=float)
            except (OverflowError, ValueError):  # nanoseconds span under three centuries
                spans = np.asarray(dates, "datetime64[us]") - np.datetime64(self.origin, "us")
                return spans / np.timedelta64(1, "D")
        day = datetime.timedelta(days=1)
        return np.array([(date - self.origin) / day for date in dates], dtype=float)

    def calendar_years(self, dates: Any) -> np.ndarray:
        """The year plus the fraction of it gone, which is the same for a date in every year."""
        year, month, day, hour, minute, second, micro = (
            np.asarray(getattr(dates, name), dtype=np.int64) for name in _FIELDS
        )
        within = day - 1 + (hour + (minute + (second + micro / 1e6) / 60) / 60) / 24
        if self.calendar == "360_day":
            return year + ((month - 1) * 30 + within) / 360
        if self.calendar == "all_leap":
            return year + (_MONTH_STARTS[month - 1] + (month > 2) + within) / 366
        # In a leap year, 28 and 29 February take half a day each.
        shared = (month == 2) & (day >= 28) & (np.asarray(dates.days_in_month) == 29)
        within = np.where(shared, 27 + (within - 27) / 2, within)
        return year + (_MONTH_STARTS[month - 1] + within) / 365
