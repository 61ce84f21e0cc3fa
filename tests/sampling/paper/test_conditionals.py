"""Each fast piece of a sweep against the dense formula that it stands for."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import covreg_xr as cx
from covreg_xr.sampling.compiled import batched, likelihoods, trajectory
from covreg_xr.sampling.paper import dictionary, hamiltonian, scans, starts
from covreg_xr.sampling.paper.likelihood import CellPrecision, Marginal, Signal, draw_factors
from covreg_xr.sampling.paper.loadings import draw_loadings, loading_precision
from tests.sampling.paper.problems import row_moments, tiny_design
from tests.sampling.problems import tiny_job

MODELS = {
    "varying mean": cx.Model.paper(kappa=3, rank=4, factors=2),
    "constant mean, learned": cx.Model.paper("learn", rank=2, factors=3, mean="constant"),
}


def integrate(density, *arguments):
    return trajectory.integrate(density, np.zeros((0, 0, 0), np.float32), *arguments)


class Problem:
    def __init__(self, model, repeats=1):
        self.design = design = tiny_design(tiny_job(model, repeats=repeats))
        self.state = state = starts.from_prior(design, np.random.default_rng(1))
        self.rows, self.features = design.rows, design.features
        self.cells = CellPrecision(design.rows, state.noise_precision)
        self.signal = Signal.of(design, state, self.cells)
        self.values = self.features.values(state.weights)
        self.marginal = Marginal.of(self.signal.root, self.values)
        self.seen = self.rows.expand(self.rows.observed)[:, : self.rows.size].T

    def observed(self):
        """Each row's residual and covariance, on its observed series."""
        for y, seen, centre, sigma in zip(
            self.rows.y.T, self.seen, *row_moments(self.design, self.state), strict=False
        ):
            yield (y - centre)[seen], sigma[np.ix_(seen, seen)]

    def dense_log_likelihood(self):
        return sum(multivariate_normal(cov=c).logpdf(r) for r, c in self.observed())

    def density(self, fisher):
        """`fisher` gives F for a shape."""
        information = np.ones((len(self.values), len(self.rows.count)))
        density = dictionary.density_of(self.design, self.signal, information)
        return density._replace(fisher=fisher(density.fisher.shape), precise=True)


def somewhere(density, rng):
    """A position, and which of its coordinates are weights."""
    spectrum, count = density.spectrum, len(density.fisher)
    hyper = spectrum.prior_mean.clip(spectrum.lowest)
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
every_form = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@every_form
@every_layout
def test_collapsed_likelihood_is_the_dense_one(model, repeats):
    problem = Problem(model, repeats)
    assert (problem.rows.group is not None) == (repeats > 1)
    exact, weights, gaps = problem.density(np.ones).exact, problem.state.weights, []
    for _ in range(3):
        weights += np.random.default_rng(len(gaps)).normal(0, 0.2, weights.shape)
        fast = likelihoods.log_likelihood(exact, weights.shape[:2], weights.ravel(), np.zeros(0))
        gaps.append(fast - problem.dense_log_likelihood())
    assert np.ptp(gaps) < 1e-6 * abs(problem.dense_log_likelihood())


@every_form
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


@every_form
@every_layout
def test_latent_factors_have_their_conditional_distribution(model, repeats):
    p = Problem(model, repeats)
    rank = p.design.plan.rank
    values, theta = p.rows.expand(p.values), p.state.loadings[:rank]
    centre, covariance = gaussian(lambda rng: draw_factors(p.rows, p.signal, p.marginal, rng))
    centre -= values[rank:].sum(axis=0)
    for i, (residual, sigma) in enumerate(p.observed()):
        cross = (values[:rank, :, i].T @ theta)[:, p.seen[i]]
        gain = np.linalg.solve(sigma, cross.T).T
        np.testing.assert_allclose(centre[:, i], gain @ residual, atol=1e-4)
        expected = np.eye(len(cross)) - gain @ cross.T
        np.testing.assert_allclose(covariance[i], expected, atol=1e-4)


@every_form
@every_layout
def test_loadings_are_a_weighted_regression(model, repeats):
    p = Problem(model, repeats)
    scores = np.random.default_rng(4).standard_normal((p.design.plan.columns, len(p.rows.live)))
    prior = loading_precision(p.design, p.state.local_shrinkage, p.state.column_shrinkage)
    centre, covariance = gaussian(lambda rng: draw_loadings(p.cells, scores, prior, rng))
    weights = p.rows.expand(p.cells.to_groups(p.cells.precision)) * p.rows.live
    for j, weight in enumerate(weights):
        expected = np.linalg.inv((scores * weight) @ scores.T + np.diag(prior[:, j]))
        np.testing.assert_allclose(covariance[j], expected, atol=1e-9)
        np.testing.assert_allclose(centre[:, j], expected @ (scores * weight) @ p.rows.y[j], 1e-7)


def test_a_dictionary_function_is_drawn_as_in_the_papers_first_step():
    """The paper's n × n formula, for the first function of the scan."""
    p = Problem(cx.Model.paper(kappa=3, rank=2, factors=2, mean="zero"))
    n, before = p.rows.size, p.state.weights
    eta = np.random.default_rng(5).standard_normal((2, len(p.rows.live)))
    combined = np.einsum("lkn,kn->ln", p.values, eta)

    def draw(rng):
        p.state.weights = before.copy()
        scans.scan_dictionary(p.design, p.state, p.signal, eta, combined, rng)
        return p.features.values(p.state.weights)[0, 0, :n, None]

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
    features = design.features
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
    design = tiny_design(tiny_job(cx.Model.paper(1250, rank=1), points=2000))
    features = design.features
    assert len(features.targets(np.zeros((1, 1, 1)))[0].table.compress)
    weights = np.random.default_rng(7).standard_normal((2, 1, features.process.size))
    np.testing.assert_allclose(features.values(weights), weights @ features.matrix, atol=1e-6)


@every_form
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
