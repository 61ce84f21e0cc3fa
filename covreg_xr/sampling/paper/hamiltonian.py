"""One Hamiltonian transition of the dictionary's weights and hyperparameters, and its tuning.

The mass comes from Fisher information, which differs greatly from place to place, as the covariance
does. A mass that is dense over each function's weights allows for that. With a diagonal one, the
places of most information would set the step size for all.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from covreg_xr.sampling.compiled.prior import scales, variances
from covreg_xr.sampling.compiled.trajectory import Density, integrate
from covreg_xr.sampling.paper.design import Features
from covreg_xr.sampling.paper.state import Momentum, Parameters, Tuning

# The three-stage integrator of Blanes, Casas and Sanz-Serna (2014). For the same gradients, it
# errs far less in energy than the leapfrog, which counts most where there are many weights.
_DRIFT, _KICK = 0.11888010966548, 0.29619504261126
# The average move of the acceptance threshold round its range of 2, in each iteration.
_THRESHOLD_DRIFT = 0.1
# The stiffest weights set the step size, which leaves room for longer steps in the hyperparameters.
_HYPER_STRIDE = 1.7
# Weights times points, up to which a gradient counts as cheap.
_CHEAP = 1e5
# The curvature changes with the hyperparameters. A share of trajectories take short steps, so that
# a chain can leave a place where the usual step is too long.
_REDUCED_SHARE, _REDUCED_STEP = 0.1, 0.35
# The least and the greatest standard deviation of a log length's Metropolis step.
_LENGTH_STEPS = 0.15, 2.0
_NOTHING = np.zeros(0)
# A single column of functions with more rows than this keeps a diagonal mass.
_MOST_DENSE_ROWS = 24
# Above this many multiplications, the rows share one pattern of information over the points.
_MOST_WORK = 4e8
# Added to the mass's diagonal, which is 1: the hyperparameters stray from their average.
_RIDGE = 0.003
# Adaptation steps after which a chain is taken to be near the posterior.
SETTLED = 20
# Nearness to a bound adds at most this multiple of a hyperparameter's curvature to its mass.
_MOST_PRESSED = 10


class Path(NamedTuple):
    """The shape of a trajectory.

    Attributes:
        length: How far it should go, in posterior standard deviations.
        persistence: The correlation of its first momentum with the previous trajectory's last.
        acceptance: The rate that warm-up aims for.
    """

    length: float
    most_steps: int
    persistence: float
    acceptance: float


@cache
def _schedule(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Drifts and kicks, in step sizes, for any multiple of three steps."""
    drifts = np.resize([2 * _DRIFT, 0.5 - _DRIFT, 0.5 - _DRIFT], steps + 1)
    drifts[[0, -1]] = _DRIFT
    return 3 * drifts, 3 * np.resize([_KICK, 1 - 2 * _KICK, _KICK], steps)


def _start(state: Parameters, tuning: Tuning, density: Density) -> tuple[np.ndarray, np.ndarray]:
    """The position, and each coordinate's step as a multiple of the step size."""
    count, spectrum = state.weights.size, density.spectrum
    share, scale = np.empty((2, count))
    scales(spectrum, density.fisher, state.hyper, share, scale)
    strides = _HYPER_STRIDE / np.sqrt(tuning.hyper_mass) * (spectrum.prior_precision > 0)
    position = np.concatenate([state.weights.ravel() / scale, state.hyper])
    return position, np.concatenate([np.ones(count), strides])


def _refreshed(
    kept: Momentum | None, size: int, persistence: float, rng: np.random.Generator
) -> Momentum:
    """Partial refreshment, p ← αp + √(1 − α²)·n (Horowitz, 1991), which avoids a random walk.

    A rejection negates p. The uniform variable that decides acceptance is translated, and not
    drawn afresh, so that rejections cluster and their negations cancel (Neal, 2020).
    """
    momentum = rng.standard_normal(size)
    if kept is None or len(kept.values) != size or not persistence:
        return Momentum(momentum, rng.uniform(-1, 1))
    momentum *= math.sqrt(1 - persistence**2)
    momentum += persistence * kept.values
    shift = _THRESHOLD_DRIFT * rng.uniform(0.5, 1.5)
    return Momentum(momentum, (kept.threshold + 1 + shift) % 2 - 1)


class Outcome(NamedTuple):
    """What a transition's trajectory says of the step size.

    Attributes:
        change: The log acceptance ratio.
        excess: The chance of acceptance, less the rate that suits this problem; `None` if the step
            was a reduced one.
    """

    change: float
    steps: int
    excess: float | None


def transition(
    state: Parameters, density: Density, tuning: Tuning, path: Path, rng: np.random.Generator
) -> Outcome:
    """Moves the weights and the hyperparameters of `state`. `tuning` keeps the momentum."""
    spectrum, count = density.spectrum, state.weights.size
    # Where a gradient costs little beside the rest of a sweep, go further, in finer steps.
    cheap = min(1.0, _CHEAP / (count * density.exact.data.shape[2]))
    size = math.exp(tuning.log_step)
    steps = min(path.length * (1 + cheap) / size, path.most_steps * (1 + cheap / 2))
    steps = 3 * max(1, int(steps * rng.uniform(0.7, 1.3) / 3 + rng.random()))
    reduced = spectrum.prior_precision.any() and rng.random() < _REDUCED_SHARE
    size *= _REDUCED_STEP if reduced else rng.uniform(0.8, 1.2)
    (position, step), weights = _start(state, tuning, density), None

    kept = tuning.momentum = _refreshed(tuning.momentum, len(position), path.persistence, rng)
    trial, momentum = position.copy(), kept.values.copy()
    present, value, proposed = integrate(
        density, tuning.root, trial, momentum, size * step, *_schedule(steps)
    )
    change = value - present + (kept.values @ kept.values - momentum @ momentum) / 2
    change = change if math.isfinite(change) else -math.inf
    if abs(kept.threshold) < math.exp(min(change, 0)):
        position, present, weights = trial, value, proposed
        kept.values, kept.threshold = momentum, kept.threshold * math.exp(-change)
    else:
        kept.values = -kept.values

    # A length's posterior often has a steep lower edge and a flat upper tail. A mass that suits
    # the edge is slow in the tail, so each length also takes a Metropolis step, of any size.
    least, most = _LENGTH_STEPS
    for h in np.flatnonzero(np.isfinite(spectrum.lowest) * step[count:]):
        trial = position.copy()
        trial[count + h] += least * (most / least) ** rng.random() * rng.standard_normal()
        if spectrum.lowest[h] <= trial[count + h]:
            _, value, proposed = integrate(density, tuning.root, trial, *[_NOTHING] * 4)
            if math.isfinite(value) and present - value < rng.standard_exponential():
                position, present, weights = trial, value, proposed
    if weights is not None:
        state.weights, state.hyper = weights.reshape(state.weights.shape), position[count:].copy()
    excess = None if reduced else math.exp(min(change, 0)) - path.acceptance - 0.05 * cheap
    return Outcome(change, steps, excess)


def running_mean(old: np.ndarray, new: np.ndarray, age: int) -> np.ndarray:
    """An average with weights that grow as the cube of `age`, so early values count for little."""
    return new if age == 0 else old + (new - old) * 4 / (age + 4)


def _inverse_roots(features: Features, information: np.ndarray, variance: np.ndarray) -> np.ndarray:
    basis = features.matrix * np.sqrt(variance)[:, None]
    totals, size = information.sum(axis=1) + 1e-300, len(basis)
    shared = None
    if len(information) * size * basis.size > _MOST_WORK:
        shared = (basis * (information / totals[:, None]).mean(axis=0)) @ basis.T
    roots = np.empty((len(information), size, size), np.float32)
    for root, row, total in zip(roots, information, totals, strict=True):
        mass = np.eye(size) + ((basis * row) @ basis.T if shared is None else total * shared)
        scale = np.sqrt(mass.diagonal())
        lower = np.linalg.cholesky(mass / scale / scale[:, None] + _RIDGE * np.eye(size))
        root[:] = lapack.dtrtri(lower.T)[0]
    return roots


def _adapt_mass(tuning: Tuning, features: Features, state: Parameters) -> None:
    spectrum, age, information = features.process.spectrum, tuning.age, tuning.held
    hyper, columns = state.hyper, state.weights.shape[1]
    variance, slope = variances(spectrum, hyper)
    signal = variance * features.fisher(information)
    learned = signal / (1 + signal)
    curvature = columns * slope**2 @ (learned * (1 + learned)).sum(axis=0)
    # A length near its bound needs short steps, or its reflections would set the step for all.
    headroom = (hyper - spectrum.lowest).clip(1e-3, 1e3)
    tuning.headroom = running_mean(tuning.headroom, headroom, age)
    # Only the data can hold it there. Otherwise short steps would keep it near where it started.
    curvature += np.where(spectrum.prior_precision > 0, spectrum.prior_precision, 1.0)
    curvature += np.minimum(4 / tuning.headroom**2, _MOST_PRESSED * curvature)
    tuning.hyper_mass = running_mean(tuning.hyper_mass, curvature, age)
    if len(information) > _MOST_DENSE_ROWS and columns == 1:
        return
    tuning.information = running_mean(tuning.information, information * variance.sum(), age)
    tuning.variance = running_mean(tuning.variance, variance / variance.sum(), age)
    if age & (age - 1) == 0 or age % 64 == 0:
        tuning.root = _inverse_roots(features, tuning.information, tuning.variance)


def adapt_metric(
    tuning: Tuning,
    features: Features,
    state: Parameters,
    information: Callable[[], np.ndarray],
    adapting: bool,
) -> None:
    """Take in the information on the functions' values, shaped (rows, groups).

    It depends on the weights that are to be updated. So it is averaged over warm-up and then held,
    or taken once if there is no warm-up.
    """
    if not len(tuning.held) or (adapting and (tuning.age < SETTLED or tuning.age % 4 == 0)):
        tuning.held = running_mean(tuning.held, information(), tuning.age)
    if adapting or not len(tuning.hyper_mass):
        _adapt_mass(tuning, features, state)


def adapt_step(tuning: Tuning, outcome: Outcome) -> None:
    """One step of Robbins and Monro's search for the step size."""
    if outcome.excess is not None:
        # Acceptance cannot pass 1, so alone it is slow to raise a step that is far too short.
        excess = outcome.excess + 0.3 * (tuning.age < SETTLED and abs(outcome.change) < 0.02)
        tuning.log_step = min(tuning.log_step + excess * 2 / (tuning.age + 4) ** 0.75, 0.0)
    tuning.age += 1
