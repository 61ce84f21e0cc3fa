"""Where stretches of chains run: in threads here, or on a Dask cluster."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import threading
import uuid
import warnings
from collections.abc import Collection
from typing import Any

from covreg_xr.blas import single_threaded
from covreg_xr.model.plan import Plan
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.running.chain import advance
from covreg_xr.sampling.running.chains import Chains

# Waits end this often, since not every platform lets Ctrl-C break into one.
_POLL_SECONDS = 0.2


class Threads:
    """Chains take turns on the cores, so that they keep level and no core idles at the end."""

    stretch_seconds = 0.25

    def __init__(self, cores: int) -> None:
        self.slots = cores
        self._pool = concurrent.futures.ThreadPoolExecutor(cores, "covreg-xr")
        self._stop = threading.Event()

    def submit(self, ensemble: Chains, chain: int) -> Any:
        return self._pool.submit(
            advance, ensemble.design, ensemble.chains[chain], ensemble.settings.sampler,
            ensemble.schedule, ensemble.next_stop, self.stretch_seconds, self._stop.is_set,
        )  # fmt: skip

    def wait(self, futures: Collection[Any]) -> Collection[Any]:
        return concurrent.futures.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED").done

    def close(self, futures: Collection[Any]) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)


def _with_plan(design: Design, plan: Plan) -> Design:
    revised = dataclasses.replace(design, plan=plan)
    with single_threaded():
        revised.features  # noqa: B018  (built once here, for all the chains)
    return revised


class Cluster:
    """Each stretch returns its chain, so a lost worker costs only the stretch that it was on.

    The data go to the scheduler once, inside a task. Unlike scattered data, a task's result can be
    made again when the worker that held it dies.
    """

    stretch_seconds = 2.0

    def __init__(self, client: Any) -> None:
        self._client = client
        self._data: dict[Chains, Any] = {}
        self._designs: dict[Chains, tuple[Plan, Any]] = {}

    @property
    def slots(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def _task(self, name: str, *call: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, key=f"covreg-{name}-{uuid.uuid4().hex}")

    def submit(self, ensemble: Chains, chain: int) -> Any:
        plan = ensemble.design.plan
        if ensemble not in self._data:
            bare = dataclasses.replace(ensemble.design)
            self._data[ensemble] = self._task("data", dataclasses.replace, bare)
        if self._designs.get(ensemble, (None,))[0] is not plan:
            design = self._task("design", _with_plan, self._data[ensemble], plan)
            self._designs[ensemble] = plan, design
        return self._task(
            "chain", advance, self._designs[ensemble][1], ensemble.chains[chain],
            ensemble.settings.sampler, ensemble.schedule, ensemble.next_stop, self.stretch_seconds,
        )  # fmt: skip

    def wait(self, futures: Collection[Any]) -> Collection[Any]:
        import distributed

        try:
            with self._client.as_current():
                return distributed.wait(list(futures), _POLL_SECONDS, "FIRST_COMPLETED").done
        except TimeoutError:
            return ()

    def close(self, futures: Collection[Any]) -> None:
        self._client.cancel(list(futures))
        self._data.clear()
        self._designs.clear()
