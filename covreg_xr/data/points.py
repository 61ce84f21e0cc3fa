"""The points at which results are wanted: the data's own, or those of `at=`."""

import math
from collections.abc import Hashable, Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.conventions.units import is_quantity, units_text
from covreg_xr.data.labels import coords_on, flat_index, listed
from covreg_xr.data.layout import Layout, as_dataset
from covreg_xr.data.predictors import POPULATION, Predictor
from covreg_xr.data.variables import RESULT_NAMES
from covreg_xr.errors import CovRegError
from covreg_xr.memory import require_room

At = Mapping[str, Any] | xr.Dataset | xr.DataArray | None


@dataclass(frozen=True, eq=False)
class Points:
    """Labelled values of the predictors.

    Attributes:
        sizes: The dimensions of the points, with any `by` dimensions that predictors lie on first.
        columns: One variable for each of the layout's axes.
    """

    sizes: dict[Hashable, int]
    columns: list[xr.Variable]
    coords: xr.Dataset


def predictor_matrix(columns: list[xr.Variable], sizes: Mapping[Hashable, int]) -> np.ndarray:
    """(points, axes), with the points in the C order of `sizes`."""
    x = np.empty((math.prod(sizes.values()), len(columns)))
    for i, column in enumerate(columns):
        x[:, i] = column.set_dims(sizes).values.ravel()
    return x


def distinct_rows(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of `x`, sorted, and the place of each row among them."""
    if not x.shape[1]:
        return x[:1], np.zeros(len(x), dtype=int)
    rows, inverse = np.unique(x, axis=0, return_inverse=True)
    return rows, inverse.ravel()


def distinct_points(x: np.ndarray, averages: Any = None) -> tuple[np.ndarray, Any, np.ndarray]:
    """The distinct rows of `x`, the sparse `averages` over those, and each result's place.

    With averages, the results are the sets. Empty ones are dropped, and have the place −1.
    """
    if averages is None:
        rows, place = distinct_rows(x)
        return rows, None, place
    filled, used = np.diff(averages.indptr) > 0, averages.tocoo()
    rows, column = distinct_rows(x[used.col])
    place = np.where(filled, np.cumsum(filled) - 1, -1)
    weights = type(averages)((used.data, (place[used.row], column)), (filled.sum(), len(rows)))
    return rows, weights, place


def in_unit_range(x: np.ndarray) -> np.ndarray:
    """Each column from 0 to 1, so that distances weigh the predictors alike."""
    extent = np.ptp(x, axis=0)
    return (x - x.min(axis=0)) / np.where(extent > 0, extent, 1)


def _find(predictor: Predictor, data: xr.Dataset) -> tuple[Predictor, xr.DataArray] | None:
    """The predictor's source in `data`, or else the numbers of a virtual predictor."""
    if predictor.source in data.variables:
        return predictor, data[predictor.source]
    names = [name for name in (predictor.name, predictor.field) if name in data.variables]
    return (predictor.given_directly(), data[names[0]]) if names else None


def read_columns(layout: Layout, data: xr.Dataset, dims: tuple[Hashable, ...]) -> list[xr.Variable]:
    """The fit's predictors in new data, whose points lie on `dims`."""
    columns = []
    for predictor in layout.predictors:
        name = predictor.source
        found = _find(predictor, data)
        if found is None and predictor.kind == "position":
            if data.sizes.get(name) != layout.data.sizes[name]:
                raise CovRegError(
                    f"The fit took positions along {name!r} as its predictor. Say where the new "
                    f"points lie: data.assign_coords({{{name!r}: positions}})."
                )
            found = predictor, data[name]
        if found is None:
            raise CovRegError(
                f"The predictor {name!r} is missing. Give its values too: the fit's predictors are "
                f"{listed(layout.x)}."
            )
        if foreign := set(found[1].dims) - set(dims):
            raise CovRegError(
                f"The predictor {name!r} lies on {listed(foreign)}, along which there are no "
                "observations. Give it on the sample dimensions alone."
            )
        reader, values = found
        if name in layout.data.variables and reader is predictor:
            values, reader = reader.conform(values, layout.data[name]), reader.for_rows_of(data)
        columns += reader.columns(values)
    return columns


def points_at(layout: Layout, at: At) -> Points:
    """Plain values span a grid. DataArrays keep their dimensions, as they do in `.sel`."""
    if at is None:
        on = {dim for column in layout.columns for dim in column.dims}
        given = layout.data.set_coords({p.source for p in layout.predictors} & {*layout.data})
        sizes = layout.sizes((*(dim for dim in layout.by if dim in on), *layout.dims))
        return Points(sizes, layout.columns, coords_on(given, layout.by + layout.dims))
    if isinstance(at, xr.DataArray | xr.Dataset):
        given = at.coords.to_dataset() if isinstance(at, xr.DataArray) else at
        if isinstance(at, xr.DataArray) and at.name is not None and at.name not in at.coords:
            given = as_dataset(at)
        sources = {name for one in layout.predictors for name in (one.source, one.name, one.field)}
        unused = [name for name in given.data_vars if name not in sources]
        given = layout.read_new(given.drop_vars(unused))
    elif isinstance(at, Mapping):
        given = _from_mapping(layout, {str(name): values for name, values in at.items()})
    else:
        example = layout.x[0] if layout.x else "time"
        raise CovRegError(f"at takes a mapping from predictors to values: at={{{example!r}: ...}}.")
    pairs = [pair for one in layout.predictors if (pair := _find(one, given))]
    found = [array for _, array in pairs]
    for one, array in (pair for pair in pairs if pair[0].labels and not pair[0].field):
        known = {*one.labels, POPULATION}
        if unknown := [label for label in one.adopt(flat_index(array)) if label not in known]:
            raise CovRegError(
                f"{one.name!r} has no group {listed(dict.fromkeys(unknown))}. Its groups are "
                f"{listed(one.labels, 20)}. For a new group, ask for {POPULATION!r}."
            )
    used = dict.fromkeys(dim for array in found for dim in array.dims)
    dims = [dim for dim in layout.by if dim in used] + [d for d in used if d not in layout.by]
    twins = {f"{dim}2" for dim in layout.series.dims}
    for dim in {*layout.series.dims, *layout.series.input_dims, *twins, *RESULT_NAMES} & set(dims):
        raise CovRegError(f"at lies on {dim!r}, a dimension that the results need. Rename it.")
    for dim in set(layout.by) & set(dims):
        if not given.get_index(dim).equals(layout.data.get_index(dim)):
            raise CovRegError(f"at must have the fit's labels along {dim!r}, in the same order.")
    _require_few(math.prod(given.sizes[dim] for dim in dims), len(layout.axes))
    columns = read_columns(layout, given, tuple(dims))
    coords = coords_on(given.set_coords([array.name for array in found]), dims)
    coords = coords_on(layout.data, layout.by).assign_coords(coords.coords)
    return Points({dim: given.sizes[dim] for dim in dims}, columns, coords)


def _require_few(points: int, axes: int) -> None:
    """A large result waits in Dask, but its points' predictors and numbers are held, and sorted."""
    require_room(
        8 * points * (4 * axes + 4),
        f"Evaluating at {points:,} points",
        "Give at= fewer values, or ask for them in parts. Plain lists span a grid; DataArrays on "
        "one dimension give single points.",
    )


def _from_mapping(layout: Layout, at: Mapping[str, Any]) -> xr.Dataset:
    parts = [one for one in layout.predictors if one.field]
    readers = {name: one.given_directly() for one in parts for name in (one.name, one.field)}
    readers |= {one.source: one for one in layout.predictors}
    arrays = {}
    for key, values in at.items():
        if key not in readers:
            raise CovRegError(
                f"at names {key!r}, which is not a predictor. The fit's predictors are "
                f"{listed(layout.x)}."
            )
        arrays[readers[key].source] = _as_array(readers[key], values, layout.data)
    for one in layout.predictors:
        # A dimension that `at` leaves out keeps the data's own values.
        if one.source in layout.dims and not {one.source, one.field} & set(arrays):
            arrays[one.source] = layout.data[one.source].reset_coords(drop=True)
    try:
        xr.align(*arrays.values(), join="exact")
        given = xr.Dataset()
        for array in arrays.values():
            given = given.assign_coords(array.drop_vars(list(arrays), errors="ignore").coords)
        return given.assign_coords({name: array.variable for name, array in arrays.items()})
    except ValueError as error:
        raise CovRegError(f"The values in at do not share their dimensions: {error}") from None


def _as_array(reader: Predictor, values: Any, fitted: xr.Dataset) -> xr.DataArray:
    name, local = reader.source, False
    if is_quantity(values):
        dims = [name] * np.ndim(values.magnitude)
        values = xr.DataArray(values.magnitude, dims=dims, attrs={"units": units_text(values)})
    elif isinstance(values, xr.DataArray):
        _require_few(values.size, len(reader.axes))
        values = as_dataset(values.rename("<at>"))["<at>"]
    else:
        if isinstance(values, Sized) and getattr(values, "shape", None) != ():
            _require_few(len(values), len(reader.axes))
        if isinstance(values, slice | set | Mapping) or np.ndim(values) > 1:
            raise CovRegError(
                f"at[{name!r}] must be a value, a list of values or a DataArray. To take a range "
                "of the data's own points, use an indexer."
            )
        if np.ndim(values) == 0:
            single = values[()] if isinstance(values, np.ndarray) else values
            return _as_array(reader, [single], fitted).isel({name: 0})
        from_numpy = isinstance(values, np.ndarray)
        local = not (from_numpy or any(isinstance(one, np.datetime64) for one in values))
        values = xr.DataArray(xr.Variable(name, pd.Index(values)))
    if not values.size:
        raise CovRegError(f"at[{name!r}] is empty. Give at least one value.")
    if name in fitted.variables:
        values = reader.conform(values, fitted[name])
    index = reader.adopt(flat_index(values), local)
    attrs = fitted[name].attrs if name in fitted.variables else {}
    adopted = index if values.ndim == 1 else index.to_numpy().reshape(values.shape)
    others = values.drop_vars(name, errors="ignore").coords
    return xr.DataArray(xr.Variable(values.dims, adopted, attrs), coords=others)
