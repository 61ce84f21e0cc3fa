"""Priors for what the columns of Θ and Ψ leave, in two cases where the likelihood has many modes.

The first is `unidentified_noise`. The second is a field with more patterns than the columns hold.
What the columns leave is then correlated across series, though the model takes it for noise. The
likelihood overstates what that remainder says, and it has many modes, in each of which the columns
bend to explain a few series exactly. So the remainder's redundancy κ is measured beforehand. If it
is clear, each noise variance gets a prior about its first estimate, Ψ is barred from the patterns
that come next, and the likelihood of the shared volatility is divided by κ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.setup.components import most_noise, principal

_CLEAR = 1.5
# The weight of the noise's prior, as a share of the data's.
_PRIOR_SHARE = 0.5
_MOST_BARRED, _ROWS = 12, 400
# Between these numbers of independent rows, the prior of unidentified noise comes into force.
_STRONG_BETWEEN = (1000, 4000)
# Between these, a slight one does, of this many pseudo-observations.
_SLIGHT_BETWEEN, _SLIGHT = (200, 600), 30
# Its share of the most that could be noise. The rest is room for Σ to be smaller than estimated.
_NOISE_SHARE = 0.7
# With less than this share of its variance for noise, a series is all but determined by others.
_LEAST_NOISE = 0.003


class Remainder(NamedTuple):
    """What the leading patterns leave.

    Attributes:
        redundancy: How many series count as one, in a row's sum of squares.
        patterns: (any, series): the strongest, as the directions that Ψ may not take.
        weight, squares: Each series' pseudo-observations of its noise, and their sum of squares.
        is_strong: Whether those settle the noise's level, so that Θ must stay square to make up Σ.
    """

    redundancy: float = 1.0
    patterns: np.ndarray = np.zeros((0, 0))
    weight: float = 0.0
    squares: np.ndarray | float = 0.0
    is_strong: bool = False


def redundancy(left: np.ndarray, removed: int) -> float:
    """κ = r·tr(C²)/tr(C)², for the covariance C, of rank r, of `left`, shaped (series, rows).

    tr(C²)/tr(C)² is the mean squared cosine between rows that are far apart. Removing components
    from n rows adds about removed/(n(n − removed)) to it.
    """
    series, points = left.shape
    some = left[:, :: points // _ROWS + 1] / (left.std(axis=1, keepdims=True) + 1e-12)
    some /= np.linalg.norm(some, axis=0) + 1e-300
    cosines = (some.T @ some)[np.triu_indices(some.shape[1], max(1, some.shape[1] // 8))]
    return float((series - removed) * (np.mean(cosines**2) - removed / points / (points - removed)))


def remainder(residual: np.ndarray, variance: np.ndarray, columns: int, power: float) -> Remainder:
    """Of standardised residuals, (series, rows), whose own variances are `variance`."""
    series, points = residual.shape
    spare = min(series, points) - columns
    if spare < columns / 2:
        return Remainder()
    components, scores = principal(residual, columns + min(_MOST_BARRED, spare * 3 // 4))
    left = residual - components[:columns].T @ scores[:columns]
    if (found := redundancy(left, columns)) < _CLEAR:
        return Remainder()
    patterns = components[columns:] / np.sqrt(variance)
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
    # The mean size, not the mean square, so that rare large values do not set a series' level.
    noise = np.pi / 2 * np.abs(left).mean(axis=1) ** 2 * points / (points - columns) * variance
    count = _PRIOR_SHARE * power * points
    return Remainder(
        (columns + found * (series - columns)) / series, patterns, count, count * noise
    )


def unidentified_noise(
    residual: np.ndarray, variance: np.ndarray, power: float, has_ranks: bool
) -> Remainder:
    """For a Θ with a column for each series, which can stand in for any part of the noise.

    The data then say nothing of the noise's level, and each level needs other curves to give the
    same Σ(x). In a long record a chain is very slow to pass between them. So the noise gets a prior
    about one level, which leaves Σ as free as before. In a shorter record the prior only keeps a
    noise variance from nearing zero, where a trajectory would need far shorter steps. Rank margins
    go without that: ties make their first scores overstate the noise, and intervals cover less.
    """
    points, noise = power * residual.shape[1], most_noise(residual)
    strong = float(np.interp(points, _STRONG_BETWEEN, (0, _PRIOR_SHARE)) * points)
    slight = 0.0 if has_ranks else float(np.interp(points, _SLIGHT_BETWEEN, (0, _SLIGHT)))
    count = max(strong, slight)
    if not count or noise.min() < _LEAST_NOISE:
        return Remainder()
    return Remainder(
        weight=count, squares=count * _NOISE_SHARE * noise * variance, is_strong=strong > _SLIGHT
    )
