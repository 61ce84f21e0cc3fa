"""The quantities that a fit summarises. A new one is a class in `matrices.py` and an entry here."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.results.quantities import matrices

_NEARLY_ONE = 1 - 2**-23
# An interpolated variance that nearly vanishes may fall below zero.
_TINY = 2**-120


class Quantity(NamedTuple):
    """A function of Σ(x) or μ(x), for one series or for two."""

    form: type[matrices.Covariance]  # computes its draws
    powers: tuple[int, ...]  # of each series' units, in its own
    is_location: bool = False  # whether it moves with the series' zero
    given_others: bool = False  # whether each entry depends on every series
    is_conditional: bool = False  # whether series are held fixed, which takes double precision

    @property
    def is_correlation(self) -> bool:
        return not any(self.powers)

    @property
    def is_symmetric(self) -> bool:
        return len(self.powers) == 2 and self.powers[0] == self.powers[1]

    @property
    def is_bounded(self) -> bool:
        return self.is_correlation or self.powers == (2,)

    def unit(self, first: np.ndarray, second: np.ndarray) -> Any:
        """The size that goes with these sizes of the two series."""
        return math.prod(map(pow, (first, second), self.powers))

    def link(self, values: np.ndarray) -> np.ndarray:
        """Without bounds: Fisher's z of a correlation, and the log standard deviation."""
        if self.is_correlation:
            values = values.clip(-_NEARLY_ONE, _NEARLY_ONE)
            values = (1 + values) / (1 - values)
        return np.log(np.maximum(values, _TINY)) / 2 if self.is_bounded else values

    def inverse_link(self, values: np.ndarray) -> np.ndarray:
        if self.is_correlation:
            return np.tanh(values)
        return np.exp(2 * values) if self.is_bounded else values


QUANTITIES = {
    "covariance": Quantity(matrices.Covariance, (1, 1)),
    "correlation": Quantity(matrices.Correlation, (0, 0)),
    "partial_correlation": Quantity(
        matrices.PartialCorrelation, (0, 0), given_others=True, is_conditional=True
    ),
    "regression": Quantity(matrices.Slope, (1, -1)),
    "variance": Quantity(matrices.Variance, (2,)),
    "mean": Quantity(matrices.Expectation, (1,), is_location=True),
}

#: The quantities that take `given=`. Each is then the plain one of the conditional covariance.
WITH_GIVEN = {
    "partial_correlation": QUANTITIES["correlation"]._replace(is_conditional=True),
    "regression": QUANTITIES["regression"]._replace(is_conditional=True),
}
