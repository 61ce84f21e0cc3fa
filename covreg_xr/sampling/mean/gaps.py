"""The mean where a series has no data: what it borrows from the others, and how sure that is.

Series whose noise moves together are taken to share changes in the mean in the same way:

    μ_j(x) = Σ_r b_r(x) (λ_jᵀ U_r + V_rj)
    U_r ~ N(0, s_t share_r),   V_rj ~ N(0, ψ_j a_tj share_r)

Λ and ψ are those of `NoiseFactors`, and the b_r the kernel's leading eigenfunctions. In each term t
of the kernel, a_tj is the amplitude of a typical series' own part plus that of series j. So in a
gap, a series may stray from the others as far as they do from each other. Each level is free.
"""

from dataclasses import replace

import numpy as np

from covreg_xr.model.mean_parts import GapError
from covreg_xr.model.process import Process
from covreg_xr.model.stages import REPLICATES
from covreg_xr.sampling.bases import modifiers
from covreg_xr.sampling.mean.noise import NoiseFactors, persistence
from covreg_xr.sampling.stages.shrinkage import PriorFamily, error_rows

_FUNCTIONS, _ROUNDS, _BLOCK = 31, 6, 2048
# The least amplitude, in sampling variances of the whole record, as for the covariance.
_FLOOR = 3.0
# In the typical amplitude a series counts for at most this many median ones, if it has these rows.
_MOST_WEIGHT, _ENOUGH_ROWS = 9.0, 20
# An error is left out if it adds less than this share to the variance of a fit without gaps.
_NEGLIGIBLE = 0.1
_FREE = 1e4


class Gaps:
    """Fills the gaps of a mean and of its noise.

    Attributes:
        series: Those that have gaps.
    """

    def __init__(
        self, seen: np.ndarray, process: Process | None, features: np.ndarray, previous: np.ndarray
    ) -> None:
        """`previous` holds each row's nearest earlier one."""
        self._seen, self._previous = seen, previous
        self.series, self._basis = np.flatnonzero(~seen.all(axis=0)), None
        self._functions = np.ones((len(seen), 1))
        self._term = np.zeros(1, int)
        self._share = np.ones(1)
        if process:
            whole, values, _ = PriorFamily(process, features).wide
            size = whole.share * np.where(modifiers(process), 0.1, 1)[whole.term]
            kept = np.sort(np.argsort(-size)[: min(_FUNCTIONS, (size > 1e-3).sum())])
            term, share = whole.term[kept], whole.share[kept]
            self._basis = replace(whole, transform=whole.transform[:, kept], term=term, share=share)
            self._functions = np.column_stack([self._functions, values[:, kept]])
            self._term, self._share = np.r_[0, 1 + term], np.r_[1, share]
        self._likeness = persistence(self._functions, previous)

    def _amplitudes(self, weights: np.ndarray) -> np.ndarray:
        """(functions, any): each one's share of the sum of squared `weights` in its term."""
        return self._share[:, None] * np.equal.outer(self._term, self._term) @ weights**2

    def _shared(self, weights: np.ndarray) -> np.ndarray:
        """U, given the whole `weights`, (functions, series). It updates the priors."""
        loadings, own, counts = self._factors.loadings, self._factors.own, self._seen.sum(axis=0)
        # A few values can be fitted exactly, which makes their mean look vast beside their noise.
        long = counts >= min(_ENOUGH_ROWS, counts.max())
        floor = _FLOOR * self._share * np.median(self._inflation, axis=1) / len(self._seen)
        shared = self._weights
        self._shared_variance = np.median(self._amplitudes(weights[:, long]), axis=1) + floor
        for _ in range(2):
            each = self._amplitudes(weights - shared @ loadings) / own
            common, most = self._amplitudes(shared), _MOST_WEIGHT * np.median(each[:, long], axis=1)
            typical = np.minimum(each[:, long], most[:, None]).sum(axis=1) + common.sum(axis=1)
            typical *= len(self._seen) / counts[long].sum()
            # An error in a loading passes that share of U to V.
            lent = common.sum(axis=1, keepdims=True) / counts
            self._own_variance = own * (each + lent + (typical + floor)[:, None])
            weighted = loadings / self._own_variance[:, None]
            matrix = (
                weighted @ loadings.T + np.eye(len(loadings)) / self._shared_variance[:, None, None]
            )
            shared = np.linalg.solve(matrix, weighted @ weights[..., None])[..., 0]
            shared[0] = 0
        self._own_variance[0] = _FREE
        return shared

    def _precision(self, series: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        """(series, functions, functions): the Gram matrix of each one's rows, plus a diagonal."""
        functions = self._functions
        if len(series) > functions.shape[1]:
            products = (functions[:, :, None] * functions[:, None]).reshape(len(functions), -1)
            gram = (self._seen[:, series].T @ products).reshape(
                len(series), *2 * functions.shape[1:]
            )
        else:
            gram = self._seen[:, series].T[:, None] * functions.T @ functions
        return gram + ratio.T[:, None] * np.eye(len(ratio))

    def _blocks(self) -> list[np.ndarray]:
        return np.array_split(self.series, len(self.series) // _BLOCK + 1)

    def fill(self, mean: np.ndarray, noise: np.ndarray) -> None:
        """Improve a first estimate of both, in place. `noise` has unit size, and zeros in gaps."""
        functions, seen = self._functions.astype(noise.dtype), self._seen
        self._factors = factors = NoiseFactors(noise, seen)
        weights = self._functions.T @ mean / len(mean)
        first, self._weights = weights.copy(), np.zeros((len(weights), len(factors.loadings)))
        memory = self._likeness[:, None] * persistence(noise, self._previous)
        self._inflation = ((1 + memory) / (1 - memory)).clip(max=len(noise) / 4 + 1)
        for _ in range(_ROUNDS):
            self._weights, scores = self._shared(weights), factors.scores(noise).astype(noise.dtype)
            for series in self._blocks():
                loadings, here = factors.loadings[:, series].astype(noise.dtype), seen[:, series]
                ratio = (
                    self._inflation[:, series] * factors.own[series] / self._own_variance[:, series]
                )
                pull = functions.T @ (noise[:, series] - scores @ loadings * here)
                pull = pull - ratio * (weights[:, series] - self._weights @ loadings)
                move = np.linalg.solve(self._precision(series, ratio), pull.T[..., None])[..., 0].T
                weights[:, series] += move
                noise[:, series] -= functions @ move.astype(noise.dtype) * here
            factors.improve(noise)
        scores = factors.scores(noise).astype(noise.dtype)
        for series in self._blocks():
            mean[:, series] += self._functions @ (weights - first)[:, series]
            noise[:, series] += scores @ factors.loadings[:, series] * ~seen[:, series]

    def error(self, unit: np.ndarray) -> tuple[GapError, np.ndarray]:
        """For series that were divided by `unit`; and its variance over each series' own rows.

        With c the variance that the other series leave in a series' gaps, its weights have the
        covariance c T½ (G + c T D⁻¹)⁻¹ T½, for the Gram matrix G of its rows, the diagonal T of
        rows that count as one, and the prior D. A fit to filled data finds that for all the rows,
        times the share that are observed. This is the difference.
        """
        factors, rows, found = self._factors, len(self._seen), []
        unknown, within = factors.unknown(~self._seen), np.zeros(len(unit))
        for series in self._blocks():
            noise, inflation = (factors.own + unknown)[series], self._inflation[:, series]
            prior = self._own_variance[:, series] + np.outer(self._shared_variance, unknown[series])
            ratio, share = inflation * noise / prior, self._seen[:, series].mean(axis=0)
            precision, identity = self._precision(series, ratio), np.eye(len(ratio))
            extra = np.linalg.inv(precision) - (share / (rows + ratio)).T[:, None] * identity
            scale = np.sqrt(noise * inflation).T[..., None]
            extra *= scale * scale.mT
            gram = precision - ratio.T[:, None] * identity
            within[series] = (extra * gram).sum(axis=(1, 2)) / gram[:, 0, 0]
            whole = (inflation / (rows + ratio)).sum(axis=0)
            kept = np.einsum("prr->p", extra) > _NEGLIGIBLE * whole
            roots = np.linalg.cholesky(extra[kept] + 1e-9 * identity)
            found.append((series[kept], roots.astype(np.float16)))
        series, roots = map(np.concatenate, zip(*found, strict=True))
        # Series that are missing together err together, as far as they share factors.
        rng, loadings = np.random.default_rng(0), factors.loadings[:, series]
        loadings = loadings * np.sqrt(unknown[series] / ((loadings**2).sum(axis=0) + 1e-30))
        errors = rng.standard_normal((REPLICATES, len(loadings))) @ loadings
        errors += rng.standard_normal(errors.shape) * np.sqrt(factors.own[series])
        return GapError(self._basis, series, unit[series], roots, error_rows(errors)), within
