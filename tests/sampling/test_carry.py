"""A state carried to a revised plan keeps its functions, as far as the prior allows."""

import dataclasses

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.model import schema
from covreg_xr.sampling import sweep
from covreg_xr.sampling.parts import processes
from covreg_xr.sampling.setup import sizing
from covreg_xr.sampling.setup.first_guess import first_guess
from covreg_xr.sampling.warmup import revision
from covreg_xr.sampling.warmup.carry import carry_over
from tests.sampling.problems import tiny_design, tiny_job


def carried(name, length, typical):
    """The functions before and after a change of padding, and the new standardised weights."""
    job, rng = tiny_job(cx.Model(serial="none"), points=100), np.random.default_rng(0)
    old = first_guess(job)[0]
    state, process = sweep.from_prior(old, rng), old.plan.processes[name]
    hyper = state.hyper[name]
    hyper[:2] = np.log([length, 0.5])
    processes._draw_weights(old, state, name, rng)
    term, lengths = process.bases[0].term, np.array([[typical], [0.04]])
    process = sizing.assemble(
        name, (sizing.learned_basis(name, term, *lengths, 100, 96),), old.rows.x[:99], False
    )
    plan = dataclasses.replace(old.plan, processes=old.plan.processes | {name: process})
    new = dataclasses.replace(old, plan=plan)
    weights = carry_over(old, new, state, rng).weights[name]
    before, after = (
        old.features[name].values(state.weights[name]),
        new.features[name].values(weights),
    )
    weights[..., -1] -= plan.level(name, 3)
    return before, after, weights / process.scales(hyper)


@pytest.mark.parametrize("name", ["covariance", "mean", "noise", "series_noise"])
def test_functions_survive_a_change_of_basis(name):
    before, after, _ = carried(name, length=0.1, typical=0.2)
    np.testing.assert_allclose(after, before, atol=0.03)


@pytest.mark.parametrize("name", ["mean", "noise"])
def test_a_function_that_the_new_basis_lacks_gets_ordinary_weights(name):
    assert np.abs(carried(name, length=1.0, typical=0.5)[2]).max() < 6


@pytest.mark.parametrize(("spread", "is_held"), [(0.05, True), (0.4, False)])
def test_only_a_cycles_length_is_held_and_only_if_it_is_known(spread, is_held):
    design = tiny_design(tiny_job(cx.Model(cx.Matern() + cx.Periodic(0.5), mean="zero")))
    process = design.plan.processes["covariance"]
    draws = np.log(0.25) + spread * np.random.default_rng(0).standard_normal((50, 2))
    found = schema.from_json(schema.to_json(revision._with_cycles_held(process, draws)), 2)
    assert found.fixed == ({1: np.median(draws[:, 1])} if is_held else {})
    assert (found.spectrum.prior_precision[:2] > 0).tolist() == [True, not is_held]
