"""Σ(x) written out in full, term by term, in the sampler's units. Results are tested against it."""

import numpy as np

from covreg_xr.model.stages import Stages


def diagonal(matrices):
    return np.einsum("...ii->...i", matrices)


def as_diagonal(values):
    return values[..., None] * np.eye(values.shape[-1])


def normalised(matrices):
    deviation = np.sqrt(diagonal(matrices))
    return matrices / deviation[..., None] / deviation[..., None, :]


def dense_rest(rest, x, replicate=None):
    """Σ0 = Σ_i w_i(x) e_i e_iᵀ of one replicate, or with the weights' average."""
    residuals, weights = rest.residuals.astype(float), rest.smoother.astype(float)
    if replicate is not None:
        residuals[*rest.gaps] = rest.fillings[replicate * len(rest.fillings) // len(rest.gammas)]
        of_blocks = rest.gammas[replicate] * np.exp(rest.spread @ rest.normals[replicate])
        weights = weights * of_blocks[:, rest.block]
    weights = rest.interpolation(x) @ (weights / weights.sum(axis=1, keepdims=True))
    return np.einsum("ni,ij,ik->njk", weights, residuals, residuals)


def with_ridge(rest, sigma0):
    """Σ0 as inverses take it: its leading directions and its diagonal, then the ridge."""
    onto = rest.directions.T.astype(float) @ rest.directions
    leading, (kept, added) = onto @ sigma0 @ onto, rest.ridge
    left = (diagonal(sigma0) - diagonal(leading)).clip(0)
    return kept * leading + as_diagonal(kept * left + added * diagonal(sigma0))


def _scaled(leading, sigma0, variance, rest=None):
    """S C S. With `rest`, Σ0 then takes its ridge."""
    weights = np.sqrt(variance / diagonal(leading + sigma0))
    inner = leading + (with_ridge(rest, sigma0) if rest else sigma0)
    return inner * weights[..., None] * weights[..., None, :]


def dense_covariance(posterior, x, ridge=False):
    """(draws, points, series, series)."""
    moments, rest = posterior.evaluate(x), posterior.rest
    leading = moments.factors.mT.astype(float) @ moments.factors
    if not isinstance(posterior.plan, Stages):
        weights = moments.weights[..., None] * moments.weights[..., None, :]
        return (leading + as_diagonal(moments.noise)) * weights
    replicates = posterior.arrays["replicate"].ravel().tolist()
    sigma0 = np.array([dense_rest(rest, x, one) for one in replicates]) if rest else 0
    return _scaled(leading, sigma0, moments.variance, rest if ridge else None)


def dense_predictive(posterior, x):
    """Each draw's μ and Σ, as they predict. With a Σ0 the draws differ only in volatility.

    It holds for up to 64 draws, which are all averaged.
    """
    moments, stages = posterior.evaluate(x), posterior.plan
    if posterior.rest is None:
        return moments.mean, dense_covariance(posterior, x)
    drift, volatility = stages.drift, moments.volatility[..., None]
    theta = stages.loadings + np.einsum("nr,lrj->nlj", drift.basis.at(x).known[0], drift.curves.mean)
    leading = theta.mT @ (moments.dictionary @ moments.dictionary.mT).mean(axis=0) @ theta
    variance = ((moments.variance + moments.mean.var(axis=0)) / volatility).mean(axis=0)
    sigma = _scaled(leading, dense_rest(stages.rest, x), variance, stages.rest)
    return 0 * moments.mean + moments.mean.mean(axis=0), volatility[..., None] * sigma
