"""The prediction of a row from its neighbours, where rows are dependent.

The residuals are split into scores on the leading patterns of Σ, and what those leave of each
series. Each part is kriged by its own correlation function. The predictions shift the row's mean,
and the variance that they leave shrinks its Σ(x), pattern by pattern.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.model.dependence.interpolation import SAME_PLACE, Interpolator
from covreg_xr.model.dependence.places import nearest
from covreg_xr.results import tiles
from covreg_xr.results.contents import Group
from covreg_xr.results.prediction.woodbury import Forecast, weighted_gram

_DRAWS, _POINTS = 40, 12
# A pattern is kriged as one if its factor has this many times the noise's variance.
_STRONG = 1.0
# A score is missing where the row's observed series leave over this share of its variance.
_UNKNOWN = 0.4


class Known(NamedTuple):
    """Rows in the sampler's units."""

    x: np.ndarray
    y: np.ndarray
    places: np.ndarray

    def take(self, rows: np.ndarray) -> Known:
        return Known(*(one[rows] for one in self))


class Neighbours:
    """The fitted rows of a group, ready to inform others."""

    def __init__(self, group: Group, fitted: Known) -> None:
        self._group, self._draws = group, tiles.evenly(group.n_draws, min(_DRAWS, group.n_draws))
        self._fitted = fitted.take(~np.isnan(fitted.y).all(axis=1))
        self._find_patterns()
        self._parts = self._split(self._fitted)
        # A score that is missing in every row is set to 0, or it would have no correlogram at all.
        parts = np.where(np.isnan(self._parts).all(axis=0), 0, self._parts)
        self._interpolator = Interpolator(
            parts, self._fitted.places, slice(len(self._strength), None)
        )

    def _find_patterns(self) -> None:
        """The eigenvectors of the average Σ, in units of each series' noise."""
        x = self._fitted.x
        moments = self._group.moments(x[tiles.evenly(len(x), min(_POINTS, len(x)))], self._draws)
        self._noise = np.sqrt(moments.noise.mean(axis=(0, 1), dtype=float))
        loadings, xi = moments.loadings / self._noise[:, None], moments.dictionary.astype(float)
        values, vectors = np.linalg.eigh((xi @ xi.mT).mean(axis=1))
        loadings[..., : xi.shape[2]] @= vectors * np.sqrt(values.clip(0))[:, None]
        roots = np.hstack(list(loadings)) / np.sqrt(len(loadings))
        span = loadings[0]
        for _ in range(4):
            span = np.linalg.qr(roots @ (roots.T @ span))[0]
        rotation, sizes, _ = np.linalg.svd(span.T @ roots, full_matrices=False)
        # One direction at least is left to the series, or their own parts would be nothing.
        strong = np.flatnonzero(sizes**2 > _STRONG)[: len(span) - 1]
        self._patterns, self._strength = span @ rotation[:, strong], sizes[strong] ** 2

    def _centre_and_scale(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior means of μ(x) and of the shared volatility's root."""
        centre, scale = np.empty((len(x), len(self._noise))), np.empty((len(x), 1))
        for points in tiles.spans(len(x), tiles.BLOCK_SIZE / len(self._draws) / len(self._noise)):
            moments = self._group.moments(x[points], self._draws)
            centre[points] = moments.mean.mean(axis=0, dtype=float)
            scale[points, 0] = np.sqrt(moments.scale.mean(axis=0))
        return centre, scale

    def _split(self, rows: Known) -> np.ndarray:
        """(rows, patterns + series): the scores, and what they leave."""
        centre, scale = self._centre_and_scale(rows.x)
        residual, patterns = (rows.y - centre) / scale / self._noise, self._patterns
        seen, filled = ~np.isnan(residual), np.nan_to_num(residual)
        gram = weighted_gram(patterns[None], seen[None].astype(float))[0] if patterns.size else 0
        covariance = np.linalg.inv(gram + np.diag(1 / self._strength) * np.ones((len(seen), 1, 1)))
        factors = np.einsum("nkl,nl->nk", covariance, filled @ patterns)
        scores = np.where(seen, filled, factors @ patterns.T) @ patterns
        unknown = np.einsum("nkk->nk", covariance) > _UNKNOWN * (1 + self._strength)
        return np.hstack([np.where(unknown, np.nan, scores), residual - scores @ patterns.T])

    def _is_same_record(self, rows: Known) -> tuple[bool, np.ndarray]:
        """Whether new rows agree with the fitted ones at the same places; and which those are."""
        distance, index = (one[:, 0] for one in nearest(self._fitted.places, rows.places, 1))
        shared = distance <= SAME_PLACE
        gaps = np.abs(rows.y[shared] - self._fitted.y[index[shared]])
        return bool((gaps > 1e-4).sum() <= (gaps <= 1e-4).sum()), index[shared]

    def forecast(self, rows: Known, own: bool) -> Forecast | None:
        """For these rows, from the fitted ones; `None` if no row can be used.

        Rows with other values than the fitted ones at the same places are another record, which is
        independent of the fitted rows.

        Args:
            own: Whether the rows also inform each other.
        """
        is_same, repeated = self._is_same_record(rows)
        used = np.full(len(self._parts), is_same)
        parts, places = self._parts[:0], rows.places[:0]
        if own:
            used[repeated], others = False, rows.take(~np.isnan(rows.y).all(axis=1))
            parts, places = (self._split(others) if len(others.y) else parts), others.places
        parts = np.vstack([parts, self._parts[used]])
        if not len(parts):
            return None
        places, count = np.vstack([places, self._fitted.places[used]]), len(self._strength)
        mean, left = self._interpolator.predict(parts, places, rows.places)
        centre, scale = self._centre_and_scale(rows.x)
        shift = (mean[:, :count] @ self._patterns.T + mean[:, count:]) * self._noise * scale
        # A pattern's variance is its factor's and the noise's, and the noise has its own share.
        noise = left[:, count:] @ self._patterns**2
        factors = (left[:, :count] * (1 + self._strength) - noise) / self._strength
        factors = np.maximum(factors, left[:, :count] / 4)
        return Forecast(centre, shift, left[:, count:], factors, self._patterns, self._noise)
