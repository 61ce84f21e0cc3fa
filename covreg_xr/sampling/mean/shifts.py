"""Shifts in the level of single series, as when a station is moved.

A series is a cubic trend, steps and AR(1) noise. Cumulative sums give a step's generalised least
squares estimate at every place at once. Each series is searched as it is, and less what the other
series say of it, which shows far smaller shifts. A step must be large, lasting and abrupt, or it is
left to the smooth mean and the noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import dct
from scipy.special import softmax

from covreg_xr.model.mean_parts import Shifts
from covreg_xr.model.stages import REPLICATES
from covreg_xr.sampling.mean.noise import NoiseFactors, persistence

# The degrees of the trend, and of a curve that could make any change that is not abrupt.
_TREND, _CURVE, _SLOW_WAVES = 3, 12, 32
# In standard errors: a step that is kept, in a lone series; each further sign of it; and the
# largest score that chance gives.
_KEPT, _CONFIRMED, _BY_CHANCE = 5.2, 3.0, 4.0
# A step is tried at this share of the score that it needs. Each sign must show this share of it.
_TRIED, _AGREEMENT = 0.8, 0.6
# The most shifts in a series, and the fewest rows and share of the record that a level lasts.
_MOST, _FEWEST_ROWS, _LEAST_SHARE = 5, 18, 0.02
_PERSISTENCES, _BLOCK = np.array([0, 0.2, 0.4, 0.6, 0.75, 0.85, 0.92, 0.97]), 4096


def _least_rows(values: np.ndarray) -> int:
    return max(_FEWEST_ROWS, round(_LEAST_SHARE * len(values)))


class _Scan:
    """Regression on a `design` and one more step, for rows with these correlations to the last."""

    def __init__(self, design: np.ndarray, correlations: np.ndarray) -> None:
        self._rho = np.r_[0, correlations][:, None]
        self._first = (1 - self._rho**2) ** -0.5
        self._later = (1 - self._rho) * self._first
        self._axes = np.linalg.qr(self._whitened(design)).Q
        whole = self._first**2 + self._after(self._later**2)
        left = whole - (self._sums(self._axes) ** 2).sum(axis=1, keepdims=True)
        self.precision = np.where(left > 1e-6 * whole, left, np.inf)

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        return (values - self._rho * np.roll(values, 1, axis=0)) * self._first

    def _after(self, values: np.ndarray) -> np.ndarray:
        return values.sum(axis=0) - values.cumsum(axis=0)

    def _sums(self, white: np.ndarray) -> np.ndarray:
        """The product of each column with the whitened step that begins at each row."""
        return self._first * white + self._after(self._later * white)

    def innovations(self, values: np.ndarray) -> np.ndarray:
        white = self._whitened(values)
        return white - self._axes @ (self._axes.T @ white)

    def sizes(self, innovations: np.ndarray) -> np.ndarray:
        """(rows, series): the estimates. Their variance is the innovations' over `precision`."""
        return self._sums(innovations) / self.precision

    def scores(self, innovations: np.ndarray) -> np.ndarray:
        """The estimates over their standard errors, for innovations of variance 1."""
        return self._sums(innovations) / np.sqrt(self.precision)


class _Step(NamedTuple):
    """Its first row, its size and standard error, and the log likelihood of each other row."""

    row: int
    size: float
    error: float
    logs: np.ndarray


class _Series:
    """The observed `values` of one series, at these `times`, which count steps between rows."""

    def __init__(self, values: np.ndarray, times: np.ndarray) -> None:
        self._values, self._gaps, self._least = values[:, None], np.diff(times), _least_rows(values)
        self._curves = legvander(np.linspace(-1, 1, len(values)), _CURVE)

    def _design(self, rows: list[int], degree: int = _TREND) -> np.ndarray:
        steps = np.arange(len(self._values))[:, None] >= np.array(rows)
        return np.hstack([self._curves[:, : degree + 1], steps])

    def noise(self, rows: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """With steps at these rows: what is left, and each row's correlation with the last."""
        design = self._design(rows)
        left = self._values - design @ np.linalg.solve(design.T @ design, design.T @ self._values)
        rho = persistence(left, np.arange(len(left)) - np.r_[0, self._gaps < 1.5].astype(int))[0]
        return left[:, 0], (rho**self._gaps).clip(max=0.999)

    def step(self, row: int, rows: list[int], degree: int = _TREND, jump: bool = True) -> _Step:
        """The one at `row`, beside the other `rows`. Without `jump`, its innovation is unused."""
        correlations, others = self.noise(rows)[1], [one for one in rows if one != row]
        design = self._design(others, degree)
        if not jump:  # a shock that dies away as the noise does
            design = np.column_stack(
                [design, np.r_[np.zeros(row), 1, correlations[row:].cumprod()]]
            )
        scan = _Scan(design, correlations)
        innovations = scan.innovations(self._values)
        scores = scan.scores(innovations)[:, 0]
        variance = ((innovations**2).sum() - scores[row] ** 2) / (len(design) - design.shape[1] - 1)
        variance = max(variance, 1e-12 * float(self._values.var()), 1e-200)
        size, error = scan.sizes(innovations)[row, 0], np.sqrt(variance / scan.precision[row, 0])
        return _Step(row, size, error + 1e-300, scores**2 / variance / 2)

    def confirms(
        self, step: _Step, rows: list[int], degree: int = _TREND, jump: bool = True
    ) -> bool:
        again = self.step(step.row, rows, degree, jump)
        return again.size / step.size > _AGREEMENT and abs(again.size) > _CONFIRMED * again.error

    def _scanned(self, rows: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What steps at these rows leave, its innovations, and the scores of a further step."""
        left, correlations = self.noise(rows)
        scan = _Scan(self._design(rows), correlations)
        innovations = scan.innovations(self._values)
        innovations /= innovations.std() + 1e-100
        return left, innovations[:, 0], scan.scores(innovations)[:, 0]

    def _next(self, rows: list[int], least_score: float) -> int | None:
        """The likeliest row of a further step, whose two levels last and stand apart."""
        (left, _, scores), least = self._scanned(rows), self._least
        for _ in range(_MOST):
            row = int(np.abs(scores).argmax())
            if abs(scores[row]) < _TRIED * least_score:
                break
            if np.abs(np.r_[0, rows, len(left)] - row).min() >= least:
                sides = left[row - least : row + least].reshape(2, least)
                levels = np.median(sides, axis=1)
                spread = np.sqrt(np.mean((sides - levels[:, None]) ** 2))
                rise = levels[1] - levels[0]
                near = np.median(left[row - 4 : row + 4].reshape(2, 4), axis=1)
                if (
                    np.sign(scores[row]) * rise > max(spread, left.std())
                    and (near[1] - near[0]) / rise > 0.5
                ):
                    return row
            scores[max(0, row - least) : row + least] = 0
        return None

    def _clear(self, rows: list[int], least_score: float) -> list[int]:
        """The steps that stand out from the noise, and are neither fleeting nor gradual."""
        _, innovations, others = self._scanned(rows)
        # Long memory shows in the innovations' slow waves, and is greater still at a step's scale.
        # Pulses show in the other rows' scores, and a restless spell in the nearby innovations.
        slow = np.mean(dct(innovations, norm="ortho")[_TREND + 1 : _SLOW_WAVES] ** 2) ** 0.75
        pulses = np.abs(others[self._least : -self._least]).max() / _BY_CHANCE

        def is_clear(step: _Step) -> bool:
            nearby = innovations[step.row - self._least : step.row + self._least]
            error = step.error * max(1, slow, pulses, np.sqrt(np.mean(nearby**2)))
            is_large = abs(step.size) > least_score * error
            return (
                is_large
                and self.confirms(step, rows, _CURVE)
                and self.confirms(step, rows, jump=False)
            )

        return [row for row in rows if is_clear(self.step(row, rows))]

    def search(self, least_score: float) -> list[_Step]:
        """Steps are added while they seem to help, and then dropped until all are clear."""
        rows: list[int] = []
        while len(rows) < _MOST and (row := self._next(rows, least_score)):
            rows.append(row)
        while rows and (clear := self._clear(rows, least_score)) != rows:
            rows = clear
        return [self.step(one, rows) for one in rows]


def _given_others(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each series less its regression on the others, which is fitted to their changes."""
    both = seen[1:] & seen[:-1]
    changes = np.diff(values, axis=0) * both
    sizes = np.sqrt(np.einsum("np,np->p", changes, changes) / both.sum(axis=0).clip(1)) + 1e-30
    changes /= sizes
    factors = NoiseFactors(changes.clip(-4, 4, out=changes), both)
    weighted = factors.loadings / factors.own
    gain = np.linalg.solve(weighted @ factors.loadings.T + np.eye(len(weighted)), weighted)
    scores = values @ (gain / sizes).T.astype(np.float32)
    left = np.subtract(values, scores @ (factors.loadings * sizes).astype(np.float32))
    return left / (1 - (gain * factors.loadings).sum(axis=0)).astype(np.float32)


def _candidates(values: np.ndarray, seen: np.ndarray, least_score: float) -> np.ndarray:
    """(series,) whether a quick scan, with the gaps as they are filled, shows a step."""
    rows, found = np.arange(len(values)), np.zeros(values.shape[1], bool)
    trend = np.linalg.qr(legvander(np.linspace(-1, 1, len(rows)), _TREND)).Q
    for first in range(0, len(found), _BLOCK):
        own = values[:, first : first + _BLOCK]
        own = own - trend @ (trend.T @ own)
        nearest = np.abs(persistence(own, (rows - 1).clip(0))[:, None] - _PERSISTENCES).argmin(
            axis=1
        )
        for k in np.unique(nearest):
            scan = _Scan(trend, np.full(len(rows) - 1, _PERSISTENCES[k]))
            innovations = scan.innovations(own[:, nearest == k])
            series = np.flatnonzero(nearest == k)
            sd = np.sqrt((innovations**2).sum(axis=0) / seen[:, first + series].sum(axis=0))
            scores = np.abs(scan.scores(innovations)[_least_rows(own) : -_least_rows(own)])
            found[first + series] = scores.max(axis=0) > _TRIED * least_score * sd
    return found


def find_shifts(
    values: np.ndarray, seen: np.ndarray, times: np.ndarray, x: np.ndarray, column: int
) -> Shifts | None:
    """In `values`, (rows, series), which are in order of time and hold no cycle.

    Args:
        values: Each gap holds the series' trend.
        times: (rows,) in steps between rows.
        column: That of `x` which rises with the times.
    """
    if not (long := seen.sum(axis=0) > 3 * _FEWEST_ROWS).any():
        return None
    versions = [values, _given_others(values, seen)] if values.shape[1] > 1 else [values]
    least, rng = np.sqrt(_KEPT**2 + 2 * np.log(long.sum())), np.random.default_rng(0)
    tried, found = [_candidates(one, seen, least) & long for one in versions], []
    for j in np.flatnonzero(np.any(tried, axis=0)):
        rows = np.flatnonzero(seen[:, j])
        series = [_Series(one[rows, j].astype(float), times[rows]) for one in versions]
        steps = [
            one.search(least) if own[j] else [] for one, own in zip(series, tried, strict=True)
        ]
        # A shift in another series shows in what that says of this one, but not in this one itself.
        beside = [one.row for one in steps[-1]]
        steps[-1] = [one for one in steps[-1] if series[0].confirms(one, beside)]
        best = max(steps, key=lambda some: sum((one.size / one.error) ** 2 for one in some))
        sd = series[0].noise([one.row for one in best])[0].std() if best else 0
        for step in (one for one in best if abs(one.size) > sd):
            near = np.abs(np.arange(len(rows)) - step.row) < _FEWEST_ROWS
            place = rng.choice(x[rows[near], column], REPLICATES, p=softmax(step.logs[near]))
            size = step.size + step.error * rng.standard_normal(REPLICATES)
            found.append((j, 1 - step.row / len(rows), place, size))
    if not found:
        return None
    numbers, share, places, sizes = map(np.array, zip(*found, strict=True))
    return Shifts(column, numbers, share, places.T, sizes.T.astype(np.float32))
