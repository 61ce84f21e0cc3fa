"""What a fit consists of."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import coords_on
from covreg_xr.data.layout import Layout
from covreg_xr.data.places import Ruler
from covreg_xr.data.points import predictor_matrix
from covreg_xr.data.scaling import Scaling, ranked_series
from covreg_xr.data.stacking import stack_fitted
from covreg_xr.model.moments import Moments
from covreg_xr.model.posterior import Posterior
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model
from covreg_xr.results.tiles import BLOCK_SIZE, as_slice, evenly, spans

_FEW_DRAWS = 40


@dataclass(frozen=True, eq=False)
class Group:
    """One `by` group. It has no posterior if none of its series varies.

    Attributes:
        stored: What its file held of the estimates in `prediction.given.estimates`.
    """

    scaling: Scaling
    posterior: Posterior | None
    cache: dict[str, Any] = field(default_factory=dict, repr=False)
    stored: dict[str, Any] = field(default_factory=dict, repr=False, kw_only=True)

    @property
    def sampled(self) -> Posterior:
        assert self.posterior is not None
        return self.posterior

    @property
    def n_draws(self) -> int:
        return self.sampled.chains * self.sampled.draws

    @property
    def rows_per_point(self) -> float:
        """How many rows count as one."""
        dependence = self.posterior and self.posterior.dependence
        return dependence.rows_per_point if dependence else 1.0

    @property
    def is_dependent(self) -> bool:
        """Whether the fit allowed for dependence between rows, and found some."""
        dependence = self.posterior and self.posterior.dependence
        return bool(dependence and dependence.found)

    def cost(self, points: int, series: int) -> float:
        """Roughly, the numbers that one draw of `moments` holds."""
        return self.sampled.cost(points, series)

    def moments(
        self, x: np.ndarray, draws: Any, series: np.ndarray | None = None, dtype: Any = float
    ) -> Moments:
        """`series` are columns of the sampler's."""
        return self.sampled.evaluate(x, None if series is None else as_slice(series), draws, dtype)

    def mean_and_sd(self, x: np.ndarray, series: np.ndarray, doubt: bool = True) -> np.ndarray:
        """(2, points, series): those of a new value, with the `doubt` about μ, from a few draws."""
        draws, result = evenly(self.n_draws, min(_FEW_DRAWS, self.n_draws)), []
        for own in spans(len(series), BLOCK_SIZE / len(draws) / min(len(x), 64)):
            parts, most = [], BLOCK_SIZE / len(draws) / (own.stop - own.start)
            for points in spans(len(x), most):
                moments = self.moments(x[points], draws, series[own], np.float32)
                variance = moments.variance.mean(axis=0) + doubt * moments.mean.var(axis=0)
                parts.append([moments.mean.mean(axis=0, dtype=float), np.sqrt(variance)])
            result.append(np.concatenate(parts, axis=1))
        return np.concatenate(result, axis=2)


@dataclass(frozen=True, eq=False)
class FitContents:
    """All that a fit knows. Every result is a function of it.

    Attributes:
        time_limit: In seconds, if the run had one.
        endings: By group, the bytes from which the sampler lets the chains go on.
        releases: The versions of covreg-xr that drew it: several if a later one extended it.
        is_kernel_chosen: Whether the fit chose its kernel. Formats 1 to 3 do not say.
    """

    layout: Layout
    model: Model
    settings: Settings
    groups: tuple[Group, ...]
    seconds: float
    partial: bool
    time_limit: float | None = None
    endings: dict[int, np.ndarray] = field(default_factory=dict, repr=False)
    releases: tuple[str, ...] = ()
    is_kernel_chosen: bool | None = None

    @cached_property
    def posteriors(self) -> dict[int, Posterior]:
        """By the number of their group."""
        return {g: one.posterior for g, one in enumerate(self.groups) if one.posterior is not None}

    @property
    def is_of_earlier_default(self) -> bool:
        """Whether this is the default model of formats 1 to 3, whose chains cannot go on."""
        return self.model.kappa is None and not all(p.is_staged for p in self.posteriors.values())

    @property
    def shape(self) -> tuple[int, int]:
        """The chains, and the draws in each."""
        first = next(iter(self.posteriors.values()))
        return first.chains, first.draws

    @property
    def schedules(self) -> list[tuple[int, int]]:
        """The iterations of warm-up, and for each draw, that each sampled group came to."""
        first = self.settings.first_schedule
        return [(p.tune or first.tune, p.thin or first.thin) for p in self.posteriors.values()]

    @cached_property
    def x(self) -> np.ndarray:
        """The predictors at the data's points: (groups, points, axes)."""
        layout = self.layout
        x = predictor_matrix(layout.columns, layout.sizes(layout.by + layout.dims))
        return x.reshape(layout.n_groups, layout.n_points, len(layout.axes))

    @cached_property
    def effective_points(self) -> np.ndarray:
        """(groups,) the rows with data, over the number of them that count as one."""
        result, y = np.zeros(len(self.groups)), stack_fitted(self.layout).y
        for g in self.posteriors:
            observed = ~np.isnan(y[g][:, self.groups[g].scaling.fitted])
            result[g] = observed.any(axis=1).sum() / self.groups[g].rows_per_point
        return result

    @cached_property
    def ranked(self) -> np.ndarray:
        """(series,) whether each has rank margins, so that its results are of latent scores."""
        return ranked_series(self.layout, self.model)

    @cached_property
    def ruler(self) -> Ruler:
        return Ruler(self.layout)

    def keep(self, draws: np.ndarray) -> FitContents:
        """The same with only these draws of each chain."""
        groups = list(self.groups)
        for g, one in self.posteriors.items():
            groups[g] = Group(groups[g].scaling, one.selected(draws))
        return replace(self, groups=tuple(groups), endings={})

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
