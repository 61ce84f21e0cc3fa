"""The tests behind `clear`. Each is of one element's own rows, and allows for their dependence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covreg_xr.results.change.influence import Influence, Persistence
from covreg_xr.results.quantities.table import Quantity

# The independent rows that a period needs for a test, and that each function of x needs.
_FEWEST, _ROWS_TO_A_FUNCTION = 8, 6
# The degrees of freedom of an estimated variance of ψ, for each independent row.
_DOF = 4
# A combination of functions counts if it has this share of the variance of the one that varies
# most on an element's rows, and this variance.
_LEAST_SHARE, _LEAST_VARIANCE = 0.1, 2e-4
# The least that a fitted variance counts for, as a share of the average.
_LEAST_FITTED = 0.25
# The variance of a variance's ψ is ½ in normal rows. Up to this, their tails count as normal.
_NEARLY_NORMAL = 0.65
_ANGLES = 64


class Estimate(NamedTuple):
    """A sample quantity, and the standard error of its `link`: NaN if the rows are too few."""

    value: np.ndarray
    error: np.ndarray
    dof: np.ndarray


def estimate(
    entry: Quantity, found: Influence, record: Persistence, inflation: np.ndarray, lost: int = 0
) -> Estimate:
    """A short period seldom shows how heavy its tails are, so the whole record's count too.

    Args:
        inflation: τ.
        lost: The series that are held fixed. Each costs one independent row.
    """
    rows = found.rows - lost * np.maximum(inflation, 1)
    variance = found.normal_variance * (1 + np.maximum(found.excess(inflation), record.excess))
    variance = variance * inflation / (rows - (3 if entry.is_correlation else 1))
    worth = rows / np.maximum(inflation, 1)
    error = np.where(worth >= _FEWEST, np.sqrt(variance) * found.unit, np.nan)
    if len(entry.powers) == 2:
        error[found.is_diagonal] = np.nan
    return Estimate(found.value, error, np.minimum(_DOF * worth, record.dof))


def compare(entry: Quantity, estimates: Sequence[Estimate], prob: float) -> np.ndarray:
    """(4, elements): after less before, its interval's ends, and the p-value of Student's t.

    The interval is the range of the difference over the ellipse of true values that the test would
    not reject. So it holds 0 just where the p-value exceeds 1 − `prob`.
    """
    from scipy.special import stdtr, stdtrit

    before, after = estimates
    first, second = entry.link(before.value), entry.link(after.value)
    error, dof = np.hypot(before.error, after.error), np.minimum(before.dof, after.dof)
    radius, ends = stdtrit(dof, (1 + prob) / 2), np.full((2, *dof.shape), np.nan)
    for turn in np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False):
        angle = np.arctan2(after.error, before.error) + turn
        difference = entry.inverse_link(second + radius * after.error * np.sin(angle))
        difference -= entry.inverse_link(first - radius * before.error * np.cos(angle))
        ends = np.array([np.fmin(ends[0], difference), np.fmax(ends[1], difference)])
    p_value = 2 * stdtr(dof, -np.abs(second - first) / error)
    return np.array([after.value - before.value, *ends, p_value])


def constancy(
    psi: np.ndarray,
    slope: np.ndarray,
    spread: np.ndarray,
    families: Sequence[tuple[float, np.ndarray]],
    persistence: Persistence,
    used: np.ndarray,
    is_variance: bool,
) -> np.ndarray:
    """The p-value of no change anywhere along x: the least of the families', by Bonferroni's rule.

    Each family B has Rao's score test. S = Σ_t B_t ψ_t has the variance τG, so SᵀG⁻¹S/τ is χ².
    τ is that of the fitted curve BG⁻¹S, which gives at most the statistic of the exact variance.

    Args:
        psi: ψ under one constant value, (rows, elements). It sums to 0.
        slope: Minus its derivative by that value, up to a factor. It is 0 in unused rows.
        spread: Its variance in each row.
        families: The weight of each, and its functions, (rows, any).
        used: Which of the record's rows these are.
        is_variance: A change in a variance itself adds to `spread`. So the two simplest kinds of
            family take Pearson's estimate about their own curve, if it shows nearly normal tails.
    """
    from scipy.special import fdtrc

    seen = slope > 0
    rows, least, total = seen.sum(axis=0), np.full(psi.shape[1], np.inf), np.zeros(psi.shape[1])
    worth, curve = rows / persistence.typical, np.zeros((len(used), psi.shape[1]))
    for weight, functions in families:
        centre = np.nan_to_num(slope.T @ functions / slope.sum(axis=0)[:, None])
        share = np.nan_to_num(spread / spread.sum(axis=0))
        mean = share.T @ functions
        gram = np.stack([share.T @ (functions * one[:, None]) for one in functions.T], axis=1)
        gram += centre[:, :, None] * (centre - mean)[:, None] - mean[:, :, None] * centre[:, None]
        values, vectors = np.linalg.eigh(gram)
        kept = values > np.maximum(_LEAST_SHARE * values[:, -1:], _LEAST_VARIANCE)
        scores = np.einsum("ck,ckj->cj", np.nan_to_num(psi.T @ functions), vectors)
        solved = np.where(kept, scores / values, 0)
        coefficients = np.einsum("ckj,cj->ck", vectors, solved)
        curve[used] = (functions @ coefficients.T - (centre * coefficients).sum(axis=1)) * seen
        inflation, rank = persistence.inflation(curve / abs(curve).max(axis=0)), kept.sum(axis=1)
        squares = spread.sum(axis=0)
        if is_variance and functions.shape[1] <= 2:
            fitted = curve[used] / rows
            pearson = np.square((psi - fitted) / (1 + 2 * fitted).clip(_LEAST_FITTED)).sum(axis=0)
            pearson /= (1 - 2 * rank / worth).clip(0)
            squares = np.where(pearson < _NEARLY_NORMAL * rows, np.fmin(squares, pearson), squares)
        statistic = (scores * solved).sum(axis=1) / squares / inflation
        counts = (rank > 0) & (worth >= np.maximum(2 * _FEWEST, _ROWS_TO_A_FUNCTION * rank))
        # A curve that rests on a few lone rows is far from normal.
        support = np.square(curve).sum(axis=0) ** 2 / (curve**4).sum(axis=0)
        dof = np.minimum(_DOF * np.fmin(worth, support), persistence.dof)
        tail = fdtrc(rank, dof, statistic / rank)
        least, total = (
            np.where(counts, np.fmin(least, tail / weight), least),
            total + counts * weight,
        )
    return np.where(total > 0, np.minimum(1, least * total), np.nan)
