"""From labelled data to the contents of a fit: scale each group, sample, and judge the chains."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from covreg_xr.data.labels import canonical_order, listed
from covreg_xr.data.layout import Layout
from covreg_xr.data.places import Ruler
from covreg_xr.data.scaling import Scaling
from covreg_xr.data.stacking import Stack, without_suspects
from covreg_xr.errors import CovRegError
from covreg_xr.model.convergence import Mixing
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model
from covreg_xr.results.checks import diagnostics
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.sampling.job import Job

if TYPE_CHECKING:
    from covreg_xr.model.posterior import Posterior


def _jobs(
    layout: Layout, stack: Stack, model: Model, title: str = ""
) -> tuple[dict[int, Scaling], dict[int, Job]]:
    """Every group's scaling, and the job of each in which a series varies."""
    stack = without_suspects(layout, stack, model)
    series = layout.series.canonical_order()
    points = canonical_order(layout.data, layout.dims)
    places = Ruler(layout).fitted
    scalings, jobs = {}, {}
    for g in map(int, canonical_order(layout.data, layout.by)):
        y = stack.y[g][points]
        scalings[g] = scaling = Scaling.of(y, series, model)
        if len(scaling.fitted):
            x, label = stack.x[g][points], f"{title} {layout.group_label(g)}".strip()
            jobs[g] = Job(scaling.standardize(y), x, layout.axes, model, label, places[g][points])
        del y
    if not jobs:
        raise _nothing_varies(stack.y, layout.dims)
    return scalings, jobs


def rows_per_point(layout: Layout, stack: Stack) -> float:
    """How many rows count as one under the default model, in the most persistent group."""
    from covreg_xr.sampling.serial.assessment import assess

    found = assess(list(_jobs(layout, stack, Model())[1].values()))[1]
    return max(1 / one.powers.rows for one in found)


def sample_state(
    layout: Layout, stack: Stack, model: Model, settings: Settings, title: str, **running: Any
) -> FitContents:
    """Fit each group of `stack`.

    Args:
        title: Goes before each group's label on the progress bars.
        running: The sampler's arguments that do not change the draws.
    """
    from covreg_xr.sampling.run import sample

    scalings, jobs = _jobs(layout, stack, model, title)

    def groups(posteriors: dict[int, Posterior]) -> tuple[Group, ...]:
        return tuple(Group(scalings[g], posteriors.get(g)) for g in range(layout.n_groups))

    def judge(job: int, posterior: Posterior) -> Mixing:
        g = list(jobs)[job]
        state = FitContents(layout, model, settings, groups({g: posterior}), 0.0, False)
        return diagnostics.mixing_of_group(state, g)

    run = sample(list(jobs.values()), settings, judge=judge, **running)
    sampled = groups(dict(zip(jobs, run.posteriors, strict=True)))
    return FitContents(layout, run.model, run.settings, sampled, run.seconds, run.partial)


def _nothing_varies(y: np.ndarray, dims: Sequence[str]) -> CovRegError:
    most = np.isfinite(y).sum(axis=1).max()
    cause = {0: "every value is missing", 1: "no series has more than one observation"}
    return CovRegError(
        f"There is nothing to fit: {cause.get(most, 'every series is constant')} along "
        f"{listed(dims)}. Check the data, and that dims names the dimensions along which the "
        "series are observed again and again."
    )
