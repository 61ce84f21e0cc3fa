"""The loadings, given the latent factors and the mean's functions: a regression for each series."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.batched import draw_gaussians
from covreg_xr.sampling.design import Design, FirstGuess
from covreg_xr.sampling.likelihood.algebra import SERIES_BLOCK, pair_totals, unpacking
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.parts.part import Draw, Part, Stage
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
    linear, free = (scores * weight) @ cells.weighted.T, len(scores) - held
    where = unpacking(len(scores))
    own = pairs[where[held:, held:][np.tril_indices(free)]] if held else pairs
    cross = pairs[where[held:, :held].ravel()]
    for start in range(0, design.series, SERIES_BLOCK):
        block = slice(start, start + SERIES_BLOCK)
        count = len(noise_precision[block])
        padded = whole_tiles(count)
        precision = np.zeros((padded, pairs.shape[1]))
        precision[:count] = noise_precision[block]
        overlap = (cross @ precision[:count].T).reshape(free, held, count)
        vectors = np.ones((3, free, padded))
        vectors[0, :, :count] = prior_precision[held:, block]
        explained = np.einsum("abj,bj->aj", overlap, loadings[:held, block])
        vectors[1, :, :count] = linear[held:, block] - explained
        rng.standard_normal(out=vectors[2])
        draw_gaussians((own @ precision.T).reshape(len(own), 1, padded), vectors)
        loadings[held:, block] = vectors[2, :, :count]
        linear[:held, block] -= np.einsum("abj,aj->bj", overlap, loadings[held:, block])
    gram = pairs[: held * (held + 1) // 2] @ noise_precision.T
    for column in range(held):
        loadings[column], row = 0.0, gram[where[column, :held]]
        stiffness = row[column] + prior_precision[column]
        pull = linear[column] - np.einsum("bj,bj->j", row, loadings[:held])
        pull += np.sqrt(stiffness) * rng.standard_normal(design.series)
        loadings[column] = orthogonal(pull / stiffness, stiffness, design.barred)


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
    state.loadings[: len(rest)] += rest


def _record(design: Design, state: Parameters) -> Draw:
    plan = design.plan
    order = np.r_[plan.blocks["dictionary"], : plan.background, plan.latent : plan.columns]
    loadings = state.loadings[order]
    if plan.intercept:
        loadings[-1] += design.offset
    return {"loadings": loadings.astype(np.float32)}


PART = Part(lambda *_: [(Stage.LOADINGS, draw_loadings)], from_guess=_from_guess, record=_record)
