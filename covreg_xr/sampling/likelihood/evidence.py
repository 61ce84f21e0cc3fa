"""What the data say about the latent factors, in statistics whose size does not grow with p."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.batched import cholesky, inner, pair_products, solve, widen
from covreg_xr.sampling.compiled.cells import exponentiate, squared_norms, weigh
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.algebra import (
    times,
    transposed_times,
    under,
    unpacking,
)
from covreg_xr.sampling.rows import Rows
from covreg_xr.sampling.state import Parameters


def shared_noise(design: Design, state: Parameters) -> np.ndarray:
    """g, shaped (rows,)."""
    if "noise" not in state.weights:
        return np.zeros(len(design.rows.live))
    values = design.features["noise"].values(state.weights["noise"])[0, 0]
    return design.rows_of("noise").expand(values)


def row_weights(design: Design, state: Parameters) -> np.ndarray:
    """ω = w·exp(−g), shaped (rows,). It divides the whole of a row's covariance."""
    return state.row_weight * np.exp(-shared_noise(design, state))


def regressors(design: Design, state: Parameters) -> np.ndarray:
    """The mean's functions and the intercept's 1, shaped (mean columns, groups)."""
    plan = design.plan
    result = np.ones((plan.columns - plan.latent, len(design.rows.count)))
    if plan.mean_rank:
        result[: plan.mean_rank] = design.features["mean"].values(state.weights["mean"])[:, 0]
    return result


class CellPrecision:
    """The noise precision P of every cell, zero where it is missing, before the row's weight.

    Attributes:
        precision: (series, groups), or (series, patterns) if `by_pattern`.
        real: The part of the last axis of `precision` that is not padding.
    """

    def __init__(self, design: Design, state: Parameters) -> None:
        self.rows = rows = design.rows
        self._constant = state.noise_precision[:, None].copy()
        self.by_pattern = "noise" not in state.weights and rows.membership is not None
        self.real = slice(None if self.by_pattern else np.count_nonzero(rows.count))
        if "noise" not in state.weights:
            self.precision = self._constant * (rows.masks if self.by_pattern else rows.observed)
            return
        self.precision, weights = (
            np.empty(rows.observed.shape),
            -state.weights["series_noise"][:, 0],
        )
        for block in rows.blocks:
            own = self.precision[block]
            np.matmul(weights[block], design.features["series_noise"].matrix, out=own)
            exponentiate(own[:, None], state.noise_precision[block])
            own *= rows.observed[block]

    def weighted(self, block: slice) -> np.ndarray:
        """P·y for these series, shaped (series, rows)."""
        rows = self.rows
        if self.by_pattern:
            return self._constant[block] * rows.y[block]
        if rows.group is None:
            return self.precision[block] * rows.y[block]
        return weigh(self.precision[block], rows.y[block], rows.group_of)

    def to_groups(self, values: np.ndarray) -> np.ndarray:
        """From the last axis of `precision` to groups."""
        return np.take(values, self.rows.pattern, axis=-1) if self.by_pattern else values

    def from_groups(self, values: np.ndarray) -> np.ndarray:
        """Sums from groups to the last axis of `precision`."""
        return values @ self.rows.membership if self.by_pattern else values


def _projections(loadings: np.ndarray, cells: CellPrecision) -> tuple[np.ndarray, ...]:
    """ΛPΛᵀ, shaped (columns, columns, groups); ΛPy, (columns, rows); and yᵀPy, (rows,)."""
    size, y = len(loadings), cells.rows.y
    packed = np.zeros((size * (size + 1) // 2, cells.precision.shape[1]))
    real, score, squares = packed[:, cells.real], np.zeros((size, y.shape[1])), np.zeros(y.shape[1])
    for block in cells.rows.blocks:
        own, weighted = loadings[:, block], cells.weighted(block)
        real += pair_products(own, np.ones(own.shape[1])) @ cells.precision[block, cells.real]
        score += own @ weighted
        squares += np.einsum("jn,jn->n", weighted, y[block])
    return cells.to_groups(packed)[unpacking(size)], score, squares


class Signal(NamedTuple):
    """The likelihood of z = ξη as that of observing e ~ N(Kᵀz, I/ω).

    This form needs no inverse of G = KKᵀ, which is singular where few series are observed.
    """

    root: np.ndarray  # K: (rank, rank, groups)
    value: np.ndarray  # e: (rank, rows)


class Marginal(NamedTuple):
    """With the factors integrated out, e ~ N(Aψ, C/ω), where A = Kᵀξ and C = I + AAᵀ."""

    reach: np.ndarray  # A: (rank, factors, groups)
    lower: np.ndarray  # chol(C): (rank, rank, groups)
    centre: np.ndarray | None  # ψ: (factors, groups), if the mean is tied

    @classmethod
    def of(cls, root: np.ndarray, dictionary: np.ndarray) -> Marginal:
        rank = len(root)
        centre = dictionary[rank] if len(dictionary) > rank else None
        reach, lower = widen(root, dictionary[:rank])
        return cls(reach, lower, centre)

    def residual(self, signal: Signal, rows: Rows) -> np.ndarray:
        """e − Aψ."""
        if self.centre is None:
            return signal.value
        return signal.value - rows.expand(times(self.reach, self.centre))

    def whitened(self, signal: Signal, rows: Rows) -> np.ndarray:
        return under(self.lower, self.residual(signal, rows), rows)


class Evidence:
    """The data projected on the loadings, with the background factors integrated out.

    Attributes:
        gram: ΛPΛᵀ: (columns, columns, groups).
        score: ΛP(y − mean): (columns, rows). A tied mean is not subtracted.
        squares: yᵀPy: (rows,).
        background_root: B = chol(I + ΨPΨᵀ), for each group.
        overlap: B⁻¹ΨPΛᵀ for the other columns, for each group.
        reduced: The Gram matrices of those columns, under the noise plus the background.
        background_signal: B⁻¹ times Ψ's score.
        reduced_score: The other columns' score, to go with `reduced`.
    """

    def __init__(self, design: Design, state: Parameters, cells: CellPrecision) -> None:
        self.rows, self.plan, self.cells = design.rows, design.plan, cells
        rank, self._psi = self.plan.rank, self.plan.blocks["background"]
        psi, self._rest = self._psi, self.plan.without(self._psi)
        self.gram, self.score, self.squares = _projections(state.loadings, cells)
        self.reduced = self.gram
        if self.plan.background:
            self.background_root = cholesky(self.gram[psi, psi], 1.0)
            self.overlap = solve(self.background_root, self.gram[psi, self._rest], False)
            self.reduced = self.gram[self._rest][:, self._rest] - inner(self.overlap, self.overlap)
        self._root = cholesky(self.reduced[:rank, :rank], 0.0)
        self.shift_mean(regressors(design, state))

    def shift_mean(self, change: np.ndarray) -> None:
        """Take account of a change in the first few regressors."""
        rows, first = self.rows, self.plan.latent
        if len(change):
            self.score -= rows.expand(times(self.gram[:, first : first + len(change)], change))
        self.reduced_score = self.score[self._rest]
        self.background_signal = self.score[self._psi]
        if self.plan.background:
            self.background_signal = under(self.background_root, self.score[self._psi], rows)
            explained = transposed_times(self.overlap, self.background_signal, rows)
            self.reduced_score = self.reduced_score - explained
        value = under(self._root, self.reduced_score[: self.plan.rank], rows)
        self.signal = Signal(self._root, value)

    def given_background(self, background: np.ndarray) -> Signal:
        """The signal of z if the background factors, (background, rows), are known."""
        own, other = self.plan.blocks["dictionary"], self.plan.blocks["background"]
        root = cholesky(self.gram[own, own], 0.0)
        score = self.score[own] - times(self.gram[own, other], background, self.rows)
        return Signal(root, under(root, score, self.rows))


def distances(
    design: Design, state: Parameters, cells: CellPrecision, evidence: Evidence, marginal: Marginal
) -> np.ndarray:
    """Each row's squared Mahalanobis distance from the mean, before its weight ω."""
    rows, signal = design.rows, evidence.signal
    if len(loadings := state.loadings[design.plan.latent :]):
        mean, precision = loadings.T @ regressors(design, state), cells.to_groups(cells.precision)
        total = squared_norms(precision, mean, rows.y, rows.group_of) * rows.live
    else:
        total = evidence.squares.copy()
    total -= (evidence.background_signal**2).sum(axis=0) + (signal.value**2).sum(axis=0)
    return total.clip(0) + (marginal.whitened(signal, rows) ** 2).sum(axis=0)
