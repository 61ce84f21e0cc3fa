"""Pool rows whose predictors are too near for ξ and the series' own noise to tell them apart.

Such rows are evaluated at one of them, so they reduce to a scatter matrix. The cost of a long
record then follows the resolution of its kernel, and not its length.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from covreg_xr.model.geometry.coordinates import Geometry
from covreg_xr.model.kernels.base import Term, geometries_of
from covreg_xr.model.kernels.groups import Labels
from covreg_xr.model.process import Basis

# A line has a cell for this many independent rows, within these bounds on the number of cells.
_POINTS_IN_A_CELL, _CELLS = 4.5, (16, 128)
# The same beside a cycle, whose phases multiply the cells.
_POINTS_BESIDE_A_CYCLE, _CELLS_BESIDE_A_CYCLE = 9.0, (4, 128)
# The cells of a cycle: alone, and beside a line. One with few enough phases keeps them all.
_PHASES = (48, 24)
# The cells to each length scale that was fixed, and to the shortest that a basis allows.
_CELLS_TO_A_LENGTH, _CELLS_TO_THE_SHORTEST = 4, 2
# Fewer independent rows than this are left as they are.
_FEWEST_ROWS = 500


class Cells(NamedTuple):
    """The number of cells along each line, and round each cycle."""

    line: int
    cycle: int

    @classmethod
    def suited(cls, terms: tuple[Term, ...], rows: int, power: float) -> Cells | None:
        if power == 1 and rows < _FEWEST_ROWS:
            return None
        is_cycle = {
            geometry.shape == "circle" for term in terms for geometry in geometries_of(term)
        }
        # Each group has cells of its own.
        labels = {one for term in terms for one in term if isinstance(one, Labels)}
        rows //= math.prod(len(one.codes) for one in labels)
        line = np.clip(rows * power / _POINTS_IN_A_CELL, *_CELLS)
        if True in is_cycle:
            line = np.clip(rows * power / _POINTS_BESIDE_A_CYCLE, *_CELLS_BESIDE_A_CYCLE)
        return cls(int(line), _PHASES[False in is_cycle])

    def number(self, geometry: Geometry) -> float:
        own = self.cycle if geometry.shape == "circle" else self.line
        return np.ceil(max(own, _CELLS_TO_A_LENGTH / (geometry.length or np.inf)))

    def points(self, term: Term) -> int:
        """The most distinct points that a term can be taken to see."""
        return int(np.prod([self.number(c) ** c.dimension for c in geometries_of(term)]))

    def of(self, geometry: Geometry, x: np.ndarray) -> np.ndarray:
        """Each row's cell, shaped like its coordinates."""
        values, count = geometry.coordinates(x), self.number(geometry)
        if geometry.distinct <= 1.3 * count:
            return values
        return np.floor(values * count * (1 - 1e-9)) / count


def resolves(basis: Basis, x: np.ndarray, starts: np.ndarray) -> bool:
    """Whether groups of rows are short beside every length that a basis allows along a line.

    They can be far shorter than their cells, where a cycle's phases divide those.

    Args:
        starts: Each group's first row of `x`, and then the end of the last.
    """
    if not basis.learned:
        return True
    for geometry, shortest in zip(geometries_of(basis.term), basis.shortest, strict=True):
        values = geometry.coordinates(x)
        highest, lowest = (one.reduceat(values, starts[:-1]) for one in (np.maximum, np.minimum))
        if (
            geometry.shape != "circle"
            and (highest - lowest).max() * _CELLS_TO_THE_SHORTEST > shortest
        ):
            return False
    return True
