"""The roles of an input's dimensions and variables: samples, series, groups and predictors."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data import conventions
from covreg_xr.data.conventions import directions, times
from covreg_xr.data.conventions.units import without_pint
from covreg_xr.data.dates import as_dates
from covreg_xr.data.labels import flat_index, label_order, listed, place_text, replaced
from covreg_xr.data.predictors import (
    Predictor,
    default_predictors,
    describe_predictors,
    mark_categories,
    source_name,
    without_members,
)
from covreg_xr.data.series import SeriesIndex
from covreg_xr.data.variables import (
    MODE_NAMES,
    RESULT_NAMES,
    SUMMARY_NAMES,
    as_floats,
    holds_numbers,
    require_free,
    require_unique_labels,
    series_variables,
)
from covreg_xr.errors import CovRegError
from covreg_xr.io.stores import require_whole_sources
from covreg_xr.model.geometry.axes import Axis

Names = str | Sequence[str]
Labelled = xr.DataArray | xr.Dataset
# The types of pandas that a fit keeps. Others, such as categories, become NumPy's.
PANDAS_TYPES = pd.DatetimeTZDtype | pd.PeriodDtype | pd.IntervalDtype


class Suspects(NamedTuple):
    """Values that cannot belong to their series.

    Attributes:
        cells: (3, any): the group, the point and the series of each, before any lags are added.
        omitted: Whether the layout's data have gaps in their place.
    """

    cells: np.ndarray = np.zeros((3, 0), int)
    values: np.ndarray = np.zeros(0)
    omitted: bool = False


@dataclass(frozen=True, eq=False)
class Layout:
    """The fitted input, in memory, with the role of each part of it.

    Attributes:
        data: The input as a Dataset, decoded.
        is_array: Whether it came as a DataArray, which is then the only variable.
        array_name: That DataArray's own name.
        notes: What decoding changed, in sentences.
        lagged_dim: The sample dimension along which `data` has been given lags, if any.
        is_current: False for a fit of formats 1 to 3, which must give the answers that it gave. It
            knows nothing of bounds, ages, directions, `cell_measures` or repeated cells.
    """

    data: xr.Dataset
    dims: tuple[str, ...]
    x: tuple[str, ...]
    by: tuple[str, ...]
    variables: tuple[Hashable, ...]
    is_array: bool = False
    array_name: Hashable = None
    notes: tuple[str, ...] = ()
    lagged_dim: str | None = None
    suspects: Suspects = field(default_factory=Suspects)
    is_current: bool = True

    @cached_property
    def series(self) -> SeriesIndex:
        return SeriesIndex(self.data, self.variables, self.dims + self.by)

    @cached_property
    def predictors(self) -> tuple[Predictor, ...]:
        return describe_predictors(self.data, self.x, self.dims, self.by, self.is_current)

    def local_dates(self, labels: xr.DataArray) -> xr.Variable:
        """The middles of the bounds of the rows with these labels, on the local clock.

        Labels that are not dates stay as they are.
        """
        dates, name = as_dates(flat_index(labels)), labels.name
        if dates is None:
            return labels.variable
        if self.is_current and name in self.data.variables:
            clock = times.clock_of(self.data, name, [])
            dates = clock.middles(clock.adopt(dates))
        local = dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates
        return xr.Variable(labels.dims, local.values.reshape(labels.shape))

    def date_part(self, labels: xr.DataArray, part: str) -> xr.Variable:
        """The month, say, of the rows with these labels: that of their `local_dates`."""
        return getattr(xr.DataArray(self.local_dates(labels)).dt, part).variable

    @cached_property
    def turns(self) -> dict[Hashable, xr.Variable]:
        """For each variable that holds directions, each series' full turn: NaN if it is none."""
        found = {}
        for name, dims in self.series.own_dims.items() if self.is_current else ():
            turn = xr.Variable((), directions.full_turn(name, self.data[name].attrs))
            if turn.isnull() and dims == ("series",):  # A table's columns have their own units.
                labels = self.series.names["series"]
                units = self.data.variables.get("units", xr.Variable((), ""))
                own = units.values if units.dims == dims else [""] * len(labels)
                pairs = zip(labels, own, strict=True)
                turn = xr.Variable(dims, [directions.full_turn(n, {"units": u}) for n, u in pairs])
            if turn.notnull().any():
                found[name] = turn.set_dims(self.sizes(dims))
        return found

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(axis for predictor in self.predictors for axis in predictor.axes)

    @cached_property
    def columns(self) -> list[xr.Variable]:
        """The predictors' values, one variable for each of `axes`."""
        return [c for one in self.predictors for c in one.columns(self.data[one.source])]

    def matrix(self, name: Hashable = None) -> np.ndarray:
        """One variable's series, or else all, as floats: (groups, points, series)."""
        if name is None:
            return np.concatenate(list(map(self.matrix, self.variables)), axis=2)
        sizes = self.sizes(self.by + self.dims + self.series.own_dims[name])
        values = as_floats(self.data.variables[name].set_dims(sizes))
        return values.reshape(self.n_groups, self.n_points, -1)

    @cached_property
    def _undecoded(self) -> list[Hashable]:
        """The variables that an early release fitted as they were stored, as it did new data."""
        if self.notes:
            return []
        own = self.data.variables
        read = conventions.read_new(self.data, {n: own[n] for n in self.data.data_vars}).variables
        alike = (n for n in own if own[n].dtype.kind in "fiuSO" and own[n].dims == read[n].dims)
        return [name for name in alike if not own[name].equals(read[name])]

    def read_new(self, obj: Labelled) -> xr.Dataset:
        """New data in memory, decoded as the fitted data were."""
        data = as_dataset(obj).compute()
        fitted = {name: self.data.variables[name] for name in self.variables}
        if isinstance(obj, xr.DataArray):
            fitted = dict.fromkeys(data.data_vars, fitted[self.variables[0]]) | fitted
        literal = {name: data.variables[name] for name in self._undecoded if name in data}
        return replaced(conventions.read_new(data, fitted), literal)

    def sizes(self, dims: tuple[str, ...]) -> dict[Hashable, int]:
        return {dim: self.data.sizes[dim] for dim in dims}

    def shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(self.sizes(dims).values())

    @property
    def n_points(self) -> int:
        return math.prod(self.shape(self.dims))

    @property
    def n_groups(self) -> int:
        return math.prod(self.shape(self.by))

    def group_label(self, group: int) -> str:
        return place_text(self.data, self.by, group)

    def ordered_dims(self, new: xr.Dataset | None = None) -> dict[str, np.ndarray]:
        """The sample dimensions that are not replicates, with the order of their or `new` rows."""
        pairs, data = zip(self.axes, self.columns, strict=True), self.data if new is None else new
        used = {dim for axis, column in pairs if axis.kind != "category" for dim in column.dims}
        dates = [data[p.source] for p in self.predictors if p.clock and p.source in data.variables]
        orders = {}
        for dim in [dim for dim in self.dims if dim in used] or self.dims:
            if own := [one for one in dates if one.dims == (dim,)]:
                orders[dim] = np.argsort(flat_index(own[0]), kind="stable")
            elif dim in data.dims and data[dim].dtype.kind in "fiumM":
                orders[dim] = label_order(data, dim)
            else:
                orders[dim] = np.arange(data.sizes.get(dim, 1))
        return orders

    def as_input(self, data: xr.Dataset) -> Labelled:
        """A DataArray if the input was one."""
        return data[self.variables[0]].rename(self.array_name) if self.is_array else data


def as_dataset(obj: Labelled) -> xr.Dataset:
    """The data as a Dataset, without the indexes that pandas has no form of, such as a CRS's."""
    require_whole_sources(obj)
    if isinstance(obj, xr.DataArray):
        name = "y" if obj.name is None else obj.name
        while name in obj.coords or name in obj.dims or name in RESULT_NAMES:
            name = f"{name}_"
        obj = obj.to_dataset(name=name)
    obj = without_pint(obj)
    for index, coords in obj.xindexes.group_by_index():
        try:
            index.to_pandas_index()
        except (TypeError, ValueError):
            plain = {n: xr.Variable(c.dims, c.values, c.attrs) for n, c in coords.items()}
            obj = obj.drop_vars(list(coords)).assign_coords(plain)
    return obj


def _names(argument: str, value: Any) -> tuple[str, ...]:
    names = tuple(value) if isinstance(value, list | tuple | np.ndarray | pd.Index) else (value,)
    if not all(isinstance(name, str) for name in names):
        shown = f"a {type(value).__name__}" if hasattr(value, "dims") else repr(value)
        raise CovRegError(f"{argument} takes a name or a list of names, not {shown}.")
    if len(set(names)) < len(names):
        raise CovRegError(f"{argument} repeats a name: {listed(names)}. Give each once.")
    return tuple(map(str, names))


def _check_dims(data: xr.Dataset, dims: tuple[str, ...], by: tuple[str, ...]) -> None:
    if not dims:
        raise CovRegError(f"dims is empty. Name the sample dimension, one of {listed(data.dims)}.")
    for argument, names in (("dims", dims), ("by", by)):
        for name in names:
            if name not in data.dims:
                hint = " To use it as a predictor, name it in x=." if name in data.variables else ""
                if name == "variable" and not hint:
                    hint = " To make the variables a dimension, use data.to_dataarray()."
                raise CovRegError(
                    f"{argument} names {name!r}, which is not a dimension. The data's dimensions "
                    f"are {listed(data.dims)}.{hint}"
                )
    if both := set(dims) & set(by):
        raise CovRegError(f"{listed(both)} is in both dims and by. Keep it in one.")
    if odd := [dim for dim in data.dims if not isinstance(dim, str)]:
        raise CovRegError(f"Dimensions need text names. Rename {listed(odd)}.")


def _check_names(layout: Layout) -> None:
    """Refuse, before sampling, the names that results could not be built around."""
    data, series = layout.data, layout.series
    dims = (*layout.dims, *layout.by, *series.input_dims)
    for dim in dims:
        if not data.sizes[dim]:
            raise CovRegError(f"The dimension {dim!r} is empty. Check the selection that made it.")
    indexed = {name for name in data.xindexes if set(data[name].dims) <= set(dims)}
    sources = {source_name(data, name) for name in layout.x}
    essential = {*dims, *indexed, *sources}
    of_groups = {name for name in essential if set(data[name].dims) <= set(layout.by)}
    added = {"variable", *series.dims[:1]} if len(series.variables) > 1 else set()
    require_free(RESULT_NAMES, [*essential, *layout.variables], "as a dimension")
    require_free(MODE_NAMES, essential, "in modes")
    require_free(SUMMARY_NAMES, of_groups, "in diagnostics")
    require_free(added, essential, "to tell the variables apart")
    for first in {*series.dims, *(n for n in indexed if data[n].dims[0] in series.dims)}:
        require_free([f"{first}2"], essential, f"for the second {first!r} of a matrix")
    require_unique_labels(data, (*layout.by, *series.input_dims))


def _own_copy(data: xr.Dataset, notes: list[str], roles: tuple[str, ...]) -> xr.Dataset:
    """The data in memory, apart from the caller's and from the file, without pandas' own dtypes."""
    data = conventions.read_values(data.compute(), notes, roles).copy(deep=True).drop_encoding()
    kept = np.dtype | PANDAS_TYPES
    for name, variable in list(data.variables.items()):
        is_level = name in data.xindexes and data.xindexes.is_multi(name)
        if variable.ndim == 1 and not isinstance(variable.dtype, kept) and not is_level:
            plain = xr.Variable(variable.dims, np.asarray(data[name].to_index()), variable.attrs)
            data = replaced(data, {name: plain})
    return data


def _check_times(layout: Layout, notes: list[str]) -> None:
    for name in dict.fromkeys(one.source for one in layout.predictors if one.clock):
        clock, dates = times.clock_of(layout.data, name, notes), layout.data[name]
        days = clock.elapsed_days(as_dates(flat_index(dates))).reshape(dates.shape)
        rows = xr.Variable(dates.dims, days).set_dims(layout.sizes(layout.by + layout.dims)).values
        seen = ~np.isnan(layout.matrix())
        for own, cells in zip(rows.reshape(len(seen), -1), seen, strict=True):
            times.require_shared_stamps(name, own, cells, layout.series.name)


def _about_mean_directions(layout: Layout, notes: list[str]) -> xr.Dataset:
    found = {}
    for name, turn in layout.turns.items():
        given = layout.data.variables[name]
        given = given.copy(data=as_floats(given))
        angles = directions.about_mean(given, given, list(layout.dims), turn)
        if not angles.equals(given):
            found[name] = given.copy(data=angles.values)
            whose = repr(name) if turn.notnull().all() else "Each column of directions"
            notes.append(f"{whose} is read as angles about each series' mean direction.")
    return replaced(layout.data, found)


def build_layout(
    obj: Labelled,
    dims: Names,
    x: Names | None = None,
    by: Names | None = None,
    before_loading: Callable[[int, int, int], None] | None = None,
    *,
    bare_lengths: bool = False,
    grouped: Sequence[str] = (),
) -> Layout:
    """Check the input, and load it once.

    Args:
        before_loading: Called with the numbers of points, series and groups while lazy data are
            still unread, so that it can refuse what is too large.
        bare_lengths: Whether the model has lengths in the predictors' own units. Times that are
            counted in such units then stay numbers.
        grouped: Predictors whose values are labels, whatever their type. They join a default `x`.
    """
    data = as_dataset(obj)
    dims, by = _names("dims", dims), () if by is None else _names("by", by)
    names = tuple(dict.fromkeys(grouped)) if x is None else _names("x", x)
    sources = [source_name(data, name) for name in names]
    counts = [
        name
        for name, one in (data.variables.items() if bare_lengths else ())
        if times.counts_time(one.attrs) or "dtype" in one.attrs or times.decimal_years(name, one)
    ]
    parts = {source for source, name in zip(sources, names, strict=True) if source != name}
    notes: list[str] = []
    data = conventions.read_labels(data, notes, dims, sources, set(counts) - parts)
    data = conventions.read_stations(data, dims, notes)
    _check_dims(data, dims, by)
    if isinstance(obj, xr.DataArray):
        if not (holds_numbers(obj) or obj.dtype == bool):
            raise CovRegError(
                f"The data must be real numbers, not {obj.dtype}. Convert them with .astype(float)."
            )
        variables, array_name = tuple(data.data_vars), obj.name
        if variables[0] in names:
            raise CovRegError(f"x names the data themselves, {variables[0]!r}. Name a coordinate.")
    else:
        variables, array_name = series_variables(data, dims, sources), None
    if unused := [dim for dim in by if not any(dim in data[name].dims for name in variables)]:
        raise CovRegError(f"by names {listed(unused)}, which no series lies on. Leave it out.")
    unread = Layout(data, dims, names, by, variables, isinstance(obj, xr.DataArray), array_name)
    _check_names(unread)
    if unread.n_points < 2:
        raise CovRegError(
            f"There is only one observation along {listed(dims)}, and a covariance needs several. "
            "dims names the dimensions along which the series are observed again and again."
        )
    if before_loading:
        before_loading(unread.n_points, unread.series.size, unread.n_groups)

    data = _own_copy(mark_categories(data, names, grouped), notes, dims + by)
    if x is None:
        names = default_predictors(data, without_members(data, dims)) + names
    layout = replace(unread, data=data, x=names)
    _check_names(layout)
    for axis, column in zip(layout.axes, layout.columns, strict=True):
        if axis.kind != "calendar" and column.min() == column.max():
            raise CovRegError(
                f"The predictor {axis.name!r} has only one value. Leave it out of x=."
            )
    _check_times(layout, notes)
    return replace(layout, data=_about_mean_directions(layout, notes), notes=tuple(notes))
