"""Keeping workers busy with stretches of chains: on this machine's cores, or on a Dask cluster."""

import collections
import concurrent.futures
import copy
import heapq
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Any

from covreg_xr.memory import free_memory
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.compiled import ahead
from covreg_xr.sampling.running.budget import Budget
from covreg_xr.sampling.running.chain import advance
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.running.processes import Subprocess
from covreg_xr.sampling.sampler import Job, Transition

# Waits end this often, since not every platform lets Ctrl-C break into one.
_POLL_SECONDS = 0.2
# A process takes as long to start as some hundreds of small sweeps.
_LEAST_ITERATIONS, _LEAST_SECONDS = 2000, 10
# Bytes to spare for each process: several times what it takes for itself, and for its copy of each
# cell of the data.
_ROOM, _ROOM_FOR_A_CELL = 2**30, 100


class Threads:
    """Chains take turns on the cores, so that they keep level and no core idles at the end."""

    stretch_seconds = 0.25

    def __init__(self, cores: int, processes: int = 0) -> None:
        """Of the threads, as many as `processes` hand their stretches to a process."""
        # One more than can run, so that a thread never waits for its next stretch.
        self.slots = cores + 1
        self._pool = concurrent.futures.ThreadPoolExecutor(cores, "covreg-xr")
        self._stop = threading.Event()
        self._processes = [Subprocess() for _ in range(processes)]
        self._idle, self._lock = list(self._processes), threading.Lock()

    def _advance(self, job: int, transition: Transition, *stretch: Any) -> Any:
        with self._lock:
            if process := next((one for one in self._idle if one.is_ready), None):
                self._idle.remove(process)
        result = process and process.advance(job, transition, *stretch)
        if process:
            with self._lock:
                self._idle.append(process)
        # Once the run has been stopped, its results are no longer read.
        if result or self._stop.is_set():
            return result
        chain, schedule, until, seconds = stretch
        return advance(transition, chain, schedule, until, seconds, self._stop.is_set)

    def submit(self, chain_set: Chains, chain: int, until: int) -> Any:
        stretch = chain_set.chains[chain], chain_set.schedule, until, self.stretch_seconds
        transition = chain_set.sampler.transition
        return self._pool.submit(self._advance, id(chain_set), transition, *stretch)

    def wait(self, futures: Collection[Any]) -> Collection[Any]:
        return concurrent.futures.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED").done

    def close(self, futures: Collection[Any] = ()) -> None:
        self._stop.set()
        for process in self._processes:
            process.stop()
        self._pool.shutdown(cancel_futures=True)
        while self._processes:
            self._processes.pop().close()


def processes_wanted(jobs: Sequence[Job], settings: Settings, cores: int, seconds: float) -> int:
    """One for each further core that has a chain, if the run is long enough to repay starting it.

    Only the paper's sweeps hold Python's lock for long, so the default model needs none.

    Args:
        seconds: Those that a time limit leaves.
    """
    if jobs[0].model.kappa is None:
        return 0
    chains = len(jobs) * settings.chains
    is_long = chains * settings.first_schedule.iterations >= _LEAST_ITERATIONS
    room = _ROOM + _ROOM_FOR_A_CELL * sum(job.y.size for job in jobs)
    pays = is_long and seconds >= _LEAST_SECONDS and ahead.is_cached()
    return min(min(cores, chains) - 1, free_memory() // room) if pays else 0


def _under(transition: Transition, plan: Any) -> Transition:
    return transition.under(plan)


class Cluster:
    """Each stretch returns its chain, so a lost worker costs only the stretch that it was on.

    The data go to the scheduler once, inside a task. Unlike scattered data, a task's result can be
    made again when the worker that held it dies. Each worker makes its own transition from them,
    and each later one from its last, so the data reach it once however often the plan is revised.
    """

    # An adaptive cluster asks for a thread for each five seconds of the work that it has been sent.
    # So every chain is sent, and in stretches of that length.
    slots, stretch_seconds = sys.maxsize, 5.0

    def __init__(self, client: Any) -> None:
        self._client = client
        self._data: dict[Chains, Any] = {}
        self._transitions: dict[tuple[Chains, str | None], tuple[Transition, Any]] = {}
        self._running: dict[Any, str | None] = {}
        self._threads: dict[str, int] = {}

    def _task(self, name: str, worker: str | None, *call: Any) -> Any:
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, key=f"covreg-{name}-{uuid.uuid4().hex}", **where)

    def _free_worker(self, chain_set: Chains) -> str | None:
        """The least busy; then one that has the data; then the one whose turn is next, so that
        chains share the waiting. `None` until a worker has come."""
        self._threads = self._threads or self._client.nthreads()
        busy = collections.Counter(self._running.values())
        turns = {worker: turn for turn, worker in enumerate(self._running.values())}
        return min(
            self._threads,
            key=lambda one: (
                busy[one] / self._threads[one],
                (chain_set, one) not in self._transitions,
                turns.get(one, -1),
            ),
            default=None,
        )

    def submit(self, chain_set: Chains, chain: int, until: int) -> Any:
        present, worker = chain_set.sampler.transition, self._free_worker(chain_set)
        if chain_set not in self._data:
            self._data[chain_set] = self._task("data", worker, copy.copy, present)
        known, remote = self._transitions.get((chain_set, worker), (None, self._data[chain_set]))
        if known is not present:
            remote = self._task("transition", worker, _under, remote, present.plan)
            self._transitions[chain_set, worker] = present, remote
        stretch = chain_set.chains[chain], chain_set.schedule, until, self.stretch_seconds
        future = self._task("chain", worker, advance, remote, *stretch)
        self._running[future] = worker
        return future

    def wait(self, futures: Collection[Any]) -> Collection[Any]:
        import distributed

        self._threads = {}  # Workers may come and go meanwhile.
        try:
            with self._client.as_current():
                done = distributed.wait(list(futures), _POLL_SECONDS, "FIRST_COMPLETED").done
        except TimeoutError:
            return ()
        self._running = {one: worker for one, worker in self._running.items() if one not in done}
        return done

    def close(self, futures: Collection[Any]) -> None:
        self._client.cancel(list(futures))
        self._data.clear()
        self._transitions.clear()
        self._running.clear()


def drive(
    chain_sets: list[Chains],
    workers: Threads | Cluster,
    moved: Callable[[], object],
    budget: Budget | None = None,
) -> bool:
    """Run until every chain is done or the time is up. Returns whether the user interrupted.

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
