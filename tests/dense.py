"""Σ(x) written out in full, term by term, in the sampler's units. Results are tested against it."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from covreg_xr.model.staged_moments import _LEAST_NOISE, _STRAYING
from covreg_xr.model.stages import Stages


class Dense(NamedTuple):
    covariance: np.ndarray  # (draws, points, series, series)
    mean: np.ndarray  # (draws, points, series)
    dof: np.ndarray | None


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


def _outer(values):
    return values[..., None] * values[..., None, :]


def _scaled(leading, sigma0, scale, variance, rest=None):
    """S C S, where T is `scale`. With `rest`, Σ0 then takes its ridge."""
    weights = np.sqrt(variance / diagonal(leading + sigma0 * _outer(scale)))
    inner = leading + (with_ridge(rest, sigma0) if rest else sigma0) * _outer(scale)
    return inner * _outer(weights)


def dense_covariance(posterior, x, ridge=False):
    """(draws, points, series, series); with `ridge`, as inverses take it."""
    moments, rest = posterior.evaluate(x), posterior.rest
    leading = moments.factors.mT.astype(float) @ moments.factors
    if not isinstance(posterior.plan, Stages):
        return (leading + as_diagonal(moments.noise)) * _outer(moments.weights)
    if rest is None:
        least = ridge * _LEAST_NOISE * np.eye(posterior.n_series)
        return (normalised(leading) + least) * _outer(np.sqrt(moments.variance))
    sigma0 = np.array([dense_rest(rest, x, one) for one in moments._replicates.tolist()])
    scale = moments._rest_scale[moments._distinct[1]]
    return _scaled(leading, sigma0, scale, moments.variance, rest if ridge else None)


def _straying(moments, factors, variance):
    """(points, series): the share of `variance` that a few draws put outside the `factors`."""
    few = np.unique(np.linspace(0, len(moments.mean) - 1, _STRAYING).astype(int))
    own = (moments.factors * moments.weights[:, :, None])[few]
    second = own.mT @ own + _outer((moments.mean - moments.mean.mean(axis=0))[few])
    second = (second / moments.volatility[few, :, None, None]).mean(axis=0) / _outer(variance**0.5)
    patterns = factors / np.sqrt(moments.inner_variance[few].mean(axis=0))[:, None]
    outside = np.eye(variance.shape[1]) - np.linalg.pinv(patterns) @ patterns
    return diagonal(outside @ second @ outside)


def dense_predictive(posterior, x):
    """Each draw's μ and Σ, as they predict. With a Σ0 the draws differ only in volatility.

    It holds for up to 64 draws, which are all averaged.
    """
    moments, rest = posterior.evaluate(x), posterior.rest
    if rest is None:
        return moments.mean, dense_covariance(posterior, x, ridge=True)
    (basis, curves, _), volatility = posterior.plan.drift, moments.volatility[..., None]
    theta = posterior.plan.loadings + np.einsum("nr,lrj->nlj", basis.at(x).known[0], curves.mean)
    leading = theta.mT @ (moments._root.mT @ moments._root).mean(axis=0) @ theta
    scale = np.sqrt(np.square(moments._rest_scale).mean(axis=0))
    variance = ((moments.variance + moments.mean.var(axis=0)) / volatility).mean(axis=0)
    sigma0 = dense_rest(rest, x)
    whole = diagonal(leading) + diagonal(sigma0) * scale**2
    scale = np.sqrt(scale**2 + whole * _straying(moments, theta, variance) / diagonal(sigma0))
    sigma = _scaled(leading, sigma0, scale, variance, rest)
    return 0 * moments.mean + moments.mean.mean(axis=0), volatility[..., None] * sigma


def dense_score(dense, point, y):
    seen, densities = ~np.isnan(y), []
    for s, (mean, sigma) in enumerate(
        zip(dense.mean[:, point], dense.covariance[:, point], strict=True)
    ):
        mean, sigma = mean[seen], sigma[np.ix_(seen, seen)]
        if dense.dof is None:
            densities.append(stats.multivariate_normal(mean, sigma).logpdf(y[seen]))
        else:
            dof = float(dense.dof[s])
            densities.append(
                stats.multivariate_t(mean, sigma * (dof - 2) / dof, dof).logpdf(y[seen])
            )
    return special.logsumexp(densities) - np.log(len(densities))
