"""A state carried to a revised plan keeps its functions, as far as the prior allows."""

import numpy as np

import covreg_xr as cx
from covreg_xr.sampling.paper import starts
from covreg_xr.sampling.paper.starts import first_guess
from covreg_xr.sampling.paper.warmup import carry_over
from tests.sampling.paper.problems import with_basis
from tests.sampling.problems import tiny_job


def carried(length, typical):
    """The functions before and after a change of padding, and the new standardised weights."""
    job, rng = tiny_job(cx.Model.paper("learn", 2, 2), points=100), np.random.default_rng(0)
    old = first_guess(job)[0]
    state, new = starts.from_prior(old, rng), with_basis(old, typical, 0.04, 96)
    state.hyper[0] = np.log(length)
    state.weights = 0.5 * starts.draw_weights(old, state.hyper, rng)
    weights = carry_over(old, new, state, rng).weights
    standard = weights / new.process.scales(state.hyper)
    return old.features.values(state.weights), new.features.values(weights), standard


def test_functions_survive_a_change_of_basis():
    before, after, _ = carried(length=0.1, typical=0.2)
    np.testing.assert_allclose(after, before, atol=0.03)


def test_a_function_that_the_new_basis_lacks_gets_ordinary_weights():
    assert np.abs(carried(length=1.0, typical=0.5)[2]).max() < 6
