"""Each fast piece of a sweep against the dense formula that it stands for."""

import dataclasses

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import covreg_xr as cx
from covreg_xr.sampling import sweep
from covreg_xr.sampling.compiled import batched, likelihoods, trajectory
from covreg_xr.sampling.likelihood import latent
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import (
    CellPrecision,
    Evidence,
    Marginal,
    distances,
    row_weights,
)
from covreg_xr.sampling.mcmc import hamiltonian
from covreg_xr.sampling.parts import dictionary, few_series, mean, scans
from covreg_xr.sampling.parts.loadings import draw_loadings
from covreg_xr.sampling.parts.shrinkage import loading_precision
from covreg_xr.sampling.state import Mover
from tests.sampling.problems import row_moments, tiny_design, tiny_job

DEFAULT = cx.Model(cx.Matern() + cx.Periodic(0.4), rank=2, factors=3, background=1, tails="student")
PAPER = cx.Model.paper(kappa=3, rank=4, factors=2)
FEW = dataclasses.replace(DEFAULT, mean="zero")


def log_likelihood(target, *weights, gradient=None, loadings=None):
    """Of one process, or of three."""
    shapes = np.zeros((3, 3), int)
    shapes[: len(weights)] = [one.shape for one in weights]
    flat = np.concatenate([one.ravel() for one in weights])
    loadings = np.zeros((0, 0)) if loadings is None else loadings
    slopes = np.zeros(0) if gradient is None else gradient.ravel()
    return likelihoods.log_likelihood(target, shapes, loadings, flat, slopes)


def integrate(density, *arguments):
    return trajectory.integrate(density, (trajectory.UNIT_MASS,) * 3, *arguments)


class Problem:
    def __init__(self, model, repeats=1):
        self.design = design = tiny_design(tiny_job(model, repeats=repeats))
        self.state = state = sweep.from_prior(design, np.random.default_rng(1))
        self.rows, self.features = design.rows, design.features["covariance"]
        self.cells, self.weight = CellPrecision(design, state), row_weights(design, state)
        self.evidence = Evidence(design, state, self.cells)
        self.values = self.features.values(state.weights["covariance"])
        self.spread = Marginal.of(self.evidence.signal.root, self.values)
        self.seen = self.rows.expand(self.rows.observed)[:, : self.rows.size].T

    def observed(self):
        """Each row's residual and covariance, on its observed series."""
        for y, seen, centre, sigma in zip(
            self.rows.y.T, self.seen, *row_moments(self.design, self.state), strict=False
        ):
            yield (y - centre)[seen], sigma[np.ix_(seen, seen)]

    def dense_log_likelihood(self):
        return sum(multivariate_normal(cov=c).logpdf(r) for r, c in self.observed())

    def targets(self):
        data = dictionary.collapsed_data(self.rows, self.evidence.signal, self.weight)
        return self.features.targets(likelihoods.COLLAPSED, data)

    def density(self, fisher):
        """That of ξ; with few series, of the noise and g too. `fisher` gives F for a shape."""
        design, shared = (
            self.design,
            Sweep(self.design, self.state, Mover(np.random.default_rng(0))),
        )
        shape = design.plan.rank + design.plan.tied_mean, len(self.rows.count)
        if design.has_few_series:
            information = np.ones(shape), np.ones(self.rows.observed.shape)
            every = list(few_series._processes(shared, 0, lambda: information))
            likelihood = few_series.likelihood(shared, few_series.scatter(design, self.state), True)
            assert len(every) == 3
        else:
            [subset] = design.subsets("covariance")
            every = [dictionary.functions(shared, subset, lambda: np.ones(shape))]
            likelihood = hamiltonian.Likelihood(*self.targets(), True)
        density = hamiltonian.density_of(every, likelihood)[0]
        return density._replace(fisher=fisher(density.fisher.shape))


def somewhere(density, rng):
    """A position, and which of its coordinates are weights."""
    spectrum, count = density.prior.spectrum, len(density.mean)
    hyper = spectrum.prior_mean.clip(spectrum.lowest, spectrum.highest)
    return np.r_[rng.standard_normal(count), hyper], np.arange(count + len(hyper)) < count


class Scripted:
    """Stands in for a generator, to read off the mean and the root of a Gaussian draw."""

    def __init__(self, one=None):
        self.one, self.given = one, 0

    def standard_normal(self, size=None, out=None):
        """All zeros, but for the `one`th row of all that it gives."""
        out = np.empty(size) if out is None else out
        rows = out.reshape(-1, 1) if out.ndim == 3 else out
        rows[:] = (self.given + np.arange(len(rows)) == self.one)[:, None]
        self.given += len(rows)
        return out


def gaussian(draw):
    """The mean (size, points) and covariances (points, size, size) of `draw(rng)`."""
    centre = draw(counter := Scripted())
    root = np.array([draw(Scripted(i)) - centre for i in range(counter.given)])
    return centre, np.einsum("rin,rjn->nij", root, root)


def slope_along(function, point, direction):
    return (function(point + 1e-5 * direction) - function(point - 1e-5 * direction)) / 2e-5


every_layout = pytest.mark.parametrize("repeats", [1, 4], ids=["rows", "groups"])
every_form = pytest.mark.parametrize("model", [DEFAULT, PAPER], ids=["default", "paper"])
every_density = pytest.mark.parametrize(
    "model", [DEFAULT, PAPER, FEW], ids=["default", "paper", "few series"]
)


@every_form
@every_layout
def test_collapsed_likelihood_is_the_dense_one(model, repeats):
    problem = Problem(model, repeats)
    assert (problem.rows.group is not None) == (repeats > 1)
    exact, weights, gaps = problem.targets()[0], problem.state.weights["covariance"], []
    for _ in range(3):
        weights += np.random.default_rng(len(gaps)).normal(0, 0.2, weights.shape)
        fast = log_likelihood(exact, weights)
        gaps.append(fast - problem.dense_log_likelihood())
    # The dense side goes through stored draws, which are single precision.
    assert np.ptp(gaps) < 1e-6 * abs(problem.dense_log_likelihood())


@every_layout
def test_the_likelihood_of_few_series_is_the_dense_one(repeats):
    problem, rng, gaps = Problem(FEW, repeats), np.random.default_rng(2), []
    density, state = problem.density(np.ones), problem.state
    for _ in range(3):
        for weights in state.weights.values():
            weights += rng.normal(0, 0.2, weights.shape)
        state.noise_precision *= rng.lognormal(0, 0.5, 3)
        noise = few_series._log_noise(problem.design, state)[0]
        weights = state.weights["covariance"], noise, state.weights["noise"]
        fast = log_likelihood(density.exact, *weights, loadings=state.loadings)
        gaps.append(fast - problem.dense_log_likelihood())
    assert np.ptp(gaps) < 1e-6 * abs(problem.dense_log_likelihood())


@every_density
@every_layout
def test_posterior_gradient_matches_finite_differences(model, repeats):
    rng = np.random.default_rng(2)
    given = Problem(model, repeats).density(lambda shape: rng.gamma(1, 5, shape))
    position, is_weight = somewhere(given, rng)

    def density(position):
        return integrate(given, position, *np.zeros((4, 0)))[0]

    def gradient(precise):
        """A kick between two drifts of no length adds it to the momentum."""
        momentum, ones = np.zeros(len(position)), np.ones(len(position))
        steps = ones * 1e-3, np.zeros(2), np.ones(1)
        integrate(given._replace(precise=precise), position.copy(), momentum, *steps)
        return momentum * 1e3

    force, single = gradient(True), gradient(False)
    for direction in (rng.standard_normal(len(position)), *np.eye(len(position))[~is_weight]):
        assert slope_along(density, position, direction) == pytest.approx(
            force @ direction, rel=1e-5, abs=1e-5
        )
    np.testing.assert_allclose(single, force, atol=1e-3 * np.abs(force).max())


def test_log_variance_likelihood_and_its_gradient():
    features, rng = Problem(DEFAULT).design.features["series_noise"], np.random.default_rng(3)
    count, squares = data = rng.gamma(2, 1, (2, 3, features.matrix.shape[1]))
    weights = rng.normal(0, 0.7, (3, 1, features.process.size))
    gradient, f = np.zeros(weights.shape), features.values(weights)[:, 0]
    target = features.targets(likelihoods.LOG_VARIANCE, data)[0]
    value = log_likelihood(target, weights, gradient=gradient)
    assert value == pytest.approx(-(count * f + squares * np.exp(-f)).sum() / 2, rel=1e-10)
    expected = (squares * np.exp(-f) - count) @ features.matrix.T / 2
    np.testing.assert_allclose(gradient[:, 0], expected, rtol=1e-9)


@every_form
@every_layout
def test_distances_are_mahalanobis(model, repeats):
    p = Problem(model, repeats)
    fast = (distances(p.design, p.state, p.cells, p.evidence, p.spread) * p.weight)[: p.rows.size]
    np.testing.assert_allclose(fast, [r @ np.linalg.solve(c, r) for r, c in p.observed()], 1e-4)


@every_layout
def test_the_means_likelihood_integrates_out_every_factor(repeats):
    p = Problem(DEFAULT, repeats)
    curvature, slope = mean._curvature_and_slope(p.design, p.evidence, p.spread, p.weight)
    gamma = p.state.loadings[p.design.plan.blocks["mean"]]
    dense = np.zeros((2, 3, len(p.weight)))
    for i, (residual, sigma) in enumerate(p.observed()):
        own = gamma[:, p.seen[i]]
        dense[..., i] = own @ np.linalg.solve(sigma, np.column_stack([own.T, residual]))
    np.testing.assert_allclose(curvature, p.rows.total(dense[:, :2]), rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(slope, p.rows.total(dense[:, 2]), rtol=1e-4, atol=1e-5)


@every_form
@every_layout
def test_latent_factors_have_their_conditional_distribution(model, repeats):
    p = Problem(model, repeats)
    plan, xi = p.design.plan, p.rows.expand(p.values[: p.design.plan.rank])

    def draw(rng):
        own = latent.draw_innovations(p.design, p.evidence.signal, p.spread, p.weight, rng)
        combined = np.einsum("lkn,kn->ln", xi, own)
        return np.vstack(
            [own, latent.draw_background(p.design, p.evidence, combined, p.weight, rng)]
        )

    centre, covariance = gaussian(draw)
    psi, theta = (
        p.state.loadings[plan.blocks["background"]],
        p.state.loadings[plan.blocks["dictionary"]],
    )
    for i, (residual, sigma) in enumerate(p.observed()):
        cross = np.vstack([xi[..., i].T @ theta, psi])[:, p.seen[i]] / p.weight[i]
        gain = np.linalg.solve(sigma, cross.T).T
        np.testing.assert_allclose(centre[:, i], gain @ residual, atol=1e-4)
        expected = np.eye(len(cross)) / p.weight[i] - gain @ cross.T
        np.testing.assert_allclose(covariance[i], expected, atol=1e-4)


@every_form
@every_layout
def test_loadings_are_a_weighted_regression(model, repeats):
    p = Problem(model, repeats)
    scores = np.random.default_rng(4).standard_normal((p.design.plan.columns, len(p.weight)))
    prior = loading_precision(p.design, p.state)

    def draw(rng):
        shared = Sweep(p.design, p.state, Mover(rng))
        shared.scores = scores
        draw_loadings(shared)
        return p.state.loadings.copy()

    centre, covariance = gaussian(draw)
    weights = p.rows.expand(p.cells.to_groups(p.cells.precision)) * p.weight
    for j, weight in enumerate(weights):
        expected = np.linalg.inv((scores * weight) @ scores.T + np.diag(prior[:, j]))
        np.testing.assert_allclose(covariance[j], expected, atol=1e-9)
        np.testing.assert_allclose(centre[:, j], expected @ (scores * weight) @ p.rows.y[j], 1e-7)


def test_a_dictionary_function_is_drawn_as_in_the_papers_first_step():
    """The paper's n × n formula, for the first function of the scan."""
    p = Problem(cx.Model.paper(kappa=3, rank=2, factors=2, mean="zero"))
    n, before = p.rows.size, p.state.weights["covariance"]
    eta = np.random.default_rng(5).standard_normal((2, len(p.weight)))
    combined = np.einsum("lkn,kn->ln", p.values, eta)

    def draw(rng):
        p.state.weights["covariance"] = before
        scans.scan_dictionary(p.design, p.state, p.evidence.signal, eta, combined, p.weight, rng)
        return p.features.values(p.state.weights["covariance"])[0, 0, :n, None]

    centre, covariance = gaussian(draw)
    theta, precision = p.state.loadings, p.seen * p.state.noise_precision
    others = theta.T @ combined - np.outer(theta[0], p.values[0, 0] * eta[0])
    information = eta[0, :n] ** 2 * (precision @ theta[0] ** 2)
    pull = eta[0, :n] * ((precision * (p.rows.y - others)[:, :n].T) @ theta[0])
    kernel = p.features.process.bases[0].term[0].correlation(p.rows.x[:n], p.rows.x[:n])
    expected = np.linalg.solve(np.eye(n) + kernel * information, kernel)
    np.testing.assert_allclose(covariance[0], expected, atol=2e-3)
    np.testing.assert_allclose(centre[:, 0], expected @ pull, atol=2e-2)


def test_two_thin_matrices_give_the_products_of_features():
    design = tiny_design(tiny_job(cx.Model.paper(kappa=100, rank=2, factors=2), points=300))
    features = design.features["covariance"]
    left, right = features.pairs
    whole = (features.matrix[:, None] * features.matrix)[np.tril_indices(len(features.matrix))]
    np.testing.assert_allclose(left @ right, whole, atol=1e-12 * np.abs(whole).max())


def test_stacked_algebra_matches_numpy():
    rng = np.random.default_rng(6)
    a, b = rng.standard_normal((2, 5, 3, 48))
    first = np.moveaxis(a, 2, 0)
    square = batched.inner(a.transpose(1, 0, 2), a.transpose(1, 0, 2))
    np.testing.assert_allclose(np.moveaxis(square, 2, 0), first @ first.swapaxes(1, 2))
    lower = batched.cholesky(square, 1.0)
    expected = np.linalg.cholesky(first @ first.swapaxes(1, 2) + np.eye(5))
    np.testing.assert_allclose(np.moveaxis(lower, 2, 0), expected, atol=1e-9)
    for transposed, matrix in ((False, expected), (True, expected.swapaxes(1, 2))):
        solved = np.moveaxis(batched.solve(lower, b, transposed), 2, 0)
        np.testing.assert_allclose(matrix @ solved, np.moveaxis(b, 2, 0), atol=1e-8)


def test_a_long_records_compressed_features_are_the_features():
    design = tiny_design(tiny_job(cx.Model(cx.SquaredExponential(0.02), rank=1), points=2000))
    features = design.features["covariance"]
    assert len(features.targets(0, np.zeros((1, 1, 1)))[0].tables[0].compress)
    weights = np.random.default_rng(7).standard_normal((2, 1, features.process.size))
    np.testing.assert_allclose(features.values(weights), weights @ features.matrix, atol=1e-6)


@every_density
def test_a_trajectory_retraces_its_steps_and_its_error_falls_with_their_square(model):
    given, rng = Problem(model).density(np.ones), np.random.default_rng(6)
    first, is_weight = somewhere(given, rng)
    push = rng.standard_normal(len(first)) * is_weight

    def follow(position, momentum, steps):
        step, before = is_weight * 0.3 / steps, momentum @ momentum / 2
        schedule = hamiltonian._schedule(steps)
        start, end, *_ = integrate(given, position, momentum, step, *schedule)
        return end - start + before - momentum @ momentum / 2

    coarse, fine = (follow(first.copy(), push.copy(), steps) for steps in (48, 96))
    assert coarse / fine == pytest.approx(4, rel=0.1)
    position, momentum = first.copy(), push.copy()
    change = follow(position, momentum, 12)
    assert np.abs(position - first).max() > 0.1
    assert follow(position, -momentum, 12) == pytest.approx(-change, abs=1e-9)
    np.testing.assert_allclose(position, first, atol=1e-9)
