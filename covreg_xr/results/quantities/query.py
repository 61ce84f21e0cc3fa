"""Posterior summaries of Σ(x) and μ(x): from the cells asked for to a labelled array."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from covreg_xr.data.points import distinct_rows
from covreg_xr.data.selection import Selection
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.quantities.matrices import Cells
from covreg_xr.results.quantities.statistics import Statistic
from covreg_xr.results.quantities.table import QUANTITIES, Quantity

# Past this many numbers the work is done in single precision, as the draws are stored.
_DOUBLE_SIZE = 2**26
# A block should have enough draws for its matrix products to run at full speed.
_BLOCK_DRAWS = 32
_SUMMED_DRAWS = 96
_BLOCK_POINTS = 128
_CELLS = 2**17
_WIDE = 8


@dataclass(frozen=True, eq=False)
class Query:
    """A quantity and its summary, for any cells of one group."""

    group: Group
    quantity: str
    statistic: Statistic

    @property
    def entry(self) -> Quantity:
        return QUANTITIES[self.quantity]

    def values(
        self,
        x: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray | None = None,
        paired: bool = False,
    ) -> np.ndarray:
        """(points, rows, columns, statistic) in the data's units.

        Without `columns`, or if they are `paired` with the rows, that axis has length 1.
        """
        scaling, entry = self.group.scaling, self.entry
        if columns is None:
            columns, paired = rows, True
        x, point = distinct_rows(x)
        first, second = scaling.columns[rows], scaling.columns[columns]
        if paired:
            live = (first >= 0) & (second >= 0)
            size = len(scaling.fitted) + 1
            pairs, row = _distinct(np.where(live, first * size + second, -1))
            (first, second), column = np.divmod(pairs, size), np.zeros(1, dtype=int)
        else:
            (first, row), (second, column) = _distinct(first), _distinct(second)
        # The last row and column stand for the series that were left out of the fit.
        shape = (len(x), len(first) + 1, 1 if paired else len(second) + 1, self.statistic.size)
        table = np.full(shape, np.nan if entry.is_correlation else 0.0)
        if len(first) and len(second):
            self._fill(table[:, :-1, : 1 if paired else -1], x, first, second, paired)
        values = table[np.ix_(point, row, column)]
        if entry.is_correlation:
            return values if self.statistic.name == "sd" else np.clip(values, -1, 1, out=values)
        sides = scaling.scale[rows, None], np.expand_dims(scaling.scale[columns], int(paired))
        values *= np.expand_dims(math.prod(map(pow, sides, entry.powers)), -1)
        if entry.is_location and self.statistic.name != "sd":
            values += scaling.center[rows, None, None]
        return values

    def _fill(
        self, table: np.ndarray, x: np.ndarray, rows: np.ndarray, columns: np.ndarray, paired: bool
    ) -> None:
        group, count = self.group, self.group.n_draws
        every = np.arange(group.sampled.n_series) if self.entry.given_others else None
        symmetric = not paired and np.array_equal(rows, columns)
        shape = table.shape[:3]
        work = count * len(x) * (shape[1] * shape[2] + max(shape[1:]) * group.width)
        dtype = np.float32 if work > _DOUBLE_SIZE else np.float64
        summed = self.statistic.name == "mean" and min(shape[1:]) >= _WIDE
        piece, draws = self._piece(shape, symmetric, summed)
        for points, down, across in tiles.tiles(shape, piece):
            if symmetric and across.start < down.start:
                continue
            cells = Cells(rows[down], columns[down if paired else across], paired, every)
            compute = functools.partial(self._block, x[points], cells, dtype, summed)
            blocks = tiles.mapped(compute, tiles.spans(count, draws))
            table[points, down, across] = self.statistic.reduce(blocks)
        if symmetric:
            lower = np.tri(len(rows), k=-1, dtype=bool)[..., None]
            for points in tiles.spans(len(x), tiles.BLOCK_SIZE / table[0].size):
                np.copyto(table[points], table[points].swapaxes(1, 2), where=lower)

    def _piece(
        self, shape: tuple[int, ...], symmetric: bool, summed: bool
    ) -> tuple[tuple[int, int, int], float]:
        """How many points, rows and columns to take at a time, and how many draws.

        What a draw needs for each point is shared by the series of a piece, and what it needs for
        each series is shared by the points. So a piece should have many of both.
        """
        group, partial = self.group, self.entry.given_others
        rank, factors = (group.sampled.sizes[name] for name in ("rank", "factors"))
        most: float = tiles.BLOCK_SIZE if summed else _CELLS
        if self.statistic.holds_draws:
            most = min(most, tiles.HELD_SIZE / group.n_draws)
        rows, columns = tiles.halved((1 if summed or partial else shape[0], *shape[1:]), most)[1:]
        if symmetric:
            rows = columns = min(rows, columns)
        series = rows if (rows, columns) == shape[1:] and symmetric else rows + columns
        # The numbers that one draw needs: for each point, and whatever the points.
        each, fixed = 0 if summed else 3 * rows * columns, 0
        if partial:
            each += group.point_cost + 4 * group.sampled.n_series + summed * series * group.width
            fixed = group.sampled.n_series * group.width * min(shape[0], group.width)
        elif summed:
            each += rank * factors + series * (group.width if self.entry.is_correlation else rank)
        elif series <= rank:
            each += series * factors
        else:
            each, fixed = each + rank * (factors + rank), series * (rank + 2)
        least = _SUMMED_DRAWS if summed else _BLOCK_DRAWS
        points = min(most / (rows * columns), tiles.BLOCK_SIZE / least / each)
        if not summed:
            points = max(
                points, min(_BLOCK_POINTS, most / (rows * columns), tiles.HELD_SIZE / each)
            )
        size = shape[0] - tiles.spans(shape[0], points)[-1].start
        draws = tiles.BLOCK_SIZE / (size * each + fixed)
        return (size, rows, columns), max(draws, least / 8) if summed else draws

    def _block(
        self, x: np.ndarray, cells: Cells, dtype: type, summed: bool, draws: slice
    ) -> np.ndarray:
        moments = self.group.moments(x, draws, cells.series)
        matrix = self.entry.form(moments, self.group.sampled.sizes["rank"], dtype)
        return matrix.total(cells)[None] if summed else matrix.entries(cells)


def _distinct(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct numbers that are not negative, and each one's place among them, or else −1."""
    distinct = np.unique(numbers[numbers >= 0])
    return distinct, np.where(numbers < 0, -1, np.searchsorted(distinct, numbers))


def summarise(
    contents: FitContents, quantity: str, selection: Selection, stat: Statistic
) -> xr.DataArray:
    sizes = selection.sizes
    shape = (*sizes.values(), *stat.sizes.values())
    piece = tuple(sizes.values())
    if tiles.is_large(shape):
        piece = tiles.halved(piece, tiles.CHUNK_SIZE / stat.size)
    compute = functools.partial(_tile, contents.groups, quantity, selection, stat)
    piece = tuple(max(1, side) for side in (*piece, *stat.sizes.values()))
    values = tiles.assemble(compute, shape, piece)
    attrs = {"long_name": quantity.replace("_", " "), **stat.attrs}
    units = contents.layout.series.units
    if units := ("1", units, squared_units(units))[sum(QUANTITIES[quantity].powers)]:
        attrs["units"] = units
    coords = selection.coords.assign_coords(stat.coords).coords
    return xr.DataArray(values, coords, (*sizes, *stat.sizes), quantity, attrs)


def squared_units(units: str | None) -> str | None:
    if units is None or units == "1":
        return units
    return f"{units}^2" if units.isalpha() else f"({units})^2"


def _tile(
    groups: tuple[Group, ...],
    quantity: str,
    selection: Selection,
    stat: Statistic,
    tile: tiles.Tile,
) -> np.ndarray:
    where = dict(zip(selection.sizes, tile, strict=False))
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
        x = selection.x[points.values.ravel()]
        values = query.values(x, rows, columns[0] if columns else None, paired)
        dims = list(dict.fromkeys(dim for one in (points, *series) for dim in one.dims))
        values = values.reshape(*(sizes[dim] for dim in dims), stat.size)
        place = tuple(fixed.get(dim, slice(None)) for dim in sizes)
        result[place] = values.transpose(*map(dims.index, rest), len(dims))
    return result.reshape((*sizes.values(), *stat.sizes.values()))
