"""The matrix whose eigenvectors are the modes: W^½ Σ(x) W^½, for a diagonal W of weights."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from covreg_xr.data.weights import Weights, series_weights
from covreg_xr.errors import require_count
from covreg_xr.lazy import cached_property
from covreg_xr.model.posterior import Posterior
from covreg_xr.model.stages import Stages
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.quantities.curves import Curves
from covreg_xr.results.quantities.skeleton import Skeleton, find_mixture
from covreg_xr.results.quantities.table import QUANTITIES

_LEAST_DIRECTIONS = 48


@dataclass(frozen=True, eq=False)
class Weighted:
    """One group's series that vary and have weight.

    Attributes:
        series: Their numbers in the fit.
        roots: The roots of their weights.
        count: The number of modes to find.
        fitted: The predictors at the data's points.
    """

    group: Group
    series: np.ndarray
    roots: np.ndarray
    count: int
    fitted: np.ndarray

    @property
    def columns(self) -> np.ndarray:
        """Their columns in the sampler."""
        return self.group.scaling.columns[self.series]

    @property
    def scale(self) -> np.ndarray:
        """What takes each from the sampler's units to weighted ones."""
        return self.group.scaling.scale[self.series] * self.roots

    @property
    def directions(self) -> int:
        """Those of Σ0 that are kept whole. Of the others only the diagonal is."""
        return _LEAST_DIRECTIONS + 2 * self.count

    def mixtures(self, x: np.ndarray, averages: Any) -> Iterator[Skeleton]:
        """Each average's points and weights; of a large one, a few that stand for all."""
        for i in range(averages.shape[0]):
            points, weights = averages[[i]].indices, averages[[i]].data
            cells = self.columns, self.columns, False
            trial = Curves(self.group, QUANTITIES["covariance"], x[points], points, *cells).trial()
            if trial is not None:
                chosen, weights = find_mixture(trial, weights)
                points = points[chosen]
            yield Skeleton(points, weights)

    @cached_property
    def posterior(self) -> Posterior:
        """With that many directions of Σ0. A short record stores only the few that inverses use."""
        posterior = self.group.sampled
        stages, rest, series = posterior.plan, posterior.rest, posterior.n_series
        if not isinstance(stages, Stages) or not rest or len(rest.directions) >= self.directions:
            return posterior
        if series <= self.directions:
            directions = np.eye(series)
        else:
            directions = np.linalg.svd(rest.residuals, full_matrices=False)[2][: self.directions]
        return replace(posterior, plan=replace(stages, rest=replace(rest, directions=directions)))


def weighted_groups(contents: FitContents, n: int, weights: Weights) -> list[Weighted]:
    """A fit of two series has two modes, also when `n` is the default three."""
    n = require_count("n", n, 1)
    varying = np.any([group.scaling.columns >= 0 for group in contents.groups], axis=0)
    roots = np.sqrt(series_weights(contents.layout, weights, varying))
    result = []
    for group, x in zip(contents.groups, contents.x, strict=True):
        series = group.scaling.fitted[roots[group.scaling.fitted] > 0]
        result.append(Weighted(group, series, roots[series], min(n, len(series)), x))
    return result
