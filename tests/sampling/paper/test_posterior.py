"""Whole runs: the samplers agree, the prior has the paper's moments, and sizes follow the data."""

import dataclasses

import numpy as np
import pytest
from arviz_stats.base import array_stats

import covreg_xr as cx
from covreg_xr.model import schema
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.paper import starts
from covreg_xr.sampling.paper.sampler import PaperSampler
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.sampler import Job
from covreg_xr.version import FORMAT_VERSION
from tests.dense import dense_covariance
from tests.sampling.paper.problems import row_moments, tiny_design
from tests.sampling.problems import tiny_job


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
        sigma = dense_covariance(posterior, x)[..., *np.triu_indices(3)]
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
    fixed, draws = starts.from_prior(design, rng), []
    for _ in range(4000):
        fixed.weights = starts.from_prior(design, rng).weights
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


AUTOMATIC = cx.Model.paper(1, "auto", "auto", mean="zero")


def test_automatic_sizes_shrink_to_what_the_data_need():
    few, richer = (run(factor_data(150, 40, factors), AUTOMATIC) for factors in (2, 8))
    assert 2 <= few.plan.rank == few.plan.factors < 8 <= richer.plan.rank and not few.notes


def test_given_sizes_are_kept():
    plan = run(factor_data(60, 12, 1), cx.Model.paper(rank=5, factors=3)).plan
    assert (plan.rank, plan.factors) == (5, 3)


def test_a_rank_held_at_its_bound_is_noted():
    notes = run(factor_data(150, 60, 25), AUTOMATIC).notes
    assert any("rank reached its bound of 14" in note for note in notes)


def test_a_length_held_at_its_bound_is_noted():
    y = np.sin(np.arange(300)[:, None] / 1.5 + [0, 0.3]) + 0.2 * factor_data(300, 2, 1)
    notes = run(y, cx.Model.paper("learn", 2, 1), tune=60).notes
    assert any("lower bound" in note and "along 'time'" in note for note in notes)


def test_a_fixed_length_too_short_for_the_basis_is_noted():
    model = cx.Model.paper(2.5e5, 1, 1, mean="zero")
    assert "basis functions" in run(factor_data(500, 2, 1), model, tune=2, draws=2).notes[0]


@pytest.fixture(scope="module")
def posterior():
    changing = factor_data(50, 3, 1) * np.exp(np.sin(np.arange(50) / 5))[:, None]
    return run(changing, cx.Model.paper(20, 2, 2), draws=100)


def test_far_from_the_data_the_dictionary_returns_to_its_prior(posterior):
    values = posterior.evaluate(np.array([[49.0], [49.5], [1e4], [-1e6]]))._dictionary[..., :-1]
    edge, beyond, *far = values.swapaxes(0, 1).reshape(4, -1)
    assert np.corrcoef(edge, beyond)[0, 1] > 0.9
    # 800 values, so their standard deviation has an error of 0.025.
    np.testing.assert_allclose(np.std(far, axis=1), 1, atol=0.15)


@pytest.mark.parametrize("mean", ["varying", "constant", "zero"])
def test_a_recorded_draw_has_the_moments_of_its_state(mean):
    job, rng = tiny_job(cx.Model.paper(3, 2, 3, mean=mean)), np.random.default_rng(0)
    sampler = PaperSampler.of(job, "collapsed")
    design, state = sampler.transition.design, sampler.start(rng, "prior")
    draw = {name: one[None, None] for name, one in sampler.transition.record(state, rng).items()}
    found, x = sampler.posterior(draw, {}), design.rows.x[: design.rows.size]
    centre, covariance = row_moments(design, state)
    np.testing.assert_allclose(found.evaluate(x).mean[0], centre + design.offset, 1e-4, 1e-5)
    np.testing.assert_allclose(dense_covariance(found, x)[0], covariance, rtol=1e-4, atol=1e-5)


def test_a_posterior_is_rebuilt_from_its_parts(posterior):
    posterior = dataclasses.replace(posterior, notes=('a "note"',))
    text = schema.posterior_to_json(posterior, hoisted := {})
    parts = hoisted, posterior.arrays, posterior.stats
    rebuilt = schema.posterior_from_json(text, FORMAT_VERSION, *parts)
    x = np.array([[0.5], [500]])
    assert (rebuilt.notes, rebuilt.sizes) == (posterior.notes, posterior.sizes)
    np.testing.assert_array_equal(*(dense_covariance(p, x) for p in (posterior, rebuilt)))
