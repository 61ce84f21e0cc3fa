"""A first estimate of the latent scores, for the mean to be fitted to.

Each series on its own is y = f(z), with z ~ N(μ(x), σ²(x)). Fisher scoring of μ and log σ², on a
fixed basis, alternates with the cut points that give each level its share of the rows. A binary
series cannot tell σ from μ, so its σ is constant.
"""

import numpy as np

from covreg_xr.model.margins import Truncated, cut_points
from covreg_xr.model.process import Process

_ROUNDS, _SETTLED = 30, 3e-3
# The basis's length scale, and the prior s.d. of μ and of log σ² over that of a working response.
_LENGTH, _MEAN_AMPLITUDE, _VARIANCE_AMPLITUDE = 0.15, 1.0, 0.15
_LEAST_SD, _LEAST_INFORMATION = 0.03, 0.05


class _Ridge:
    """Ridge regression on a basis and a constant."""

    def __init__(self, basis: np.ndarray) -> None:
        basis = np.column_stack([basis, np.full(len(basis), 100.0)])
        self._axes, values, _ = np.linalg.svd(basis, full_matrices=False)
        self._gain = (values**2 / (1 + values**2))[:, None]

    def __call__(self, targets: np.ndarray) -> np.ndarray:
        return self._axes @ (self._gain * (self._axes.T @ targets))


class FirstScores:
    """The estimate. Its scores have mean 0 and variance 1 over the record.

    Attributes:
        levels: (rows, ranked series): each cell's level, or −1 in a gap.
        bounds: (2, rows, ranked series): the cut points between which each score lies.
        sd, has_scale: (ranked series,) the scores' typical s.d., and whether it is identified.
        working: μ + (E[z | y] − μ)/w, where w is the share of z's information on μ that y keeps.
            As in a generalised linear model, its regression on x estimates μ, with the right
            uncertainty.
    """

    def __init__(self, y: np.ndarray, x: np.ndarray, process: Process | None) -> None:
        """`y` holds the ranked series alone, and `process` is their mean's."""
        self._seen, self.levels = ~np.isnan(y), np.full(y.shape, -1)
        for j, seen in enumerate(self._seen.T):
            self.levels[seen, j] = np.unique(y[seen, j], return_inverse=True)[1]
        basis = np.zeros((len(x), 0))
        if process:
            basis = process.features(x) * process.scales(process.hyper_at(_LENGTH))
        of_mean, of_variance = _Ridge(_MEAN_AMPLITUDE * basis), _Ridge(_VARIANCE_AMPLITUDE * basis)
        self._mean, self._sd, before = np.zeros(y.shape), np.ones(y.shape), np.full(y.shape, np.inf)
        self.has_scale = self.levels.max(axis=0) > 1
        for remaining in reversed(range(_ROUNDS)):
            self._place_cuts()
            shift, left = self._truncated(self._mean, self._sd).moments()
            average = self._average(1 - left).clip(_LEAST_INFORMATION)
            # Where the data say little, a full step would be wild.
            information = of_mean(np.where(self._seen, 1 - left, average)).clip(average, 1)
            working = self._mean + self._sd * shift / information
            if not remaining or self._average((self._mean - before) ** 2).max() < _SETTLED**2:
                break
            logs = 2 * np.log(self._sd) + (shift**2 + left - 1).clip(max=15) * self.has_scale
            mean, sd, before = of_mean(working), np.exp(of_variance(logs) / 2), self._mean
            mean -= self._average(mean)
            size = np.sqrt(self._average(mean**2 + sd**2))
            self._mean, self._sd = mean / size, (sd / size).clip(_LEAST_SD)
        self.working = np.where(self._seen, working, np.nan)
        self.sd = np.sqrt(self._average(self._sd**2))

    def _average(self, values: np.ndarray) -> np.ndarray:
        return values.mean(axis=0, where=self._seen)

    def _place_cuts(self) -> None:
        self.bounds = np.full((2, *self.levels.shape), np.inf) * [[[-1]], [[1]]]
        for j, seen in enumerate(self._seen.T):
            level = self.levels[seen, j]
            cuts = cut_points(np.bincount(level), self._mean[seen, j], self._sd[seen, j])
            self.bounds[:, seen, j] = cuts[level], cuts[level + 1]

    def _truncated(self, mean: np.ndarray, sd: np.ndarray) -> Truncated:
        return Truncated(*(self.bounds - mean) / sd)
