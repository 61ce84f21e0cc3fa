"""What counts as converged."""

from typing import NamedTuple

MOST_RHAT = 1.05
LEAST_ESS = 100
LEAST_MEDIAN_ESS = 400


class Mixing(NamedTuple):
    """The worst R-hat, the least bulk or tail ESS, and the median bulk ESS."""

    rhat: float
    least_ess: float
    median_ess: float

    @property
    def converged(self) -> bool:
        enough = self.least_ess >= LEAST_ESS and self.median_ess >= LEAST_MEDIAN_ESS
        return bool(self.rhat <= MOST_RHAT and enough)
