"""Posterior summaries of Σ(x) and μ(x): from the cells asked for to a labelled array."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.points import distinct_points
from covreg_xr.data.selection import Selection
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.indices.moments import IndexedGroup
from covreg_xr.results.quantities.curves import Curves, CurveStatistic
from covreg_xr.results.quantities.latent import labelled_as_scores
from covreg_xr.results.quantities.provenance import provenance
from covreg_xr.results.quantities.skeleton import Skeleton
from covreg_xr.results.quantities.statistics import Statistic
from covreg_xr.results.quantities.table import QUANTITIES, WITH_GIVEN


@dataclass(frozen=True, eq=False)
class Query:
    """A quantity and its summary, for any cells of one group."""

    group: Group
    quantity: str
    statistic: Statistic

    def values(
        self,
        x: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray | None = None,
        paired: bool = False,
        averages: Any = None,
    ) -> np.ndarray:
        """(points, rows, columns, statistic) in the data's units.

        Without `columns`, or if they are `paired` with the rows, that axis has length 1. So has
        that of the points, for a statistic that sums them up. With `averages`, the sparse weights
        (sets, rows of `x`), that axis has each set's average, or NaN for an empty set.
        """
        group, scaling, stat = self.group, self.group.scaling, self.statistic
        is_indexed = isinstance(group, IndexedGroup)
        has_given = isinstance(group, IndexedGroup) and group.given is not None
        entry = (WITH_GIVEN if has_given else QUANTITIES)[self.quantity]
        if columns is None:
            columns, paired = rows, True
        x, averages, point = distinct_points(x, averages)
        skeleton = None if averages is None else Skeleton(np.arange(len(x)), averages)
        first, second = scaling.columns[rows], scaling.columns[columns]
        if paired:
            live = (first >= 0) & (second >= 0)
            size = len(scaling.fitted) + 1
            pairs, row = _distinct(np.where(live, first * size + second, -1))
            (first, second), column = np.divmod(pairs, size), np.zeros(1, dtype=int)
        else:
            (first, row), (second, column) = _distinct(first), _distinct(second)
        curves = Curves(group, entry, x, point, first, second, paired, skeleton=skeleton)
        point = point if stat.keeps_points else np.zeros(1, dtype=int)
        # The last row and column stand for the series left out of the fit, and the last point for
        # the empty sets.
        sides = len(first) + 1, 1 if paired else len(second) + 1
        blank = np.nan if entry.is_correlation else 0.0
        table = np.full(
            (1 + (curves.shape[0] if stat.keeps_points else 1), *sides, stat.size), blank
        )
        table[-1] = np.nan
        if len(first) and len(second) and len(x):
            fitted = table[:-1, :-1, : 1 if paired else -1]
            if isinstance(stat, CurveStatistic):
                stat.fill(fitted, curves)
            elif stat.name != "draws" and (len(entry.powers) == 2 or is_indexed or skeleton):
                curves.interpolated().summarise(stat, fitted)
            else:
                curves.summarise(stat, fitted)
        values = table[np.ix_(point, row, column)]
        levels = values[..., stat.levels]
        if entry.is_correlation:
            np.clip(levels, -1, 1, out=levels)
            return values
        scales = scaling.scale[rows, None], np.expand_dims(scaling.scale[columns], int(paired))
        with np.errstate(divide="ignore", invalid="ignore"):  # a regression on a constant is NaN
            values[..., stat.with_units] *= np.expand_dims(entry.unit(*scales), -1)
        if entry.is_location:
            levels += scaling.center[rows, None, None]
        return values


def _distinct(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct numbers that are not negative, and each one's place among them, or else −1."""
    distinct = np.unique(numbers[numbers >= 0])
    return distinct, np.where(numbers < 0, -1, np.searchsorted(distinct, numbers))


def summarise(
    contents: FitContents, quantity: str, selection: Selection, stat: Statistic
) -> xr.DataArray:
    along = selection.sample_dims() if isinstance(stat, CurveStatistic) else ()
    sizes = {d: n for d, n in selection.sizes.items() if stat.keeps_points or d not in along}
    shape = (*sizes.values(), *stat.sizes.values())
    piece = tuple(sizes.values())
    if tiles.is_large(shape):
        whole = math.prod(size for dim, size in sizes.items() if dim in along)
        others = [1 if dim in along else size for dim, size in sizes.items()]
        halves = zip(sizes, tiles.halved(others, tiles.CHUNK_SIZE / stat.size / whole), strict=True)
        piece = tuple(sizes[dim] if dim in along else side for dim, side in halves)
    compute = functools.partial(_tile, contents.groups, quantity, selection, stat, tuple(sizes))
    piece = tuple(max(1, side) for side in (*piece, *stat.sizes.values()))
    values = tiles.assemble(compute, shape, piece)
    attrs = {"long_name": quantity.replace("_", " "), **stat.attrs, **selection.coords.attrs}
    if units := _units(QUANTITIES[quantity].powers, contents.layout.series.units):
        attrs["units"] = units
    coords = selection.coords.assign_coords(stat.coords).coords
    result = xr.DataArray(
        values, coords, (*sizes, *stat.sizes), quantity, attrs | provenance(contents)
    )
    return labelled_as_scores(result, contents, selection.numbers[2:])


def _units(powers: tuple[int, ...], units: str | None) -> str | None:
    if min(powers) < 0 and units and units != "1":
        return "/".join([units if units.isalpha() else f"({units})"] * 2)
    return units if min(powers) < 0 else ("1", units, squared_units(units))[sum(powers)]


def squared_units(units: str | None) -> str | None:
    if units is None or units == "1":
        return units
    return f"{units}^2" if units.isalpha() else f"({units})^2"


def _tile(
    groups: tuple[Group, ...],
    quantity: str,
    selection: Selection,
    stat: Statistic,
    result_dims: tuple[Hashable, ...],
    tile: tiles.Tile,
) -> np.ndarray:
    where = dict(zip(result_dims, tile, strict=False))
    numbers = [one.isel(where, missing_dims="ignore") for one in selection.numbers]
    sizes = {dim: span.stop - span.start for dim, span in where.items()}
    of_series = {dim for one in numbers[2:] for dim in one.dims}
    # Along these dimensions the group changes, or a point goes with series of its own.
    looped = [d for d in sizes if d in numbers[0].dims or (d in numbers[1].dims and d in of_series)]
    rest = [dim for dim in sizes if dim not in looped]
    result = np.empty((*sizes.values(), stat.size))
    for index in np.ndindex(*(sizes[dim] for dim in looped)):
        fixed = dict(zip(looped, index, strict=True))
        group, points, *series = (one.isel(fixed, missing_dims="ignore") for one in numbers)
        paired = len(series) == 2 and bool(set(series[0].dims) & set(series[1].dims))
        if paired:
            both: dict[Hashable, int] = {**series[0].sizes, **series[1].sizes}
            series = [one.set_dims(both) for one in series]
        query = Query(groups[int(group)], quantity, stat)
        rows, *columns = (one.values.ravel() for one in series)
        x, averages = selection.points(points.values.ravel())
        values = query.values(x, rows, columns[0] if columns else None, paired, averages)
        dims = [
            d for d in dict.fromkeys(d for one in (points, *series) for d in one.dims) if d in sizes
        ]
        values = values.reshape(*(sizes[dim] for dim in dims), stat.size)
        place = tuple(fixed.get(dim, slice(None)) for dim in sizes)
        result[place] = values.transpose(*map(dims.index, rest), len(dims))
    return result.reshape((*sizes.values(), *stat.sizes.values()))
