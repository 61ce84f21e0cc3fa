"""Entries of each quantity, for a block of draws.

Off the diagonal every matrix is w_i w_j M_ij, for a weight w of each series. For Σ and its
correlations, M is FᵀF + Σ0. Shapes are in s draws, n points and q series.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.moments import Moments
from covreg_xr.results.tiles import as_slice


class Entries:
    """Those of a matrix: every row with every column, or else rows and columns in pairs.

    Attributes:
        series: The distinct series among them, sorted.
        rows, columns: Their places in `series`.
        diagonal: Where row and column are one series, and its place in `series`.
    """

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, paired: bool, series: np.ndarray | None = None
    ) -> None:
        self.series = np.union1d(rows, columns) if series is None else series
        rows, columns = np.searchsorted(self.series, rows), np.searchsorted(self.series, columns)
        self.paired, self.symmetric = paired, not paired and np.array_equal(rows, columns)
        self.rows, self.columns = as_slice(rows), as_slice(columns)
        if paired:
            same = np.flatnonzero(rows == columns)
            self.diagonal = (same, np.zeros_like(same), rows[same])
        else:
            shared, row, column = np.intersect1d(rows, columns, return_indices=True)
            self.diagonal = (row, column, shared)

    def across(self, values: np.ndarray) -> np.ndarray:
        """The columns' values, from (..., series), shaped to multiply the entries."""
        return np.expand_dims(values[..., self.columns], -1 if self.paired else -2)


class Covariance:
    """Σ(x) of the series in `moments`, in the sampler's units."""

    def __init__(self, moments: Moments) -> None:
        self.moments = moments

    @property
    def weights(self) -> np.ndarray:
        """w: (s, n, q), or (s, n, 1) where all series share it."""
        return self.moments.weights

    @property
    def diagonal(self) -> np.ndarray:
        return self.moments.variance

    def entries(self, which: Entries) -> np.ndarray:
        """Each draw's: (s, n, rows, columns or 1)."""
        values = self.moments.inner_entries(which.rows, which.columns, which.paired)
        if (weights := self.weights).shape[-1] == 1:
            values *= np.square(weights)[..., None]
        else:
            values *= weights[..., which.rows, None]
            values *= which.across(weights)
        row, column, series = which.diagonal
        if len(series):
            values[..., row, column] = self.diagonal[..., series]
        return values

    def total(self, which: Entries) -> np.ndarray:
        """The sum of `entries` over draws, as one matrix product for each point."""
        (draws, points, width, series), weights = self.moments.factors.shape, self.weights
        factors = np.empty((points, draws, width, series), self.moments.factors.dtype)
        np.multiply(self.moments.factors, weights[:, :, None], out=factors.swapaxes(0, 1))
        flat = factors.reshape(points, -1, series)
        # NumPy does half the work where both sides are one array.
        left = flat[..., which.rows]
        values = left.mT @ (left if which.symmetric else flat[..., which.columns])
        if self.moments.rest:
            values += self.moments.rest.total(weights, which.rows, which.columns)
        row, column, own = which.diagonal
        if len(own):
            values[:, row, column] = self.diagonal[..., own].sum(axis=0)
        return values


class Variance(Covariance):
    def entries(self, which: Entries) -> np.ndarray:
        return self.diagonal[..., None]


class Slope(Covariance):
    """Σ_ij / Σ_jj: the slope of the row's series on the column's."""

    def entries(self, which: Entries) -> np.ndarray:
        values = super().entries(which)
        values /= which.across(self.diagonal)
        return values


class Expectation(Covariance):
    def entries(self, which: Entries) -> np.ndarray:
        return self.moments.mean[..., None]


class Correlation(Covariance):
    @cached_property
    def weights(self) -> np.ndarray:  # type: ignore[override]
        return 1 / np.sqrt(self.moments.inner_variance)

    @property
    def diagonal(self) -> np.ndarray:
        return np.broadcast_to(np.ones(1, self.weights.dtype), self.weights.shape)


class _NegatedPrecision(Moments):
    """Off its diagonal, −Σ⁻¹ is GᵀG, where G = chol(I + F D⁻¹ Fᵀ)⁻¹ F D⁻¹ (Woodbury)."""

    rest = None

    def __init__(self, moments: Moments) -> None:
        _, factors, noise, *_ = moments.factored()
        weighted = factors / noise[:, :, None]
        lower = np.linalg.cholesky(weighted @ factors.mT + np.eye(factors.shape[2]))
        self.factors = np.linalg.inv(lower) @ weighted
        left = 1 - noise * np.einsum("snjq,snjq->snq", self.factors, self.factors)
        self.inner_variance = left.clip(np.finfo(float).eps) / noise


class PartialCorrelation(Correlation):
    """−Ω_ij / √(Ω_ii Ω_jj), with Ω = Σ⁻¹. It needs every series, and double precision."""

    def __init__(self, moments: Moments) -> None:
        super().__init__(_NegatedPrecision(moments))
