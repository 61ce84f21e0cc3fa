"""Geweke's (2004) test: alternating a sweep with new data must leave the prior as it is.

Each short chain starts at an exact draw from the prior, so the chains' averages are independent and
unbiased however slowly they mix. Quantities are compared by their rank among draws from the prior.
"""

import dataclasses
import types

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.sampling import sweep
from covreg_xr.sampling.likelihood import latent
from covreg_xr.sampling.parts import noise, ridges, shrinkage
from covreg_xr.sampling.parts.part import Method
from covreg_xr.sampling.serial.powers import Powers
from covreg_xr.sampling.setup.remainder import Remainder
from covreg_xr.sampling.state import Mover
from tests.sampling.problems import (
    first_of_block,
    keep_only_ranks,
    redraw_data,
    row_moments,
    tiny_design,
    tiny_job,
)

CHAINS, LENGTH, PRIOR_DRAWS = 100, 15, 1500
# A test has about 50 scores. All stay below this in over 99 of 100 runs of a right sampler.
LIMIT = 4.0

PAPER = cx.Model.paper(kappa=3, rank=2, factors=2)
SMALL = {"rank": 2, "factors": 2, "background": 1, "serial": "none"}
COPIES = {"repeats": 3, "points": 5}
# What the chains fit once the mean has been taken out.
TEMPERED = {"mean": "zero", "serial": 3, "factors": 2}
FIXED = cx.SquaredExponential(0.4)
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
    "student, sum, step, replicates": (
        cx.Model(cx.Periodic(0.5) + cx.Matern() * cx.Step(), tails="student", **SMALL),
        {"repeats": 3, "points": 6},
        True,
    ),
    "student, gibbs": (cx.Model(FIXED, tails="student", **SMALL), {}, False),
    "zero mean, constant noise, two predictors": (
        cx.Model(mean="zero", noise="constant", rank=2, factors=1, background=2, tails="student"),
        {"predictors": 2},
        True,
    ),
    "automatic rank, student": (
        cx.Model(factors=2, background=2, tails="student", serial="none"),
        {"series": 5},
        True,
    ),
    "default, in groups": (
        cx.Model(cx.SquaredExponential() * cx.Groups(), **SMALL),
        {"groups": 3},
        True,
    ),
    "constant": (cx.Model(cx.Constant(), mean_kernel=FIXED, **SMALL), {}, True),
    "tempered, with a cycle apart and a step": (
        cx.Model(
            cx.SquaredExponential() + cx.Periodic(0.5) + cx.Step(), rank=2, background=1, **TEMPERED
        ),
        COPIES,
        True,
    ),
    "tempered field, student": (
        cx.Model(
            cx.SquaredExponential() + cx.Periodic(0.5), background=2, tails="student", **TEMPERED
        ),
        COPIES | {"series": 6},
        True,
    ),
    "tempered, rank margins": (
        cx.Model(rank=2, background=1, margins="rank", **TEMPERED),
        {"repeats": 3, "points": 10, "series": 4},
        True,
    ),
    "tempered, in a long record": (cx.Model(**TEMPERED), COPIES | {"series": 2}, True),
    "tempered, gibbs": (cx.Model(FIXED, rank=2, background=1, **TEMPERED), COPIES, False),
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
    for name, process in plan.processes.items():
        weights = state.weights[name].copy()
        weights[..., -1] -= plan.level(name, design.series)
        scales = process.scales(state.hyper[name]) * process.column_scales(state.hyper[name])
        values[f"{name} weights"] = ((weights / scales) ** 2).sum()
        for h in np.flatnonzero(process.spectrum.prior_precision):
            values[f"{name} hyperparameter {h}"] = state.hyper[name][h]
    assert np.allclose(state.loadings[design.constrained] @ design.barred.T, 0)
    if plan.intercept:
        del values[f"shrinkage {plan.columns - 1}"]
    if plan.mean_rank:
        theta, gamma = (state.loadings[plan.blocks[name]][0] for name in ("dictionary", "mean"))
        alignment = (theta @ gamma) ** 2 / (theta @ theta) / (gamma @ gamma)
        values |= {"coupling": state.coupling_scale, "alignment": alignment}
    if design.step:  # any continuous quantity serves to break their ties
        (place, beyond), tie = state.others["step"], np.tanh(state.noise_precision[0] / 9)
        values |= {"place": place + tie, "side": beyond + tie, "jump": abs(beyond) + tie}
    if plan.student:
        values |= {"dof": state.dof, "row weights": state.row_weight.sum()}
    return values


def design_of(model, shape):
    job = tiny_job(model, **shape)
    if isinstance(model.serial, str):
        return tiny_design(job)
    cycles = (1,) if "Periodic" in repr(model.kernel) else ()
    design = tiny_design(job, Powers(1 / 3, 1 / 3, cycles, np.arange(len(job.y)) // 3))
    if design.plan.rank == design.series:
        design = dataclasses.replace(
            design, remainder=Remainder(weight=6.0, squares=3.0, is_strong=True)
        )
        assert not design.needs_factors
    if not len(design.barred):
        return design
    # A pattern beyond the columns is barred too, the noise has pseudo-observations, and ξ a trend.
    pattern = np.linalg.svd(design.leading)[2][-1:]
    trend = dataclasses.replace(design.plan.processes["covariance"], least_amplitude=0.3)
    processes = design.plan.processes | {"covariance": trend}
    plan = dataclasses.replace(design.plan, barred_beyond=1, processes=processes)
    return dataclasses.replace(design, plan=plan, remainder=Remainder(1.0, pattern, 2.0, 1.5))


def from_prior(design, rng):
    state = sweep.from_prior(design, rng)
    state.row_weight[: design.rows.size] = state.row_weight[first_of_block(design)]
    return state


def scores(model, shape, collapsed):
    """For each quantity, z-scores of its rank's mean and spread; and whether it ever moved."""
    design, rng = design_of(model, shape), np.random.default_rng(0)
    steps = sweep.steps(design, Method.COLLAPSED if collapsed else Method.GIBBS)
    steps = [keep_only_ranks] * (model.margins == "rank") + steps
    mover, reference = Mover(rng, adapting=True), []
    for i in range(PRIOR_DRAWS):
        state = from_prior(design, rng)
        reference.append(quantities(design, state, *redraw_data(design, state, rng)))
        if i < 100:
            sweep.sweep(design, state, mover, steps, i)
    mover.adapting, chains = False, []
    for _ in range(CHAINS):
        state = from_prior(design, rng)
        moments = row_moments(design, state)
        for i in range(LENGTH):
            redraw_data(design, state, rng, moments)
            sweep.sweep(design, state, mover, steps, i)
            moments = row_moments(design, state)
            chains.append(quantities(design, state, *moments))

    result = {}
    for name in reference[0]:
        prior = np.sort([values[name] for values in reference])
        if prior[0] == prior[-1]:
            continue
        draws = np.reshape([values[name] for values in chains], (CHAINS, LENGTH))
        assert (np.ptp(draws, axis=1) > 0).mean() > 0.9, f"{name} hardly moves"
        rank = np.searchsorted(prior, draws) / PRIOR_DRAWS
        for label, uniform in ((name, rank), (f"spread of {name}", abs(2 * rank - 1))):
            means = uniform.mean(axis=1)
            error = np.sqrt(means.var(ddof=1) / CHAINS + 1 / 12 / PRIOR_DRAWS)
            result[label] = (means.mean() - 0.5) / error
    return result


def failures(case):
    return {name: round(z, 1) for name, z in scores(*CASES[case]).items() if not abs(z) < LIMIT}


@pytest.mark.parametrize("case", CASES)
def test_sweeps_keep_the_joint_distribution(case, monkeypatch):
    monkeypatch.setattr("covreg_xr.sampling.design.FEW_SERIES", 5)
    monkeypatch.setattr("covreg_xr.sampling.design._LONG_RECORD", 1)
    # Narrow, like the other amplitudes' priors. The real one's tail gives variances of 1e80.
    monkeypatch.setattr("covreg_xr.model.process._BETWEEN_GROUPS", (0.4, 0.5))
    monkeypatch.setattr(noise, "_MANY_SERIES", 1)
    monkeypatch.setattr(noise, "_VERY_MANY_SERIES", 1)
    assert not failures(case)


def test_it_catches_the_papers_misprinted_shrinkage_step(monkeypatch):
    right = shrinkage.update_shrinkage

    def misprinted(design, state, coupling, rng):
        right(design, state, coupling, rng)
        growth = state.column_shrinkage
        sums = np.cumprod(growth) * (state.local_shrinkage * state.loadings**2).sum(axis=1)
        rate = 1 + sums.sum() / growth[-1] / 2  # over every column, not only the last
        growth[-1] = rng.gamma(design.priors.a2 + design.series / 2, 1 / rate)

    monkeypatch.setattr(shrinkage, "update_shrinkage", misprinted)
    assert failures("paper, gibbs")


def test_it_catches_latent_factors_that_are_drawn_row_by_row(monkeypatch):
    right = latent._noise
    apart = types.SimpleNamespace(block=None)
    monkeypatch.setattr(latent, "_noise", lambda _, *rest: right(apart, *rest))
    assert failures("tempered, gibbs")


def test_it_catches_a_ridge_move_with_the_wrong_jacobian(monkeypatch):
    right = ridges._slide
    monkeypatch.setattr(ridges, "_slide", lambda *given: right(*given, given[4].shape[1] + 3))
    assert failures("paper")
