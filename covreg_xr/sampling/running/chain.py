"""One chain, advanced a stretch at a time. Its draws do not depend on where the stretches end."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable

import numpy as np

from covreg_xr.blas import single_threaded
from covreg_xr.model.settings import Schedule
from covreg_xr.sampling import sweep
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.parts.part import Draw, Method, Step
from covreg_xr.sampling.state import Chain, Parameters, Tuning
from covreg_xr.sampling.warmup.revision import observe, opening_sweeps

STAT = "stat_"


def record(design: Design, chain: Chain) -> Draw:
    """The parts' draws, and the sampler's statistics."""
    stats = {STAT + name: np.array(float(value)) for name, value in chain.mover.stats.items()}
    return sweep.record(design, chain.state) | stats


def stacked(design: Design, states: list[list[Parameters]]) -> Draw:
    """States, (times, chains), as draws shaped (chain, time, ...)."""
    draws = [[sweep.record(design, one) for one in own] for own in zip(*states, strict=True)]
    return {name: np.array([[one[name] for one in own] for own in draws]) for name in draws[0][0]}


def _method(design: Design, sampler: str, schedule: Schedule, iteration: int) -> Method:
    if sampler == "collapsed" and iteration >= opening_sweeps(schedule):
        return Method.COLLAPSED
    # Given the factors, ξ can have only one power.
    may_scan = iteration < schedule.adapt or not design.plan.cycle_terms
    return Method.GIBBS if may_scan else Method.MIXED


def _is_finite(state: Parameters) -> bool:
    arrays = state.loadings, state.column_shrinkage, state.noise_precision, state.row_weight
    every = *arrays, *state.weights.values(), *state.hyper.values(), *state.others.values()
    return all(np.isfinite(one.sum()) for one in every) and state.noise_precision.min() > 0


def _guarded_sweep(design: Design, chain: Chain, steps: list[Step], number: int) -> None:
    """A sweep that fails in floating point is undone and counted, like a rejected proposal."""
    mover, state = chain.mover, chain.state.copy()
    tuning = {name: Tuning(**vars(one)) for name, one in mover.tuning.items()}
    try:
        with np.errstate(all="ignore"):
            sweep.sweep(design, chain.state, mover, steps, number)
            if _is_finite(chain.state):
                return
    except (ArithmeticError, ValueError):  # LinAlgError is a ValueError
        pass
    chain.state, mover.tuning = state, tuning
    chain.failures += not mover.adapting


def advance(
    design: Design,
    chain: Chain,
    sampler: str,
    schedule: Schedule,
    until: int,
    seconds: float,
    stopped: Callable[[], bool] = bool,
) -> tuple[Chain, list[Draw]]:
    """A copy of `chain` after at least one more iteration, and the draws kept on the way."""
    chain, draws, deadline = copy.deepcopy(chain), [], time.monotonic() + seconds
    steps = {method: sweep.steps(design, method) for method in Method}
    with single_threaded():
        while chain.iteration < until:
            chain.mover.adapting = chain.iteration < schedule.adapt
            method = _method(design, sampler, schedule, chain.iteration)
            sweeps = 1 if chain.mover.adapting else design.plan.sweeps
            for n in range(sweeps):
                _guarded_sweep(design, chain, steps[method], sweeps * chain.iteration + n)
            chain.iteration += 1
            if chain.mover.adapting:
                if seen := observe(design, chain.state, chain.mover, schedule, chain.iteration):
                    chain.history.append(seen)
            elif (past := chain.iteration - schedule.tune) > 0 and past % schedule.thin == 0:
                draws.append(record(design, chain))
            if stopped() or time.monotonic() > deadline:
                break
    return chain, draws
