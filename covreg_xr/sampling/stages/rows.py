"""What every stage knows of the rows, and how fast each stage may change along them."""

from typing import NamedTuple

import numpy as np

from covreg_xr.model.kernels.base import Term, geometries_of
from covreg_xr.model.stages import REPLICATES
from covreg_xr.sampling.bases import assemble, basis_of
from covreg_xr.sampling.stages.memory import Memory
from covreg_xr.sampling.stages.shrinkage import PriorFamily

# The most features in a term that has a cycle, and its shortest length, as a share of the period.
_MOST_IN_A_CYCLE, _SHORTEST_CYCLE = 96, 0.02


class Resolution(NamedTuple):
    """The freedom of one stage's functions.

    Attributes:
        rows: The independent rows that a length scale spans at least.
        floor: The least A², as in `shrinkage`.
        pad: The share of the record that closes it into a circle.
        most: The most features in a term.
    """

    rows: float
    floor: float = 3.0
    pad: float = 1.0
    most: int = 96


# Every series tells of the volatility, so that can be followed far more closely than the others.
VOLATILITY = Resolution(1, pad=0.25, most=400)
SCALES = DICTIONARY = Resolution(6)
# The dictionary and the rest follow the shares, so the shares need hardly any floor of their own.
SHARES = Resolution(6, floor=0.05)
REGRESSIONS = Resolution(20)


class Rows:
    """The rows of one job that have data.

    Attributes:
        seen: (rows, series).
        multipliers: (replicates, rows): standard normals. Their products with the rows of the
            noise are errors that are correlated as the series are.
    """

    def __init__(
        self, x: np.ndarray, seen: np.ndarray, memory: Memory, rng: np.random.Generator
    ) -> None:
        self.x, self.seen, self.memory, self.rng = x, seen, memory, rng
        self.multipliers = rng.standard_normal((REPLICATES, len(x)), np.float32)
        self._families: dict[object, tuple[PriorFamily, object]] = {}

    def kernel(self, terms: tuple[Term, ...], resolution: Resolution) -> PriorFamily:
        """Stages that differ only in their floors share the features."""
        key = tuple(map(id, terms)), resolution._replace(floor=0)
        if key not in self._families:
            # The terms are held, so that no others take their identities.
            self._families[key] = self._family(terms, resolution), terms
        return self._families[key][0].with_floor(resolution.floor)

    def _family(self, terms: tuple[Term, ...], resolution: Resolution) -> PriorFamily:
        x, bases, share = self.x, [], resolution.rows * self.memory.typical / len(self.x)
        for term in terms:
            geometries = geometries_of(term)
            on_circle = np.array([one.shape == "circle" for one in geometries], bool)
            dimension = sum(one.dimension for one in geometries if one.shape != "circle")
            along = min(0.3, share ** (1 / max(dimension, 1)))
            most = _MOST_IN_A_CYCLE if on_circle.any() else resolution.most
            shortest = np.where(on_circle, _SHORTEST_CYCLE, along)
            bases.append(basis_of(term, x, shortest, resolution.pad, most))
        return PriorFamily(*assemble(tuple(bases), x))

    def picks(self, *shape: int) -> np.ndarray:
        """(replicates, *shape): which row of errors each coefficient takes."""
        return self.rng.integers(REPLICATES, size=(REPLICATES, *shape), dtype=np.int16)
