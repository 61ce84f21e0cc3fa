"""The moving-window estimate that a fitted curve is compared with."""

from __future__ import annotations

import numpy as np

from covreg_xr.plotting.source.cycle import Cycle
from covreg_xr.plotting.source.index import Index, Side
from covreg_xr.plotting.source.reader import Group, Point, Reader, remembered

#: The quantities that a window can estimate.
WINDOWED = ("correlation", "covariance", "regression", "variance")
_FEWEST_PAIRS = 5


def same_labels(reader: Reader, track: Point) -> np.ndarray:
    """The selected observations that have the track's labels of any categorical predictors."""
    same = reader.predictors[0].observed >= 0
    for predictor, position in zip(reader.predictors, track, strict=True):
        if predictor.is_category and position is not None:
            same &= predictor.observed == position
    return np.flatnonzero(same)


@remembered
def windows(
    reader: Reader,
    track: Point,
    positions: tuple[int, ...],
    cycle: Cycle | None,
    size: int | None = None,
) -> np.ndarray:
    """The observations nearest to each position of a curve: (positions, observations in a window).

    With a cycle, a window pools the same phase of every turn. It keeps to one group's rows.
    """
    from scipy.spatial import KDTree

    rows, observed, wanted, box = same_labels(reader, track), [], [], []
    for predictor, position in zip(reader.predictors, track, strict=True):
        places = (predictor.numbers - predictor.numbers[0]) / (np.ptp(predictor.numbers) or 1)
        places = cycle.phases if cycle and position is None else places
        observed.append(places[predictor.observed[rows]])
        wanted.append(places[list(positions) if position is None else [position]])
        box.append(1.0 if cycle and position is None else 4.0)
    if not (count := len(rows)):
        return np.empty((len(positions), 0), dtype=int)
    tree = KDTree(np.column_stack(observed), boxsize=box if cycle else None)
    points = np.column_stack(np.broadcast_arrays(*wanted))
    if size is None:
        # A window takes all the observations at one point, or at one phase, rather than some.
        distinct = len(cycle.positions) if cycle else len(np.unique(tree.data, axis=0))
        size = max(10, round(2 * np.sqrt(count)), round(count / distinct))
    size = min(count, size)
    return rows.astype(np.int32)[tree.query(points, k=size)[1].reshape(len(points), size)]


def off_centre(window: np.ndarray) -> np.ndarray:
    """The points at either end whose window has run into the end of the record."""
    members = np.sort(window, axis=1)
    first, last = ((members == members[end]).all(axis=1) for end in (0, -1))
    return np.r_[first[1:], False] | np.r_[False, last[:-1]]


@remembered
def residuals(reader: Reader, side: Side, group: Group) -> np.ndarray:
    """A series less its fitted mean. Two series that share a trend are not thereby correlated.

    An index takes the members that are observed, scaled up, if they hold over half of its weight.
    """
    if not isinstance(side, Index):
        return reader.modelled(side, group) - reader.of_series("mean", None, group, side)
    values = np.column_stack([reader.modelled(one, group) for one in side.members])
    values -= reader.of_series("mean", None, group, list(side.members))
    share = np.isfinite(values) @ np.abs(side.weights) / np.abs(side.weights).sum()
    return np.nan_to_num(values) @ side.weights / np.where(share > 0.5, share, np.nan)


def moving(quantity: str, first: np.ndarray, second: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The sample quantity in each window, over the observations that have both series."""
    both = np.isfinite(first) & np.isfinite(second)
    counted = both[window]
    count = counted.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        u, v = (np.where(both, one, 0)[window] for one in (first, second))
        u, v = ((one - (one.sum(axis=1) / count)[:, None]) * counted for one in (u, v))
        uu, uv, vv = ((a * b).sum(axis=1) for a, b in ((u, u), (u, v), (v, v)))
        found = uv / {"correlation": np.sqrt(uu * vv), "regression": vv}.get(quantity, count - 1)
    return np.where(count >= max(_FEWEST_PAIRS, window.shape[1] // 3), found, np.nan)
