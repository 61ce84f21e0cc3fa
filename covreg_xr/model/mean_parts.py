"""What is added to the smooth mean: tables, shifts in level, and the error that gaps leave.

Each part's `add` takes draws of μ, shaped (draws, points, series), and the replicate of each draw.
"""

from typing import NamedTuple

import numpy as np

from covreg_xr.model.eigenfunctions import Eigenfunctions


def _error_rows(replicates: np.ndarray, numbers: np.ndarray, rows: int) -> np.ndarray:
    """(replicates, numbers): the row of errors that each of these numbered coefficients takes.

    `rows` is a prime, so each coefficient meets every row, and two seldom take the same one.
    """
    return (replicates[:, None] * (1 + numbers % (rows - 1)) + numbers**2 + numbers // rows) % rows


class Cells(NamedTuple):
    """A division of the predictors' values: floor(((x − origin) mod period) / width).

    Each field has one entry for each of the `columns` of x. A period of 0 is none.
    """

    columns: np.ndarray
    origin: np.ndarray
    period: np.ndarray
    width: np.ndarray

    def keys(self, x: np.ndarray) -> np.ndarray:
        """(points, columns)."""
        offsets = x[:, self.columns] - self.origin
        np.mod(offsets, self.period, out=offsets, where=self.period > 0)
        return np.floor(offsets / self.width)


class Table(NamedTuple):
    """A mean for each cell. In a cell without data it is drawn from its prior.

    Attributes:
        keys: (cells, columns): those of the cells that have data.
        mean, sd: (cells + 1, series). The last row is the prior's.
        errors: (replicates, series): standard normals, correlated as the series' noise is.
    """

    cells: Cells
    keys: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    errors: np.ndarray

    def rows(self, x: np.ndarray) -> np.ndarray:
        """Each point's row of `mean` and `sd`."""
        count = len(self.keys)
        both = np.vstack([self.keys, self.cells.keys(x)])
        which = np.unique(both, return_inverse=True, axis=0)[1].ravel()
        row = np.full(which.max() + 1, count)
        row[which[:count]] = np.arange(count)
        return row[which[count:]]

    def add(self, mean: np.ndarray, x: np.ndarray, series: np.ndarray, draws: np.ndarray) -> None:
        rows = self.rows(x)
        errors = self.errors[:, series].astype(mean.dtype)
        mean += errors[_error_rows(draws, rows, len(errors))] * self.sd[np.ix_(rows, series)]
        mean += self.mean[np.ix_(rows, series)]


class Shifts(NamedTuple):
    """Shifts in the levels of single series, along one `column` of x.

    Attributes:
        series, share: (shifts,) each one's series, and the share of its data that follow it.
        place, size: (replicates, shifts): draws of the first value after it, and of its size.
    """

    column: int
    series: np.ndarray
    share: np.ndarray
    place: np.ndarray
    size: np.ndarray

    def average(self, x: np.ndarray, series: int) -> np.ndarray:
        """(points, series): the posterior mean."""
        total = np.zeros((len(x), series))
        for j, share, place, size in zip(
            self.series, self.share, self.place.T, self.size.T, strict=True
        ):
            after = np.searchsorted(np.sort(place), x[:, self.column], "right") / len(place)
            total[:, j] += (after - share) * size.mean()
        return total

    def add(self, mean: np.ndarray, x: np.ndarray, series: np.ndarray, draws: np.ndarray) -> None:
        for k in np.flatnonzero(np.isin(self.series, series)):
            after = x[:, self.column] >= self.place[draws, k, None]
            step = (after - self.share[k]) * self.size[draws, k, None]
            mean[..., series == self.series[k]] += step[..., None]


class GapError(NamedTuple):
    """The error in μ that a fit to filled data does not know of: [1 b(x)] × root × normals.

    Attributes:
        basis: Of the functions b; `None` for a constant mean.
        series: Those that have such an error, in order.
        unit, roots: (those,) and (those, 1 + functions, 1 + functions). Their product is the root.
        errors: (replicates, those): standard normals.
    """

    basis: Eigenfunctions | None
    series: np.ndarray
    unit: np.ndarray
    roots: np.ndarray
    errors: np.ndarray

    def add(self, mean: np.ndarray, x: np.ndarray, series: np.ndarray, draws: np.ndarray) -> None:
        if not len(asked := np.flatnonzero(np.isin(series, self.series))):
            return
        own = np.searchsorted(self.series, series[asked])
        functions = self.basis.at(x).known[0] if self.basis else np.ones((len(x), 1))
        rows = _error_rows(draws, np.arange(functions.shape[1]), len(self.errors))
        normals = self.errors.T[own].astype(np.float32)[:, rows]
        roots = self.roots[own] * self.unit[own, None, None].astype(np.float32)
        curves = normals @ roots.mT @ functions.T.astype(np.float32)
        mean[..., asked] += np.moveaxis(curves, 0, 2)


Part = Table | Shifts | GapError
