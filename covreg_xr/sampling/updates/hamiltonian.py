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


def transition(
    name: str, given: Conditional, path: Path, weights: np.ndarray, hyper: np.ndarray, mover: Mover
) -> tuple[np.ndarray, np.ndarray]:
    """New weights and hyperparameters."""
    rng, spectrum = mover.rng, given.features.process.spectrum
    tuning, information = mover.tuning.setdefault(name, Tuning()), given.information
    if mover.adapting or not len(tuning.hyper_mass):
        adapt_mass(tuning, given.features, information, hyper, weights.shape[1])
    fisher, variance = information @ given.features.squared, variances(spectrum, hyper)[0]

    position = np.concatenate([weights.ravel(), hyper])
    scaled = position[: weights.size].reshape(weights.shape)
    scaled[..., -1] -= given.level
    scaled *= np.sqrt(1 / variance + fisher)[:, None]
    # Where a gradient costs little beside the rest of a sweep, go further, in finer steps.
    cheap = min(1.0, _CHEAP / (weights.size * information.shape[1]))
    size = math.exp(tuning.log_step)
    steps = min(path.length * (1 + cheap) / size, path.most_steps * (1 + cheap / 2))
    steps = math.ceil(steps * rng.uniform(0.7, 1.3))
    wary = spectrum.prior_precision.any() and rng.random() < _WARY_SHARE
    step = np.full(len(position), size * (_WARY_STEP if wary else rng.uniform(0.8, 1.2)))
    step[weights.size :] *= (spectrum.prior_precision > 0) / np.sqrt(tuning.hyper_mass)
    proposal, momentum = np.empty(weights.shape), rng.standard_normal(len(position))
    change = leapfrog(
        spectrum, *given.targets, given.precise, fisher, given.level, tuning.root, position,
        momentum, step, steps, proposal,
    )  # fmt: skip
    acceptance = math.exp(min(change, 0)) if math.isfinite(change) else 0.0

    mover.stats |= {
        f"{name}_acceptance": acceptance,
        f"{name}_steps": steps,
        f"{name}_step_size": size,
    }
    if mover.adapting:
        # Acceptance cannot pass 1, so alone it would be slow to lift a step that is far too short.
        excess = acceptance - _ACCEPTANCE - 0.1 * cheap + 0.3 * (abs(change) < 0.02)
        adapt_step(tuning, 0.0 if wary else excess)
    if rng.random() < acceptance:
        return proposal, position[weights.size :].copy()
    return weights, hyper
