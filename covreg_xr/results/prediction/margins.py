"""Prediction where series have rank margins: from values to latent scores, and back.

An observed value tells only that its score lies between two cut points. The cut points are those
at which the fit's scores, pooled over the record, give each value the share that it had.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.margins import Truncated, cut_points
from covreg_xr.results import tiles
from covreg_xr.results.prediction.woodbury import Conditional, Forecast

if TYPE_CHECKING:
    from covreg_xr.model.posterior import Moments
    from covreg_xr.results.contents import Group

_DRAWS = 40
# An interval of scores this narrow is taken for its middle.
_NARROW = 0.03
# The Gibbs scans over a row's tied cells.
_SCANS = 10


def _spread(group: Group, x: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(points, columns) each: the scores' predictive mean and standard deviation."""
    draws = tiles.evenly(group.n_draws, min(_DRAWS, group.n_draws))
    mean, variance = np.empty((2, len(x), len(columns)))
    cost = len(draws) * (group.point_cost + group.width * len(columns))
    for points in tiles.spans(len(x), tiles.BLOCK_SIZE / cost):
        moments = group.sampled.unscaled.evaluate(x[points], columns, draws)
        constant = moments.loadings[..., moments.dictionary.shape[2] :]
        own = (moments.projected**2).sum(axis=3) + (constant**2).sum(axis=2)[:, None]
        own = (own + moments.noise) * moments.scale[..., None]
        mean[points] = moments.mean.mean(axis=0)
        variance[points] = own.mean(axis=0) + moments.mean.var(axis=0)
    return mean, np.sqrt(variance)


class Cuts:
    """The cut points of a group's ranked series.

    Attributes:
        points: By the sampler's column: from −∞ to ∞, one more than the series has levels.
    """

    def __init__(self, group: Group) -> None:
        scaling = group.scaling
        self._margins = {int(scaling.columns[j]): one for j, one in scaling.margins.items()}
        self.columns = np.array(list(self._margins))
        mean, sd = _spread(group, next(iter(self._margins.values())).x, self.columns)
        dof = float(np.median(group.sampled.arrays["dof"])) if group.sampled.plan.student else None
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


def typical_scores(group: Group, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The data `y` in the sampler's units, with one score for each ranked cell, given it alone.

    It is the score's expectation, stretched about μ(x) to have a score's variance.
    """
    y = group.scaling.standardize(y)
    if not group.scaling.margins:
        return y
    cuts = Cuts.of(group)
    mean, sd = _spread(group, x, cuts.columns)
    shift = Truncated(*(cuts.bounds(y)[..., cuts.columns] - mean) / sd).moments()[0]
    stretch = np.ones(len(cuts.columns))
    for k, points in enumerate(cuts.points.values()):
        levels = Truncated(points[:-1], points[1:])
        stretch[k] = (levels.mass @ levels.moments()[0] ** 2) ** -0.5
    y[:, cuts.columns] = mean + sd * shift * stretch.clip(max=2)
    return y


class Censored(Conditional):
    """As `Conditional`, given that each observed score lies within `bounds`, (2, n, p).

    Each posterior draw gets its own draw of those scores, by Gibbs scans with the factors
    integrated out.
    """

    def __init__(
        self,
        moments: Moments,
        bounds: np.ndarray,
        forecast: Forecast | None,
        rng: np.random.Generator,
    ) -> None:
        self._bounds, self._tied, self._rng = bounds, bounds[1] - bounds[0] > _NARROW, rng
        super().__init__(moments, np.where(self._tied, 0, bounds).mean(axis=0), forecast)

    @cached_property
    def residual(self) -> np.ndarray:
        """A series with rank margins has an own scale of 1."""
        residual = np.where(self._tied, 0.0, super().residual)
        columns = np.flatnonzero(self._tied.any(axis=0)).tolist()
        total, size = (self.precision * residual) @ self.loadings, self.scale
        cells = []
        for j in columns:
            rows, loading = np.flatnonzero(self._tied[:, j]), self.loadings[:, j]
            along = np.einsum("snkl,sl->snk", self.explained[:, rows], loading)
            precision = self.precision[:, rows, j]
            left = (1 - precision * np.einsum("snk,sk->sn", along, loading)).clip(1e-12)
            bounds = self._bounds[:, None, rows, j] - self.centre[:, rows, j]
            cells.append((j, rows, along, precision, left, bounds))
        # A lone tied cell's first draw is exact.
        is_exact = self.dof is None and self._tied.sum(axis=1).max() < 2
        for scan in range(1 if is_exact else _SCANS):
            if scan and self.dof is not None:
                distance = (self.precision * residual**2).sum(axis=2)
                distance -= np.einsum("snk,snkl,snl->sn", total, self.explained, total)
                squares = self.scale * self.dof + distance.clip(0)
                size = squares / self._rng.chisquare(self.dof + self.count)
            for j, rows, along, precision, left, bounds in cells:
                old = residual[:, rows, j]
                mean = old - (old - np.einsum("snk,snk->sn", along, total[:, rows])) / left
                sd = np.sqrt(size[:, rows] / (precision * left))
                new = mean + sd * Truncated(*(bounds - mean) / sd).draw(self._rng)
                total[:, rows] += (precision * (new - old))[..., None] * self.loadings[:, None, j]
                residual[:, rows, j] = new
        return residual


def log_probability(given: Conditional, bounds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(s, n): the log of an unbiased estimate of P(scores lie within `bounds` | what is given).

    The series are taken in turn: each one's probability is counted, and its score is drawn and
    conditioned on (the GHK simulator). `bounds`, (2, n, p), are NaN for the other cells.
    """
    loadings, covariance = given.loadings, given.explained.copy()
    factors = np.einsum("snkj,snj->snk", given.root, given.factors)
    size, result = given.magnitude(rng), np.zeros(factors.shape[:2])
    for j in np.flatnonzero(~np.isnan(bounds[0]).all(axis=0)).tolist():
        along = np.einsum("snkl,sl->snk", covariance, loadings[:, j])
        variance = np.einsum("snk,sk->sn", along, loadings[:, j]) + given.noise[..., j]
        mean = given.centre[..., j] + np.einsum("snk,sk->sn", factors, loadings[:, j])
        seen, sd = ~np.isnan(bounds[0, :, j]), np.sqrt(size * variance)
        own = np.where(seen, bounds[..., j], [[-np.inf], [np.inf]])
        scores = Truncated(*(own[:, None] - mean) / sd)
        result += np.log(scores.mass)
        gain = along * (seen / variance)[..., None]
        factors += gain * (sd * scores.draw(rng))[..., None]
        covariance -= gain[..., None] * along[..., None, :]
    return result
