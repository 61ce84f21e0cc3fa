"""Revising the plan in warm-up, from what all the chains have seen.

Chains pause together at a few points. Columns that the data do not need are dropped, and each basis
is refitted to the length scales found, so that every chain ends with the same plan.
"""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from covreg_xr.model.kernels.base import geometries_of
from covreg_xr.model.plan import Plan
from covreg_xr.model.process import Process
from covreg_xr.model.settings import Schedule
from covreg_xr.model.spec import Model
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.parts.noise import has_very_many_series
from covreg_xr.sampling.setup.sizing import (
    assemble,
    basis_limit,
    learned_basis,
    narrowed,
    resolved,
)
from covreg_xr.sampling.state import Mover, Parameters, Tuning

_PAUSES = (0.15, 0.3, 0.5)
_SHORTEST_STRETCH = 10
# Columns kept beyond those that stand out, for the prior to shrink.
SPARE = 2
# A direction is in the data if its signal-to-noise ratio is this many times the least detectable.
_SEEN = 4
# Functions count as rough with this many degrees of freedom for each observation.
_ROUGH = 1 / 8
# The standard deviation of a log length that the data fix closely.
_CLOSELY = 0.15


def opening_sweeps(schedule: Schedule) -> int:
    """Gibbs sweeps come first: they reach the posterior's bulk from anywhere, with no tuning."""
    return schedule.adapt // 25


def pauses(schedule: Schedule) -> list[int]:
    """The iterations after which the plan is revised."""
    points = [round(share * schedule.adapt) for share in _PAUSES]
    return points if points[0] >= _SHORTEST_STRETCH else []


def _roots(design: Design, state: Parameters, name: str) -> np.ndarray:
    """(columns, series): the root of the average covariance that Θξ, or Γ, accounts for."""
    block = design.plan.blocks["mean" if name == "mean" else "dictionary"]
    values = design.features[name].values(state.weights[name][: block.stop - block.start])
    values = (values * np.sqrt(design.rows.count / design.rows.size)).reshape(len(values), -1)
    spread, vectors = np.linalg.eigh(values @ values.T)
    return (vectors * np.sqrt(spread.clip(0))).T @ state.loadings[block]


def _standing_out(roots: np.ndarray, precision: np.ndarray, threshold: float) -> int:
    return int((np.linalg.eigvalsh((roots * precision) @ roots.T) > threshold).sum())


def _columns_wanted(design: Design, state: Parameters, is_early: bool) -> int:
    """Of Θ and Ψ, for r series to an independent row.

    Sampling error alone gives directions whose signal-to-noise ratio is up to 2√r + r. One that is
    not in the data at all is held by them to about √r. With very many series that is far less than
    the shrinkage prior allows, and the conflict distorts ξ. So there no such column is kept.
    """
    ratio = design.series / (design.rows.size * design.powers.rows)
    background, precision = state.loadings[design.plan.blocks["background"]], state.noise_precision
    roots = np.vstack([_roots(design, state, "covariance"), background])
    # Few independent rows hide weak directions, along which the strong patterns may change.
    spare = SPARE + (design.powers.rows < 1)
    wanted = _standing_out(roots, precision, 2 * np.sqrt(ratio) + ratio) + spare
    if is_early or not has_very_many_series(design):
        return wanted
    return max(1, min(wanted, _standing_out(roots, precision, _SEEN * np.sqrt(ratio))))


def _means_wanted(design: Design, state: Parameters, tuning: Tuning) -> int:
    """How many functions the mean should keep.

    Rough functions can pass for latent factors, and chains then disagree on which is which. Of
    those, only ones well clear of sampling error are kept, and none to spare.
    """
    points, series = design.rows.size, design.series
    signal = tuning.variance * design.features["mean"].fisher(tuning.information[-1])
    freedom = (signal / (1 + signal)).sum()
    if freedom < _ROUGH * points:
        roots = _roots(design, state, "mean")
        return _standing_out(roots, state.noise_precision, series / points) + SPARE
    # Only the degrees of freedom that a function lacks tell it from a factor.
    lacking = max(1 - freedom / points, 0.4)
    threshold = ((np.sqrt(series) + np.sqrt(freedom)) / lacking) ** 2
    return max(1, int((tuning.information.sum(axis=1) > threshold).sum()))


def observe(
    design: Design, state: Parameters, mover: Mover, schedule: Schedule, iteration: int
) -> dict[str, np.ndarray]:
    """What the next revision needs of this iteration: some, in the latter half of a stretch."""
    stretches = itertools.pairwise([0, *pauses(schedule)])
    if iteration % 2 or not any((a + b) / 2 < iteration <= b for a, b in stretches):
        return {}
    means = design.plan.mean_rank
    if means and "mean" in mover.tuning:
        means = _means_wanted(design, state, mover.tuning["mean"])
    latent = _columns_wanted(design, state, iteration <= pauses(schedule)[0])
    seen = {"latent": np.array(latent), "means": np.array(means)}
    return seen | {name: hyper.copy() for name, hyper in state.hyper.items()}


def _refitted(design: Design, name: str, process: Process, hyper: np.ndarray) -> Process:
    """The process on bases that suit these draws of its hyperparameters."""
    rows, bases, geometries = design.rows, list(process.bases), iter(process.geometries)
    if name == "noise" and design.single:
        rows = design.single
    for t, basis in enumerate(bases):
        lengths = np.exp(hyper[:, [next(geometries)[1] for _ in geometries_of(basis.term)]])
        if basis.learned:
            low, typical = np.quantile(lengths, [0.1, 0.5], axis=0)
            pressed = typical < 1.3 * np.array(basis.shortest)
            shortest = low / np.where(pressed, 2.5, 1.6)
            limit = basis_limit(name, design.series, (one.term for one in bases))
            worth = resolved(name, basis.term, design.powers.points(rows.size, t), design.cells)
            bases[t] = learned_basis(
                name, basis.term, typical, shortest, worth, limit, design.plan.centred
            )
    if bases == list(process.bases):
        return process
    x = np.repeat(rows.x, rows.count.astype(int), axis=0)
    plan = design.plan
    return assemble(name, tuple(bases), x, not plan.anchored, plan.centred, design.powers.rows)


def _with_cycles_held(process: Process, hyper: np.ndarray) -> Process:
    """With the length of each cycle held, if these draws of the hyperparameters fix it closely.

    What doubt is left of it then turns on rotations of ξ(x), which do not change Σ(x). In a long
    record they are by far the slowest to mix.
    """
    held: list[float | None] = [None] * len(process.spectrum.lowest)
    typical, lowest = np.median(hyper, axis=0), process.spectrum.lowest
    for geometry, h in process.geometries:
        is_known = hyper[:, h].std() < _CLOSELY and typical[h] > lowest[h] + 2 * _CLOSELY
        if geometry.shape == "circle" and geometry.length is None and is_known:
            held[h] = float(typical[h])
    return dataclasses.replace(process, held=tuple(held)) if any(held) else process


def revise(
    design: Design, model: Model, history: list[dict[str, np.ndarray]], is_last: bool
) -> Plan:
    plan = design.plan
    seen = {name: np.array([entry[name] for entry in history]) for name in history[0]}
    wanted = int(np.quantile(seen["latent"], 0.75))
    processes = {
        name: _refitted(design, name, one, seen[name]) for name, one in plan.processes.items()
    }
    # A strong prior on unidentified noise counts on Θ's staying square.
    wanted = plan.latent if design.remainder.is_strong else wanted
    points, sizes = design.powers.rows * design.rows.size, plan.processes["covariance"].columns
    plan = narrowed(dataclasses.replace(plan, processes=processes), model, wanted, sizes, points)
    processes = dict(plan.processes)
    if is_last and has_very_many_series(design) and (noise := processes.get("series_noise")):
        held = noise.within_bounds(np.median(seen["series_noise"], axis=0))
        processes["series_noise"] = dataclasses.replace(noise, held=tuple(held.tolist()))
    if is_last and not design.needs_factors:
        processes["covariance"] = _with_cycles_held(processes["covariance"], seen["covariance"])
    means = min(plan.mean_rank, int(np.median(seen["means"])))
    return dataclasses.replace(plan, mean_rank=means, processes=processes)
