"""`groupby=`: the sets of points over which a result is averaged."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from xarray.groupers import Grouper, UniqueGrouper

from covreg_xr.data.conventions.places import positions_in
from covreg_xr.data.labels import coords_on, label_text, listed, numbered
from covreg_xr.data.layout import Layout
from covreg_xr.data.points import At, Points, points_at
from covreg_xr.data.selection import Selection
from covreg_xr.data.variables import RESULT_NAMES
from covreg_xr.errors import CovRegError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

GroupBy = str | Sequence[str] | xr.DataArray | Mapping[Any, Grouper] | None


class _Key(NamedTuple):
    """One way of grouping the selected points.

    Attributes:
        codes: (any, points): each point's place among the `labels`, or −1. Seasons that overlap
            need several rows.
    """

    dim: Hashable
    labels: pd.Index
    codes: np.ndarray


def grouped(layout: Layout, selection: Selection, groupby: GroupBy, at: At = None) -> Selection:
    """The selection with sets of points in place of its points, on the dimensions of `groupby`.

    `numbers[1]` then numbers the sets, and `members` gives the points of each. As in xarray, a
    point may lie in no set or in several, and a bin or a pair of labels may have no point.
    """
    if groupby is None:
        return selection
    groups, points, *series = selection.numbers
    averaged = selection.sample_dims()
    if not points.size:
        raise CovRegError("The indexers select no points. Widen them.")
    every = points_at(layout, at)
    if at is None:  # A variable on the points alone may be a key too, as in a Dataset's groupby.
        own = {k: v for k, v in layout.data.items() if {*v.dims} <= {*layout.by, *layout.dims}}
        every = replace(every, coords=every.coords.assign_coords(own))
    places: dict[Hashable, xr.Variable] = {}
    for numbers, sizes in ((groups, layout.sizes(layout.by)), (points, every.sizes)):
        along = np.unravel_index(numbers.values, tuple(sizes.values())) if sizes else ()
        places |= {d: xr.Variable(numbers.dims, i) for d, i in zip(sizes, along, strict=True)}
    found = [
        (_at_points(_values(layout, every, key, grouper), every, places), grouper)
        for key, grouper in _groupers(groupby)
    ]
    # Where a predictor or a key lies on a `by` dimension, each `by` group has its own sets.
    used = {*points.dims, *(dim for values, _ in found for dim in values.dims)}
    shared = {dim: size for dim, size in groups.sizes.items() if dim in used}
    sizes = {**shared, **points.sizes}
    keys = [_factorised(values, sizes, grouper) for values, grouper in found]

    others = {dim for one in (groups, *series) for dim in one.dims}
    coords = coords_on(selection.coords, others)
    for key in keys:
        if key.dim in others | RESULT_NAMES:
            raise CovRegError(
                f"The groups would lie on {key.dim!r}, a name that the result has already. Group "
                "by a DataArray with another name."
            )
        others.add(key.dim)
        coords = coords.drop_vars([key.dim], errors="ignore")
        coords = coords.assign_coords({key.dim: key.labels.rename(key.dim)})
    if averaged:
        coords = coords.assign_attrs(cell_methods=" ".join(f"{d}:" for d in averaged) + " mean")
    sets = shared | {key.dim: len(key.labels) for key in keys}
    rows = points.set_dims(sizes).values.reshape(np.prod([*shared.values()], dtype=int), -1)
    averages = _averages(rows, keys, len(selection.x))
    return Selection([groups, numbered(sets), *series], selection.x, coords, averages)


def _groupers(groupby: Any) -> list[tuple[Any, Grouper]]:
    if isinstance(groupby, Mapping):
        pairs = list(groupby.items())
    else:
        keys = groupby if isinstance(groupby, list | tuple) else [groupby]
        pairs = [(key, UniqueGrouper()) for key in keys]
    if all(isinstance(k, str | xr.DataArray) and isinstance(g, Grouper) for k, g in pairs):
        return pairs
    raise CovRegError(
        "groupby takes a name such as 'time.month', a list of names, a DataArray, or a mapping "
        f"such as {{'time': SeasonGrouper(['DJF', 'JJAS'])}}, not {groupby!r:.60}."
    )


def _values(layout: Layout, points: Points, key: Any, grouper: Grouper) -> xr.DataArray:
    """What is grouped by. Dates are read as `Layout.date_part` reads them."""
    known = {d: xr.DataArray(np.arange(n), dims=[d], name=d) for d, n in points.sizes.items()}
    known |= dict(points.coords.coords)
    known = {name: one for name, one in known.items() if {*one.dims} - {*layout.by} or not one.ndim}
    if isinstance(key, xr.DataArray):
        if not key.ndim or not set(key.dims) <= {*points.sizes, *layout.by}:
            raise CovRegError(
                f"groupby lies on {listed(key.dims)}, but the points lie on {listed(points.sizes)}."
                " Give it on those. To average series, use of= or against=."
            )
        return key.compute().rename("group" if key.name is None else key.name)
    source, _, part = key.rpartition(".")
    if key in known:
        is_plain = isinstance(grouper, UniqueGrouper)
        values = known[key].variable if is_plain else layout.local_dates(known[key])
        return xr.DataArray(values.to_base_variable(), name=key)
    if source not in known:
        raise CovRegError(
            f"Cannot group by {key!r}. The points have {listed(known, 20)}, and dates have parts "
            "such as 'time.month'. To average series, use of= or against=."
        )
    try:
        return xr.DataArray(layout.date_part(known[source], part), name=part)
    except (AttributeError, TypeError, ValueError):
        raise CovRegError(
            f"Cannot group by {key!r}: {source!r} has no part {part!r}. Dates have parts such as "
            "'year', 'season', 'month', 'dayofyear' and 'hour'."
        ) from None


def _at_points(
    values: xr.DataArray, points: Points, places: Mapping[Hashable, xr.Variable]
) -> xr.DataArray:
    """The values at the selected points."""
    where = {}
    for dim in values.dims:
        size, own = points.sizes.get(dim) or points.coords.sizes[dim], places[dim].values
        found = positions_in(values, points.coords, dim, size, "groupby")[own]
        if (found < 0).any():
            lacking = points.coords.indexes[dim][own[found < 0]]
            raise CovRegError(
                f"groupby has no value at {dim} {listed(map(label_text, lacking), most=4)}. Build "
                "it from fit.data, or select the points that it covers."
            )
        where[dim] = places[dim].copy(data=found)
    return xr.DataArray(values.variable.isel(where), name=values.name)


def _factorised(values: xr.DataArray, sizes: Mapping[Hashable, int], grouper: Grouper) -> _Key:
    flat = values.variable.set_dims(sizes).values.ravel()
    # A resampler needs its dates in order.
    order = np.argsort(pd.factorize(flat, sort=True)[0], kind="stable")
    try:
        ordered = xr.DataArray(flat[order], dims="<point>", name=values.name)
        found = copy.deepcopy(grouper).factorize(ordered)  # a grouper remembers what it has seen
    except (KeyError, IndexError):
        raise CovRegError(
            f"Cannot group by {grouper!r}. A season is the initials of successive months: 'JJAS'."
        ) from None
    except (TypeError, ValueError) as error:
        raise CovRegError(f"Cannot group by {values.name!r}: {error}") from None
    codes = found.codes.values.reshape(-1, len(flat))[:, np.argsort(order)]
    return _Key(found.codes.name, found.full_index, codes)


def _averages(rows: np.ndarray, keys: list[_Key], n_points: int) -> csr_array:
    """(sets, points): the weights of each set's mean, for the `rows` of each `by` group."""
    from scipy.sparse import csr_array

    shape, sets, points = (len(rows), *(len(key.labels) for key in keys)), [], []
    for codes in itertools.product(*(key.codes for key in keys)):
        places = np.array([np.arange(rows.size) // rows.shape[1], *codes])
        inside = (places >= 0).all(axis=0)
        sets.append(np.ravel_multi_index(tuple(places[:, inside]), shape))
        points.append(rows.ravel()[inside])
    which, point = np.concatenate(sets), np.concatenate(points)
    return csr_array((1 / np.bincount(which)[which], (which, point)), (np.prod(shape), n_points))
