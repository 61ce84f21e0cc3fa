"""Check what is asked of the sampler, run the chains, and return their draws."""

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
from covreg_xr.model.kernels.binding import bind
from covreg_xr.model.posterior import Posterior
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model, Priors
from covreg_xr.sampling.limits import check_memory
from covreg_xr.sampling.paper.sizing import bind_kernel
from covreg_xr.sampling.running import budget, extension, previews
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.running.checkpoint import Checkpoint
from covreg_xr.sampling.running.earlier import held_posteriors
from covreg_xr.sampling.running.journal import Journal
from covreg_xr.sampling.running.progress import reporter
from covreg_xr.sampling.running.workers import Cluster, Threads, drive, processes_wanted
from covreg_xr.sampling.sampler import Job, Sampler

# The first format whose default model is the present one.
_STAGES_FORMAT = 4


class Run(NamedTuple):
    """One posterior for each job, all with the same number of draws.

    Attributes:
        model: With the kernel that was chosen.
        settings: With the seed, and with the lengths that a time limit left.
        endings: For each job, what lets its chains go on.
    """

    posteriors: list[Posterior]
    model: Model
    settings: Settings
    seconds: float
    partial: bool
    endings: Sequence[np.ndarray] = ()


def _check_running(cores: Any, client: Any, progress: Any) -> None:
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


def _check_paper(job: Job, settings: Settings) -> None:
    model = job.model
    for is_asked, given, fix in (
        (model.tails != "gaussian", f"tails={model.tails!r}", "tails='gaussian'"),
        (model.margins == "rank" or job.ranked, "rank margins", "margins='gaussian'"),
        (model.noise != "constant", f"noise={model.noise!r}", "noise='constant'"),
        (model.background not in (0, "auto"), f"background={model.background}", "background=0"),
    ):
        if is_asked:
            raise CovRegError(
                f"kappa sets the paper's own model, which cannot have {given}. Give {fix}, as "
                "cx.Model.paper() does, or use cx.Model() without kappa."
            )
    bind_kernel(job)
    if settings.sampler == "gibbs" and model.kappa == "learn":
        raise CovRegError(
            "sampler='gibbs' cannot learn the covariance's length scale. Fix it, as in "
            "cx.Model.paper(kappa=10), or use sampler='collapsed'."
        )


def _check_default(model: Model) -> None:
    given = (model.background != "auto", model.factors != "auto", model.priors != Priors())
    for name, is_given in zip(("background", "factors", "priors"), given, strict=True):
        if is_given and model.kappa is None:
            raise CovRegError(
                f"The default model has a covariance of full rank, and takes no {name}. Leave that "
                f"out{', or use cx.Model.paper (--paper)' * (name != 'background')}."
            )


def _check_jobs(jobs: Sequence[Job], settings: Settings, is_extension: bool) -> None:
    points, series = np.max([job.y.shape for job in jobs], axis=0).tolist()
    check_memory(points, series, jobs[0].model, settings, len(jobs))
    for job in jobs:
        if job.model.kappa is not None:
            _check_paper(job, settings)
        elif not is_extension:
            for kernel in filter(None, (job.model.kernel, job.model.mean_kernel)):
                bind(kernel, job.axes, job.x)  # raises if it does not suit the predictors


def _compile_kernels(model: Model) -> None:
    """Only those that the model needs, and only once the input is known to be good."""
    if model.kappa is None:
        from covreg_xr.sampling.stages.chain import compile_kernels

        compile_kernels()
    else:
        from covreg_xr.sampling.compiled import ahead

        ahead.compile_kernels()


def _samplers(
    jobs: Sequence[Job],
    method: str,
    seeds: Sequence[np.random.SeedSequence],
    keeper: Checkpoint | None,
    earlier: Sequence[tuple[Posterior, np.ndarray]],
) -> tuple[Model, list[Sampler]]:
    """The model with its kernel chosen, and each job's sampler."""
    model = jobs[0].model
    if model.kappa is not None:
        from covreg_xr.sampling.paper.sampler import PaperSampler

        return model, [PaperSampler.of(job, method) for job in jobs]
    from covreg_xr.sampling.default import DefaultSampler
    from covreg_xr.sampling.stages.prepare import prepare

    every: list[Any]
    if earlier:
        every = [posterior.plan for posterior, _ in earlier]
    elif keeper:
        model, every = keeper.stages(model, len(jobs), lambda: prepare(jobs, seeds))
    else:
        model, every = prepare(jobs, seeds)
    return model, [DefaultSampler(stages, method) for stages in every]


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
            The default model then reads no data, so its jobs may be empty.
    """
    began, jobs = time.monotonic(), list(jobs)
    _check_running(cores, client, progress)
    _check_jobs(jobs, settings, bool(earlier))
    if checkpoint is None or not os.path.exists(checkpoint):  # one may be of an earlier model
        _check_default(jobs[0].model)
    with contextlib.ExitStack() as stack:
        keeper = None
        if checkpoint is not None:
            journal = stack.enter_context(Journal(checkpoint, jobs, settings))
            jobs, settings, keeper = journal.jobs, journal.settings, Checkpoint(journal)
            if journal.version < _STAGES_FORMAT and jobs[0].model.kappa is None:
                held = held_posteriors(journal)
                return Run(held, jobs[0].model, settings, time.monotonic() - began, partial=True)
            _check_default(jobs[0].model)
        settings = settings.seeded()
        report = stack.enter_context(reporter(progress))
        stack.enter_context(single_threaded())
        clock = stack.enter_context(budget.clock_until(deadline))
        with clock.loading_kernels():
            _compile_kernels(jobs[0].model)

        workers: Threads | Cluster
        cores = cores or available_cores()
        if client is None:  # Its processes start while the jobs are made ready.
            workers = Threads(cores, processes_wanted(jobs, settings, cores, clock()))
            stack.callback(workers.close)
        else:
            workers = Cluster(client)
        # The chains' seeds come first. They are the same whether or not a job is prepared.
        seeds = np.random.SeedSequence(settings.seed).spawn(2 * len(jobs))
        model, samplers = _samplers(jobs, settings.sampler, seeds[len(jobs) :], keeper, earlier)
        chain_sets = [
            Chains(one, settings, seeds[j], jobs[j].label, judge and functools.partial(judge, j))
            for j, one in enumerate(samplers)
        ]
        jobs.clear()  # the journal's list too
        del samplers
        old = [extension.resume(own, *one) for own, one in zip(chain_sets, earlier, strict=False)]
        if keeper:
            keeper.resume(chain_sets)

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
    posteriors = [one.posterior(count) for one in chain_sets]
    if any(old):
        pairs = zip(old, posteriors, strict=True)
        posteriors = [extension.joined(a, b) if count else a for a, b in pairs if a]
        settings = dataclasses.replace(settings, draws=earlier[0][0].draws + settings.draws)
    partial = not is_whole and (interrupted or not has_draws)
    if limit and not partial:
        settings = budget.as_run(settings, chain_sets[0].schedule, posteriors[0].draws)
    endings = [extension.ending(one, has_draws) for one in chain_sets]
    return Run(posteriors, model, settings, time.monotonic() - began, partial, endings)
