"""Entries of each quantity, for a block of draws.

Off the diagonal every matrix is w_i w_j λ_i' N λ_j, where λ_i is a row of the loadings, N is
small and w is a weight for each series. Shapes are in s draws, n points and q series.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.results.indices.moments import IndexMoments
from covreg_xr.results.prediction.woodbury import (
    Conditional,
    flip,
    narrow_root,
    outer_square,
    quadratic_forms,
)
from covreg_xr.results.tiles import as_slice

if TYPE_CHECKING:
    from covreg_xr.model.posterior import Moments


class Cells:
    """Entries of a matrix: every row with every column, or else rows and columns in pairs.

    Attributes:
        series: The distinct series among them, sorted.
        rows, columns: Their places in `series`.
        grid: The same for each entry.
        diagonal: Where in `shape` row and column are one series, and its place in `series`.
    """

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, paired: bool, series: np.ndarray | None = None
    ) -> None:
        self.series = np.union1d(rows, columns) if series is None else series
        rows, columns = np.searchsorted(self.series, rows), np.searchsorted(self.series, columns)
        self.paired, self.shape = paired, (len(rows), 1 if paired else len(columns))
        self.symmetric = not paired and np.array_equal(rows, columns)
        self.rows, self.columns = as_slice(rows), as_slice(columns)
        self.grid = np.broadcast_arrays(rows[:, None], columns[:, None] if paired else columns)
        if paired:
            same = np.flatnonzero(rows == columns)
            self.diagonal = (same, np.zeros_like(same), rows[same])
        else:
            shared, row, column = np.intersect1d(rows, columns, return_indices=True)
            self.diagonal = (row, column, shared)


def _gram(factors: np.ndarray, cells: Cells) -> np.ndarray:
    """Σ_s F'F for factors (n, s, J, q). NumPy does half the work where both sides are one array."""
    flat = factors.reshape(len(factors), -1, factors.shape[-1])
    left = flat[..., cells.rows]
    return flip(left) @ (left if cells.symmetric else flat[..., cells.columns])


def _sandwich(narrow: np.ndarray, inner: np.ndarray, wide: np.ndarray) -> np.ndarray:
    """A'NB, (s, n, a, b), for A (s, L, a), N (s, n, L, L) and B (s, L, b): two products a draw."""
    draws, points, rank, _ = inner.shape
    half = (inner.reshape(draws, -1, rank) @ narrow).reshape(draws, points, rank, -1)
    return (flip(half).reshape(draws, -1, rank) @ wide).reshape(draws, points, -1, wide.shape[-1])


class Covariance:
    """Σ(x) of the series in `moments`, in the sampler's units."""

    def __init__(self, moments: Moments, rank: int, dtype: Any) -> None:
        self.moments, self.rank, self.dtype = moments, rank, dtype
        self.loadings = np.asarray(moments.loadings, dtype=dtype)
        self.background = self.loadings[..., rank:]
        self.few = self.loadings.shape[1] <= rank

    @cached_property
    def projected(self) -> np.ndarray:
        """Θξ, (s, q, k, n). For few series it is smaller than ξξ'."""
        return np.moveaxis(self.moments.projected, 1, -1).astype(self.dtype, copy=False)

    @cached_property
    def changing(self) -> np.ndarray:
        """ξξ': (s, n, L, L)."""
        dictionary = np.ascontiguousarray(self.moments.dictionary, dtype=self.dtype)
        return outer_square(dictionary)

    @cached_property
    def unscaled_variance(self) -> np.ndarray:
        if isinstance(self.moments, IndexMoments):
            own = self.moments.own and Covariance(self.moments.own, self.rank, self.dtype)
            parts = [own.unscaled_variance] if own else []
            return np.concatenate([*parts, self.moments.index_variance], -1, dtype=self.dtype)
        if self.few:
            total = flip(np.einsum("sqkn,sqkn->sqn", self.projected, self.projected))
        else:
            total = quadratic_forms(self.loadings[..., : self.rank], self.changing)
        total += self.moments.noise
        if self.background.size:
            total += np.einsum("sqk,sqk->sq", self.background, self.background)[:, None]
        return total

    @cached_property
    def weights(self) -> np.ndarray:
        """w: (s, n, q), or (s, n, 1) where all series share it."""
        shared, own = (
            np.sqrt(self.moments.scale, dtype=self.dtype)[..., None],
            self.moments.own_scale,
        )
        return shared if own is None else shared * own

    def diagonal(self) -> Any:
        return self.unscaled_variance * np.square(self.weights)

    def _products(self, cells: Cells) -> np.ndarray:
        """λ_i' N λ_j: (s, n, *cells.shape)."""
        if isinstance(self.moments, IndexMoments):
            rows, columns = cells.grid
            return self.moments.products(rows, columns, cells.paired).astype(self.dtype, copy=False)
        sides = (cells.rows, cells.columns)
        if self.few:
            pairs = "sikn,sikn->sin" if cells.paired else "sikn,sjkn->sijn"
            products = np.einsum(pairs, *(self.projected[:, side] for side in sides))
            products = np.moveaxis(products, -1, 1).reshape(len(products), -1, *cells.shape)
        else:
            left, right = (flip(self.loadings)[:, : self.rank, side] for side in sides)
            if cells.paired:
                products = ((self.changing @ left[:, None]) * right[:, None]).sum(-2)[..., None]
            elif cells.shape[0] < cells.shape[1]:
                products = _sandwich(left, self.changing, right)
            else:
                products = flip(_sandwich(right, self.changing, left))
        if self.background.size:
            left, right = (flip(self.background)[..., side] for side in sides)
            fixed = (left * right).sum(1)[..., None] if cells.paired else flip(left) @ right
            products += fixed[:, None]
        return products

    def entries(self, cells: Cells) -> np.ndarray:
        """Each draw's: (s, n, *cells.shape)."""
        values, weights = self._products(cells), self.weights
        if weights.shape[-1] == 1:
            values *= np.square(weights)[..., None]
        else:
            values *= weights[..., cells.rows, None]
            values *= np.expand_dims(weights[..., cells.columns], -1 if cells.paired else -2)
        row, column, series = cells.diagonal
        if len(series):
            values[..., row, column] = self._diagonal_of(series)
        return values

    def total(self, cells: Cells) -> np.ndarray:
        """The sum of `entries` over draws, as one matrix product for each point."""
        squares = np.square(self.weights)
        if squares.shape[-1] > 1:
            factors = self._factors()
            factors *= self.weights.swapaxes(0, 1)[:, :, None]
            values = _gram(factors, cells)
        else:
            root = narrow_root(self.moments.dictionary) * self.weights[..., None]
            values = _gram(self._rooted(root), cells)
            if self.background.size:
                # ΨΨ' is the same at every point, but for its scale.
                fixed = _gram(flip(self.background)[:, None], cells)
                values += (squares[..., 0].T @ fixed.reshape(len(fixed), -1)).reshape(values.shape)
        row, column, series = cells.diagonal
        if len(series):
            values[:, row, column] += (squares * self.moments.noise).sum(axis=0)[:, series]
        return values

    def _factors(self) -> np.ndarray:
        """[Θξ Ψ]', shaped (n, s, J, q)."""
        spare = self.background.shape[-1]
        factors = self._rooted(narrow_root(self.moments.dictionary), spare)
        factors[:, :, factors.shape[2] - spare :] = flip(self.background)
        return factors

    def _rooted(self, root: np.ndarray, spare: int = 0) -> np.ndarray:
        """C'Λ' for a root C of N's leading block, (n, s, J + spare, q)."""
        draws, points, height, width = root.shape
        result = np.empty((points, draws, width + spare, self.loadings.shape[1]), self.dtype)
        small = flip(root).swapaxes(0, 1).astype(self.dtype, order="C")
        np.matmul(small, flip(self.loadings)[:, :height], out=result[:, :, :width])
        return result

    def _diagonal_of(self, series: np.ndarray) -> np.ndarray:
        return self.diagonal()[..., series]


class Variance(Covariance):
    def entries(self, cells: Cells) -> np.ndarray:
        return self.diagonal()[..., None]


class Regression(Covariance):
    """Σ_ij / Σ_jj: the slope of the row's series on the column's."""

    def entries(self, cells: Cells) -> np.ndarray:
        values = super().entries(cells)
        values /= np.expand_dims(self.diagonal()[..., cells.columns], -1 if cells.paired else -2)
        return values


class Mean(Covariance):
    def entries(self, cells: Cells) -> np.ndarray:
        return self.moments.mean[..., None]


class Correlation(Covariance):
    @cached_property
    def weights(self) -> np.ndarray:
        return 1 / np.sqrt(self.unscaled_variance)

    def _diagonal_of(self, series: np.ndarray) -> np.ndarray:
        return np.ones((*self.moments.scale.shape, len(series)), self.dtype)

    def total(self, cells: Cells) -> np.ndarray:
        values = _gram(self._normalised(), cells)
        values[:, cells.diagonal[0], cells.diagonal[1]] = len(self.loadings)
        return values

    def _normalised(self) -> np.ndarray:
        """F, (n, s, J, q), such that F'F is each draw's matrix but for the diagonal."""
        factors = self._factors()
        variance = np.einsum("nsjq,nsjq->nsq", factors, factors)
        variance += self.moments.noise.swapaxes(0, 1)
        factors *= (1 / np.sqrt(variance))[:, :, None]
        return factors


class PartialCorrelation(Correlation):
    """−Ω_ij / √(Ω_ii Ω_jj), with Ω = Σ⁻¹ = D⁻¹ − D⁻¹ Λ N Λ' D⁻¹. It needs every series."""

    def __init__(self, moments: Moments, rank: int, dtype: Any) -> None:
        # Ω_ii is a small difference where a series has little noise of its own.
        super().__init__(moments, moments.loadings.shape[-1], float)
        self.few = False

    @cached_property
    def root(self) -> np.ndarray:
        given = Conditional(self.moments, np.zeros(self.moments.noise.shape[1:]))
        return flip(np.linalg.solve(np.linalg.cholesky(given.capacitance), flip(given.root)))

    @cached_property
    def changing(self) -> np.ndarray:
        """N. It covers the background's columns too, since the noise changes with x."""
        return outer_square(self.root)

    def _normalised(self) -> np.ndarray:
        return self._rooted(self.root) * self.weights.swapaxes(0, 1)[:, :, None]

    @cached_property
    def weights(self) -> np.ndarray:
        noise = np.asarray(self.moments.noise, dtype=float)
        rest = noise - quadratic_forms(self.loadings, self.changing)
        return 1 / np.sqrt(np.maximum(rest, np.finfo(float).eps * noise))
