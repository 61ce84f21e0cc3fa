"""Keep the workers busy until every chain is done, or the user interrupts."""

from __future__ import annotations

import contextlib
import heapq
from collections.abc import Callable
from typing import Any

from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.running.workers import Cluster, Threads


def drive(ensembles: list[Chains], workers: Threads | Cluster, moved: Callable[[], object]) -> None:
    """The chain that is furthest behind goes next, so an interrupted run has level chains."""
    running: dict[Any, tuple[int, int]] = {}
    try:
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                for ensemble in ensembles:
                    ensemble.revise_if_due()
                    ensemble.lengthen_if_due()
                busy = set(running.values())
                waiting = (
                    (chain.iteration, e, c)
                    for e, ensemble in enumerate(ensembles)
                    for c, chain in enumerate(ensemble.chains)
                    if chain.iteration < ensemble.next_stop and (e, c) not in busy
                )
                # One more than can run, so that a worker never waits for its next stretch.
                for _, e, c in heapq.nsmallest(workers.slots + 1 - len(running), waiting):
                    running[workers.submit(ensembles[e], c)] = e, c
                moved()
                if not running:
                    return
                for future in workers.wait(running):
                    e, c = running.pop(future)
                    ensembles[e].accept(c, *future.result())
    finally:
        workers.close(running)
