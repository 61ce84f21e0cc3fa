"""The latent scores' updates, with the parameters held, must keep the scores' distribution."""

import dataclasses

import numpy as np
import pytest
from scipy import signal, stats

import covreg_xr as cx
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.settings import Settings
from covreg_xr.sampling import sweep
from covreg_xr.sampling.compiled import ahead
from covreg_xr.sampling.job import Job
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.margins import updates
from covreg_xr.sampling.parts import margins
from covreg_xr.sampling.parts.part import Method
from covreg_xr.sampling.run import sample
from covreg_xr.sampling.running.chain import advance
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.serial.assessment import assess
from covreg_xr.sampling.state import Mover
from tests.sampling.problems import keep_only_ranks, row_moments, tiny_design, tiny_job

SETS, UPDATES = 250, 4


def scores(model):
    """z-scores of the change in the whitened data's moments, and how far the data moved."""
    design, rng = tiny_design(tiny_job(model, points=40, series=4)), np.random.default_rng(0)
    state, rows = sweep.from_prior(design, rng), design.rows
    mean, covariance = row_moments(design, state)
    root, seen = np.linalg.cholesky(covariance), rows.expand(rows.observed)[:, : rows.size]
    sd, changes, moves = np.sqrt(np.einsum("njj->jn", covariance)), [], []

    def moments():
        z = (rows.y[:, : rows.size] - mean.T) / sd * seen
        return np.r_[z.sum(axis=1), (z @ z.T)[np.triu_indices(4)], z.max(axis=1), z.min(axis=1)]

    for _ in range(SETS):
        noise = (root @ rng.standard_normal((*mean.shape, 1)))[..., 0]
        rows.y[:, : rows.size] = (mean + noise).T * seen
        before, start = moments(), rows.y.copy()
        keep_only_ranks(Sweep(design, state, Mover(rng)), UPDATES)
        changes.append(moments() - before)
        moves.append((np.abs(rows.y - start)[:, : rows.size] / sd).mean(axis=1))
    changes = np.array(changes)[:, np.ptp(changes, axis=0) > 0]
    return changes.mean(axis=0) / stats.sem(changes), np.mean(moves, axis=0)


@pytest.mark.parametrize(
    "model",
    [cx.Model(rank=2, background=1, serial="none", tails="student"), cx.Model.paper(3, 2, 2)],
    ids=["default", "paper"],
)
def test_updates_keep_the_distribution_of_the_scores(model):
    z, moved = scores(model)
    assert np.abs(z).max() < 4
    assert moved[:3].min() > 0.1
    assert moved[3] == 0


def test_the_kernels_that_are_compiled_ahead_are_those_that_chains_use():
    job = dataclasses.replace(tiny_job(cx.Model(), points=30), ranked=(0, 2))
    sample([job], Settings(1, 1, 1), progress=False)
    ahead.compile_margins()
    assert len(updates.update_series.signatures) == len(updates.condition.signatures) == 1


def test_it_catches_scores_that_ignore_the_other_series(monkeypatch):
    monkeypatch.setattr(updates, "condition", lambda covariance, *_: covariance.fill(0))
    assert np.abs(scores(cx.Model.paper(3, 2, 2))[0]).max() > 4


@pytest.mark.parametrize("bounds", [(-np.inf, 0.3), (8, np.inf), (-21, -20), (0.5, 0.5001)])
def test_overrelaxation_acts_on_the_exact_quantile(bounds):
    truncated = stats.truncnorm(*bounds)
    for deviate in (-3.0, 0.2, 2.0):
        x = updates.relaxed(truncated.ppf(stats.norm.cdf(deviate)), *map(float, bounds), 0.0)
        assert stats.norm.ppf(truncated.cdf(x)) == pytest.approx(-0.8 * deviate, abs=1e-4)


def test_the_start_undoes_a_transform_under_a_strong_cycle():
    """The pooled normal scores would not: the true ones have two modes."""
    rng, job = np.random.default_rng(0), tiny_job(cx.Model(cx.Periodic(0.25)))
    x = np.linspace(0, 1, 600)[:, None]
    z = np.sin(8 * np.pi * x) + 0.3 * rng.standard_normal((600, 2))
    [ready] = assess([Job(np.exp(2 * z), x, job.axes, job.model, ranked=(0, 1))])[1]
    found, pooled = (
        ready.job.y + ready.levels.centre,
        stats.norm.ppf(stats.rankdata(z, axis=0) / 601),
    )
    misfit = [1 - np.corrcoef(one[:, 0], z[:, 0])[0, 1] ** 2 for one in (found, pooled)]
    assert misfit[0] < misfit[1] / 5


def test_drawing_dependent_rows_scores_adds_the_variance_that_tempering_needs():
    """That of sums of whitened products should be τ times what independent deviates give."""
    rng, rows = np.random.default_rng(0), 800
    z = signal.lfilter([0.71], [1, -0.7], rng.standard_normal((rows, 5)), axis=0)
    y = (0.7 * z[:, :4] + 0.7 * z[:, 4:] - 0.25).clip(0)
    job = Job(y, np.arange(float(rows))[:, None], (Axis("t"),), cx.Model(), ranked=(0, 1, 2, 3))
    chains = Chains(assess([job])[1][0], Settings(chains=1), np.random.SeedSequence(0))
    design, ranks = chains.design, chains.design.ranks
    start = advance(design, chains.chains[0], "collapsed", chains.schedule, 40, np.inf)[0].state
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(start.others["scores"])))

    def variance(block):
        own = dataclasses.replace(design, ranks=ranks._replace(block=block))
        [(_, update)], state, sums = margins.PART.steps(own, Method.COLLAPSED), start.copy(), []
        for _ in range(400):
            update(Sweep(own, state, Mover(rng)))
            parts = (whiten @ (state.others["scores"] - ranks.centre)).reshape(4, 10, -1)
            sums.append(np.einsum("jpn,kpn->pjk", parts, parts)[:, *np.triu_indices(4, 1)])
        return np.var(sums[50:], axis=0).mean()

    inflation = 1 / design.powers.rows
    assert inflation > 2
    assert variance(ranks.block) / variance(ranks.order) == pytest.approx(inflation, rel=0.2)


def test_each_group_has_patches_of_its_own():
    model = cx.Model(cx.SquaredExponential() * cx.Groups(), serial="none")
    design = tiny_design(tiny_job(model, points=160, groups=2))
    labels = design.rows.expand(design.rows.x.T)[-1]
    patches = margins._patches(design)
    assert len(patches) > 4
    assert sum(np.ptp(labels[one]) > 0 for one in patches) <= 1
