"""The sampler's front door: check what is asked, run the chains, and return their draws."""

from __future__ import annotations

import contextlib
import functools
import os
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.factors import charts_of
from covreg_xr.model.spec import Model
from covreg_xr.sampling.blas import single_threaded
from covreg_xr.sampling.jit import announce_compilation
from covreg_xr.sampling.job import Job, Settings, available_cores, require_count
from covreg_xr.sampling.journal import Journal
from covreg_xr.sampling.lengthening import Mixing
from covreg_xr.sampling.limits import check_memory
from covreg_xr.sampling.posterior import Posterior
from covreg_xr.sampling.sizing import bind_terms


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
        charts = (chart for term in bind_terms(job)["covariance"] for chart in charts_of(term))
        if settings.sampler == "gibbs" and any(chart.length is None for chart in charts):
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
) -> Run:
    """Sample every job. A KeyboardInterrupt, from `progress` too, ends it with the draws so far.

    Args:
        judge: How well a job's chains have mixed, given its number and its draws. Without it an
            automatic `tune` and `thin` stay as they began.
    """
    began = time.monotonic()
    _check(jobs, settings, cores, client, progress)
    with contextlib.ExitStack() as stack:
        journal = None
        if checkpoint is not None:
            journal = stack.enter_context(Journal(checkpoint, jobs, settings))
            jobs, settings = journal.jobs, journal.settings
        settings = settings.seeded()
        stack.enter_context(announce_compilation())
        stack.enter_context(single_threaded())
        # Importing these compiles kernels, which should wait until the input is known to be good.
        from covreg_xr.sampling.checkpoint import Checkpoint
        from covreg_xr.sampling.ensemble import Ensemble
        from covreg_xr.sampling.progress import reporter
        from covreg_xr.sampling.scheduler import drive
        from covreg_xr.sampling.serial.assessment import assess
        from covreg_xr.sampling.workers import Cluster, Threads

        seeds = np.random.SeedSequence(settings.seed).spawn(len(jobs))
        model, assessments = assess(jobs)
        ensembles = [
            Ensemble(one, settings, seeds[j], judge and functools.partial(judge, j))
            for j, one in enumerate(assessments)
        ]
        keeper = Checkpoint(journal, ensembles) if journal else None
        report = stack.enter_context(reporter(progress, ensembles))

        def moved() -> None:
            if keeper:
                keeper.save_if_due()
            report()

        workers = Threads(cores or available_cores()) if client is None else Cluster(client)
        drive(ensembles, workers, moved)
        if keeper:
            keeper.save()
    count = min(e.kept(chain) for e in ensembles for chain in range(settings.chains))
    posteriors = [ensemble.posterior(count) for ensemble in ensembles]
    return Run(posteriors, model, settings, time.monotonic() - began, count < settings.draws)
