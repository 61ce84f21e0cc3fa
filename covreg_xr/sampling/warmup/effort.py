"""How many sweeps make an iteration: more where warm-up mixed slowly and sweeps are cheap."""

from __future__ import annotations

import numpy as np

from covreg_xr.model.plan import Plan
from covreg_xr.sampling.parts.dictionary import gradient_work
from covreg_xr.sampling.rows import Rows
from covreg_xr.sampling.state import Chain

# Operations that an iteration may take if it is to have extra sweeps.
_BUDGET = 2.1e9
# What a sweep spends in Python, whatever its size.
_OVERHEAD = 1.5e8
_MOST_SWEEPS = 3
# The most partial sweeps in an iteration, and their most work as a share of a whole one's.
_MOST_PARTIAL_SWEEPS, _PARTIAL_SHARE = 4, 0.05
# The gradients in a typical sweep.
_GRADIENTS = 14
# The lag, in entries of warm-up's history, and the autocorrelation there that earns a sweep.
_LAG, _PER_SWEEP = 5, 0.15


def sweep_work(rows: Rows, plan: Plan) -> float:
    """Roughly, in operations at the speed of the gradient."""
    series, groups = len(rows.y), len(rows.count)
    stacks = 250 * plan.columns**2 * len(rows.live) + 8 * plan.columns**2 * groups * series
    return _GRADIENTS * gradient_work(rows, plan) + stacks + 3000 * groups * series + _OVERHEAD


def partial_sweeps(rows: Rows, plan: Plan) -> int:
    """Those of an iteration that leaves single series alone: more where they are all but free."""
    work = _GRADIENTS * gradient_work(rows, plan) + _OVERHEAD
    return int(np.clip(_PARTIAL_SHARE * sweep_work(rows, plan) / work, 1, _MOST_PARTIAL_SWEEPS))


def sweeps_needed(rows: Rows, plan: Plan, chains: list[Chain]) -> int:
    """Judged by the hyperparameters, which are the slowest to mix."""
    if len(chains[0].history) < 4 * _LAG:
        return 1
    slowest = 0.0
    for name, process in plan.processes.items():
        draws = np.array([[seen[name] for seen in chain.history] for chain in chains])
        draws = draws[..., process.spectrum.prior_precision > 0]
        change = ((draws[:, _LAG:] - draws[:, :-_LAG]) ** 2).mean(axis=(0, 1))
        slowest = np.max(1 - change / (2 * draws.var(axis=(0, 1)) + 1e-300), initial=slowest)
    affordable = int(_BUDGET / sweep_work(rows, plan))
    return max(1, min(1 + int(slowest / _PER_SWEEP), affordable, _MOST_SWEEPS))
