"""What the data say about the latent factors, in statistics whose size does not grow with p."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.model.staged_moments import unpacking
from covreg_xr.sampling.compiled.batched import cholesky, pair_products, widen
from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.rows import GroupedRows, times, transposed_times, under
from covreg_xr.sampling.paper.state import Parameters


class CellPrecision:
    """The noise precision P of every cell, zero where it is missing.

    Attributes:
        precision: (series, groups), or (series, patterns) if `by_pattern`.
        real: The part of the last axis of `precision` that is not padding.
    """

    def __init__(self, rows: GroupedRows, noise_precision: np.ndarray) -> None:
        self.rows, self._constant = rows, noise_precision[:, None].copy()
        self.by_pattern = rows.membership is not None
        self.real = slice(None if self.by_pattern else np.count_nonzero(rows.count))
        self.precision = self._constant * (rows.masks if self.by_pattern else rows.observed)

    def weighted(self, block: slice) -> np.ndarray:
        """P·y for these series, shaped (series, rows)."""
        return self._constant[block] * self.rows.y[block]

    def to_groups(self, values: np.ndarray) -> np.ndarray:
        """From the last axis of `precision` to groups."""
        return np.take(values, self.rows.pattern, axis=-1) if self.by_pattern else values

    def from_groups(self, values: np.ndarray) -> np.ndarray:
        """Sums from groups to the last axis of `precision`."""
        return values @ self.rows.membership if self.by_pattern else values


def _projections(loadings: np.ndarray, cells: CellPrecision) -> tuple[np.ndarray, np.ndarray]:
    """ΛPΛᵀ, shaped (columns, columns, groups), and ΛPy, shaped (columns, rows)."""
    size = len(loadings)
    packed = np.zeros((size * (size + 1) // 2, cells.precision.shape[1]))
    real, score = packed[:, cells.real], np.zeros((size, len(cells.rows.live)))
    for block in cells.rows.blocks:
        own = loadings[:, block]
        real += pair_products(own, np.ones(own.shape[1])) @ cells.precision[block, cells.real]
        score += own @ cells.weighted(block)
    return cells.to_groups(packed)[unpacking(size)], score


class Signal(NamedTuple):
    """The likelihood of z = ξη as that of observing e ~ N(Kᵀz, I).

    This form needs no inverse of G = KKᵀ, which is singular where few series are observed.
    """

    root: np.ndarray  # K: (rank, rank, groups)
    value: np.ndarray  # e: (rank, rows)

    @classmethod
    def of(cls, design: Design, state: Parameters, cells: CellPrecision) -> Signal:
        """From the data, less any intercept, projected on Θ."""
        rows, rank = design.rows, design.plan.rank
        gram, score = _projections(state.loadings, cells)
        if design.plan.intercept:
            score -= rows.expand(gram[:, rank])
        root = cholesky(gram[:rank, :rank], 0.0)
        return cls(root, under(root, score[:rank], rows))


class Marginal(NamedTuple):
    """With the factors integrated out, e ~ N(Aψ, C), where A = Kᵀξ and C = I + AAᵀ."""

    reach: np.ndarray  # A: (rank, factors, groups)
    lower: np.ndarray  # chol(C): (rank, rank, groups)
    centre: np.ndarray | None  # ψ: (factors, groups), if the mean varies

    @classmethod
    def of(cls, root: np.ndarray, dictionary: np.ndarray) -> Marginal:
        rank = len(root)
        centre = dictionary[rank] if len(dictionary) > rank else None
        reach, lower = widen(root, dictionary[:rank])
        return cls(reach, lower, centre)

    def residual(self, signal: Signal, rows: GroupedRows) -> np.ndarray:
        """e − Aψ."""
        if self.centre is None:
            return signal.value
        return signal.value - rows.expand(times(self.reach, self.centre))

    def whitened(self, signal: Signal, rows: GroupedRows) -> np.ndarray:
        return under(self.lower, self.residual(signal, rows), rows)


def draw_factors(
    rows: GroupedRows, signal: Signal, marginal: Marginal, rng: np.random.Generator
) -> np.ndarray:
    """η = ψ + ν, shaped (factors, rows).

    ν is a draw from its prior, corrected by the data (Matheron's rule), and is zero on the padding.
    """
    reach, lower = marginal.reach, marginal.lower
    prior = rng.standard_normal((reach.shape[1], len(rows.live)))
    gap = marginal.residual(signal, rows) - times(reach, prior, rows)
    gap -= rng.standard_normal(gap.shape)
    solved = under(lower, under(lower, gap, rows), rows, transposed=True)
    factors = rows.live * (prior + transposed_times(reach, solved, rows))
    return factors if marginal.centre is None else factors + rows.expand(marginal.centre)
