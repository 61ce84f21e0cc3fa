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
from covreg_xr.results.prediction.woodbury import Forecast

_DRAWS, _POINTS = 8, 12
# A pattern is kriged as one if its factor has this many times the noise's variance.
_STRONG = 1.0
# A score is missing where the row's observed series leave over this share of its variance.
_UNKNOWN = 0.4
# Below this share of the variance, the noise serves only to give Σ an inverse.
_NO_NOISE = 1e-6


def _as_factors(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A full matrix as noise and patterns: the noise's s.d., the patterns and their strengths.

    The noise is the largest multiple of each series' variance given the others that leaves no
    strength negative.
    """
    unit = np.linalg.inv(correlation).diagonal() ** -0.5
    values, vectors = np.linalg.eigh(correlation / unit / unit[:, None])
    return unit * np.sqrt(values[0]), vectors[:, ::-1], values[::-1] / values[0] - 1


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
        self._group, self._fitted = group, fitted.take(~np.isnan(fitted.y).all(axis=1))
        self._find_patterns()
        self._parts = self._split(self._fitted)
        # A score that is missing in every row is set to 0, or it would have no correlogram at all.
        parts = np.where(np.isnan(self._parts).all(axis=0), 0, self._parts)
        self._interpolator = Interpolator(
            parts, self._fitted.places, slice(len(self._strength), None)
        )

    def _find_patterns(self) -> None:
        """The eigenvectors of the average correlations, in units of each series' noise."""
        x, posterior = self._fitted.x, self._group.sampled
        most = max(1, tiles.HELD_SIZE // (posterior.n_series * posterior.inverse_width))
        draws = tiles.evenly(self._group.n_draws, int(np.clip(most // _POINTS, 1, _DRAWS)))
        points = tiles.evenly(len(x), min(_POINTS, len(x), most))
        _, factors, noise, *_ = posterior.predictive(x[points], draws).factored()
        variance = noise + np.einsum("snjp,snjp->snp", factors, factors)
        share = (noise / variance).mean(axis=(0, 1))
        factors /= np.sqrt(variance * noise[..., 0].size)[:, :, None]
        roots = factors.reshape(-1, len(share)).T
        self._has_noise = share.max() > _NO_NOISE or factors.shape[2] < len(share)
        if self._has_noise:
            self._noise = np.sqrt(share)
            roots, span = roots / self._noise[:, None], (factors[0, 0] / self._noise).T
            for _ in range(4):
                span = np.linalg.qr(roots @ (roots.T @ span))[0]
            rotation, sizes, _ = np.linalg.svd(span.T @ roots, full_matrices=False)
            patterns, strength = span @ rotation, sizes**2
        else:
            self._noise, patterns, strength = _as_factors(roots @ roots.T + np.diag(share))
        # One direction at least is left to the series, or their own parts would be nothing.
        strong = np.flatnonzero(strength > _STRONG)[: len(share) - 1]
        self._patterns, self._strength = patterns[:, strong], strength[strong]

    def _centre_and_unit(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean of μ(x), and each series' noise s.d. there."""
        centre, sd = self._group.mean_and_sd(x, np.arange(len(self._noise)))
        return centre, sd * self._noise

    def _split(self, rows: Known) -> np.ndarray:
        """(rows, patterns + series): the scores, and what they leave."""
        centre, unit = self._centre_and_unit(rows.x)
        residual, patterns = (rows.y - centre) / unit, self._patterns
        seen, filled = ~np.isnan(residual), np.nan_to_num(residual)
        scores, masks = filled @ patterns, np.unique(np.packbits(seen, 1), True, True, axis=0)
        unknown = np.zeros(scores.shape, bool)
        for number, gaps in enumerate(~seen[masks[1]]):
            own, lost = masks[2].ravel() == number, patterns[gaps].T @ patterns[gaps]
            covariance = np.linalg.inv(np.diag(1 + 1 / self._strength) - lost)
            scores[own] += scores[own] @ covariance @ lost
            unknown[own] = covariance.diagonal() > _UNKNOWN * (1 + self._strength)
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
        centre, unit = self._centre_and_unit(rows.x)
        shift = (mean[:, :count] @ self._patterns.T + mean[:, count:]) * unit
        # A pattern's variance is its factor's and the noise's, and the noise has its own share.
        noise = left[:, count:] @ self._patterns**2
        factors = (left[:, :count] * (1 + self._strength) - noise) / self._strength
        factors = np.maximum(factors, left[:, :count] / 4) if self._has_noise else left[:, :count]
        return Forecast(centre, shift, left[:, count:], factors, unit, self._patterns)
