"""Rank margins: a Gaussian copula, by the extended rank likelihood (Hoff, 2007).

The latent scores z stand in for the data of these series, and need only keep their order. That
leaves their location and scale free, to wander as far as the priors allow. So the target has a
further factor, the *anchor*: each series' mean and mean size are taken to be observed, with normal
errors. It does for the scores what standardising does for data. A binary series says nothing of
its scale at any x, so its size is anchored in each *patch* of neighbouring rows.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from covreg_xr.model.dependence.places import halves
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.margins import updates
from covreg_xr.sampling.margins.ranks import Levels, Ranks
from covreg_xr.sampling.margins.sharing import shared_blocks
from covreg_xr.sampling.parts import loadings, noise
from covreg_xr.sampling.parts.part import Draw, Part, Stage
from covreg_xr.sampling.state import Parameters

# The independent rows in a patch, unless there would be more patches than this.
_ROWS_IN_A_PATCH, _MOST_PATCHES = 20, 256


def _patches(design: Design) -> list[np.ndarray]:
    """The rows of each. Groups, and the sides of a known step, are divided first."""
    rows, process = design.rows, design.plan.processes["covariance"]
    x = rows.expand(rows.x.T).T[: rows.size]
    keys = (kernel.keys(x) for basis in process.bases for kernel in basis.term)
    places = [np.unique(one, axis=0, return_inverse=True)[1].reshape(-1, 1) for one in keys]
    places += [geometry.coordinates(x) for geometry, _ in process.geometries]
    count = np.clip(rows.size * design.powers.rows // _ROWS_IN_A_PATCH, 1, _MOST_PATCHES)
    if not places:
        return [np.arange(rows.size)]
    return halves(np.hstack(places), np.arange(rows.size), int(count))


def _score_blocks(design: Design, levels: Levels, patches: list[np.ndarray]) -> np.ndarray:
    """(rows,) those whose scores share their deviates."""
    rows = design.rows
    if design.block is None:
        return np.arange(rows.size)
    centre, spread = rows.y[:, : rows.size] / np.sqrt(design.unit)[:, None], []
    for j, level in zip(levels.series, levels.level[rows.source].T + 1, strict=True):
        count = np.bincount(level).clip(1)
        mean = (np.bincount(level, centre[j]) / count)[level]
        spread.append(np.sqrt(np.bincount(level, (centre[j] - mean) ** 2) / count)[level])
        centre[j] = mean
    return shared_blocks(centre, np.array(spread), patches, 1 / design.powers.rows)


def with_ranks(design: Design, levels: Levels) -> Design:
    """The design, whose data for these series are now only a start for their scores."""
    patches, patch = _patches(design), np.zeros(design.rows.size, np.intp)
    for number, members in enumerate(patches):
        patch[members] = number
    block = _score_blocks(design, levels, patches)
    levels = levels._replace(centre=levels.centre + design.offset[levels.series])
    return dataclasses.replace(design, ranks=Ranks.of(levels, design.rows, patch, block))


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
    total = (rows.expand(precision) * residual).T @ latent
    shared = covariance, total, given.weight, rows.group_of
    blocks = ranks.block.max() + 1
    for scores, j, *known, _ in zip(state.others["scores"], *ranks, strict=True):
        series = latent[j], precision[j], residual[j]
        variates = updates.Variates.drawn(rows.size, blocks, sweep.rng)
        updates.update_series(scores, tuple(known), series, shared, design.powers.rows, variates)
    sweep.design = with_scores(design, state)


def _start(design: Design, state: Parameters, _: np.random.Generator) -> None:
    ranks = _ranks(design)
    state.others["scores"] = design.rows.y[ranks.series, : design.rows.size] + ranks.centre


def _record(design: Design, state: Parameters) -> Draw:
    """The loadings and the noise, restated for scores whose location and scale are the anchor's."""
    ranks, rows = _ranks(design), design.rows
    seen = rows.expand(rows.observed[ranks.series])[:, : rows.size]
    data, factor = state.others["scores"] - ranks.centre, np.ones(design.series)
    location = data.mean(axis=1, where=seen)
    if design.plan.intercept:
        data += (ranks.anchor[:, 0] - location)[:, None]
    factor[ranks.series] = ranks.scale / np.abs(data).mean(axis=1, where=seen)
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
