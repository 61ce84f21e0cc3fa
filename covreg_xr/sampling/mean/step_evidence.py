"""The Bayes factor of a jump in the mean, at every place, beside red noise and a smooth mean.

    z = m + Bw + H(place) v + e,   e ~ N(0, σ² T)

H is the step's features, set to zero before the place. Its products under T⁻¹ are cumulative sums,
so all places together cost as much as a few regressions. m, w, v and σ are integrated out exactly.
The shape of T, the prior of w and the size of v are averaged over grids.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp

from covreg_xr.model.dependence.shapes import Shape
from covreg_xr.model.kernels.base import geometries_of
from covreg_xr.model.process import Process
from covreg_xr.sampling.mean.fit import Targets
from covreg_xr.sampling.mean.regression import WHITE_ODDS

# A jump's prior standard deviation over σ, and the weight of each.
_SIZES, _SIZE_PRIOR = np.array([0.3, 1, 3, 10, 50]), np.array([0.25, 0.35, 0.25, 0.1, 0.05])
# The slow terms' amplitude over σ, and length. The first, with none, has half of the weight.
_SLOW = [(0.0, 0.5), *itertools.product((0.3, 1.0, 4.0, 40.0), (0.2, 0.5))]
# The same for cycles and for the levels of groups; and the amplitude of m.
_WIDE, _LEVEL = (30.0, 0.12), 1e4
# Cells of the grids whose log weight is this far below the best, for every target, are skipped.
_NEGLIGIBLE = 7.0
# The most directions of a step's curves, the most numbers held for them, and the most series asked.
_DIRECTIONS, _NUMBERS, _SERIES = 8, 2e7, 16


def _scales(process: Process, amplitude: float, length: float) -> np.ndarray:
    hyper, sizes = process.hyper_at(length), np.full(process.size, amplitude)
    for t, basis in enumerate(process.bases):
        if process.repeats(t) or not geometries_of(basis.term):
            own = process.lengths_of(t)
            hyper[own] = process.hyper_at(_WIDE[1])[own]
            sizes[process.members((t,))[0]] = _WIDE[0]
    return np.r_[_LEVEL, (process.scales(hyper) * sizes)[~process.moving]]


class _Products(NamedTuple):
    """Under T⁻¹, for one shape. V is the other features and then the targets."""

    fixed: np.ndarray  # VᵀV
    across: np.ndarray  # HᵀV: (places, directions, columns)
    own: np.ndarray  # HᵀH: (places, directions, directions)
    log_weight: float


class _Scan:
    def __init__(self, process: Process, x: np.ndarray, given: Targets, asked: np.ndarray) -> None:
        assert process.step is not None
        self._given, self._jitter, self._x = given, given.jitter[asked], x[:, process.step.column]
        features, moving = process.features(x), process.moving
        self._columns = np.column_stack(
            [np.ones(len(x)), features[:, ~moving], given.values[:, asked]]
        )
        curves = (process.raw_features(x) * process.scales(process.hyper_at(0.25)))[:, moving]
        curves *= process.step.features(x)
        most = int(np.clip(_NUMBERS / self._columns.size, 1, _DIRECTIONS))
        self._curves = curves @ np.linalg.eigh(curves.T @ curves)[1][:, -most:]
        self._scales = np.unique([_scales(process, *one) for one in _SLOW], axis=0)

    def _products(self, shape: Shape, places: np.ndarray) -> _Products:
        matrix, volume = self._given.whitening.matrix(shape, self._given.scale)
        precision, curves = (matrix.T @ matrix).tocoo(), self._curves
        weighted, passed = precision @ self._columns, np.searchsorted(places, self._x, "right")

        def onward(entries: np.ndarray, bins: np.ndarray, rows: np.ndarray, values: np.ndarray):  # type: ignore[no-untyped-def]
            sums = csr_array((entries, (bins, rows)), (len(places) + 1, len(values))) @ values
            return np.cumsum(sums[::-1], axis=0)[-2::-1]

        (i, j), every = precision.coords, np.arange(len(passed))
        both = np.minimum(passed[i], passed[j])
        across = [onward(curve, passed, every, weighted) for curve in curves.T]
        own = [onward(precision.data * curve[i], both, j, curves) for curve in curves.T]
        fixed = self._columns.T @ weighted
        targets = np.arange(len(fixed) - len(self._jitter), len(fixed))
        fixed[targets, targets] += self._jitter * (matrix.data @ matrix.data)
        weight = np.log(WHITE_ODDS) * (shape == self._given.shapes[0]) - volume / 2
        return _Products(fixed, np.stack(across, axis=1), np.stack(own, axis=1), weight)

    def _cell(self, products: _Products, slow: int) -> np.ndarray:
        """(1 + places, targets): the log evidence without a jump, and with one at each place."""
        scale, dof = self._scales[slow], len(self._x) - 1
        size, (fixed, across, own, weight) = len(scale), products
        lower = np.linalg.cholesky(fixed[:size, :size] * np.outer(scale, scale) + np.eye(size))
        inverse = np.linalg.inv(lower) * scale
        targets, curves = inverse @ fixed[:size, size:], across[..., :size] @ inverse.T
        squares = (fixed.diagonal()[size:] - (targets**2).sum(axis=0)).clip(1e-200)
        weight -= np.log(lower.diagonal()).sum() + np.log(max(1, len(self._scales) - 1)) * (
            slow > 0
        )
        values, vectors = np.linalg.eigh(own - curves @ curves.mT)
        along = (vectors.mT @ (across[..., size:] - curves @ targets)) ** 2 / squares
        growth = 1 + _SIZES[:, None] ** 2 * values.clip(0)[:, None]
        left = (1 - (_SIZES[:, None] ** 2 / growth) @ along).clip(1e-12)
        logs = np.log(_SIZE_PRIOR) - np.log(growth).sum(axis=2) / 2
        ratios = np.logaddexp.reduce(logs[..., None] - dof / 2 * np.log(left), axis=1)
        return weight - dof / 2 * np.log(squares) + np.pad(ratios, [(1, 0), (0, 0)])

    def _cells(self, places: np.ndarray, used: np.ndarray) -> Iterator[np.ndarray]:
        for shape, own in zip(self._given.shapes, used, strict=True):
            if own.any():
                products = self._products(shape, places)
                yield from (self._cell(products, slow) for slow in np.flatnonzero(own).tolist())

    def log_factors(self, places: np.ndarray, pilot: np.ndarray) -> np.ndarray:
        """(places, targets), from the cells that count without a jump or with one at a `pilot`."""
        used = np.ones((len(self._given.shapes), len(self._scales)), bool)
        logs = np.array(list(self._cells(pilot, used)))
        logs = np.stack([logs[:, 0], logs[:, 1:].max(axis=1)], axis=1)
        used = (logs > logs.max(axis=0) - _NEGLIGIBLE).any(axis=(1, 2)).reshape(used.shape)
        total = np.full((1 + len(places), len(self._jitter)), -np.inf)
        for cell in self._cells(places, used):
            np.logaddexp(total, cell, out=total)
        return total[1:] - total[0]


def _asked(given: Targets, values: np.ndarray) -> np.ndarray:
    """The patterns, and the series whose remainders have the largest cumulative sums."""
    own = given.values[np.argsort(values, kind="stable"), given.patterns :]
    sums = np.abs(np.cumsum(own - own.mean(axis=0), axis=0)).max(axis=0, initial=0)
    largest = np.argsort(-sums / (own.std(axis=0) + 1e-300), kind="stable")[:_SERIES]
    return np.r_[: given.patterns, given.patterns + largest]


def log_evidence(
    process: Process, x: np.ndarray, given: Targets, places: np.ndarray, pilot: np.ndarray
) -> np.ndarray:
    """The log Bayes factor of a jump at each place.

    It is as likely to be in one target, in about half of the patterns, or in all of them. Series'
    remainders may be correlated, so they count only singly.
    """
    assert process.step is not None
    asked = _asked(given, x[:, process.step.column])
    factors = _Scan(process, x, given, asked).log_factors(places, pilot)
    patterns = factors[:, : given.patterns]
    one = logsumexp(factors, axis=1) - np.log(given.values.shape[1])
    half = (np.logaddexp(0, patterns) - np.log(2)).sum(axis=1)
    return np.asarray(logsumexp([one, half, patterns.sum(axis=1)], axis=0) - np.log(3))
