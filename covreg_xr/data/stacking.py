"""Labelled data to (group, point, series) arrays, matched to a fit by label, and back."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.conventions import read_stations
from covreg_xr.data.conventions.directions import about_mean
from covreg_xr.data.conventions.places import comparable
from covreg_xr.data.conventions.units import Conversion, checked_conversion
from covreg_xr.data.labels import coords_on, dim_labels, listed, names_along, place_text
from covreg_xr.data.lags import LAG, lagged_like
from covreg_xr.data.layout import Labelled, Layout
from covreg_xr.data.points import Points, predictor_matrix, read_columns
from covreg_xr.data.variables import (
    as_floats,
    holds_numbers,
    measurements,
    require_free,
    require_unique_labels,
)
from covreg_xr.errors import CovRegError
from covreg_xr.memory import require_room


@dataclass(frozen=True, eq=False)
class Stack:
    """Observations as arrays.

    Attributes:
        y: (groups, points, series), with every series of the fit; NaN where there is no value.
        x: (groups, points, axes).
        groups: The fit's number for each group.
        sizes: The `by` dimensions, then the sample dimensions, that the first two axes flatten.
        numbers: For each variable of `data`, the fit's numbers for its series.
        conversions: For each variable of `data` that is in other units, the step to those of `y`.
    """

    y: np.ndarray
    x: np.ndarray
    groups: np.ndarray
    data: xr.Dataset
    sizes: dict[Hashable, int]
    numbers: dict[Hashable, xr.Variable]
    conversions: dict[Hashable, Conversion] = field(default_factory=dict)

    def labelled(self, values: np.ndarray, *extra: str) -> xr.DataArray:
        """An array shaped (groups, points, *extra), with the labels of the points."""
        values = values.reshape((*self.sizes.values(), *values.shape[2:]))
        return xr.DataArray(values, coords_on(self.data, self.sizes).coords, (*self.sizes, *extra))

    @cached_property
    def present(self) -> np.ndarray:
        """Whether `data` has a place for each series of the fit."""
        numbers = np.concatenate([one.values.ravel() for one in self.numbers.values()])
        return np.isin(np.arange(self.y.shape[-1]), numbers)

    def unstack(self, values: Any, coords: Mapping[Hashable, np.ndarray]) -> xr.Dataset:
        """`data` with new values, (groups, points, series, extra), NumPy or Dask.

        The last axis flattens the dimensions in `coords`, which come after each variable's own.
        """
        extra = {dim: len(labels) for dim, labels in coords.items() if labels.ndim}
        require_free(coords, self.sizes, "for this statistic")
        variables = {}
        for name, numbers in self.numbers.items():
            own, sizes = self.data[name], {**self.sizes, **numbers.sizes, **extra}
            taken = numbers.values.ravel()
            whole = np.array_equal(taken, np.arange(values.shape[2]))
            part = (values if whole else values[:, :, taken]).reshape(tuple(sizes.values()))
            variable = xr.Variable(tuple(sizes), part, own.attrs)
            variables[name] = variable.transpose(..., *own.dims, *extra)
        rest = self.data.drop_vars(list(coords), errors="ignore")
        return rest.drop_dims(set(coords) & set(rest.dims)).assign(variables).assign_coords(coords)

    def in_own_units(self, filled: xr.Dataset, is_spread: bool) -> xr.Dataset:
        """What `unstack` gave for `y` with its gaps filled, back in the units of `data`."""
        for name, (scale, offset) in self.conversions.items():
            values, own = filled.variables[name], self.data.variables[name]
            back = (values if is_spread else values - offset) / scale
            back = back if is_spread else back.where(own.isnull(), own)
            filled = filled.assign({name: values.copy(data=back.transpose(*values.dims).data)})
        return filled


def _filled(stack: Stack) -> Stack:
    """A blank stack, with the values of its data in the fit's units."""
    data, y = stack.data, stack.y.copy()
    for name, own in stack.numbers.items():
        variable = data.variables[name]
        values = as_floats(variable.set_dims({**stack.sizes, **own.sizes}))
        if np.isinf(values).any():
            infinite = np.isinf(as_floats(variable))
            place = place_text(data, variable.dims, int(infinite.argmax()))
            raise CovRegError(
                f"{name!r} has {infinite.sum()} infinite values, the first at {place}. Mark them "
                "as missing with data.where(np.isfinite(data))."
            )
        if step := stack.conversions.get(name):
            values = values * step.scale + step.offset
        y[..., own.values.ravel()] = values.reshape(*y.shape[:2], -1)
    return replace(stack, y=y)


def _blank(
    layout: Layout, data: xr.Dataset, sizes: dict[Hashable, int], columns: list, groups: np.ndarray
) -> Stack:
    """With all the fit's series, and no values. `columns` are the predictors'."""
    series, shape = layout.series, (len(groups), math.prod(sizes.values()) // len(groups))
    numbers = {n: xr.Variable(series.own_dims[n], series.numbers(n)) for n in layout.variables}
    x = predictor_matrix(columns, sizes).reshape(*shape, len(columns))
    return Stack(np.broadcast_to(np.nan, (*shape, series.size)), x, groups, data, sizes, numbers)


def stack_fitted(layout: Layout) -> Stack:
    sizes, groups = layout.sizes(layout.by + layout.dims), np.arange(layout.n_groups)
    return _filled(_blank(layout, layout.data, sizes, layout.columns, groups))


def stack_new(layout: Layout, obj: Labelled, later: bool = True) -> Stack:
    """New data, whose series may be fewer than the fit's and in any order.

    Args:
        later: Whether data without a fit's lags get them, or stand for lag 0 alone.
    """
    if not isinstance(obj, Labelled):
        raise CovRegError(
            f"data must be a DataArray or a Dataset like the fitted one, not {type(obj).__name__}."
        )
    data = read_stations(layout.read_new(obj), layout.dims, [])
    matches = _match_variables(layout, data, isinstance(obj, xr.DataArray))
    if layout.lagged_dim and LAG not in data.coords:
        data = lagged_like(layout, data, matches) if later else data.assign_coords({LAG: 0})
    known = {*layout.by, *layout.series.input_dims}
    dims = list(dict.fromkeys(d for name in matches for d in data[name].dims if d not in known))
    dims.sort(key=lambda dim: layout.dims.index(dim) if dim in layout.dims else -1)
    groups = _numbers(layout, data, layout.by, np.arange(layout.n_groups), "the data")
    sizes = {**groups.sizes, **{dim: data.sizes[dim] for dim in dims}}
    numbers, conversions = {}, {}
    for name, fitted in matches.items():
        own = data[[name]]
        if not holds_numbers(data[name]) and data[name].dtype != bool:
            raise CovRegError(f"{name!r} must hold real numbers. Convert it with .astype(float).")
        if 0 in own.sizes.values():
            raise CovRegError(f"{name!r} is empty. Check the selection that made it.")
        dims_of, all_of = layout.series.own_dims[fitted], layout.series.numbers(fitted)
        if foreign := set(own[name].dims) - {*dims_of, *sizes}:
            raise CovRegError(f"{name!r} was fitted without {listed(foreign)}. Select one of it.")
        numbers[name] = _numbers(layout, own, dims_of, all_of, repr(name))
        if step := checked_conversion(name, data.variables[name], layout.data.variables[fitted]):
            conversions[name] = step
    columns = read_columns(layout, data, tuple(sizes))
    blank = _blank(layout, data, sizes, columns, groups.values.ravel())
    stack = _filled(replace(blank, numbers=numbers, conversions=conversions))
    for name, turn in layout.turns.items():
        series = layout.series.numbers(name).ravel()
        new = xr.Variable(("group", "new", "series"), stack.y[..., series])
        old = xr.Variable(("group", "point", "series"), layout.matrix(name)[stack.groups])
        turn = xr.Variable("series", turn.values.ravel())
        stack.y[..., series] = about_mean(new, old, ["point"], turn).values
    return stack


def _match_variables(layout: Layout, data: xr.Dataset, is_array: bool) -> dict[Hashable, Hashable]:
    """The fit's variable for each variable of the new data."""
    found = list(data.data_vars) if is_array else measurements(data)
    matches: dict[Hashable, Hashable] = {n: n for n in data.data_vars if n in layout.variables}
    unknown = [
        name
        for name in found
        if name not in layout.data.variables
        and (is_array or set(layout.dims) & set(data[name].dims))
    ]
    if not matches and len(unknown) == len(layout.variables) == 1 and (is_array or layout.is_array):
        return {unknown[0]: layout.variables[0]}
    if unknown or not matches:
        raise CovRegError(
            f"The fit knows the variables {listed(layout.variables)}, not "
            f"{listed(unknown or data.data_vars)}. Rename or drop those."
        )
    return matches


def _numbers(
    layout: Layout, data: xr.Dataset, dims: tuple[str, ...], numbers: np.ndarray, what: str
) -> xr.Variable:
    """The entries of `numbers`, an array on the fit's `dims`, at the new data's labels."""
    require_unique_labels(data, [dim for dim in dims if dim in data.dims])
    chosen = {dim: _positions(layout, data, dim, what) for dim in dims}
    return xr.Variable(dims, numbers.reshape(layout.shape(dims))).isel(chosen)


def _positions(layout: Layout, data: xr.Dataset, dim: str, what: str) -> np.ndarray | int:
    fitted, key = dim_labels(layout.data, dim), dim
    names = names_along(layout.data, dim)
    if names is not None and names.name in data.coords and dim not in data.coords:
        fitted, key = names.to_index(), str(names.name)
    if key not in data.coords:
        if dim not in data.dims:
            raise CovRegError(f"The dimension {dim!r} of the fit is missing from {what}. Add it.")
        if dim in layout.data.coords or data.sizes[dim] != len(fitted):
            raise CovRegError(
                f"{dim!r} has no labels in {what}, so its {data.sizes[dim]} entries cannot be "
                f"matched to the fit's {len(fitted)}. Label them with .assign_coords, from among "
                f"{listed(fitted, most=3)}."
            )
        return np.arange(len(fitted))
    labels = data[key].to_index() if data[key].ndim else pd.Index([data[key].values[()]])
    if key in layout.data.coords:
        labels, fitted = comparable(labels, layout.data[key])
    positions = fitted.get_indexer(labels)
    if (positions < 0).any():
        raise CovRegError(
            f"The fit has no {dim!r} labelled {listed(labels[positions < 0])}. Drop those from "
            f"{what}; it knows {listed(fitted, most=4)}."
        )
    return positions if data[key].ndim else int(positions[0])


def stack_blank(layout: Layout, points: Points, draws: int = 1) -> Stack:
    """Wholly missing data in the fit's structure, at any points, to be simulated `draws` times."""
    series = layout.series
    sizes = layout.sizes(layout.by) | points.sizes
    count = math.prod(sizes.values())
    # A large result waits in Dask. What is held is each draw's number, and a task for each chunk.
    require_room(
        40 * draws + 16 * count * len(points.columns) + count * series.size * draws / 1000,
        f"Planning {draws:,} draws of {series.size:,} series at {count:,} points",
        "Ask for fewer draws= or fewer points in at=, in several calls with different seeds.",
    )
    fixed = coords_on(layout.data, (*layout.by, *series.input_dims))
    data = fixed.assign_coords(points.coords.coords)
    for name, own in series.own_dims.items():
        full, fitted = sizes | layout.sizes(own), layout.data[name]
        blank = xr.Variable((), np.nan, fitted.attrs).set_dims(full)
        data[name] = blank.transpose(*fitted.dims) if set(fitted.dims) == set(full) else blank
    return _blank(layout, data, sizes, points.columns, np.arange(layout.n_groups))
