"""A block of draws of N(μ(x), Σ(x)), given some of the series. Nothing here is p × p.

Σ = scale × (FᵀF + diag(D)). Shapes are in s draws, n points, p series and J factors. Where the
draws share μ, F and D, what follows from those alone has 1 in place of s.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.moments import Factored, Moments

# Up to this many series, persistence is modelled among them all, and p × p is formed.
FEW_SERIES = 12
# The share of a variance that is added to give a matrix a Cholesky factor.
_JITTER = 1e-8


def correlations(moments: Moments) -> np.ndarray:
    """(s, n, p, p)."""
    matrix = moments.inner_entries(slice(None), slice(None), False)
    np.einsum("...jj->...j", matrix)[:] = moments.inner_variance
    sd = np.sqrt(moments.inner_variance)
    return matrix / sd[..., None] / sd[..., None, :]


def unit_factors(moments: Moments) -> np.ndarray:
    """F for the correlations. With few series, FᵀF is the whole of them."""
    series = moments.factors.shape[3]
    if series > FEW_SERIES:
        return moments.factors / np.sqrt(moments.inner_variance)[:, :, None]
    return np.linalg.cholesky(correlations(moments) + _JITTER * np.eye(series)).mT


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """The `columns` after Gram and Schmidt's process. They should be nearly orthonormal already."""
    gram = columns.mT @ columns + _JITTER * np.eye(columns.shape[-1])
    return columns @ np.linalg.inv(np.linalg.cholesky(gram)).mT


class Forecast(NamedTuple):
    """The prediction of n rows from their neighbours. See `persistence.py`."""

    centre: np.ndarray  # (n, p): the posterior mean of μ(x)
    shift: np.ndarray  # (n, p): the expected residual
    unit: np.ndarray  # (n, p): each series' s.d.
    left: np.ndarray  # (n, others + p): the share of the variance that is left in each part of r
    narrowing: np.ndarray  # (n, K, K): what turns Vᵀz into an error of the forecast
    whitening: np.ndarray  # (n, K, K): what whitens that error, from the right
    patterns: np.ndarray  # (p, K + others): V, and the other strong patterns

    def take(self, rows: np.ndarray | slice) -> Forecast:
        return Forecast._make([*(one[rows] for one in self[:-1]), self.patterns])

    def whitened(self, vectors: np.ndarray) -> np.ndarray:
        """The whitened scores of errors of the forecast, shaped (s, n, any, p)."""
        leading = self.patterns[:, : len(self.whitening.T)]
        return vectors / self.unit[:, None] @ leading @ self.whitening

    def _narrowed(self, vectors: np.ndarray) -> np.ndarray:
        (series, count), rank, unit = self.patterns.shape, len(self.narrowing.T), self.unit[:, None]
        along, kept, rest = vectors / unit @ self.patterns, np.sqrt(self.left)[:, None], 0
        if series > FEW_SERIES:
            rest = (vectors - along @ self.patterns.T * unit) * kept[..., -series:]
        along[..., :rank] = along[..., :rank] @ self.narrowing.mT
        along[..., rank:] *= kept[..., : count - rank]
        return along @ self.patterns.T * unit + rest

    def applied(self, form: Factored) -> Factored:
        """The mean is shifted, and Σ is narrowed to what the neighbours leave.

        They share an error in μ, so that is narrowed twice: it stays whole deep in a gap.
        """
        series = len(self.patterns)
        factors, noise = form.factors, form.noise * self.left[:, -series:]
        if series <= FEW_SERIES:
            whole = factors.mT @ factors + form.noise[..., None] * np.eye(series)
            factors, noise = np.linalg.cholesky(whole).mT, _JITTER * np.einsum("...jj->...j", whole)
        error = self._narrowed(self._narrowed((form.mean - self.centre)[:, :, None]))[:, :, 0]
        mean = self.centre + self.shift + error
        return form._replace(mean=mean, factors=self._narrowed(factors), noise=noise)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(s, n, a) from matrices (s or 1, n, a, b) and vectors (s, n, b)."""
    if len(matrices) == 1:
        return (vectors.swapaxes(0, 1) @ matrices[0].mT).swapaxes(0, 1)
    return (matrices @ vectors[..., None])[..., 0]


class Conditional:
    """The draws in `form`, given the values of `y` (n, p) that are not NaN."""

    def __init__(self, form: Factored, y: np.ndarray) -> None:
        self.centre, self.loadings, self.noise, self.y = form.mean, form.factors, form.noise, y
        self.observed = ~np.isnan(y)
        self.count, self.precision = self.observed.sum(axis=1), self.observed / self.noise
        self.dof = None if form.dof is None else np.asarray(form.dof, dtype=float)[:, None]
        #: Of the Student's scale matrix, where the volatility is of its covariance.
        self.scale = form.volatility.astype(float) * (1 if self.dof is None else 1 - 2 / self.dof)

    @cached_property
    def residual(self) -> np.ndarray:
        return np.where(self.observed, self.y - self.centre, 0.0)

    @cached_property
    def capacitance(self) -> np.ndarray:
        """I + F D⁻¹ Fᵀ over the observed series: (s, n, J, J)."""
        gram = (self.loadings * self.precision[:, :, None]) @ self.loadings.mT
        return gram + np.eye(gram.shape[-1])

    @cached_property
    def evidence(self) -> np.ndarray:
        """F D⁻¹ (y − μ): (s, n, J)."""
        return times(self.loadings, self.precision * self.residual)

    @cached_property
    def factors(self) -> np.ndarray:
        """The factors' conditional mean: (s, n, J)."""
        if len(self.evidence) > len(self.capacitance):
            return times(self.root.mT, times(self.root, self.evidence))
        return np.linalg.solve(self.capacitance, self.evidence[..., None])[..., 0]

    @cached_property
    def root(self) -> np.ndarray:
        """R, (s, n, J, J), where RᵀR is the factors' conditional covariance over the scale."""
        return np.linalg.inv(np.linalg.cholesky(self.capacitance))

    @cached_property
    def doubt(self) -> np.ndarray:
        """RF, (s, n, J, p): the same for the series, but for their noise."""
        return self.root @ self.loadings

    @cached_property
    def _distance_and_log_det(self) -> tuple[np.ndarray, np.ndarray]:
        """The squared Mahalanobis distance and the log determinant, of the observed series."""
        left = self.residual - times(self.loadings.mT, self.factors)
        distance = (self.precision * left**2).sum(axis=2) + (self.factors**2).sum(axis=2)
        log_det = np.linalg.slogdet(self.capacitance)[1]
        log_det += np.einsum("snp,np->sn", np.log(self.noise), self.observed.astype(float))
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
        """Of the series that are not observed, as are `variance` and `error`: (s, n, p)."""
        return self.centre + times(self.loadings.mT, self.factors)

    @cached_property
    def variance(self) -> np.ndarray:
        """Before it is multiplied by `magnitude`."""
        return self.noise + np.einsum("snjp,snjp->snp", self.doubt, self.doubt)

    def magnitude(self, rng: np.random.Generator | None = None) -> np.ndarray:
        """What multiplies the conditional covariance, (s, n): a draw of it, or else its mean."""
        if self.dof is None:
            return self.scale
        dof = self.dof + self.count
        total = self.dof + self._distance_and_log_det[0]
        return self.scale * total / (dof - 2 if rng is None else rng.chisquare(dof))

    def error(self, deviate: np.ndarray) -> np.ndarray:
        """Of predicting a `deviate` from its observed series. Its covariance is the conditional."""
        evidence = times(self.root, times(self.loadings, self.precision * deviate))
        return deviate - times(self.doubt.mT, evidence)

    @cached_property
    def whitened(self) -> np.ndarray:
        """Residuals that are uncorrelated with unit scale under each draw; NaN where missing.

        The root is the symmetric one of I + WᵀW, with W = F D^(−1/2). Unlike Cholesky's it keeps
        each residual with its own series, whatever their order.
        """
        values, vectors = np.linalg.eigh(self.capacitance)
        values = np.maximum(values, 1)
        along = times(vectors.mT, self.evidence) / (values + np.sqrt(values))
        rest = self.residual - times(self.loadings.mT, times(vectors, along))
        return np.where(self.observed, rest / np.sqrt(self.noise * self.scale[..., None]), np.nan)
