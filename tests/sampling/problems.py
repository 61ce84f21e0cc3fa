"""Tiny problems, and their dense mean and covariance, for the sampler's tests."""

import copy
import dataclasses
from unittest import mock

import numpy as np

import covreg_xr as cx
from covreg_xr.model import schema
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.posterior import Posterior
from covreg_xr.sampling.job import Job
from covreg_xr.sampling.margins import updates
from covreg_xr.sampling.margins.ranks import Levels, Ranks
from covreg_xr.sampling.parts import margins
from covreg_xr.sampling.parts.part import Method
from covreg_xr.sampling.running.chain import Chain, record
from covreg_xr.sampling.serial.powers import INDEPENDENT
from covreg_xr.sampling.setup import sizing
from covreg_xr.sampling.setup.first_guess import first_guess
from covreg_xr.sampling.state import Mover

# Light enough in the tails that draws from the prior stay within floating point's reach.
PRIORS = cx.Priors(a1=3, a2=3, noise_shape=4, noise_rate=2)


def tiny_job(model, points=12, series=3, repeats=1, predictors=1, seed=0, groups=0):
    """Uneven predictors, with gaps, a row of one series and an empty row."""
    rng = np.random.default_rng(seed)
    x = rng.random((points, predictors))
    y = rng.standard_normal((points, series))
    y[rng.random(y.shape) < 0.15] = np.nan
    y[1, 1:], y[2] = np.nan, np.nan
    y = np.repeat(y, repeats, axis=0)
    y += rng.standard_normal(y.shape)
    axes = tuple(Axis(name) for name in "uvw"[:predictors])
    if groups:
        x, axes = np.column_stack([x, np.arange(points) % groups]), (*axes, Axis("g", "category"))
    return Job(y, np.repeat(x, repeats, axis=0), axes, model)


def tiny_design(job, powers=INDEPENDENT):
    """The design, with small bases, an automatic rank of 2, and narrow priors on amplitudes."""
    with mock.patch.object(sizing, "most_rank", return_value=2):
        design, _ = first_guess(job, powers)
    processes = {}
    for name, process in design.plan.processes.items():
        bases = []
        for basis in process.bases:
            if basis.learned:
                lengths = np.full(len(basis.shortest), 0.12)
                basis = sizing.learned_basis(name, basis.term, lengths, lengths, 100, 12)
            bases.append(basis)
        columns, plan = process.columns, design.plan
        process = sizing.assemble(name, tuple(bases), job.x, not plan.anchored, plan.centred)
        process = dataclasses.replace(process, columns=columns)
        if process.amplitude[1]:
            process = dataclasses.replace(process, amplitude=(0.7, 0.3))
        processes[name] = process
    plan = dataclasses.replace(
        design.plan, processes=processes, mean_rank=min(design.plan.mean_rank, 2)
    )
    series = design.series
    return dataclasses.replace(
        design,
        plan=plan,
        priors=PRIORS,
        offset=np.zeros(series),
        spread=np.full(series, 0.01),
        unit=np.linspace(0.5, 1.5, series),
    )


def dense_covariance(moments):
    """(draws, points, series, series)."""
    rank = moments.dictionary.shape[2]
    loadings = moments.loadings.astype(float)
    changing = loadings[:, None, :, :rank] @ moments.dictionary
    fixed = loadings[:, None, :, rank:]
    total = changing @ changing.swapaxes(2, 3) + fixed @ fixed.swapaxes(2, 3)
    total += moments.noise[..., None] * np.eye(total.shape[2])
    return total * moments.scale[..., None, None]


def row_moments(design, state):
    """The mean and covariance of each real row, given its Student weight, as results see them."""
    rows = design.rows
    draw = record(design, Chain(state, Mover(None)))
    posterior = Posterior(design.plan, {name: v[None, None] for name, v in draw.items()}, {})
    moments = posterior.evaluate(rows.expand(rows.x.T).T[: rows.size])
    weight = state.row_weight[: rows.size] * (state.dof / (state.dof - 2)) ** design.plan.student
    return moments.mean[0].astype(float), dense_covariance(moments)[0] / weight[:, None, None]


def first_of_block(design):
    """For each real row, the first of those with which it counts as one."""
    size = design.rows.size
    block = np.arange(size) if design.block is None else design.block[:size]
    _, first, which = np.unique(block, return_index=True, return_inverse=True)
    return first[which]


def redraw_data(design, state, rng, moments=None):
    """Replace the design's data by a draw from the model, with the same gaps.

    Rows that count as one are copies. The tempered likelihood is then the true one.
    """
    rows = design.rows
    mean, covariance = moments or row_moments(design, state)
    noise = np.linalg.cholesky(covariance) @ rng.standard_normal((*mean.shape, 1))
    noise = noise[first_of_block(design)]
    rows.y[:, : rows.size] = (mean + noise[..., 0]).T * rows.expand(rows.observed)[:, : rows.size]
    return mean, covariance


def keep_only_ranks(shared, count=1):
    """A step that takes the data for latent scores, and updates them from their ranks and anchors.

    The first three series are continuous, half tied and binary. Any others stay Gaussian.
    """
    design, rows, rng = shared.design, shared.design.rows, shared.rng
    data, seen = rows.y[:3, : rows.size], rows.expand(rows.observed)[:3, : rows.size]
    block = first_of_block(design)
    centre, level = np.zeros((2, rows.source.max() + 1, 3))
    centre[rows.source], level[:] = np.sin(block)[:, None] / 2, -1
    for j, z in enumerate(data + centre[rows.source].T):
        rank = np.unique(z[seen[j]].round(12), return_inverse=True)[1]
        above = (rank - rank.max() // 2).clip(0)
        level[rows.source[seen[j]], j] = (rank, above, above > 0)[j]
    ranks = Ranks.of(Levels(np.arange(3), level.astype(int), centre), rows, block % 2, block)
    for anchor, patch, own in zip(ranks.anchor, ranks.patch, ranks.level >= 0, strict=True):
        cells = np.bincount(patch, own, len(anchor))
        cells[0] = own.sum()
        anchor += rng.normal(0, updates.SLACK / np.sqrt(design.powers.rows * cells.clip(1)))
    shared.design = copy.copy(design)
    vars(shared.design)["ranks"] = ranks
    margins.PART.from_prior(shared.design, shared.state, rng)
    for _, step in [*margins.PART.steps(shared.design, Method.COLLAPSED)] * count:
        step(shared)
    rows.y[:] = shared.design.rows.y


def assert_same_draws(run, other):
    for mine, theirs in zip(run.posteriors, other.posteriors, strict=True):
        assert schema.posterior_to_json(mine) == schema.posterior_to_json(theirs)
        np.testing.assert_equal(mine.arrays | mine.stats, theirs.arrays | theirs.stats)


def interrupt_at(share):
    """A progress function that interrupts the run once this share of it is done."""

    def progress(done, total):
        if done >= share * total:
            raise KeyboardInterrupt

    return progress
