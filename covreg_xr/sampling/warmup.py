"""Revising the plan in warm-up, from what all the chains have seen.

Chains pause together at a few points. Columns that the data do not need are dropped, and each basis
is refitted to the length scales found, so that every chain ends with the same plan.
"""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from covreg_xr.model.factors import charts_of
from covreg_xr.model.fourier import FourierBasis
from covreg_xr.model.process import Process
from covreg_xr.model.spec import Model
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.job import Settings
from covreg_xr.sampling.plan import Plan
from covreg_xr.sampling.sizing import assemble, basis_limit, learned_basis
from covreg_xr.sampling.state import State

_PAUSES = (0.15, 0.3, 0.5)
_SHORTEST_STRETCH = 10
# Columns kept beyond those that stand out, for the prior to shrink.
SPARE = 2


def opening_sweeps(settings: Settings) -> int:
    """Gibbs sweeps come first: they reach the posterior's bulk from anywhere, with no tuning."""
    return settings.tune // 25


def pauses(settings: Settings) -> list[int]:
    """The iterations after which the plan is revised."""
    points = [round(share * settings.tune) for share in _PAUSES]
    return points if points[0] >= _SHORTEST_STRETCH else []


def _roots(design: Design, state: State, name: str) -> np.ndarray:
    """(columns, series): the root of the average covariance that Θξ, or Γ, accounts for."""
    block = design.plan.blocks["mean" if name == "mean" else "dictionary"]
    values = design.features[name].values(state.weights[name][: block.stop - block.start])
    values = (values * np.sqrt(design.rows.count / design.rows.size)).reshape(len(values), -1)
    spread, vectors = np.linalg.eigh(values @ values.T)
    return (vectors * np.sqrt(spread.clip(0))).T @ state.loadings[block]


def _standing_out(roots: np.ndarray, precision: np.ndarray, threshold: float) -> np.ndarray:
    return (np.linalg.eigvalsh((roots * precision) @ roots.T) > threshold).sum()


def observe(
    design: Design, state: State, settings: Settings, iteration: int
) -> dict[str, np.ndarray]:
    """What the next revision needs of this iteration: some, in the latter half of a stretch."""
    stretches = itertools.pairwise([0, *pauses(settings)])
    if iteration % 2 or not any((a + b) / 2 < iteration <= b for a, b in stretches):
        return {}
    # Sampling error alone gives directions whose signal-to-noise ratio is up to 2√r + r.
    ratio = design.series / design.rows.size
    latent = np.vstack(
        [state.loadings[: design.plan.background], _roots(design, state, "covariance")]
    )
    seen = {"latent": _standing_out(latent, state.noise_precision, 2 * np.sqrt(ratio) + ratio)}
    if design.plan.mean_rank:
        seen["means"] = _standing_out(_roots(design, state, "mean"), state.noise_precision, ratio)
    return seen | {name: hyper.copy() for name, hyper in state.hyper.items()}


def _refitted(design: Design, name: str, process: Process, hyper: np.ndarray) -> Process:
    """The process on bases that suit these draws of its hyperparameters."""
    rows, bases, charts = design.rows, list(process.bases), iter(process.charts)
    limit = max(4, basis_limit(name, design.series) // max(len(bases), 1))
    for t, basis in enumerate(bases):
        lengths = np.exp(hyper[:, [next(charts)[1] for _ in charts_of(basis.term)]])
        if isinstance(basis, FourierBasis):
            low, typical = np.quantile(lengths, [0.1, 0.5], axis=0)
            pressed = typical < 1.3 * np.array(basis.shortest)
            shortest = low / np.where(pressed, 2.5, 1.6)
            bases[t] = learned_basis(name, basis.term, typical, shortest, rows.size, limit)
    if bases == list(process.bases):
        return process
    x = np.repeat(rows.x, rows.count.astype(int), axis=0)
    return assemble(name, tuple(bases), x, paper=not design.plan.anchored)


def revise(design: Design, model: Model, history: list[dict[str, np.ndarray]]) -> Plan:
    plan = design.plan
    seen = {name: np.array([entry[name] for entry in history]) for name in history[0]}
    wanted = int(np.quantile(seen["latent"], 0.75)) + SPARE
    rank = min(plan.rank, wanted) if model.rank == "auto" else plan.rank
    background = plan.background
    if model.background == "auto":
        background = min(background, max(0, wanted - rank))
    means = int(np.quantile(seen["means"], 0.75)) + SPARE if plan.mean_rank else 0
    return dataclasses.replace(
        plan,
        rank=rank,
        factors=rank if model.factors == "auto" else plan.factors,
        background=background,
        mean_rank=min(plan.mean_rank, means),
        processes={
            name: _refitted(design, name, process, seen[name])
            for name, process in plan.processes.items()
        },
    )


def _strongest(loadings: np.ndarray, precision: np.ndarray, count: int) -> np.ndarray:
    return np.sort(np.argsort(-(loadings**2) @ precision, kind="stable")[:count])


def _carry_weights(
    old: Design,
    new: Design,
    name: str,
    weights: np.ndarray,
    hyper: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A draw of the new basis's weights, given that they nearly reproduce the old functions."""
    level = new.plan.level(name, new.series)
    values = old.features[name].values(weights) - level[..., None]
    scale = new.plan.processes[name].scales(hyper)
    basis = new.features[name].matrix * scale[:, None]
    counted = basis * new.rows.count / new.rows.size
    error = 1e-4 * (scale**2).sum() / len(scale)
    lower = np.linalg.cholesky(counted @ basis.T / error + np.eye(len(scale)))
    half = np.linalg.solve(lower, counted @ values.reshape(level.size, -1).T / error)
    standard = np.linalg.solve(lower.T, half + rng.standard_normal(half.shape))
    result = np.ascontiguousarray(standard.T * scale).reshape(*level.shape, -1)
    result[..., -1] += level
    return result


def carry_over(old: Design, new: Design, state: State, rng: np.random.Generator) -> State:
    """The state nearest to `state` under the new plan."""
    before, after = old.plan, new.plan
    kept = {
        name: _strongest(
            state.loadings[before.blocks[name]], state.noise_precision, b.stop - b.start
        )
        for name, b in after.blocks.items()
    }
    columns = [before.blocks[name].start + index for name, index in kept.items()]
    order = np.concatenate([*columns, np.arange(before.columns - before.intercept, before.columns)])
    weights, hyper = dict(state.weights), {}
    factors = kept["dictionary"] if after.factors < before.factors else np.arange(after.factors)
    functions = np.r_[kept["dictionary"], before.rank : before.rank + before.tied_mean]
    weights["covariance"] = np.ascontiguousarray(weights["covariance"][functions][:, factors])
    if after.mean_rank:
        weights["mean"] = weights["mean"][kept["mean"]]
    for name, process in after.processes.items():
        hyper[name] = np.maximum(state.hyper[name], process.spectrum.lowest + 0.01)
        if process is not before.processes[name]:
            weights[name] = _carry_weights(old, new, name, weights[name], hyper[name], rng)
    return dataclasses.replace(
        state,
        loadings=state.loadings[order],
        local_shrinkage=state.local_shrinkage[order],
        column_shrinkage=state.column_shrinkage[order],
        weights=weights,
        hyper=hyper,
    )
