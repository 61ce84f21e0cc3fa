"""Which coordinates are the predictors, and their values as the columns of a matrix."""

import contextlib
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.conventions import times, units
from covreg_xr.data.conventions.roles import holds_members, numbers_members
from covreg_xr.data.dates import Clock, as_dates, days_per_year
from covreg_xr.data.labels import (
    flat_index,
    geographic_kind,
    holds_dates,
    label_text,
    listed,
    place_text,
)
from covreg_xr.errors import CovRegError
from covreg_xr.model.geometry.axes import Axis

_MEMBERS = re.compile(
    r"(ens(emble)?_?)?(member|ens(emble)?|reali[sz]ation|replicate)s?(_?id)?", re.I
)
_RUNS = ("trial", "run", "run_id", "simulation")
_FIELD_UNITS = {
    "year": "years", "month": "months", "day": "days", "dayofyear": "days", "dayofweek": "days",
    "weekday": "days", "hour": "hours", "minute": "minutes", "second": "seconds",
}  # fmt: skip
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ].*)?)?")
#: The label that stands in `at=` for one more group, of which nothing else is known.
POPULATION = "population"
# The attribute that lists the predictors that are read from a variable as labels, though they may
# be numbers or dates.
_CATEGORIES = "categorical_predictors"


@dataclass(frozen=True)
class Predictor:
    """One predictor.

    Attributes:
        name: As the user writes it: `"time"`, `"time.dayofyear"`.
        source: The variable, coordinate or bare dimension that it is read from.
        field: The part of the source's dates, for a virtual coordinate.
        kind: `"number"`, `"position"`, `"date"`, `"duration"`, `"latitude"`, `"longitude"` or
            `"category"`.
        clock: The source's calendar, if it holds dates.
        decoded_from: The units or the digits in which the source's times were given, if any.
        year: The days in a year, for times that are left as numbers.
        labels: A category's, in order. Its column holds their numbers, and −1 for any other.
    """

    name: str
    source: str
    field: str | None = None
    kind: str = "number"
    units: str = ""
    clock: Clock | None = None
    decoded_from: str = ""
    year: float = days_per_year(None)
    labels: tuple[Any, ...] = ()

    @property
    def axes(self) -> tuple[Axis, ...]:
        if self.kind == "category":
            return (Axis(self.name, "category"),)
        year = days_per_year(self._calendar) if self.clock else self.year
        if self.kind == "date" and self.clock:
            elapsed = Axis(self.name, "time", "days", year, self._read)
            return elapsed, Axis(self.name, "calendar", "years", year)
        kind: Any = self.kind if self.kind in ("latitude", "longitude") else "number"
        return (Axis(self.name, kind, self.units, year, self._read),)

    def own_values(self, given: list[Any]) -> pd.Index:
        """Numbers or text, as values of this predictor."""
        return self.given_directly().adopt(pd.Index(given), local=True)

    def _read(self, given: list[Any]) -> np.ndarray:
        values = xr.DataArray(xr.Variable("value", self.own_values(given)))
        return self.given_directly().columns(values)[0].values

    def conform(self, given: xr.DataArray, fitted: xr.DataArray) -> xr.DataArray:
        """New values of the source, from the units that they declare to the fit's own."""
        if given.dtype.kind not in "fiu":
            return given
        own = str(given.attrs.get("units") or "")
        if times.counts_time(given.attrs) if self.clock else own and self.kind == "duration":
            stated = times.calendar_of(given.attrs) if "calendar" in given.attrs else None
            found = times.from_numbers(given.values.ravel(), own, stated or self._calendar)
            if found is None:
                raise CovRegError(f"Cannot read the units of {self.source!r}, {own!r}. Decode it.")
            values = found.to_numpy().reshape(given.shape)
        elif self.clock or not (step := units.conversion(self.source, given.attrs, fitted.attrs)):
            return given
        else:
            values = given.values.astype(float) * step.scale + step.offset
        others = given.drop_vars(self.source, errors="ignore").coords
        return xr.DataArray(values, others, given.dims, given.name)

    @property
    def _calendar(self) -> str | None:
        return self.clock.calendar if self.clock else None

    def adopt(self, values: pd.Index, local: bool = False) -> pd.Index:
        """Values of the source as the data hold them: text becomes dates or durations."""
        if self.kind == "category" and (not self.clock or POPULATION in list(values)):
            return _as_labels(values, self.labels)
        try:
            if self.kind == "duration" or self.decoded_from in times.DECIMAL_YEARS:
                values = times.text_as_numbers(values)
            if (self.clock or self.decoded_from) and (numbers := _numbers(values)) is not None:
                found = times.from_numbers(numbers, self.decoded_from, self._calendar)
                values = values if found is None else found
            if self.clock:
                return self.clock.adopt(values, local)
            if self.kind == "duration":
                if _numbers(values) is not None:
                    raise ValueError("they are numbers, not durations such as '3 days'")
                return pd.to_timedelta(values)
            if _numbers(values) is None:
                raise ValueError("they are not numbers")
        except (ValueError, TypeError) as error:
            like = (
                f"dates such as '{self.clock.origin}'" if self.clock else "values like the data's"
            )
            reason = str(error).splitlines()[0].split(". You might")[0].rstrip(".")
            raise CovRegError(
                f"Cannot use {listed(values[:3])} for the predictor {self.source!r}: {reason}. "
                f"Give {like}."
            ) from None
        return values

    def for_rows_of(self, data: xr.Dataset) -> Self:
        """As it reads new data, which may have bounds of their own."""
        if self.clock and self.clock.stamps is not None and holds_dates(data[self.source]):
            own = times.clock_of(data, self.source, [])
            if own.stamps is not None:
                clock = Clock(self.clock.origin, self.clock.adopt(own.stamps), own.shifts)
                return replace(self, clock=clock)
        return self

    def columns(self, source: xr.DataArray) -> list[xr.Variable]:
        """The source's values as one variable of floats for each of `axes`."""
        values = flat_index(source)
        self._require_present(source, np.asarray(pd.isna(values)))
        values = self.adopt(values)
        if self.clock and (self.field or not self.labels):
            values = self.clock.middles(values)
        if self.field:
            values = _date_field(values, self.field, self.name)
        if self.kind == "category":
            number = {label: float(i) for i, label in enumerate(self.labels)}
            found = [np.array([number.get(one, -1.0) for one in values])]
        elif self.clock and not self.field:
            found = [self.clock.elapsed_days(values), self.clock.calendar_years(values)]
        elif self.kind == "duration":
            found = [np.asarray(values / pd.Timedelta(days=1), dtype=float)]
        else:
            found = [np.asarray(_numbers(values))]
        self._require_present(source, ~np.isfinite(found[0]))
        if self.kind == "latitude" and np.any(np.abs(found[0]) > 90):
            raise CovRegError(
                f"The latitude {self.name!r} has values beyond ±90. Give degrees north, or rename "
                "it if it is not a latitude."
            )
        return [xr.Variable(source.dims, column.reshape(source.shape)) for column in found]

    def given_directly(self) -> Self:
        """A virtual predictor whose numbers are given, in place of the dates that they are from."""
        if not self.field:
            return self
        return replace(self, source=self.field, field=None, clock=None, decoded_from="")

    def _require_present(self, source: xr.DataArray, missing: np.ndarray) -> None:
        if missing.any():
            bare = source.drop_vars(self.source, errors="ignore").to_dataset(name=self.source + "_")
            place = place_text(bare, source.dims, int(missing.argmax()))
            raise CovRegError(
                f"The predictor {self.source!r} has {missing.sum()} missing or infinite values"
                f"{place and f', the first at {place}'}. Fill them, or drop those points."
            )


def mark_categories(data: xr.Dataset, names: Iterable[str], grouped: Sequence[str]) -> xr.Dataset:
    """The data, marked where a predictor is `grouped` or has pandas' categorical type."""
    data = data.copy()
    for name in names:
        source = source_name(data, name)
        is_categorical = name == source and isinstance(data[name].dtype, pd.CategoricalDtype)
        if (name in grouped or is_categorical) and not _is_category(data[source], name):
            if source not in data.variables:
                data = data.assign_coords({source: data[source].values})
            attrs = data.variables[source].attrs
            attrs[_CATEGORIES] = f"{attrs.get(_CATEGORIES, '')}\n{name}".removeprefix("\n")
    return data


def _is_category(source: xr.DataArray, name: str) -> bool:
    return name in str(source.attrs.get(_CATEGORIES, "")).split("\n")


def _distinct_labels(values: pd.Index) -> tuple[Any, ...]:
    """The labels in order, so that their numbers do not depend on the order of the rows."""
    labels = values.dropna().unique()
    try:
        return tuple(sorted(labels))
    except TypeError:
        return tuple(sorted(labels, key=label_text))


def _as_labels(values: pd.Index, labels: tuple[Any, ...]) -> pd.Index:
    """The values, where one that is written as a label is that label: `"1"` for 1, and back."""
    known, by_text = set(labels), {label_text(one): one for one in labels}
    if known.issuperset(values):
        return values
    return pd.Index([v if v in known else by_text.get(label_text(v), v) for v in values])


def _numbers(values: pd.Index) -> np.ndarray | None:
    if isinstance(values, pd.IntervalIndex):
        values = values.mid
    if isinstance(values, pd.MultiIndex) or values.dtype.kind not in "fiub":
        return None
    return values.to_numpy(dtype=float, na_value=np.nan)


def _date_field(dates: Any, field: str, name: str) -> pd.Index:
    """Such as the month or the season, on the local clock: xarray would take those of UTC."""
    local = dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates
    with contextlib.suppress(AttributeError):
        values = pd.Index(getattr(xr.DataArray(local.values).dt, field).values)
        if field == "season" or _numbers(values) is not None:
            return values
    raise CovRegError(
        f"The predictor {name!r} is not a numeric part of a date. Use one of "
        f"{listed(_FIELD_UNITS, most=9)}, or 'season'."
    )


def _kind(array: xr.DataArray) -> str | None:
    values = flat_index(array)
    if _is_category(array, str(array.name)):
        return None
    if as_dates(values) is not None:
        return "date"
    if isinstance(values, pd.TimedeltaIndex):
        return "duration"
    return None if _numbers(values) is None else "number"


def source_name(data: xr.Dataset, name: str) -> str:
    """The variable or dimension behind a predictor's name: `time` for `time.dayofyear`."""
    for candidate in (name, name.rpartition(".")[0]):
        if candidate in data.variables or candidate in data.dims:
            return candidate
    raise CovRegError(
        f"x names {name!r}, which is not in the data. Its coordinates and variables are "
        f"{listed(data.variables, most=20)}."
    )


def _describe(data: xr.Dataset, name: str, bounded: bool) -> Predictor:
    source = source_name(data, name)
    if name not in data.variables and name in data.dims:
        return Predictor(name, source, kind="position")
    kind = _kind(data[source].drop_attrs(deep=False))
    attrs, clock = data[source].attrs, None
    given = str(attrs.get(times.SOURCE, "")) if kind in ("date", "duration") else ""
    if kind == "date":
        dates = as_dates(flat_index(data[source]))
        clock = times.clock_of(data, source, []) if bounded else Clock(dates.min())
    if source != name:
        if clock is None:
            raise CovRegError(f"The predictor {name!r} needs dates, and {source!r} holds none.")
        field = name[len(source) + 1 :]
        if field == "season" or _is_category(data[source], name):
            labels = _distinct_labels(_date_field(clock.middles(dates.dropna()), field, name))
            return Predictor(name, source, field, "category", "", clock, given, labels=labels)
        return Predictor(name, source, field, "number", _FIELD_UNITS.get(field, ""), clock, given)
    if kind is None or _is_category(data[source], name):
        values = dates if clock else flat_index(data[source])
        _refuse_dates_as_text(values, name)
        labels = _distinct_labels(values)
        return Predictor(name, source, None, "category", "", clock, given, labels=labels)
    unit = "days" if kind == "duration" else str(attrs.get("units", "")).partition(" since ")[0]
    year = days_per_year(times.calendar_of(attrs))
    return Predictor(name, source, None, kind, unit, clock, given, year)


def describe_predictors(
    data: xr.Dataset,
    names: tuple[str, ...],
    dims: tuple[str, ...],
    by: tuple[str, ...],
    bounded: bool,
) -> tuple[Predictor, ...]:
    """With `bounded`, a row's date is the middle of its bounds."""
    predictors = []
    for name in names:
        on = data[source_name(data, name)].dims
        if not set(on) & set(dims) or not set(on) <= {*dims, *by}:
            raise CovRegError(
                f"The predictor {name!r} must lie on the sample dimensions ({listed(dims)}), but "
                f"its dimensions are {listed(on)}. Choose another, or change dims=."
            )
        predictors.append(_describe(data, name, bounded))
    places = [None if one.field else geographic_kind(data[one.source]) for one in predictors]
    if places.count("latitude") == places.count("longitude") == 1:
        pairs = zip(predictors, places, strict=True)
        predictors = [replace(one, kind=place or one.kind) for one, place in pairs]
    return tuple(predictors)


def is_named_as_replicates(name: str) -> bool:
    return bool(_MEMBERS.fullmatch(name)) or name.lower() in _RUNS


def without_members(data: xr.Dataset, dims: tuple[str, ...]) -> tuple[str, ...]:
    """The dimensions that do not merely number replicates. Trials or runs alone may be in order."""
    among = len(dims) > 1
    named = [d for d in dims if _MEMBERS.fullmatch(d) or (among and is_named_as_replicates(d))]
    named += ["number"] * (among and "number" in dims)
    numbered = [d for d in named if data[d].dtype.kind in "fiu" and not (data[d] % 1).any()]
    return tuple(dim for dim in dims if dim not in numbered)


def default_predictors(data: xr.Dataset, dims: tuple[str, ...]) -> tuple[str, ...]:
    """The sample dimensions' own coordinates; failing those, others on them; or else positions."""

    def usable(name: Hashable) -> bool:
        array = data[name]
        if not isinstance(name, str) or numbers_members(array):
            return False
        return bool(_kind(array)) and len(flat_index(array).unique()) > 1

    own: list[Hashable] = []
    for dim in dims:
        if dim in data.indexes:
            _refuse_dates_as_text(data.indexes[dim], dim)
            own += filter(usable, data.xindexes.get_all_coords(dim))
    ordered = [d for d in dims if not (is_named_as_replicates(d) or holds_members(data, d))]
    if not own:
        others = [n for n, c in data.coords.items() if set(c.dims) <= set(ordered) and usable(n)]
        own = [n for n in others if _kind(data[n]) == "date" or geographic_kind(data[n])] or others
    if not own:
        own = [dim for dim in ordered if dim not in data.coords and data.sizes[dim] > 1]
    return tuple(map(str, own))


def _refuse_dates_as_text(labels: pd.Index, dim: str) -> None:
    if labels.inferred_type == "string" and all(_ISO_DATE.fullmatch(str(t)) for t in labels):
        raise CovRegError(
            f"The labels of {dim!r} are dates held as text. Convert them with "
            f"data.assign_coords({{{dim!r}: pd.to_datetime(data[{dim!r}].values)}})."
        )
