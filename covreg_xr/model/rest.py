"""Σ0(x): the covariance of what the leading patterns leave, by a Bayesian bootstrap along x.

    Σ0(x) = Σ_i w_i(x) e_i e_iᵀ,   w_i(x) = Σ_k a_k(x) W_ki,   W_ki ∝ K(x_k, x_i) γ_i exp(f_i(x_k))

The e_i are the residuals, over their scales T. K ≥ 0 smooths along x. γ is a gamma variate and
f a normal curve, which neighbouring rows share. The a_k(x) ≥ 0 interpolate between a
few knots x_k. No weight is negative, so every draw is positive semidefinite.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from covreg_xr.lazy import cached_property, recent
from covreg_xr.model.eigenfunctions import Eigenfunctions

# How much interpolation prefers near knots to an exact match of the functions.
_NEARNESS = 0.1
# The most products that are spent on an exact sum of draws.
_EXACT_TOTAL = 2**28


@dataclass(frozen=True, eq=False)
class Rest:
    """The residuals, and the random weights of each replicate.

    Attributes:
        residuals: (rows, series). Each gap holds the first of its `fillings`.
        gaps, fillings: (2, gaps): their rows and series; and (any, gaps): draws of their values.
        knots: (knots, functions): the b_r(x_k).
        size: (functions,) how much each b_r matters to Σ0.
        smoother: (knots, rows): K.
        block: (rows,) the rows of a block share γ and f.
        gammas: (replicates, blocks).
        normals, spread: (replicates, functions, blocks) and (knots, functions). Their product is f.
        directions: (any, series): the residuals' leading principal axes.
        ridge: For inverses, Σ0 is multiplied by the first number, and its diagonal times the second
            is added.
    """

    basis: Eigenfunctions
    residuals: np.ndarray
    gaps: np.ndarray
    fillings: np.ndarray
    knots: np.ndarray
    size: np.ndarray
    smoother: np.ndarray
    block: np.ndarray
    gammas: np.ndarray
    normals: np.ndarray
    spread: np.ndarray
    directions: np.ndarray
    ridge: tuple[float, float]

    def interpolation(self, x: np.ndarray) -> np.ndarray:
        """a(x), shaped (points, knots): the mixture of near knots that has the functions of x."""
        return recent(self, x, self._interpolation)

    def _interpolation(self, x: np.ndarray) -> np.ndarray:
        from scipy.optimize import nnls

        known, knots = self.__dict__.setdefault("_known", {}), self.knots * self.size
        result = np.empty((len(x), len(knots)))
        for mixture, point in zip(
            result, self.basis.at(x).known[0, :, 1:] * self.size, strict=True
        ):
            if (key := point.tobytes()) not in known:
                offsets = (knots - point).T
                distance = np.diag(_NEARNESS * np.linalg.norm(offsets, axis=0) + 1e-9)
                matrix = np.vstack([offsets, distance, np.ones(len(knots))])
                found = nnls(matrix, np.eye(len(matrix))[-1], maxiter=50 * len(knots))[0]
                known[key] = found / found.sum()
            mixture[:] = known[key]
        return result

    def knots_for(self, points: int) -> int:
        """About how many knots are mixed at so many points."""
        return min(len(self.knots), 6 * points)

    def weights(self, replicates: np.ndarray | None, knots: np.ndarray, dtype: Any) -> np.ndarray:
        """W at these knots, shaped (replicates, knots, rows). `None` gives its average."""
        weights = self.smoother[None, knots].astype(dtype)
        if replicates is not None:
            of_blocks = np.exp(self.spread[knots].astype(dtype) @ self.normals[replicates])
            of_blocks *= self.gammas[replicates, None]
            weights = of_blocks.take(self.block, axis=2) * weights
        weights /= weights.sum(axis=2, keepdims=True)
        return weights

    def filled(self, filling: int, series: Any, dtype: Any) -> np.ndarray:
        """The residuals of these series, with one of the fillings."""
        values = self.residuals[:, series].astype(dtype, copy=filling > 0)
        if filling:
            place = np.full(self.residuals.shape[1], -1)
            place[series] = np.arange(values.shape[1])
            own = np.flatnonzero(place[self.gaps[1]] >= 0)
            values[self.gaps[0, own], place[self.gaps[1, own]]] = self.fillings[filling, own]
        return values


class RestDraws:
    """T Σ0 T for s draws, n points and q series, of which u replicates are distinct.

    Args:
        scale: T, shaped (u, n, q). Results have its type.
        replicates: The distinct ones, and each draw's place among them. `None` stands for one
            draw, which is the posterior mean.
    """

    def __init__(
        self,
        rest: Rest,
        x: np.ndarray,
        series: Any,
        scale: np.ndarray,
        replicates: tuple[np.ndarray, np.ndarray] | None,
    ) -> None:
        self._rest, self._series, self._scale, self._dtype = rest, series, scale, scale.dtype
        mixture = rest.interpolation(x)
        knots = np.flatnonzero(mixture.any(axis=0))
        self._mixture = mixture[:, knots].astype(self._dtype)
        distinct, self._which, self._filling = None, np.zeros(1, int), np.zeros(1, int)
        if replicates is not None:
            distinct, self._which = replicates
            self._filling = distinct * len(rest.fillings) // len(rest.gammas)
        self._at_knots = rest.weights(distinct, knots, self._dtype)

    @cached_property
    def _at_points(self) -> np.ndarray:
        return self._mixture @ self._at_knots

    @cached_property
    def _residuals(self) -> dict[int, np.ndarray]:
        fillings = np.unique(self._filling).tolist()
        return {one: self._rest.filled(one, self._series, self._dtype) for one in fillings}

    def _each(self, linear: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """(u, n, ...) from a function of the residuals that is linear in weights (any, rows)."""
        points, knots = self._mixture.shape
        weights, parts = self._at_knots if knots < points else self._at_points, []
        for filling, residuals in self._residuals.items():
            own = weights[self._filling == filling]
            parts.append(linear(residuals, own.reshape(-1, own.shape[2])))
        values = np.concatenate(parts)
        flat = values.reshape(*weights.shape[:2], -1)
        flat = self._mixture @ flat if knots < points else flat
        return flat.reshape(len(flat), points, *values.shape[1:])

    @cached_property
    def diagonal(self) -> np.ndarray:
        """(s, n, q)."""
        diagonal = self._each(lambda residuals, weights: weights @ np.square(residuals))
        return (diagonal * np.square(self._scale))[self._which]

    def _entries(self, rows: Any, columns: Any, paired: bool) -> np.ndarray:
        def products(residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
            left, right = residuals[:, rows], residuals[:, columns]
            if paired:
                return (weights @ (left * right))[..., None]
            return _weighted_products(left, right, weights)

        entries = self._each(products) * self._scale[..., rows, None]
        entries *= np.expand_dims(self._scale[..., columns], -1 if paired else -2)
        return entries

    def entries(self, rows: Any, columns: Any, paired: bool) -> np.ndarray:
        """(s, n, rows, columns), or (s, n, pairs, 1)."""
        return self._entries(rows, columns, paired)[self._which]

    def total(self, scales: np.ndarray, rows: Any, columns: Any) -> np.ndarray:
        """(n, rows, columns): the sum over draws of diag(w) Σ0 diag(w), for `scales` w."""
        (points, knots), (distinct, _, count) = self._mixture.shape, self._at_knots.shape
        passes, cells = (
            distinct * min(knots, points),
            scales[0, 0, rows].size * scales[0, 0, columns].size,
        )
        if passes > 4 * points * len(self._residuals) and passes * count * cells > _EXACT_TOTAL:
            return self._pooled_total(scales * self._scale[self._which], rows, columns)
        entries = self._entries(rows, columns, False)
        for replicate, own in enumerate(entries):
            some = scales[self._which == replicate].swapaxes(0, 1)
            own *= some[..., rows].mT @ some[..., columns]
        return entries.sum(axis=0)

    def _pooled_total(self, scales: np.ndarray, rows: Any, columns: Any) -> np.ndarray:
        """Σ_i e_i e_iᵀ ∘ Σ_d w_di v_d v_dᵀ, for the `scales` v, in three products for all draws d.

        Under the weights of row i, the v have a mean and a covariance. Each row keeps its own mean,
        and all share the average covariance. That errs at third order, and keeps the sum definite.
        """
        total: Any = 0
        for filling, residuals in self._residuals.items():
            own = np.flatnonzero(self._filling[self._which] == filling)
            weights, v = (
                a.swapaxes(0, 1) for a in (self._at_points[self._which[own]], scales[own])
            )
            root, centre = np.sqrt(weights.sum(axis=1))[..., None], v.mean(axis=1, keepdims=True)
            means = weights.mT @ (v - centre) / root
            spread = _products(v - centre, rows, columns) - _products(means, rows, columns)
            total += spread * _products(root * residuals, rows, columns) / len(own)
            total += _products((means + root * centre) * residuals, rows, columns)
        return total

    def _per_draw(self, function: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
        """`function(residuals, weights, values)`, for each draw's own residuals and weights."""
        result = np.empty(0)
        for filling, residuals in self._residuals.items():
            own = np.flatnonzero(self._filling[self._which] == filling)
            part = function(residuals, self._at_points[self._which[own]], values[own])
            if len(own) == len(values):
                return part
            result = result if result.size else np.empty((len(values), *part.shape[1:]), part.dtype)
            result[own] = part
        return result

    def times(self, vectors: np.ndarray, members: Any) -> np.ndarray:
        """Σ0 v, shaped (s, n, q), for v shaped (s, n, members) and zero for other series."""
        (draws, points, count), (distinct, knots, rows) = vectors.shape, self._at_knots.shape
        series, passes = self._scale.shape[2], draws * points
        # With few members, their entries at the knots cost less than a pass for each draw.
        each = distinct * min(knots, points) + (distinct * points * knots + 30 * passes) / rows
        if count * series * each < passes * (count + series + 100):
            return (vectors[:, :, None] @ self.entries(members, slice(None), False))[:, :, 0]

        def product(residuals: np.ndarray, weights: np.ndarray, own: np.ndarray) -> np.ndarray:
            weights *= (own.reshape(-1, own.shape[2]) @ residuals[:, members].T).reshape(
                weights.shape
            )
            return (weights.reshape(-1, len(residuals)) @ residuals).reshape(*own.shape[:2], -1)

        scale = self._scale[self._which]
        return self._per_draw(product, vectors * scale[..., members]) * scale

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """(s, n, q): independent normal vectors with this covariance."""
        shape = len(self._which), len(self._mixture), len(self._rest.block)
        normals = rng.standard_normal(shape, self._dtype)
        values = self._per_draw(lambda e, weights, own: (np.sqrt(weights) * own) @ e, normals)
        return values * self._scale[self._which]

    def factors(self, most: int) -> np.ndarray:
        """F, shaped (s, n, any, q), where FᵀF is Σ0 within its `most` leading directions.

        It needs every series.
        """
        directions = self._rest.directions[:most].astype(float)

        def within(residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
            scores = residuals @ directions.T
            return _weighted_products(scores, scores, weights)

        inner = self._each(within)
        diagonal = np.einsum("...jj->...j", inner)
        diagonal += 1e-10 * diagonal.max(axis=-1, keepdims=True) + 1e-300
        roots = np.linalg.cholesky(inner).mT
        factors = (roots.reshape(-1, len(directions)) @ directions).reshape(*roots.shape[:3], -1)
        factors *= self._scale[:, :, None]
        return factors if len(self._which) == 1 else factors[self._which]


def _products(values: np.ndarray, rows: Any, columns: Any) -> np.ndarray:
    return values[..., rows].mT @ values[..., columns]


def _weighted_products(left: np.ndarray, right: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """leftᵀ diag(w) right for each row w of `weights`, by the route with the smaller temporary."""
    if left.shape[1] > right.shape[1]:
        return _weighted_products(right, left, weights).mT
    shape = len(weights), left.shape[1], right.shape[1]
    if len(weights) < right.shape[1]:
        return ((weights[:, None] * left.T).reshape(-1, len(left)) @ right).reshape(shape)
    return (weights @ (left[:, :, None] * right[:, None]).reshape(len(left), -1)).reshape(shape)
