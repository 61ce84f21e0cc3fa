"""A Hamiltonian trajectory over a process's weights and hyperparameters together.

A weight with prior scale s and Fisher information F is written β = mean + u·s/√d, d = 1 + s²F.
That is the centred form where the data decide the weight and the non-centred form where the prior
does, and it gives every u about unit posterior variance at any length scale.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.model.process import VARIANCE_FLOOR, Spectrum
from covreg_xr.sampling.compiled.jit import helper, inlined, kernel
from covreg_xr.sampling.compiled.likelihoods import Target, log_likelihood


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
    spectrum: Spectrum,
    fisher: np.ndarray,
    level: np.ndarray,
    position: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fills `weights` with β. Returns 1/d, s/√d and ∂ log s / ∂ hyper."""
    rows, columns, size = weights.shape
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
    return prior, scale, slope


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
    """The log prior of `position`, if `precise`. Fills `force`, unless `gradient` is empty."""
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
            c = min(m, distinct - 1)
            for r in range(size):
                shrunk, push = u[i, m, r] * prior[i, c, r], gradient[i, m, r] * scale[i, c, r]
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


@inlined
def _log_density(
    spectrum: Spectrum,
    exact: Target,
    fast: Target,
    precise: bool,
    fisher: np.ndarray,
    level: np.ndarray,
    position: np.ndarray,
    force: np.ndarray,
    weights: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The log posterior at `position`, u and then the hyperparameters; right only if `precise`.

    Fills `force` with its gradient, `weights` with β, and `gradient` with the likelihood's in β.
    If `gradient` is empty, only the value is wanted, and `force` is left meaningless.
    """
    prior, scale, slope = _weights_at(spectrum, fisher, level, position, weights)
    if precise:
        result = log_likelihood(exact, weights, gradient)
    else:
        result = log_likelihood(fast, weights, gradient)
    return result + _add_prior(
        spectrum, prior, scale, slope, position, force, gradient, weights.shape[1], precise
    )


@helper
def _turn(root: np.ndarray, transposed: bool, source: np.ndarray, work: np.ndarray) -> None:
    """Multiply each function's part of `source` by its row's matrix in `root`, in place."""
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


@inlined
def _drift(
    spectrum: Spectrum,
    root: np.ndarray,
    position: np.ndarray,
    momentum: np.ndarray,
    size: float,
    step: np.ndarray,
    velocity: np.ndarray,
    work: np.ndarray,
) -> bool:
    """Move `position`, reflecting at the bounds. Returns whether it ends within them."""
    for i in range(len(position)):
        velocity[i] = momentum[i]
    _turn(root, np.bool_(True), velocity, work)
    for i in range(len(position)):
        position[i] += size * step[i] * velocity[i]
    within = True
    for h in range(len(spectrum.lowest)):
        i, low, high = (
            len(position) - len(spectrum.lowest) + h,
            spectrum.lowest[h],
            spectrum.highest[h],
        )
        if position[i] < low or position[i] > high:
            position[i] = 2 * (low if position[i] < low else high) - position[i]
            momentum[i] = -momentum[i]
            within = within and low <= position[i] <= high
    return within


@kernel
def integrate(
    spectrum: Spectrum,
    exact: Target,
    fast: Target,
    precise: bool,
    fisher: np.ndarray,
    level: np.ndarray,
    root: np.ndarray,
    position: np.ndarray,
    momentum: np.ndarray,
    step: np.ndarray,
    drifts: np.ndarray,
    kicks: np.ndarray,
    weights: np.ndarray,
) -> float:
    """Move `position` and `momentum` along a trajectory, and return the log acceptance ratio.

    The two ends are evaluated in double precision, and the points between in single precision
    unless `precise`. The scheme reads the same backwards, so rounding cannot bias the draws.

    Args:
        fisher: F, shaped (rows, size).
        level: (rows, columns): the prior mean of the last weight of each function.
        root: (rows, size, size) float32: M, where MMᵀ is the inverse mass of each function of a
            row. Empty for unit mass.
        step: Each coordinate's step size, one for all the weights; 0 holds it still.
        drifts, kicks: The multiples of `step` by which position and momentum move in turn. A drift
            comes first and last, so that the ends need no gradient.
        weights: (rows, columns, size): receives β at the end.
    """
    force, gradient = np.empty(len(position)), np.empty(weights.shape)
    work = np.empty((2, len(root), weights.shape[1], weights.shape[2]), np.float32)
    change = np.dot(momentum, momentum) / 2
    # One loop takes in both ends, so that the likelihood is compiled into this kernel once.
    for n in range(-1, len(drifts)):
        is_end = n < 0 or n == len(kicks)
        if n >= 0 and not _drift(spectrum, root, position, momentum, drifts[n], step, force, work):
            return -np.inf
        wanted = gradient[: 0 if is_end else len(gradient)]
        value = _log_density(
            spectrum,
            exact,
            fast,
            precise or is_end,
            fisher,
            level,
            position,
            force,
            weights,
            wanted,
        )
        if is_end:
            change += -value if n < 0 else value
            continue
        _turn(root, np.bool_(False), force, work)
        for i in range(len(position)):
            momentum[i] += kicks[n] * step[i] * force[i]
        if not np.dot(momentum, momentum) < 2e3 * (len(position) + 100):
            return -np.inf
    return change - np.dot(momentum, momentum) / 2
