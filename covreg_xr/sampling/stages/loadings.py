"""The drift of the loadings: each series' regression on the patterns' scores times the b_r(x).

z_j = Σ_l u_l (θ_jl + Σ_r b_r(x) Δ_jlr) + e_j
"""

import numpy as np

from covreg_xr.model.kernels.base import Term
from covreg_xr.model.stages import Coefficients, Drift
from covreg_xr.sampling.stages.rows import REGRESSIONS, Rows
from covreg_xr.sampling.stages.shrinkage import (
    LEARNERS,
    error_rows,
    independent_targets,
    spread_of,
)

# The regressors are orthogonal only on average, so the estimates take a further step.
_STEPS = 2
_SERIES_BLOCK = 2048


def fit_drift(
    residuals: np.ndarray, scores: np.ndarray, terms: tuple[Term, ...], given: Rows
) -> Drift:
    """`residuals` are z − Θu. What the drift explains of those that were `seen` is taken out."""
    (rows, count), rank = residuals.shape, scores.shape[1]
    seen, memory, kernel = given.seen, given.memory, given.kernel(terms, REGRESSIONS)
    share = seen.mean(axis=0, dtype=np.float32)
    of_scores, of_series = memory.of(scores), memory.of(residuals)
    noise = np.einsum("np,np->p", residuals, residuals) / max(rows - rank, 1) + 1e-20

    def variance_of(regressors: np.ndarray, series: np.ndarray | slice) -> np.ndarray:
        """Of each one's coefficient, for independent rows: the sandwich's, if that is larger."""
        squares = np.square(regressors)
        sizes = squares.sum(axis=0)[:, None]
        sandwich = squares.T @ np.square(residuals[:, series]) / sizes
        return np.maximum(sandwich, noise[series]) / sizes / share[series]

    some = spread_of(count, LEARNERS // 4)
    observed = (residuals[:, some] * seen[:, some]) / share[some]
    inflations = [memory.inflation(one[:, None] * of_series) for one in of_scores.T]

    def estimator(functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        each = [(functions * score[:, None]).astype(np.float32) for score in scores.T]
        estimates = [one.T @ observed / np.square(one).sum(axis=0)[:, None] for one in each]
        pairs = zip(each, inflations, strict=True)
        variances = [variance_of(one, some) * tau(functions, some) for one, tau in pairs]
        return np.hstack(estimates), np.hstack(variances)

    prior = kernel.learn(estimator, rank * independent_targets(observed))
    functions, size = np.column_stack([np.ones(rows), prior.values]), prior.basis.size
    whole = (scores[:, :, None] * functions[:, None]).astype(np.float32)
    design = whole[..., 1:].reshape(rows, -1)
    sizes = np.square(design).sum(axis=0)[:, None]
    mean, sd = np.zeros((2, rank, 1 + size, count), np.float32)
    amplitude = np.zeros((rank, len(prior.scale), count), np.float32)
    for block in (slice(j, j + _SERIES_BLOCK) for j in range(0, count, _SERIES_BLOCK)):
        variance = variance_of(whole.reshape(rows, -1), block).reshape(rank, 1 + size, -1)
        variance *= [tau(functions, block) for tau in inflations]
        own, left = mean[:, 1:, block], residuals[:, block]
        for _ in range(_STEPS):
            pull = (design.T @ (left * seen[:, block]) / sizes / share[block]).reshape(own.shape)
            found = list(map(prior.shrunk, own + pull, variance[:, 1:]))
            move = (np.array([one.mean for one in found]) - own).reshape(-1, own.shape[2])
            change = design @ move * seen[:, block]
            # Where the regressors overlap, a whole step would count what they share twice.
            apart, together = (sizes * move**2).sum(axis=0) * share[block], (change**2).sum(axis=0)
            step = np.minimum(1, apart / (together + 1e-30))
            own += (move * step).reshape(own.shape)
            left -= change * step
        sd[:, 0, block] = np.sqrt(variance[:, 0])
        sd[:, 1:, block] = np.sqrt([one.variance for one in found])
        amplitude[..., block] = np.sqrt([one.amplitude for one in found])
    curves = Coefficients(mean, sd, amplitude, error_rows(given.multipliers @ residuals))
    return Drift(prior.basis, curves, given.picks(rank, 1 + size))
