"""The quantities that a fit summarises. A new one is a class in `matrices.py` and an entry here."""

from __future__ import annotations

from typing import NamedTuple

from covreg_xr.results.quantities import matrices


class Quantity(NamedTuple):
    """A function of Σ(x) or μ(x), for one series or for two."""

    form: type[matrices.Covariance]  # computes its draws
    powers: tuple[int, ...]  # of each series' units, in its own
    is_location: bool = False  # whether it moves with the series' zero
    given_others: bool = False  # whether each entry depends on every series

    @property
    def is_correlation(self) -> bool:
        return not any(self.powers)


QUANTITIES = {
    "covariance": Quantity(matrices.Covariance, (1, 1)),
    "correlation": Quantity(matrices.Correlation, (0, 0)),
    "partial_correlation": Quantity(matrices.PartialCorrelation, (0, 0), given_others=True),
    "variance": Quantity(matrices.Variance, (2,)),
    "mean": Quantity(matrices.Mean, (1,), is_location=True),
}
