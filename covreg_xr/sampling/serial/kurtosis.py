"""Series such as rain, whose variance rests on a few large values.

An excess kurtosis k adds k/2 to τ, at every frequency. Without it the fit would take each storm for
a change in the covariance, and each chain would follow other storms.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.model.dependence.places import blocks

# A changing variance gives kurtosis too, and that is for the model to find. So a series counts only
# if its typical block of this many rows has this kurtosis, where a normal one's is 3.
_ROWS, _CLEAR = 30, 5.5


def added_inflation(residual: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(series,) k/2 for each series that is heavy-tailed within short stretches, and else 0."""
    block, seen = blocks(places, _ROWS), ~np.isnan(residual)
    order = np.argsort(block, kind="stable")
    starts = np.flatnonzero(np.diff(block[order], prepend=-1))
    squares = np.nan_to_num(residual[order]) ** 2
    count, second, fourth = (
        np.add.reduceat(one, starts, dtype=float) for one in (seen[order], squares, squares**2)
    )
    heavy = (count * fourth > _CLEAR * second**2).sum(axis=0) > (count > _ROWS / 2).sum(axis=0) / 2
    kurtosis = count.sum(axis=0) * fourth.sum(axis=0) / (second.sum(axis=0) ** 2 + 1e-300)
    return heavy * (kurtosis - 3).clip(0) / 2
