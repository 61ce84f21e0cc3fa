"""Which changes are `clear`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from covreg_xr.results import tiles
from covreg_xr.results.quantities.curves import Curves
from covreg_xr.results.quantities.statistics import Statistic
from covreg_xr.results.quantities.table import QUANTITIES

NEGLIGIBLE = 0.02
_FEW = 16
_MOST_SCORE = 3


def standard_change(curves: Curves, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Draws of the change in `Quantity.link`, in multiples of a negligible one.

    Args:
        before, after: (draws, rows, columns).
    """
    change = curves.entry.link(after) - curves.entry.link(before)
    return change / NEGLIGIBLE / (1 if curves.entry.is_bounded else _natural_unit(curves))


def tail_probability(change: np.ndarray) -> np.ndarray:
    """Twice the probability that a change is negligible, or of the less likely sign; at most 1."""
    surest = np.maximum((change > 1).mean(axis=0), (change < -1).mean(axis=0))
    return np.minimum(1, 2 * (1 - surest))


def posterior_score(change: np.ndarray) -> np.ndarray:
    """Its mean over its standard deviation, and near 0 where it is surely negligible."""
    return change.mean(axis=0) / np.sqrt(change.var(axis=0) + 1)


def _natural_unit(curves: Curves) -> np.ndarray:
    """The quantity's size for series of their typical standard deviations: (rows, columns)."""
    x = curves.x[tiles.evenly(len(curves.x), min(len(curves.x), _FEW))]
    draws = tiles.evenly(curves.n_draws, _FEW)
    few = replace(curves, entry=QUANTITIES["variance"], x=x, draws=draws)
    few = replace(few, paired=True, skeleton=None)
    sizes = []
    for series in (curves.rows, curves.columns):
        series, places = np.unique(series, return_inverse=True)
        variance = np.empty((len(x), len(series), 1, 1))
        replace(few, rows=series, columns=series).summarise(Statistic("mean", 1, _FEW), variance)
        sizes.append(np.sqrt(variance.mean(axis=0))[places, 0])
    return curves.entry.unit(sizes[0], sizes[1] if curves.paired else sizes[1].T)


def discoveries(tails: np.ndarray, fdr: float, scores: np.ndarray | float = 0.0) -> np.ndarray:
    """Benjamini and Hochberg's rule: the k smallest, for the largest k with tail_(k) ≤ fdr·k/m.

    Each tail is first divided by a weight (Genovese, Roeder and Wasserman, 2006): 1 + 2z² for the
    sign that the posterior favours and 1 for the other, scaled to average 1. NaN is no finding,
    and does not count in m.

    Args:
        scores: z, the `posterior_score`: positive where it has the sign of the tested change.
    """
    known = ~np.isnan(tails)
    z = np.broadcast_to(scores, tails.shape).clip(-_MOST_SCORE, _MOST_SCORE)
    # The weights' sum stands in for m, which scales them.
    tails = tails * (1 + z[known] ** 2).sum() / (1 + 2 * z.clip(0) ** 2)
    ordered = np.sort(tails[known])
    passed = ordered[ordered <= fdr * np.arange(1, len(ordered) + 1)]
    return tails <= passed.max(initial=-1)
