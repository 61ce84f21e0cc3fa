"""Blocks of neighbouring points, dealt into folds."""

import numpy as np

from covreg_xr.data.labels import canonical_order
from covreg_xr.data.layout import Layout
from covreg_xr.data.places import Ruler, with_whole_dates
from covreg_xr.data.points import distinct_rows, in_unit_range, predictor_matrix
from covreg_xr.errors import CovRegError
from covreg_xr.model.dependence.places import halves

# One long block for each fold would test extrapolation, which no changing model is good at.
BLOCKS_PER_FOLD = 10
# The independent rows that a block should be worth, so that its ends are a small part of it.
_POINTS_IN_A_BLOCK = 3


def cut_blocks(
    layout: Layout, used: np.ndarray, folds: int, size: int | None, rows_per_point: float = 1.0
) -> np.ndarray:
    """The block of each point, numbered from one end to the other; −1 where it is not `used`.

    Replicates share a block, unless the predictors take too few values to spare any. Without a
    `size`, blocks are longer than the memory of rows of which `rows_per_point` count as one.
    """
    order = canonical_order(layout.data, layout.dims)
    order = order[used[order]]
    count = min(len(order), BLOCKS_PER_FOLD * folds) if size is None else len(order) // size
    if count < folds or len(order) < 4:
        remedy = "Use fewer folds" + ("." if size is None else ", or a smaller block.")
        raise CovRegError(f"{len(order)} observations are too few for {folds} folds. {remedy}")
    columns = [one.columns(layout.data[one.source])[0] for one in with_whole_dates(layout)]
    where = predictor_matrix(columns, layout.sizes(layout.by + layout.dims))[: layout.n_points]
    if rows_per_point > 1:
        where = Ruler(layout).fitted[0]
        where, replicates = where[:, 1:], len(np.unique(where[:, 0]))
        longest = int(len(order) / replicates / (_POINTS_IN_A_BLOCK * rows_per_point))
        count = min(count, max(longest, 2 * folds)) if size is None else count
    places, place = distinct_rows(where[order])
    if len(places) < 4 * folds:
        places, place = np.arange(len(order), dtype=float)[:, None], np.arange(len(order))
    places = in_unit_range(places)
    block_of = np.empty(len(places), dtype=int)
    for number, part in enumerate(halves(places, np.arange(len(places)), min(count, len(places)))):
        block_of[part] = number
    blocks = np.full(layout.n_points, -1)
    blocks[order] = block_of[place]
    return blocks


def assign_folds(blocks: np.ndarray, folds: int) -> np.ndarray:
    """The fold of each point. Each run of blocks gives one to every fold, and neighbours differ.

    The order is shuffled from run to run: a fixed one could hand a fold the same season each year.
    """
    rng = np.random.default_rng(0)
    dealt: list[int] = []
    while len(dealt) <= blocks.max():
        order = list(rng.permutation(folds))
        dealt += order[::-1] if dealt[-1:] == order[:1] else order
    return np.where(blocks < 0, -1, np.array(dealt)[blocks])
