"""A score that models with different margins can share.

Rank margins give no density in the data's units, but every model gives a probability to a range of
values. So the values of a series that any model ranks are cut into classes, and each model is
scored by the probability of the class, times the density of the other series.
"""

import numpy as np

from covreg_xr.results.contents import Group
from covreg_xr.results.prediction.given import conditionals
from covreg_xr.results.prediction.margins import Cuts, log_probability

# A rank fit learns each class's share, at a cost to its score of about classes/(2 × rows).
_MOST_CLASSES, _ROWS_IN_A_CLASS = 20, 25


def class_boundaries(values: np.ndarray) -> np.ndarray:
    """Halfway between neighbouring values, at nearly even shares of them. Ties stay together."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 2:
        return np.zeros(0)
    classes = int(np.clip(counts.sum() // _ROWS_IN_A_CLASS, 2, _MOST_CLASSES))
    below, wanted = np.cumsum(counts[:-1]) / counts.sum(), np.arange(1, classes) / classes
    chosen = np.unique(np.abs(below[:, None] - wanted).argmin(axis=0))
    return distinct[chosen] / 2 + distinct[chosen + 1] / 2


def class_scores(
    group: Group, x: np.ndarray, y: np.ndarray, boundaries: dict[int, np.ndarray]
) -> np.ndarray:
    """As `log_densities`, with classes for the series that `boundaries` has, by their numbers."""
    scaling, scores = group.scaling, np.full(len(y), np.nan)
    rows = np.flatnonzero(~np.isnan(y[:, scaling.fitted]).all(axis=1))
    if not len(rows):
        return scores
    exact = scaling.standardize(y[rows])
    bounds = np.full((2, *exact.shape), np.nan)
    for j, own in boundaries.items():
        if (column := scaling.columns[j]) < 0:
            continue
        cuts = (own - scaling.center[j]) / scaling.scale[j]
        if j in scaling.margins:
            cuts = Cuts.of(group).between(column, own)
        cuts, seen = np.r_[-np.inf, cuts, np.inf], ~np.isnan(exact[:, column])
        which = np.searchsorted(own, y[rows[seen], j])
        bounds[:, seen, column], exact[:, column] = (cuts[which], cuts[which + 1]), np.nan
    total, rng = np.full(len(rows), -np.inf), np.random.default_rng(0)
    for _, points, given in conditionals(group, x[rows], exact, "log_density", "root", rng=rng):
        logs = given.log_density + log_probability(given, bounds[:, points], rng)
        total[points] = np.logaddexp(total[points], np.logaddexp.reduce(logs))
    stretch = ~np.isnan(exact) @ np.log(scaling.scale[scaling.fitted])
    scores[rows] = total - np.log(group.n_draws) - stretch
    return scores
