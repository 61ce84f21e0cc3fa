"""What the steps of one sweep share."""

from __future__ import annotations

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.evidence import (
    CellPrecision,
    Evidence,
    Marginal,
    distances,
    regressors,
    row_weights,
)
from covreg_xr.sampling.state import Mover, Parameters


class Sweep:
    """Each quantity is computed when first read. A step that outdates one must set it again.

    Attributes:
        number: Counts a chain's sweeps, for steps that take turns.
        background, combined: The background factors and z = ξη, once they are drawn.
        coupling: A in Γ = AΘ + Γ′, shaped (mean rank, rank).
        prior_precision: Of the loadings, once they are drawn.
    """

    background: np.ndarray
    combined: np.ndarray
    prior_precision: np.ndarray

    def __init__(self, design: Design, state: Parameters, mover: Mover, number: int = 0) -> None:
        self.design, self.state, self.mover, self.rng = design, state, mover, mover.rng
        self.number, self.coupling = number, np.zeros((0, design.plan.rank))

    @cached_property
    def cells(self) -> CellPrecision:
        return CellPrecision(self.design, self.state)

    @cached_property
    def weight(self) -> np.ndarray:
        """ω, shaped (rows,)."""
        return row_weights(self.design, self.state)

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.design, self.state, self.cells)

    @cached_property
    def dictionary(self) -> np.ndarray:
        """ξ, and any ψ as its last row: (rows, factors, groups)."""
        return self.design.features["covariance"].values(self.state.weights["covariance"])

    @cached_property
    def marginal(self) -> Marginal:
        return Marginal.of(self.evidence.signal.root, self.dictionary)

    @cached_property
    def distance(self) -> np.ndarray:
        """(rows,) squared Mahalanobis distances from the mean, before the weights ω."""
        return distances(self.design, self.state, self.cells, self.evidence, self.marginal)

    @cached_property
    def means(self) -> np.ndarray:
        """(mean columns, rows): what the mean's loadings multiply."""
        return self.design.rows.expand(regressors(self.design, self.state))

    @cached_property
    def scores(self) -> np.ndarray:
        """(columns, rows): what the loadings multiply, with the mean's part along Θ among z."""
        along = self.coupling.T @ self.means[: len(self.coupling)]
        return np.vstack([self.combined + along, self.background, self.means])
