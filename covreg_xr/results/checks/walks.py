"""Random walks, which have no covariance to estimate: their spread grows with the record."""

from collections.abc import Iterator

import numpy as np

from covreg_xr.data.labels import listed
from covreg_xr.data.layout import Layout
from covreg_xr.data.places import Ruler
from covreg_xr.data.stacking import stack_fitted

# The 5% point of Dickey and Fuller's n(1 − ρ), for a random walk about a line.
_CRITICAL = 21.7
# Failing to rule out a walk is no evidence for one: in a short record, red noise fails too. The
# evidence is a 1 − ρ under this, which AR(1) noise with ρ = 0.95 shows once in a hundred records.
_SLOWEST_RETURN = 0.03
_FEWEST_ROWS, _LONGEST_LAG, _MOST_SERIES = 60, 16, 200


def is_walk(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether a series does not return to its trend, and its changes add up as a walk's do.

    A walk's mean squared change grows in proportion to the lag. That of a smooth curve or a cycle
    grows faster at first, and with noise on it, slower.
    """
    if len(values) < _FEWEST_ROWS or np.ptp(values) == 0:
        return False
    values = (values - values.mean()) / np.abs(values - values.mean()).max()
    left = values - np.polynomial.Polynomial.fit(times, values, 1)(times)
    lags = np.arange(1, min(_LONGEST_LAG, len(left) // 8) + 1)
    squares = np.array([np.mean((left[h:] - left[:-h]) ** 2) for h in lags])
    most = min(_CRITICAL / len(left), _SLOWEST_RETURN)
    if left.var() < 1e-20 or squares[0] / 2 > most * left.var():
        return False
    growth = squares / squares[0] / lags
    return bool(growth.min() > 0.4 and growth[1] < 1.5)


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
