"""What each element's own rows show.

The posterior shares what it learns among all series. It shrinks a change that is confined to a few
of them, and lends part of that change to the rest. Sample moments do neither.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from covreg_xr.model.margins import Truncated
from covreg_xr.results import tiles
from covreg_xr.results.change import inference
from covreg_xr.results.change.alternatives import families
from covreg_xr.results.change.influence import Influence, Neighbours, Persistence, influence
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.indices.moments import IndexedGroup
from covreg_xr.results.prediction.margins import Cuts
from covreg_xr.results.quantities.matrices import Covariance, Entries
from covreg_xr.results.quantities.table import Quantity

# Where the set of observed series changes, so would an index. So a row must have this share of
# its weight, or else give it with a squared error under this share of its variance.
_COVERED, _INDEX_ERROR, _MOST_MEMBERS = 0.9, 0.025, 400
# With less than this share of its variance left, a series is itself held fixed.
_LEAST_LEFT = 1e-6
_DRAWS, _POINTS, _SCANS = 16, 32, 30


def _average(group: Group, name: str, x: np.ndarray, series: np.ndarray) -> np.ndarray:
    """(points, series): the posterior mean of the `mean` or the `variance`, from a few draws."""
    draws, count = tiles.evenly(group.n_draws, min(_DRAWS, group.n_draws)), group.sampled.n_series
    each = len(draws) * (group.cost(2, len(series)) - group.cost(1, len(series)))
    most = 4 * tiles.BLOCK_SIZE / each
    # Asked for together, each index would get its covariance with every series.
    kinds = [one for one in np.split(series, [series.searchsorted(count)]) if len(one)]

    def of_points(points: slice) -> np.ndarray:
        moments = (group.moments(x[points], draws, one, np.float32) for one in kinds)
        return np.hstack([getattr(one, name).mean(axis=0, dtype=float) for one in moments])

    return np.concatenate(list(tiles.mapped(of_points, tiles.spans(len(x), most))))


def _latent_residuals(group: Group, x: np.ndarray, y: np.ndarray, of_mean: bool) -> np.ndarray:
    """Those of all series, where some are ranked. Tied scores are drawn under one constant Σ.

    Expected scores would vary less, and be less alike, in the seasons that have more ties. For a
    test `of_mean` they serve, once they are stretched by what the ties lose.
    """
    series, rng = np.arange(y.shape[1]), np.random.default_rng(0)
    draws, every = (
        tiles.evenly(group.n_draws, min(8, group.n_draws)),
        Entries(series, series, False),
    )
    some = x[rng.choice(len(x), _POINTS)]
    total = sum(Covariance(group.moments(one[None], draws)).total(every)[0] for one in some)
    covariance, seen = np.asarray(total) / _POINTS / len(draws), ~np.isnan(y)
    bounds = Cuts.of(group).bounds(y) - _average(group, "mean", x, series)
    bounds = np.where(seen, bounds, np.reshape([-np.inf, np.inf], (2, 1, 1)))
    is_open, sd = bounds[1] > bounds[0], np.sqrt(covariance.diagonal())
    centre, doubt = Truncated(*bounds / sd).moments()
    z = np.where(is_open, centre * sd, bounds[0])
    if of_mean:
        return np.where(seen, z, np.nan) / (1 - np.mean(doubt * is_open, axis=0, where=seen))
    precision = np.linalg.pinv(covariance, hermitian=True)
    for _ in range(_SCANS):
        for j in np.flatnonzero(is_open.any(axis=0)):
            rows, own = is_open[:, j], precision[j, j] ** -0.5
            centre = (z[:, j] - z @ precision[j] * own**2)[rows]
            z[rows, j] = centre + own * Truncated(*(bounds[:, rows, j] - centre) / own).draw(rng)
    return np.where(seen, z, np.nan)


def _index(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(rows,) from the series that each row has. The absolute `weights` sum to 1."""
    values, weights = values[:, weights != 0], weights[weights != 0]
    seen, values = ~np.isnan(values), np.nan_to_num(values)
    share = seen @ np.abs(weights)
    index, doubtful = values @ weights / share, share < _COVERED
    if doubtful.any():
        some = slice(None, None, len(weights) // _MOST_MEMBERS + 1)
        seen, values, weights = seen[:, some] * 1.0, values[:, some], weights[some]
        covariance = values.T @ values / (seen.T @ seen).clip(1)
        missed = (
            seen * weights * np.abs(weights).sum() / (seen @ np.abs(weights))[:, None] - weights
        )
        error = np.abs(np.einsum("np,np->n", missed @ covariance, missed))
        doubtful &= ~(error < _INDEX_ERROR * weights @ covariance @ weights)
    return np.where(doubtful, np.nan, index)


def _left_by(given: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What the regression of each column of `values` on the `given` columns leaves."""
    seen = ~np.isnan(values + given.sum(axis=1, keepdims=True))
    given, values = np.nan_to_num(given), np.where(seen, values, 0)
    gram = np.stack([seen.T @ (given * one[:, None]) for one in given.T], axis=1)
    slopes = np.linalg.pinv(gram, _LEAST_LEFT, hermitian=True) @ (values.T @ given)[..., None]
    left = (values - given @ slopes[..., 0].T) * seen
    is_free = np.square(left).sum(axis=0) > _LEAST_LEFT * np.square(values).sum(axis=0)
    return np.where(seen & is_free, left, np.nan)


class Sample:
    """The fitted rows of one group, for some pairs of its series or indices.

    Results have one entry for each pair, and are NaN where a series does not vary.
    """

    def __init__(
        self,
        fitted: FitContents,
        g: int,
        indexed: Group,
        y: np.ndarray,
        entry: Quantity,
        pairs: np.ndarray,
    ) -> None:
        """`indexed` is group `g` with any indices, `y` its data, and `pairs` is (2, any)."""
        self._fitted, self._g, self._indexed, self._y = fitted, g, indexed, y
        self._entry, self._x, self._size = entry, fitted.x[g], pairs.shape[1]
        columns = indexed.scaling.columns[pairs]
        self._live = np.flatnonzero((columns >= 0).all(axis=0))
        given = np.zeros(0, int)
        if isinstance(indexed, IndexedGroup) and indexed.given is not None:
            self._indexed, given = replace(indexed, given=None), indexed.given
        self._series = np.union1d(columns[:, self._live], given)
        self._given = np.searchsorted(self._series, given)
        if entry.given_others:
            self._series = np.arange(len(indexed.scaling.fitted))
        self._places = np.searchsorted(self._series, columns[:, self._live])
        self._unit = entry.unit(*indexed.scaling.scale[pairs[:, self._live]])
        self._centre = entry.is_location * indexed.scaling.center[pairs[0, self._live]]

    @cached_property
    def _residuals(self) -> np.ndarray:
        """(rows, series), in the sampler's units. Indices come last."""
        group, series = self._fitted.groups[self._g], self._series
        count, values = group.sampled.n_series, group.scaling.standardize(self._y)
        weights = np.zeros((0, count))
        if isinstance(self._indexed, IndexedGroup):
            weights = self._indexed.weights[series[series >= count] - count]
        needed = np.union1d(series[series < count], np.flatnonzero(weights.any(axis=0)))
        if np.isin(group.scaling.fitted[needed], list(group.scaling.margins)).any():
            values = _latent_residuals(group, self._x, values, self._entry.is_location)[:, needed]
        else:
            values = values[:, needed] - _average(group, "mean", self._x, needed)
        indices = (_index(values, one[needed].astype(float)) for one in weights)
        return np.column_stack([values[:, np.isin(needed, series)], *indices])

    @cached_property
    def _standardised(self) -> np.ndarray:
        """Over their posterior s.d., so that a change in a variance is none in a correlation."""
        return self._residuals / np.sqrt(_average(self._indexed, "variance", self._x, self._series))

    @cached_property
    def _mean(self) -> np.ndarray:
        return _average(self._indexed, "mean", self._x, self._series)

    @cached_property
    def _neighbours(self) -> Neighbours:
        serial, places = self._fitted.model.serial, self._fitted.ruler.fitted[self._g]
        least = None if isinstance(serial, str) else serial
        return Neighbours(places, self._indexed.rows_per_point, least)

    def _influence(self, values: np.ndarray, span: slice, rows: np.ndarray) -> Influence:
        """On these rows alone. A partial correlation is minus that of two columns of yΣ⁻¹."""
        first, second = self._places[:, span]
        if not self._entry.given_others:
            u, v, given = (values[np.ix_(rows, one)] for one in (first, second, self._given))
            u, v = (_left_by(given, one) if len(self._given) else one for one in (u, v))
            return influence(self._entry, u, v)
        values = values[rows]
        complete = values[~np.isnan(values).any(axis=1)]
        if len(complete) <= values.shape[1]:
            return influence(self._entry, *np.full((2, len(values), len(first)), np.nan))
        values = values @ np.linalg.pinv(complete.T @ complete, hermitian=True)
        sign = np.where(first == second, 1, -1)
        return influence(self._entry, values[:, first], sign * values[:, second])

    def _blocks(self) -> Iterator[tuple[slice, Persistence]]:
        every = np.ones(len(self._x), bool)
        for span in tiles.spans(len(self._live), tiles.BLOCK_SIZE / 16 / len(every)):
            yield (
                span,
                Persistence(self._influence(self._standardised, span, every), self._neighbours),
            )

    @np.errstate(divide="ignore", invalid="ignore")
    def estimates(self, periods: Sequence[np.ndarray]) -> list[inference.Estimate]:
        """In the data's units, for one set of rows, or for two whose difference is wanted."""
        entry, result = self._entry, np.full((len(periods), 3, self._size), np.nan)
        lost = len(self._series) - 2 if entry.given_others else len(self._given)
        for span, persistence in self._blocks() if len(self._live) else ():
            found = [self._influence(self._residuals, span, rows) for rows in periods]
            weights = np.zeros((len(self._x), span.stop - span.start))
            for sign, rows, one in zip((1, -1), periods, found, strict=False):
                weights[rows] += sign * one.seen / one.rows.clip(1)
            inflation = persistence.inflation(weights)
            for own, rows, one in zip(result, periods, found, strict=True):
                value, error, dof = inference.estimate(entry, one, persistence, inflation, lost)
                if entry.is_location:
                    # μ at the gaps is the model's guess, so what it adds counts as error too.
                    mean = self._mean[np.ix_(rows, self._places[0, span])]
                    whole = mean.sum(axis=0) / len(mean)
                    guess = whole - (mean * one.seen).sum(axis=0) / one.rows
                    value, error = value + whole, np.hypot(error, guess)
                unit = self._unit[span]
                error = error if entry.is_bounded else error * unit
                own[:, self._live[span]] = value * unit + self._centre[span], error, dof
        return [inference.Estimate(*own) for own in result]

    @np.errstate(divide="ignore", invalid="ignore")
    def constancy(self, rows: np.ndarray) -> np.ndarray:
        """The p-value of no change among these rows."""
        entry, fitted, result = self._entry, self._fitted, np.full(self._size, np.nan)
        if not (len(self._live) and rows.any()):
            return result
        shapes = families(fitted.model, fitted.layout.axes, self._x, rows)
        values = self._standardised if entry.is_correlation else self._residuals
        for span, persistence in self._blocks():
            found = self._influence(values, span, rows)
            # A correlation's ψ has one variance, as has a variance's while that is constant.
            spread = found.seen * found.variance if entry.is_bounded else found.psi**2
            if entry.is_location:
                found = self._influence(values + self._mean, span, rows)
            slope = found.a**2 if min(entry.powers) < 0 else found.seen * 1.0
            is_variance = entry.powers == (2,)
            tail = inference.constancy(
                found.psi, slope, spread, shapes, persistence, rows, is_variance
            )
            result[self._live[span]] = np.where(
                found.is_diagonal & (len(entry.powers) == 2), np.nan, tail
            )
        return result
