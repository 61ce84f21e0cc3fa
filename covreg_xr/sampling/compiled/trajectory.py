"""A Hamiltonian trajectory over a process's weights and hyperparameters together.

A weight with prior scale s and Fisher information F is written β = mean + u·s/√d, d = 1 + s²F.
That is the centred form where the data decide the weight and the non-centred form where the prior
does, and it gives every u about unit posterior variance at any length scale.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from covreg_xr.model.process import VARIANCE_FLOOR, Process, Spectrum
from covreg_xr.sampling.compiled.jit import helper, inlined, kernel
from covreg_xr.sampling.compiled.likelihoods import Target, Triple, log_likelihood


class Block(NamedTuple):
    """A process on a trajectory. Its coordinates are u, (rows, columns, size), and then `hyper`.

    Attributes:
        fisher: F, shaped (rows, size).
        level: (rows, columns): the prior mean of the last weight of each function.
        root: (rows, size, size) float32: M, where MMᵀ is the inverse mass of each function of a
            row. Empty for unit mass.
    """

    spectrum: Spectrum
    fisher: np.ndarray
    level: np.ndarray
    root: np.ndarray


NO_BLOCK = Block(
    Process((), (1.0, 1.0), 0.0, np.zeros(0)).spectrum,
    np.zeros((0, 0)),
    np.zeros((0, 1)),
    np.zeros((0, 0, 0), np.float32),
)


class Density(NamedTuple):
    """The posterior of one process; or of ξ, the series' log noise variances and perhaps g.

    Attributes:
        blocks: In that order, or `NO_BLOCK`. The last weights of the second are the log σ_j².
        exact, fast: The likelihood in double and in single precision. With a second block it is
            of [Θξ, Ψ].
        precise: Whether the gradient needs double precision.
        loadings: Θ and Ψ, (columns, series), to go with a second block.
        noise_shape: a, where the prior of t = log σ_j² − level is exp(−a t − a exp(−t)). The block
            gives t the normal prior N(0, 1/a), which is divided out.
    """

    blocks: tuple[Block, Block, Block]
    exact: Target
    fast: Target
    precise: bool
    loadings: np.ndarray
    noise_shape: float


@kernel
def variances(spectrum: Spectrum, hyper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """s² (size,), as `Process.scales` defines it, and ∂ log s / ∂ hyper (hyperparameters, size)."""
    lengths, size = spectrum.squared_frequency.shape
    weight, slope = np.zeros(size), np.zeros((len(hyper), size))
    for f in range(len(spectrum.nu)):
        nu, q = spectrum.nu[f], np.zeros(size)
        for h in range(lengths):
            if spectrum.factor[h] == f:
                squared = np.exp(2 * hyper[h])
                for r in range(size):
                    slope[h, r] = squared * spectrum.squared_frequency[h, r]
                    q[r] += slope[h, r]
        power = nu + spectrum.dimension[f] / 2
        for r in range(size):
            weight[r] -= q[r] / 2 if nu == 0 else power * np.log1p(q[r] / (2 * nu))
            for h in range(lengths):
                if spectrum.factor[h] == f:
                    slope[h, r] *= -0.5 if nu == 0 else -power / (2 * nu + q[r])
    for t in range(len(spectrum.normalised)):
        first, last = spectrum.bounds[t], spectrum.bounds[t + 1]
        peak, total = -np.inf, 0.0
        for r in range(first, last):
            peak = max(peak, weight[r])
        for r in range(first, last):
            weight[r] = np.exp(weight[r] - peak)
            total += weight[r]
        floor = 0.0
        if spectrum.normalised[t]:
            floor = VARIANCE_FLOOR
            for h in range(lengths):
                mean = 0.0
                for r in range(first, last):
                    mean += weight[r] * slope[h, r] / total
                for r in range(first, last):
                    slope[h, r] = (slope[h, r] - mean) * weight[r] / (weight[r] + floor * total)
        else:
            total = 1.0
        amplitude = np.exp(2 * hyper[lengths + t])
        for r in range(first, last):
            weight[r] = amplitude * (weight[r] / total + floor)
            slope[lengths + t, r] = 1.0
            if spectrum.least[r] > 0:
                share = weight[r] / (weight[r] + spectrum.least[r])
                weight[r] += spectrum.least[r]
                for h in range(len(hyper)):
                    slope[h, r] *= share
    return weight, slope


@helper
def _weights_at(
    block: Block, position: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """β, 1/d, s/√d and ∂ log s / ∂ hyper."""
    spectrum, fisher, level, _ = block
    (rows, columns), size = level.shape, fisher.shape[1]
    weights = np.empty((rows, columns, size))
    hyper = position[weights.size :]
    u = position[: weights.size].reshape(weights.shape)
    variance, slope = variances(spectrum, hyper)
    # Any hyperparameters after the terms' amplitudes are those of the columns, term by term.
    shared = len(spectrum.factor) + len(spectrum.normalised)
    terms = (len(hyper) - shared) // columns
    distinct = columns if terms else 1
    own = np.empty((distinct, size))
    for m in range(distinct):
        for r in range(size):
            own[m, r] = variance[r]
        for t in range(terms):
            factor = np.exp(2 * hyper[shared + t * columns + m])
            for r in range(spectrum.bounds[t], spectrum.bounds[t + 1]):
                own[m, r] *= factor
    prior, scale = np.empty((rows, distinct, size)), np.empty((rows, distinct, size))
    for i in range(rows):
        for c in range(distinct):
            for r in range(size):
                prior[i, c, r] = 1 / (1 + own[c, r] * fisher[i, r])
                scale[i, c, r] = np.sqrt(own[c, r] * prior[i, c, r])
        for m in range(columns):
            c = min(m, distinct - 1)
            for r in range(size):
                weights[i, m, r] = scale[i, c, r] * u[i, m, r]
            weights[i, m, size - 1] += level[i, m]
    return weights, prior, scale, slope


@helper
def _add_prior(
    spectrum: Spectrum,
    prior: np.ndarray,
    scale: np.ndarray,
    slope: np.ndarray,
    position: np.ndarray,
    force: np.ndarray,
    gradient: np.ndarray,
    columns: int,
    precise: bool,
) -> float:
    """The log prior of `position`, if `precise`. Fills `force`, unless `gradient` is empty.

    `gradient` is the likelihood's in β, flat.
    """
    rows, distinct, size = prior.shape
    count, result = rows * columns * size, 0.0
    hyper, hyper_force = position[count:], force[count:]
    u, u_force = (
        position[:count].reshape(rows, columns, size),
        force[:count].reshape(rows, columns, size),
    )
    shared = len(spectrum.factor) + len(spectrum.normalised)
    pull = np.zeros((distinct, size))
    for i in range(rows):
        for m in range(columns if len(gradient) else 0):
            c, own = min(m, distinct - 1), gradient[(i * columns + m) * size :]
            for r in range(size):
                shrunk, push = u[i, m, r] * prior[i, c, r], own[r] * scale[i, c, r]
                u_force[i, m, r] = push - shrunk
                pull[c, r] += push * shrunk + (1 - prior[i, c, r]) * (u[i, m, r] * shrunk - 1)
        if precise:
            for r in range(size):
                for c in range(distinct):
                    result += 0.5 * (columns // distinct) * np.log(prior[i, c, r])
                for m in range(columns):
                    result -= 0.5 * u[i, m, r] ** 2 * prior[i, min(m, distinct - 1), r]
    for h in range(len(hyper)):
        gap = hyper[h] - spectrum.prior_mean[h]
        result -= 0.5 * spectrum.prior_precision[h] * gap**2
        hyper_force[h] = -spectrum.prior_precision[h] * gap
        if h < shared:
            for c in range(distinct):
                for r in range(size):
                    hyper_force[h] += slope[h, r] * pull[c, r]
        else:
            t, c = divmod(h - shared, columns)
            for r in range(spectrum.bounds[t], spectrum.bounds[t + 1]):
                hyper_force[h] += pull[c, r]
    return result


@helper
def _loaded(loadings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights of [Θξ, Ψ], from those of ξ, whose last feature is the constant."""
    (rank, factors, size), (columns, series) = weights.shape, loadings.shape
    result = np.zeros((series, factors + columns - rank, size))
    source, target = weights.reshape(rank, factors * size), result.reshape(series, -1)
    for j in range(series):
        for i in range(rank):
            for r in range(factors * size):
                target[j, r] += loadings[i, j] * source[i, r]
        for i in range(rank, columns):
            result[j, factors + i - rank, size - 1] = loadings[i, j]
    return result


@helper
def _unloaded(loadings: np.ndarray, gradient: np.ndarray, rank: int, count: int) -> np.ndarray:
    """From a flat gradient in the weights of [Θξ, Ψ] to that in ξ's `count` weights."""
    series, each = loadings.shape[1], count // rank
    source, result = gradient.reshape(series, -1), np.zeros((rank, each))
    for j in range(series):
        for i in range(rank):
            for r in range(each):
                result[i, r] += loadings[i, j] * source[j, r]
    return result.ravel()


@inlined
def _log_density(
    density: Density,
    precise: bool,
    slopes: bool,
    positions: Triple,
    forces: Triple,
) -> tuple[float, Triple]:
    """The log posterior at the blocks' positions, which is right only if `precise`; and their β.

    With `slopes` it fills `forces` with the gradient.
    """
    blocks = density.blocks
    found = (
        _weights_at(blocks[0], positions[0]),
        _weights_at(blocks[1], positions[1]),
        _weights_at(blocks[2], positions[2]),
    )
    weights, noise, shared = found[0][0], found[1][0], found[2][0]
    given = _loaded(density.loadings, weights) if len(noise) else weights
    gradients = (
        np.zeros(given.size * slopes),
        np.zeros(noise.size * slopes),
        np.zeros(shared.size * slopes),
    )
    if precise:
        result = log_likelihood(density.exact, (given, noise, shared), gradients)
    else:
        result = log_likelihood(density.fast, (given, noise, shared), gradients)
    if len(gradients[1]):
        own = _unloaded(density.loadings, gradients[0], len(weights), weights.size)
        gradients = own, gradients[1], gradients[2]
    for j in range(len(noise)):
        t = noise[j, 0, -1] - blocks[1].level[j, 0]
        result += density.noise_shape * (t * t / 2 - t - np.exp(-t))
        if slopes:
            gradients[1][(j + 1) * noise.shape[2] - 1] += density.noise_shape * (t + np.expm1(-t))
    for b in range(3):
        _, prior, scale, slope = found[b]
        result += _add_prior(
            blocks[b].spectrum, prior, scale, slope, positions[b], forces[b], gradients[b],
            blocks[b].level.shape[1], precise,
        )  # fmt: skip
    return result, (weights, noise, shared)


@helper
def _by_block(ends: np.ndarray, vector: np.ndarray) -> Triple:
    return vector[: ends[0]], vector[ends[0] : ends[1]], vector[ends[1] :]


@helper
def _turn(block: Block, transposed: bool, source: np.ndarray) -> None:
    """Multiply each function's part of `source` by its row's matrix in `root`, in place."""
    root = block.root
    if not len(root):
        return
    work = np.empty((2, len(root), block.level.shape[1], block.fisher.shape[1]), np.float32)
    given, product = work[0].ravel(), work[1].ravel()
    for i in range(len(given)):
        given[i] = source[i]
    for i in range(len(root)):
        # For one function, a matrix product would spend its time copying the matrix.
        if work.shape[2] == 1 and transposed:
            np.dot(root[i], work[0, i, 0], work[1, i, 0])
        elif work.shape[2] == 1:
            np.dot(work[0, i, 0], root[i], work[1, i, 0])
        elif transposed:
            np.dot(work[0, i], root[i].T, work[1, i])
        else:
            np.dot(work[0, i], root[i], work[1, i])
    for i in range(len(product)):
        source[i] = product[i]


@helper
def _reflect(spectrum: Spectrum, position: np.ndarray, momentum: np.ndarray) -> bool:
    """Turn a block's hyperparameters back at their bounds. Returns whether they end within them."""
    within = True
    for h in range(len(spectrum.lowest)):
        i = len(position) - len(spectrum.lowest) + h
        low, high = spectrum.lowest[h], spectrum.highest[h]
        if position[i] < low or position[i] > high:
            position[i] = 2 * (low if position[i] < low else high) - position[i]
            momentum[i] = -momentum[i]
            within = within and low <= position[i] <= high
    return within


@kernel
def integrate(
    density: Density,
    position: np.ndarray,
    momentum: np.ndarray,
    step: np.ndarray,
    drifts: np.ndarray,
    kicks: np.ndarray,
) -> tuple[float, float, Triple]:
    """Move `position` and `momentum` along a trajectory. With no drifts, evaluate the start.

    The two ends are evaluated in double precision, and the points between in single precision
    unless `density.precise`. The scheme reads the same backwards, so rounding cannot bias the
    draws.

    Args:
        step: Each coordinate's step size, one for all the weights; 0 holds it still.
        drifts, kicks: The multiples of `step` by which position and momentum move in turn. A drift
            comes first and last, so that the ends need no gradient.

    Returns:
        The log posterior at the start and at the end, which is −∞ if the trajectory diverged; and
        each block's β at the end.
    """
    force, blocks, ends = np.empty(len(position)), density.blocks, np.empty(3, np.intp)
    end = 0
    for b in range(3):
        end += blocks[b].level.size * blocks[b].fisher.shape[1] + len(blocks[b].spectrum.lowest)
        ends[b] = end
    positions, forces = _by_block(ends, position), _by_block(ends, force)
    first, value, none = 0.0, 0.0, np.empty((0, 0, 0))
    weights, momenta = (none, none, none), _by_block(ends, momentum)
    # One loop takes in both ends, so that the likelihood is compiled into this kernel once.
    for n in range(-1, len(drifts)):
        if n >= 0:
            for i in range(len(position)):
                force[i] = momentum[i]
            for b in range(3):
                _turn(blocks[b], np.bool_(True), forces[b])
            for i in range(len(position)):
                position[i] += drifts[n] * step[i] * force[i]
            for b in range(3):
                if not _reflect(blocks[b].spectrum, positions[b], momenta[b]):
                    return first, -np.inf, weights
        is_end = n < 0 or n == len(kicks)
        precise = density.precise or is_end
        value, weights = _log_density(density, precise, not is_end, positions, forces)
        if is_end:
            first = value if n < 0 else first
            continue
        for b in range(3):
            _turn(blocks[b], np.bool_(False), forces[b])
        for i in range(len(position)):
            momentum[i] += kicks[n] * step[i] * force[i]
        if not np.dot(momentum, momentum) < 2e3 * (len(position) + 100):
            return first, -np.inf, weights
    return first, value, weights
