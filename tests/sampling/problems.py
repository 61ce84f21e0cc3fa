"""Tiny problems for the sampler's tests."""

import numpy as np

import covreg_xr as cx
from covreg_xr.model import schema
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.sampling.sampler import Job

# Warm-up revises both its sizes and its basis.
PAPER = cx.Model.paper("learn", "auto", "auto")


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


def assert_same_draws(run, other):
    for mine, theirs in zip(run.posteriors, other.posteriors, strict=True):
        assert (mine.notes, mine.tune, mine.thin) == (theirs.notes, theirs.tune, theirs.thin)
        own, others = {}, {}
        assert schema.to_json(mine.plan, own) == schema.to_json(theirs.plan, others)
        np.testing.assert_equal(own, others)
        np.testing.assert_equal(mine.arrays | mine.stats, theirs.arrays | theirs.stats)


def interrupt_at(share):
    """A progress function that interrupts the run once this share of it is done."""

    def progress(done, total):
        if done >= share * total:
            raise KeyboardInterrupt

    return progress
