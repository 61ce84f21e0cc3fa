"""Whole runs: the samplers agree, the prior has the paper's moments, and sizes follow the data."""

import dataclasses

import numpy as np
import pytest
from arviz_stats.base import array_stats

import covreg_xr as cx
from covreg_xr.model import schema
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.settings import Settings
from covreg_xr.sampling import sweep
from covreg_xr.sampling.job import Job
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.setup.first_guess import first_guess
from covreg_xr.version import FORMAT_VERSION
from tests.sampling.problems import PRIORS, dense_covariance, row_moments, tiny_design, tiny_job


def run(y, model, **settings):
    job = Job(y, np.arange(float(len(y)))[:, None], (Axis("time"),), model)
    short = {"draws": 30, "tune": 100, "chains": 2, "seed": 0}
    return sample([job], Settings(**short | settings), progress=False).posteriors[0]


@pytest.mark.slow
def test_the_samplers_agree_from_either_start():
    y = cx.simulate(30, 3, rank=2, factors=2, a1=2, a2=2, missing=0.15, seed=0).y.values
    y = y / np.nanstd(y) + np.random.default_rng(0).normal(0, 0.7, y.shape)  # noise lets Gibbs mix
    model, x = cx.Model.paper(kappa=10, rank=2, factors=2), np.array([[3.0], [15.0], [26.0]])
    means, errors = [], []
    # The chains are long because one weak covariance has a second mode, which they seldom visit.
    for options in ({"draws": 4000}, {"draws": 8000, "sampler": "gibbs", "start": "prior"}):
        posterior = run(y, model, tune=300, **options)
        moments = posterior.evaluate(x)
        sigma = dense_covariance(moments)[..., *np.triu_indices(3)]
        draws = np.concatenate([np.arcsinh(sigma), moments.mean], axis=2)
        draws = draws.reshape(2, posterior.draws, -1).transpose(2, 0, 1)
        means.append(draws.mean(axis=(1, 2)))
        errors.append(array_stats.mcse(draws, method="mean"))
        assert (errors[-1] < 0.2 * draws.std(axis=(1, 2))).all()
    assert np.abs((means[0] - means[1]) / np.hypot(*errors)).max() < 4


def test_the_prior_has_the_moments_of_the_papers_lemmas():
    """Given Θ: E Σ = kΘΘᵀ + Σ₀, and Σ_ij(x) has the autocorrelation c(x, x')²."""
    job = tiny_job(cx.Model.paper(kappa=3, rank=2, factors=3))
    design, rng = tiny_design(job), np.random.default_rng(0)
    fixed, draws = sweep.from_prior(design, rng), []
    for _ in range(4000):
        fixed.weights = sweep.from_prior(design, rng).weights
        draws.append(row_moments(design, fixed)[1])
    draws, theta = np.array(draws), fixed.loadings
    expected = 3 * theta.T @ theta + np.diag(1 / fixed.noise_precision)
    assert (np.abs(draws.mean(axis=0) - expected) < 4 * draws.std(axis=0) / np.sqrt(4000)).all()

    x = design.rows.x[: design.rows.size, 0] / np.ptp(job.x) * 11 / 12
    kernel = np.exp(-3 * (x - x[0]) ** 2)
    found = np.corrcoef(draws[:, :, 0, 1].T)[0]
    assert np.abs(found - kernel**2).max() < 4 / np.sqrt(4000)
    assert np.abs(found - kernel).max() > 0.15


def factor_data(points, series, factors):
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((points, factors)) @ rng.standard_normal((factors, series))
    y = shared + rng.standard_normal((points, series))
    return (y - y.mean(axis=0)) / y.std(axis=0)


def test_automatic_sizes_shrink_to_what_the_data_need():
    posterior = run(factor_data(150, 40, 2), cx.Model())
    assert (posterior.sizes["background"], posterior.notes) == (0, ())
    richer = run(factor_data(150, 40, 8), cx.Model()).sizes
    assert 2 <= posterior.sizes["rank"] < 8 <= richer["rank"]


def test_given_sizes_are_kept():
    sizes = run(factor_data(60, 12, 1), cx.Model(rank=5, factors=3, background=4)).sizes
    assert (sizes["rank"], sizes["factors"], sizes["background"]) == (5, 3, 4)


def test_a_rank_held_at_its_bound_is_noted():
    notes = run(factor_data(150, 60, 25), cx.Model(cx.Constant(), background=0)).notes
    assert any("rank reached its bound of 14" in note for note in notes)


def test_a_length_held_at_its_bound_is_noted():
    wave = np.sin(np.arange(2000)[:, None] / 3 + [0, 1])  # a little finer than the basis
    y = wave + np.sin(np.arange(2000)[:, None] / 3.5) + factor_data(2000, 2, 1)
    model = cx.Model(cx.Constant(), mean_kernel=cx.SquaredExponential(), serial="none")
    notes = run(y, model).notes
    assert any("lower bound" in note and "mean's along 'time'" in note for note in notes)


def test_a_mean_along_the_covariances_patterns_is_fitted():
    """In these data the mean lies along the one strong pattern of covariance, with little noise."""
    truth = cx.simulate(seed=4)
    centre, scale = truth.y.values.mean(axis=0), truth.y.values.std(axis=0)
    posterior = run((truth.y.values - centre) / scale, cx.Model(), tune=200)
    fitted = posterior.evaluate(np.arange(100.0)[:, None]).mean.mean(axis=0)
    true = (truth["mean"].values - centre) / scale
    assert ((fitted - true) ** 2).mean() < 0.25 * (true**2).mean()
    assert not any("fitted mean only" in note for note in posterior.notes)


def test_a_strong_seasonal_mean_starts_where_its_prior_allows():
    """Or the amplitude leaps to suit the weak patterns, and warm-up cuts the basis to suit that."""
    rng, month = np.random.default_rng(0), np.arange(120.0)
    waves = np.array([np.cos(np.pi * month * k / 6 + turn) for k in (1, 2) for turn in (0, 1.5)])
    y = (waves.T * [30, 30, 3, 3]) @ rng.standard_normal((4, 100)) + factor_data(120, 100, 4)
    job = Job(y / y.std(axis=0), month[:, None], (Axis("time"),), cx.Model(cx.Periodic(12)))
    design, estimates = first_guess(job)
    state = sweep.from_guess(design, estimates, rng)
    scales = design.plan.processes["mean"].scales(state.hyper["mean"])
    assert np.abs(state.weights["mean"] / scales).max() < 5
    mean = state.loadings[design.plan.blocks["mean"]].T @ state.weights["mean"][:, 0]
    assert ((mean - estimates.mean) ** 2).sum() < 0.01 * (estimates.mean**2).sum()


def test_the_background_leaves_the_leading_patterns_free_to_change():
    """The strongest of 20 patterns doubles in size, and only 14 may change."""
    rng = np.random.default_rng(0)
    size = np.tile(np.geomspace(6, 1, 20), (600, 1))
    size[:, 0] *= 1.5 + 0.5 * np.cos(np.pi * np.arange(600) / 3)
    patterns = np.linalg.qr(rng.standard_normal((60, 20)))[0].T
    y = size * rng.standard_normal(size.shape) @ patterns + rng.normal(0, 0.2, (600, 60))
    model = cx.Model(cx.Periodic(6), mean="zero", noise="constant")
    posterior = run(y, model, tune=70)
    assert posterior.plan.background > 0
    background = posterior.evaluate(np.zeros((1, 1))).loadings[..., posterior.plan.rank :]
    assert ((patterns[0] @ background) ** 2).sum(axis=1).max() < 0.01 * size[:, 0].min() ** 2


def test_a_fixed_length_too_short_for_the_basis_is_noted():
    model = cx.Model(cx.SquaredExponential(0.7), mean="zero", noise="constant", rank=1)
    assert "basis functions" in run(factor_data(500, 2, 1), model, tune=2, draws=2).notes[0]


def test_the_mean_and_the_covariance_learn_their_own_lengths():
    rng, time = np.random.default_rng(0), np.arange(400)
    shared = rng.standard_normal(400)
    y = np.column_stack([shared, shared * np.cos(time / 130)]) + rng.normal(0, 0.4, (400, 2))
    y += np.sin(time / 6)[:, None]
    mean = run(y, cx.Model(), tune=10).evaluate(time[:, None]).mean.mean(axis=0)
    assert np.std(mean - np.sin(time / 6)[:, None]) < 0.2
    lengths = run(y, cx.Model(serial="none"), tune=150, draws=100).length_scales()
    assert 5 < np.median(lengths["mean_time"].values) < 20
    assert np.median(lengths["covariance_time"].values) > 50


@pytest.fixture(scope="module", params=[cx.Model(priors=PRIORS), cx.Model.paper(20, 2, 2)])
def posterior(request):
    changing = factor_data(50, 3, 1) * np.exp(np.sin(np.arange(50) / 5))[:, None]
    return run(changing, request.param, draws=100)


def test_far_from_the_data_the_dictionary_returns_to_its_prior(posterior):
    plan = posterior.plan
    values = posterior.evaluate(np.array([[49.0], [49.5], [1e4], [-1e6]])).dictionary
    process = plan.processes["covariance"]
    scales = process.scales(posterior.arrays["covariance_hyper"]) * process.features(
        np.ones((1, 1))
    )
    deviation = np.linalg.norm(scales, axis=2).reshape(-1, 1, 1, 1)
    standard = (values - plan.level("covariance", 3)[: plan.rank]) / deviation
    edge, beyond, *far = standard.swapaxes(0, 1).reshape(4, -1)
    assert np.corrcoef(edge, beyond)[0, 1] > 0.9
    # 800 values or more, so their standard deviation has an error of 0.025.
    np.testing.assert_allclose(np.std(far, axis=1), 1, atol=0.15)


def test_values_do_not_depend_on_what_else_is_asked(posterior):
    x, draws, series = np.array([[3.0], [70], [1e4]]), np.array([150, 2]), np.array([2, 0])
    whole, part = posterior.evaluate(x), posterior.evaluate(x[1:], series, draws)
    expected = dense_covariance(whole)[np.ix_(draws, [1, 2], series, series)]
    np.testing.assert_allclose(dense_covariance(part), expected, rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(part.mean, whole.mean[np.ix_(draws, [1, 2], series)], atol=1e-5)
    theta = part.loadings[:, None, :, : part.dictionary.shape[2]]
    np.testing.assert_allclose(part.projected, theta @ part.dictionary, atol=1e-5)


def test_a_posterior_is_rebuilt_from_its_parts(posterior):
    posterior = dataclasses.replace(posterior, notes=('a "note"',))
    text = schema.posterior_to_json(posterior)
    rebuilt = schema.posterior_from_json(text, FORMAT_VERSION, posterior.arrays, posterior.stats)
    x = np.array([[0.5], [500]])
    assert (rebuilt.notes, rebuilt.sizes) == (posterior.notes, posterior.sizes)
    np.testing.assert_array_equal(*(dense_covariance(p.evaluate(x)) for p in (posterior, rebuilt)))
