"""Random walks, which have no covariance to estimate: their spread grows with the record."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.data.layout import Layout
from covreg_xr.data.places import Ruler
from covreg_xr.data.stacking import stack_fitted

# The 5% point of Dickey and Fuller's n(1 − ρ), for a random walk about a line.
_CRITICAL = 21.7
_FEWEST_ROWS, _LONGEST_LAG, _MOST_SERIES = 60, 16, 200


def is_walk(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether a series does not return to its trend, and its changes add up as a walk's do.

    The second part tells a walk from a smooth curve, with or without noise on it.
    """
    if len(values) < _FEWEST_ROWS or np.ptp(values) == 0:
        return False
    values = (values - values.mean()) / np.abs(values - values.mean()).max()
    left = values - np.polynomial.Polynomial.fit(times, values, 1)(times)
    lag = min(_LONGEST_LAG, len(left) // 15)
    near, far = (np.mean((left[h:] - left[:-h]) ** 2) for h in (1, lag))
    wanders = len(left) * near / 2 < _CRITICAL * left.var()
    return bool(wanders and 0.45 * lag * near < far < 3 * lag * near and left.var() > 1e-20)


def random_walks(layout: Layout) -> Iterator[str]:
    """A warning, if most series along one ordered dimension look like random walks."""
    if len(ordered := layout.ordered_dims()) != 1:
        return
    places = Ruler(layout).fitted[0]
    rows = np.flatnonzero(places[:, 0] == places[0, 0])
    if places.shape[1] != 2 or len(np.unique(places[rows, 1])) < len(rows):
        return
    rows = rows[np.argsort(places[rows, 1])]
    y = stack_fitted(layout).y[0][rows]
    live = np.flatnonzero(np.fmax.reduce(y) > np.fmin.reduce(y))
    tested = live[:: len(live) // _MOST_SERIES + 1].tolist()
    seen = ~np.isnan(y)
    walks = [j for j in tested if is_walk(places[rows, 1][seen[:, j]], y[seen[:, j], j])]
    if len(walks) > len(tested) / 2:
        [dim], names = ordered, listed(map(layout.series.label, walks), most=3)
        yield (
            f"{len(walks) / len(tested):.0%} of the series look like random walks: {names}. A "
            "random walk has no covariance, since its spread grows with time, so the intervals "
            f"will be wide. Fit the differences: data.diff({dim!r}).covreg.fit({dim!r})."
        )
