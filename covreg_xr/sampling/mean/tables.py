"""What the smooth mean leaves in rows of one phase of a cycle, or of one value of x.

Such rows form a cell: a day of the year, an hour of the day, or one year of an ensemble. If the
cells' means differ by more than chance, they join the mean as a `Table`, and the covariance is
fitted to the deviations within cells. No shape of cycle or of forcing can reach those.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import fdtrc

from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.geometry.coordinates import Geometry
from covreg_xr.model.kernels.base import contrasts_of, geometries_of
from covreg_xr.model.kernels.groups import Labels
from covreg_xr.model.mean_parts import Cells, Table
from covreg_xr.model.process import Process
from covreg_xr.model.stages import REPLICATES
from covreg_xr.sampling.components import principal
from covreg_xr.sampling.mean.noise import innovations
from covreg_xr.sampling.stages.shrinkage import error_rows, spread_of

# The chance that a table is fitted to noise, and the most series and patterns that are asked.
_FALSE_ALARM, _SERIES, _PATTERNS = 0.002, 1000, 3
# The cells that count as one, for the dependence that AR(1) leaves.
_INFLATION = 1.5
# The prior variances of a cell's mean, over its sampling variance. Their weights are learned.
_RATIOS = np.geomspace(0.15, 1e5, 12, dtype=np.float32)[:, None, None]
# The rows' worth of belief that a cell has its series' average variance.
_POOLED_ROWS = 4
_BLOCK = 2**17

# A column of x, and the origin, period and width of its cells.
_Division = tuple[int, float, float, float]


def _exact(column: int, x: np.ndarray) -> _Division:
    width = 1e-9 * float(np.ptp(x[:, column]))
    return column, x[0, column] - width / 2, 0.0, width


def _phases(circle: Geometry, axes: tuple[Axis, ...], x: np.ndarray) -> Iterator[_Division]:
    """One cell for each step of the cycle. Daily dates may go by the date or the day's number."""
    [column] = circle.columns
    values = x[:, column]
    count = max(2, round(circle.span / np.median(np.diff(np.unique(values)))))
    yield column, values[0] - circle.span / count / 2, circle.span, circle.span / count
    if axes[column].kind == "calendar" and count == 365 and axes[column].days_per_year % 1:
        days = next(
            c for c, one in enumerate(axes) if one.name == axes[column].name and c != column
        )
        for row in np.flatnonzero(values % 4 < 0.15)[:1]:  # early in a leap year
            yield days, x[row, days] - int(values[row] % 1 * 365 + 0.01) - 0.1, 365.25, 1.0


def _divisions(process: Process, axes: tuple[Axis, ...], x: np.ndarray) -> Iterator[list[Cells]]:
    """For each term whose smoothness is left to the data, the ways to divide x. Cycles first."""
    terms = sorted(range(len(process.bases)), key=lambda t: not process.repeats(t))
    for term in (process.bases[t].term for t in terms):
        geometries, groups = geometries_of(term), contrasts_of(term)
        is_learned = geometries and all(one.length is None for one in geometries)
        if is_learned and all(isinstance(one, Labels) for one in groups):
            ways = [list(_phases(one, axes, x)) for one in geometries if one.shape == "circle"]
            columns = [c for one in geometries if one.shape != "circle" for c in one.columns]
            ways += [[_exact(c, x)] for c in columns if np.ptp(x[:, c])]
            ways += [[(one.column, -0.5, 0.0, 1.0)] for one in groups]
            yield [
                Cells(*map(np.array, zip(*one, strict=True))) for one in itertools.product(*ways)
            ]


class _Sums(NamedTuple):
    """Each cell's number of values, their mean, and their variance: (cells, series) each."""

    size: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, cell: np.ndarray) -> _Sums:
        members = csr_array((np.ones(len(cell)), (cell, np.arange(len(cell)))))
        count = members @ (~np.isnan(values)).astype(float)
        mean = members @ np.nan_to_num(values) / count.clip(1)
        return cls(
            count, mean, members @ np.nan_to_num(values - mean[cell]) ** 2 / (count - 1).clip(1)
        )

    @property
    def p_values(self) -> np.ndarray:
        """Of Brown and Forsythe's (1974) test that every mean is 0. The variances may differ."""
        count, mean, variance = self
        between, within = (count * mean**2 * (count > 1)).sum(axis=0), variance.sum(axis=0) + 1e-100
        fourth = variance**2 / (count + 1)
        dof = [within**2 / (one.sum(axis=0) + 1e-200) for one in (fourth * (count - 1), fourth)]
        return fdtrc(dof[0] / _INFLATION, dof[1] / _INFLATION, between / within)


def _innovations(residual: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """What AR(1) leaves of some series, and of their leading patterns."""
    some = residual[:, spread_of(residual.shape[1], _SERIES)]
    some /= np.sqrt(np.nanmean(some**2, axis=0)) + 1e-300
    if some.shape[1] > _PATTERNS:
        some = np.hstack([some, principal(np.nan_to_num(some).T, _PATTERNS)[1].T])
    return innovations(some, previous)


def _shrunk(sums: _Sums) -> np.ndarray:
    """(2, cells + 1, series): the posterior mean and s.d. under a scale mixture of normals."""
    count, mean, variance = sums
    dof = (count - 1).clip(0)
    pooled = (dof * variance).sum(axis=0) / dof.sum(axis=0).clip(1)
    error = np.sqrt((dof * variance + _POOLED_ROWS * pooled) / (dof + _POOLED_ROWS) / count.clip(1))
    squares = (mean / (error + 1e-100)).clip(-1e6, 1e6).astype("f4") ** 2
    kept = _RATIOS / (1 + _RATIOS)
    logs = -(squares * (1 - kept) + np.log1p(_RATIOS)) / 2
    likelihood, prior = np.exp(logs - logs.max(axis=0)) * (count > 0), _RATIOS**-0.5
    for _ in range(8):
        chance = likelihood * prior
        chance /= chance.sum(axis=0) + 1e-30
        prior = chance.sum(axis=1, keepdims=True) + _RATIOS**-0.5
    average, second = ((chance * kept**power).sum(axis=0) for power in (1, 2))
    doubt = average * error**2 + (second - average**2).clip(0) * mean**2
    unseen = (doubt + (average * mean) ** 2).sum(axis=0) / (count > 0).sum(axis=0).clip(1)
    doubt = np.vstack([np.where(count > 0, doubt, unseen), unseen])
    return np.array([np.pad(average * mean, [(0, 1), (0, 0)]), np.sqrt(doubt)])


def _take_out(residual: np.ndarray, cells: Cells, keys: np.ndarray, cell: np.ndarray) -> Table:
    """Turn `residual` into the deviations, times √(m/(m − 1)) in a cell of m values."""
    moments, count = np.empty((2, len(keys) + 1, residual.shape[1]), np.float32), residual.shape[1]
    multipliers = np.random.default_rng(0).standard_normal((REPLICATES, len(cell)), np.float32)
    errors, size = np.empty((REPLICATES, count), np.float16), _BLOCK // len(keys) + 1
    for block in (slice(j, j + size) for j in range(0, count, size)):
        own, sums = residual[:, block], _Sums.of(residual[:, block], cell)
        moments[..., block] = _shrunk(sums)
        # A series that repeats exactly keeps a trace of its means, so that it has a variance.
        own -= np.where(sums.size > 1, (1 - 1e-6) * sums.mean, moments[0, :-1, block])[cell]
        own *= np.sqrt(sums.size.clip(1) / (sums.size - 1).clip(1))[cell]
        errors[:, block] = error_rows(multipliers @ np.nan_to_num(own).astype(np.float32))
    return Table(cells, keys, moments[0], moments[1], errors)


def fit_tables(
    residual: np.ndarray,
    process: Process,
    axes: tuple[Axis, ...],
    x: np.ndarray,
    previous: np.ndarray,
) -> list[Table]:
    """The tables that `residual`, (rows, series), calls for. They are taken out of it in place.

    Args:
        previous: Each row's nearest earlier one.
    """
    tables, tested = [], None
    for ways in _divisions(process, axes, x):
        found = []
        for cells in ways:
            keys, cell = np.unique(cells.keys(x), return_inverse=True, axis=0)
            # Most rows must have another in their cell, to deviate from.
            if (np.bincount(cell := cell.ravel()) == 1).sum() < len(cell) / 2:
                tested = _innovations(residual, previous) if tested is None else tested
                sums = _Sums.of(tested, cell)
                if sums.p_values.min() * tested.shape[1] < _FALSE_ALARM:
                    found.append((np.mean(sums.variance, where=sums.size > 1), cells, keys, cell))
        if found:
            tables.append(_take_out(residual, *min(found, key=lambda one: one[0])[1:]))
            tested = None
    return tables
