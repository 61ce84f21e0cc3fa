"""One Hamiltonian transition of a process's weights and hyperparameters, and its adaptation."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from covreg_xr.model.process import Spectrum
from covreg_xr.sampling.compiled.likelihoods import Target
from covreg_xr.sampling.compiled.trajectory import leapfrog, variances
from covreg_xr.sampling.state import Mover, Tuning

_ACCEPTANCE = 0.8


class Path(NamedTuple):
    """How far a trajectory should go, in posterior standard deviations, and the most it may cost."""

    length: float
    most_steps: int


class Conditional(NamedTuple):
    """A conditional posterior of weights. No part of it may depend on those weights."""

    spectrum: Spectrum
    targets: tuple[Target, Target]
    fisher: np.ndarray  # (rows, size)
    level: np.ndarray  # (rows, columns)
    precise: bool = False


def running_mean(old: np.ndarray, new: np.ndarray, age: int) -> np.ndarray:
    """An average that soon forgets where the chain began."""
    return new if age == 0 else old + (new - old) * 4 / (age + 4)


def _hyper_curvature(signal: np.ndarray, slope: np.ndarray, columns: int) -> np.ndarray:
    """The expected curvature that the weights give each hyperparameter, for `signal` = s²F."""
    learned = signal / (1 + signal)
    return columns * slope**2 @ (learned * (1 + learned)).sum(axis=0)


def transition(
    name: str, given: Conditional, path: Path, weights: np.ndarray, hyper: np.ndarray, mover: Mover
) -> tuple[np.ndarray, np.ndarray]:
    """New weights and hyperparameters."""
    rng, tuning, spectrum = mover.rng, mover.tuning.setdefault(name, Tuning()), given.spectrum
    variance, slope = variances(spectrum, hyper)
    signal = variance * given.fisher
    if mover.adapting or not len(tuning.hyper_mass):
        curvature = _hyper_curvature(signal, slope, weights.shape[1]) + spectrum.prior_precision
        tuning.hyper_mass = running_mean(tuning.hyper_mass, curvature + 1e-9, tuning.age)

    position = np.concatenate([weights.ravel(), hyper])
    scaled = position[: weights.size].reshape(weights.shape)
    scaled[..., -1] -= given.level
    scaled *= np.sqrt((1 + signal) / variance)[:, None]
    size = math.exp(tuning.log_step)
    steps = math.ceil(min(path.length / size, path.most_steps) * rng.uniform(0.7, 1.3))
    size *= rng.uniform(0.8, 1.2)
    step = np.full(len(position), size)
    step[weights.size :] *= (spectrum.prior_precision > 0) / np.sqrt(tuning.hyper_mass)
    proposal, gradients = np.empty(weights.shape), np.empty((2, *weights.shape))
    change = leapfrog(
        spectrum, *given.targets, given.precise, given.fisher, given.level, position,
        rng.standard_normal(len(position)), step, steps, proposal, gradients,
    )  # fmt: skip
    acceptance = math.exp(min(change, 0)) if math.isfinite(change) else 0.0

    mover.stats |= {f"{name}_acceptance": acceptance, f"{name}_steps": steps}
    if mover.adapting:
        move = (acceptance - _ACCEPTANCE) * 2 / (tuning.age + 4) ** 0.75
        tuning.log_step = min(tuning.log_step + move, 0.0)
        tuning.age += 1
    if rng.random() < acceptance:
        return proposal, position[weights.size :].copy()
    return weights, hyper
