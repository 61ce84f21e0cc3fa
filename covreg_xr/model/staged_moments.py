"""Draws of the default model's μ(x) and Σ(x), and their posterior mean."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.eigenfunctions import Eigenfunctions, Values
from covreg_xr.model.moments import Index, Moments, mean_at, seeded_normals
from covreg_xr.model.rest import RestDraws
from covreg_xr.model.stages import Stages

# The least share of a series' variance that an inverse takes to be its own.
_LEAST_NOISE = 1e-8
# The draws over which `AverageMoments` averages ξξᵀ, the scales and μ.
_AVERAGED = 64
# Those from which it finds how far μ and the factors stray from the average patterns.
_STRAYING = 16


def unpacking(size: int) -> np.ndarray:
    """(size, size): where each entry of a symmetric matrix is in its packed lower triangle."""
    i, j = np.indices((size, size))
    high, low = np.maximum(i, j), np.minimum(i, j)
    return high * (high + 1) // 2 + low


class StagedMoments(Moments):
    """F = ξGΘᵀ and D = 0, and w scales each series to its own variance S².

    Args:
        arrays: The chain's draws, with the chains laid end to end.
    """

    noise = 0.0

    def __init__(
        self,
        stages: Stages,
        arrays: dict[str, np.ndarray],
        x: np.ndarray,
        series: Index,
        draws: np.ndarray,
        dtype: Any,
    ) -> None:
        self._stages, self._arrays, self._x = stages, arrays, x
        self._series, self._draws, self._dtype = series, draws, dtype
        self._replicates = arrays["replicate"][draws]
        self._count = len(np.arange(stages.loadings.shape[1])[series])

    def _values(self, basis: Eigenfunctions, replicates: np.ndarray) -> Values:
        step = self._stages.step
        return basis.at(self._x, None if step is None else step[replicates, 0])

    @cached_property
    def mean(self) -> np.ndarray:
        if self._stages.mean is None:
            return np.zeros((len(self._draws), len(self._x), self._count), self._dtype)
        return mean_at(self._stages.mean, self._x, self._series, self._replicates)

    @cached_property
    def dof(self) -> np.ndarray | None:
        tails = self._stages.scales.tails
        return None if tails is None else tails[self._replicates, 0]

    @cached_property
    def _shared_log_scale(self) -> np.ndarray:
        """g, shaped (s, n, 1)."""
        scales = self._stages.scales
        picks = self._arrays["picks"][self._draws, : 1 + scales.rough.size]
        values = self._values(scales.rough, self._replicates)
        return scales.volatility.draws(scales.rough, values, picks, slice(None), self._dtype)

    @cached_property
    def _tail_factor(self) -> Any:
        tails = self._stages.scales.tails
        return 1 if tails is None else tails[self._replicates, 1, None].astype(self._dtype)

    @cached_property
    def volatility(self) -> np.ndarray:
        shared = self._stages.scales.volatile.min() * self._shared_log_scale[..., 0]
        return np.exp(shared) * self._tail_factor

    @cached_property
    def variance(self) -> np.ndarray:
        scales, series = self._stages.scales, self._series
        picks = self._arrays["picks"][self._draws, 1 + scales.rough.size :]
        values = self._values(scales.own.basis, self._replicates)
        logs = scales.own.draws(values, picks, series, self._dtype)
        logs += self._shared_log_scale * scales.volatile[series]
        np.exp(logs, out=logs)
        if scales.tails is not None:
            logs *= self._tail_factor[..., None]
        return logs

    @cached_property
    def dictionary(self) -> np.ndarray:
        """ξ, shaped (s, n, L, L)."""
        basis, rank = self._stages.patterns.basis, len(self._stages.loadings)
        weights = self._arrays["dictionary_weights"][self._draws].astype(self._dtype)
        known, unknown = self._values(basis, self._replicates)
        packed = known.astype(self._dtype) @ weights.mT
        if unknown is not None:
            fresh = seeded_normals("dictionary", self._draws, (weights.shape[1], basis.size))
            fresh *= self._arrays["dictionary_amplitudes"][self._draws][..., basis.term]
            packed += (unknown * np.sqrt(basis.share)).astype(self._dtype) @ fresh.mT
        packed[..., unpacking(rank).diagonal()] += 1
        return packed.take(unpacking(rank), axis=2)

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The u distinct replicates, and each draw's place among them."""
        return np.unique(self._replicates, return_inverse=True)

    def _shares(self, parts: Index) -> np.ndarray:
        """Entries of d and T, shaped (u, n, parts)."""
        (logs, _, picks), distinct = self._stages.shares, self._distinct[0]
        values = self._values(logs.basis, distinct)
        return np.exp(logs.draws(values, picks[distinct], parts, self._dtype) / 2)

    @cached_property
    def _rest_scale(self) -> np.ndarray:
        """T, shaped (u, n, q)."""
        rank, count = self._stages.loadings.shape
        return self._shares(rank + np.arange(count)[self._series])

    @cached_property
    def _root(self) -> np.ndarray:
        """ξG, shaped (s, n, L, L)."""
        rotation = self._stages.shares.rotation.astype(self._dtype)
        shares = self._shares(slice(len(rotation)))
        products = (rotation.T[:, :, None] * rotation.T[:, None]).reshape(len(rotation), -1)
        sizes = (shares @ products).reshape(*shares.shape, -1)
        return self.dictionary @ sizes[self._distinct[1]]

    @cached_property
    def factors(self) -> np.ndarray:
        factors = self._unturned()
        for turn in self._stages.turns:
            factors = turn.applied(factors, self._root, self._series, self._replicates)
        return factors

    def _unturned(self) -> np.ndarray:
        loadings = self._stages.loadings[:, self._series].astype(self._dtype)
        root, drift, (distinct, which) = self._root, self._stages.drift, self._distinct
        if drift is None:
            return (root.reshape(-1, len(loadings)) @ loadings).reshape(*root.shape[:3], -1)
        values, picks = self._values(drift.basis, distinct), drift.picks[distinct]
        theta = drift.curves.draws(drift.basis, values, picks, self._series, self._dtype)
        theta += loadings[:, None]
        factors = np.empty((*root.shape[:3], self._count), self._dtype)
        for s, own in enumerate(which.tolist()):
            np.matmul(root[s], theta[own].swapaxes(0, 1), out=factors[s])
        return factors

    @cached_property
    def rest(self) -> RestDraws | None:  # type: ignore[override]
        rest, where = self._stages.rest, (self._x, self._series)
        return RestDraws(rest, *where, self._rest_scale, self._distinct) if rest else None

    @cached_property
    def weights(self) -> np.ndarray:
        return np.sqrt(self.variance / self.inner_variance)

    def _factors_and_noise(self, most: int, ridge: bool) -> tuple[np.ndarray, np.ndarray]:
        least = _LEAST_NOISE * self.inner_variance.astype(float)
        if self.rest is None or self._stages.rest is None:
            return self.factors, least
        kept, added = self._stages.rest.ridge if ridge else (1.0, 0.0)
        factors = self.rest.factors(most)
        left = (self.rest.diagonal - np.einsum("snjq,snjq->snq", factors, factors)).clip(0)
        noise = kept * left + added * self.rest.diagonal + least
        return np.concatenate([self.factors, math.sqrt(kept) * factors], axis=2), noise


class AverageMoments(StagedMoments):
    """One draw that is the posterior mean of each stage, with every draw's volatility.

    A single draw of Σ0 is singular, or nearly, so prediction from it would be poor. This is the
    covariance of a new row, over the posterior. It is for `factored` alone.
    """

    def _spread_of(self, count: int) -> StagedMoments:
        draws = np.unique(np.linspace(0, len(self._arrays["replicate"]) - 1, count).astype(int))
        return StagedMoments(self._stages, self._arrays, self._x, self._series, draws, np.float32)

    @cached_property
    def _some(self) -> StagedMoments:
        return self._spread_of(_AVERAGED)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._some.mean.mean(axis=0, keepdims=True, dtype=float)

    @cached_property
    def factors(self) -> np.ndarray:
        root, drift = self._some._root.astype(float), self._stages.drift
        theta = self._stages.loadings[:, self._series]
        if drift:
            known = drift.basis.at(self._x).known[0]
            theta = theta + (known @ drift.curves.mean[..., self._series]).swapaxes(0, 1)
        square = (root.mT @ root).mean(axis=0) + 1e-12 * np.eye(root.shape[-1])
        root = np.linalg.cholesky(square).mT[None]
        factors = root @ theta
        for turn in self._stages.turns:
            factors = turn.applied(factors, root, self._series, None)
        return factors

    @cached_property
    def _own_variance(self) -> np.ndarray:
        """(n, q): that of a new value, over the volatility."""
        some = self._some
        own = (some.variance + some.mean.var(axis=0)) / some.volatility[..., None]
        return own.mean(axis=0, dtype=float)

    def _straying(self) -> np.ndarray:
        """(n, q): the share of that which doubt about μ, S and Θ puts outside the patterns."""
        few = self._spread_of(_STRAYING)
        parts = [few.factors * few.weights[:, :, None], (few.mean - self.mean)[:, :, None]]
        rows = np.concatenate(parts, axis=2, dtype=np.float32)
        rows /= np.sqrt(few.volatility[..., None] * self._own_variance)[:, :, None]
        rows = rows.swapaxes(0, 1).reshape(len(self._x), -1, self._count)
        span = np.linalg.qr((self.factors[0] / np.sqrt(few.inner_variance.mean(0))[:, None]).mT).Q
        span = span.astype(np.float32)
        rows -= rows @ span @ span.mT
        return np.einsum("nkq,nkq->nq", rows, rows) / len(few.mean)

    @cached_property
    def rest(self) -> RestDraws | None:  # type: ignore[override]
        """It takes in the straying, whose errors are correlated as the residuals are."""
        assert self._stages.rest
        where = self._stages.rest, self._x, self._series
        squares = np.square(self._some._rest_scale).mean(axis=0, keepdims=True, dtype=float)
        own = RestDraws(*where, np.sqrt(squares), None).diagonal
        whole = own + np.einsum("snjq,snjq->snq", self.factors, self.factors)
        squares *= 1 + whole * self._straying() / own.clip(_LEAST_NOISE * whole)
        return RestDraws(*where, np.sqrt(squares), None)

    @cached_property
    def _own_weights(self) -> np.ndarray:  # type: ignore[override]
        return np.sqrt(self._own_variance / self.inner_variance)
