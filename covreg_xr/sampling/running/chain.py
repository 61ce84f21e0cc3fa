"""One chain, advanced a stretch at a time. Its draws do not depend on where the stretches end."""

from __future__ import annotations

import copy
import functools
import time
from collections.abc import Callable

import numpy as np

from covreg_xr.blas import single_threaded
from covreg_xr.model.draws import OF_SERIES
from covreg_xr.model.settings import Schedule
from covreg_xr.sampling import sweep
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import Evidence
from covreg_xr.sampling.parts.part import Draw, Method, Step
from covreg_xr.sampling.running.store import STAT
from covreg_xr.sampling.state import Chain, Parameters, Tuning
from covreg_xr.sampling.warmup.effort import partial_sweeps
from covreg_xr.sampling.warmup.revision import observe, opening_sweeps, pauses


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


def _guarded_sweep(
    design: Design, chain: Chain, steps: list[Step], number: int, known: list[Evidence]
) -> Sweep | None:
    """A sweep that fails in floating point is undone and counted, like a rejected proposal."""
    mover, state = chain.mover, chain.state.copy()
    tuning = {name: Tuning(**vars(one)) for name, one in mover.tuning.items()}
    try:
        with np.errstate(all="ignore"):
            shared = sweep.sweep(design, chain.state, mover, steps, number, known)
            if _is_finite(chain.state):
                return shared
    except (ArithmeticError, ValueError):  # LinAlgError is a ValueError
        pass
    chain.state, mover.tuning = state, tuning
    chain.failures += not mover.adapting
    return None


def _turn(schedule: Schedule, iteration: int) -> tuple[bool, int]:
    """Whether an iteration's sweeps are whole, and its number among those of its kind.

    Warm-up has more whole ones until the plan is settled.
    """
    first, *_, last = pauses(schedule) or [schedule.adapt] * 2
    period = 1 if iteration < first else schedule.period
    periods, phase = divmod(iteration, (period + 1) // 2 if iteration < last else period)
    return not phase, iteration - periods - 1 if phase else periods


def _kept(design: Design, chain: Chain, schedule: Schedule, number: int) -> Draw:
    """The draw of this number, without what it shares with the one before."""
    draw = record(design, chain)
    if number and schedule.series_draw(number) == schedule.series_draw(number - 1):
        return {name: values for name, values in draw.items() if name not in OF_SERIES}
    return draw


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
    steps, known = functools.cache(functools.partial(sweep.steps, design)), list[Evidence]()
    with single_threaded():
        while chain.iteration < until:
            chain.mover.adapting = chain.iteration < schedule.adapt
            method = _method(design, sampler, schedule, chain.iteration)
            whole, number = _turn(schedule, chain.iteration)
            sweeps = 1 if chain.mover.adapting else design.plan.sweeps
            sweeps = sweeps if whole else max(sweeps, partial_sweeps(design.rows, design.plan))
            for n in range(sweeps * number, sweeps * (number + 1)):
                shared = _guarded_sweep(design, chain, steps(method, whole), n, known)
                # A partial sweep leaves the evidence as it is, unless it moves a step.
                known = [shared.evidence] if shared and not (whole or design.step) else []
                del shared
            chain.iteration += 1
            if chain.mover.adapting:
                if seen := observe(design, chain.state, chain.mover, schedule, chain.iteration):
                    chain.history.append(seen)
            elif (past := chain.iteration - schedule.tune) > 0 and past % schedule.thin == 0:
                draws.append(_kept(design, chain, schedule, past // schedule.thin - 1))
            if stopped() or (whole and time.monotonic() > deadline):
                break
    return chain, draws
