"""One Hamiltonian transition of a process's weights and hyperparameters."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from covreg_xr.sampling.compiled.likelihoods import Target
from covreg_xr.sampling.compiled.trajectory import leapfrog, variances
from covreg_xr.sampling.design import Features
from covreg_xr.sampling.state import Mover, Tuning
from covreg_xr.sampling.updates.adaptation import adapt_mass, adapt_step

_ACCEPTANCE = 0.8
# Weights times points, up to which a gradient counts as cheap.
_CHEAP = 1e5
# The curvature changes with the hyperparameters. A share of trajectories take short steps, so that
# a chain can leave a place where the usual step is too long.
_WARY_SHARE, _WARY_STEP = 0.1, 0.35


class Path(NamedTuple):
    """How far a trajectory should go, in posterior standard deviations, and the most steps."""

    length: float
    most_steps: int


class Conditional(NamedTuple):
    """A conditional posterior of weights. After warm-up no part may depend on those weights.

    Attributes:
        information: (rows, groups): the expected information on each function's values.
        level: (rows, columns): the functions' prior means.
        precise: Whether the gradient needs double precision.
    """

    features: Features
    targets: tuple[Target, Target]
    information: np.ndarray
    level: np.ndarray
    precise: bool = False


class _Trajectories:
    """Proposes moves from the present weights and hyperparameters, and accepts or rejects them."""

    def __init__(
        self, given: Conditional, weights: np.ndarray, hyper: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.given, self.weights, self.hyper, self.rng = given, weights, hyper, rng
        self.fisher = given.information @ given.features.squared

    def follow(self, root: np.ndarray, size: float, hyper_sizes: np.ndarray, steps: int) -> float:
        """One trajectory, with these step sizes. Returns its log acceptance ratio."""
        given, count = self.given, self.weights.size
        spectrum = given.features.process.spectrum
        position = np.concatenate([self.weights.ravel(), self.hyper])
        scaled = position[:count].reshape(self.weights.shape)
        scaled[..., -1] -= given.level
        scaled *= np.sqrt(1 / variances(spectrum, self.hyper)[0] + self.fisher)[:, None]
        step = np.concatenate([np.full(count, size), hyper_sizes * (spectrum.prior_precision > 0)])
        proposal, momentum = np.empty(self.weights.shape), self.rng.standard_normal(len(position))
        change = leapfrog(
            spectrum, *given.targets, given.precise, self.fisher, given.level, root, position,
            momentum, step, steps, proposal,
        )  # fmt: skip
        change = change if math.isfinite(change) else -math.inf
        if -self.rng.exponential() < change:
            self.weights, self.hyper = proposal, position[count:].copy()
        return change


def transition(
    name: str, given: Conditional, path: Path, weights: np.ndarray, hyper: np.ndarray, mover: Mover
) -> tuple[np.ndarray, np.ndarray]:
    """New weights and hyperparameters."""
    rng, spectrum = mover.rng, given.features.process.spectrum
    tuning = mover.tuning.setdefault(name, Tuning())
    if mover.adapting or not len(tuning.hyper_mass):
        adapt_mass(tuning, given.features, given.information, hyper, weights.shape[1])

    # Where a gradient costs little beside the rest of a sweep, go further, in finer steps.
    cheap = min(1.0, _CHEAP / (weights.size * given.information.shape[1]))
    size = math.exp(tuning.log_step)
    steps = min(path.length * (1 + cheap) / size, path.most_steps * (1 + cheap / 2))
    steps = math.ceil(steps * rng.uniform(0.7, 1.3))
    wary = spectrum.prior_precision.any() and rng.random() < _WARY_SHARE
    step = size * (_WARY_STEP if wary else rng.uniform(0.8, 1.2))
    moves = _Trajectories(given, weights, hyper, rng)
    change = moves.follow(tuning.root, step, step / np.sqrt(tuning.hyper_mass), steps)
    acceptance = math.exp(min(change, 0))
    stats = {"acceptance": acceptance, "steps": steps, "step_size": size}
    mover.stats |= {f"{name}_{stat}": value for stat, value in stats.items()}
    if mover.adapting:
        # Acceptance cannot pass 1, so alone it would be slow to lift a step that is far too short.
        excess = acceptance - _ACCEPTANCE - 0.1 * cheap + 0.3 * (abs(change) < 0.02)
        adapt_step(tuning, 0.0 if wary else excess)

    # The data often rule out short lengths and say nothing of long ones. A mass that suits the
    # wall would crawl over the plain, so where it is cheap the lengths also take one long step.
    is_learned_length = np.isfinite(spectrum.lowest)
    if cheap == 1 and is_learned_length.any():
        moves.follow(tuning.root, 0.0, rng.uniform(0.3, 1.5) * is_learned_length, 1)
    return moves.weights, moves.hyper
