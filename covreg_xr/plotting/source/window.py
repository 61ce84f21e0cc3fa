"""The moving-window correlation that a fitted curve is compared with."""

from __future__ import annotations

import numpy as np

from covreg_xr.plotting.source.reader import Group, Point, Reader, remembered

_FEWEST_PAIRS = 5


@remembered
def windows(reader: Reader, track: Point) -> np.ndarray:
    """The observations nearest to each point of a curve: (points, observations in a window).

    A periodic fit pools the same phase of every cycle, and so do its windows.
    """
    from scipy.spatial import KDTree

    count = len(reader.predictors[0].observed)
    observed, wanted = [], []
    for i, (predictor, position) in enumerate(zip(reader.predictors, track, strict=True)):
        scaled = predictor.numbers / (np.ptp(predictor.numbers) or 1)
        places = reader.cycle.phases if reader.cycle else scaled
        observed.append(places[predictor.observed])
        wanted.append(places[reader.positions(i) if position is None else [position]])
    tree = KDTree(np.column_stack(observed), boxsize=1.0 if reader.cycle else None)
    points = np.column_stack(np.broadcast_arrays(*wanted))
    # A window takes all the observations at one point, or at one phase, rather than some.
    distinct = len(reader.cycle.positions) if reader.cycle else len(np.unique(tree.data, axis=0))
    size = min(count, max(10, round(2 * np.sqrt(count)), round(count / distinct)))
    return tree.query(points, k=size)[1].reshape(len(points), size).astype(np.int32)


@remembered
def residuals(reader: Reader, series: int, group: Group) -> np.ndarray:
    """A series less its fitted mean. Two series that share a trend are not thereby correlated."""
    mean = reader.of_series("mean", None, group, series)
    return reader.column(reader.data, series, group) - mean


def moving_correlation(first: np.ndarray, second: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The sample correlation in each window, over the observations that have both series."""
    both = np.isfinite(first) & np.isfinite(second)
    counted = both[window]
    count = counted.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        u, v = (np.where(both, one, 0)[window] for one in (first, second))
        u, v = ((one - (one.sum(axis=1) / count)[:, None]) * counted for one in (u, v))
        found = (u * v).sum(axis=1) / np.sqrt((u * u).sum(axis=1) * (v * v).sum(axis=1))
    return np.where(count >= max(_FEWEST_PAIRS, window.shape[1] // 3), found, np.nan)
