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


def tail_probability(curves: Curves, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Twice the probability that a change is negligible, or of the less likely sign; at most 1.

    Args:
        before, after: (draws, rows, columns).
    """
    change = curves.entry.link(after) - curves.entry.link(before)
    least = NEGLIGIBLE * (1 if curves.entry.is_bounded else _natural_unit(curves))
    surest = np.maximum((change > least).mean(axis=0), (change < -least).mean(axis=0))
    return np.minimum(1, 2 * (1 - surest))


def _natural_unit(curves: Curves) -> np.ndarray:
    """The quantity's size for series of their typical standard deviations: (rows, columns)."""
    x = curves.x[tiles.evenly(len(curves.x), min(len(curves.x), _FEW))]
    draws = tiles.evenly(curves.n_draws, _FEW)
    few = replace(curves, entry=QUANTITIES["variance"], x=x, draws=draws, paired=True)
    sizes = []
    for series in (curves.rows, curves.columns):
        series, places = np.unique(series, return_inverse=True)
        variance = np.empty((len(x), len(series), 1, 1))
        replace(few, rows=series, columns=series).summarise(Statistic("mean", 1, _FEW), variance)
        sizes.append(np.sqrt(variance.mean(axis=0))[places, 0])
    return curves.entry.unit(sizes[0], sizes[1] if curves.paired else sizes[1].T)


def discoveries(tails: np.ndarray, fdr: float) -> np.ndarray:
    """Benjamini and Hochberg's rule: the k smallest, for the largest k with tail_(k) ≤ fdr·k/m.

    NaN is no finding, and does not count in m.
    """
    ordered = np.sort(tails[~np.isnan(tails)])
    passed = ordered[ordered * len(ordered) <= fdr * np.arange(1, len(ordered) + 1)]
    return tails <= passed.max(initial=-1)
