"""All that the sampler knows of the series with rank margins: the order of their cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.rows import Rows


class Levels(NamedTuple):
    """The ranked series on a job's rows. The arrays are shaped (rows, ranked series).

    Attributes:
        series: Their columns.
        level: Each cell's; −1 in a gap.
        centre: The mean that was fitted first. The job holds a start for the scores, less this.
    """

    series: np.ndarray
    level: np.ndarray
    centre: np.ndarray


class Ranks(NamedTuple):
    """The same on the sampler's rows. The arrays are shaped (ranked series, rows).

    Attributes:
        order: A series' observed rows, from its lowest level up. Then follow its gaps.
        level, patch, block: Of each row, in that order. Patches are numbered from 1.
        centre: What is taken off the scores z to give the sampler's data w.
        anchor: (ranked series, 1 + patches): near which the mean of w is held, and then the mean
            of |w| in each patch.
        scale: (ranked series,) the mean of |w| for which draws are stated.
    """

    series: np.ndarray
    order: np.ndarray
    level: np.ndarray
    patch: np.ndarray
    block: np.ndarray
    centre: np.ndarray
    anchor: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, levels: Levels, rows: Rows, patch: np.ndarray, block: np.ndarray) -> Ranks:
        """Anchored at the start that `rows` hold. Only a binary series is divided by `patch`."""
        level, centre = (np.ascontiguousarray(one[rows.source].T) for one in levels[1:])
        start, seen = rows.y[levels.series, : rows.size], level >= 0
        patch = 1 + patch * (level.max(axis=1, keepdims=True) == 1)
        block = np.broadcast_to(block, level.shape)
        order = np.lexsort([block, patch, np.where(seen, level, rows.size)])
        anchor = np.zeros((len(level), 1 + patch.max()))
        for own, values, where, used in zip(anchor, np.abs(start), patch, seen, strict=True):
            own[:] = np.bincount(where, values, len(own)) / np.bincount(where, used, len(own)).clip(
                1
            )
        anchor[:, 0], scale = start.mean(axis=1, where=seen), np.abs(start).mean(axis=1, where=seen)
        level, patch, block = (np.take_along_axis(one, order, 1) for one in (level, patch, block))
        return cls(levels.series, order, level, patch, block, centre * seen, anchor, scale)
