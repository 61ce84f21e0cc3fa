"""`stat="band"`: an interval that holds the whole curve along x."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.results import tiles
from covreg_xr.results.quantities.curves import Curves, CurveStatistic
from covreg_xr.results.quantities.statistics import PROB, Statistic, require_probability
from covreg_xr.results.quantities.table import Quantity


class SimultaneousBand(CurveStatistic):
    """The pointwise HDI, m(x) ± h(x) on the scale of `Quantity.link`, widened to m(x) ± k·h(x).

    k is the `prob` quantile, over draws, of max_x |f(x) − m(x)| / h(x). Each cell has its own.
    """

    @classmethod
    def with_prob(cls, prob: float, q: Any, shape: tuple[int, int]) -> Statistic:
        if q is not None:
            raise CovRegError("q goes with stat='quantile', not with stat='band'.")
        return cls("hdi", *shape, require_probability("prob", prob, PROB))

    @property
    def attrs(self) -> dict[str, Any]:
        return super().attrs | {"stat": "band"}

    def fill(self, table: np.ndarray, curves: Curves) -> None:
        curves = curves.interpolated()
        curves.summarise(self, table)
        entry = curves.entry
        for place, part in curves.parts():
            lower, higher = np.moveaxis(entry.link(table[place]), -1, 0)
            middle, half = (lower + higher) / 2, (higher - lower) / 2
            inverse = np.divide(1, half, out=np.zeros_like(half), where=half > 0)
            reduce = functools.partial(_largest_deviation, entry, middle, inverse)
            deviations = np.sort(part.over_points(reduce, np.maximum)[:, 0], axis=0)
            reach = half * deviations[int(self.prob * len(deviations))]
            ends = entry.inverse_link(np.stack([middle - reach, middle + reach], axis=-1))
            np.copyto(table[place], ends, where=half[..., None] > 0)


def _largest_deviation(
    entry: Quantity, middle: np.ndarray, inverse: np.ndarray, tile: tiles.Tile, block: np.ndarray
) -> np.ndarray:
    deviation = entry.link(block) - middle[tile].astype(block.dtype)
    deviation *= inverse[tile].astype(block.dtype)
    return np.abs(deviation, out=deviation).max(axis=1, keepdims=True)
