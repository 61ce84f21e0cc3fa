"""A block of draws of N(μ(x), Σ(x)), given some of the series. Nothing here is p × p.

Σ = scale · (Λ C C' Λ' + D), with loadings Λ, a root C of the factors' covariance and diagonal D.
Shapes are in s draws, n points, p series, K columns of loadings and J columns of C.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from covreg_xr.lazy import cached_property

if TYPE_CHECKING:
    from covreg_xr.model.posterior import Moments

_JITTER = 1e-12


def flip(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def outer_square(matrices: np.ndarray) -> np.ndarray:
    """AA'. The copy keeps NumPy from BLAS's symmetric routine, which is slow on small matrices."""
    return matrices @ flip(matrices).copy()


def beside_identity(block: np.ndarray, extra: int) -> np.ndarray:
    """The block-diagonal matrices of `block` and an identity of size `extra`."""
    if not extra:
        return block
    *leading, rows, columns = block.shape
    result = np.zeros((*leading, rows + extra, columns + extra), block.dtype)
    result[..., :rows, :columns] = block
    result[..., rows:, columns:] = np.eye(extra)
    return result


@cache
def _triangle(width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and columns of a matrix's upper triangle, and each entry's place in it."""
    row, column = np.triu_indices(width)
    place = np.empty((width, width), dtype=int)
    place[row, column] = place[column, row] = np.arange(len(row))
    return row, column, place


def _products(loadings: np.ndarray) -> np.ndarray:
    """The upper triangle of each series' λλ'. It lets many points share one matrix product."""
    draws, series, width = loadings.shape
    place, columns = _triangle(width)[2], flip(loadings)
    products = np.empty((draws, place.max() + 1, series), loadings.dtype)
    for a in range(width):
        run = slice(place[a, a], place[a, -1] + 1)
        np.multiply(columns[:, a : a + 1], columns[:, a:], out=products[:, run])
    return products


def quadratic_forms(loadings: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """λ' N λ, (s, n, p), for loadings (s, p, K) and symmetric N (s, n, K, K)."""
    if 2 * inner.shape[1] <= loadings.shape[-1]:
        return np.einsum("snkp,skp->snp", inner @ flip(loadings)[:, None], flip(loadings))
    row, column, _ = _triangle(loadings.shape[-1])
    packed = inner.reshape(*inner.shape[:2], -1).take(row * inner.shape[-1] + column, axis=-1)
    packed *= np.where(row == column, 1, 2).astype(packed.dtype)
    return packed @ _products(loadings)


def weighted_gram(loadings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Λ' diag(w) Λ, (s, n, K, K), for weights (s, n, p)."""
    if 2 * weights.shape[1] <= loadings.shape[-1]:
        return (flip(loadings)[:, None] * weights[:, :, None]) @ loadings[:, None]
    return (weights @ flip(_products(loadings))).take(_triangle(loadings.shape[-1])[2], axis=-1)


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    """Of double-precision matrices that rounding may have left just short of positive definite."""
    diagonal = np.einsum("...ii->...i", matrices)
    diagonal += _JITTER * diagonal + np.finfo(float).tiny
    return np.linalg.cholesky(matrices)


def narrow_root(dictionary: np.ndarray) -> np.ndarray:
    """A root of ξξ' with no more columns than rows."""
    root = np.ascontiguousarray(dictionary, dtype=float)
    return root if root.shape[-1] <= root.shape[-2] else _cholesky(outer_square(root))


class Forecast(NamedTuple):
    """The prediction of n rows from their neighbours. See `neighbours.py`."""

    centre: np.ndarray  # (n, p): the posterior mean of μ(x)
    shift: np.ndarray  # (n, p): the expected residual
    noise_left: np.ndarray  # (n, p): the share of each series' noise variance that is left
    factors_left: np.ndarray  # (n, patterns): that of each pattern's factor
    patterns: np.ndarray  # (p, patterns): orthonormal, in units of `unit`
    unit: np.ndarray  # (p,)

    def take(self, rows: np.ndarray | slice) -> Forecast:
        centre, shift, noise, factors = (one[rows] for one in self[:4])
        return Forecast(centre, shift, noise, factors, self.patterns, self.unit)

    def mean(self, draws: np.ndarray) -> np.ndarray:
        """The neighbours share an error in μ, so it is scaled by the variance that they leave."""
        left = np.hstack([self.factors_left, self.noise_left.mean(axis=1, keepdims=True)])
        return self.centre + self.shift + left.min(axis=1, keepdims=True) * (draws - self.centre)

    def shrinkage(self, loadings: np.ndarray) -> np.ndarray:
        """T, (s, n, K, K), such that ΛT has what is left along each pattern, and elsewhere."""
        loadings, identity = loadings / self.unit[:, None], np.eye(loadings.shape[-1])
        along, gram = self.patterns.T @ loadings, flip(loadings) @ loadings + identity / 100
        solved = np.linalg.solve(gram, flip(along))
        inverse = solved @ np.linalg.inv(along @ solved + np.eye(along.shape[1]) / 100)
        rest = np.sqrt(self.noise_left.mean(axis=1))[:, None, None]
        return (
            rest * identity
            + inverse[:, None] * (np.sqrt(self.factors_left)[:, None] - rest) @ along[:, None]
        )


class Conditional:
    """The draws in `moments`, given the values of `y` (n, p) that are not NaN, and any forecast.

    Residuals are divided by the series' own scales, which the matrices here leave out.
    """

    def __init__(self, moments: Moments, y: np.ndarray, forecast: Forecast | None = None) -> None:
        self.moments, self.y = moments, y
        self.observed = ~np.isnan(y)
        self.count = self.observed.sum(axis=1)
        self.loadings = moments.loadings.astype(float)
        self.noise = np.asarray(moments.noise, dtype=float)
        root = narrow_root(moments.dictionary)
        self.root = beside_identity(root, self.loadings.shape[-1] - root.shape[-2])
        self.centre = moments.mean
        if forecast:
            self.centre, self.noise = forecast.mean(self.centre), self.noise * forecast.noise_left
            self.root = forecast.shrinkage(self.loadings) @ self.root
        self.precision = self.observed / self.noise
        self.dof = None if moments.dof is None else np.asarray(moments.dof, dtype=float)[:, None]
        #: Of the Student's scale matrix, where the moments' own is of its covariance.
        self.scale = moments.scale * (1.0 if self.dof is None else (self.dof - 2) / self.dof)

    @cached_property
    def own_scale(self) -> np.ndarray:
        own = self.moments.own_scale
        return np.ones((1, *self.y.shape)) if own is None else own.astype(float)

    @cached_property
    def residual(self) -> np.ndarray:
        return np.where(self.observed, (self.y - self.centre) / self.own_scale, 0.0)

    @cached_property
    def capacitance(self) -> np.ndarray:
        """I + C'Λ'D⁻¹ΛC over the observed series: (s, n, J, J)."""
        gram = flip(self.root) @ weighted_gram(self.loadings, self.precision) @ self.root
        return gram + np.eye(gram.shape[-1])

    @cached_property
    def evidence(self) -> np.ndarray:
        """C'Λ'D⁻¹(y − μ): (s, n, J)."""
        weighted = (self.precision * self.residual) @ self.loadings
        return np.einsum("snk,snkj->snj", weighted, self.root)

    @cached_property
    def factors(self) -> np.ndarray:
        """The factors' conditional mean: (s, n, J)."""
        return np.linalg.solve(self.capacitance, self.evidence[..., None])[..., 0]

    def from_factors(self, factors: np.ndarray) -> np.ndarray:
        """ΛC times factors (s, n, J)."""
        return np.einsum("snkj,snj->snk", self.root, factors) @ flip(self.loadings)

    @cached_property
    def explained(self) -> np.ndarray:
        """The covariance of C × factors given the observed series, over scale: (s, n, K, K)."""
        return self.root @ np.linalg.solve(self.capacitance, flip(self.root))

    @cached_property
    def _distance_and_log_det(self) -> tuple[np.ndarray, np.ndarray]:
        """The squared Mahalanobis distance and the log determinant, of the observed series."""
        size = self.evidence.shape[-1]
        plain = np.einsum("snp,snp->sn", self.precision * self.residual, self.residual)
        # Bordering the matrix gets the triangular solve, which NumPy does not batch, from Cholesky.
        bordered = np.empty((*plain.shape, size + 1, size + 1))
        bordered[..., :size, :size] = self.capacitance
        bordered[..., size, :size] = bordered[..., :size, size] = self.evidence
        bordered[..., size, size] = 2 * plain + 1
        lower = np.linalg.cholesky(bordered)
        distance = np.maximum(plain - np.square(lower[..., size, :size]).sum(-1), 0)
        log_det = 2 * np.log(np.einsum("...ii->...i", lower)[..., :size]).sum(-1)
        logs = np.log(self.noise * self.own_scale**2)
        log_det += np.einsum("snp,np->sn", logs, self.observed.astype(float))
        return distance / self.scale, log_det + self.count * np.log(self.scale)

    @cached_property
    def log_density(self) -> np.ndarray:
        """Of the observed series: (s, n)."""
        distance, log_det = self._distance_and_log_det
        if self.dof is None:
            return -0.5 * (distance + log_det + self.count * np.log(2 * np.pi))
        from scipy.special import gammaln

        half = (self.dof + self.count) / 2
        constant = gammaln(half) - gammaln(self.dof / 2) - self.count / 2 * np.log(self.dof * np.pi)
        return constant - log_det / 2 - half * np.log1p(distance / self.dof)

    @cached_property
    def mean(self) -> np.ndarray:
        """Of the series that are not observed, as are `variance` and `sample`: (s, n, p)."""
        return self.centre + self.own_scale * self.from_factors(self.factors)

    @cached_property
    def variance(self) -> np.ndarray:
        """Before it is multiplied by `magnitude`."""
        return self.own_scale**2 * (self.noise + quadratic_forms(self.loadings, self.explained))

    def magnitude(self, rng: np.random.Generator | None = None) -> np.ndarray:
        """What multiplies the conditional covariance, (s, n): a draw of it, or else its mean."""
        if self.dof is None:
            return self.scale
        dof = self.dof + self.count
        total = self.dof + (self._distance_and_log_det[0] if self.count.any() else 0)
        return self.scale * total / (dof - 2 if rng is None else rng.chisquare(dof))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        size = np.sqrt(self.magnitude(rng))[..., None]
        factors = size * rng.standard_normal((*self.root.shape[:2], self.root.shape[-1]))
        if self.count.any():
            deviate = np.einsum("snij,snj->sni", np.linalg.cholesky(self.capacitance), factors)
            factors = np.linalg.solve(self.capacitance, (self.evidence + deviate)[..., None])[
                ..., 0
            ]
        own = size * np.sqrt(self.noise) * rng.standard_normal(self.precision.shape)
        return self.centre + self.own_scale * (self.from_factors(factors) + own)

    @cached_property
    def whitened(self) -> np.ndarray:
        """Residuals that are uncorrelated with unit scale under each draw; NaN where missing.

        The root is the symmetric one of I + WW', with W = D^(−1/2) ΛC. Unlike Cholesky's it keeps
        each residual with its own series, whatever their order.
        """
        values, vectors = np.linalg.eigh(self.capacitance)
        values = np.maximum(values, 1)
        along = np.einsum("snij,sni->snj", vectors, self.evidence) / (values + np.sqrt(values))
        rest = self.residual - self.from_factors(np.einsum("snij,snj->sni", vectors, along))
        return np.where(self.observed, rest / np.sqrt(self.noise * self.scale[..., None]), np.nan)
