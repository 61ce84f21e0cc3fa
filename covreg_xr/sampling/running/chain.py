"""One chain, advanced a stretch at a time. Its draws do not depend on where the stretches end."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable

import numpy as np

from covreg_xr.blas import single_threaded
from covreg_xr.model.settings import Schedule
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.state import Chain, Parameters
from covreg_xr.sampling.sweep import sweep
from covreg_xr.sampling.warmup.revision import observe, opening_sweeps

Draw = dict[str, np.ndarray]
STAT = "stat_"


def record(design: Design, chain: Chain) -> Draw:
    """The arrays that `Posterior` keeps of one draw, and the sampler's statistics."""
    plan, state = design.plan, chain.state
    loadings = state.loadings[
        np.r_[plan.blocks["dictionary"], : plan.background, plan.latent : plan.columns]
    ]
    if plan.intercept:
        loadings[-1] += design.offset
    draw = {
        "loadings": loadings.astype(np.float32),
        "noise_variance": (1 / state.noise_precision).astype(np.float32),
    }
    for name, weights in state.weights.items():
        draw[f"{name}_weights"] = (weights if name == "covariance" else weights[:, 0]).astype("f4")
        draw[f"{name}_hyper"] = state.hyper[name].copy()
    if plan.student:
        draw["dof"] = np.array(state.dof)
    return draw | {STAT + name: np.array(float(v)) for name, v in chain.mover.stats.items()}


def _is_finite(state: Parameters) -> bool:
    arrays = state.loadings, state.column_shrinkage, state.noise_precision, state.row_weight
    every = *arrays, *state.weights.values(), *state.hyper.values()
    return all(np.isfinite(one.sum()) for one in every) and state.noise_precision.min() > 0


def _guarded_sweep(design: Design, chain: Chain, collapsed: bool) -> None:
    """A sweep that fails in floating point is undone and counted, like a rejected proposal."""
    mover, state = chain.mover, copy.deepcopy(chain.state)
    tuning = {name: copy.copy(one) for name, one in mover.tuning.items()}
    try:
        with np.errstate(all="ignore"):
            sweep(design, chain.state, mover, collapsed)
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
    with single_threaded():
        while chain.iteration < until:
            chain.mover.adapting = chain.iteration < schedule.adapt
            opening = chain.iteration < opening_sweeps(schedule)
            collapsed = sampler == "collapsed" and not opening
            for _ in range(1 if chain.mover.adapting else design.plan.sweeps):
                _guarded_sweep(design, chain, collapsed)
            chain.iteration += 1
            if chain.mover.adapting:
                if seen := observe(design, chain.state, chain.mover, schedule, chain.iteration):
                    chain.history.append(seen)
            elif (past := chain.iteration - schedule.tune) > 0 and past % schedule.thin == 0:
                draws.append(record(design, chain))
            if stopped() or time.monotonic() > deadline:
                break
    return chain, draws
