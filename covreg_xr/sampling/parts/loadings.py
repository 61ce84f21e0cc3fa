"""The loadings, given the latent factors and the mean's functions: a regression for each series."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.batched import draw_gaussians
from covreg_xr.sampling.design import Design, FirstGuess
from covreg_xr.sampling.likelihood.algebra import pair_totals, triangle, unpacking
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.parts.part import Draw, Method, Part, Stage, Steps
from covreg_xr.sampling.parts.shrinkage import loading_precision, orthogonal
from covreg_xr.sampling.rows import whole_tiles
from covreg_xr.sampling.state import Parameters


def draw_loadings(sweep: Sweep) -> None:
    """A weighted regression on the scores F: λ_j ~ N(Q⁻¹FWy_j, Q⁻¹), Q = FWFᵀ + D_j.

    Rows with the same noise precisions are summed first, so one product serves every series. A
    series' loadings are drawn together, but for those of a constrained Ψ, which couples the series.
    """
    design, cells, scores, rng = sweep.design, sweep.cells, sweep.scores, sweep.rng
    loadings, held = sweep.state.loadings, design.constrained
    weight = sweep.weight * design.powers.rows
    sweep.prior_precision = prior_precision = loading_precision(design, sweep.state)
    pairs = cells.from_groups(pair_totals(scores, weight, design.rows))[:, cells.real]
    noise_precision = cells.precision[:, cells.real]
    linear, free, weighted = np.empty(loadings.shape), design.plan.without(held), scores * weight
    where, psi = unpacking(len(scores)), loadings[held]
    among, across = where[free][:, free], where[free][:, held]
    own, cross = pairs[among[triangle(len(among))]], pairs[across.ravel()]
    for block in design.rows.blocks:
        linear[:, block] = weighted @ cells.weighted(block).T
        count = len(noise_precision[block])
        padded = whole_tiles(count)
        overlap = (cross @ noise_precision[block].T).reshape(*across.shape, count)
        matrices = np.zeros((len(own), 1, padded))
        np.matmul(own, noise_precision[block].T, out=matrices[:, 0, :count])
        vectors = np.ones((3, len(among), padded))
        vectors[0, :, :count] = prior_precision[free, block]
        explained = np.einsum("abj,bj->aj", overlap, psi[:, block])
        vectors[1, :, :count] = linear[free, block] - explained
        rng.standard_normal(out=vectors[2])
        draw_gaussians(matrices, vectors)
        loadings[free, block] = drawn = vectors[2, :, :count]
        linear[held, block] -= np.einsum("abj,aj->bj", overlap, drawn)
    gram = pairs[where[held, held][triangle(len(psi))]] @ noise_precision.T
    for column, (pull, prior) in enumerate(zip(linear[held], prior_precision[held], strict=True)):
        psi[column], row = 0.0, gram[where[column, : len(psi)]]
        stiffness = row[column] + prior
        pull -= np.einsum("bj,bj->j", row, psi)
        pull += np.sqrt(stiffness) * rng.standard_normal(design.series)
        psi[column] = orthogonal(pull / stiffness, stiffness, design.barred)


def _from_guess(
    design: Design, guess: FirstGuess, state: Parameters, rng: np.random.Generator
) -> None:
    """A column that the first guess has nothing for starts small, in a random direction."""
    plan = design.plan
    state.loadings = rng.normal(0, 0.05, state.loadings.shape) * np.sqrt(guess.noise)
    leading, rest = guess.components[: plan.rank], guess.components[plan.rank :]
    size = 1.0 if plan.anchored else np.sqrt(plan.factors * (1 + plan.tied_mean))
    anchors = np.r_[plan.processes["covariance"].columns, np.ones(plan.rank)][: len(leading), None]
    state.loadings[plan.blocks["dictionary"]][: len(leading)] += leading / size / anchors
    state.loadings[plan.blocks["background"]][: len(rest)] += rest


def _record(design: Design, state: Parameters) -> Draw:
    loadings = state.loadings.copy()
    if design.plan.intercept:
        loadings[-1] += design.offset
    return {"loadings": loadings.astype(np.float32)}


def _keep_loadings(sweep: Sweep) -> None:
    sweep.prior_precision = loading_precision(sweep.design, sweep.state)


def _steps(design: Design, method: Method) -> Steps:
    is_drawn = design.needs_factors or method is not Method.COLLAPSED
    yield Stage.LOADINGS, draw_loadings if is_drawn else _keep_loadings


PART = Part(_steps, from_guess=_from_guess, record=_record)
