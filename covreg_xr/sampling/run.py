"""The sampler's front door: check what is asked, run the chains, and return their draws."""

from __future__ import annotations

import contextlib
import functools
import os
import time
from collections.abc import Callable, Sequence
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
from covreg_xr.sampling.running.journal import Journal
from covreg_xr.sampling.running.progress import reporter
from covreg_xr.sampling.setup.limits import check_memory
from covreg_xr.sampling.setup.sizing import bind_terms


class Run(NamedTuple):
    """One posterior for each job, all with the same number of draws.

    Attributes:
        model: With the cycles that were chosen.
        settings: With the seed.
    """

    posteriors: list[Posterior]
    model: Model
    settings: Settings
    seconds: float
    partial: bool


def _check(jobs: Sequence[Job], settings: Settings, cores: Any, client: Any, progress: Any) -> None:
    if cores is not None:
        require_count("cores", cores, 1)
    if client is not None and not all(hasattr(client, name) for name in ("submit", "nthreads")):
        raise CovRegError(f"client must be a dask.distributed.Client, not {client!r}.")
    if client is not None and cores is not None:
        raise CovRegError(
            "cores sets the threads on this machine, but with client the cluster's workers run the "
            "chains. Give one of the two."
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
    jobs: Sequence[Job],
    settings: Settings,
    *,
    cores: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[int, int], object] = True,
    judge: Callable[[int, Posterior], Mixing] | None = None,
    show: Callable[[Callable[[], Run]], object] | None = None,
) -> Run:
    """Sample every job. A KeyboardInterrupt, from `progress` too, ends it with the draws so far.

    Args:
        judge: How well a job's chains have mixed, given its number and its draws. Without it an
            automatic `tune` and `thin` stay as they began.
        show: Is given, now and then, a function that builds a provisional run.
    """
    began = time.monotonic()
    _check(jobs, settings, cores, client, progress)
    with contextlib.ExitStack() as stack:
        journal = None
        if checkpoint is not None:
            journal = stack.enter_context(Journal(checkpoint, jobs, settings))
            jobs, settings = journal.jobs, journal.settings
        settings = settings.seeded()
        report = stack.enter_context(reporter(progress))
        stack.enter_context(single_threaded())
        # Importing these compiles kernels, which should wait until the input is known to be good.
        from covreg_xr.sampling.running.chains import Chains
        from covreg_xr.sampling.running.checkpoint import Checkpoint
        from covreg_xr.sampling.running.previews import Preview, Previews
        from covreg_xr.sampling.running.scheduler import drive
        from covreg_xr.sampling.running.workers import Cluster, Threads
        from covreg_xr.sampling.serial.assessment import assess

        seeds = np.random.SeedSequence(settings.seed).spawn(len(jobs))
        model, assessments = assess(jobs)
        ensembles = [
            Chains(one, settings, seeds[j], judge and functools.partial(judge, j))
            for j, one in enumerate(assessments)
        ]
        keeper = Checkpoint(journal, ensembles) if journal else None

        def offer(build: Preview) -> None:
            seconds = time.monotonic() - began
            if show:
                show(lambda: Run(build(), model, settings, seconds, partial=True))

        previews = Previews(ensembles, offer) if show else None

        def moved() -> None:
            if previews:
                previews.offer_if_due()
            if keeper:
                keeper.save_if_due()
            report(ensembles)

        workers = Threads(cores or available_cores()) if client is None else Cluster(client)
        drive(ensembles, workers, moved)
        if keeper:
            keeper.save()
    count = min(ensemble.least_kept for ensemble in ensembles)
    posteriors = [ensemble.posterior(count) for ensemble in ensembles]
    return Run(posteriors, model, settings, time.monotonic() - began, count < settings.draws)
