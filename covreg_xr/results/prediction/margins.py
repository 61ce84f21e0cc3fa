"""Prediction where series have rank margins: from values to latent scores, and back.

An observed value tells only that its score lies between two cut points. The cut points are those
at which the fit's scores, pooled over the record, give each value the share that it had.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.margins import Truncated, cut_points
from covreg_xr.model.moments import Factored
from covreg_xr.results.contents import Group
from covreg_xr.results.prediction.woodbury import Conditional, times

# An interval of scores this narrow is taken for its middle.
_NARROW = 0.03
# The Gibbs scans over a row's tied cells.
_SCANS = 10


class Cuts:
    """The cut points of a group's ranked series.

    Attributes:
        points: By the sampler's column: from −∞ to ∞, one more than the series has levels.
    """

    def __init__(self, group: Group) -> None:
        scaling = group.scaling
        self._margins = {int(scaling.columns[j]): one for j, one in scaling.margins.items()}
        self.columns = np.array(list(self._margins))
        mean, sd = group.mean_and_sd(next(iter(self._margins.values())).x, self.columns)
        dof = None if group.sampled.dof is None else float(np.median(group.sampled.dof))
        sd *= np.sqrt(1 - 2 / dof) if dof else 1
        self.points, self._pooled = {}, {}
        for k, (column, margin) in enumerate(self._margins.items()):
            rows = margin.seen if margin.seen.any() else slice(None)
            self.points[column] = cut_points(margin.counts, mean[rows, k], sd[rows, k], dof)
            self._pooled[column] = margin.pooled_scores

    @classmethod
    def of(cls, group: Group) -> Cuts:
        if "cuts" not in group.cache:
            group.cache["cuts"] = cls(group)
        return group.cache["cuts"]

    def bounds(self, y: np.ndarray) -> np.ndarray:
        """(2, points, series) for `y` in the sampler's units. Both are y for a Gaussian series."""
        bounds = np.array([y, y])
        for column, cuts in self.points.items():
            seen = ~np.isnan(y[:, column])
            level = np.searchsorted(self._pooled[column], y[seen, column])
            bounds[:, seen, column] = cuts[level], cuts[level + 1]
        return bounds

    def between(self, column: int, boundaries: np.ndarray) -> np.ndarray:
        """The cut points that go with these boundaries between a series' values."""
        return self.points[column][np.searchsorted(self._margins[column].values, boundaries)]


def to_values(group: Group, scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Turn the ranked cells of `scores`, (..., cells), into values in place, by their `columns`."""
    for j, margin in group.scaling.margins.items():
        if (own := columns == group.scaling.columns[j]).any():
            some = scores[..., own]
            level = np.searchsorted(Cuts.of(group).points[group.scaling.columns[j]][1:-1], some)
            scores[..., own] = np.where(np.isnan(some), np.nan, margin.values[level])
    return scores


def scores_alone(group: Group, y: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """(2, points, series): the mean and the variance of each standardised score, given it alone.

    `y` is in the sampler's units. Only a ranked cell has a variance.
    """
    result = np.array([(y - mean) / sd, np.zeros(y.shape)])
    if group.scaling.margins:
        cuts = Cuts.of(group)
        bounds = ((cuts.bounds(y) - mean) / sd)[..., cuts.columns]
        result[..., cuts.columns] = Truncated(*bounds).moments()
    return result


class Censored(Conditional):
    """As `Conditional`, given that each observed score lies within `bounds`, (2, n, p).

    Each posterior draw gets its own draw of those scores, by Gibbs scans with the factors
    integrated out.
    """

    def __init__(self, form: Factored, bounds: np.ndarray, rng: np.random.Generator) -> None:
        self._bounds, self._tied, self._rng = bounds, bounds[1] - bounds[0] > _NARROW, rng
        super().__init__(form, np.where(self._tied, 0, bounds).mean(axis=0))

    @cached_property
    def residual(self) -> np.ndarray:
        size, shape = self.scale, (*self.scale.shape, self.y.shape[1])
        residual = np.where(np.broadcast_to(self._tied, shape), 0.0, super().residual)
        total, cells = times(self.doubt, self.precision * residual), []
        for j in np.flatnonzero(self._tied.any(axis=0)).tolist():
            rows = np.flatnonzero(self._tied[:, j])
            along, precision = self.doubt[..., j][:, rows], self.precision[:, rows, j]
            left = (1 - precision * (along**2).sum(axis=2)).clip(1e-12)
            bounds = self._bounds[:, None, rows, j] - self.centre[:, rows, j]
            cells.append((j, rows, along, precision, left, bounds))
        # A lone tied cell's first draw is exact.
        is_exact = self.dof is None and (self._tied.sum(axis=1).max() < 2 or not total.size)
        for scan in range(1 if is_exact else _SCANS):
            if scan and self.dof is not None:
                distance = (self.precision * residual**2).sum(axis=2) - (total**2).sum(axis=2)
                squares = self.scale * self.dof + distance.clip(0)
                size = squares / self._rng.chisquare(self.dof + self.count)
            for j, rows, along, precision, left, bounds in cells:
                old = residual[:, rows, j]
                mean = old - (old - (along * total[:, rows]).sum(axis=2)) / left
                sd = np.sqrt(size[:, rows] / (precision * left))
                new = mean + sd * Truncated(*(bounds - mean) / sd).draw(self._rng)
                total[:, rows] += (precision * (new - old))[..., None] * along
                residual[:, rows, j] = new
        return residual


def log_probability(given: Conditional, bounds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(s, n): the log of an unbiased estimate of P(scores lie within `bounds` | what is given).

    The series are taken in turn: each one's probability is counted, and its score is drawn and
    conditioned on (the GHK simulator). `bounds`, (2, n, p), are NaN for the other cells.
    """
    covariance, size = given.root.mT @ given.root, given.magnitude(rng)
    factors, result = given.factors, np.zeros(size.shape)
    for j in np.flatnonzero(~np.isnan(bounds[0]).all(axis=0)).tolist():
        loading = given.loadings[..., j]
        along = times(covariance, loading)
        variance = (along * loading).sum(axis=2).clip(0) + given.noise[..., j]
        mean = given.centre[..., j] + (factors * loading).sum(axis=2)
        seen, sd = ~np.isnan(bounds[0, :, j]), np.sqrt(size * variance)
        own = np.where(seen, bounds[..., j], [[-np.inf], [np.inf]])
        scores = Truncated(*(own[:, None] - mean) / sd)
        result += np.log(scores.mass)
        gain = along * (seen / variance)[..., None]
        factors = factors + gain * (sd * scores.draw(rng))[..., None]
        covariance -= gain[..., None] * along[..., None, :]
    return result
