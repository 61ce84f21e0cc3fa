"""A fit's persistence, and what it says of a row given its neighbours.

The standardised residuals z are split into K whitened scores u and what those leave:

    z = V B(x) u + r,   B(x) B(x)ᵀ = Vᵀ C(x) V

With few series V is the identity and there is no r. Otherwise it holds the leading patterns, and r
is split again, into scores on the other strong patterns and each series' remainder. Where rows are
whole steps apart in time, u is a seasonal vector autoregression. Elsewhere each score has its own
correlation function, as the parts of r have everywhere.

B is held at its average where that predicts better: a B that changes mixes a steady series with
noisy ones. Simulated u are always coloured by the draw's own C(x).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.lazy import cached_property
from covreg_xr.model.dependence.places import SAME_PLACE, nearest
from covreg_xr.model.geometry.coordinates import Geometry
from covreg_xr.model.persistence.autoregression import Clock, Lattice, Smoother, power
from covreg_xr.model.persistence.correlations import Correlations
from covreg_xr.model.persistence.estimation import fit_autoregression, is_changing
from covreg_xr.model.persistence.record import AverageCorrelation, Estimates
from covreg_xr.results import tiles
from covreg_xr.results.contents import Group
from covreg_xr.results.prediction import woodbury
from covreg_xr.results.prediction.woodbury import FEW_SERIES, Forecast, times

_PATTERNS, _MOST_SEASONS = 10, 400
# The points and draws over which C is averaged, and the numbers that finding B(x) may take.
_POINTS, _DRAWS, _MOST_DRAWS, _WORK = 12, 4, 32, 2**13
# The variance of the error in an exact value.
_EXACT = 1e-7
# Without an autoregression, a score is missing where under this share of it is seen.
_SEEN = 0.6


class Rows(NamedTuple):
    """Standardised rows: z = (y − centre) / sd, with NaN for gaps, seen with this `noise`."""

    x: np.ndarray
    places: np.ndarray
    centre: np.ndarray
    sd: np.ndarray
    z: np.ndarray
    noise: np.ndarray

    def take(self, rows: np.ndarray) -> Rows:
        return Rows(*(one[rows] for one in self))


class Parts(NamedTuple):
    """Rows as u and r.

    Attributes:
        likelihood: (rows, K, K + 1): of u, as `Smoother` takes it.
        seen: (rows, K): the share of each pattern that is observed.
        values: (rows, K + series): u and any r, with NaN for gaps.
    """

    x: np.ndarray
    places: np.ndarray
    likelihood: np.ndarray
    seen: np.ndarray
    values: np.ndarray

    def take(self, rows: np.ndarray) -> Parts:
        return Parts(*(one[rows] for one in self))


def _clock(group: Group, rows: Rows) -> tuple[Clock | None, Geometry | None]:
    """The steps of rows along a line, and the kernel's longest cycle of not too many steps."""
    order = np.lexsort(rows.places.T[::-1])
    gaps = np.diff(rows.places[order], axis=0)
    single = (gaps[:, 0] == 0) & (np.abs(gaps[:, 1] - 1) < 0.25)
    if gaps.shape[1] > 2 or single.sum() < 2 or np.mean(~gaps.any(axis=1)) > 0.1:
        return None, None
    seasons, cycle = 1, None
    for one in group.sampled.cycles:
        turns = (np.diff(one.coordinates(rows.x[order])[:, 0]) % 1)[single]
        if turns.std() < turns.mean() / 4 and seasons < 1 / turns.mean() < _MOST_SEASONS:
            seasons, cycle = round(1 / turns.mean()), one
    length = max(len(order) / len(np.unique(rows.places[:, 0])), 16)
    return Clock(float(gaps[single, 1].mean()), seasons, (length**0.25, length**0.5)), cycle


def _average(group: Group, x: np.ndarray) -> AverageCorrelation:
    posterior, series = group.sampled, group.sampled.n_series
    most = max(1, tiles.HELD_SIZE // (series * posterior.inverse_width))
    draws = tiles.evenly(group.n_draws, int(np.clip(most // _POINTS, 1, _DRAWS)))
    points = tiles.evenly(len(x), min(_POINTS, len(x), most))
    _, factors, noise, *_ = posterior.predictive(x[points], draws).factored()
    factors /= np.sqrt(noise + np.einsum("snjp,snjp->snp", factors, factors))[:, :, None]
    roots, span = factors.reshape(-1, series).T / np.sqrt(noise[..., 0].size), factors[0, 0].T
    for _ in range(4):
        span = np.linalg.qr(roots @ (roots.T @ span)).Q
    rotation, sizes, _ = np.linalg.svd(span.T @ roots, full_matrices=False)
    patterns, strength = span @ rotation, sizes**2 + _EXACT
    # A pattern is strong if noise like that which it leaves could not give so large a variance.
    variances = strength + (1 - np.square(roots).sum(axis=1)) @ patterns**2
    left = (series - variances.cumsum()) / np.arange(series - 1, -1, -1).clip(1)[: len(sizes)]
    edge = (1 + np.sqrt(series * group.rows_per_point / len(x))) ** 2
    count = np.flatnonzero((variances > edge * left)[: series // 2]).max(initial=0) + 1
    patterns, strength = patterns[:, :count], strength[:count]
    noise = (1 - patterns**2 @ strength).clip(_EXACT)
    return AverageCorrelation(min(_PATTERNS, posterior.width, count), patterns, strength, noise)


def _of_single_rows(group: Group, x: np.ndarray) -> Estimates:
    """Those that do not depend on the order of the rows."""
    if group.sampled.n_series > FEW_SERIES:
        average = _average(group, x)
        covariance = average.covariance[: average.rank, : average.rank]
        return Estimates(average, power(covariance, 0.5, _EXACT))
    moments = group.moments(x[tiles.evenly(len(x), _POINTS)], tiles.evenly(group.n_draws, _DRAWS))
    return Estimates(None, power(woodbury.correlations(moments).mean(axis=(0, 1)), 0.5, _EXACT))


class Persistence:
    """That of one group: the `stored` one, or else estimated from its `fitted` rows.

    Attributes:
        patterns: (series, any): V, which is the first `rank` of them, and the other strong ones.
        dual: (series, K): V over the frame. The other attributes are as in `Estimates`.
    """

    def __init__(self, group: Group, fitted: Rows, stored: Estimates | None) -> None:
        self._group, self._rows = group, fitted.take(~np.isnan(fitted.z).all(axis=1))
        found = stored or _of_single_rows(group, self._rows.x)
        self.average, self.frame, self._follows, self._cycle, self.autoregression, _ = found
        self._correlations, self.rank = found.correlations, len(self.frame)
        self.patterns = self.average.patterns if self.average else np.eye(self.rank)
        self.dual = self.patterns[:, : self.rank] @ np.linalg.inv(self.frame)
        if not stored:
            self._estimate_in_time(self._rows)

    def _estimate_in_time(self, rows: Rows) -> None:
        self.fitted = self.split(rows, roots := self.roots(rows.x))
        clock, self._cycle = _clock(self._group, rows)
        if clock and (lattice := self._lattice(clock, rows.x, rows.places)):
            self._follows = is_changing(clock, lattice, self.fitted.likelihood, roots)
            if not self._follows:
                self.fitted = self.split(rows, self.roots(rows.x))
            own = self.fitted.likelihood, self.fitted.seen
            self.autoregression = fit_autoregression(clock, lattice, *own)

    @property
    def estimates(self) -> Estimates:
        in_time = self._cycle, self.autoregression, self.correlations
        return Estimates(self.average, self.frame, self._follows, *in_time)

    @cached_property
    def fitted(self) -> Parts:
        return self.split(self._rows, self.roots(self._rows.x))

    def _lattice(self, clock: Clock, x: np.ndarray, places: np.ndarray) -> Lattice | None:
        both = np.vstack([self._rows.x[:1], x])
        phase = self._cycle.coordinates(both)[:, 0] if self._cycle else np.zeros(len(both))
        return clock.lattice(places, phase[1:] - phase[0])

    @cached_property
    def correlations(self) -> Correlations:
        if self._correlations:
            return self._correlations
        # A score that is missing in every row is set to 0, or it would have no correlogram at all.
        values = np.where(np.isnan(self.fitted.values).all(axis=0), 0, self.fitted.values)
        return Correlations.fit(values, self.fitted.places, slice(self.patterns.shape[1], None))

    def roots(self, x: np.ndarray) -> np.ndarray:
        """(points, K, K): B(x), as the frame times a lower triangle, for the average of draws."""
        if not self._follows:
            return np.broadcast_to(self.frame, (len(x), *self.frame.shape))
        group, count = self._group, int(np.clip(_WORK / self.dual.size, _DRAWS, _MOST_DRAWS))
        draws, parts = tiles.evenly(group.n_draws, count), []
        for points in tiles.spans(len(x), tiles.BLOCK_SIZE / count / self.dual.size):
            moments = group.moments(x[points], draws, dtype=np.float32 if self.average else float)
            if self.average:
                along = woodbury.unit_factors(moments) @ self.dual.astype(np.float32)
                parts.append((along.mT @ along).mean(axis=0, dtype=float))
            else:
                parts.append(self.dual.T @ woodbury.correlations(moments).mean(axis=0) @ self.dual)
        return self.frame @ np.linalg.cholesky(np.concatenate(parts) + 1e-6 * np.eye(self.rank))

    def split(self, rows: Rows, roots: np.ndarray) -> Parts:
        """`roots` are theirs."""
        rank, own, others = self.rank, np.eye(self.rank), []
        if self.average:
            z, prior = rows.z / np.sqrt(1 + rows.noise), self.average.covariance
            scores, variances, doubt = self.average.scores(z)
            seen = 1 - variances / prior.diagonal()
            precision = np.linalg.inv(doubt + _EXACT * own)
            evidence = precision @ scores[:, :rank, None]
            precision = power(precision - np.linalg.inv(prior[:rank, :rank]), 1)
            others = [np.where(seen < _SEEN, np.nan, scores)[:, rank:]]
            others.append(z - scores @ self.patterns.T)
        else:
            seen = 1.0 * ~np.isnan(rows.z)
            precision = (seen / (rows.noise + _EXACT))[..., None] * own
            evidence = precision @ np.nan_to_num(rows.z)[..., None]
        likelihood = roots.mT @ np.concatenate([precision @ roots, evidence], axis=2)
        u = np.linalg.solve(own + likelihood[..., :rank], likelihood[..., rank:])[..., 0]
        values = np.hstack([np.where(seen[:, :rank] < _SEEN, np.nan, u), *others])
        return Parts(rows.x, rows.places, likelihood, seen[:, :rank], values)

    def smoother(
        self, x: np.ndarray, places: np.ndarray, known: Parts | None = None
    ) -> Smoother | None:
        """For rows at `places`; `None` if the autoregression does not apply."""
        if not self.autoregression:
            return None
        count, likelihood = len(x), None
        if known:
            distance = nearest(places, known.places, 1)[0][:, 0]
            known = known.take(distance < self.autoregression.clock.reach)
            x, places = np.vstack([x, known.x]), np.vstack([places, known.places])
        if not (lattice := self._lattice(self.autoregression.clock, x, places)):
            return None
        if known:
            likelihood = lattice._replace(node=lattice.node[count:]).total(known.likelihood)
        nodes = lattice.node[:count]
        return Smoother(self.autoregression, lattice, nodes, likelihood)

    def simulate(
        self, x: np.ndarray, places: np.ndarray, numbers: range, rng: np.random.Generator
    ) -> np.ndarray:
        """(records, rows, K): u, with the identity as its covariance."""
        if smoother := self.smoother(x, places):
            return smoother.whitened(numbers, rng)
        normals = rng.standard_normal((len(numbers), len(x), self.rank))
        return self.of_scores().correlate(normals, places, np.ones(normals.shape[1:], bool))

    def of_scores(self) -> Correlations:
        """The correlation functions of u."""
        return Correlations(self.correlations.shapes, self.correlations.shares[: self.rank])

    def of_rest(self) -> Correlations:
        """Those of each series' r, from those of its parts."""
        assert self.average
        count, noise = self.patterns.shape[1], self.average.noise[:, None]
        parts = (self.patterns**2 * self.average.strength)[:, self.rank :]
        total = parts.sum(axis=1, keepdims=True) + noise
        shares = self.correlations.shares
        mixed = (parts @ shares[self.rank : count] + noise * shares[count:]) / total
        return Correlations(self.correlations.shapes, mixed)

    def known(self, rows: Rows, own: Parts | None, hidden: np.ndarray | None) -> Parts:
        """The rows that inform these: the fitted ones, and their `own` if those are given.

        Rows with other values than the fitted ones at the same places are another record, which is
        independent of the fitted rows. Their `hidden` series are not used.
        """
        distance, index = (one[:, 0] for one in nearest(self.fitted.places, rows.places, 1))
        shared = distance <= SAME_PLACE
        gaps = np.abs(rows.z[shared] - self._rows.z[index[shared]])
        is_same = (gaps > 1e-3).sum() <= (gaps <= 1e-3).sum() and np.isfinite(distance).any()
        used = np.full(len(self._rows.z), is_same)
        if hidden is not None and is_same:
            shown = self._rows._replace(z=np.where(hidden, np.nan, self._rows.z))
            return self.split(shown, self.roots(shown.x))
        if own is None:
            return self.fitted.take(used)
        used[index[shared]] = False
        both = zip(own.take(~np.isnan(rows.z).all(axis=1)), self.fitted.take(used), strict=True)
        return Parts(*map(np.concatenate, both))


class Neighbours:
    """What the `known` rows say of some `rows`, each without what is known at its own place."""

    @classmethod
    def of(
        cls,
        model: Persistence,
        rows: Rows,
        chosen: np.ndarray,
        own: bool,
        hidden: np.ndarray | None,
    ) -> Neighbours | None:
        """For the `chosen` rows, if any are known. With `own`, the `rows` inform each other."""
        parts = model.split(rows, roots := model.roots(rows.x))
        known = model.known(rows, parts if own else None, hidden)
        if not own and not len(known.x):
            return None
        return cls(model, rows.take(chosen), parts.take(chosen), roots[chosen], known)

    def __init__(
        self, model: Persistence, rows: Rows, own: Parts, roots: np.ndarray, known: Parts
    ) -> None:
        self._model, self._own, self._gaps = model, own, np.isnan(rows.z)
        rank, count = model.rank, len(model.patterns.T)
        self._smoother = model.smoother(rows.x, rows.places, known)
        means = np.zeros((len(roots), count + len(model.patterns)))
        left = np.ones(means.shape)
        if len(known.x) and (model.average or not self._smoother):
            columns = slice(known.values.shape[1])
            means[:, columns], left[:, columns] = model.correlations.predict(
                known.values, known.places, rows.places
            )
        mean, covariance = means[:, :rank], left[:, :rank, None] * np.eye(rank)
        if self._smoother:
            self._mean, self._covariance = mean, covariance = self._smoother.from_others()
            # The model's own covariance is not quite the identity. What it lacks is added as the
            # neighbours fade, so that a row far from them all has the reported Σ(x).
            faded = covariance @ np.linalg.matrix_power(self._smoother.whitening(0), 2)
            covariance = covariance + faded @ (faded.mT - covariance)
        means[:, :rank] = (roots @ mean[..., None])[..., 0]
        shift = means[:, :count] @ model.patterns.T + means[:, count:]
        root, inverse = power(covariance, 0.5), np.linalg.inv(roots)
        maps = roots @ root @ inverse, np.linalg.solve(root, inverse).mT, model.patterns
        self.forecast = Forecast(rows.centre, shift * rows.sd, rows.sd, left[:, rank:], *maps)

    def errors(self, numbers: range, rng: np.random.Generator) -> np.ndarray:
        """(draws, rows, K): the forecast's errors in u, whitened, and joint over the rows.

        Each is the error given its own row too, and an independent part that the row would show.
        """
        rank = self._model.rank
        normals = rng.standard_normal((len(numbers), len(self._gaps), rank))
        if not self._smoother:
            unknown = np.isnan(self._own.values[:, :rank])
            return self._model.of_scores().correlate(normals, self._own.places, unknown)
        before, likelihood = self._covariance, self._own.likelihood
        gain = np.linalg.inv(np.eye(rank) + before @ likelihood[..., :rank])
        mean = gain @ (self._mean[..., None] + before @ likelihood[..., rank:])
        errors = self._smoother.whitened(numbers, rng, mean[:, None])
        whitening, shown = power(before, -0.5), power(before - gain @ before, 0.5)
        errors = times(np.linalg.inv(self._smoother.whitening(0))[None], errors)
        return times(whitening[None], errors + times(shown[None], normals))

    def correlated(self, errors: np.ndarray) -> np.ndarray:
        """The standardised `errors` of r, (draws, rows, series), made joint along each gap."""
        if not self._model.average:
            return errors
        return self._model.of_rest().correlate(errors, self._own.places, self._gaps)
