"""The volatility g(x) that all series share, and Student's tails.

Both scale a whole row, so both are fitted to each row's squared Mahalanobis distance d, for each
series that it has. With k degrees of freedom, d/exp(g) is χ²_k/k, or F(k, ν) with Student's tails.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from covreg_xr.model.staged_moments import unpacking
from covreg_xr.model.stages import REPLICATES, Coefficients
from covreg_xr.sampling.mean.fit import quantiles
from covreg_xr.sampling.stages.factors import FactorModel
from covreg_xr.sampling.stages.memory import Inflation
from covreg_xr.sampling.stages.shrinkage import Prior, PriorFamily, error_rows

# The values of ν − 2, and the shape and rate of its gamma prior (Juárez and Steel, 2010).
_EXCESS, _EXCESS_PRIOR = np.geomspace(0.05, 150, 60), (2.0, 0.1)
# Fisher scoring overshoots where a variance is far too low, so a step is at most this long.
LONGEST_STEP = 1.5
_LEARNINGS, _STEPS, SETTLED = 2, 12, 0.01
# An extreme is this many robust s.d., which are found from at most this many rows.
_EXTREME, _SCALED_ROWS = 4.0, 2000
_SERIES_BLOCK, _PAIRED_ROWS = 4096, 200


def without_lone_extremes(z: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """`seen`, less the values that are far out for their series and beside the rest of their row.

    They belong to their own series' scale, and must not raise the one that all series share.
    """
    size = np.abs(z) * seen
    some = np.where(seen, size, np.nan)[:: len(z) // _SCALED_ROWS + 1]
    size /= np.fmax(quantiles(some, 0.9) / 1.645, 0.1)
    np.square(size, out=size)
    total, others = size.sum(axis=1, keepdims=True), seen.sum(axis=1, keepdims=True) - 1
    # v > c max(1, (total − v) / others), for a square v.
    limit = np.maximum(_EXTREME**2, _EXTREME**2 * total / (others + _EXTREME**2))
    return seen & ((size <= limit) | (others == 0))


class Distances(NamedTuple):
    """d and k for each row."""

    values: np.ndarray
    dof: np.ndarray

    @classmethod
    def of(cls, z: np.ndarray, seen: np.ndarray, model: FactorModel) -> Distances:
        """The model is not exact, so k is one over the mean squared cosine between rows."""
        loadings, noise = model
        some = np.unique(np.linspace(0, len(z) - 1, _PAIRED_ROWS).astype(int))
        rank, triangle = len(loadings), np.tril_indices(len(loadings))
        packed, linear = np.zeros((len(z), len(triangle[0]))), np.zeros((len(z), rank))
        squares, products = np.zeros(len(z)), np.zeros((len(some), len(some)))
        for block in (slice(j, j + _SERIES_BLOCK) for j in range(0, len(noise), _SERIES_BLOCK)):
            own = loadings[:, block] / np.sqrt(noise[block])
            white = z[:, block] / np.sqrt(noise[block])
            white *= seen[:, block]
            packed += seen[:, block] @ (own[triangle[0]] * own[triangle[1]]).T
            linear += white @ own.T
            squares += np.einsum("np,np->n", white, white)
            products += white[some] @ white[some].T
        lower = np.linalg.cholesky(packed[:, unpacking(rank)] + np.eye(rank))
        explained, count = np.linalg.solve(lower, linear[..., None])[..., 0], seen.sum(axis=1)
        squares = (squares - (explained**2).sum(axis=1)).clip(1e-12)
        whole = np.linalg.solve(np.linalg.cholesky(model.capacitance()), linear[some].T)
        products -= whole.T @ whole
        sizes = np.sqrt(products.diagonal().clip(1e-300))
        far = np.triu_indices(len(some), max(1, len(some) // 8))
        cosines = (products / sizes / sizes[:, None])[far]
        share = min(1, 1 / (np.mean(cosines**2) * len(noise) + 1e-300)) if len(cosines) else 1
        return cls(squares / count, (share * count).clip(1))


def _dof_posterior(
    ratio: np.ndarray, dof: np.ndarray, power: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the values of ν: its log posterior, and the scale c that is best for it."""
    nu, scale = 2 + _EXCESS[:, None], np.ones((len(_EXCESS), 1))
    for _ in range(8):
        own = ratio / scale
        weight = dof * (nu + dof) / (nu + dof * own)
        slope = (weight * own * nu / (nu + dof * own)).sum(axis=1, keepdims=True)
        scale *= np.exp(
            (((weight * own).sum(axis=1, keepdims=True) - dof.sum()) / slope).clip(-1, 1)
        )
    logs = gammaln((nu + dof) / 2) - gammaln(nu / 2) - dof / 2 * np.log(nu * scale)
    logs -= (nu + dof) / 2 * np.log1p(dof * ratio / scale / nu)
    prior = _EXCESS_PRIOR[0] * np.log(_EXCESS) - _EXCESS_PRIOR[1] * _EXCESS
    return power * logs.sum(axis=1) + prior, scale[:, 0]


class Volatility:
    """Their posterior, by Fisher scoring of a gamma regression that is shrunk at each step.

    Attributes:
        log_scale: (rows,) g.
        weight: (rows,) the expectation of Student's gamma weight, or 1.
        efficiency: The share of a normal row's information on the shape of Σ that one has.
    """

    def __init__(
        self, distances: Distances, kernel: PriorFamily, inflation: Inflation, student: bool
    ) -> None:
        self._distance, self._dof = distances
        self._inflation, self._student, self._nu = inflation, student, 1e12
        self._level_inflation = float(inflation(np.ones((len(self._dof), 1)))[0, 0])
        self._level = float(np.log(np.mean(self._distance)))
        self.log_scale, self._used = np.full(len(self._dof), self._level), 0.0
        for _ in range(_LEARNINGS):
            self._fit_level()
            self.prior = kernel.learn(self._estimates, 1)
            self._fit_curve(self.prior)
        self._fit_level()

    @property
    def weight(self) -> np.ndarray:
        return (self._nu + self._dof) / (
            self._nu + self._dof * self._distance / np.exp(self.log_scale)
        )

    @property
    def efficiency(self) -> float:
        return float(np.mean((self._nu + self._dof) / (self._nu + self._dof + 2)))

    @property
    def ratio(self) -> np.ndarray:
        """The weight times d/exp(g), which averages 1."""
        return self.weight * self._distance / np.exp(self.log_scale)

    def _fit_level(self) -> None:
        ratio = self._distance / np.exp(self.log_scale)
        shift = np.log(np.average(ratio, weights=self._dof))
        if self._student:
            self._logs, scales = _dof_posterior(ratio, self._dof, 1 / self._level_inflation)
            best = int(self._logs.argmax())
            self._nu = 2 + _EXCESS[best]
            shift = np.log(scales[best])
            self._scales = scales / scales[best]
        self.log_scale, self._level = self.log_scale + shift, self._level + shift

    def _score(self) -> tuple[np.ndarray, float]:
        """Each row's pull on g, and the variance of their mean if they were independent."""
        information = np.mean(self._dof * self._nu / (self._nu + self._dof + 2))
        score = self._dof * (self.ratio - 1) / information
        # Heavy tails widen the intervals. Light ones, as a short record may have, do not count.
        left = max(len(score) - self._used - 1, len(score) / 4)
        return score, max(score @ score / left, 2 / information) / len(score)

    def _estimates(self, functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        score, variance = self._score()
        working = self.log_scale + score.clip(max=5 * np.sqrt(variance * len(score)))
        return functions.T @ working[:, None] / len(score), variance * self._inflation(functions)

    def _fit_curve(self, prior: Prior) -> None:
        functions, inflation = prior.values, self._inflation(prior.values)
        self._mean = functions.T @ self.log_scale / len(functions)
        self.log_scale = self._level + functions @ self._mean
        for _ in range(_STEPS):
            score, variance = self._score()
            estimate = self._mean + functions.T @ score / len(score)
            self._shrunk = prior.shrunk(estimate[:, None], variance * inflation)
            self._used = float((self._shrunk.variance / variance / inflation).clip(max=1).sum())
            move = np.r_[score.mean(), self._shrunk.mean[:, 0] - self._mean]
            change = move[0] + functions @ move[1:]
            size = min(0.8, LONGEST_STEP / (np.abs(change).max() + 1e-300))
            self._level, self._mean = self._level + size * move[0], self._mean + size * move[1:]
            self.log_scale = self.log_scale + size * change
            if change.std() < SETTLED:
                break

    @property
    def level_variance(self) -> float:
        return self._score()[1] * self._level_inflation

    def coefficients(self, rng: np.random.Generator) -> Coefficients:
        """Those of g."""
        variance = np.r_[self.level_variance, self._shrunk.variance[:, 0]]
        mean, errors = np.r_[self._level, self._mean], rng.standard_normal((REPLICATES, 1))
        sizes = np.sqrt(variance)[:, None], np.sqrt(self._shrunk.amplitude)
        return Coefficients(mean[:, None], *sizes, error_rows(errors))

    def tails(self, rng: np.random.Generator) -> np.ndarray | None:
        """`Scales.tails`: draws of ν, and of c(ν) ν/(ν − 2)."""
        if not self._student:
            return None
        cell = rng.choice(len(_EXCESS), REPLICATES, p=softmax(self._logs))
        place, grid = cell + rng.uniform(-0.5, 0.5, REPLICATES), np.arange(len(_EXCESS))
        nu = 2 + np.exp(np.interp(place, grid, np.log(_EXCESS)))
        return np.column_stack([nu, np.interp(place, grid, self._scales) * nu / (nu - 2)])
