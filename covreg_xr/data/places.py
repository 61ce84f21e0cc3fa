"""Where rows lie in time or space, which decides who their neighbours are."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from covreg_xr.data.labels import canonical_order, dim_labels, flat_index
from covreg_xr.data.layout import Layout
from covreg_xr.data.points import predictor_matrix
from covreg_xr.data.predictors import Predictor, default_predictors, describe_predictors
from covreg_xr.errors import CovRegError
from covreg_xr.model.dependence.places import APART, spacing
from covreg_xr.model.geometry.sphere import unit_vectors

_TIME_NAMES = {"time", "t", "date", "year", "month", "week", "day", "hour", "step"}
# Labels hold replicates if telling them apart multiplies the distinct places by this much.
_SHARED = 1.1


def with_whole_dates(layout: Layout) -> Iterator[Predictor]:
    """The predictors that have places. Two Januaries are not neighbours, so dates are whole."""
    for one in layout.predictors:
        if one.field:
            yield replace(one, name=one.source, field=None, kind="date", labels=())
        elif not one.labels:
            yield one


def _sources(layout: Layout) -> tuple[Predictor, ...]:
    """The sample dimensions' own time if they have one, and otherwise the predictors."""
    given = tuple({one.name: one for one in with_whole_dates(layout)}.values())
    if any(one.clock for one in given):
        dated = {dim for one in given if one.clock for dim in layout.data[one.source].dims}
        return tuple(one for one in given if one.clock or set(layout.data[one.source].dims) - dated)
    try:
        names = default_predictors(layout.data, layout.dims)
        own = describe_predictors(layout.data, names, layout.dims, layout.by, layout.is_current)
        times = tuple(one for one in own if one.clock or one.name.lower() in _TIME_NAMES)
        for one in own:
            one.columns(layout.data[one.source])
    except CovRegError:  # coordinates that could not serve as predictors
        return given
    timed = {dim for one in times for dim in layout.data[one.source].dims}
    return (times + tuple(p for p in given if set(layout.data[p.source].dims) - timed)) or own


class Ruler:
    """Gives rows their places, in the form of `model.dependence.places`.

    Sample dimensions on which no source of places lies hold replicates. So do the labels of a
    categorical predictor, if rows with different ones share their places, as sites do their dates.

    Attributes:
        fitted: (groups, points, 1 + dimensions): the places of the fitted rows.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._sources = layout, _sources(layout)
        used = {dim for one in self._sources for dim in layout.data[one.source].dims}
        self._replicates = tuple(dim for dim in layout.dims if dim not in used)
        sizes = layout.sizes(layout.by + layout.dims)
        parts = self._coordinates(layout.data, sizes)
        # What shares its dimensions shares its units, as two map coordinates do.
        steps = {k: spacing(np.column_stack([c for o, c in parts if o == k])) for k in dict(parts)}
        self._steps = np.array([steps[key] for key, _ in parts])
        self._labels: list[Predictor] = []
        for one in (one for one in layout.predictors if one.labels):
            before = len(np.unique(self._places(layout.data, sizes), axis=0))
            self._labels.append(one)
            if len(np.unique(self._places(layout.data, sizes), axis=0)) < _SHARED * before:
                self._labels.pop()
        self.fitted = self._places(layout.data, sizes).reshape(layout.n_groups, layout.n_points, -1)

    def _column(self, one: Predictor, data: xr.Dataset) -> xr.Variable:
        layout = self._layout
        if data is layout.data and one in layout.predictors:  # long calendars are slow to read
            return layout.columns[layout.axes.index(one.axes[0])]
        return one.for_rows_of(data).columns(data[one.source])[0]

    def _coordinates(
        self, data: xr.Dataset, sizes: dict[Hashable, int]
    ) -> list[tuple[Hashable, np.ndarray]]:
        """Each coordinate at every point, with a key that those in the same units share."""
        columns = [self._column(one, data) for one in self._sources]
        values = dict(zip(self._sources, predictor_matrix(columns, sizes).T, strict=True))
        sphere = {one.kind: values[one] for one in values if one.kind in ("latitude", "longitude")}
        parts: list[tuple[Hashable, np.ndarray]] = []
        if len(sphere) == 2:
            vectors = unit_vectors(np.column_stack([sphere["latitude"], sphere["longitude"]]))
            parts += [("sphere", column) for column in vectors.T]
        for one, column in values.items():
            if len(sphere) < 2 or one.kind not in sphere:
                parts.append(((self._layout.data[one.source].dims, one.kind, one.units), column))
        return parts

    def _places(self, data: xr.Dataset, sizes: dict[Hashable, int]) -> np.ndarray:
        fitted, zero = self._layout.data, xr.Variable((), 0)
        number, other, unseen = zero, zero, zero > 0
        for dim in self._replicates:
            rank = np.argsort(canonical_order(fitted, (dim,)))
            if data is fitted:
                own = xr.Variable(dim, rank)
            elif dim in data.variables or dim in data.dims:
                found = dim_labels(fitted, dim).get_indexer(np.atleast_1d(data[dim].values))
                own = data[dim].variable.to_base_variable()
                own = own.copy(data=np.where(found < 0, -1, rank[found]).reshape(own.shape))
            else:
                own = zero - 1
            number, unseen = number * len(rank) + own, unseen | (own < 0)
        for one in self._labels:
            own = one.columns(data[one.source])[0]
            number, unseen = number * len(one.labels) + own, unseen | (own < 0)
            labels = data[one.source]
            codes = flat_index(labels).factorize()[0].reshape(labels.shape)
            other = other * labels.size + xr.Variable(labels.dims, codes)
        # Any dimension on which no place lies holds further records, which the fit has not seen.
        used = {dim for one in (*self._sources, *self._labels) for dim in data[one.source].dims}
        for extra in (dim for dim in sizes if dim not in {*used, *self._layout.by}):
            other = other * sizes[extra] + xr.Variable((extra,), np.arange(sizes[extra]))
            unseen = unseen | (sizes[extra] > 1 and extra not in self._replicates)
        replicate, new, is_new = predictor_matrix([number, other, unseen], sizes).T
        replicate = np.where(is_new, -1 - np.unique(new, return_inverse=True)[1], replicate)
        coordinates = [column for _, column in self._coordinates(data, sizes)]
        scaled = np.reshape(coordinates, (-1, math.prod(sizes.values()))).T / self._steps
        padding = np.zeros((len(scaled), int(not coordinates)))
        return np.column_stack([APART * replicate, scaled, padding])

    def of(self, data: xr.Dataset, sizes: dict[Hashable, int]) -> np.ndarray | None:
        """The places of new rows, (points, 1 + dimensions); `None` if the data do not tell them."""
        if data is self._layout.data:
            return self.fitted.reshape(-1, self.fitted.shape[2])
        is_told = all(one.source in data.variables for one in (*self._sources, *self._labels))
        return self._places(data, sizes) if is_told else None
