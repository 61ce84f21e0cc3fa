"""The whole mean: a smooth curve, and the tables and shifts that the data call for."""

from collections.abc import Callable

import numpy as np

from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels.base import contrasts_of, geometries_of
from covreg_xr.model.mean_parts import Part, Shifts, Table
from covreg_xr.model.process import Process
from covreg_xr.model.stages import REPLICATES, Mean
from covreg_xr.sampling.mean.fit import MeanFit
from covreg_xr.sampling.mean.shifts import find_shifts
from covreg_xr.sampling.mean.tables import fit_tables


def _trend(process: Process, x: np.ndarray, places: np.ndarray) -> tuple[int, int] | None:
    """The term that is a learned trend along the record, and its column of x."""
    if places.shape[1] != 2 or np.ptp(places[:, 0]):
        return None
    for t, basis in enumerate(process.bases):
        lines = [one for one in geometries_of(basis.term) if one.shape == "line" and not one.length]
        if len(basis.term) == 1 and not contrasts_of(basis.term):
            for [column] in (one.columns for one in lines):
                steps = np.diff(x[np.argsort(places[:, 1]), column])
                if (steps > 0).all() or (steps < 0).all():
                    return t, column
    return None


class WholeMean:
    """The posterior of μ.

    Attributes:
        residual: (rows, series), NaN where the data are.
        kept: The share of the rows' degrees of freedom that the tables leave.
    """

    shifts: Shifts | None = None

    def __init__(
        self,
        y: np.ndarray,
        x: np.ndarray,
        axes: tuple[Axis, ...],
        places: np.ndarray,
        fit: Callable[[np.ndarray], MeanFit],
        sharp: bool,
    ) -> None:
        """`fit` gives the smooth part, of any data. That is all, unless the mean may be `sharp`."""
        self._x, self._axes, self._smoother, self._sharp = x, axes, fit, sharp
        left = self._fit(y)
        if sharp and self.smooth.process and (trend := _trend(self.smooth.process, x, places)):
            seen, order = ~np.isnan(left), np.argsort(x[:, trend[1]])
            left = np.nan_to_num(left, copy=False) + self.smooth.term_at_rows(trend[0])
            times = np.abs(places[order, 1] - places[order[0], 1])
            self.shifts = find_shifts(left[order], seen[order], times, x[order], trend[1])
        if self.shifts:
            del left, self.residual
            self._fit(y - self.shifts.average(x, y.shape[1]))

    def _fit(self, y: np.ndarray) -> np.ndarray:
        """Returns y less its posterior mean, or with tables the deviations, in single precision."""
        self.smooth = smooth = self._smoother(y)
        self.residual, self.tables, left = smooth.release(), list[Table](), smooth.at_rows()
        np.subtract(y, left, out=left)
        if self._sharp and smooth.process:
            self.tables = fit_tables(left, smooth.process, self._axes, self._x, smooth.previous)
        self.kept = float(np.prod([1 - len(one.keys) / len(y) for one in self.tables]))
        if self.tables:  # The smooth mean may have taken more of the variance than they did.
            left *= np.sqrt((smooth.stretch * self.kept).clip(1))
            self.residual = left
        return left.astype(np.float32)

    def release(self) -> np.ndarray:
        """Hand over the `residual`."""
        return vars(self).pop("residual")

    def at_rows(self) -> np.ndarray:
        """The posterior mean of μ, shaped (rows, series)."""
        total = sum((one.mean[one.rows(self._x)] for one in self.tables), self.smooth.at_rows())
        return total + self.shifts.average(self._x, total.shape[1]) if self.shifts else total

    def draw(self, widening: float, rng: np.random.Generator) -> Mean:
        """`widening` multiplies each distance of the smooth part from its posterior mean."""
        parts: list[Part | None] = [*self.tables, self.shifts, self.smooth.gap_error]
        mean = self.smooth.draw(REPLICATES, widening, rng)
        return mean._replace(parts=tuple(filter(None, parts)))
