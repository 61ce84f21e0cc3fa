"""The mean, fitted before the covariance, with red noise in place of independent rows.

The series are split into the noise's leading patterns and what those leave of each series. Every
part is a target of `Regression`. The covariance is then fitted to the residuals, which are
stretched to make up for the variance that estimating the mean took from them.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.model.dependence.places import blocks
from covreg_xr.model.dependence.shapes import WHITE, Shape
from covreg_xr.model.mean_parts import GapError
from covreg_xr.model.process import Process
from covreg_xr.model.stages import Mean
from covreg_xr.sampling.components import correlation_root, principal
from covreg_xr.sampling.mean.gaps import Gaps
from covreg_xr.sampling.mean.regression import Draws, Regression
from covreg_xr.sampling.mean.whitening import Whitening

# Up to this many series are split wholly into patterns. More have this many, and a remainder.
_ALL_PATTERNS, _PATTERNS = 12, 8
# The most functions that carry the remainder's mean, and the share of the noise that one must pass.
_MOST_FUNCTIONS, _WORTH_KEEPING = 24, 3e-4
# The most shapes of noise that are tried, fewer as the targets are many; and the targets asked.
_SHAPES, _SHAPES_TIMES_TARGETS, _PROBES = (4, 24), 6e4, 32
# Gaps are filled from the fit, and the fit repeated, if they are over this share of the cells.
_REFILL = 0.02
# Under Student tails, residuals are cut off at this many robust standard deviations.
_OUTLYING = 4.0
# The share of white noise that the likelihood supposes, by whether rows lie on a line. In smoothed
# data it would otherwise turn on the faintest scales, which no shape of noise fits, and make up for
# them with a rough mean.
_JITTER = {True: 0.01, False: 0.07}
# Fewer rows cannot tell red noise, and the draws' tails are too heavy to have a variance.
_FEWEST_ROWS = 8
_DRAWS, _BLOCKS, _PARTS = 200, 16, 8


def _ridge(y: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Each series' ridge regression on `basis` and a constant, from its observed cells."""
    basis = np.column_stack([basis[:, (basis**2).sum(axis=0) > 0.01], np.full(len(y), 100.0)])
    seen, fitted = ~np.isnan(y), np.empty(y.shape)
    gram = basis.T @ basis + np.eye(basis.shape[1])
    masks, which = np.unique(np.packbits(seen, axis=0), axis=1, return_inverse=True)
    members = np.split(
        np.argsort(which.ravel(), kind="stable"), np.cumsum(np.bincount(which.ravel()))
    )
    for series in members[: masks.shape[1]]:
        lost = basis[~seen[:, series[0]]]
        sums = basis.T @ np.nan_to_num(y[:, series], copy=False)
        fitted[:, series] = basis @ np.linalg.solve(gram - lost.T @ lost, sums)
    return fitted


def quantiles(values: np.ndarray, probability: float) -> np.ndarray:
    """`np.nanquantile` of each column, without its loop over them."""
    ordered, each = np.sort(values, axis=0), np.arange(values.shape[1])
    place = probability * (np.count_nonzero(~np.isnan(values), axis=0) - 1)
    below, above = (ordered[end(place).astype(int), each] for end in (np.floor, np.ceil))
    return below + place % 1 * (above - below)


def winsorised(residual: np.ndarray) -> np.ndarray:
    centre = quantiles(residual, 0.5)
    reach = _OUTLYING * quantiles(np.abs(residual - centre), 0.9) / 1.645
    reach[reach == 0] = np.inf
    return residual.clip(centre - reach, centre + reach)


class Targets(NamedTuple):
    """What is regressed, and the noise that it may have. The first `patterns` columns are those."""

    values: np.ndarray
    scale: np.ndarray
    jitter: np.ndarray
    whitening: Whitening
    shapes: list[Shape]
    patterns: int


class MeanFit:
    """The posterior of μ(x) = m + Γψ(x).

    Attributes:
        process: Of the functions ψ; `None` for a constant mean.
        residual: (rows, series), NaN where the data are.
        stretch: (series,) the factor by which each one's squares were raised.
        rank: The number of functions.
        previous: Each row's nearest earlier one.
        gap_error: What gaps add to the error of the `draw`s.
        step: The posterior of a learned step's place, as a `StepEvidence`.
    """

    step: Any = None
    gap_error: GapError | None = None

    def __init__(
        self,
        y: np.ndarray,
        x: np.ndarray,
        places: np.ndarray,
        process: Process | None,
        *,
        red: bool,
        robust: bool,
    ) -> None:
        """Args: `red` allows red noise; `robust` limits the pull of outliers."""
        self.process, self._whitening = process, Whitening(places)
        self._red = red and len(y) >= _FEWEST_ROWS
        self._features = process.features(x) if process else np.zeros((len(x), 0))
        self._repeating = np.zeros(0, bool)
        if process:
            cycles = tuple(filter(process.repeats, range(len(process.bases))))
            self._repeating = process.members(cycles)[0]
        seen = ~np.isnan(y)
        self.previous = self._whitening.index[:, 0]
        previous = self.previous if self._red else np.arange(len(y))
        gaps = None if seen.all() else Gaps(seen, process, self._features, previous)
        self._centre = quantiles(y, 0.5) if robust else np.nanmean(y, axis=0)
        centred = winsorised(y - self._centre) if robust else y - self._centre
        least = 1e-12 * np.nanmean(centred**2, axis=0)
        fitted = _ridge(centred, self._basis(0.3, 0.12, 0.3))
        del centred
        for _ in range(1 + (robust or (~seen).mean() > _REFILL)):
            noise = y - self._centre - fitted
            noise = winsorised(noise) if robust else noise
            self._scale = np.sqrt(np.nanmean(noise**2, axis=0) + least + 1e-300)
            noise = np.nan_to_num(np.divide(noise, self._scale, out=noise), copy=False)
            noise = noise.astype(np.float32)
            fitted /= self._scale
            if gaps:
                gaps.fill(fitted, noise)
            self._find_patterns(noise)
            fitted += noise
            # From here on it holds the targets, which are as large.
            fitted = self._split(fitted)
            self._fit(fitted, noise)
            fitted = self._fitted()
            fitted *= self._scale
        residual = np.subtract(y, fitted, out=fitted)
        residual -= self._centre
        residual /= self._scale
        np.copyto(residual, noise, where=~seen)
        del fitted, noise
        before, residual = np.einsum("np,np->p", residual, residual), self._split(residual)
        self._errors = self._error_patterns(residual)
        self.residual = self._joined(self._stretched(residual))
        if gaps:
            error, variance = gaps.error(self._scale)
            self.gap_error = error if len(error.series) else None
            self.residual *= np.sqrt(1 + variance.clip(max=1))
        self.stretch = np.einsum("np,np->p", self.residual, self.residual) / (before + 1e-300)
        self.residual *= self._scale
        self.residual[~seen] = np.nan

    def _basis(self, length: float, cycle_length: float, amplitude: float) -> np.ndarray:
        """The features times their prior scales. Terms that repeat have amplitude 1."""
        if self.process is None:
            return self._features
        hyper = self.process.hyper_at(length)
        for t in range(len(self.process.bases)):
            if self.process.repeats(t):
                own = self.process.lengths_of(t)
                hyper[own] = self.process.hyper_at(cycle_length)[own]
            else:
                hyper[self.process.lengths + t] = np.log(amplitude)
        return self._features * self.process.scales(hyper)

    def _split(self, values: np.ndarray) -> np.ndarray:
        """From (rows, series) to (rows, targets)."""
        scores = values @ self._patterns
        if self._patterns.shape[0] == self._patterns.shape[1]:
            return scores
        targets, count = np.hstack([scores, values]), scores.shape[1]
        for rows in np.array_split(np.arange(len(values)), min(len(values), _PARTS)):
            targets[rows[0] : rows[-1] + 1, count:] -= scores[rows] @ self._patterns.T
        return targets

    def _joined(self, targets: np.ndarray) -> np.ndarray:
        count = self._patterns.shape[1]
        values = targets[..., :count] @ self._patterns.T
        if targets.shape[-1] > count:
            values += targets[..., count:]
        return values

    def _find_patterns(self, noise: np.ndarray) -> None:
        """And each row's scale, from a first estimate of the noise."""
        # The data's own leading patterns would single out red noise that chances to look smooth.
        changes = noise - noise[self._whitening.index[:, 3]] / 2
        changes -= noise[self._whitening.index[:, 0]] / 2
        if noise.shape[1] <= _ALL_PATTERNS:
            self._patterns = np.linalg.eigh(changes.T.astype(float) @ changes)[1]
        else:
            count = min(_PATTERNS, max(1, len(noise) // 4))
            self._patterns = np.linalg.qr(principal(changes.T, count)[0].T.astype(float))[0]
        self._row_sd = self._row_scale(changes)

    def _fit(self, targets: np.ndarray, noise: np.ndarray) -> None:
        """Fit targets without gaps, given a first estimate of the series' noise."""
        shapes, sample = [WHITE], noise[:: len(noise) * noise.shape[1] // 2**23 + 1]
        jitter = _JITTER[self._whitening.line] * self._red * self._split(sample).var(axis=0)
        if self._red:
            count, total = self._patterns.shape[1], targets.shape[1]
            asked = np.r_[:count, count : total : total // _PROBES + 1]
            probes = targets[:, asked]
            bases = self._basis(0.3, 0.1, 1e-3), self._basis(0.3, 0.1, 3), self._basis(0.06, 0.1, 1)
            left = np.hstack([probes - _ridge(probes, 3 * basis) for basis in bases])
            most = int(np.clip(_SHAPES_TIMES_TARGETS / total, *_SHAPES))
            shapes = self._whitening.shortlist(left, np.tile(jitter[asked], len(bases)), most)
        given = targets, self._row_sd, jitter, self._whitening, shapes
        self.targets = Targets(*given, self._patterns.shape[1])
        self._regression = Regression(self.process, self._features, *given)
        self._compress()
        self._regression.keep(self._patterns.shape[1])

    def release(self) -> np.ndarray:
        """Hand over the `residual`, and drop what is as large: the draws need none of it."""
        residual = self.residual
        del self.residual, self.targets
        return residual

    def at_rows(self) -> np.ndarray:
        """The posterior mean of μ, shaped (rows, series)."""
        values = self._fitted()
        values *= self._scale
        return np.add(values, self._centre, out=values)

    def term_at_rows(self, term: int) -> np.ndarray:
        """The part of it that is one term's, in single precision."""
        own = self.process.members((term,))[0] if self.process else slice(0)
        weights = np.linalg.solve(self._regression.transform, self._weights())[own] * self._scale
        return self._features[:, own].astype(np.float32) @ weights.astype(np.float32)

    def _weights(self) -> np.ndarray:
        count = self._patterns.shape[1]
        weights = np.vstack([self._regression.weights[:count], self._loadings.T @ self._functions])
        return self._joined(weights.T)

    def _fitted(self) -> np.ndarray:
        weights = np.vstack([self._weights(), self._joined(self._regression.level)])
        return np.column_stack([self._features, np.ones(len(self._features))]) @ weights

    def _row_scale(self, changes: np.ndarray) -> np.ndarray:
        """Each row's noise s.d. over the typical one: a smooth curve, shrunk by James and Stein."""
        squares = (changes**2).mean(axis=1, keepdims=True, dtype=float)
        logs = np.log(squares + 0.2 * squares.mean() + 1e-300)
        basis = self._basis(0.2, 0.15, 0.3)
        curve = _ridge(logs - logs.mean(), basis)[:, 0]
        strength = np.linalg.svdvals(basis) ** 2
        # Neighbouring changes share a row, which about doubles the curve's sampling variance.
        chance = 2 * (strength / (1 + strength)).sum() * logs.var()
        return np.exp(max(0, 1 - chance / (curve @ curve + 1e-300)) * curve / 2)

    def _compress(self) -> None:
        """Put the remainder's mean on a few functions, which have mean square 1."""
        weights = self._regression.weights[self._patterns.shape[1] :]
        self._loadings, self._functions = np.zeros((0, len(weights))), weights[:0]
        if weights.size:
            values, vectors = np.linalg.eigh(
                self._features.T @ self._features / len(self._features)
            )
            used = values > 1e-10 * values.max()
            roots, vectors = np.sqrt(values[used]), vectors[:, used]
            left, sizes, right = np.linalg.svd(weights @ vectors * roots, full_matrices=False)
            count = np.clip((sizes**2 > _WORTH_KEEPING * len(weights)).sum(), 1, _MOST_FUNCTIONS)
            self._loadings = (left * sizes).T[:count]
            self._functions = (right[:count] / roots) @ vectors.T
        self.rank = (self._patterns.shape[1] + len(self._functions)) * (self.process is not None)

    def _error_patterns(self, targets: np.ndarray) -> np.ndarray:
        """(any, series): a root of the correlation matrix of the series' own errors in the mean."""
        own = targets[:, self._patterns.shape[1] :]
        if not own.size:
            return np.eye(targets.shape[1], dtype=np.float32)
        root = correlation_root(own)
        return (np.linalg.qr(root).R if len(root) > root.shape[1] else root).astype(np.float32)

    @cached_property
    def _trial_draws(self) -> Draws:
        """A few of the patterns' draws, for their variances."""
        return self._regression.draw(_DRAWS, self._patterns.shape[1], np.random.default_rng(0))

    def _stretched(self, targets: np.ndarray) -> np.ndarray:
        """The targets' residuals, scaled in place to the posterior mean square of y − μ."""
        count, variance = self._patterns.shape[1], self._regression.variance.copy()
        draws = self._trial_draws
        moves = draws.weights - draws.weights.mean(axis=0)
        gram = self._features.T @ self._features / len(self._features)
        if len(targets) >= _FEWEST_ROWS:
            variance[:count] = (moves @ gram * moves).sum(axis=2).mean(axis=0)
            variance[:count] += draws.level.var(axis=0)
        squares = np.einsum("nt,nt->t", targets, targets) / len(targets) + 1e-300
        # A shape of noise that suits only the nearest rows may imply slow swings that the record
        # does not have. So the stretch is bounded by those that it shows, and by the cycles' share.
        block = blocks(self._whitening.places, len(targets) / _BLOCKS)
        members = block == np.arange(block.max() + 1)[:, None]
        slow = ((members / members.sum(axis=1).clip(1)[:, None] @ targets) ** 2).mean(axis=0)
        most = slow / 2 + squares * 2 * (1 + self._repeating.sum()) / len(targets)
        targets *= np.sqrt(1 + np.minimum(variance, most) / squares)
        return targets

    @cached_property
    def directions(self) -> np.ndarray:
        """(any, series): every draw of Γ and m is a combination of these rows.

        They are the patterns, the remainder's loadings and its errors, and then the level and its
        errors. In a large field, the combinations take far less memory than Γ would.
        """
        fit, count = self._regression, self._patterns.shape[1]
        centre, own, remainder = self._centre / self._scale, 0.0, []
        if len(fit.level) > count:
            centre, own = centre + fit.level[count:], fit.level_variance[count:]
        if len(self._functions):
            curve = (fit.variance - fit.level_variance)[count:] / len(self._functions)
            remainder = [self._loadings, self._errors * np.sqrt(curve)]
        rows = [self._patterns.T, *remainder, centre, self._errors * np.sqrt(own)]
        return np.vstack([(one * self._scale).astype(np.float32) for one in rows])

    def draw(self, draws: int, widening: float, rng: np.random.Generator) -> Mean:
        """Independent draws.

        Args:
            widening: Multiplies each draw's distance from the posterior mean.
        """
        fit, count, errors = self._regression, self._patterns.shape[1], len(self._errors)
        drawn = fit.draw(draws, count, rng)
        weights = fit.weights[:count] + widening * (drawn.weights - fit.weights[:count])
        # Beyond the data each function returns to a prior of amplitude 1, so that is its unit.
        slow = self._functions * ~self._repeating
        sizes = np.sqrt(((slow @ self._features.T) ** 2).mean(axis=1, keepdims=True) + 1e-6)
        normals = widening * rng.standard_normal((draws, len(sizes) + 1, errors), "f4")
        mixing = np.zeros((draws, self.rank + 1, len(self.directions)), np.float32)
        if self.rank:
            own = np.arange(self.rank)
            mixing[:, own[:count], own[:count]] = drawn.amplitude
            mixing[:, own[count:], own[count:]] = sizes[:, 0]
        if len(sizes):
            mixing[:, count:-1, self.rank : self.rank + errors] = sizes * normals[:, 1:]
        mixing[:, -1, :count] = fit.level[:count] + widening * (drawn.level - fit.level[:count])
        mixing[:, -1, -errors - 1], mixing[:, -1, -errors:] = 1.0, normals[:, 0]
        if self.process is None:
            return Mean(None, self.directions, mixing)
        shared = np.broadcast_to(self._functions / sizes, (draws, *self._functions.shape))
        weights = np.concatenate([weights / drawn.amplitude[..., None], shared], axis=1)
        places = self.step.near_mode(draws, rng) if self.process.step else None
        return Mean(
            self.process, self.directions, mixing, weights.astype("f4"), drawn.hyper, places
        )
