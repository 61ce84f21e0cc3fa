"""One Hamiltonian transition of the weights and hyperparameters of up to three processes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.likelihoods import Target
from covreg_xr.sampling.compiled.prior import scales
from covreg_xr.sampling.compiled.trajectory import UNIT_MASS, Density, integrate
from covreg_xr.sampling.design import Features, Subset
from covreg_xr.sampling.mcmc.coordinates import Coordinates, coordinates
from covreg_xr.sampling.state import Momentum, Tuning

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


class Path(NamedTuple):
    """The shape of a trajectory.

    Attributes:
        length: How far it should go, in posterior standard deviations.
        persistence: The correlation of its first momentum with the previous trajectory's last.
        acceptance: The rate that warm-up aims for.
    """

    length: float
    most_steps: int
    persistence: float = 0.0
    acceptance: float = 0.87


class Functions(NamedTuple):
    """A process as it stands. After warm-up, only the last two may depend on what is updated.

    Attributes:
        information: (rows, groups): the expected information on each function's values.
        level: (rows, columns): the functions' prior means.
        subset: Names the update, and says which weights and hyperparameters it moves.
    """

    features: Features
    information: np.ndarray
    level: np.ndarray
    subset: Subset
    weights: np.ndarray
    hyper: np.ndarray


class Likelihood(NamedTuple):
    """The rest of a `Density`."""

    exact: Target
    fast: Target
    precise: bool = False
    loadings: np.ndarray = np.zeros((0, 0))
    noise_shape: float = 0.0


@cache
def _schedule(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Drifts and kicks, in step sizes, for any multiple of three steps."""
    drifts = np.resize([2 * _DRIFT, 0.5 - _DRIFT, 0.5 - _DRIFT], steps + 1)
    drifts[[0, -1]] = _DRIFT
    return 3 * drifts, 3 * np.resize([_KICK, 1 - 2 * _KICK, _KICK], steps)


def density_of(every: Sequence[Functions], likelihood: Likelihood) -> tuple[Density, Coordinates]:
    where = coordinates(*((one.features.process, one.weights.shape) for one in every))
    fisher, mean = np.zeros((2, len(where.prior.member)))
    for given, own in zip(every, where.weights, strict=True):
        shape = given.weights.shape
        fisher[own].reshape(shape)[:] = given.features.fisher(given.information)[:, None]
        mean[own].reshape(shape)[..., -1] = given.level
    return Density(where.prior, where.shapes, fisher, mean, *likelihood), where


def _start(
    every: Sequence[Functions], tunings: Sequence[Tuning], density: Density, where: Coordinates
) -> tuple[np.ndarray, np.ndarray]:
    """The position, and each coordinate's step as a multiple of the step size."""
    count, spectrum = len(density.mean), where.prior.spectrum
    position, step = np.empty((2, count + len(spectrum.lowest)))
    for given, tuning, own, hyper in zip(every, tunings, where.weights, where.hyper, strict=True):
        position[own], position[count + hyper] = given.weights.ravel(), given.hyper
        step[own].reshape(given.weights.shape)[:] = given.subset.weights
        step[count + hyper] = _HYPER_STRIDE * given.subset.hyper / np.sqrt(tuning.hyper_mass)
    step[count:] *= spectrum.prior_precision > 0
    share, scale = np.empty((2, count))
    scales(density.prior, density.fisher, position[count:], share, scale)
    position[:count] = (position[:count] - density.mean) / scale
    return position, step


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
    """A transition's end, and what its main trajectory says of the step size.

    Attributes:
        ends: Each process's weights and hyperparameters.
        change: The log acceptance ratio.
        excess: The chance of acceptance, less the rate that suits this problem; `None` if the step
            was a reduced one.
    """

    ends: list[tuple[np.ndarray, np.ndarray]]
    change: float
    steps: int
    excess: float | None


def transition(
    every: Sequence[Functions],
    tunings: Sequence[Tuning],
    likelihood: Likelihood,
    path: Path,
    rng: np.random.Generator,
) -> Outcome:
    """The first of `tunings` gives the step size, and keeps the momentum."""
    main, tuning = every[0], tunings[0]
    # Where a gradient costs little beside the rest of a sweep, go further, in finer steps.
    cheap = min(1.0, _CHEAP / (main.weights.size * main.information.shape[1]))
    size = math.exp(tuning.log_step)
    steps = min(path.length * (1 + cheap) / size, path.most_steps * (1 + cheap / 2))
    steps = 3 * max(1, int(steps * rng.uniform(0.7, 1.3) / 3 + rng.random()))
    is_learned = main.features.process.spectrum.prior_precision.any()
    reduced = is_learned and rng.random() < _REDUCED_SHARE
    size *= _REDUCED_STEP if reduced else rng.uniform(0.8, 1.2)
    density, where = density_of(every, likelihood)
    (position, step), count = _start(every, tunings, density, where), len(density.mean)
    roots, weights = (*(one.root for one in tunings), *[UNIT_MASS] * 2)[:3], None

    kept = tuning.momentum = _refreshed(tuning.momentum, len(position), path.persistence, rng)
    trial, momentum = position.copy(), kept.values.copy()
    present, value, proposed = integrate(
        density, roots, trial, momentum, size * step, *_schedule(steps)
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
    (least, most), spectrum = _LENGTH_STEPS, where.prior.spectrum
    lengths = np.flatnonzero(np.isfinite(spectrum.lowest) * step[count:]).tolist()
    # Those of the first process are the slowest. The others share one such step.
    others = [h for h in lengths if h >= main.features.process.lengths]
    for h in lengths[: len(lengths) - len(others)] + rng.permutation(others)[:1].tolist():
        trial = position.copy()
        trial[count + h] += least * (most / least) ** rng.random() * rng.standard_normal()
        if spectrum.lowest[h] <= trial[count + h] <= spectrum.highest[h]:
            _, value, proposed = integrate(density, roots, trial, *[_NOTHING] * 4)
            if math.isfinite(value) and present - value < rng.standard_exponential():
                position, present, weights = trial, value, proposed
    ends = [(one.weights, one.hyper) for one in every]
    if weights is not None:
        ends = [
            (weights[own].reshape(one.weights.shape), position[count + hyper])
            for one, own, hyper in zip(every, where.weights, where.hyper, strict=True)
        ]
    excess = None if reduced else math.exp(min(change, 0)) - path.acceptance - 0.05 * cheap
    return Outcome(ends, change, steps, excess)
