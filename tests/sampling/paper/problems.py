"""Tiny designs of the paper's model, and the dense mean and covariance of a state."""

import dataclasses

import numpy as np

import covreg_xr as cx
from covreg_xr.sampling.paper import sizing
from covreg_xr.sampling.paper.starts import first_guess

# Light enough in the tails that draws from the prior stay within floating point's reach.
PRIORS = cx.Priors(a1=3, a2=3, noise_shape=4, noise_rate=2)


def with_basis(design, typical, shortest, limit):
    [old] = design.process.bases
    each = np.ones(len(old.shortest))
    basis = sizing.learned_basis(old.term, typical * each, shortest * each, 100, limit)
    plan = dataclasses.replace(design.plan, processes={"covariance": sizing.process_on((basis,))})
    return dataclasses.replace(design, plan=plan)


def tiny_design(job):
    """The design, with a small basis, and priors that do not depend on the data."""
    design = first_guess(job)[0]
    if job.model.kappa == "learn":
        design = with_basis(design, 0.12, 0.12, 12)
    return dataclasses.replace(
        design,
        priors=PRIORS,
        offset=np.zeros(design.series),
        spread=np.full(design.series, 0.01),
        unit=np.linspace(0.5, 1.5, design.series),
    )


def row_moments(design, state):
    """The mean and the covariance of each real row."""
    rows, plan = design.rows, design.plan
    values = rows.expand(state.weights @ design.features.matrix)[..., : rows.size]
    root = np.einsum("lj,lkn->njk", state.loadings[: plan.rank], values[: plan.rank])
    mean = np.einsum("njk,mkn->nj", root, values[plan.rank :])
    mean += state.loadings[plan.rank :].sum(axis=0)
    return mean, root @ root.swapaxes(1, 2) + np.diag(1 / state.noise_precision)


def redraw_data(design, state, rng, moments=None):
    """Replace the design's data by a draw from the model, with the same gaps."""
    rows = design.rows
    mean, covariance = moments or row_moments(design, state)
    noise = np.linalg.cholesky(covariance) @ rng.standard_normal((*mean.shape, 1))
    rows.y[:, : rows.size] = (mean + noise[..., 0]).T * rows.expand(rows.observed)[:, : rows.size]
    return mean, covariance
