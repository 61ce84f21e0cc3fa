"""Gaps and ties, against the dense normal distribution."""

import numpy as np
import pytest

from covreg_xr.sampling.stages.completion import Bounds, Completion
from covreg_xr.sampling.stages.factors import Components, FactorModel

RNG, COPIES = np.random.default_rng(0), 20_000
MODEL = FactorModel(RNG.normal(0, 0.6, (2, 5)), RNG.uniform(0.2, 0.5, 5))
COVARIANCE = MODEL.loadings.T @ MODEL.loadings + np.diag(MODEL.noise)
ROW, PROJECTION = np.array([np.nan, np.nan, 1.2, -0.4, 0.7]), RNG.standard_normal((2, 5))


def conditional():
    gain = COVARIANCE[:2, 2:] @ np.linalg.inv(COVARIANCE[2:, 2:])
    return gain @ ROW[2:], COVARIANCE[:2, :2] - gain @ COVARIANCE[2:, :2]


def completed(ranked):
    filled = Completion(np.tile(ROW, (COPIES, 1)), ranked, np.random.default_rng(1))
    for _ in range(8):
        scores = filled.update(MODEL, PROJECTION)
    assert (filled.values[:, 2:] == ROW[2:]).all()
    return filled.values[:, :2], scores


def test_gaps_are_drawn_from_their_conditional_and_the_scores_have_its_moments():
    values, scores = completed(Bounds(np.zeros(0, int), np.zeros((2, COPIES, 0))))
    mean, covariance = conditional()
    np.testing.assert_allclose(values.mean(axis=0), mean, atol=0.02)
    np.testing.assert_allclose(np.cov(values.T), covariance, atol=0.02)
    np.testing.assert_allclose(scores.mean[0], PROJECTION @ np.r_[mean, ROW[2:]])
    own = PROJECTION[:, :2]
    np.testing.assert_allclose(scores.covariance[0], own @ covariance @ own.T)


def test_ties_have_the_moments_of_the_truncated_conditional():
    bounds = np.array([[-np.inf, 0.2], [-0.3, np.inf]])
    values, _ = completed(Bounds(np.arange(2), bounds[:, None].repeat(COPIES, axis=1)))
    exact = np.random.default_rng(2).multivariate_normal(*conditional(), 500_000)
    exact = exact[((bounds[0] < exact) & (exact < bounds[1])).all(axis=1)]
    np.testing.assert_allclose(values.mean(axis=0), exact.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(np.cov(values.T), np.cov(exact.T), atol=0.02)


@pytest.mark.parametrize("shape", [(40, 90), (90, 40), (700, 900)])
def test_principal_components_are_those_of_the_svd_by_every_route(shape):
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((shape[0], 3)) * [3, 2, 1] @ rng.standard_normal((3, shape[1]))
    z = (signal + rng.standard_normal(shape)).astype(np.float32)
    found, (_, sizes, directions) = Components.of(z, 3), np.linalg.svd(z, full_matrices=False)
    np.testing.assert_allclose(found.variances, sizes[:3] ** 2 / len(z), rtol=1e-4)
    np.testing.assert_allclose(abs(found.directions @ directions[:3].T), np.eye(3), atol=1e-3)
