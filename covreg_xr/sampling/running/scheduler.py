"""Keep the workers busy until every chain is done, the time is up, or the user interrupts."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from typing import Any

from covreg_xr.sampling.running.budget import Budget
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.running.workers import Cluster, Threads


def drive(
    chain_sets: list[Chains],
    workers: Threads | Cluster,
    moved: Callable[[], object],
    budget: Budget | None = None,
) -> bool:
    """Returns whether the user interrupted.

    The chain that is furthest behind goes next, so an interrupted run has level chains.
    """
    running: dict[Any, tuple[int, int]] = {}
    try:
        while True:
            for chain_set in chain_sets:
                chain_set.revise_if_due()
                if chain_set.is_due_a_verdict and (
                    not budget or budget.allows_lengthening(chain_set)
                ):
                    chain_set.lengthen()
            stops = [one.next_stop for one in chain_sets]
            stops = [min(stop, budget.hold) for stop in stops] if budget else stops
            busy = set(running.values())
            waiting = (
                (chain.iteration, job, c)
                for job, chain_set in enumerate(chain_sets)
                for c, chain in enumerate(chain_set.chains)
                if chain.iteration < stops[job] and (job, c) not in busy
            )
            for _, job, c in heapq.nsmallest(workers.slots - len(running), waiting):
                running[workers.submit(chain_sets[job], c, stops[job])] = job, c
            moved()
            if not running:
                if budget and budget.move_on():
                    continue
                return False
            for future in workers.wait(running):
                job, c = running.pop(future)
                chain_sets[job].accept(c, *future.result())
            if budget and budget.seconds <= 0:
                return False
    except KeyboardInterrupt:
        return True
    finally:
        workers.close(running)
