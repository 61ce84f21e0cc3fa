"""What a fit consists of, and the step from labelled data to it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import canonical_order, coords_on, listed
from covreg_xr.data.layout import Layout
from covreg_xr.data.points import predictor_matrix
from covreg_xr.data.scaling import Scaling
from covreg_xr.data.stacking import Stack, without_suspects
from covreg_xr.errors import CovRegError
from covreg_xr.model.spec import Model
from covreg_xr.results.tiles import as_slice
from covreg_xr.sampling.job import Job, Settings

if TYPE_CHECKING:
    from covreg_xr.sampling.posterior import Moments, Posterior


@dataclass(frozen=True, eq=False)
class Group:
    """One `by` group. It has no posterior if none of its series varies."""

    scaling: Scaling
    posterior: Posterior | None
    cache: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def sampled(self) -> Posterior:
        assert self.posterior is not None
        return self.posterior

    @property
    def n_draws(self) -> int:
        return self.sampled.chains * self.sampled.draws

    @property
    def width(self) -> int:
        """The number of columns of loadings."""
        return self.sampled.sizes["rank"] + self.sampled.sizes["background"]

    @property
    def point_cost(self) -> int:
        """The numbers that one draw at one point needs, whatever series are asked for."""
        return self.sampled.sizes["rank"] * self.sampled.sizes["factors"] + self.width**2

    def moments(self, x: np.ndarray, draws: Any, series: np.ndarray | None = None) -> Moments:
        """`series` are columns of the sampler's."""
        return self.sampled.evaluate(x, None if series is None else as_slice(series), draws)


@dataclass(frozen=True, eq=False)
class State:
    """All that a fit knows. Every result is a function of it."""

    layout: Layout
    model: Model
    settings: Settings
    groups: tuple[Group, ...]
    seconds: float
    partial: bool

    @cached_property
    def posteriors(self) -> dict[int, Posterior]:
        """By the number of their group."""
        return {g: one.posterior for g, one in enumerate(self.groups) if one.posterior is not None}

    @property
    def shape(self) -> tuple[int, int]:
        """The chains, and the draws in each."""
        first = next(iter(self.posteriors.values()))
        return first.chains, first.draws

    @cached_property
    def x(self) -> np.ndarray:
        """The predictors at the data's points: (groups, points, axes)."""
        layout = self.layout
        sizes = layout.sizes(layout.by + layout.dims)
        x = predictor_matrix(layout.columns, sizes)
        return x.reshape(layout.n_groups, layout.n_points, len(layout.axes))

    def keep(self, draws: np.ndarray) -> State:
        """The same with only these draws of each chain."""
        groups = list(self.groups)
        for g, one in self.posteriors.items():
            arrays, stats = (
                {k: v.take(draws, 1) for k, v in d.items()} for d in (one.arrays, one.stats)
            )
            groups[g] = Group(groups[g].scaling, one.from_parts(one.to_json(), arrays, stats))
        return replace(self, groups=tuple(groups))

    def per_group(self, values: np.ndarray, *dims: str, **attrs: Any) -> xr.Variable:
        """An array shaped (groups, *dims), on the `by` dimensions."""
        shape = self.layout.shape(self.layout.by) + values.shape[1:]
        return xr.Variable(self.layout.by + dims, values.reshape(shape), attrs)

    def summary(self, variables: dict[Hashable, xr.Variable], **coords: Any) -> xr.Dataset:
        """A Dataset of `per_group` variables, with the groups' labels."""
        data = self.layout.data
        labels = coords_on(data, self.layout.by)
        labels = labels.drop_vars([name for name in labels.coords if name not in labels.xindexes])
        return xr.Dataset(variables, coords).assign_coords(labels.coords)


def sample_state(
    layout: Layout, stack: Stack, model: Model, settings: Settings, title: str, **running: Any
) -> State:
    """Fit each group of `stack`.

    Args:
        title: Goes before each group's label on the progress bars.
        running: The sampler's arguments that do not change the draws.
    """
    from covreg_xr.sampling.run import sample

    stack = without_suspects(layout, stack, model)
    series = layout.series.canonical_order()
    points = canonical_order(layout.data, layout.dims)
    scalings, jobs = {}, {}
    for g in map(int, canonical_order(layout.data, layout.by)):
        y = stack.y[g][points]
        scalings[g] = scaling = Scaling.of(y, series, model)
        if len(scaling.fitted):
            x, label = stack.x[g][points], f"{title} {layout.group_label(g)}".strip()
            jobs[g] = Job(scaling.standardize(y), x, layout.axes, model, label)
        del y
    if not jobs:
        raise _nothing_varies(stack.y, layout.dims)
    run = sample(list(jobs.values()), settings, **running)
    posteriors = dict(zip(jobs, run.posteriors, strict=True))
    groups = tuple(Group(scalings[g], posteriors.get(g)) for g in range(layout.n_groups))
    return State(layout, model, run.settings, groups, run.seconds, run.partial)


def _nothing_varies(y: np.ndarray, dims: Sequence[str]) -> CovRegError:
    most = np.isfinite(y).sum(axis=1).max()
    cause = {0: "every value is missing", 1: "no series has more than one observation"}
    return CovRegError(
        f"There is nothing to fit: {cause.get(most, 'every series is constant')} along "
        f"{listed(dims)}. Check the data, and that dims names the dimensions along which the "
        "series are observed again and again."
    )
