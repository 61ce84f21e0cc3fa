"""Gaps and ties: values of z that are unknown, or are known only to lie between two bounds.

Given the rest of its row under a factor model, a gap is normal. A tie is replaced by the normal
observation that has the same effect on its mean and variance, by expectation propagation (Minka,
2001). Drawing them and fitting the model in turn is stochastic EM.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from covreg_xr.model.margins import Truncated
from covreg_xr.sampling.mean.noise import NoiseFactors
from covreg_xr.sampling.stages.factors import FactorModel

# An interval of scores whose variance is less than this is taken for its mean.
_NARROW = 1e-3
_DAMPING = 0.7
# The further steps of EM before the gaps are first drawn, over the share of values that are gaps.
_FIRST_ROUNDS = 60
# The most rounds, by whether there are ties. Gaps start near their answer, and in further rounds
# the correlations that no row shows would wander.
_MOST_ROUNDS, _BLOCK = {False: 3, True: 12}, 2**21


class Bounds(NamedTuple):
    """The ranked `series`, and the bounds on their values, (2, rows, those series)."""

    series: np.ndarray
    bounds: np.ndarray

    @classmethod
    def none(cls, rows: int) -> Bounds:
        return cls(np.zeros(0, np.intp), np.zeros((2, rows, 0)))


class Scores(NamedTuple):
    """The mean, (rows, L), and the covariance, (rows, L, L), of each row's Az."""

    mean: np.ndarray
    covariance: np.ndarray

    def under(self, precision: np.ndarray, added: np.ndarray) -> Scores:
        """Under a prior of this `precision`, if they were found under one with `added` covariance.

        Otherwise a direction that a row hardly sees would seem to vary far more than its prior.
        """
        gained = precision - np.linalg.inv(np.linalg.inv(precision) + added)
        factor = np.linalg.inv(np.eye(len(added)) + self.covariance @ gained)
        return Scores((factor @ self.mean[..., None])[..., 0], factor @ self.covariance)


class Completion:
    """z with a present draw in each such cell.

    Attributes:
        values: (rows, series).
        cells: (2, cells): the row and the series of each gap and tie.
        lost: The largest share of any series' information that they lose.
    """

    def __init__(self, z: np.ndarray, ranked: Bounds, rng: np.random.Generator) -> None:
        """It takes `z` over. That has NaN in its gaps; its ranked series are not read."""
        self.values, self._rng = z, rng
        mean, variance = Truncated(*ranked.bounds).moments()
        z[:, ranked.series] = np.where(variance < _NARROW, mean, np.nan)
        self.cells = rows, series = np.array(np.nonzero(np.isnan(z)))
        place = np.full(z.shape[1], -1)
        place[ranked.series] = np.arange(len(ranked.series))
        self._bounds = np.repeat([[-np.inf], [np.inf]], len(rows), axis=1)
        own = place[series] >= 0
        self._bounds[:, own] = ranked.bounds[:, rows[own], place[series[own]]]
        self.has_ties = bool(np.isfinite(self._bounds).any())
        self._sites = self._site(slice(None), np.zeros(1), np.ones(1))
        z[rows, series] = Truncated(*self._bounds).draw(rng) * (self._sites[0] > 0)
        lost = np.bincount(series, 1 - (1 - 1 / (1 + self._sites[0])) ** 2, z.shape[1])
        self.lost = float(lost.max() / len(z))
        if (gaps := self._sites[0] == 0).any():
            # From zeros, a short series would take far too many rounds to gain its correlations.
            seen = np.ones(z.shape, bool)
            seen[*self.cells[:, gaps]] = False
            factors = NoiseFactors(z, seen, int(_FIRST_ROUNDS * gaps.sum() / z.size))
            self.update(FactorModel(factors.loadings, factors.own))

    @property
    def rounds(self) -> int:
        """Those that EM needs to forget its start. Its rate is the share of information lost."""
        if not self.lost:
            return 0
        rounds = math.ceil(math.log(0.01) / math.log(min(self.lost, 0.9)))
        return min(rounds, _MOST_ROUNDS[self.has_ties])

    def _site(
        self, cells: np.ndarray | slice, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """The precision, and the precision times the value, that stand for these cells' bounds."""
        bounds, sd = self._bounds[:, cells], np.sqrt(variance)
        shift, left = Truncated(*(bounds - mean) / sd).moments()
        left = left.clip(1e-4, 1)
        site = np.array([1 / left - 1, (mean + sd * shift) / left - mean]) / variance
        return site * np.isfinite(bounds).any(axis=0)

    def _chunks(self, width: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Rows with like numbers of cells; those cells' numbers, padded; and which are real."""
        count = np.bincount(self.cells[0], minlength=len(self.values))
        first, order = np.cumsum(count) - count, np.argsort(-count, kind="stable")
        order = order[count[order] > 0]
        while len(order):
            most = count[order[0]]
            size = max(1, _BLOCK // (width * (most + width) + self.values.shape[1]))
            rows, order, steps = order[:size], order[size:], np.arange(most)
            real = steps < count[rows, None]
            yield rows, first[rows, None] + steps * real, real

    def update(
        self,
        model: FactorModel,
        projection: np.ndarray | None = None,
        prior: np.ndarray | None = None,
    ) -> Scores:
        """Draw every gap and tie afresh.

        Args:
            projection: A, (L, series), for the scores that are returned.
            prior: (rows, L, L): the precision of the first L factors, if it is not the identity.
        """
        (loadings, noise), z, rng = model, self.values, self._rng
        projection = np.zeros((0, z.shape[1])) if projection is None else projection
        rank, whole, weighted = len(projection), model.capacitance(), (loadings / noise).T
        scores = Scores(
            (z @ projection.T.astype(z.dtype)).astype(float), np.zeros((len(z), rank, rank))
        )
        for rows, cells, real in self._chunks(len(loadings)):
            series, (precision, shift) = self.cells[1, cells], self._sites[:, cells]
            own, variance = loadings.T[series] * real[..., None], noise[series]
            free, present = 1 / (1 + precision * variance), z[rows[:, None], series]
            matrix = whole - (own * (free / variance)[..., None]).mT @ own
            if prior is not None:
                matrix[:, :rank, :rank] += prior[rows] - np.eye(rank)
            linear = z[rows] @ weighted + ((free * shift - present / variance)[:, None] @ own)[:, 0]
            deviate = np.linalg.cholesky(matrix) @ rng.standard_normal((*linear.shape, 1))
            along = projection.T[series] * real[..., None]
            reach = (own * free[..., None]).mT @ along
            sides = [linear[..., None], deviate, reach, *[own.mT] * self.has_ties]
            solved = np.linalg.solve(matrix, np.concatenate(sides, axis=2))
            signal, error = np.moveaxis(own @ solved[..., :2], 2, 0)
            expected = free * (signal + variance * shift)
            drawn = (
                expected + free * error + np.sqrt(free * variance) * rng.standard_normal(real.shape)
            )
            z[self.cells[0, cells[real]], series[real]] = drawn[real]
            scores.mean[rows] += ((expected - present)[:, None] @ along)[:, 0]
            scores.covariance[rows] = reach.mT @ solved[..., 2 : 2 + rank]
            scores.covariance[rows] += (along * (free * variance)[..., None]).mT @ along
            if self.has_ties:
                doubt = np.einsum("cmj,cjm->cm", own, solved[..., 2 + rank :])
                left = (1 - precision * free * doubt).clip(1e-9)
                cavity = (signal - doubt * free * shift) / left, doubt / left + variance
                new = self._site(cells[real], *(one[real] for one in cavity))
                self._sites[:, cells[real]] += _DAMPING * (new - self._sites[:, cells[real]])
        return scores
