"""The whole fit: read and stack the data, scale each group, sample, and check the draws."""

from __future__ import annotations

import contextlib
import dataclasses
import time
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from covreg_xr.data.checks import reading
from covreg_xr.data.checks.suitability import has_bare_lengths, require_suitable_predictors
from covreg_xr.data.checks.suspects import screened
from covreg_xr.data.labels import canonical_order, listed
from covreg_xr.data.layout import Labelled, Layout, Names, build_layout
from covreg_xr.data.places import Ruler
from covreg_xr.data.scaling import Scaling, ranked_series
from covreg_xr.data.stacking import Stack, stack_fitted
from covreg_xr.data.time_limit import TimeLimit
from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.memory import usable_memory
from covreg_xr.model.convergence import Mixing
from covreg_xr.model.kernels.pooling import grouped_predictors
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model, has_open_kernel
from covreg_xr.results.checks import diagnostics
from covreg_xr.results.checks.skew import ties_and_skew
from covreg_xr.results.checks.verdict import Checks
from covreg_xr.results.checks.walks import random_walks
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.sampling.sampler import Job

if TYPE_CHECKING:
    from covreg_xr.model.posterior import Posterior

_CHEAP_TO_READ = 2**26


def fit(layout: Layout, model: Model, settings: Settings, **running: Any) -> Checks:
    """Fit what `read` gave. Each of the fit's warnings is given once, as early as it is known."""
    for text in (early := early_warnings(layout, model)):
        warnings.warn(text, CovRegWarning, stacklevel=3)
    contents = sample_groups(layout, None, model, settings, "", **running)
    return _checked(contents, early)


def extend(earlier: FitContents, draws: int, **running: Any) -> Checks:
    """The fit with `draws` more from each of its chains."""
    layout, settings = earlier.layout, dataclasses.replace(earlier.settings, draws=draws)
    if earlier.is_of_earlier_default:
        raise CovRegError(
            "This fit is of the default model of an earlier covreg-xr, whose chains cannot go on. "
            "Its results can still be read. For more draws, fit afresh with "
            "fit.data.covreg.fit(**fit.settings | {'draws': ...}), and give model= again if you "
            "gave one."
        )
    if earlier.endings.keys() != earlier.posteriors.keys():
        raise CovRegError(
            "This fit does not hold the states of its chains: it came from fit.thin, or was begun "
            "in format 1. Extend the fit that was thinned, or fit again with "
            "fit.data.covreg.fit(model=fit.model, **fit.settings | {'draws': ...})."
        )
    contents = sample_groups(layout, None, earlier.model, settings, "", earlier=earlier, **running)
    contents = dataclasses.replace(contents, seconds=earlier.seconds + contents.seconds)
    if contents.partial and not earlier.partial:
        # The earlier run reached its end, and no draws that are added to it can undo that.
        held = contents.shape[1]
        settings = dataclasses.replace(contents.settings, draws=held)
        contents = dataclasses.replace(contents, settings=settings, partial=False)
        text = f"Stopped after adding {held - earlier.shape[1]} of {draws} draws to each chain."
        warnings.warn(text, CovRegWarning, stacklevel=3)
    return _checked(contents, early_warnings(layout, earlier.model))


def early_warnings(layout: Layout, model: Model) -> tuple[str, ...]:
    """Those that are known before sampling, apart from doubts about how the data were read."""
    return *random_walks(layout), *ties_and_skew(layout, model)


def _checked(contents: FitContents, early: Sequence[str]) -> Checks:
    """Gives the warnings that were not known before sampling."""
    result, said = Checks(contents), (*reading.doubts(contents.layout), *early)
    try:
        doubts = [text for text in result.warnings if text not in said]
    except (KeyboardInterrupt, MemoryError, np.linalg.LinAlgError) as error:
        doubts = [
            f"The fit could not be checked ({error!r}), so do not trust it yet. Reading "
            "fit.warnings runs the checks again."
        ]
    for text in doubts:
        warnings.warn(text, CovRegWarning, stacklevel=4)
    return result


def read(
    obj: Labelled, dims: Names, x: Any, by: Any, models: Sequence[Model], settings: Settings
) -> Layout:
    """Check and load the data, unless one of the models could not be fitted to them."""
    from covreg_xr.sampling.limits import check_memory, estimate_memory

    def require_room(points: int, series: int, groups: int) -> None:
        for model in models:
            # Reading may show many series to be empty, as land is. So where it costs little
            # and could change the answer, the sampler's own check decides.
            hopeless = sum(estimate_memory(points, 1, model, settings)) > usable_memory()
            if hopeless or points * series * groups > _CHEAP_TO_READ:
                check_memory(points, series, model, settings, groups)

    for other in (one for one in models if not isinstance(one, Model)):
        raise CovRegError(
            f"A model must be a cx.Model, such as cx.Model(kernel=cx.Periodic('1 year')), not "
            f"{other!r}."
        )
    bare = any(map(has_bare_lengths, models))
    layout = build_layout(
        obj, dims, x, by, require_room, bare_lengths=bare, grouped=grouped_predictors(*models)
    )
    for model in models:
        require_suitable_predictors(model, layout)
        ranked_series(layout, model)
    layout = screened(layout, any(model.suspects == "omit" for model in models))
    for text in reading.doubts(layout):
        warnings.warn(text, CovRegWarning, stacklevel=3)
    return layout


def scale(
    layout: Layout, stack: Stack, model: Model, title: str = ""
) -> tuple[dict[int, Scaling], dict[int, Job]]:
    """Every group's scaling, and the job of each in which a series varies."""
    series, ranked = layout.series.canonical_order(), ranked_series(layout, model)
    points = canonical_order(layout.data, layout.dims)
    places = Ruler(layout).fitted
    scalings, jobs = {}, {}
    for g in map(int, canonical_order(layout.data, layout.by)):
        y, x = stack.y[g][points], stack.x[g][points]
        scalings[g] = scaling = Scaling.of(y, series, model).with_ranks(y, x, ranked)
        if len(scaling.fitted):
            label = f"{title} {layout.group_label(g)}".strip()
            jobs[g] = Job(
                scaling.standardize(y), x, layout.axes, model, label, places[g][points],
                ranked=tuple(np.flatnonzero(ranked[scaling.fitted]).tolist()),
            )  # fmt: skip
        del y
    if not jobs:
        most = np.isfinite(stack.y).sum(axis=1).max()
        cause = {0: "every value is missing", 1: "no series has more than one observation"}
        raise CovRegError(
            f"There is nothing to fit: {cause.get(most, 'every series is constant')} along "
            f"{listed(layout.dims)}. Check the data, and that dims names the dimensions along "
            "which the series are observed again and again."
        )
    return scalings, jobs


def _without_data(earlier: FitContents) -> tuple[dict[int, Scaling], dict[int, Job]]:
    """As `scale`, for chains that go on from what their fit has stored."""
    layout, y = earlier.layout, np.empty((0, 0))
    x = np.empty((0, len(layout.axes)))
    jobs = {
        g: Job(y, x, layout.axes, earlier.model, layout.group_label(g)) for g in earlier.endings
    }
    return {g: group.scaling for g, group in enumerate(earlier.groups)}, jobs


def sample_groups(
    layout: Layout,
    stack: Stack | None,
    model: Model,
    settings: Settings,
    title: str,
    *,
    limit: TimeLimit | None = None,
    earlier: FitContents | None = None,
    **running: Any,
) -> FitContents:
    """Fit each group of `stack`; by default, of all the data.

    Args:
        title: Goes before each group's label on the progress bars.
        earlier: A fit of the same, whose chains are to go on.
        running: The sampler's arguments that do not change the draws.
    """
    from covreg_xr.sampling.run import Run, sample

    if earlier and model.kappa is None:
        scalings, jobs = _without_data(earlier)
    else:
        scalings, jobs = scale(layout, stack or stack_fitted(layout), model, title)
    numbers = list(jobs)
    releases = tuple(dict.fromkeys([*(earlier.releases if earlier else ()), version("covreg-xr")]))
    record = releases, earlier.is_kernel_chosen if earlier else has_open_kernel(model)

    def groups(posteriors: dict[int, Posterior]) -> tuple[Group, ...]:
        return tuple(Group(scalings[g], posteriors.get(g)) for g in range(layout.n_groups))

    def judge(job: int, posterior: Posterior) -> Mixing:
        g = numbers[job]
        contents = FitContents(layout, model, settings, groups({g: posterior}), 0.0, False)
        return diagnostics.mixing_of_group(contents, g)

    def contents_of(run: Run) -> FitContents:
        sampled = groups(dict(zip(numbers, run.posteriors, strict=True)))
        endings = dict(zip(numbers, run.endings, strict=False))
        ran = run.seconds, run.partial, limit.seconds if limit else None
        return FitContents(layout, run.model, run.settings, sampled, *ran, endings, *record)

    def rehearse(build: Callable[[], Run]) -> float:
        diagnostics.convergence(np.eye(diagnostics.LEAST_DRAWS)[None])  # its imports come only once
        began = time.monotonic()
        with contextlib.suppress(np.linalg.LinAlgError):
            Checks(contents_of(build())).warnings  # noqa: B018
        return time.monotonic() - began

    if limit:
        running |= {"deadline": limit.deadline, "rehearse": rehearse}
    if earlier:
        running["earlier"] = [(earlier.posteriors[g], earlier.endings[g]) for g in numbers]
    else:
        running["judge"] = judge
    # `provisional.Watcher` has this method.
    if offer := getattr(running.get("progress"), "offer", None):
        running["show"] = lambda build: offer(lambda: contents_of(build()))
    return contents_of(sample(map(jobs.pop, numbers), settings, **running))
