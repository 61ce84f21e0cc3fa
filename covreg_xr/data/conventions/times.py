"""What times mean: numbers that are dates or durations, the periods of rows, and ages."""

import contextlib
import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.dates import Clock, as_dates
from covreg_xr.data.labels import flat_index, label_text, replaced
from covreg_xr.errors import CovRegError

#: The attribute in which decoded times keep the units, or the digits, that they were given in.
SOURCE = "decoded_from"
_DIGITS = {
    6: "YYYYMM", 7: "YYYYDDD", 8: "YYYYMMDD", 10: "YYYYMMDDhh", 12: "YYYYMMDDhhmm",
    14: "YYYYMMDDhhmmss",
}  # fmt: skip
_YEARS = (1600, 2400)
_DATE_NAME = re.compile(r"date|time|day|month|ymd|yyyy", re.I)
_DATE_UNITS = re.compile(r"|1|date|.*(yyyy|ccyy|%y%m).*", re.I)
_CALENDARS = {
    "360": "360_day", "365": "noleap", "365_day": "noleap", "no_leap": "noleap",
    "366": "all_leap", "366_day": "all_leap",
}  # fmt: skip
_STANDARD = ("standard", "gregorian", "proleptic_gregorian")
# Decimal years, such as 1871.083, are read to the month's start or middle, the day or the second.
# In the last form, 1871.02 is February.
DECIMAL_YEARS = ("years by month", "years by day", "years by second", "year.month")
_RATES = np.array([4, 6, 12, 24, 36, 52.18, 73, 365.25])
_YEAR_NAME = re.compile(r"(?<![a-z])(t|time|date|yr|epoch|quarter)(?![a-z])|year|dec.*date", re.I)
_YEAR_UNITS = re.compile(
    r"|1|a|((decimal|fractional|calendar)[ _])?(yr|year)s?([ _]?(AD|CE))?", re.I
)
_AGE = re.compile(
    r"(?<![a-z])((cal)?k?(a|yrs?|years?)?(b\.?p|b2k)|ago|before.(present|1950|2000)|[km]y?a)(?![a-z])"
    r"|^age.* [km]yrs?\b",
    re.I,
)
_MODEL_STAMP = re.compile(r"\d{4}-\d\d-\d\d_\d\d:\d\d:\d\d")


def calendar_of(attrs: Mapping[Any, Any]) -> str:
    """The calendar that the attributes name, as `cftime` spells it."""
    name = str(attrs.get("calendar") or attrs.get("calendar_type") or "standard").strip().lower()
    return _CALENDARS.get(name, name)


def counts_time(attrs: Mapping[Any, Any]) -> bool:
    return " since " in str(attrs.get("units", "")).lower()


def is_named_as_date(name: Hashable, variable: xr.Variable) -> bool:
    attrs = variable.attrs
    units = str(attrs.get("units") or "")
    described = f"{name} {attrs.get('standard_name', '')} {units}"
    marked = _DATE_NAME.search(described) or str(attrs.get("axis")) == "T"
    return bool(marked and _DATE_UNITS.fullmatch(units))


def is_age(name: Hashable, variable: xr.Variable) -> bool:
    """Whether numbers count back from the present, as `years BP` and `ka` do."""
    text = " ".join(str(variable.attrs.get(key, "")) for key in ("long_name", "units"))
    is_timed = re.search(r"(?i:age|time|y(ea)?r|cal)|\b[kKM]y?a\b", f"{name} {text}")
    return variable.dtype.kind in "fiu" and bool(is_timed and _AGE.search(f"{name} {text}"))


def _from_years(years: np.ndarray, source: str) -> pd.Index | None:
    """A month is a twelfth of a year, whatever its days: 1871.083 is 1 February."""
    if not (np.abs(years) < 1e4).all():
        return None
    unit, count = "Y", years.astype(float) - 1970
    if source == DECIMAL_YEARS[0]:
        halves = (24 * count).round()
        unit, count = "M", np.where(np.abs(24 * count - halves) < 0.25, halves / 2, 12 * count)
    elif source == DECIMAL_YEARS[3]:
        unit, count = "M", 12 * np.floor(count) + (100 * (count % 1)).round().clip(1, 12) - 1
    whole = np.floor(count).astype(int)
    start, end = ((whole + i).astype(f"M8[{unit}]").astype("M8[s]") for i in (0, 1))
    seconds = (count - whole) * (end - start).astype(float)
    seconds = seconds.round() if source == DECIMAL_YEARS[2] else (seconds + 21600) // 86400 * 86400
    return pd.DatetimeIndex(start + seconds.astype("m8[s]"))


def decimal_years(name: Hashable, variable: xr.Variable) -> str | None:
    """Which of `DECIMAL_YEARS` the numbers are, if they are years that show their seasons.

    Without a name or units that suggest it, they must step by quarters, months, weeks or days.
    """
    units = str(variable.attrs.get("units") or "")
    if variable.ndim != 1 or variable.dtype.kind != "f" or not _YEAR_UNITS.fullmatch(units):
        return None
    years = np.unique(variable.values).astype(float)
    if len(years) < 4 or not 800 <= years[0] <= years[-1] <= _YEARS[1] or is_age(name, variable):
        return None
    if re.search("depth|height|elev|dist|wave", str(name), re.I):
        return None
    months = (100 * (years % 1)).round(1)
    if np.ptp(years) > 1 and set(months) == set(range(1, 13)):
        return DECIMAL_YEARS[3]
    steps = np.diff(years)
    usual = steps[steps < 1.6 * np.median(steps)]
    rate, named = 1 / usual.mean(), len(units) > 1 or _YEAR_NAME.search(str(name))
    matched = _RATES[(np.abs(_RATES / rate - 1) < 0.02) & (np.ptp(usual) * rate < 0.5)]
    if not (12 in matched or (years[0] >= _YEARS[0] and (matched.size or (named and rate > 1.9)))):
        return None
    fitting = DECIMAL_YEARS[0 if rate < 12.5 else 1 : 3]
    return next((s for s in fitting if pd.Index(_from_years(years, s)).is_unique), None)


def _from_units(numbers: np.ndarray, units: str, calendar: str) -> pd.Index | None:
    if calendar not in _STANDARD and not np.isfinite(numbers).all():
        return None
    attrs = {"units": units.replace(" SINCE ", " since "), "calendar": calendar}
    try:
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            decoded = xr.decode_cf(xr.Dataset({"": ("n", numbers, attrs)}), decode_timedelta=True)
            index = decoded[""].to_index()
    except (ValueError, OverflowError, KeyError):
        return None
    return None if index.dtype.kind in "fiu" else index


def _fields(numbers: np.ndarray) -> tuple[str, np.ndarray] | None:
    """The pattern of digits that most of the numbers have, and each one's year to second."""
    if not (np.isfinite(numbers).all() and 0 < numbers.min() <= numbers.max() < 1e14):
        return None
    whole = numbers.astype(np.int64)
    length = len(str(int(np.median(whole))))
    fraction = numbers - whole
    if length not in _DIGITS or (length != 8 and fraction.any()):
        return None
    year, rest = np.divmod(whole, 10 ** (length - 4))
    if length == 7:
        return _DIGITS[7], np.column_stack([year, year * 0 + 1, rest, *[year * 0] * 3])
    rest = rest * 10 ** (14 - length) + 10**6 * (length == 6)
    fields = [rest // 10**place % 100 for place in (8, 6, 4, 2, 0)]
    if fraction.any():
        seconds = np.minimum((fraction * 86400).round().astype(np.int64), 86399)
        fields[2:] = seconds // 3600, seconds // 60 % 60, seconds % 60
    return _DIGITS[length], np.column_stack([year, *fields])


def _plausible(pattern: str, fields: np.ndarray, years: tuple[int, int]) -> np.ndarray:
    lowest = [years[0], 1, 1, 0, 0, 0]
    highest = [years[1], 12, 366 if pattern == "YYYYDDD" else 31, 24, 59, 59]
    return np.asarray(((fields >= lowest) & (fields <= highest)).all(axis=1))


def _from_fields(pattern: str, fields: np.ndarray, calendar: str) -> pd.Index:
    """Raises `ValueError` for a day that its month does not have."""
    import cftime

    months, place = np.unique(fields[:, :2], axis=0, return_inverse=True)
    own = "proleptic_gregorian" if calendar in _STANDARD else calendar
    firsts = [cftime.datetime(year, month, 1, calendar=own) for year, month in months.tolist()]
    epoch, place = "seconds since 1970-01-01", place.ravel()
    too_late = fields[:, 2] > np.array([first.daysinmonth for first in firsts])[place]
    if pattern != "YYYYDDD" and too_late.any():
        year, month, day = fields[too_late.argmax(), :3]
        raise ValueError(f"{year}-{month:02} has no day {day}")
    seconds = np.asarray(cftime.date2num(firsts, epoch, own), dtype=np.int64)[place]
    seconds += (fields[:, 2:] - [1, 0, 0, 0]) @ [86400, 3600, 60, 1]
    if calendar in _STANDARD:
        return pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    return xr.CFTimeIndex(cftime.num2date(seconds, epoch, own))


def text_as_numbers(values: pd.Index) -> pd.Index:
    """Numbers that are typed as text, which pandas would take for nanoseconds, or refuse."""
    plain = pd.to_numeric(values, errors="coerce") if values.inferred_type == "string" else values
    return values if plain.hasnans else plain


def from_numbers(numbers: np.ndarray, source: str, calendar: str | None) -> pd.Index | None:
    """Times from numbers in the units `source`, or else from digits such as 20010131."""
    if source in DECIMAL_YEARS:
        return _from_years(numbers, source)
    if source and source not in _DIGITS.values():
        return _from_units(numbers, source, calendar or "standard")
    found = _fields(numbers)
    if not found or not _plausible(*found, (1000, 9999) if source else _YEARS).all():
        return None
    return _from_fields(*found, calendar or "standard")


def _from_digits(name: Hashable, variable: xr.Variable) -> tuple[pd.Index, str] | None:
    """Without a name that suggests dates, it takes whole days in several months to be sure."""
    named, numbers = is_named_as_date(name, variable), variable.values.ravel()
    if (variable.attrs.get("units") and not named) or not (found := _fields(numbers)):
        return None
    pattern, fields = found
    plausible = _plausible(pattern, fields, _YEARS)
    if not named:
        months = len(np.unique(fields[:, :2], axis=0))
        if len(pattern) < 8 or not plausible.all() or months < 2 or len(fields) < 12:
            return None
    elif plausible.mean() < (0.9 if len(pattern) >= 8 else 1):
        return None
    calendar, (month, day) = calendar_of(variable.attrs), fields[:, 1:3].T
    if "calendar" not in variable.attrs and day.max() == 30 and (day[month == 2] == 30).any():
        calendar = "360_day"
    try:
        if not plausible.all():
            raise ValueError(f"{numbers[plausible.argmin()]:.0f} is not one")
        return _from_fields(pattern, fields, calendar), pattern
    except ValueError as error:
        if not named:
            return None
        raise CovRegError(
            f"{name!r} holds dates as {pattern}, but {error}. Correct or drop that point, or set "
            "the 'calendar' attribute. If they are not dates, give them a 'units' attribute."
        ) from None


def _decoded(name: Hashable, variable: xr.Variable) -> tuple[pd.Index, str] | None:
    attrs = variable.attrs
    # xarray marks the durations that it writes with their type.
    if counts_time(attrs) or str(attrs.get("dtype")).startswith("timedelta64"):
        units = str(attrs.get("units"))
        found = _from_units(variable.values.ravel(), units, calendar_of(attrs))
        return None if found is None else (found, units)
    if source := decimal_years(name, variable):
        return pd.Index(_from_years(variable.values, source)), source
    return _from_digits(name, variable)


def decode(data: xr.Dataset, names: Iterable[Hashable], notes: list[str]) -> xr.Dataset:
    found = {}
    for name in names:
        variable = data.variables[name]
        is_level = name in data.xindexes and data.xindexes.is_multi(name)
        if variable.dtype.kind not in "fiu" or not variable.size or is_level:
            continue
        if decoded := _decoded(name, variable):
            index, source = decoded
            spent = ("units", "calendar", "dtype", "_FillValue", "missing_value")
            attrs = {key: value for key, value in variable.attrs.items() if key not in spent}
            values = index.to_numpy().reshape(variable.shape)
            found[name] = xr.Variable(variable.dims, values, attrs | {SOURCE: source})
            # Bounds have the units of their times.
            for other in _bounds_of(data, name):
                if (ends := data.variables[other]).dtype.kind in "fiu":
                    dates = from_numbers(ends.values.ravel(), source, calendar_of(variable.attrs))
                    if dates is not None:
                        found[other] = xr.Variable(ends.dims, dates.values.reshape(ends.shape))
            calendar = f", {index.calendar} calendar" if hasattr(index, "calendar") else ""
            notes.append(f"{name!r} is read as times ({source}{calendar}).")
    return _with_stamps(replaced(data, found), notes)


def _bounds_of(data: xr.Dataset, name: Hashable) -> list[str]:
    own = data.variables[name]
    names = own.attrs.get("bounds", own.encoding.get("bounds")), f"{name}_bnds", f"{name}_bounds"
    return [n for n in map(str, names) if n in data.variables and {*own.dims} < {*data[n].dims}][:1]


def clock_of(data: xr.Dataset, name: Hashable, notes: list[str]) -> Clock:
    """The calendar of some dates, and the middles of their bounds, if they lie within those."""
    dates = as_dates(flat_index(data[name]))
    clock, named = Clock(dates.min()), data[name].attrs.get("bounds")
    if named and not _bounds_of(data, name):
        notes.append(f"{name!r} is taken as stamped: its bounds, {named!r}, are not in the data.")
    for other in _bounds_of(data, name):
        ends = data[other].transpose(*data[name].dims, ...)
        with contextlib.suppress(TypeError, ValueError):
            days = clock.elapsed_days(clock.adopt(flat_index(ends))).reshape(len(dates), -1)
            days -= clock.elapsed_days(dates)[:, None]
            first, last = np.fmin.reduce(days, axis=1), np.fmax.reduce(days, axis=1)
            # Bounds may name a period's last day, and not its end.
            if ((first < 1e-3) & (last > -1)).all():
                if np.abs(first + last).max() > 1e-3:
                    notes.append(f"Each row's {name!r} is the middle of its bounds, {other!r}.")
                return Clock(clock.origin, dates, (first + last) / 2)
        notes.append(f"{name!r}: its bounds, {other!r}, do not suit its values: not used.")
    return clock


def require_shared_stamps(
    name: str, days: np.ndarray, seen: np.ndarray, labels: Callable[[int], str]
) -> None:
    """Refuse series that cover the same periods, at the same step, but never in the same row.

    Args:
        seen: (rows, series).
        labels: Gives a series' name from its number.
    """
    fullest = int(seen.sum(axis=0).argmax())
    apart = seen[seen[:, fullest]].sum(axis=0) < 0.05 * seen.sum(axis=0)
    for other in np.flatnonzero(apart).tolist():
        a, b = (np.unique(days[seen[:, i]]) for i in (fullest, other))
        within = b[(a[0] < b) & (b < a[-1])]
        if min(len(a), len(within)) < 6 or np.isin(within, a).mean() > 0.05:
            continue
        step = np.median(np.diff(a))
        # The other's stamps lie between regular ones, and not in a season that the first lacks.
        gaps = np.diff(a), np.diff(b), np.diff(a)[np.searchsorted(a, within) - 1]
        if all(np.mean(np.abs(one / step - 1) < 0.12) > 0.5 for one in gaps):
            rule = {1: "MS", 3: "QS", 12: "YS"}.get(round(step / 30.4) * (step > 27))
            rule = rule or (f"{step:.0f}D" if step % 1 == 0 else f"{step * 86400:.0f}s")
            raise CovRegError(
                f"{labels(fullest)!r} and {labels(other)!r} cover the same periods, but stamp them "
                f"with different values of {name!r}, so they never share a row. Give each period "
                f"one row: data.resample({{{name!r}: {rule!r}}}).mean()."
            )


def _with_stamps(data: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """WRF's `Times`, text such as 2001-01-31_06:00:00, where its dimension has no other dates."""
    for name, variable in data.variables.items():
        if variable.ndim != 1 or variable.dtype.kind not in "OU" or variable.chunks:
            continue
        if not variable.size or not all(_MODEL_STAMP.fullmatch(str(t)) for t in variable.values):
            continue
        if not any(c.dims == variable.dims and c.dtype.kind == "M" for c in data.coords.values()):
            dates = pd.to_datetime(variable.values, format="%Y-%m-%d_%H:%M:%S", errors="coerce")
            if not dates.hasnans:
                notes.append(f"{name!r} is read as times, from {label_text(dates[0])}.")
                data = data.drop_vars([name]).assign_coords({name: (variable.dims, dates)})
    return data
