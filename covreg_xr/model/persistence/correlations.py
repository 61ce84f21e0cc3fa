"""A correlation function of distance for each column, by which it is interpolated or simulated."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from covreg_xr.model.dependence.places import SAME_PLACE, arrangements, nearest, spacing
from covreg_xr.model.dependence.shapes import Shape, kriging, shapes

if TYPE_CHECKING:
    from covreg_xr.model.dependence.correlogram import Correlogram

_NEIGHBOURS = 10
# The least share of white noise, which keeps the weights moderate.
_NUGGET = 2e-3
_FITTED_BINS = 12
# The shares of white noise that are tried, on some rows, and the log score that one must gain.
_ADDED_NUGGETS, _CLEARLY_BETTER = np.array([0, 0.02, 0.08, 0.25, 0.6, 1]), 2.0
_VALIDATED_ROWS, _VALIDATED_CELLS = (30, 400), 3e4
# The entries of the matrices that are held at once.
_BLOCK = 2**23


def _shrunk(found: Correlogram, alike: slice) -> np.ndarray:
    """The correlations, with those of the `alike` columns moved towards their average."""
    values = found.likeness.clip(-1, 1)
    own = values[:, alike]
    if own.shape[1] > 3:
        # Sampling error falls as a correlation nears 1.
        chance = (found.error[:, alike] ** 2).mean(axis=1) * (1 - own.mean(axis=1) ** 2)
        kept = (1 - chance / (own.var(axis=1) + 1e-12)).clip(0)[:, None]
        own[:] = kept * own + (1 - kept) * own.mean(axis=1, keepdims=True)
    return values


def _from_some(matrices: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `kriging`, from only the variables that are `used`."""
    matrices = np.where(used[:, None] & used[..., None], matrices, 0)
    np.einsum("...ii->...i", matrices)[:] = 1
    return kriging(matrices)


@dataclass(frozen=True, eq=False)
class Correlations:
    """A correlation function for each column: the mixture of shapes that fits its correlogram.

    The fit is by least squares with Cressie's (1985) weights, which favour the nearest rows. Where
    white noise added to it predicts rows that are left out clearly better, it is added.
    """

    shapes: tuple[Shape, ...]
    shares: np.ndarray  # (columns, shapes)

    @classmethod
    def fit(cls, values: np.ndarray, places: np.ndarray, alike: slice) -> Correlations:
        """`values` are (rows, columns), NaN where missing. The `alike` columns pool their fit."""
        from scipy.optimize import nnls

        from covreg_xr.model.dependence.correlogram import correlogram

        found = correlogram(values, places)
        distance = np.array([one.distance for one in found.bins[:_FITTED_BINS]])
        step = spacing(places)
        tried = shapes(step, 10 * distance.max(initial=step), places.shape[1] <= 2, (1.0,))
        fitted = np.zeros((values.shape[1], len(tried)))
        basis = np.array([shape.between(distance) for shape in tried]).T
        correlation = _shrunk(found, alike)
        for j in range(values.shape[1] * bool(len(distance))):
            own = correlation[: len(distance), j]
            weight = np.sqrt(found.partners[: len(distance), j]) / (
                1.02 - np.minimum.accumulate(own.clip(0))
            )
            # A last equation, of great weight, makes the shares and the white noise's sum to 1.
            matrix = np.block([[basis, 0 * own[:, None]], [np.ones(basis.shape[1] + 1)]])
            weight = np.append(weight, 100 * weight.max() + 1)
            # A slight ridge spreads the fit over like shapes, so that none is taken to extremes.
            matrix = np.vstack([weight[:, None] * matrix, 0.02 * np.eye(len(matrix.T))[:-1]])
            wanted = np.r_[weight * np.append(own, 1), np.zeros(basis.shape[1])]
            shares = nnls(matrix, wanted, maxiter=50 * matrix.shape[1])[0]
            fitted[j] = (1 - _NUGGET) * shares[:-1] / shares.sum()
        return cls(tuple(tried), fitted)._validated(values, places)

    def _validated(self, values: np.ndarray, places: np.ndarray) -> Correlations:
        count = int(np.clip(_VALIDATED_CELLS / values.shape[1], *_VALIDATED_ROWS))
        rows = slice(None, None, len(values) // count + 1)
        variance, losses = np.nanmean(values**2, axis=0) + 1e-300, []
        for nugget in _ADDED_NUGGETS:
            trial = Correlations(self.shapes, (1 - nugget) * self.shares)
            mean, left = trial.predict(values, places, places[rows])
            loss = np.nansum(np.log(left) + (values[rows] - mean) ** 2 / left / variance, axis=0)
            losses.append(loss / 2 + _CLEARLY_BETTER * (nugget > 0))
        best = _ADDED_NUGGETS[np.argmin(losses, axis=0), None]
        return Correlations(self.shapes, (1 - best) * self.shares)

    def predict(
        self, values: np.ndarray, places: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The predictions at `targets`, and their shares of the variance that is left.

        Rows at a target's own place are not used.
        """
        mean, left = np.empty((2, len(targets), values.shape[1]))
        size = max(1, _BLOCK // (max(self.shares.shape) * (_NEIGHBOURS + 1) ** 2))
        distance, index = nearest(places, targets, _NEIGHBOURS + 1)
        apart = np.isfinite(distance) & (distance > SAME_PLACE)
        order = np.argsort(~apart, axis=1, kind="stable")[:, :_NEIGHBOURS]
        index, present = (np.take_along_axis(one, order, axis=1) for one in (index, apart))
        for start in range(0, len(targets), size):
            rows = slice(start, start + size)
            offsets = (places[index[rows]] - targets[rows, None])[..., 1:]
            around = np.where(present[rows, :, None], values[index[rows]], 0).transpose(0, 2, 1)
            mean[rows], left[rows] = self._krige(around, *arrangements(offsets, present[rows]))
        return mean, left

    def _krige(
        self, around: np.ndarray, distances: np.ndarray, which: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`around` is (targets, columns, neighbours)."""
        matrices = self._matrices(distances).swapaxes(0, 1)
        weights, left = (one[which] for one in kriging(matrices))
        row, column = np.nonzero(np.isnan(around).any(axis=2))
        seen = np.pad(~np.isnan(around[row, column]), [(0, 0), (1, 0)], constant_values=True)
        weights[row, column], left[row, column] = _from_some(matrices[which[row], column], seen)
        return (weights * np.nan_to_num(around)).sum(axis=2), left

    def _matrices(self, distances: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        """(columns, ..., rows, rows): correlation matrices, from matrices of distances."""
        used = np.flatnonzero(self.shares.any(axis=0))
        each = np.reshape([self.shapes[k].between(distances) for k in used], (-1, *distances.shape))
        matrices = np.tensordot(self.shares[columns][:, used], each, 1)
        np.einsum("...ii->...i", matrices)[:] = 1
        return matrices

    def correlate(self, values: np.ndarray, places: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Independent `values`, (draws, rows, columns), with these correlations.

        Each is regressed on those before it (Vecchia, 1988), which keeps its variance.

        Args:
            drawn: (rows, columns): the cells to change. Any other cell ends a run of them.
        """
        order, values = np.lexsort(places.T[::-1]), values.swapaxes(0, 1).copy()
        position = np.argsort(order)
        distance, index = nearest(places, places, 3 * _NEIGHBOURS)
        earlier = np.isfinite(distance) & (position[index] < position[:, None])
        chosen = np.argsort(~earlier, axis=1, kind="stable")[:, :_NEIGHBOURS]
        index, present = (np.take_along_axis(one, chosen, axis=1) for one in (index, earlier))
        distances, which = arrangements((places[index] - places[:, None])[..., 1:], present)

        @functools.lru_cache(_BLOCK // drawn.shape[1] // _NEIGHBOURS + 1)
        def regression(arrangement: int, runs: bytes) -> tuple[Any, np.ndarray, np.ndarray]:
            run = np.frombuffer(runs, bool).reshape(-1, drawn.shape[1])
            own = slice(None) if run[1].all() else np.flatnonzero(run[1])
            return own, *_from_some(self._matrices(distances[arrangement], own), run.T[own])

        goes_on = (drawn & drawn[index[:, 0]]).any(axis=1) & present[:, 0]
        for row in order[goes_on[order]].tolist():
            runs = np.logical_and.accumulate(drawn[np.append(row, index[row])])
            own, weights, left = regression(which[row], runs.tobytes())
            values[row][:, own] *= np.sqrt(left)
            values[row][:, own] += np.einsum("ksc,ck->sc", values[index[row]][..., own], weights)
        return values.swapaxes(0, 1)
