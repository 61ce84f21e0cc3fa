"""Principal components of the scaled residuals z, and the constant factor model that they give."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from covreg_xr.model.dependence.places import blocks
from covreg_xr.sampling.stages.shrinkage import spread_of

# The share of the largest eigenvalue below which one is rounding error.
_ROUNDING = 1e-6
# Up to this size of its shorter side, a matrix is decomposed exactly.
_EXACT = 600
_LEAST_NOISE = 1e-4
# What cross-validation tries: the share of Σ0 that is taken out, and the multiple put back.
_RIDGES = [(1.0, 0.0)] + [
    (1 - share, share * back)
    for share, back in itertools.product(
        (0.002, 0.01, 0.04, 0.1, 0.2, 0.4, 0.7, 1.0), (1, 1.6, 3, 6)
    )
]
_FOLDS, _MOST_VALIDATED = 5, 1500


class Components(NamedTuple):
    """Orthonormal `directions`, (any, series), their variances, and each series' whole variance."""

    directions: np.ndarray
    variances: np.ndarray
    total: np.ndarray

    @classmethod
    def of(cls, z: np.ndarray, most: int) -> Components:
        """The leading ones of `z`, (rows, series), about zero."""
        short = z if z.shape[0] <= z.shape[1] else z.T
        if len(short) <= max(_EXACT, 4 * most):
            exact = short.astype(float) if short.size < 2**22 else short
            span = np.linalg.eigh((exact @ exact.T).astype(float))[1][:, ::-1][:, :most]
        else:
            span = np.random.default_rng(0).standard_normal((len(short), most + 16))
            for _ in range(4):
                span = np.linalg.qr(short @ (short.T @ span.astype(z.dtype))).Q
            reduced = (span.T.astype(z.dtype) @ short).astype(float)
            span = span @ np.linalg.eigh(reduced @ reduced.T)[1][:, ::-1][:, :most]
        directions = span.T.astype(z.dtype)
        if short is z:
            directions = directions @ z
            directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-30
        scores = (z @ directions.T).astype(float)
        values, turn = (one[..., ::-1][..., :most] for one in np.linalg.eigh(scores.T @ scores))
        kept = values > _ROUNDING * values[0]
        total = np.einsum("np,np->p", z, z, dtype=float) / len(z)
        return cls(turn[:, kept].T.astype(z.dtype) @ directions, values[kept] / len(z), total)

    def model(self, rank: int, ridge: tuple[float, float]) -> FactorModel:
        """The first `rank` components, and the others with a ridge, as `Rest` has it."""
        loadings = self.directions * np.sqrt(self.variances)[:, None]
        rest = (self.total - np.einsum("kp,kp->p", loadings[:rank], loadings[:rank])).clip(0)
        left = (rest - np.einsum("kp,kp->p", loadings[rank:], loadings[rank:])).clip(0)
        loadings[rank:] *= np.sqrt(ridge[0])
        return FactorModel(loadings, ridge[0] * left + ridge[1] * rest + _LEAST_NOISE)


class FactorModel(NamedTuple):
    """z ~ N(0, loadingsᵀ loadings + diag(noise))."""

    loadings: np.ndarray
    noise: np.ndarray

    def capacitance(self) -> np.ndarray:
        return np.eye(len(self.loadings)) + self.loadings / self.noise @ self.loadings.T

    def loss(self, z: np.ndarray) -> float:
        """Twice the negative log likelihood of these rows, but for a constant."""
        lower = np.linalg.cholesky(self.capacitance())
        explained = np.linalg.solve(lower, self.loadings / self.noise @ z.T)
        volume = 2 * np.log(lower.diagonal()).sum() + np.log(self.noise).sum()
        return float(len(z) * volume + (z**2 @ (1 / self.noise)).sum() - (explained**2).sum())


def best_ridge(z: np.ndarray, places: np.ndarray, rank: int, most: int) -> tuple[float, float]:
    """The ridge under which the other rows best predict each fifth of the record."""
    if z.shape[1] <= rank or len(z) < 2:
        return _RIDGES[0]
    rows, series = (spread_of(size, _MOST_VALIDATED) for size in z.shape)
    fold = blocks(places, len(z) / 4 / _FOLDS)[rows] % _FOLDS
    z, losses = z[np.ix_(rows, series)], np.zeros(len(_RIDGES))
    for held in (fold == one for one in np.unique(fold)):
        found, test = Components.of(z[~held], most), z[held].astype(float)
        losses += [found.model(rank, ridge).loss(test) for ridge in _RIDGES]
    return _RIDGES[int(losses.argmin())]


def varimax(loadings: np.ndarray) -> np.ndarray:
    """The rotation R for which each row of R @ `loadings` is large in the fewest series."""
    some, rotation = loadings[:, spread_of(loadings.shape[1], 2000)], np.eye(len(loadings))
    for _ in range(100):
        turned = rotation @ some
        left, _, right = np.linalg.svd(turned * (turned**2 - (turned**2).mean(1)[:, None]) @ some.T)
        rotation, before = left @ right, rotation
        if np.abs(rotation - before).max() < 1e-3:
            break
    return rotation
