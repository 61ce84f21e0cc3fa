"""Which rows' scores share their normal deviates, where τ rows count as one.

Under the power 1/τ, drawing the scores must add to a sum of products τ times the variance that
independent draws would. With less, ξ's draws scatter too little, and its amplitude shrinks.
Blocks of τ rows give that only if the rows are copies, which neighbours seldom are. So a block is
made of rows whose values are most alike, and is as much larger as it then needs to be.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.model.dependence.places import halves
from covreg_xr.sampling.setup.components import principal

# The leading patterns in which rows are compared, and the most series whose scores are looked at.
_PATTERNS, _SERIES = 8, 16
# The sizes of block that are tried, as multiples of τ.
_SIZES = 1.2 ** np.arange(7)


def _blocks(values: np.ndarray, patches: list[np.ndarray], size: float) -> np.ndarray:
    block, count = np.empty(len(values), np.intp), 0
    for patch in patches:
        for members in halves(values, patch, max(1, round(len(patch) / size))):
            block[members], count = count, count + 1
    return block


def shared_blocks(
    centre: np.ndarray, spread: np.ndarray, patches: list[np.ndarray], inflation: float
) -> np.ndarray:
    """(rows,) the block of each row.

    A deviate of series j in row i enters the sums of products with the weights s_ij·(u_i, s_i), for
    the row's whitened values u. Let r be their correlation within a block, of m rows. The scores'
    conditional spreads differ about as much again, so sharing multiplies the variance by about
    1 + (m − 1)r².

    Args:
        centre: (series, rows): standardised values; for a tied one, the mean of its scores.
        spread: (ranked series, rows): s, the standard deviation of those scores.
        patches: The rows of each. A block stays within one.
        inflation: τ.
    """
    loadings, whitened = principal(centre, _PATTERNS)
    values = whitened.T * np.linalg.norm(loadings, axis=1)
    spread = spread[:: len(spread) // _SERIES + 1]
    weights = (spread[:, None] * np.vstack([whitened, spread])).reshape(-1, len(values))
    own = (weights**2).sum()
    for size in inflation * _SIZES:
        block = _blocks(values, patches, size)
        others = np.bincount(block)[block].mean() - 1
        shared = sum((np.bincount(block, one) ** 2).sum() for one in weights)
        if not own or (others and 1 + (shared / own - 1) ** 2 / others >= 0.95 * inflation):
            break
    return block
