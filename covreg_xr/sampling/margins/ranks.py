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
        level: In that order.
        centre: What is taken off the scores to give the sampler's data.
        anchor: (ranked series, 2): the location and the scale near which those data are held.
    """

    series: np.ndarray
    order: np.ndarray
    level: np.ndarray
    centre: np.ndarray
    anchor: np.ndarray

    @classmethod
    def of(cls, levels: Levels, rows: Rows, offset: np.ndarray) -> Ranks:
        """`offset` has been taken off every series' rows."""
        level, centre = (np.ascontiguousarray(one[rows.source].T) for one in levels[1:])
        order = np.argsort(np.where(level < 0, rows.size, level), axis=1, kind="stable")
        anchor = location_and_scale(rows.y[levels.series, : rows.size], level >= 0)
        centre = np.where(level < 0, 0, centre + offset[levels.series, None])
        return cls(levels.series, order, np.take_along_axis(level, order, 1), centre, anchor)


def location_and_scale(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(series, 2): the mean, and the mean distance from it, of `values`, (series, rows)."""
    mean = values.mean(axis=1, where=seen)
    return np.column_stack([mean, np.abs(values - mean[:, None]).mean(axis=1, where=seen)])
