"""`lags=`: the series some steps later, as further series along a dimension `lag`."""

import contextlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.conventions.times import is_age
from covreg_xr.data.labels import flat_index, label_text, listed
from covreg_xr.data.layout import Layout
from covreg_xr.errors import CovRegError

LAG = "lag"
Lags = Sequence[int] | Mapping[str, Sequence[int]] | None
# How far a step may be from the usual one: a day on which the clocks change is 4% off.
_SLACK = 0.05


class _Step(NamedTuple):
    """The usual distance between rows, by the coordinate `source`, or by position without one."""

    source: Hashable | None = None
    size: float = 1.0
    in_months: bool = False
    sign: int = 1

    def measure(self, data: xr.Dataset, dim: str) -> np.ndarray:
        """The rows' places in months, in days, or in the coordinate's own units."""
        if self.source is None:
            return np.arange(data.sizes[dim], dtype=float)
        index = flat_index(data[self.source])
        if isinstance(index, pd.PeriodIndex):
            return index.asi8.astype(float)
        if index.dtype.kind in "fiu":
            return index.to_numpy(float)
        if self.in_months:
            return np.array([12.0 * date.year + date.month for date in index])
        return np.asarray(pd.to_timedelta(index - index[0]) / pd.Timedelta(days=1))

    def counts(self, data: xr.Dataset, dim: str) -> np.ndarray | None:
        """Each row's whole number of steps from the first, if all have one and none share it."""
        order = np.argsort(places := self.sign * self.measure(data, dim))
        steps = np.diff(places[order]) / self.size
        if not ((np.abs(steps - steps.round()) <= _SLACK) & (steps > 0.5)).all():
            return None
        return np.cumsum([0, *steps.round()]).astype(int)[np.argsort(order)]


def _step(layout: Layout, dim: str) -> _Step:
    """Later rows are those of smaller ages, whichever way the dimension's own labels run."""
    data, step = layout.data, _even_step(layout, dim)
    for name, one in data.variables.items() if layout.is_current else ():
        if one.dims == (dim,) and name not in layout.variables and is_age(name, one):
            ages = one.values[np.argsort(step.measure(data, dim))].astype(float)
            return step._replace(sign=-1 if np.nansum(np.diff(ages)) > 0 else 1)
    return step


def _even_step(layout: Layout, dim: str) -> _Step:
    data = layout.data
    dates = [p.source for p in layout.predictors if p.clock and data[p.source].dims == (dim,)]
    source = dates[0] if dates else dim
    index = flat_index(data[source])
    has_dates = isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex)
    if not (has_dates or index.dtype.kind in "fium" or isinstance(index, pd.PeriodIndex)):
        return _Step()
    for in_months in (False, True)[: 1 + has_dates]:
        gaps = np.diff(np.sort(_Step(source, 1, in_months).measure(data, dim)))
        if not gaps.min() > 0:
            break
        step = _Step(source, float(np.median(gaps[gaps < 1.2 * gaps.min()])), in_months)
        if step.counts(data, dim) is not None:
            return step
    raise CovRegError(
        f"lags needs rows a whole number of steps apart, each once, and {source!r} "
        f"({listed(map(label_text, index), most=4)}) is not so. Put the data on even steps, as "
        "with .resample. Missing rows do no harm."
    )


def duration(layout: Layout, steps: int) -> str:
    """So many of a fit's steps in words, such as "6 months"."""
    assert layout.lagged_dim is not None
    step = _step(layout, layout.lagged_dim)
    labels = layout.data[step.source or layout.lagged_dim]
    size, units = steps * step.size, {"day": 1.0, "hour": 1 / 24, "minute": 1 / 1440}
    if labels.dtype.kind in "fiu" and labels.attrs.get("units"):
        return f"{size:g} {labels.attrs['units']}"
    if step.in_months:
        units = {"year": 12, "month": 1}
    elif labels.dtype.kind not in "mM" and not isinstance(flat_index(labels), xr.CFTimeIndex):
        size, units = steps, {"step": 1}
    elif step.size >= 28 and np.isclose(months := step.size / 30.44, round(months), rtol=0.02):
        # Months and years differ so little in length that they count as equal steps of days.
        size, units = steps * round(months), {"year": 12, "month": 1}
    elif step.size % 7 == 0:
        units = {"week": 7}
    whole = (unit for unit, one in units.items() if np.isclose(size / one, round(size / one)))
    unit = next(whole, min(units, key=units.__getitem__))
    return f"{size / units[unit]:g} {unit}{'s' * (not np.isclose(size, units[unit]))}"


def _dimension(layout: Layout, lags: Any) -> tuple[str, Any]:
    if isinstance(lags, Mapping):
        if len(lags) != 1 or not set(lags) <= set(layout.dims):
            raise CovRegError(f"lags must name one of {listed(layout.dims)}, not {listed(lags)}.")
        return next(iter(lags.items()))
    dated = {dim for p in layout.predictors if p.clock for dim in layout.data[p.source].dims}
    dims = [str(dim) for dim in dated & set(layout.dims) or layout.ordered_dims()]
    if len(dims) > 1:
        raise CovRegError(
            f"lags could run along {listed(sorted(dims))}. Name one, as in "
            f"lags={{{min(dims)!r}: [0, 1]}}."
        )
    return dims[0], lags


def _whole_numbers(lags: Any) -> np.ndarray:
    with contextlib.suppress(ValueError):
        given = np.atleast_1d(lags)
        if given.ndim == 1 and given.size and given.dtype.kind in "iu":
            return np.union1d(given.astype(int), [0])
    raise CovRegError(f"lags must be whole numbers of steps, such as [0, 3, 6], not {lags!r}.")


def _shifted(
    data: xr.Dataset, names: Iterable[Hashable], dim: str, lags: np.ndarray, rows: np.ndarray
) -> xr.Dataset:
    """`rows`, (rows, lags), holds the row that lies that much later, or −1."""
    later, variables = xr.Variable((dim, LAG), rows), {}
    for name in names:
        own = data.variables[name]
        own = own if dim in own.dims else own.set_dims({dim: len(rows), **own.sizes})
        taken = own.isel({dim: later})
        variables[name] = taken.copy(data=taken.where(later >= 0).data)
    attrs = {"long_name": f"steps later along {dim}"}
    return data.assign(variables).assign_coords({LAG: (LAG, lags, attrs)})


def _rows_later(counts: np.ndarray, lags: np.ndarray) -> np.ndarray:
    return np.column_stack([pd.Index(counts).get_indexer(counts + lag) for lag in lags])


def with_lags(layout: Layout, given: Lags) -> Layout:
    """The series at t + lag become series at t, for each lag and for 0."""
    if given is None:
        return layout
    data = layout.data
    for name in {LAG, f"{LAG}2"} & {*data.dims, *data.variables}:
        raise CovRegError(f"With lags, results need the name {name!r}. Rename it in the data.")
    dim, given = _dimension(layout, given)
    lags, counts = _whole_numbers(given), _step(layout, dim).counts(data, dim)
    assert counts is not None
    rows = _rows_later(counts, lags)
    if len(empty := lags[(rows >= 0).sum(axis=0) < 2]):
        raise CovRegError(
            f"Fewer than two pairs of rows lie {abs(empty[0])} steps apart along {dim!r}, which "
            f"spans {counts.max()}. Leave that lag out."
        )
    data = _shifted(data, layout.variables, dim, lags, rows)
    return replace(layout, data=data, lagged_dim=dim)


def lagged_like(layout: Layout, data: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """New data with the fit's lags. Rows that are not on its steps have no later values."""
    dim, lags = layout.lagged_dim, layout.data[LAG].values
    if dim is None or dim not in data.dims:
        return data.assign_coords({LAG: 0})
    step, counts = _step(layout, dim), None
    if step.source is None or step.source in data.variables:
        # Labels of the wrong kind are refused later, in the predictors' terms.
        with contextlib.suppress(AttributeError, IndexError, TypeError, ValueError):
            counts = step.counts(data, dim)
    if counts is None:
        return data.assign_coords({LAG: 0})
    return _shifted(data, names, dim, lags, _rows_later(counts, lags))


def at_lag_zero(layout: Layout, data: xr.Dataset) -> xr.Dataset:
    """In the structure of the data as they were given."""
    if layout.lagged_dim is None:
        return data
    return data.sel({LAG: 0}, drop=True) if LAG in data.dims else data.drop_vars(LAG)


def without_lags(layout: Layout) -> Layout:
    if layout.lagged_dim is None:
        return layout
    return replace(layout, data=at_lag_zero(layout, layout.data), lagged_dim=None)


def lag_of_series(layout: Layout) -> np.ndarray:
    """(series,) in steps: all 0 without lags."""
    lags = layout.series.coords[LAG].variable if layout.lagged_dim else xr.Variable((), 0)
    return lags.set_dims(layout.series.all_numbers().sizes).values.ravel()


def labels_without_lag(layout: Layout) -> list[str]:
    """For each series, the label that it had before it was given lags."""
    given = without_lags(layout).series
    numbers = np.empty(layout.series.size, int)
    for name, dims in layout.series.own_dims.items():
        own = xr.Variable(given.own_dims[name], given.numbers(name))
        numbers[layout.series.numbers(name)] = own.set_dims(layout.sizes(dims)).values
    return list(map(given.label, numbers.tolist()))
