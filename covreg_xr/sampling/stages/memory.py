"""How many neighbouring rows count as one.

Dependence multiplies the sampling variance of Σ_i b(x_i) u_i v_i by

    τ = 1 + Σ_d ρ_u(d) ρ_v(d) ρ_b(d)      over a row's neighbours (Bartlett, 1935)

where ρ is the correlation of a series, or of the function b, with itself at the distance d. So a
cycle in the covariance is often far better known than its level or its trend.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from covreg_xr.model.dependence.correlogram import Correlogram, correlogram
from covreg_xr.model.spec import Serial
from covreg_xr.model.stages import Dependence
from covreg_xr.sampling.mean.fit import winsorised

# From functions, (rows, any), to τ for each of them and each product: (any, products). A second
# argument chooses among the products.
Inflation = Callable[..., np.ndarray]

# The chance that independent rows are taken for dependent ones, and the most series that are asked.
_FALSE_ALARM, _SERIES = 0.002, 1000
# Estimates of log τ scatter by about this much among series that are alike.
_SAMPLING_ERROR = 0.35
# At high frequencies the sum's terms nearly cancel, and what is left is mostly their error.
_LEAST_INFLATION = 0.6


def _is_dependent(found: Correlogram, values: np.ndarray) -> bool:
    """Whether the nearest rows are correlated, in any one series or in the series on average."""
    if not found.bins:
        return False
    z = np.abs(found.correlation[:3] / found.error[:3])
    if z.max() > -ndtri(_FALSE_ALARM / 4 / z.size):
        return True
    # The products of one pair of rows are summed first, since its series may be correlated.
    values = np.nan_to_num(values / (np.sqrt(np.nanmean(values**2, axis=0)) + 1e-300))
    _, first, second, _ = found.bins[0]
    products = np.einsum("np,np->n", values[found.anchors[first]], values[second])
    # Taking out a mean makes neighbours slightly unlike, so only likeness counts here.
    return bool(products.sum() > -ndtri(_FALSE_ALARM / 2) * np.sqrt(2 * products @ products))


def _pooled(inflation: np.ndarray) -> np.ndarray:
    """Each τ shrunk towards the average: d = log(τ / average) becomes d·max(0, 1 − s²/d²)."""
    average = inflation.mean(axis=1, keepdims=True)
    logs = np.log(inflation / average)
    return average * np.exp(
        logs * (1 - (_SAMPLING_ERROR / np.abs(logs).clip(_SAMPLING_ERROR)) ** 2)
    )


class Memory:
    """The dependence of a job's rows.

    Attributes:
        some: The residuals of an even spread of the series, winsorised.
        found: Whether they show that neighbouring rows are alike.
        measured, typical: τ of a typical series' variance: in the data, and as `serial` has it.
    """

    def __init__(
        self, residuals: np.ndarray, places: np.ndarray, serial: Serial, kept: float = 1
    ) -> None:
        """`kept` is the share of the rows' degrees of freedom that the residuals have."""
        self.places, self._serial, self._kept = places, serial, max(kept, 0.25)
        self.some = winsorised(residuals[:, :: residuals.shape[1] // _SERIES + 1])
        found = correlogram(self.some, places)
        self.found = serial != "none" and _is_dependent(found, self.some)
        self.measured = 1 + self.found * float((found.memory**2).sum(axis=0).mean())
        self.typical = (self.measured if isinstance(serial, str) else serial) / self._kept
        self._found = found

    @property
    def dependence(self) -> Dependence | None:
        return None if self._serial == "none" else Dependence(self.typical, self.found)

    @property
    def widening(self) -> float:
        """Of the mean's intervals, where `serial` asks for more than the data do."""
        return max(1.0, self.typical * self._kept / self.measured) ** 0.5

    @property
    def typical_inflation(self) -> Inflation:
        """That of a typical series' squares."""
        return self.inflation((self._found.memory**2).mean(axis=1, keepdims=True))

    def of(self, values: np.ndarray) -> np.ndarray:
        """(distances, series): ρ(d) of each column of `values`, weighted by the rows at d."""
        result = np.zeros((len(self._found.bins) * self._is_measured, values.shape[1]))
        for first in range(0, values.shape[1] * self._is_measured, _SERIES):
            block = slice(first, first + _SERIES)
            own = correlogram(values[:, block], self.places, like=self._found).memory
            result[: len(own), block] = own
        return result

    @property
    def _is_measured(self) -> bool:
        return self.found and self._serial == "auto"

    def within_blocks(self, block: np.ndarray) -> np.ndarray:
        """(rows, any): signs that a block shares. Their τ counts only pairs within blocks."""
        return np.random.default_rng(0).choice([-1.0, 1.0], (block.max() + 1, 32))[block]

    def inflation(self, products: np.ndarray) -> Inflation:
        """τ, for `products` of two series' `of`."""

        def inflation(
            functions: np.ndarray, targets: np.ndarray | slice = slice(None)
        ) -> np.ndarray:
            own = products[:, targets]
            if not self._is_measured:
                return np.full((functions.shape[1], own.shape[1]), self.typical)
            sums = 1 + self._found.likeness_of(functions).T @ own
            return _pooled(sums.clip(_LEAST_INFLATION)) / self._kept

        return inflation
