"""Geweke's (2004) test: alternating a sweep with new data must leave the prior as it is.

Each short chain starts at an exact draw from the prior, so the chains' averages are independent and
unbiased however slowly they mix. Quantities are compared by their rank among draws from the prior.
"""

import dataclasses

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.sampling.paper import dictionary, starts, sweep
from covreg_xr.sampling.sampler import Mover
from tests.sampling.geweke import rank_scores
from tests.sampling.paper.problems import redraw_data, row_moments, tiny_design
from tests.sampling.problems import tiny_job

CHAINS, LENGTH, PRIOR_DRAWS = 100, 15, 1500
# A test has about 30 scores. All stay below this in over 99 of 100 runs of a right sampler.
LIMIT = 4.0

PAPER = cx.Model.paper(kappa=3, rank=2, factors=2)
CASES = {
    "paper": (PAPER, {}, True),
    "paper, gibbs": (PAPER, {}, False),
    "paper, learned, replicates": (
        cx.Model.paper("learn", 2, 3),
        {"repeats": 3, "points": 6},
        True,
    ),
    "paper, constant mean, gibbs": (
        dataclasses.replace(PAPER, mean="constant"),
        {"repeats": 3, "points": 6},
        False,
    ),
    "paper, constant mean, two predictors": (
        cx.Model.paper("learn", 2, 2, mean="constant"),
        {"predictors": 2},
        True,
    ),
    "paper, zero mean, a rank above the series": (cx.Model.paper(3, 4, 1, mean="zero"), {}, True),
}


def quantities(design, state, mean, covariance):
    """Functions of the parameters, and of how the data lie about the given mean and covariance."""
    rows, plan = design.rows, design.plan
    seen = rows.expand(rows.observed)[:, : rows.size].T
    variance = np.einsum("njj->nj", covariance)
    both = seen[:, :, None] & seen[:, None]
    residual = ((rows.y[:, : rows.size].T - mean) * seen)[..., None]
    distance = residual * np.linalg.solve(
        np.where(both, covariance, np.eye(seen.shape[1])), residual
    )
    values = {
        "distance": distance.sum(),
        "variance": variance[0, 0],
        "change in variance": variance[0, 1] / variance[-1, 1],
        "correlation": covariance[3, 0, 1] / np.sqrt(variance[3, 0] * variance[3, 1]),
        "mean": abs(mean[0, 0]),
        "change in mean": abs(mean[0, 1] - mean[-1, 1]),
        "noise": np.log(state.noise_precision).sum(),
        "local shrinkage": np.log(state.local_shrinkage).sum(),
    }
    for column in range(plan.columns):
        values[f"column {column}"] = (state.loadings[column] ** 2).sum()
        values[f"shrinkage {column}"] = state.column_shrinkage[column]
    values["weights"] = ((state.weights / design.process.scales(state.hyper)) ** 2).sum()
    values["length"] = state.hyper[0]
    if plan.intercept:
        del values[f"shrinkage {plan.columns - 1}"]
    return values


def scores(model, shape, collapsed):
    """For each quantity, z-scores of its rank's mean and spread; and whether it ever moved."""
    design, rng = tiny_design(tiny_job(model, **shape)), np.random.default_rng(0)
    mover, reference = Mover(rng, adapting=True), []
    for i in range(PRIOR_DRAWS):
        state = starts.from_prior(design, rng)
        reference.append(quantities(design, state, *redraw_data(design, state, rng)))
        if i < 100:
            sweep.sweep(design, state, mover, collapsed)
    mover.adapting, chains = False, []
    for _ in range(CHAINS):
        state = starts.from_prior(design, rng)
        moments = row_moments(design, state)
        for _ in range(LENGTH):
            redraw_data(design, state, rng, moments)
            sweep.sweep(design, state, mover, collapsed)
            moments = row_moments(design, state)
            chains.append(quantities(design, state, *moments))

    result = {}
    for name in reference[0]:
        prior = np.sort([values[name] for values in reference])
        if prior[0] == prior[-1]:
            continue
        draws = np.reshape([values[name] for values in chains], (CHAINS, LENGTH))
        result |= rank_scores(name, prior, draws)
    return result


def failures(case):
    return {name: round(z, 1) for name, z in scores(*CASES[case]).items() if not abs(z) < LIMIT}


@pytest.mark.parametrize("case", CASES)
def test_sweeps_keep_the_joint_distribution(case):
    assert not failures(case)


def test_it_catches_the_papers_misprinted_shrinkage_step(monkeypatch):
    right = sweep.update_shrinkage

    def misprinted(design, state, rng):
        right(design, state, rng)
        growth = state.column_shrinkage
        sums = np.cumprod(growth) * (state.local_shrinkage * state.loadings**2).sum(axis=1)
        rate = 1 + sums.sum() / growth[-1] / 2  # over every column, not only the last
        growth[-1] = rng.gamma(design.priors.a2 + design.series / 2, 1 / rate)

    monkeypatch.setattr(sweep, "update_shrinkage", misprinted)
    assert failures("paper, gibbs")


def test_it_catches_latent_factors_that_are_drawn_without_their_mean(monkeypatch):
    right = sweep.draw_factors

    def about_zero(rows, signal, marginal, rng):
        return right(rows, signal, marginal._replace(centre=None), rng)

    monkeypatch.setattr(sweep, "draw_factors", about_zero)
    assert failures("paper, gibbs")


def test_it_catches_a_ridge_move_with_the_wrong_jacobian(monkeypatch):
    right = dictionary.slide_along_ridges
    monkeypatch.setattr(
        dictionary, "slide_along_ridges", lambda *a: right(*a[:5], a[5] + 3, *a[6:])
    )
    assert failures("paper")
