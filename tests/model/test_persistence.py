"""The autoregression against its dense normal distribution, and values that are never negative."""

import numpy as np
import pytest

from covreg_xr.model.nonnegative import PowerNormal, latent_correlation
from covreg_xr.model.persistence.autoregression import Autoregression, Clock, Smoother

NODES, SEASONS = 9, 3


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    roots = np.eye(2) + 0.3 * rng.standard_normal((SEASONS, 2, 2))
    coefficients = 0.15 * rng.standard_normal((SEASONS, 1, 2, 8)) + 0.5 * np.eye(2, 8)
    clock = Clock(1.0, SEASONS, (2.0, 4.0))
    return Autoregression(clock, np.eye(SEASONS), coefficients, np.ones((0, 1)), roots @ roots.mT)


@pytest.fixture(scope="module")
def lattice(model):
    steps = np.arange(NODES)
    return model.clock.lattice(np.column_stack([0 * steps, steps]), steps / SEASONS % 1)


@pytest.fixture(scope="module")
def covariance(model):
    """Of u at all the nodes, from each one's response to every shock of a long past."""
    count = 300 + NODES
    u, slow = np.zeros((count, 2, 2 * count)), np.zeros((2, 2, 2 * count))
    for t in range(2, count):
        slow += (u[t - 2] - slow) / np.array(model.clock.slow)[:, None, None]
        u[t] = model.coefficients[t % SEASONS, 0] @ np.vstack([u[t - 1], u[t - 2], *slow])
        u[t, :, 2 * t : 2 * t + 2] += np.linalg.cholesky(model.noise[t % SEASONS])
    responses = u[-NODES:].reshape(2 * NODES, -1)
    return responses @ responses.T


def posterior(covariance, likelihood):
    precision = np.einsum("nkl,nm->nkml", likelihood[..., :2], np.eye(NODES))
    after = np.linalg.inv(np.linalg.inv(covariance) + precision.reshape(covariance.shape))
    return after @ likelihood[..., 2].ravel(), after


@pytest.fixture(scope="module")
def likelihood():
    """Exact values, a noisy one, and a gap in one score and in both."""
    precision = np.full((NODES, 2), 1e7)
    precision[2:6, 0], precision[4], precision[7, 1], precision[-1] = 0, 0, 2, 0
    values = np.random.default_rng(1).standard_normal((NODES, 2, 1))
    return precision[..., None] * np.concatenate([np.tile(np.eye(2), (NODES, 1, 1)), values], 2)


def test_each_node_is_predicted_from_the_others(model, lattice, covariance, likelihood):
    means, covariances = Smoother(model, lattice, lattice.node, likelihood).from_others()
    for t in range(NODES):
        mean, after = posterior(covariance, likelihood * (np.arange(NODES) != t)[:, None, None])
        own = slice(2 * t, 2 * t + 2)
        np.testing.assert_allclose(means[t], mean[own], atol=1e-5)
        np.testing.assert_allclose(covariances[t], after[own, own], atol=1e-5)


@pytest.mark.parametrize("given", [0, 1])
def test_paths_are_joint(model, lattice, covariance, likelihood, given):
    smoother, count = Smoother(model, lattice, lattice.node, likelihood if given else None), 40_000
    paths = smoother.draw(np.zeros(1, int), count, np.random.default_rng(0)).reshape(-1, count)
    mean, after = posterior(covariance, given * likelihood)
    error = 5 * np.sqrt(after.diagonal() / count)
    assert (abs(paths.mean(axis=1) - mean) < error + 1e-5).all()
    assert (
        abs(np.cov(paths) - after) < np.outer(error, np.sqrt(2 * after.diagonal())) + 1e-5
    ).all()


def test_whitened_paths_have_the_identity_in_every_season(model, lattice, covariance):
    whitening = Smoother(model, lattice, lattice.node).whitening(0)
    blocks = np.einsum("nknl->nkl", covariance.reshape(NODES, 2, NODES, 2))
    np.testing.assert_allclose(whitening @ blocks @ whitening - np.eye(2), 0, atol=1e-5)


def test_uneven_steps_are_on_no_lattice(model):
    times = np.random.default_rng(0).exponential(size=50).cumsum()
    assert model.clock.lattice(np.column_stack([0 * times, times]), 0 * times) is None


@pytest.mark.parametrize("power", [0, 15, 30])
@pytest.mark.parametrize("ratio", [0.01, 0.4, 1.5])
def test_values_have_the_mean_and_the_deviation_that_were_asked(power, ratio):
    z = np.linspace(-8, 8, 4001)[:, None]
    mass = np.exp(-(z[:, 0] ** 2) / 2) / np.exp(-(z**2) / 2).sum()
    y = PowerNormal(np.array([power]), np.zeros(1)).values(
        z, np.array([3.0]), np.array([3 * ratio])
    )
    assert y.min() >= 0 and mass @ y == pytest.approx(3, rel=0.005)
    assert np.sqrt(mass @ (y - mass @ y) ** 2) == pytest.approx(3 * ratio, rel=0.01)


def test_the_latent_correlation_gives_rain_its_own():
    shape, moments = PowerNormal(np.array([15, 20]), np.zeros(2)), (np.ones(2), np.array([2, 1.5]))
    latent = latent_correlation(0.5, *shape.spread(*moments))
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, latent], [latent, 1]], 200_000)
    assert latent > 0.55
    assert np.corrcoef(shape.values(z, *moments).T)[0, 1] == pytest.approx(0.5, abs=0.02)
