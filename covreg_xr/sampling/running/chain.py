"""One chain, advanced a stretch at a time. Its draws do not depend on where the stretches end."""

import copy
import time
from collections.abc import Callable

import numpy as np

from covreg_xr.blas import single_threaded
from covreg_xr.model.posterior import Draws
from covreg_xr.model.settings import Schedule
from covreg_xr.sampling.sampler import Chain, Transition

# Among a draw's arrays, the sampler's statistics begin with this.
STAT = "stat_"


def stacked(transition: Transition, moments: list[list[Chain]]) -> Draws:
    """Chains as they stood, (times, chains), as draws shaped (chain, time, ...).

    The generators are copied, so this changes no later draw.
    """
    draws = []
    for own in zip(*moments, strict=True):
        rng = copy.deepcopy(own[-1].mover.rng)
        draws.append([transition.record(chain.state, rng) for chain in own])
    return {name: np.array([[one[name] for one in own] for own in draws]) for name in draws[0][0]}


def advance(
    transition: Transition,
    chain: Chain,
    schedule: Schedule,
    until: int,
    seconds: float,
    stopped: Callable[[], bool] = bool,
) -> tuple[Chain, list[Draws]]:
    """A copy of `chain` after at least one more iteration, and the draws kept on the way."""
    chain, draws, deadline = copy.deepcopy(chain), [], time.monotonic() + seconds
    with single_threaded():
        while chain.iteration < until:
            chain.mover.adapting = chain.iteration < schedule.adapt
            transition.iterate(chain, schedule)
            if (past := chain.iteration - schedule.tune) > 0 and past % schedule.thin == 0:
                stats = {STAT + name: np.array(float(v)) for name, v in chain.mover.stats.items()}
                draws.append(transition.record(chain.state, chain.mover.rng) | stats)
            if stopped() or time.monotonic() > deadline:
                break
    return chain, draws
