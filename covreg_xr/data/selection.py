"""Indexers, applied to the labels of a result before any of it is computed."""

from __future__ import annotations

import contextlib
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.conventions import times
from covreg_xr.data.conventions.text import as_text
from covreg_xr.data.labels import coords_on, label_text, listed, names_along, numbered
from covreg_xr.data.layout import Layout
from covreg_xr.data.points import At, points_at, predictor_matrix
from covreg_xr.data.series import SeriesIndex
from covreg_xr.data.variables import RESULT_NAMES
from covreg_xr.errors import CovRegError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_METHODS = (None, "nearest", "pad", "ffill", "backfill", "bfill")
_ROLES = ("<group>", "<point>", "<row>", "<column>")


@dataclass(frozen=True, eq=False)
class Selection:
    """The cells of a result.

    Attributes:
        numbers: For each cell its group, its row of `x`, its series and, in a matrix, its second
            series. Each lies on its own dimensions; together they broadcast to the result.
        averages: With `groupby=`, (sets, rows of `x`): the weights of each set's mean. A cell then
            has the number of a set in place of a row.
    """

    numbers: list[xr.Variable]
    x: np.ndarray
    coords: xr.Dataset
    averages: csr_array | None = None

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {dim: size for variable in self.numbers for dim, size in variable.sizes.items()}

    def sample_dims(self) -> tuple[Hashable, ...]:
        """The dimensions along which each cell has a curve."""
        groups, points, *series = self.numbers
        dims = tuple(dim for dim in points.dims if dim not in groups.dims)
        for dim in {dim for one in series for dim in one.dims} & set(dims):
            raise CovRegError(
                f"Along {dim!r} each point has a series of its own, so there is no curve to "
                "summarise. Select the points and the series on different dimensions."
            )
        return dims

    def points(self, numbers: np.ndarray) -> tuple[np.ndarray, csr_array | None]:
        """The `x` of some points; or all of `x`, and the averages of some sets."""
        if self.averages is None:
            return self.x[numbers], None
        return self.x, self.averages[numbers]

    def members(self, number: int) -> np.ndarray:
        """The rows of `x` that lie in one set."""
        assert self.averages is not None
        return self.averages[[number]].indices


def select(
    layout: Layout,
    *,
    matrix: bool,
    at: At = None,
    indexers: Mapping[Any, Any] | None = None,
    method: str | None = None,
    indices: Sequence[xr.DataArray | None] = (),
) -> Selection:
    """`indices` hold the labelled numbers of what stands in for the first and second series."""
    if method not in _METHODS:
        raise CovRegError(f"method must be one of {listed(_METHODS)}, not {method!r}.")
    points, series = points_at(layout, at), layout.series
    numbers = [numbered(layout.sizes(layout.by)), numbered(points.sizes), series.all_numbers()]
    frame = points.coords
    if at is None and not series.flat:
        # Coordinates that span points and series, such as the positions of drifting buoys.
        spanning = coords_on(layout.data, {dim for one in numbers for dim in one.dims})
        frame = spanning.assign_coords(frame.coords)
    frame = frame.drop_vars(list(series.coords.coords), errors="ignore")
    frame = frame.assign_coords(series.coords.coords)
    if matrix:
        frame = _with_second_series(frame, series, {*points.sizes, *layout.by})
        numbers.append(xr.Variable([f"{dim}2" for dim in series.dims], numbers[2].values))
    bare = {dim for variable in numbers for dim in variable.dims} - set(frame.xindexes)
    frame = frame.drop_vars(RESULT_NAMES | bare, errors="ignore")
    for role, index in enumerate(indices, 2):
        if index is not None:
            frame = frame.drop_dims(numbers[role].dims, errors="ignore")
            numbers[role] = index.variable
            others = (dim for one in numbers[:role] + numbers[role + 1 :] for dim in one.dims)
            taken = {*frame.coords, *others, *RESULT_NAMES} - {"mode"}
            for dim in taken & set(index.dims):
                fault = f"The weights lie on {dim!r}, a name that the result needs."
                raise CovRegError(f"{fault} Rename it.")
            frame = frame.assign_coords(index.drop_vars(taken & set(index.coords)).coords)
    frame = frame.assign(dict(zip(_ROLES, numbers, strict=False)))
    parts = _date_parts(layout, frame, indexers or {})
    frame = _apply(frame.assign_coords(parts), indexers or {}, method, parts).drop_vars(parts)
    chosen = [frame.variables[role] for role in _ROLES[: len(numbers)]]
    coords = frame.coords.to_dataset().copy()
    for one in coords.variables.values():
        # The variables that these name do not come along.
        one.attrs = {k: v for k, v in one.attrs.items() if k not in ("bounds", "climatology")}
    return Selection(chosen, predictor_matrix(points.columns, points.sizes), coords)


def _with_second_series(frame: xr.Dataset, series: SeriesIndex, dims: set[Hashable]) -> xr.Dataset:
    """Adds the series' coordinates again, ending in `2`. Only an index displaces another name."""
    twins = {name: f"{name}2" for name in {*series.dims, *series.coords.coords}}
    needed = {*series.dims, *series.coords.xindexes}
    taken = {*frame.coords, *dims, *series.dims}
    second = series.coords.drop_vars([n for n in twins if n not in needed and twins[n] in taken])
    second = second.rename({name: twins[name] for name in {*second.dims, *second.coords}})
    frame = frame.drop_vars([twins[name] for name in needed], errors="ignore")
    return frame.assign_coords(second.coords)


def is_date_part(layout: Layout, name: Any) -> bool:
    """Whether a name, such as `time.season`, can only be an indexer: it is no predictor."""
    source = str(name).rpartition(".")[0]
    return source in layout.data.variables and name not in (*layout.x, *layout.data.variables)


def _date_parts(layout: Layout, frame: xr.Dataset, names: Iterable[Any]) -> dict[str, xr.Variable]:
    """The virtual coordinates that are named, such as `time.season`."""
    parts = {}
    for name in names:
        source, _, part = str(name).rpartition(".")
        if name not in frame.coords and source in frame.coords and frame[source].ndim == 1:
            with contextlib.suppress(AttributeError, KeyError, TypeError):
                parts[name] = layout.date_part(frame[source], part)
    return parts


def _apply(
    frame: xr.Dataset, indexers: Mapping[Any, Any], method: str | None, parts: Container[Hashable]
) -> xr.Dataset:
    known = dict.fromkeys([*frame.dims, *(n for n, c in frame.coords.items() if c.ndim == 1)])
    if unknown := [name for name in indexers if name not in known]:
        raise CovRegError(
            f"Cannot select on {listed(unknown)}. This result has {listed(known, 20)}."
        )
    # The levels of one MultiIndex go together; all else goes alone, so that `method` can pass over
    # text labels and slices, and an error can name its indexer.
    batches: dict[Hashable, dict[Hashable, Any]] = {}
    for name, labels in indexers.items():
        name, labels = _as_decoded(frame, name, labels)
        key = frame[name].dims[0] if name in frame.xindexes else name
        batches.setdefault(key, {})[name] = labels
    for batch in batches.values():
        name, labels = next(iter(batch.items()))
        try:
            if name in frame.xindexes:
                frame = frame.sel(batch, method=_method_for(frame.indexes[name], labels, method))
            elif name in frame.dims:
                frame = frame.isel(batch)
            else:
                frame = _select_unindexed(frame, name, labels, method, name in parts)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise _not_found(frame, batch, error) from None
    return frame


def _as_decoded(data: xr.Dataset, name: Hashable, labels: Any) -> tuple[Hashable, Any]:
    """An indexer in the file's terms, such as 20010131 or a station's name, in the data's."""
    if isinstance(labels, xr.DataArray | tuple) or labels is None:
        return name, labels
    if isinstance(labels, slice):
        start, stop = (_as_decoded(data, name, end)[1] for end in (labels.start, labels.stop))
        return name, slice(start, stop, labels.step)
    given, own = np.asarray(labels, dtype=object), data[name]
    kind = pd.api.types.infer_dtype(given.ravel())
    if kind in ("string", "bytes") and (names := names_along(data, name)) is not None:
        name, own = names.name, names
    source = own.attrs.get(times.SOURCE)
    # "1950" is a whole year, as it is for any dates, but "1950.5" is a number.
    is_year = kind == "string" and source in times.DECIMAL_YEARS and "." in "".join(given.flat)
    if is_year or (kind == "string" and source and own.dtype.kind == "m"):
        kind = times.text_as_numbers(pd.Index(given.ravel().tolist())).inferred_type
    if kind == "bytes" and own.size and isinstance(own.values.flat[0], str):
        found = np.array([as_text(one) for one in given.flat], dtype=object)
    elif kind in ("integer", "floating", "mixed-integer-float") and source:
        calendar = getattr(own.values.flat[0], "calendar", None) if own.size else None
        try:
            dates = times.from_numbers(given.astype(float).ravel(), source, calendar)
        except ValueError as error:
            raise CovRegError(f"Cannot select {name}={labels!r}: {error}.") from None
        if dates is None:
            return name, labels
        found = dates.to_numpy()
    else:
        return name, labels
    return name, found.reshape(given.shape)[()]


def _method_for(index: pd.Index, labels: Any, method: str | None) -> str | None:
    ordered = index.dtype.kind in "fiumM" or isinstance(index, xr.CFTimeIndex | pd.PeriodIndex)
    return method if ordered and not isinstance(labels, slice) else None


def _select_unindexed(
    frame: xr.Dataset, name: Hashable, labels: Any, method: str | None, is_part: bool
) -> xr.Dataset:
    """Select on a coordinate that is not an index, and whose values may repeat.

    A part of a date only filters: the points keep their order and their dimension.
    """
    if not frame[name].ndim:
        if not np.all(frame[name].values == labels):
            raise KeyError(labels)
        return frame
    values = frame[name].to_index()
    distinct = values.dropna().unique().sort_values()
    lookup = xr.DataArray(np.arange(len(distinct)), coords={"value": distinct.rename("value")})
    found = lookup.sel(value=labels, method=_method_for(distinct, labels, method)).values
    codes = distinct.get_indexer(values)
    if is_part or isinstance(labels, slice):
        positions = np.flatnonzero(np.isin(codes, found))
    else:
        positions = np.concatenate([np.flatnonzero(codes == code) for code in found.ravel()])
    single = found.ndim == 0 and len(positions) == 1 and not is_part
    return frame.isel({frame[name].dims[0]: positions[0] if single else positions})


class LabelError(CovRegError, KeyError):
    """A label that is not there: a `KeyError` too, as it is from `.sel`."""

    __str__ = CovRegError.__str__


def _not_found(frame: xr.Dataset, batch: dict[Hashable, Any], error: Exception) -> CovRegError:
    name = next(iter(batch))
    asked = ", ".join(f"{key}={getattr(v, 'values', v)!r}" for key, v in batch.items())
    labels = frame[name].to_index() if frame[name].ndim else pd.Index([frame[name].values[()]])
    has = listed(map(label_text, labels.unique()), most=5)
    if not isinstance(error, KeyError | IndexError):
        return CovRegError(f"Cannot select {asked}: {error}. The labels are {has}.")
    hint = ""
    if name in frame.coords and frame[name].ndim and _method_for(labels, None, "nearest"):
        hint = " Use method='nearest' for the closest, or at= for new values of a predictor."
    return LabelError(f"Cannot find {asked}. The labels are {has}.{hint}")
