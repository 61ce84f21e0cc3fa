"""Revising the plan in warm-up, from what all the chains have seen.

Chains pause together at a few points. Columns that the data do not need are dropped, and the basis
is refitted to the length scale found, so that every chain ends with the same plan.
"""

import dataclasses
import itertools

import numpy as np

from covreg_xr.model.plan import Plan
from covreg_xr.model.process import Process
from covreg_xr.model.settings import Schedule
from covreg_xr.model.spec import Model
from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.dictionary import gradient_work
from covreg_xr.sampling.paper.rows import GroupedRows
from covreg_xr.sampling.paper.sizing import learned_basis, process_on
from covreg_xr.sampling.paper.state import Parameters
from covreg_xr.sampling.sampler import Chain

_PAUSES = (0.15, 0.3, 0.5)
_SHORTEST_STRETCH = 10
# Columns kept beyond those that stand out, for the prior to shrink.
_SPARE = 2
# An iteration has extra sweeps, up to this many in all, only within these operations.
_MOST_SWEEPS, _BUDGET = 3, 2.1e9
# What a sweep spends in Python, whatever its size; and the gradients in a typical one.
_OVERHEAD, _GRADIENTS = 1.5e8, 14
# The lag, in entries of warm-up's history, and the autocorrelation there that earns a sweep.
_LAG, _PER_SWEEP = 5, 0.15
# Mean squared errors with which to reproduce a function, as shares of a weight's prior variance.
_ERRORS = np.geomspace(1e-4, 1e4, 9)
# Prior standard deviations.
_ORDINARY = 6


def opening_sweeps(schedule: Schedule) -> int:
    """Gibbs sweeps come first: they reach the posterior's bulk from anywhere, with no tuning."""
    return schedule.adapt // 25


def pauses(schedule: Schedule) -> list[int]:
    """The iterations after which the plan is revised."""
    points = [round(share * schedule.adapt) for share in _PAUSES]
    return points if points[0] >= _SHORTEST_STRETCH else []


def _rank_wanted(design: Design, state: Parameters) -> int:
    """The directions of the average ΘξξᵀΘᵀ that stand out from the noise, and some to spare.

    With r series to a row, sampling error alone gives signal-to-noise ratios of up to 2√r + r.
    """
    rows, rank = design.rows, design.plan.rank
    values = design.features.values(state.weights[:rank]) * np.sqrt(rows.count / rows.size)
    values = values.reshape(rank, -1)
    spread, vectors = np.linalg.eigh(values @ values.T)
    roots = (vectors * np.sqrt(spread.clip(0))).T @ state.loadings[:rank]
    strength = np.linalg.eigvalsh((roots * state.noise_precision) @ roots.T)
    ratio = design.series / rows.size
    return int((strength > 2 * np.sqrt(ratio) + ratio).sum()) + _SPARE


def observe(design: Design, chain: Chain, schedule: Schedule) -> None:
    """Note what the next revision needs, at every other iteration late in a stretch."""
    stretches, done = itertools.pairwise([0, *pauses(schedule)]), chain.iteration
    if done % 2 == 0 and any((a + b) / 2 < done <= b for a, b in stretches):
        rank = np.array(_rank_wanted(design, chain.state))
        chain.history.append({"latent": rank, "covariance": chain.state.hyper.copy()})


def _refitted(design: Design, hyper: np.ndarray) -> Process:
    """The process on a basis that suits these draws of its hyperparameters."""
    process = design.process
    if not any(basis.learned for basis in process.bases):
        return process
    [basis] = process.bases
    low, typical = np.quantile(np.exp(hyper[:, process.lengths_of(0)]), [0.1, 0.5], axis=0)
    shortest = low / np.where(typical < 1.3 * np.array(basis.shortest), 2.5, 1.6)
    return process_on((learned_basis(basis.term, typical, shortest, design.rows.size),))


def sweep_work(rows: GroupedRows, plan: Plan) -> float:
    """Roughly, in operations at the speed of the gradient."""
    series, groups = len(rows.y), len(rows.count)
    stacks = 250 * plan.columns**2 * len(rows.live) + 8 * plan.columns**2 * groups * series
    return _GRADIENTS * gradient_work(rows, plan) + stacks + 3000 * groups * series + _OVERHEAD


def _sweeps_needed(rows: GroupedRows, plan: Plan, chains: list[Chain]) -> int:
    """For one iteration: more where the length scale, which is the slowest, mixed slowly."""
    if len(chains[0].history) < 4 * _LAG:
        return 1
    draws = np.array([[seen["covariance"] for seen in chain.history] for chain in chains])
    draws = draws[..., plan.processes["covariance"].spectrum.prior_precision > 0]
    change = ((draws[:, _LAG:] - draws[:, :-_LAG]) ** 2).mean(axis=(0, 1))
    slowest = np.max(1 - change / (2 * draws.var(axis=(0, 1)) + 1e-300), initial=0.0)
    affordable = int(_BUDGET / sweep_work(rows, plan))
    return max(1, min(1 + int(slowest / _PER_SWEEP), affordable, _MOST_SWEEPS))


def revise(design: Design, model: Model, chains: list[Chain], collapsed: bool) -> Plan:
    history, plan = [seen for chain in chains for seen in chain.history], design.plan
    wanted = int(np.quantile([seen["latent"] for seen in history], 0.75))
    rank = min(plan.rank, wanted) if model.rank == "auto" else plan.rank
    factors = rank if model.factors == "auto" else plan.factors
    process = _refitted(design, np.array([seen["covariance"] for seen in history]))
    plan = dataclasses.replace(plan, rank=rank, factors=factors, processes={"covariance": process})
    sweeps = _sweeps_needed(design.rows, plan, chains) if collapsed else 1
    return dataclasses.replace(plan, sweeps=sweeps)


def _carry_weights(
    old: Design, new: Design, weights: np.ndarray, hyper: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A draw of the new basis's weights, given that they nearly reproduce the old functions."""
    values, scale = old.features.values(weights), new.process.scales(hyper)
    basis = new.features.matrix * scale[:, None]
    counted = basis * new.rows.count / new.rows.size
    gram, overlap = counted @ basis.T, counted @ values.reshape(-1, values.shape[2]).T
    normals = rng.standard_normal(overlap.shape)
    # A close fit can need weights that the prior all but rules out, and a chain started from those
    # may never come back. So the fit is loosened until the weights are ordinary.
    for error in _ERRORS * (scale**2).mean():
        lower = np.linalg.cholesky(gram / error + np.eye(len(scale)))
        standard = np.linalg.solve(lower.T, np.linalg.solve(lower, overlap / error) + normals)
        if np.abs(standard).max() < _ORDINARY:
            break
    return np.ascontiguousarray(standard.T * scale).reshape(*weights.shape[:2], -1)


def carry_over(old: Design, new: Design, state: Parameters, rng: np.random.Generator) -> Parameters:
    """The state nearest to `state` under the new plan. The strongest columns of Θ are kept."""
    before, after = old.plan, new.plan
    strength = state.loadings[: before.rank] ** 2 @ state.noise_precision
    kept = np.sort(np.argsort(-strength, kind="stable")[: after.rank])
    columns = np.r_[kept, before.rank : before.columns]
    functions = np.r_[kept, before.rank : before.rank + before.tied_mean]
    factors = kept if after.factors < before.factors else np.arange(after.factors)
    weights = np.ascontiguousarray(state.weights[functions][:, factors])
    hyper = new.process.within_bounds(state.hyper)
    if new.process is not old.process:
        weights = _carry_weights(old, new, weights, hyper, rng)
    return Parameters(
        state.loadings[columns],
        state.local_shrinkage[columns],
        state.column_shrinkage[columns],
        state.noise_precision,
        weights,
        hyper,
    )
