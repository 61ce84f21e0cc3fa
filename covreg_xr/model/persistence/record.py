"""All that is estimated of one group's persistence. A fit stores it as one record.

`results/prediction/persistence.py` has the model's equations, and its symbols.
"""

from typing import NamedTuple

import numpy as np

from covreg_xr.model.geometry.coordinates import Geometry
from covreg_xr.model.persistence.autoregression import Autoregression
from covreg_xr.model.persistence.correlations import Correlations


class AverageCorrelation(NamedTuple):
    """The average C of many series: `patterns` diag(`strength`) patternsᵀ + diag(`noise`).

    The first `rank` patterns are V.
    """

    rank: int
    patterns: np.ndarray
    strength: np.ndarray
    noise: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        """That of the scores on the patterns."""
        return np.diag(self.strength) + self.patterns.T * self.noise @ self.patterns

    def scores(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Given each row's values: its scores, their variances, and the first K's covariance."""
        patterns, filled, rank = self.patterns, np.nan_to_num(z), self.rank
        scaled = patterns / self.noise[:, None]
        scores, evidence = filled @ patterns, filled @ scaled
        variances, leading = np.zeros(scores.shape), np.zeros((len(z), rank, rank))
        whole = np.diag(1 / self.strength) + patterns.T @ scaled
        _, first, which = np.unique(np.packbits(np.isnan(z), 1), True, True, axis=0)
        for number, gaps in enumerate(np.isnan(z[first])):
            own, some = which.ravel() == number, patterns[gaps]
            lost = some.T @ some
            gain = np.linalg.solve(whole - some.T @ scaled[gaps], lost)
            scores[own] += evidence[own] @ gain
            doubt = lost @ gain + some.T * self.noise[gaps] @ some
            variances[own], leading[own] = doubt.diagonal(), doubt[:rank, :rank]
        return scores, variances, leading


class Estimates(NamedTuple):
    """With the data and the draws, these decide every simulated record.

    Attributes:
        average: `None` with few series.
        frame: (K, K): the symmetric root of the average of Vᵀ C V.
        follows: Whether B changes with x.
        cycle: That of the autoregression's seasons, if it has any.
        autoregression: `None` unless rows are whole steps apart in time.
        correlations: Of each score, and with many series of each one's remainder.
    """

    average: AverageCorrelation | None
    frame: np.ndarray
    follows: bool = True
    cycle: Geometry | None = None
    autoregression: Autoregression | None = None
    correlations: Correlations | None = None
