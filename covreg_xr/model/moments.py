"""Draws of μ(x) and Σ(x), in the one form that every result reads.

    Σ = diag(w) (FᵀF + diag(D) + Σ0) diag(w)

Shapes are in s draws, n points, q series and J factors. Nothing is computed until it is read.
"""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.rest import RestDraws
from covreg_xr.model.stages import Mean

Index = slice | np.ndarray


def seeded_normals(
    name: str, draws: np.ndarray, shape: tuple[int, ...], rows: Index = slice(None)
) -> np.ndarray:
    """For functions away from the data. Each draw has its own, whatever else is asked."""
    keys = ([zlib.crc32(name.encode()), draw] for draw in draws.tolist())
    return np.array([np.random.default_rng(key).standard_normal(shape, "f4")[rows] for key in keys])


def mean_at(mean: Mean, x: np.ndarray, series: Index, draws: np.ndarray) -> np.ndarray:
    """μ, shaped (s, n, q), multiplied out in the cheaper order."""
    draws, which = np.unique(draws, return_inverse=True)
    mixing, directions = mean.mixing[draws], mean.directions[:, series]
    functions = np.ones((len(draws), len(x), mixing.shape[1]), mixing.dtype)
    if mean.process and mean.weights is not None and mean.hyper is not None:
        weights, places = mean.weights[draws], None if mean.places is None else mean.places[draws]
        functions[..., :-1] = mean.process.evaluate(
            x,
            weights,
            mean.hyper[draws],
            lambda: seeded_normals("mean", draws, weights.shape[1:]),
            places,
        ).mT
    few_points = len(x) < mixing.shape[1]
    left = functions @ mixing if few_points else mixing
    product = (left.reshape(-1, len(directions)) @ directions).reshape(*left.shape[:2], -1)
    values = product if few_points else functions @ product
    for part in mean.parts:
        part.add(values, x, np.arange(mean.directions.shape[1])[series], draws)
    return values[which]


class Factored(NamedTuple):
    """Σ = volatility × (FᵀF + diag(noise)), with every noise variance positive: it has an inverse.

    All but `volatility` and `dof` may have one entry for all the draws.

    Attributes:
        mean, noise: (s or 1, n, q).
        factors: F, shaped (s or 1, n, J, q).
        volatility: (s, n).
        dof: (s,) Student's degrees of freedom, or `None`.
    """

    mean: np.ndarray
    factors: np.ndarray
    noise: np.ndarray
    volatility: np.ndarray
    dof: np.ndarray | None


class Moments:
    """What follows from w, F, D and Σ0. Each model's subclass gives those.

    Attributes:
        mean: μ, shaped (s, n, q).
        weights: w, shaped (s, n, q), or (s, n, 1) if all series share it.
        factors: F, shaped (s, n, J, q).
        noise: D, shaped (s, n, q); or 0.
        rest: Σ0, if there is one.
        volatility: (s, n): the part of w² that all series share.
        dof: (s,) Student's degrees of freedom, or `None`. Σ is the covariance even so.
    """

    mean: Any
    weights: Any
    factors: Any
    noise: Any
    rest: RestDraws | None
    volatility: Any
    dof: Any

    @cached_property
    def inner_variance(self) -> np.ndarray:
        """The diagonal of FᵀF + diag(D) + Σ0."""
        total = np.einsum("snjq,snjq->snq", self.factors, self.factors)
        total += self.rest.diagonal + self.noise if self.rest else self.noise
        return total

    @cached_property
    def variance(self) -> np.ndarray:
        return self.inner_variance * np.square(self.weights)

    def inner_entries(self, rows: Index, columns: Index, paired: bool) -> np.ndarray:
        """Of FᵀF + Σ0: (s, n, rows, columns), or (s, n, pairs, 1)."""
        left, right = self.factors[..., rows], self.factors[..., columns]
        values = np.einsum("snjq,snjq->snq", left, right)[..., None] if paired else left.mT @ right
        if self.rest:
            values += self.rest.entries(rows, columns, paired)
        return values

    def times(self, vector: np.ndarray, members: Index) -> np.ndarray:
        """Σ a, shaped (s, n, q), for a vector a that is zero but for these `members`."""
        weights = np.broadcast_to(self.weights, self.inner_variance.shape)
        scaled = weights[..., members] * vector.astype(weights.dtype)
        product = ((self.factors[..., members] @ scaled[..., None]).mT @ self.factors)[:, :, 0]
        product[..., members] += np.broadcast_to(self.noise, product.shape)[..., members] * scaled
        if self.rest:
            product += self.rest.times(scaled, members)
        product *= weights
        return product

    def _factors_and_noise(self, most: int, ridge: bool) -> tuple[np.ndarray, np.ndarray]:
        return self.factors, self.noise

    def marginal(self) -> Factored:
        """Without the correlations."""
        noise = (self.variance / self.volatility[..., None]).astype(float)
        factors = np.zeros((*noise.shape[:2], 0, noise.shape[2]))
        return Factored(self.mean, factors, noise, self.volatility, self.dof)

    def factored(self, most: int = 2**31, ridge: bool = True) -> Factored:
        """Of every series.

        Args:
            most: The most directions of Σ0 to keep. Only the diagonal is kept of the others.
            ridge: Whether Σ0 is shrunk towards its diagonal, as its inverse needs.
        """
        factors, noise = self._factors_and_noise(most, ridge)
        own = self._own_weights.astype(float)
        factors, noise = factors * own[:, :, None], noise * own**2
        return Factored(self.mean, factors, noise, self.volatility, self.dof)

    @property
    def _own_weights(self) -> np.ndarray:
        return self.weights / np.sqrt(self.volatility)[..., None]
