"""A predictor as plots need it: sorted values, their places on an axis, and their names."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.labels import flat_index, label_text
from covreg_xr.data.layout import Layout
from covreg_xr.data.predictors import Predictor
from covreg_xr.errors import CovRegError
from covreg_xr.plotting.source.periods import SEASONS
from covreg_xr.plotting.source.text import with_units


class PredictorAxis:
    """One predictor's distinct values, in order. A position is an index into them.

    The labels of a categorical predictor lie at 0, 1, 2, …

    Args:
        extra: Values to include although the data may not hold them.
        rows: The observations to keep, if not all.
    """

    def __init__(
        self,
        predictor: Predictor,
        layout: Layout,
        extra: Sequence[Any] = (),
        rows: Any = slice(None),
    ) -> None:
        self.name, variable = predictor.name, layout.data[predictor.source]
        if predictor.field:
            variable = xr.DataArray(layout.date_part(variable, predictor.field))
        self.source = predictor.given_directly() if predictor.field else predictor
        self.calendar = (
            clock.calendar if (clock := self.source.clock) and not predictor.labels else None
        )
        self.is_date, self.units = self.source.kind == "date", predictor.units
        self.is_category, self.seen = predictor.kind == "category", predictor.labels
        flat = self.source.adopt(flat_index(variable))
        places = xr.Variable(variable.dims, np.arange(variable.size).reshape(variable.shape))
        kept = places.set_dims(layout.sizes(layout.dims)).values.ravel()[rows]
        if self.is_category:
            known = (
                sorted(self.seen, key=SEASONS.index) if set(self.seen) <= {*SEASONS} else self.seen
            )
            labels = dict.fromkeys([*known, *map(self.parse, extra)])
            self.values, flat = pd.Index(labels, dtype=object), flat.astype(object)
        else:
            self.values = flat[kept].unique().sort_values()
            if extra:
                self.values = self.values.union(pd.Index(list(map(self.parse, extra))).unique())
        #: The position of each observation; −1 for those that are not kept.
        self.observed = np.full(layout.n_points, -1)
        self.observed[rows] = self.values.get_indexer(flat)[kept]

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """The values as the model sees them: one array for each of `source.axes`."""
        return self._columns(self.values)

    def _columns(self, values: pd.Index) -> list[np.ndarray]:
        array = xr.DataArray(xr.Variable("position", values))
        return [one.values for one in self.source.columns(array)]

    @cached_property
    def x(self) -> np.ndarray:
        """Places on a plot's axis: the local clock for dates, and years for other calendars."""
        return np.arange(len(self), dtype=float) if self.is_category else self._on_axis(self.values)

    def _on_axis(self, values: pd.Index) -> np.ndarray:
        if isinstance(values, pd.DatetimeIndex):
            return values.tz_localize(None).to_numpy().astype("datetime64[ms]")
        # Browsers know no 30 February, so such dates cannot go on a date axis.
        return self._columns(values)[-1]

    @cached_property
    def numbers(self) -> np.ndarray:
        """`x` as the browser reports it: milliseconds, where it is a date."""
        return self.x.astype("int64" if self.x.dtype.kind == "M" else float).astype(float)

    @cached_property
    def label(self) -> str:
        if self.calendar:
            return f"{self.name} ({self.calendar} calendar)"
        if isinstance(self.values, pd.DatetimeIndex):
            return with_units(self.name, str(self.values.tz or ""))
        return with_units(self.name, self.units)

    @cached_property
    def texts(self) -> np.ndarray:
        """Each value as a person would write it, with no more digits than the values need."""
        if self.is_category:
            return np.array(list(map(label_text, self.values)), dtype=object)
        if not self.is_date:
            suffix = f" {self.units}" if self.units not in ("", "1") else ""
            return np.array([f"{x:.7g}{suffix}" for x in self.x], dtype=object)
        return self.written(f"%Y-%m-%d{self._clock}")

    @cached_property
    def dates(self) -> Any:
        return xr.CFTimeIndex(self.values.to_numpy()) if self.calendar else self.values

    @cached_property
    def _clock(self) -> str:
        """The format of the time of day, if the dates have one."""
        if np.any(self.dates.second):
            return " %H:%M:%S"
        return " %H:%M" if np.any(self.dates.hour) or np.any(self.dates.minute) else ""

    def written(self, form: str) -> np.ndarray:
        return np.asarray(self.dates.strftime(form), dtype=object)

    @cached_property
    def times_of_year(self) -> np.ndarray:
        """Such as "June", or "5 June" if a month has several dates."""
        dates = self.dates
        months = np.array(calendar.month_name, dtype=object)[dates.month]
        if np.diff(12 * dates.year + dates.month).all():
            return months
        return np.asarray(dates.day).astype(str).astype(object) + " " + months

    @cached_property
    def words(self) -> np.ndarray:
        """Each value as the head of a tooltip, such as "June 1985"."""
        if not self.is_date or self.is_category:
            return np.array([self._month(i) or self.describe(i) for i in range(len(self))], object)
        is_daily = len(set(self.written("%Y%m%d"))) == len(self)
        return self.times_of_year + self.written(" %Y" + self._clock * (not is_daily))

    def _month(self, position: int) -> str:
        value = self.values[position]
        is_month = self.name.rpartition(".")[2] == "month" and value in range(1, 13)
        return calendar.month_name[int(value)] if is_month else ""

    @property
    def column(self) -> np.ndarray:
        """Each value for a table: a number, unless it is a date or a label."""
        return self.texts if self.is_date or self.is_category else self.x

    def describe(self, position: int) -> str:
        return self.texts[position] if self.is_date else f"{self.name} = {self.texts[position]}"

    def literal(self, position: int) -> str | float:
        """The value as plain Python that `parse` reads back."""
        value = self.values[position]
        if self.is_date:
            return value.isoformat().removesuffix("T00:00:00")
        return (
            str(value)
            if isinstance(value, pd.Timedelta | pd.Timestamp)
            else np.asarray(value).item()
        )

    def parse(self, value: Any) -> Any:
        """A user's value, in the type of this predictor's own."""
        try:
            parsed = self._convert(value.values[()] if isinstance(value, xr.DataArray) else value)
        except (TypeError, ValueError, OverflowError):
            parsed = None
        if parsed is None or pd.isna(parsed):
            raise CovRegError(
                f"Cannot read {value!r} as one value of {self.name!r}. "
                f"Give a value such as {self.seen[0] if self.seen else self.literal(0)!r}."
            )
        return parsed

    def _convert(self, value: Any) -> Any:
        if self.is_category:
            return None if np.ndim(value) else self.source.adopt(pd.Index([value]), local=True)[0]
        if self.source.kind not in ("date", "duration"):
            return float(value) if np.isfinite(float(value)) else None
        if isinstance(value, str) and isinstance(self.values, pd.DatetimeIndex):
            value = pd.Timestamp(value)
        return self.source.adopt(pd.Index([value]), local=True)[0]

    def locate(self, value: Any) -> int:
        """The position nearest to a user's value."""
        wanted = self.parse(value)
        if self.is_category:
            return self.values.tolist().index(wanted)
        after = min(int(self.values.searchsorted(wanted)), len(self) - 1)
        return min(max(after - 1, 0), after, key=lambda i: abs(self.values[i] - wanted))

    def places(self, values: Sequence[Any]) -> np.ndarray:
        """Where values from a fit's results lie on the axis. Their zoned dates are in UTC."""
        if not len(values):
            return self.x[:0]
        if zone := getattr(self.values, "tz", None):
            values = pd.to_datetime(list(values), utc=True).tz_convert(zone)
        return self._on_axis(pd.Index(list(map(self.parse, values))))

    def nearest(self, number: float) -> int:
        """The position nearest to a place on the axis."""
        return int(np.argmin(np.abs(self.numbers - number)))


def evenly(size: int, most: int) -> np.ndarray:
    """At most `most` indices below `size`, from the first to the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
