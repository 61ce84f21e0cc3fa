"""Rank margins: a Gaussian copula, by the extended rank likelihood (Hoff, 2007).

The latent scores z stand in for the data of these series, and need only keep their order. That
leaves their location and scale free, to wander as far as the priors allow. So the target has a
further factor, the *anchor*: each series' location and log scale are taken to be observed, with
normal errors. It does for the scores what standardising does for data.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.margins import updates
from covreg_xr.sampling.margins.ranks import Ranks, location_and_scale
from covreg_xr.sampling.parts import loadings, noise
from covreg_xr.sampling.parts.part import Draw, Part, Stage
from covreg_xr.sampling.state import Parameters


def _ranks(design: Design) -> Ranks:
    assert design.ranks is not None
    return design.ranks


def with_scores(design: Design, state: Parameters) -> Design:
    """The design with the state's scores as its data."""
    ranks, y = _ranks(design), design.rows.y.copy()
    y[ranks.series, : design.rows.size] = state.others["scores"] - ranks.centre
    return design.with_data(y)


def _update(sweep: Sweep) -> None:
    """The scores given the parameters. Every later step of the sweep takes them for the data."""
    state, ranks = sweep.state, _ranks(sweep.design)
    given = Sweep(with_scores(sweep.design, state), state, sweep.mover)
    design, rows, plan = given.design, given.design.rows, given.design.plan
    latent, xi = np.ascontiguousarray(state.loadings[: plan.latent].T), given.dictionary
    residual = rows.y - state.loadings[plan.latent :].T @ given.means
    if plan.tied_mean:
        theta = latent[:, plan.blocks["dictionary"]]
        residual -= rows.expand(theta @ np.einsum("lkg,kg->lg", xi[:-1], xi[-1]))
    precision = np.ascontiguousarray(given.cells.to_groups(given.cells.precision))
    covariance = np.eye(plan.latent)[..., None].repeat(len(rows.count), axis=2)
    own, xi = plan.blocks["dictionary"], xi[: plan.rank]
    covariance[own, own] = np.einsum("akg,bkg->abg", xi, xi)
    updates.condition(covariance, latent, precision)
    total, each = (rows.expand(precision) * residual).T @ latent, np.arange(len(rows.live))
    group, block = (each if one is None else one for one in (rows.group, design.block))
    shared = covariance, total, given.weight, group, block
    for scores, j, *known in zip(state.others["scores"], *ranks, strict=True):
        series = latent[j], precision[j], residual[j]
        updates.update_series(scores, tuple(known), series, shared, design.powers.rows, sweep.rng)
    sweep.design = with_scores(design, state)


def _start(design: Design, state: Parameters, _: np.random.Generator) -> None:
    ranks = _ranks(design)
    state.others["scores"] = design.rows.y[ranks.series, : design.rows.size] + ranks.centre


def _record(design: Design, state: Parameters) -> Draw:
    """The loadings and the noise, restated for scores whose location and scale are the anchor's."""
    ranks, rows = _ranks(design), design.rows
    seen = rows.expand(rows.observed[ranks.series])[:, : rows.size]
    location, scale = location_and_scale(state.others["scores"] - ranks.centre, seen).T
    factor = np.ones(design.series)
    factor[ranks.series] = ranks.anchor[:, 1] / scale
    state = dataclasses.replace(
        state, loadings=state.loadings * factor, noise_precision=state.noise_precision / factor**2
    )
    if design.plan.intercept:
        state.loadings[-1, ranks.series] += ranks.anchor[:, 0] - location * factor[ranks.series]
    return loadings.PART.record(design, state) | noise.PART.record(design, state)


PART = Part(
    lambda *_: [(Stage.DESIGN, _update)],
    from_prior=_start,
    record=_record,
    is_used=lambda design: design.ranks,
)
