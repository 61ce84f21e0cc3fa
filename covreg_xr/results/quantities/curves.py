"""The draws of a quantity along x, computed block by block and reduced as they come."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from covreg_xr.results import tiles
from covreg_xr.results.contents import Group
from covreg_xr.results.indices.moments import IndexedGroup
from covreg_xr.results.quantities.matrices import Entries
from covreg_xr.results.quantities.skeleton import (
    Skeleton,
    find_averages,
    find_quadrature,
    find_skeleton,
)
from covreg_xr.results.quantities.statistics import Statistic
from covreg_xr.results.quantities.table import Quantity

# Past this many numbers the work is done in single precision, as the draws are stored.
_DOUBLE_SIZE = 2**26
# A block should have enough draws for its matrix products to run at full speed.
_BLOCK_DRAWS = 64
_BLOCK = 4 * tiles.BLOCK_SIZE
_CELLS = 2**17
# The most points that are summed into averages by one product.
_SPAN = 256
# This many of the products that make a draw of Σ0 take as long as one number that is held.
_PRODUCTS = 200
_WIDE = 8
# The most numbers that `Curves.over_points` keeps for each draw of a cell.
_KEPT = 4
# Under this much work, or with fewer draws, curves are not worth interpolating.
_EXACT_SIZE, _FEWEST_DRAWS = 2**28, 128
# The trial curves that are wanted, and their most cells and fewest draws.
_TRIAL_CURVES, _TRIAL_CELLS, _TRIAL_DRAWS = 768, 32, 24

Piece = tuple[int, int, int]


def weighted_sums(weights: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Weighted sums over points: from (sums, points) and (draws, points, *cells)."""
    sums = weights.astype(block.dtype, copy=False) @ block.reshape(*block.shape[:2], -1)
    return sums.reshape(len(block), len(weights), *block.shape[2:])


@dataclass(frozen=True, eq=False)
class Curves:
    """One curve along `x` for each draw and cell, in the sampler's units.

    Attributes:
        x: Distinct points. `repeats` gives the place among them of each point asked for.
        rows, columns: The sampler's series. The cells are every row with every column, unless they
            are `paired`.
        draws: Which draws, if not all.
        skeleton: If given, only its points are computed, and the others are interpolated. Or
            else it holds the weights of `groupby=`, and each "point" of a curve is an average.
        is_approximate: Whether they choose a skeleton or stand for other points. Single
            precision is then enough.
    """

    group: Group
    entry: Quantity
    x: np.ndarray
    repeats: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    paired: bool
    draws: np.ndarray | None = None
    skeleton: Skeleton | None = None
    is_approximate: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        points = self.skeleton.matrix.shape[0] if self.skeleton else len(self.x)
        return points, len(self.rows), 1 if self.paired else len(self.columns)

    @property
    def n_draws(self) -> int:
        return self.group.n_draws if self.draws is None else len(self.draws)

    def trial(self) -> np.ndarray | None:
        """(points, cells, draws): some of the curves, if computing them all would take long."""
        cells = self.shape[1:]
        work = len(self.x) * math.prod(cells) + self.group.cost(len(self.x), max(cells))
        is_sharp = self.entry.is_location and self.group.sampled.has_sharp_mean
        if is_sharp or self.n_draws < _FEWEST_DRAWS or self.n_draws * work < _EXACT_SIZE:
            return None
        down, across = tiles.halved(self.shape[1:], _TRIAL_CELLS)
        rows = tiles.evenly(len(self.rows), down)
        columns = rows if self.paired else tiles.evenly(len(self.columns), across)
        count = max(min(_TRIAL_CURVES // (down * across), self.n_draws // 8), _TRIAL_DRAWS)
        draws = tiles.evenly(self.n_draws, count)
        trial = replace(self, rows=self.rows[rows], columns=self.columns[columns], draws=draws)
        trial = replace(trial, skeleton=None, is_approximate=True)
        values = np.empty((*trial.shape, count))
        trial.summarise(Statistic("draws", 1, count), values)
        return np.nan_to_num(values).reshape(len(self.x), -1, count)

    def interpolated(self) -> Curves:
        """With a skeleton, if these are many smooth curves."""
        if (trial := self.trial()) is None:
            return self
        if self.skeleton:
            return replace(
                self, skeleton=find_averages(trial, self.skeleton.matrix) or self.skeleton
            )
        return replace(self, skeleton=find_skeleton(trial))

    def reduced(self, weights: np.ndarray) -> tuple[Curves, np.ndarray]:
        """Curves on fewer points, and weights that give the same two averages, (2, points)."""
        trial = self.trial()
        found = None if trial is None else find_quadrature(trial, weights)
        if found is None:
            return self, weights
        return replace(self._at_skeleton(found), is_approximate=True), found.matrix

    def _at_skeleton(self, skeleton: Skeleton) -> Curves:
        return replace(self, x=self.x[skeleton.points], skeleton=None)

    def summarise(self, statistic: Statistic, table: np.ndarray) -> None:
        """Put each point's summary over draws in `table`: (*shape, statistic)."""
        if self.skeleton and statistic.name == "mean":
            table[...], exact = 0, self._at_skeleton(self.skeleton)
            most = min(tiles.HELD_SIZE / table[0].size, _SPAN)
            for span, rows, weights in self.skeleton.terms(most):
                means = np.empty((weights.shape[1], *table.shape[1:]))
                replace(exact, x=exact.x[span]).summarise(statistic, means)
                table[rows] += np.tensordot(weights, means, 1)
            return
        is_matrix = self.entry.is_symmetric and not self.paired
        symmetric = is_matrix and np.array_equal(self.rows, self.columns)
        summed = is_matrix and statistic.name == "mean" and min(self.shape[1:]) >= _WIDE
        summed = summed and not isinstance(self.group, IndexedGroup)
        piece, draws = self._piece(symmetric, summed, statistic.holds_draws)
        for tile in tiles.tiles(self.shape, piece):
            if not symmetric or tile[2].start >= tile[1].start:
                compute = self._computer(tile, summed)
                found = statistic.reduce(tiles.mapped(compute, self._blocks(draws)))
                table[tile] = found[..., self._order[1]] if statistic.name == "draws" else found
        if symmetric:
            lower = np.tri(len(self.rows), k=-1, dtype=bool)[..., None]
            for points in tiles.spans(len(table), tiles.BLOCK_SIZE / table[0].size):
                np.copyto(table[points], table[points].swapaxes(1, 2), where=lower)

    def parts(self) -> Iterator[tuple[tiles.Tile, Curves]]:
        """Sets of cells that are small enough for `over_points`, and their places in a table."""
        most = tiles.HELD_SIZE / max(_KEPT * self.n_draws, len(self.x))
        for down, across in tiles.tiles(self.shape[1:], tiles.halved(self.shape[1:], most)):
            rows, columns = self.rows[down], self.columns[down if self.paired else across]
            yield (slice(None), down, across), replace(self, rows=rows, columns=columns)

    def over_points(
        self, reduce: Callable[[tiles.Tile, np.ndarray], np.ndarray], combine: np.ufunc
    ) -> np.ndarray:
        """A few numbers for each draw of each whole curve: (draws, numbers, rows, columns).

        Args:
            reduce: Gives them for a tile of points, rows and columns, from a block of its draws.
            combine: Joins those of two sets of points, as `np.add` or `np.maximum` does.
        """
        piece, draws = self._piece(symmetric=False, summed=False, held=False)
        result = np.empty(0)
        for tile in tiles.tiles(self.shape, piece):
            compute = self._computer(tile, summed=False)
            reduced = functools.partial(lambda t, f, block: reduce(t, f(block)), tile, compute)
            part = np.concatenate(list(tiles.mapped(reduced, self._blocks(draws))))[self._order[1]]
            if not result.size:
                result = np.empty((*part.shape[:2], *self.shape[1:]))
            own = result[:, :, tile[1], tile[2]]
            own[...] = combine(own, part) if tile[0].start else part
        return result

    @functools.cached_property
    def _order(self) -> tuple[np.ndarray, np.ndarray]:
        """The draws in the order in which they are computed, and what puts them back."""
        draws = np.arange(self.n_draws) if self.draws is None else self.draws
        order = self.group.sampled.cheapest_order(draws)
        return draws[order], np.argsort(order)

    def _blocks(self, size: float) -> list[np.ndarray]:
        return [self._order[0][span] for span in tiles.spans(self.n_draws, size)]

    def _computer(self, tile: tiles.Tile, summed: bool) -> Callable[..., np.ndarray]:
        """The function from a block of draws to their values in `tile`, or to the sum of those."""
        group, (points, down, across), shape = self.group, tile, self.shape
        if self.skeleton:
            return self._weighted_computer(self.skeleton, tile)
        every = np.arange(group.sampled.n_series) if self.entry.given_others else None
        columns = self.columns[down if self.paired else across]
        which = Entries(self.rows[down], columns, self.paired, every)
        work = self.n_draws * (math.prod(shape) + group.cost(shape[0], max(shape[1:])))
        is_single = (self.is_approximate or work > _DOUBLE_SIZE) and not self.entry.is_conditional
        dtype = np.float32 if is_single else np.float64

        def compute(draws: np.ndarray) -> np.ndarray:
            matrix = self.entry.form(group.moments(self.x[points], draws, which.series, dtype))
            return matrix.total(which)[None] if summed else matrix.entries(which)

        return compute

    def _weighted_computer(self, skeleton: Skeleton, tile: tiles.Tile) -> Callable[..., np.ndarray]:
        """The tile has every point."""
        exact = self._at_skeleton(skeleton)
        terms = [
            (exact._computer((span, *tile[1:]), False), rows, weights)
            for span, rows, weights in skeleton.terms(_SPAN)
        ]

        def compute(draws: np.ndarray) -> np.ndarray:
            total = np.empty(0)
            for of_span, rows, weights in terms:
                part = weighted_sums(weights, of_span(draws))
                if len(terms) == 1:
                    return part
                if not total.size:
                    total = np.zeros((len(draws), self.shape[0], *part.shape[2:]), part.dtype)
                total[:, rows] += part
            return total

        return compute

    def _cost(self, piece: Piece, summed: bool) -> float:
        """Roughly, the numbers that one draw of a piece holds."""
        (points, rows, columns), posterior = piece, self.group.sampled
        series, entries = min(rows + columns, posterior.n_series + 1), math.prod(piece)
        if self.entry.given_others:
            series = 4 * posterior.n_series * (1 + posterior.inverse_width // posterior.width)
        return self.group.cost(points, series) + entries * (0.3 if summed else 2)

    def _piece(self, symmetric: bool, summed: bool, held: bool) -> tuple[Piece, float]:
        """How many points, rows and columns to take at a time, and how many draws.

        What a draw needs for each point is shared by the series of a piece, and what it needs for
        each series is shared by the points. So the side that is halved is the one that adds the
        least work, until a block has enough draws or halving no longer helps.
        """
        piece, rest = self.shape, self.group.sampled.rest
        most = tiles.HELD_SIZE / self.n_draws if held else tiles.BLOCK_SIZE
        if self.skeleton:  # Every piece computes the whole skeleton, so it takes all points.
            sides = self._at_skeleton(self.skeleton)._piece(symmetric, summed, held)[0][1:]
            rows, columns = tiles.halved(sides, min(2 * _CELLS, most) / piece[0])
            rows, columns = (min(rows, columns),) * 2 if symmetric else (rows, columns)
            cost = self._cost((min(len(self.skeleton.points), _SPAN), rows, columns), summed)
            return (piece[0], rows, columns), _BLOCK / (cost + piece[0] * rows * columns)

        # A sum of draws of Σ0 costs about the same however many they are.
        wanted = _BLOCK_DRAWS * (2 if summed and rest else 1)

        def work(part: Piece) -> float:
            shared = rest.knots_for(part[0]) * len(rest.block) if rest and not summed else 0
            return (self._cost(part, summed) + shared / _PRODUCTS * part[1] * part[2]) / math.prod(
                part
            )

        while True:
            cost, (points, rows, columns) = self._cost(piece, summed), piece
            halves = [(-(-points // 2), rows, columns), (points, -(-rows // 2), columns)]
            halves.append((points, rows, -(-columns // 2)))
            if symmetric:
                halves[1:] = [(points, halves[1][1], halves[1][1])]
            halves = [one for one in halves if one != piece]
            if math.prod(piece) <= most:
                halves = [one for one in halves if self._cost(one, summed) < 0.8 * cost]
                halves *= cost * min(wanted, self.n_draws) > _BLOCK
            if not halves:
                return piece, _BLOCK / cost
            piece = min(halves, key=work)


class CurveStatistic(Statistic):
    """A summary that needs all points of a cell at once."""

    def fill(self, table: np.ndarray, curves: Curves) -> None:
        """Put it in `table`, (points, rows, columns, size), in the sampler's units."""
        raise NotImplementedError
