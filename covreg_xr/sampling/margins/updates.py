"""The compiled updates of the latent scores, series by series, with the factors integrated out.

Given the other series, a series' scores z_i are independent N(mean_i, 1/precision_i), confined to
the order of their levels. Its arrays are in that order, and hold only its observed cells.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.jit import helper, kernel

# The anchor's errors times √(independent rows). With much less, a binary series' constant size
# counts as evidence that its correlations are constant too. With much more, it mixes slowly.
SLACK = 1.5
# The correlation of a cell's successive normal deviates.
_RELAXATION = -0.8
# In an interval under this many standard deviations wide, a uniform proposal does as well.
_NARROW = 0.25
# Bounds beyond this many standard deviations hardly matter.
_WIDE = 1.5
# A warp has about this many pieces, each worth at least this many independent rows.
_PIECES, _MOST_PIECES, _LEAST_ROWS = 6, 24, 2.0
_STEPS_FOR_A_PIECE = 8


class Variates(NamedTuple):
    """The randomness of one series' update. A numba kernel that drew it would be slow to compile.

    Attributes:
        of_blocks: (2, blocks): a standard normal and a uniform for each block of rows.
        exponentials: (rows,) for the scan's acceptance, and one more for the warp's.
        of_warp: (4, steps): two uniforms, a standard normal and an exponential.
    """

    of_blocks: np.ndarray
    exponentials: np.ndarray
    of_warp: np.ndarray

    @classmethod
    def drawn(cls, rows: int, blocks: int, rng: np.random.Generator) -> Variates:
        steps = _STEPS_FOR_A_PIECE * (_MOST_PIECES + 1)
        normal, uniform, exponential = rng.standard_normal, rng.random, rng.standard_exponential
        of_warp = np.array([uniform(steps), uniform(steps), normal(steps), exponential(steps)])
        return cls(np.array([normal(blocks), uniform(blocks)]), exponential(rows + 1), of_warp)


@helper
def _normal_quantile(p: float) -> float:
    """Abramowitz and Stegun's 26.2.23, and one step of Halley's method."""
    tail = max(min(p, 1 - p), 1e-300)
    t = math.sqrt(-2 * math.log(tail))
    x = (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    ) - t
    step = (math.erfc(-x / math.sqrt(2)) / 2 - tail) * math.sqrt(2 * math.pi) * math.exp(x * x / 2)
    x -= step / (1 + x * step / 2)
    return x if p < 0.5 else -x


@helper
def _normal_probability(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2


@kernel
def relaxed(x: float, lower: float, upper: float, normal: float) -> float:
    """Adler's (1981) overrelaxation of a truncated standard normal x, through its quantile.

    It works in the lower half, where Φ is precise. If the bounds hardly matter it moves x itself,
    which is far quicker, and stays put if that passes one.
    """
    if lower < -_WIDE and upper > _WIDE:
        new = _RELAXATION * x + math.sqrt(1 - _RELAXATION**2) * normal
        return new if lower <= new <= upper else x
    sign = -1.0 if lower + upper > 0 else 1.0
    if sign < 0:
        x, lower, upper = -x, -upper, -lower
    below = _normal_probability(lower)
    mass = _normal_probability(upper) - below
    if not mass > 0:
        return sign * x
    # Rounding can leave x on a bound.
    deviate = _normal_quantile(min(max((_normal_probability(x) - below) / mass, 1e-12), 1 - 1e-12))
    deviate = _RELAXATION * deviate + math.sqrt(1 - _RELAXATION**2) * normal
    x = _normal_quantile(below + mass * _normal_probability(deviate))
    return sign * min(max(x, lower), upper)


@helper
def _misfit(
    z: np.ndarray, centre: np.ndarray, patch: np.ndarray, anchor: np.ndarray, power: float
) -> tuple[np.ndarray, np.ndarray]:
    """d and k, such that the anchor's factor in the target is exp(−Σ k d²/2).

    d sums w − anchor over the series, and then |w| − anchor over each patch, for w = z − centre.
    """
    misfit, count = np.zeros(len(anchor)), np.zeros(len(anchor))
    for i in range(len(z)):
        misfit[0] += z[i] - centre[i] - anchor[0]
        misfit[patch[i]] += abs(z[i] - centre[i]) - anchor[patch[i]]
        count[patch[i]] += 1
    count[0], stiffness = len(z), np.empty(len(anchor))
    for k in range(len(anchor)):
        stiffness[k] = power / (max(count[k], 1) * SLACK**2)
    return misfit, stiffness


@helper
def _scan(
    z: np.ndarray,
    cells: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    mean: np.ndarray,
    precision: np.ndarray,
    misfit: np.ndarray,
    stiffness: np.ndarray,
    power: float,
    variates: Variates,
) -> None:
    """Hoff's (2007) scan, in place: each level moves between the scores of its two neighbours.

    The cells of a block share their deviates, and are accepted together by the anchor's
    ratio, which is nearly 1.
    """
    level, centre, patch, block = cells
    normals, uniforms, new = variates.of_blocks[0], variates.of_blocks[1], np.empty(len(z))
    i, size, below = 0, len(z), -np.inf
    while i < size:
        end, above, highest = i, np.inf, -np.inf
        while end < size and level[end] == level[i]:
            end += 1
        k = end
        while k < size and level[k] == level[end]:
            above, k = min(above, z[k]), k + 1
        while i < end:
            k, shift, growth, cost, own = i, 0.0, 0.0, 0.0, patch[i]
            while k < end and block[k] == block[i] and patch[k] == own:
                root = math.sqrt(precision[k])
                lower, upper = (below - mean[k]) * root, (above - mean[k]) * root
                old = (z[k] - mean[k]) * root
                if upper - lower < _NARROW:
                    standard = lower + (upper - lower) * uniforms[block[k]]
                    cost += power * (standard**2 - old**2) / 2
                else:
                    standard = relaxed(old, lower, upper, normals[block[k]])
                new[k] = mean[k] + standard / root
                shift += new[k] - z[k]
                growth += abs(new[k] - centre[k]) - abs(z[k] - centre[k])
                k += 1
            cost += stiffness[0] * shift * (misfit[0] + shift / 2)
            cost += stiffness[own] * growth * (misfit[own] + growth / 2)
            is_accepted = cost < variates.exponentials[i]
            misfit[0] += shift * is_accepted
            misfit[own] += growth * is_accepted
            while i < k:
                z[i] = new[i] if is_accepted else z[i]
                highest, i = max(highest, z[i]), i + 1
        below = highest


@helper
def _knots(
    z: np.ndarray, level: np.ndarray, power: float, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pieces of whole levels, chosen at random without regard to z.

    Returns:
        Where each piece starts, and then the end; and the lowest score, then each piece's highest.
    """
    size, least = len(z), _LEAST_ROWS / power
    starts, knots = np.zeros(_MOST_PIECES + 1, np.intp), np.empty(_MOST_PIECES + 1)
    pieces, due, highest = 0, least + uniforms[0] * size / _PIECES, -np.inf
    knots[0] = np.inf
    for i in range(size):
        knots[0], highest = min(knots[0], z[i]), max(highest, z[i])
        may_end = due <= i + 1 <= size - least and pieces + 1 < _MOST_PIECES
        if i + 1 == size or (may_end and level[i + 1] != level[i]):
            pieces += 1
            starts[pieces], knots[pieces] = i + 1, highest
            due = i + 1 + least + uniforms[pieces] * 2 * size / _PIECES
    return starts[: pieces + 1], knots[: pieces + 1]


@helper
def _warp(
    z: np.ndarray,
    level: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    power: float,
    variates: Variates,
) -> np.ndarray:
    """Move all scores by an increasing, piecewise linear map, which moves the cut points too.

    Hoff's scan moves a cut point by only 1/n. Here each score keeps its share of the way between
    two knots c, which then have the density

        Π_i N(z_i(c); mean_i, 1/precision_i)^β × Π_k (c_{k+1} − c_k)^(β n_k − 1)

    for n_k cells in piece k. The first piece has one power fewer, as both of its knots are cells.
    The normal part is quadratic in c, so Metropolis steps on it cost nothing that grows with n.
    """
    starts, knots = _knots(z, level, power, variates.of_warp[0])
    pieces, total = len(knots) - 1, 0.0
    widths, counts = np.empty(pieces), np.empty(pieces)
    for k in range(pieces):
        widths[k], counts[k] = (
            knots[k + 1] - knots[k],
            (starts[k + 1] - starts[k]) * power - (k == 0),
        )
        if widths[k] <= 0 or counts[0] < 0.5:
            return z
    share, slope = np.empty(len(z)), np.zeros(pieces + 1)
    diagonal, beside = np.zeros(pieces + 1), np.zeros(pieces)
    for k in range(pieces):
        for i in range(starts[k], starts[k + 1]):
            share[i] = u = (z[i] - knots[k]) / widths[k]
            weight = power * precision[i]
            total += weight
            slope[k] += weight * (1 - u) * (z[i] - mean[i])
            slope[k + 1] += weight * u * (z[i] - mean[i])
            diagonal[k] += weight * (1 - u) ** 2
            diagonal[k + 1] += weight * u**2
            beside[k] += weight * u * (1 - u)
    moved, trial, energy = np.zeros(pieces + 1), np.empty(pieces + 1), 0.0
    shift_size = 2.4 / math.sqrt(total)
    for n in range(_STEPS_FOR_A_PIECE * (pieces + 1)):
        k, normal = int(variates.of_warp[1, n] * (pieces + 1)), variates.of_warp[2, n]
        below, above, log_jacobian = shift_size * normal, 0.0, 0.0
        if k < pieces:  # stretch one piece, and keep the average score; or else shift them all
            log_stretch = 1.8 * normal / math.sqrt(counts[k])
            change = (widths[k] + moved[k + 1] - moved[k]) * math.expm1(log_stretch)
            above = change * (starts[k] + starts[k + 1]) / (2 * len(z))
            below, log_jacobian = above - change, counts[k] * log_stretch
        proposed = 0.0
        for m in range(pieces + 1):
            trial[m] = moved[m] + (below if m <= k else above)
            proposed += trial[m] * (slope[m] + diagonal[m] * trial[m] / 2)
            if m:
                proposed += beside[m - 1] * trial[m - 1] * trial[m]
        if proposed - energy - log_jacobian < variates.of_warp[3, n]:
            moved, trial, energy = trial, moved, proposed
    new = np.empty(len(z))
    for k in range(pieces):
        for i in range(starts[k], starts[k + 1]):
            new[i] = z[i] + moved[k] + share[i] * (moved[k + 1] - moved[k])
    return new


@helper
def _along(covariance: np.ndarray, loading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hλ, (columns, groups), and λᵀHλ, (groups,)."""
    columns, _, groups = covariance.shape
    along, variance = np.zeros((columns, groups)), np.zeros(groups)
    for a in range(columns):
        for b in range(columns):
            for g in range(groups):
                along[a, g] += covariance[a, b, g] * loading[b]
        for g in range(groups):
            variance[g] += along[a, g] * loading[a]
    return along, variance


@kernel
def condition(covariance: np.ndarray, loadings: np.ndarray, precision: np.ndarray) -> None:
    """From the factors' prior covariance, (columns, columns, groups), to H, that given a row.

    Args:
        loadings: (series, columns).
        precision: Of the noise, (series, groups); zero where missing.
    """
    columns, _, groups = covariance.shape
    for j in range(len(loadings)):
        along, gain = _along(covariance, loadings[j])
        for g in range(groups):
            gain[g] = precision[j, g] / (1 + precision[j, g] * gain[g])
        for a in range(columns):
            for b in range(columns):
                for g in range(groups):
                    covariance[a, b, g] -= gain[g] * along[a, g] * along[b, g]


@kernel
def update_series(
    scores: np.ndarray,
    ranks: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    series: tuple[np.ndarray, np.ndarray, np.ndarray],
    shared: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    power: float,
    variates: Variates,
) -> None:
    """Hoff's scan and then a warp of one series' `scores`, in place.

    A row's precision matrix is ω(P − PΛᵀHΛP), which gives each cell's conditional. The warp is
    reversible without the anchor, so it is accepted by the anchor's ratio alone.

    Args:
        ranks: The series' part of `Ranks`, from `order` to `anchor`.
        series: Its loadings λ, its noise precisions P, and its residuals r.
        shared: H; t = ΛPr, (rows, columns), which is kept up to date; each row's ω and group.
    """
    order, level, patch, block, centres, anchor = ranks
    loading, noise_precision, residual = series
    covariance, total, weight, group = shared
    (along, explained), size = _along(covariance, loading), len(level)
    while level[size - 1] < 0:
        size -= 1
    level, patch, block = level[:size], patch[:size], block[:size]
    # The rows are read in their own order, and only these few numbers in that of the levels.
    cells = np.empty((len(scores), 4))
    for i in range(len(scores)):
        g, unexplained = group[i], residual[i]
        for a in range(len(loading)):
            unexplained -= along[a, g] * total[i, a]
        left = max(1 - noise_precision[g] * explained[g], 1e-12)
        cells[i, 0], cells[i, 1] = scores[i], centres[i]
        cells[i, 2], cells[i, 3] = (
            scores[i] - unexplained / left,
            weight[i] * noise_precision[g] * left,
        )
    z, centre, mean, precision = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        i = order[k]
        z[k], centre[k], mean[k], precision[k] = cells[i, 0], cells[i, 1], cells[i, 2], cells[i, 3]
    misfit, stiffness = _misfit(z, centre, patch, anchor, power)
    _scan(z, (level, centre, patch, block), mean, precision, misfit, stiffness, power, variates)
    new, cost = _warp(z, level, mean, precision, power, variates), 0.0
    after = _misfit(new, centre, patch, anchor, power)[0]
    for k in range(len(anchor)):
        cost += stiffness[k] * (after[k] ** 2 - misfit[k] ** 2) / 2
    if cost < variates.exponentials[-1]:
        z = new
    for k in range(size):
        scores[order[k]] = z[k]
    for i in range(len(scores)):
        change = (scores[i] - cells[i, 0]) * noise_precision[group[i]]
        for a in range(len(loading)):
            total[i, a] += change * loading[a]
