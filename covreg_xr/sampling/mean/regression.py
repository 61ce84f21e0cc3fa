"""Gaussian process regression of many targets on one basis, each with red noise of its own.

    z = m + Σ_t B_t w_t + e,   w_t ~ N(0, σ² a_t S_t(ℓ_t)),   e ~ N(0, σ² T)

Each row's innovation has a known scale. The level m and log σ have flat priors. The shape of T,
the lengths ℓ_t and the ratios a_t lie on grids, so the posterior is a finite mixture of normals,
and its draws are independent. The prior of a_t is learned from all the targets.

The terms are taken in turn: earlier ones are subtracted, and later ones integrated out under a wide
prior. That is the joint posterior where they are orthogonal, as a trend and a cycle are. Where
they overlap, the earlier term takes what it can. Terms with contrasts, between groups or across a
step, come after those that they modify, and are drawn given each draw of the earlier ones. Products
of other terms come last, and fit only what those cannot: a cycle's drift, and not the cycle.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from covreg_xr.model.dependence.shapes import Shape
from covreg_xr.model.kernels.base import contrasts_of, geometries_of
from covreg_xr.model.process import Process
from covreg_xr.sampling.bases import length_grid, modifiers
from covreg_xr.sampling.mean.whitening import Whitening

# The values of a. Their prior gives half of its weight to 0, and counts as this many targets.
_RATIOS = np.r_[0, np.geomspace(3e-3, 3e5, 21)]
_RATIO_PRIOR = np.r_[0.5, 0.5 * softmax(-np.log1p(_RATIOS[1:]) / 4)]
_PRIOR_TARGETS = 8
# The prior odds of white noise against any one shape of red noise.
WHITE_ODDS = 15.0
# The ratio and the length of a term that is integrated out.
_WIDE_RATIO, _WIDE_LENGTH = 1e4, 0.1
# It is not if it can imitate this share of another term, at this length.
_OVERLAP, _TYPICAL_LENGTH = 0.5, 0.2
_NEGLIGIBLE, _BLOCK = 1e-4, 2048
# Beside red noise, each halving of the length below this share of the record costs this log prior.
# A length below half of it is ruled out.
_QUICK, _QUICK_COST = 0.2, 6.0


class Statistics(NamedTuple):
    """Sums of products under T⁻¹, for each of its shapes."""

    gram: np.ndarray  # (shapes, size, size): of the features
    score: np.ndarray  # (shapes, targets, size): of the targets with the features
    squares: np.ndarray  # (shapes, targets)
    log_weight: np.ndarray  # (shapes, targets): the log prior and normalising constant
    dof: float  # of σ²

    def integrated(self, columns: np.ndarray, precision: np.ndarray) -> Statistics:
        """With the weights of some features integrated out, under this low prior precision.

        Each weight that the data fix takes one degree of freedom, as under a flat prior. Otherwise
        the prior, whose width follows σ, would favour the shapes with the least σ.
        """
        if not len(columns):
            return self
        lower = np.linalg.cholesky(self.gram[:, columns][:, :, columns] + np.diag(precision))
        gram = np.linalg.solve(lower, self.gram[:, columns])
        score = np.linalg.solve(lower, self.score[:, :, columns].mT).mT
        volume = np.log(np.einsum("cii->ci", lower)).sum(axis=1, keepdims=True)
        squares = self.squares - (score**2).sum(axis=2)
        fixed = len(columns) - (np.linalg.inv(lower[0]) ** 2 @ precision).sum()
        return Statistics(
            self.gram - gram.mT @ gram,
            self.score - score @ gram,
            squares,
            self.log_weight - volume,
            max(self.dof - fixed, 1.0),
        )

    def possible(self, shape: int) -> np.ndarray:
        """The targets whose noise may have this shape."""
        return np.flatnonzero(self.log_weight[shape] > -np.inf)

    def less(self, weights: np.ndarray) -> Statistics:
        """With the functions of these weights, (targets, size), subtracted from the targets."""
        if not weights.any():
            return self
        score, squares = self.score.copy(), self.squares.copy()
        for c, own in enumerate(map(self.possible, range(len(score)))):
            score[c, own] -= weights[own] @ self.gram[c]
            squares[c, own] -= ((self.score[c, own] + score[c, own]) * weights[own]).sum(axis=1)
        return self._replace(score=score, squares=squares)


class Draws(NamedTuple):
    weights: np.ndarray  # (draws, targets, size)
    level: np.ndarray  # (draws, targets)
    amplitude: np.ndarray  # (draws, targets): the prior s.d. of the terms that do not repeat
    hyper: np.ndarray  # (draws, hyperparameters): the strongest's lengths, and relative amplitudes


def _length_prior(process: Process, term: int, grid: np.ndarray, shapes: int) -> np.ndarray:
    """The log prior of each cell of lengths, shaped (shapes, grid, ratios). Shape 0 is white.

    A mean that changes quickly looks like red noise of one more shape. So beside red noise it needs
    strong evidence, and no evidence is enough for one that is quicker still.
    """
    spectrum = process.spectrum
    prior = log_softmax(-((grid - spectrum.prior_mean) ** 2) @ spectrum.prior_precision / 2)
    geometries = (
        h for geometry, h in process.geometries if geometry.bounded and geometry.length is None
    )
    learned = sorted(set(geometries) & set(process.lengths_of(term)))
    # A plane holds far more patches of a given length than a line does.
    dimension = sum(c.dimension for c in geometries_of(process.bases[term].term) if c.bounded)
    quickness = (np.log(_QUICK * min(max(dimension, 1), 2)) - grid[:, learned]).max(
        axis=1, initial=0
    ) / np.log(2)
    is_red = np.arange(shapes)[:, None, None] > 0
    cost = np.where(quickness > 1.05, np.inf, _QUICK_COST * quickness)
    return prior[:, None] - np.where(is_red & (_RATIOS > 0), cost[:, None], 0)


class _Term:
    """The posterior of one term's weights, and of the noise's shape.

    Attributes:
        own: The term's features.
        weight: (shapes, grid of lengths, ratios, targets): the posterior of each cell.
    """

    def __init__(self, process: Process | None, term: int, given: Statistics) -> None:
        self.own, self.dof = slice(0), given.dof
        self.grid, self.width, scales = np.zeros((1, 0)), np.zeros(0), np.zeros((1, 0))
        prior = np.zeros((len(given.gram), 1, len(_RATIOS)))
        if process is not None:
            self.own = slice(*process.spectrum.bounds[term : term + 2])
            self.grid, self.width = length_grid(process, term)
            scales = process.scales(self.grid)[:, self.own]
            prior = prior + _length_prior(process, term, self.grid, len(prior))
        self.score, self.squares = given.score[..., self.own], given.squares
        self._overlap = given.gram[..., self.own]
        gram = given.gram[:, None, self.own, self.own] * scales[:, None] * scales[..., None]
        values, vectors = np.linalg.eigh(gram)
        self.axes = scales[..., None] * vectors
        growth = 1 + _RATIOS[:, None] * values.clip(0)[:, :, None]
        self.gain = _RATIOS[:, None] / growth
        prior -= np.log(growth).sum(axis=3) / 2
        self.weight = np.full((*prior.shape, self.score.shape[1]), -np.inf, np.float32)
        # Only differences matter, and single precision holds only those.
        least = self.squares.clip(1e-200)
        base = (given.log_weight - self.dof * np.log(least) / 2).max(axis=0)
        for c, g in np.ndindex(prior.shape[:2]):
            own = given.possible(c)
            fit = -self.dof * np.log(self._left(c, g, own)[1]) / 2
            fit += given.log_weight[c, own] - base[own] + prior[c, g, :, None]
            self.weight[c, g][:, own] = fit
        self._normalise()

    def _left(self, c: int, g: int, targets: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The targets along the axes, and what each ratio leaves of their sums of squares."""
        along, squares = self.score[c, targets] @ self.axes[c, g], self.squares[c, targets]
        left = squares - self.gain[c, g] @ along.T**2
        return along, np.maximum(left, 1e-12 * np.abs(squares) + 1e-200)

    def _normalise(self) -> None:
        """From log evidence to posterior weights, with the ratios' prior learned by EM."""
        self.weight -= self.weight.max(axis=(0, 1, 2))
        np.exp(self.weight, out=self.weight)
        by_ratio, prior = self.weight.sum(axis=(0, 1)), _RATIO_PRIOR
        for _ in range(6):
            posterior = by_ratio * prior[:, None]
            prior = (posterior / posterior.sum(axis=0)).sum(axis=1) + _PRIOR_TARGETS * _RATIO_PRIOR
            prior /= prior.sum()
        self.weight *= prior[:, None].astype(np.float32)
        self.weight /= self.weight.sum(axis=(0, 1, 2))

    def moments(self, gram: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights' means, and the variance within a cell of the term and the level together.

        Args:
            gram: The features' mean products over the rows.
            spread: (shapes,) the level's variance over σ².
        """
        mean, variance = np.zeros(self.score.shape[1:]), np.zeros(self.score.shape[1])
        totals = self.weight.sum(axis=2)
        totals *= totals > _NEGLIGIBLE
        for c, g in np.argwhere(totals.any(axis=2)):
            axes, gain, own = self.axes[c, g], self.gain[c, g], np.flatnonzero(totals[c, g])
            weight, (along, left) = self.weight[c, g][:, own], self._left(c, g, own)
            mean[own] += (along * (weight.T @ gain)) @ axes.T
            sizes = np.einsum("ri,ri->i", axes, gram[self.own, self.own] @ axes)
            variance[own] += (gain @ sizes + spread[c]) @ (weight * left) / self.dof
        # The weights that were left out must not shrink a mean that is far larger than the noise.
        counted = (self.weight.sum(axis=2, dtype=float) * (totals > 0)).sum(axis=(0, 1))
        return mean / counted[:, None], variance

    def draw(self, earlier: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """For the first few targets: the weights, σ², a, and the numbers of the shape and lengths.

        Args:
            earlier: (draws, targets, size): other terms' weights, less those that were subtracted.
        """
        count, targets, _ = earlier.shape
        weights = np.empty((count, targets, self.axes.shape[3]))
        shape, length, ratio = cells = np.empty((3, count, targets), dtype=int)
        variance = 1 / rng.chisquare(self.dof, (count, targets))
        for k in range(targets):
            weight = self.weight[..., k].astype(float)
            picks = rng.choice(weight.size, count, p=weight.ravel() / weight.sum())
            cells[..., k] = np.unravel_index(picks, weight.shape)
            for c, g in np.unique(cells[:2, :, k], axis=1).T:
                own = np.flatnonzero((shape[:, k] == c) & (length[:, k] == g))
                along, left = self._left(c, g, slice(k, k + 1))
                gain = self.gain[c, g, ratio[own, k]]
                variance[own, k] *= left[ratio[own, k], 0]
                noise = np.sqrt(gain * variance[own, k, None]) * rng.standard_normal(gain.shape)
                along = along - earlier[own, k] @ self._overlap[c] @ self.axes[c, g]
                weights[own, k] = (along * gain + noise) @ self.axes[c, g].T
        return weights, variance, _RATIOS[ratio], shape, length


class Regression:
    """The posterior for `targets`, shaped (rows, targets), at these features of `process`.

    Sums of squares are those expected with white noise of variance `jitter` added to each target.

    Attributes:
        transform: Turns each term's own weights into those of the features.
        level: (targets,) the posterior means of m.
        variance: (targets,) the posterior variance of the fitted curve, averaged over the rows.
            It leaves out the doubt about a, ℓ and T, which only `draw` has.
        level_variance: (targets,) the part of it that is m's.
    """

    def __init__(
        self,
        process: Process | None,
        features: np.ndarray,
        targets: np.ndarray,
        scale: np.ndarray,
        jitter: np.ndarray,
        whitening: Whitening,
        shapes: list[Shape],
    ) -> None:
        self.process, self._jitter, (points, size) = process, jitter, features.shape
        bases = process.bases if process else ()
        self._repeats = [process.repeats(t) for t in range(len(bases))] if process else [False]
        self._contrasts = [len(contrasts_of(basis.term)) for basis in bases] or [0]
        self._products = modifiers(process) if process else [False]
        rank = list(zip(self._products, self._repeats, self._contrasts, strict=True))
        self.transform = self._beyond_simple_terms(features)
        features = features @ self.transform
        given = self._statistics(features, targets, scale, whitening, shapes)
        self._order = sorted(range(len(rank)), key=rank.__getitem__)
        self._terms: list[_Term] = []
        self._weights = np.zeros((targets.shape[1], size))
        self.variance = np.zeros(targets.shape[1])
        gram, every = features.T @ features / points, np.arange(targets.shape[1])
        for done, t in enumerate(self._order):
            rest = given.less(self._weights).integrated(
                *self._wide(t, self._order[done + 1 :], gram)
            )
            term = _Term(process, t, rest)
            mean, variance = term.moments(gram, self._spread * (done == 0))
            self._weights[:, term.own] = mean
            self.variance += variance
            self._terms.append(term)
            if done == 0:  # the first term decides the noise's shape for the others
                shape = term.weight.sum(axis=(1, 2), dtype=float)
                given = given._replace(log_weight=np.where(shape == shape.max(axis=0), 0, -np.inf))
        best = shape.argmax(axis=0)
        self.level = self._level[best, every] - (self._lean[best] * self._weights).sum(axis=1)
        noise = given.less(self._weights).squares[best, every].clip(0) / points
        self.level_variance = np.minimum(noise * self._spread[best], self.variance)

    @property
    def weights(self) -> np.ndarray:
        """(targets, size): the posterior means of w."""
        return self._weights @ self.transform.T

    def _beyond_simple_terms(self, features: np.ndarray) -> np.ndarray:
        """What takes out of the products' features all that the other terms could fit."""
        transform = np.eye(features.shape[1])
        if self.process and any(self._products):
            own = self.process.members(tuple(np.flatnonzero(self._products).tolist()))[0]
            scales = self.process.scales(self.process.hyper_at(_WIDE_LENGTH))[~own]
            simple = features[:, ~own] * scales
            gram = simple.T @ simple + len(simple) / _WIDE_RATIO * np.eye(len(scales))
            fitted = np.linalg.solve(gram, simple.T @ features[:, own])
            transform[np.ix_(~own, own)] = -scales[:, None] * fitted
        return transform

    def _statistics(
        self,
        features: np.ndarray,
        targets: np.ndarray,
        scale: np.ndarray,
        whitening: Whitening,
        shapes: list[Shape],
    ) -> Statistics:
        """With m integrated out. Given w it is N(level − lean·w, σ² spread), which this keeps."""
        parts = []
        for c, shape in enumerate(shapes):
            matrix, volume = whitening.matrix(shape, scale)
            one, basis = matrix @ np.ones(len(features)), matrix @ features
            spread = 1 / (one @ one)
            lean, level = one @ basis * spread, one @ matrix @ targets * spread
            basis -= np.outer(one, lean)
            score, squares = np.empty((len(level), len(lean))), np.empty(len(level))
            for block in (slice(j, j + _BLOCK) for j in range(0, len(level), _BLOCK)):
                z = matrix @ (targets[:, block] - level[block])
                score[block], squares[block] = z.T @ basis, np.einsum("nt,nt->t", z, z)
            weight = (np.log(spread) - volume) / 2 + np.log(WHITE_ODDS) * (c == 0)
            squares += self._jitter * (matrix.data @ matrix.data)
            sums = basis.T @ basis, score, squares, np.full(len(level), weight)
            parts.append((*sums, spread, lean, level))
        stacked = [np.array(one) for one in zip(*parts, strict=True)]
        gram, score, squares, log_weight, self._spread, self._lean, self._level = stacked
        return Statistics(gram, score, squares, log_weight, len(features) - 1)

    def _wide(self, term: int, later: list[int], gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features of `later` cycles and contrasts to integrate out, and their precisions.

        Features that could stand in for `term` are left out, or it would not be identified. The
        levels of groups or of a step's sides never are: a curve must not take their differences.
        """
        if self.process is None or not later:
            return np.zeros(0, dtype=int), np.zeros(0)
        typical = self.process.scales(self.process.hyper_at(_TYPICAL_LENGTH))
        wide = np.sqrt(_WIDE_RATIO) * self.process.scales(self.process.hyper_at(_WIDE_LENGTH))

        def explained(target: np.ndarray, source: np.ndarray, scales: np.ndarray) -> np.ndarray:
            """The mean square of each target feature that the source's account for."""
            across = gram[np.ix_(source, target)]
            within = gram[np.ix_(source, source)] + np.diag(1e-3 / scales[source] ** 2)
            return (across * np.linalg.solve(within, across)).sum(axis=0)

        own, chosen = np.flatnonzero(self.process.members((term,))[0]), [np.zeros(0, dtype=int)]
        for t in later:
            kernels = self.process.bases[t].term
            columns = np.flatnonzero(self.process.members((t,))[0])
            if self._products[t] and not self._repeats[t] and any(self._repeats):
                continue  # the drift of a cycle is slight beside the cycle
            if len(kernels) == self._contrasts[t]:
                chosen.append(columns)
                continue
            if not (self._contrasts[t] or "circle" in (c.shape for c in geometries_of(kernels))):
                continue
            columns = columns[explained(columns, own, typical) < _OVERLAP * gram[columns, columns]]
            taken = explained(own, columns, wide) @ typical[own] ** 2
            if taken < _OVERLAP * gram[own, own] @ typical[own] ** 2:
                chosen.append(columns)
        columns = np.concatenate(chosen)
        return columns, wide[columns] ** -2.0

    def keep(self, targets: int) -> None:
        """Drop what only the draws of later targets would need."""
        self._weights = self._weights[:targets].copy()
        for term in self._terms:
            term.weight, term.score = (
                term.weight[..., :targets].copy(),
                term.score[:, :targets].copy(),
            )

    def draw(self, count: int, targets: int, rng: np.random.Generator) -> Draws:
        """Independent draws for the first `targets`."""
        weights = np.tile(self._weights[:targets], (count, 1, 1))
        hyper, slow = np.repeat(self._terms[0].grid[:1], count, axis=0), {}
        for t, term in zip(self._order, self._terms, strict=True):
            earlier = (weights - self._weights[:targets]) * (self._contrasts[t] > 0)
            own, own_variance, ratio, own_shape, length = term.draw(earlier, rng)
            weights[..., term.own] = own
            if term is self._terms[0]:
                shape, variance = own_shape, own_variance
            if not self._repeats[t] or self._contrasts[t]:
                slow[t] = ratio * own_variance
            learned, strongest = term.width > 0, (own**2).sum(axis=(0, 2)).argmax()
            within = rng.uniform(-0.5, 0.5, (count, learned.sum())) * term.width[learned]
            hyper[:, learned] = term.grid[length[:, strongest]][:, learned] + within
        level = self._level[shape, np.arange(targets)] - (self._lean[shape] * weights).sum(axis=2)
        level += np.sqrt(variance * self._spread[shape]) * rng.standard_normal(level.shape)
        total = sum(slow.values(), 1e-6 * variance)
        if self.process:  # away from the data, each term has its own variance
            for t, part in slow.items():
                hyper[:, self.process.lengths + t] = np.log(part.sum(1) / total.sum(1) + 1e-12) / 2
        return Draws(weights @ self.transform.T, level, np.sqrt(total), hyper)
