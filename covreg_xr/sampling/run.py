"""Check what is asked of the sampler, run the chains, and return their draws."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import os
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.blas import single_threaded
from covreg_xr.errors import CovRegError, require_count
from covreg_xr.memory import available_cores
from covreg_xr.model.convergence import Mixing
from covreg_xr.model.kernels.base import geometries_of
from covreg_xr.model.posterior import Posterior
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model
from covreg_xr.sampling.job import Job
from covreg_xr.sampling.running.clock import clock_until
from covreg_xr.sampling.running.journal import Journal
from covreg_xr.sampling.running.progress import reporter
from covreg_xr.sampling.setup.limits import check_memory
from covreg_xr.sampling.setup.sizing import bind_terms


class Run(NamedTuple):
    """One posterior for each job, all with the same number of draws.

    Attributes:
        model: With the cycles that were chosen.
        settings: With the seed, and with the lengths that a time limit left.
        endings: For each job, what lets its chains go on.
    """

    posteriors: list[Posterior]
    model: Model
    settings: Settings
    seconds: float
    partial: bool
    endings: Sequence[np.ndarray] = ()


def _check(jobs: Sequence[Job], settings: Settings, cores: Any, client: Any, progress: Any) -> None:
    if cores is not None:
        require_count("cores", cores, 1)
    if client is not None and not all(hasattr(client, name) for name in ("submit", "nthreads")):
        raise CovRegError(f"client must be a dask.distributed.Client, not {client!r}.")
    if client is not None and cores is not None:
        raise CovRegError(
            "cores is the number used on this machine, but with client the cluster's workers run "
            "the chains. Give one of the two."
        )
    if not (isinstance(progress, bool | np.bool_) or callable(progress)):
        raise CovRegError(f"progress must be True, False or a function, not {progress!r}.")
    points, series = np.max([job.y.shape for job in jobs], axis=0).tolist()
    check_memory(points, series, jobs[0].model, settings, len(jobs))
    for job in jobs:
        geometries = (
            geometry for term in bind_terms(job)["covariance"] for geometry in geometries_of(term)
        )
        if settings.sampler == "gibbs" and any(geometry.length is None for geometry in geometries):
            raise CovRegError(
                "sampler='gibbs' cannot learn the covariance's length scale. Fix it, as in "
                "cx.Model.paper(kappa=10) or cx.SquaredExponential(length_scale=...), or use "
                "sampler='collapsed'."
            )


def sample(
    jobs: Iterable[Job],
    settings: Settings,
    *,
    cores: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[int, int], object] = True,
    judge: Callable[[int, Posterior], Mixing] | None = None,
    show: Callable[[Callable[[], Run]], object] | None = None,
    deadline: float = math.inf,
    rehearse: Callable[[Callable[[], Run]], float] = lambda _: 0.0,
    earlier: Sequence[tuple[Posterior, np.ndarray]] = (),
) -> Run:
    """Sample every job. A KeyboardInterrupt, from `progress` too, ends it with the draws so far.

    Args:
        jobs: Their data are let go once the chains have their own.
        judge: How well a job's chains have mixed, given its number and its draws. Without it an
            automatic `tune` and `thin` stay as they began.
        show: Is given, now and then, a function that builds a provisional run.
        deadline: When, on `time.monotonic`, the caller is to be done with the result.
        rehearse: The seconds that the caller takes to build such a run, and to be done with it.
        earlier: Each job's posterior and ending. Its chains then go on for `settings.draws` more.
    """
    began, jobs = time.monotonic(), list(jobs)
    _check(jobs, settings, cores, client, progress)
    with contextlib.ExitStack() as stack:
        journal = None
        if checkpoint is not None:
            journal = stack.enter_context(Journal(checkpoint, jobs, settings))
            jobs, settings = journal.jobs, journal.settings
        settings = settings.seeded()
        report = stack.enter_context(reporter(progress))
        stack.enter_context(single_threaded())
        clock = stack.enter_context(clock_until(deadline))
        # Compiling should wait until the input is known to be good, and so must these imports.
        from covreg_xr.sampling.compiled.ahead import compile_kernels

        with clock.loading_kernels():
            compile_kernels()
        from covreg_xr.sampling.running import budget, extension, previews
        from covreg_xr.sampling.running.chains import Chains
        from covreg_xr.sampling.running.checkpoint import Checkpoint
        from covreg_xr.sampling.running.scheduler import drive
        from covreg_xr.sampling.running.workers import Cluster, Threads, processes_wanted
        from covreg_xr.sampling.serial.assessment import assess

        workers: Threads | Cluster
        cores = cores or available_cores()
        if client is None:  # Its processes start while the jobs are made ready.
            workers = Threads(cores, processes_wanted(jobs, settings, cores, clock()))
            stack.callback(workers.close)
        else:
            workers = Cluster(client)
        # The draws of a mean that is fitted first must differ from the earlier ones.
        entropy: Any = [settings.seed, earlier[0][0].draws] if earlier else settings.seed
        seeds = np.random.SeedSequence(entropy).spawn(len(jobs))
        (model, assessments), is_format_1 = assess(jobs), jobs[0].format_1
        del jobs
        chain_sets = [
            Chains(one, settings, seeds[j], judge and functools.partial(judge, j), cores)
            for j, one in enumerate(assessments)
        ]
        del assessments  # each holds a copy of its data
        old = [extension.resume(e, *one) for e, one in zip(chain_sets, earlier, strict=False)]
        keeper = Checkpoint(journal, chain_sets) if journal else None

        def provisional(build: previews.Preview) -> Callable[[], Run]:
            seconds = time.monotonic() - began
            return lambda: Run(build(), model, settings, seconds, partial=True)

        offers = show and previews.Previews(chain_sets, lambda build: show(provisional(build)))

        def moved() -> None:
            if offers:
                offers.offer_if_due()
            if keeper:
                keeper.save_if_due()
            report(chain_sets)

        def rehearsal() -> float:
            return rehearse(provisional(lambda: previews.stand_ins(chain_sets)))

        limit = budget.Budget(chain_sets, clock, rehearsal) if deadline < math.inf else None
        interrupted = drive(chain_sets, workers, moved, limit)
        if keeper:
            keeper.save()
    count = min(chain_set.least_kept for chain_set in chain_sets)
    has_draws, is_whole = bool(count or any(old)), count == settings.draws
    # After a time limit, the mean is drawn only as often as is needed.
    posteriors = [one.posterior(count, as_whole=is_whole or interrupted) for one in chain_sets]
    if any(old):
        pairs = zip(old, posteriors, strict=True)
        posteriors = [extension.joined(a, b) if count else a for a, b in pairs if a]
        settings = dataclasses.replace(settings, draws=earlier[0][0].draws + settings.draws)
    partial = not is_whole and (interrupted or not has_draws)
    if limit and not partial:
        settings = budget.as_run(settings, chain_sets[0].schedule, posteriors[0].draws)
    # The priors of format 1 follow from its checkpoint, and not from the fit.
    endings = [] if is_format_1 else [extension.ending(one, has_draws) for one in chain_sets]
    return Run(posteriors, model, settings, time.monotonic() - began, partial, endings)
