"""Each series' own scale, by gamma regression of its squared residuals.

A row's length went to the volatility, and its direction is independent of that. So the response of
series j is z_j² less the row's mean square, and no uncertainty counts twice. Series that move
together have errors that do too. So the responses are split into their leading pattern f and what
that leaves, and each is shrunk by itself: series that are nearly copies keep nearly one scale.
"""

import numpy as np

from covreg_xr.model.kernels.base import Term
from covreg_xr.model.margins import Truncated
from covreg_xr.model.stages import Coefficients, LogVariances, Shares
from covreg_xr.sampling.stages.completion import Bounds
from covreg_xr.sampling.stages.factors import Components, FactorModel
from covreg_xr.sampling.stages.memory import Memory
from covreg_xr.sampling.stages.rows import SHARES, Rows
from covreg_xr.sampling.stages.shrinkage import (
    Prior,
    PriorFamily,
    error_rows,
    independent_targets,
    spread_of,
)
from covreg_xr.sampling.stages.volatility import LONGEST_STEP, SETTLED, Distances, Volatility

_STEPS = 4, 8
# Ties are taken to leave at least this share of a value's information on its scale.
_LEAST_INFORMATION = 0.05
# A bound on a log s.d., within which single precision holds the squares of the responses.
_WIDEST = 16
# The factor by which the variance of a series' own level may be corrected.
_LEEWAY = 3
# The factor by which the responses' leading pattern must exceed chance.
_CLEAR = 1.2


def _mean_squares(values: np.ndarray) -> np.ndarray:
    return np.einsum("np,np->p", values, values) / len(values)


class OwnScales:
    """The posterior of log S_j² − v_j g, for residuals whose mean squares are near 1.

    Attributes:
        volatile: (series,) v_j.
        shared: (patterns, series): a_jk.
    """

    def __init__(
        self,
        residuals: np.ndarray,
        ranked: Bounds,
        volatile: np.ndarray,
        volatility: Volatility,
        kernel: PriorFamily,
        memory: Memory,
    ) -> None:
        self._residuals, self._ranked, self.volatile = residuals, ranked, volatile
        self._volatility, self._gaps = volatility, np.nonzero(np.isnan(residuals))
        rows, series = residuals.shape
        self._seen = (1 - np.bincount(self._gaps[1], minlength=series) / rows).astype(np.float32)
        self._level, self._mean = np.zeros(series, np.float32), np.zeros((0, series), np.float32)
        self._functions, self._response = np.zeros((rows, 0), np.float32), np.empty_like(residuals)
        products, self._typical = memory.of(residuals) ** 2, memory.typical
        self._respond()
        for steps in _STEPS:
            self._find_patterns()
            weights = self.shared**2 / ((self.shared**2).sum(axis=1, keepdims=True) + 1e-30)
            self._inflation = memory.inflation(np.hstack([products, products @ weights.T]))
            self.prior = self._learn(kernel)
            self._fit(self.prior, steps)

    def _power(self, exponent: float) -> np.ndarray:
        """That of each residual's s.d., given Student's weight. It overwrites the responses."""
        weights = -np.log(self._volatility.weight)
        ones, shared = np.ones(len(weights)), self._volatility.log_scale
        functions = np.column_stack([self._functions, ones, shared, weights]) * exponent / 2
        curves = np.vstack([self._mean, self._level, self.volatile, np.ones_like(self._level)])
        logs = np.matmul(functions.astype(np.float32), curves, out=self._response)
        return np.exp(logs.clip(-_WIDEST, _WIDEST, out=logs), out=logs)

    def release(self) -> np.ndarray:
        """Each residual's s.d., shaped (rows, series). Nothing else can be asked after it."""
        return self._power(1)

    def _respond(self) -> None:
        """Set each level so that z_j² averages 1, and then the responses."""
        (series, bounds), volatility = self._ranked, self._volatility
        squares = self._power(-1)
        mean, variance = Truncated(*bounds * squares[:, series]).moments()
        squares *= self._residuals
        np.square(squares, out=squares)
        squares[:, series] = mean**2 + variance
        squares[self._gaps] = 0
        average = squares.mean(axis=0, dtype=float).astype(np.float32) / self._seen + 1e-30
        self._level += np.log(average) * self.volatile
        squares /= average
        self._dispersion = _mean_squares(squares) / self._seen - 1
        # A tie's square is known only on average, so the response is divided by what it keeps.
        kept = np.ones(len(average), np.float32)
        kept[series] = (self._dispersion[series] / 2).clip(_LEAST_INFORMATION, 1)
        self._dispersion /= kept
        squares -= volatility.ratio.astype(np.float32)[:, None]
        squares[self._gaps] = 0
        squares *= self.volatile / (kept * self._seen * volatility.efficiency)

    def _find_patterns(self) -> None:
        """The responses' leading principal component, and every series' regression on it.

        It is left out if chance would give one as large, by Marchenko and Pastur's law.
        """
        some = spread_of(self._response.shape[1], 2000)
        sizes = np.sqrt(_mean_squares(self._response[:, some])) + 1e-6
        found = Components.of(self._response[:, some] / sizes, 1)
        count, rows = len(some), len(self._response) / self._typical
        chance = (1 + np.sqrt(count / rows)) ** 2 * count / max(count - 1, 1)
        kept = found.variances > _CLEAR * chance
        found = found._replace(directions=found.directions[kept], variances=found.variances[kept])
        self._weights = np.zeros((len(found.variances), len(self._level)), np.float32)
        self._weights[:, some] = found.directions / np.sqrt(found.variances)[:, None] / sizes
        scores = self._response @ self._weights.T
        self.shared = scores.T @ self._response / len(scores)

    def _split(self, values: np.ndarray, series: np.ndarray | slice = slice(None)) -> np.ndarray:
        """From (any, every series) to what the pattern leaves of these `series`, and itself."""
        patterns = values @ self._weights.T
        return np.hstack([values[:, series] - patterns @ self.shared[:, series], patterns])

    def _variance(self) -> np.ndarray:
        """(targets,) that of each one's mean, if rows were independent.

        Heavy tails widen the intervals. Light ones, as a short record may have, do not count.
        """
        scores = self._response @ self._weights.T
        inner, across = scores.T @ scores / len(scores), scores.T @ self._response / len(scores)
        whole = _mean_squares(self._response)
        own = whole + (self.shared * (inner @ self.shared - 2 * across)).sum(axis=0)
        light = (2 / self._dispersion.clip(0.2)).clip(1)
        variance = np.r_[np.maximum(own, 1e-5 * whole) * light, inner.diagonal() * light.mean()]
        return variance / len(scores) + 1e-20

    def _estimates(self, functions: np.ndarray) -> np.ndarray:
        """(functions, series): one step of Fisher scoring, with no prior."""
        functions = functions.astype(np.float32) / len(functions)
        return functions.T @ self._functions @ self._mean + functions.T @ self._response

    def _learn(self, kernel: PriorFamily) -> Prior:
        count = len(self._level)
        series = np.flatnonzero(self.volatile)[spread_of(int(self.volatile.sum()))]
        targets = np.r_[series, count + np.arange(len(self.shared))]
        if not len(targets):
            return kernel.nothing
        variance = self._variance()[targets]

        def estimator(functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            inflation = self._inflation(functions, targets)
            return self._split(self._estimates(functions), series), variance * inflation

        return kernel.learn(estimator, independent_targets(self._split(self._response, series)))

    def _fit(self, prior: Prior, steps: int) -> None:
        functions, count = prior.values.astype(np.float32), len(self._level)
        self._mean = functions.T @ self._functions / len(functions) @ self._mean
        self._functions, inflation = functions, self._inflation(prior.values)
        extremes = functions[np.unique([functions.argmin(axis=0), functions.argmax(axis=0)])]
        for _ in range(steps):
            self._respond()
            self._shrunk = prior.shrunk(
                self._split(self._estimates(functions)), self._variance() * inflation
            )
            move = (
                self._shrunk.mean[:, :count]
                + self._shrunk.mean[:, count:] @ self.shared
                - self._mean
            )
            reach = np.abs(extremes @ move).max(axis=0, initial=1e-30)
            # With gaps the functions are not orthogonal, and a whole step may diverge.
            self._mean += move * np.minimum(self._seen, LONGEST_STEP / reach)
            if np.quantile((move**2).sum(axis=0), 0.99) < SETTLED**2:
                break
        self._respond()

    def _level_variance(self, inflation: np.ndarray) -> np.ndarray:
        """(targets,) that of the levels, whose τ these are.

        The parts of a series' level are independent only if all series are alike in their tails and
        their memory. So its own part makes up, within bounds, what its own squares call for.
        """
        variance, count = self._variance() * inflation, len(self._level)
        whole = self._dispersion.clip(2) * inflation[:count] / self._seen / len(self._response)
        shared = self._volatility.level_variance + variance[count:] @ self.shared**2
        own = variance[:count]
        own[:] = (whole / self._volatility.efficiency - shared).clip(own / _LEEWAY, own * _LEEWAY)
        return variance

    def posterior(self, multipliers: np.ndarray, unit: np.ndarray | float) -> LogVariances:
        """For residuals that were divided by `unit`.

        The posterior means of the f_k are added to the h_j.
        """
        constant = np.ones((len(self._functions), 1))
        inflation, count = self._inflation(constant), len(self._level)
        # The mean of log σ² under Jeffreys' prior lies this far above the estimate.
        shift = inflation[0, :count] / (self._seen * len(constant)) * self.volatile
        mean = np.vstack([self._level + shift + 2 * np.log(unit), self._mean])
        sd = np.sqrt(np.vstack([self._level_variance(inflation[0]), self._shrunk.variance]))
        errors = error_rows(self._split(multipliers @ self._response))
        mean = np.pad(mean, [(0, 0), (0, len(self.shared))])
        prior = np.sqrt(self._shrunk.amplitude)
        curves = Coefficients(mean.astype("f4"), sd.astype("f4"), prior, errors)
        return LogVariances(self.prior.basis, curves, self.shared)


def fit_shares(
    parts: np.ndarray, terms: tuple[Term, ...], rotation: np.ndarray, rows: Rows
) -> tuple[Shares, np.ndarray]:
    """The same for the components' scores and then the residuals. Also their s.d. at each row.

    What they all share is fitted first, but is not kept: the correlations do not depend on it.
    """
    (count, width), kernel = parts.shape, rows.kernel(terms, SHARES)
    plain = FactorModel(np.zeros((0, width)), _mean_squares(parts) + 1e-14)
    distances = Distances.of(parts, np.ones(parts.shape, bool), plain)
    shared = Volatility(distances, kernel, rows.memory.typical_inflation, student=False)
    own = OwnScales(
        parts, Bounds.none(count), np.ones(width, np.float32), shared, kernel, rows.memory
    )
    logs = own.posterior(rows.multipliers, 1.0)
    logs.curves.sd[0] = 0  # The dictionary and the bootstrap have the levels' uncertainty.
    return Shares(logs, rotation, rows.picks(1 + logs.basis.size)), own.release()
