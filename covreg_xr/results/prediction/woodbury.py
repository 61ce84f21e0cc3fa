"""A block of draws of N(μ(x), Σ(x)), given some of the series. Nothing here is p × p.

Σ = scale × (FᵀF + diag(D)). Shapes are in s draws, n points, p series and J factors. Where the
draws share μ, F and D, what follows from those alone has 1 in place of s.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.moments import Factored


class Forecast(NamedTuple):
    """The prediction of n rows from their neighbours. See `neighbours.py`."""

    centre: np.ndarray  # (n, p): the posterior mean of μ(x)
    shift: np.ndarray  # (n, p): the expected residual
    noise_left: np.ndarray  # (n, p): the share of each series' noise variance that is left
    factors_left: np.ndarray  # (n, patterns): that of each pattern's factor
    unit: np.ndarray  # (n, p): each series' noise s.d.
    patterns: np.ndarray  # (p, patterns): orthonormal, in those units

    def take(self, rows: np.ndarray | slice) -> Forecast:
        return Forecast._make([*(one[rows] for one in self[:-1]), self.patterns])

    def applied(self, form: Factored) -> Factored:
        """The mean is shifted, and Σ has what is left along each pattern, and of each series.

        The neighbours share an error in μ, so that is scaled by the variance that they leave.
        """
        left = np.minimum(self.noise_left, self.factors_left.min(axis=1, keepdims=True, initial=1))
        unit = self.unit[:, None]
        along = (form.factors / unit) @ self.patterns
        factors = form.factors - along @ self.patterns.T * unit
        factors *= np.sqrt(self.noise_left)[:, None]
        factors += (along * np.sqrt(self.factors_left)[:, None]) @ self.patterns.T * unit
        return form._replace(
            mean=self.centre + self.shift + left * (form.mean - self.centre),
            factors=factors,
            noise=form.noise * self.noise_left,
        )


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
        """Of the series that are not observed, as are `variance` and `sample`: (s, n, p)."""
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

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        size, (width, series) = self.magnitude(rng), self.loadings.shape[2:]
        deviate = times(self.root.mT, rng.standard_normal((*size.shape, width)))
        deviate = times(self.loadings.mT, deviate)
        deviate += np.sqrt(self.noise) * rng.standard_normal((*size.shape, series))
        return self.mean + np.sqrt(size)[..., None] * deviate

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
