"""One Hamiltonian transition of a process's weights and hyperparameters."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.likelihoods import Target
from covreg_xr.sampling.compiled.trajectory import integrate, variances
from covreg_xr.sampling.design import Features, Subset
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


class Conditional(NamedTuple):
    """A conditional posterior of weights. After warm-up none of it may depend on those weights.

    Attributes:
        information: (rows, groups): the expected information on each function's values.
        level: (rows, columns): the functions' prior means.
        subset: Names the update, and says which weights and hyperparameters it moves.
        precise: Whether the gradient needs double precision.
    """

    features: Features
    targets: tuple[Target, Target]
    information: np.ndarray
    level: np.ndarray
    subset: Subset
    precise: bool = False


@cache
def _schedule(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Drifts and kicks, in step sizes, for any multiple of three steps. None is a random walk."""
    if not steps:
        return np.ones(1), np.ones(0)
    drifts = np.resize([2 * _DRIFT, 0.5 - _DRIFT, 0.5 - _DRIFT], steps + 1)
    drifts[[0, -1]] = _DRIFT
    return 3 * drifts, 3 * np.resize([_KICK, 1 - 2 * _KICK, _KICK], steps)


class _Trajectories:
    """Proposes moves from the present weights and hyperparameters, and accepts or rejects them."""

    def __init__(self, given: Conditional, weights: np.ndarray, hyper: np.ndarray) -> None:
        self.given, self.weights, self.hyper = given, weights, hyper
        self.fisher = given.features.fisher(given.information)

    def follow(
        self, root: np.ndarray, size: float, hyper_sizes: np.ndarray, steps: int, kept: Momentum
    ) -> float:
        """One trajectory, with these step sizes. Updates `kept`; returns the log acceptance."""
        given, count = self.given, self.weights.size
        process = given.features.process
        spectrum = process.spectrum
        position = np.concatenate([self.weights.ravel(), self.hyper])
        scaled = position[:count].reshape(self.weights.shape)
        scaled[..., -1] -= given.level
        variance = variances(spectrum, self.hyper)[0] * process.column_scales(self.hyper) ** 2
        scaled *= np.sqrt(1 / variance + self.fisher[:, None])
        moving = np.broadcast_to(given.subset.weights, self.weights.shape).ravel()
        hyper_sizes = hyper_sizes * (spectrum.prior_precision > 0) * given.subset.hyper
        step = np.concatenate([size * moving, hyper_sizes])
        proposal, momentum = np.empty(self.weights.shape), kept.values.copy()
        change = integrate(
            spectrum, *given.targets, given.precise, self.fisher, given.level, root, position,
            momentum, step, *_schedule(steps), proposal,
        )  # fmt: skip
        change = change if math.isfinite(change) else -math.inf
        if abs(kept.threshold) < math.exp(min(change, 0)):
            self.weights, self.hyper = proposal, position[count:].copy()
            kept.values, kept.threshold = momentum, kept.threshold * math.exp(-change)
        else:
            kept.values = -kept.values
        return change


def _refreshed(
    kept: Momentum | None, size: int, persistence: float, rng: np.random.Generator
) -> Momentum:
    """Partial refreshment, p ← αp + √(1 − α²)·n (Horowitz, 1991), which avoids a random walk.

    A rejection negates p. The uniform variable that decides acceptance is translated, and not
    drawn afresh, so that rejections cluster and their negations cancel (Neal, 2020).
    """
    momentum = rng.standard_normal(size)
    if kept is None or not persistence:
        return Momentum(momentum, rng.uniform(-1, 1))
    momentum *= math.sqrt(1 - persistence**2)
    momentum += persistence * kept.values
    shift = _THRESHOLD_DRIFT * rng.uniform(0.5, 1.5)
    return Momentum(momentum, (kept.threshold + 1 + shift) % 2 - 1)


class Outcome(NamedTuple):
    """A transition's end, and what its main trajectory says of the step size.

    Attributes:
        change: The log acceptance ratio.
        excess: The chance of acceptance, less the rate that suits this problem; `None` if the step
            was a reduced one.
    """

    weights: np.ndarray
    hyper: np.ndarray
    change: float
    steps: int
    excess: float | None


def transition(
    given: Conditional,
    path: Path,
    weights: np.ndarray,
    hyper: np.ndarray,
    tuning: Tuning,
    rng: np.random.Generator,
) -> Outcome:
    """Of `tuning`, it changes only the momentum."""
    spectrum = given.features.process.spectrum
    # Where a gradient costs little beside the rest of a sweep, go further, in finer steps.
    cheap = min(1.0, _CHEAP / (weights.size * given.information.shape[1]))
    size = math.exp(tuning.log_step)
    steps = min(path.length * (1 + cheap) / size, path.most_steps * (1 + cheap / 2))
    steps = 3 * max(1, int(steps * rng.uniform(0.7, 1.3) / 3 + rng.random()))
    reduced = spectrum.prior_precision.any() and rng.random() < _REDUCED_SHARE
    step = size * (_REDUCED_STEP if reduced else rng.uniform(0.8, 1.2))
    moves, coordinates = _Trajectories(given, weights, hyper), weights.size + len(hyper)
    tuning.momentum = _refreshed(tuning.momentum, coordinates, path.persistence, rng)
    hyper_steps = _HYPER_STRIDE * step / np.sqrt(tuning.hyper_mass)
    change = moves.follow(tuning.root, step, hyper_steps, steps, tuning.momentum)

    # A length's posterior often has a steep lower edge and a flat upper tail. A mass that suits
    # the edge is slow in the tail, so one length also takes a Metropolis step, of any size.
    if len(lengths := np.flatnonzero(np.isfinite(spectrum.lowest) & given.subset.hyper)):
        sizes = np.zeros(len(hyper))
        sizes[lengths[rng.integers(len(lengths))]] = math.exp(rng.uniform(*np.log(_LENGTH_STEPS)))
        fresh = Momentum(np.zeros(coordinates), rng.uniform(-1, 1))
        fresh.values[weights.size :] = rng.standard_normal(len(hyper))
        moves.follow(tuning.root[:0], 0.0, sizes, 0, fresh)
    excess = None if reduced else math.exp(min(change, 0)) - path.acceptance - 0.05 * cheap
    return Outcome(moves.weights, moves.hyper, change, steps, excess)
