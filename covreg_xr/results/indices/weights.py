"""From the value of `of=` or `against=` to a weight for every series."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.conventions.places import between, comparable
from covreg_xr.data.labels import coords_on, geographic_kind, label_text, listed
from covreg_xr.data.lags import LAG
from covreg_xr.data.layout import Layout
from covreg_xr.data.selection import select
from covreg_xr.data.weights import cell_areas
from covreg_xr.errors import CovRegError
from covreg_xr.results.contents import FitContents

Weights = xr.DataArray | xr.Dataset | Mapping[Any, Any] | None
SERIES = "<series>"


def weights_of(contents: FitContents, name: str, given: Any, method: str | None) -> xr.DataArray:
    """Weights on (*by, *the indices' own dimensions, SERIES), which are 0 for series without data.

    Args:
        name: The argument's name, for messages.
    """
    layout = contents.layout
    if isinstance(given, xr.DataArray | xr.Dataset):
        weights = _from_arrays(layout, name, given.compute())
    elif isinstance(given, Mapping) and given:
        weights = _from_labels(layout, name, given, method)
    else:
        raise CovRegError(
            f"{name} takes a DataArray of weights, a boolean one, or labels such as "
            f"{{{next(iter(layout.series.dims), 'series')!r}: ...}}, not {given!r:.60}."
        )
    named = given.coords if isinstance(given, xr.DataArray | xr.Dataset) else given
    if layout.lagged_dim and LAG not in {*named, *getattr(given, "dims", ())}:
        weights = _at_each_lag(layout, weights, f"{LAG}2" if name == "against" else LAG)
    observed = np.array([group.scaling.count > 0 for group in contents.groups])
    is_mask, coords = weights.dtype == bool, weights.coords
    values = contents.per_group(observed, SERIES) * weights.variable.astype(float)
    values = values.transpose(*layout.by, ..., SERIES)
    if not values.any():
        raise CovRegError(
            f"{name} includes no series that has data. Check its limits against the labels of "
            "fit.data. A box runs from west to east, in any range of longitudes; a mask such as "
            "lon < -120 must be in the data's own."
        )
    if is_mask:
        _require_same_units(layout, name, values.values)
        if (areas := cell_areas(layout, values.values)) is not None:
            values = values * np.nan_to_num(areas, nan=1.0)
        total = values.sum(SERIES)
        values = values / total.where(total > 0, 1)
    words = _described(layout, values.values, is_mask)
    if title := name_of_index(layout, given):
        words = f"{title}: {words}"
    return xr.DataArray(values, coords, attrs={"description": words})


def name_of_index(layout: Layout, given: Any) -> str:
    """That of its DataArray, unless arithmetic on a coordinate or a variable left it there."""
    name = given.name if isinstance(given, xr.DataArray) else None
    return "" if name in (None, layout.array_name, *layout.data.variables) else str(name)


def _described(layout: Layout, weights: np.ndarray, is_mask: bool) -> str:
    """Such as "the mean of 20 series (lat -2.5 to 2.5, lon -167.5 to -122.5)"."""
    series = layout.series
    members, parts = weights.reshape(-1, series.size).any(axis=0), []
    for name, coord in series.coords.coords.items():
        if coord.ndim and (series.flat != (name in series.dims)):
            every = coord.variable.set_dims(series.all_numbers().sizes).values.ravel()
            labels = pd.Index(every[members]).dropna().unique()
            if labels.dtype.kind in "fiu" and len(labels) > 2:
                parts.append(f"{name} {label_text(labels.min())} to {label_text(labels.max())}")
            elif texts := [text for text in map(label_text, labels) if text]:
                parts.append(f"{name} {' & '.join(texts[:20])}{' & …' * (len(texts) > 20)}")
    count = weights.size // series.size // layout.n_groups
    if is_mask and members.sum() == 1 and parts:
        return ", ".join(parts)
    kind = "mean" if is_mask else "weighted sum"
    sums = f"{count} {kind}s" if count > 1 else f"the {kind}" if is_mask else f"a {kind}"
    return f"{sums} of {members.sum()} series" + f" ({', '.join(parts)})" * bool(parts)


def _at_each_lag(layout: Layout, weights: xr.DataArray, dim: str) -> xr.DataArray:
    """One index for each of the fit's lags, along `dim`."""
    series, lags = layout.series, layout.data[LAG]
    own = series.coords[LAG].variable.set_dims(series.all_numbers().sizes).values.ravel()
    is_at = xr.DataArray(
        lags.values[:, None] == own, {dim: (dim, lags.values, lags.attrs)}, (dim, SERIES)
    )
    return (weights * is_at).transpose(..., SERIES)


def _require_same_units(layout: Layout, name: str, weights: np.ndarray) -> None:
    variables = layout.variables
    used = np.stack([weights[..., layout.series.numbers(v).ravel()].any(-1) for v in variables], -1)
    for row in np.unique(used.reshape(-1, len(variables)), axis=0):
        mixed = [variable for variable, is_used in zip(variables, row, strict=True) if is_used]
        if len({str(layout.data[v].attrs.get("units") or "") for v in mixed}) > 1:
            raise CovRegError(
                f"{name} would average {listed(mixed)}, whose units differ. Name one variable, as "
                f"in {name}=xr.Dataset({{{mixed[0]!r}: mask}}), or give numbers as weights."
            )


def _from_labels(
    layout: Layout, name: str, labels: Mapping[Any, Any], method: str | None
) -> xr.DataArray:
    series, labels = layout.series, dict(labels)
    inside = np.ones(series.size, bool)
    for key, ends in list(labels.items()):
        coord = layout.data.coords.get(key)
        if coord is not None and _is_side(coord, ends) and set(coord.dims) <= {*series.input_dims}:
            inside &= _in_box(layout, coord, labels.pop(key))
    known = dict.fromkeys([*series.dims, *series.coords.coords])
    if unknown := [key for key in labels if key not in known]:
        raise CovRegError(f"{name} selects series by {listed(known)}, not by {listed(unknown)}.")
    chosen = select(layout, matrix=False, indexers=labels, method=method).numbers[2]
    return xr.DataArray(inside & np.isin(np.arange(series.size), chosen.values), dims=SERIES)


def _is_side(coord: xr.DataArray, ends: Any) -> bool:
    """Whether an indexer gives two limits of latitude or longitude."""
    if not isinstance(ends, slice) or ends.step is not None or not geographic_kind(coord):
        return False
    return isinstance(ends.start, Real) and isinstance(ends.stop, Real)


def _in_box(layout: Layout, coord: xr.DataArray, ends: slice) -> np.ndarray:
    """Which series lie between the limits, on a grid of any order and range of longitudes."""
    inside = between(coord.values, geographic_kind(coord), ends.start, ends.stop)
    result = np.zeros(layout.series.size, bool)
    for variable, dims in layout.series.own_dims.items():
        if set(coord.dims) <= set(dims):
            result[layout.series.numbers(variable)] = (
                xr.Variable(coord.dims, inside).set_dims(layout.sizes(dims)).values
            )
    return result


def _from_arrays(layout: Layout, name: str, given: xr.DataArray | xr.Dataset) -> xr.DataArray:
    series = layout.series
    if timed := set(given.dims) & set(layout.dims):
        raise CovRegError(
            f"{name} takes weights for the series, so it cannot lie on {listed(timed)}. Reduce it "
            "with .any() or .mean(). To use an observed index, fit it as one more series."
        )
    if isinstance(given, xr.DataArray) and series.flat and "series" in given.dims:
        return _flattened(layout, name, given, series.coords, ("series",))
    parts = {
        variable: _flattened(layout, name, array, layout.data, series.own_dims[variable])
        for variable, array in _by_variable(layout, name, given).items()
    }
    if len({part.dtype == bool for part in parts.values()}) > 1:
        raise CovRegError(f"{name} mixes masks and numbers. Give one kind for every variable.")
    try:
        aligned = xr.broadcast(*xr.align(*parts.values(), join="exact", exclude=[SERIES]),
                               exclude=[SERIES])  # fmt: skip
    except ValueError as error:
        raise CovRegError(f"The variables of {name} do not share their labels: {error}") from None
    first = aligned[0].transpose(..., SERIES)
    values = np.zeros((*first.shape[:-1], series.size), first.dtype)
    for variable, part in zip(parts, aligned, strict=True):
        values[..., series.numbers(variable).ravel()] = part.transpose(*first.dims).values
    return xr.DataArray(values, first.coords, first.dims)


def _by_variable(
    layout: Layout, name: str, given: xr.DataArray | xr.Dataset
) -> dict[Hashable, xr.DataArray]:
    """The weights of each variable that has any."""
    series, variables = layout.series, layout.variables
    if isinstance(given, xr.Dataset):
        parts = dict(given.data_vars)
        if layout.is_array and len(parts) == 1:
            return {variables[0]: parts.popitem()[1]}
    elif len(variables) > 1 and ("variable" in given.dims or "variable" in given.coords):
        given = given if "variable" in given.dims else given.expand_dims("variable")
        if "variable" not in given.coords:
            raise CovRegError(f"{name} needs labels along 'variable': {listed(variables)}.")
        parts = {v: given.isel(variable=i, drop=True) for i, v in enumerate(given["variable"].data)}
    else:
        dims = {*given.dims, *given.coords} & set(series.input_dims)
        parts = {v: given for v in variables if dims and dims <= set(series.own_dims[v])}
    if unknown := [variable for variable in parts if variable not in variables]:
        raise CovRegError(f"{name} names {listed(unknown)}. The fit has {listed(variables)}.")
    if not parts:
        raise CovRegError(
            f"{name} lies on {listed(given.dims)}, but the series lie on "
            f"{listed(dict.fromkeys(series.dims + series.input_dims))}. Rename its dimensions."
        )
    return parts


def _flattened(
    layout: Layout, name: str, array: xr.DataArray, labels: xr.Dataset, dims: tuple[str, ...]
) -> xr.DataArray:
    """The array in the order of `labels`, with `dims` as one last dimension, SERIES."""
    if array.dtype.kind not in "bfiu" or np.isinf(array.values).any():
        raise CovRegError(f"{name} must hold finite numbers, or True and False. Convert it.")
    array = array if array.dtype == bool else array.astype(float).fillna(0)
    array = array.expand_dims([dim for dim in dims if dim in array.coords and not array[dim].ndim])
    variable = array.variable
    for dim in (dim for dim in (*layout.by, *dims) if dim in array.dims):
        fitted = layout.data if dim in layout.by else labels
        variable = _matched(name, variable, dim, array, fitted, may_omit=dim in dims)
    own = {dim: size for dim, size in variable.sizes.items() if dim not in dims}
    values = variable.set_dims(own | {dim: labels.sizes[dim] for dim in dims}).values
    coords = coords_on(array.coords.to_dataset(), set(own) - set(layout.by))
    coords = coords.drop_vars([key for key, coord in coords.coords.items() if not coord.ndim])
    if not values.size:
        raise CovRegError(f"{name} is empty. Check the selection that made it.")
    return xr.DataArray(values.reshape(*own.values(), -1), coords.coords, (*own, SERIES))


def _matched(
    name: str,
    variable: xr.Variable,
    dim: str,
    array: xr.DataArray,
    fitted: xr.Dataset,
    may_omit: bool,
) -> xr.Variable:
    """The weights at the fit's labels along `dim`. A series that they omit has weight 0."""
    if dim not in array.indexes or dim not in fitted.indexes:
        if array.sizes[dim] != fitted.sizes[dim]:
            raise CovRegError(
                f"{name} has {array.sizes[dim]} entries along {dim!r}, and the fit has "
                f"{fitted.sizes[dim]}. Without labels on both, they must be the same."
            )
        return variable
    given, wanted = comparable(array.indexes[dim], fitted[dim])
    if not given.is_unique:
        raise CovRegError(f"{name} repeats labels along {dim!r}. Give each once.")
    places = given.get_indexer(wanted)
    used = variable.any([other for other in variable.dims if other != dim]).values
    unmatched = given[used & ~given.isin(wanted)] if may_omit else wanted[places < 0]
    if len(unmatched):
        raise CovRegError(
            f"{name} and the fit do not share {listed(map(label_text, unmatched), most=4)} along "
            f"{dim!r}. Build it from fit.data, whose labels are "
            f"{listed(map(label_text, wanted), most=4)}."
        )
    return variable.isel({dim: places}) * xr.Variable(dim, places >= 0)
