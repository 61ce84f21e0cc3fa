"""Section 4.2's two models: y_i ~ N(μ(x_i), Σ), with Σ inverse Wishart, by Gibbs sampling."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.paper.baselines import conjugate


class IndependentMeans:
    """Each series' mean is its own Gaussian process."""

    def __init__(self, rng: np.random.Generator, basis: np.ndarray, series: int) -> None:
        self.rng, self.basis, self.series = rng, basis, series

    def draw(self, y: np.ndarray, precision: np.ndarray) -> np.ndarray:
        strengths, rotation = np.linalg.eigh(precision)
        total = 1 + np.outer((self.basis**2).sum(axis=0), strengths)
        shift = self.basis.T @ y @ rotation * strengths
        noise = self.rng.standard_normal((len(total), self.series))
        return self.basis @ (shift / total + noise / np.sqrt(total)) @ rotation.T


class FactorMeans:
    """The mean is Θξ(x)ψ(x), with the priors of section 4.1: L = k = 10 and a1 = a2 = 2."""

    def __init__(
        self, rng: np.random.Generator, basis: np.ndarray, series: int, size: int = 10
    ) -> None:
        self.rng, self.basis, self.delta = rng, basis, rng.gamma(2, size=size)
        local = rng.gamma(1.5, 1 / 1.5, (series, size))
        self.loadings = rng.standard_normal((series, size)) / np.sqrt(local * self.delta.cumprod())
        self.psi = basis @ rng.standard_normal((basis.shape[1], size))

    def draw(self, y: np.ndarray, precision: np.ndarray) -> np.ndarray:
        rng, basis, points = self.rng, self.basis, len(y)
        weighted = precision @ self.loadings
        gram, projected = self.loadings.T @ weighted, y @ weighted
        xi = conjugate.dictionary(rng, basis, self.psi, gram, projected)

        curvature = (xi.transpose(0, 2, 1) @ gram @ xi).reshape(points, -1)
        products = (basis[:, :, None] * basis[:, None]).reshape(points, -1)
        k, r = xi.shape[2], basis.shape[1]
        total = (curvature.T @ products).reshape(k, k, r, r).swapaxes(1, 2).reshape(k * r, -1)
        shift = np.einsum("nlk,nl->kn", xi, projected) @ basis
        weights = conjugate.gaussian(rng, np.eye(k * r) + total, shift.ravel())
        self.psi = basis @ weights.reshape(k, r).T

        scores = np.einsum("nlk,nk->nl", xi, self.psi)
        prior = conjugate.shrinkage(rng, self.loadings, self.delta, 2.0)
        total = np.kron(precision, scores.T @ scores) + np.diag(prior.ravel())
        flat = conjugate.gaussian(rng, total, (precision @ y.T @ scores).ravel())
        self.loadings = flat.reshape(prior.shape)
        return scores @ self.loadings.T


def sweeps(
    y: np.ndarray, means: IndependentMeans | FactorMeans, scale: float = 1.0
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Endless draws of μ and Σ ~ IW(p + 2, scale·I). Gaps are imputed, as in the paper."""
    rng, (points, series), missing = means.rng, y.shape, np.isnan(y)
    y = np.where(missing, np.nanmean(y, axis=0), y)
    precision = np.diag(1 / y.var(axis=0))
    while True:
        mean = means.draw(y, precision)
        residual = y - mean
        rate = scale * np.eye(series) + residual.T @ residual
        precision = conjugate.wishart(rng, series + 2 + points, rate)
        for j, rows in enumerate(missing.T):
            own = precision[j, j]
            residual[rows, j] -= residual[rows] @ precision[j] / own
            residual[rows, j] += rng.standard_normal(rows.sum()) / np.sqrt(own)
        y = mean + residual
        yield mean, np.linalg.inv(precision)
