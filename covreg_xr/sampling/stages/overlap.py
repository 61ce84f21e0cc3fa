"""Finds the sets of series that seldom overlap, and the posterior of each `Turn`'s angle."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from covreg_xr.model.stages import REPLICATES
from covreg_xr.model.turns import Turn
from covreg_xr.sampling.stages.factors import Components, FactorModel
from covreg_xr.sampling.stages.rows import Rows
from covreg_xr.sampling.stages.shrinkage import spread_of

# Seldom is in fewer rows than this, and than this share of the shorter record.
_FEW, _SHARE = 100, 0.25
# The most turns, and the series that are tried as a member of a turned set.
_MOST, _TRIED = 3, 32
# A turn is left out if s_A and s_B have less than this share of what the others leave.
_LEAST_REACH = 0.15
# The prior of θ is sin θ to the minus this power: the two patterns are often nearly the same one.
_ANGLES, _ALIKE = np.pi * (np.arange(512) + 0.5) / 512, 0.6
# The variance of the offset, in sampling variances of a record's mean; and the factor by which the
# errors of the two scales lessen what the rows say.
_END_ERROR, _SCALE_ERROR = 8, 1.5


def _seldom_with(seen: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(series,) whether each is seldom observed in these `rows`."""
    few = np.minimum(_FEW, _SHARE * np.minimum(seen.sum(axis=0), rows.sum()))
    return np.asarray(seen[rows].sum(axis=0) < few)


class Split(NamedTuple):
    """B, the series that must keep their covariance with it, and s_A and s_B as sums of series.

    Attributes:
        seen: (rows,) whether most of both s_A and s_B is observed.
    """

    turned: np.ndarray
    others: np.ndarray
    weights: np.ndarray
    seen: np.ndarray

    def _angles(self, z: np.ndarray, rows: Rows) -> np.ndarray:
        """Draws of θ. In the rows that have both, s_B = s_A cos θ + an offset + noise.

        The offset is the error of the two means, which are least sure at their records' ends.
        """
        first, second = (one[self.seen] / np.sqrt(np.mean(one**2)) for one in self.weights @ z.T)
        inflation = rows.memory.typical
        offset = _END_ERROR * inflation / rows.seen[:, self.turned].sum(axis=0).mean()
        left, noise = second - np.cos(_ANGLES)[:, None] * first, np.sin(_ANGLES) ** 2 + offset / 4
        whole = noise + len(first) * offset
        squares = ((left**2).sum(axis=1) - left.sum(axis=1) ** 2 * offset / whole) / noise
        logs = -(squares + (len(first) - 1) * np.log(noise) + np.log(whole)) / 2
        chances = softmax(
            logs / inflation / _SCALE_ERROR - _ALIKE * np.log(np.sin(_ANGLES))
        ).cumsum()
        levels = (rows.rng.permutation(REPLICATES) + 0.5) / REPLICATES
        return _ANGLES[np.searchsorted(chances, levels)]

    def turn(self, z: np.ndarray, loadings: np.ndarray, rows: Rows) -> Turn:
        """The patterns, whose `loadings` these are, must span s_A and s_B."""
        leading = (loadings @ self.weights.T).astype(float)
        plane, others = np.linalg.qr(leading).Q, loadings[:, self.others].astype(float)
        others -= plane @ (plane.T @ others)
        sizes, span = np.linalg.eigh(others @ others.T)
        frame = np.hstack([span[:, 2:][:, sizes[2:] > 1e-6], leading])
        return Turn(self.turned, frame, self._angles(z, rows))


def _sets(seen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """A, B and the others. No B overlaps an earlier one, so that each turn is exact."""
    counts, turned = seen.sum(axis=0), np.zeros(seen.shape[1], bool)
    short = np.flatnonzero(counts < min(len(seen) - counts.min() + _FEW, len(seen)))
    for k in short[np.argsort(counts[short], kind="stable")][spread_of(len(short), _TRIED)]:
        partners = _seldom_with(seen, seen[:, k])
        if turned[k] or not (partners & ~turned).any():
            continue
        apart = _seldom_with(seen, seen[:, (counts * (partners & ~turned)).argmax()])
        second = apart & ~partners
        free = _seldom_with(seen, np.asarray(seen[:, second].any(axis=1)))
        if (first := free & ~apart & ~turned).any() and free[turned].all():
            turned = turned | second
            yield first, second, ~free & ~second


def find_splits(z: np.ndarray, seen: np.ndarray, model: FactorModel, rank: int) -> list[Split]:
    """For z with its gaps filled, and its `model`. Each takes two of the `rank` patterns."""
    splits: list[Split] = []
    for *sides, others in _sets(seen):
        if len(splits) == min(_MOST, rank // 2):
            break
        known = FactorModel(model.loadings[:, others], model.noise[others])
        gain = np.linalg.solve(known.capacitance(), known.loadings / known.noise).astype(z.dtype)
        scores = z[:, others] @ gain.T
        weights = np.zeros((2, len(others)), z.dtype)
        reach = 1.0
        both = True
        for own, side in zip(weights, sides, strict=True):
            loadings = model.loadings[:, side].astype(z.dtype)
            [own[side]], [variance], whole = Components.of(z[:, side] - scores @ loadings, 1)
            own[others] = -(loadings @ own[side]) @ gain
            reach *= np.sqrt(variance / whole.sum())
            both = both & (seen[:, side] @ own[side] ** 2 > 0.5)
        if reach > _LEAST_REACH:
            splits.append(Split(sides[1], others, weights, np.asarray(both)))
    return splits


def led_by(z: np.ndarray, splits: list[Split], most: int) -> tuple[Components, np.ndarray]:
    """Every s_A and s_B, and then the principal components of what they leave.

    Returns:
        Those, with loadings for directions; and the weights that give their whitened scores.
    """
    weights = np.vstack([one.weights for one in splits])
    scores = (z @ weights.T).astype(float)
    values, vectors = np.linalg.eigh(scores.T @ scores / len(z))
    weights = ((vectors / np.sqrt(values.clip(1e-6))).T[::-1] @ weights).astype(z.dtype)
    loadings = (scores := z @ weights.T).T @ z / len(z)
    total = np.einsum("np,np->p", z, z, dtype=float) / len(z)
    if (further := min(most, z.shape[1]) - len(weights)) > 0:
        directions, variances, _ = Components.of(z - scores @ loadings, further)
        sd = np.sqrt(variances)[:, None]
        weights = np.vstack([weights, (directions - directions @ loadings.T @ weights) / sd])
        loadings = np.vstack([loadings, directions * sd])
    return Components(loadings, np.ones(len(loadings)), total), weights
