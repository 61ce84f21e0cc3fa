"""The powers to which the likelihood of independent rows is raised.

Dependence multiplies the variance of an estimate by τ, so the likelihood to the power β = 1/τ holds
the right amount of information. τ is smaller for a cycle in the covariance than for its level or
its trend.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from covreg_xr.model.dependence.correlogram import Correlogram
from covreg_xr.model.dependence.places import blocks

# A term has a power of its own if its τ is below this share of the level's.
_DISTINCT = 0.7
# Between these numbers of series, their shared τ goes from their average to a high one.
_MANY_SERIES = (6, 30)
# Estimates of log τ_j scatter by about this much among series that are alike.
_SAMPLING_ERROR = 0.35


@dataclass(frozen=True, eq=False)
class Powers:
    """β for each group of parameters.

    Attributes:
        rows: For everything but the `cycle_terms` of the kernel.
        cycle: For their weights and hyperparameters.
        block: (points,) rows of a block count as one; `None` if each counts.
    """

    rows: float = 1.0
    cycle: float = 1.0
    cycle_terms: tuple[int, ...] = ()
    block: np.ndarray | None = None

    def points(self, rows: int, term: int) -> int:
        """How many independent rows these many are worth to a term of the kernel."""
        return max(1, round(rows * (self.cycle if term in self.cycle_terms else self.rows)))


INDEPENDENT = Powers()


def _blocks(places: np.ndarray, used: np.ndarray, size: float) -> np.ndarray:
    block = np.zeros(len(used), dtype=np.intp)
    block[used] = blocks(places, size)
    return block


def fixed_powers(inflation: float, places: np.ndarray, used: np.ndarray) -> Powers:
    """One τ for everything. `places` are those of the `used` rows."""
    if inflation == 1:
        return INDEPENDENT
    return Powers(1 / inflation, 1 / inflation, block=_blocks(places, used, inflation))


def shared_inflation(found: Correlogram, functions: np.ndarray | None = None) -> float:
    """One τ for all the series: their average, or for many series their 80th percentile.

    With many series ξ has many weights. If τ is a little too low for their patterns, the excess
    scatter of all those weights adds up to strong evidence of a change that is not there.
    """
    own = found.inflation(functions)
    margin = max(0.0, np.quantile(own, 0.8) - own.mean())
    return max(1.0, float(own.mean() + margin * np.interp(len(own), _MANY_SERIES, (0, 1))))


def own_inflations(own: np.ndarray, shared: float) -> np.ndarray:
    """Each τ_j, shrunk towards the shared τ: d = log(τ_j/τ) becomes d·max(0, 1 − s²/d²).

    s is the sampling error of d. So a series that is clearly unlike the rest keeps nearly its own.
    """
    logs = np.log(own / shared)
    return shared * np.exp(logs * (1 - (_SAMPLING_ERROR / np.abs(logs).clip(_SAMPLING_ERROR)) ** 2))


def estimated_powers(
    found: Correlogram, terms: list[np.ndarray], places: np.ndarray, used: np.ndarray
) -> Powers:
    """From the residuals' correlogram, and typical functions of each term at the `used` rows."""
    level = shared_inflation(found)
    by_term = [shared_inflation(found, functions) for functions in terms]
    cycles = tuple(t for t, own in enumerate(by_term) if own < _DISTINCT * level)
    cycle = max((by_term[t] for t in cycles), default=level)
    return Powers(1 / level, 1 / cycle, cycles, _blocks(places, used, level) if level > 1 else None)
