"""Keep the workers busy until every chain is done, the time is up, or the user interrupts."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from typing import Any

from covreg_xr.sampling.running.budget import Budget
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.running.workers import Cluster, Threads


def drive(
    ensembles: list[Chains],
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
            for ensemble in ensembles:
                ensemble.revise_if_due()
                if ensemble.is_due_a_verdict and (
                    not budget or budget.allows_lengthening(ensemble)
                ):
                    ensemble.lengthen()
            stops = [min(e.next_stop, budget.hold) if budget else e.next_stop for e in ensembles]
            busy = set(running.values())
            waiting = (
                (chain.iteration, e, c)
                for e, ensemble in enumerate(ensembles)
                for c, chain in enumerate(ensemble.chains)
                if chain.iteration < stops[e] and (e, c) not in busy
            )
            for _, e, c in heapq.nsmallest(workers.slots - len(running), waiting):
                running[workers.submit(ensembles[e], c, stops[e])] = e, c
            moved()
            if not running:
                if budget and budget.move_on():
                    continue
                return False
            for future in workers.wait(running):
                e, c = running.pop(future)
                ensembles[e].accept(c, *future.result())
            if budget and budget.seconds <= 0:
                return False
    except KeyboardInterrupt:
        return True
    finally:
        workers.close(running)
