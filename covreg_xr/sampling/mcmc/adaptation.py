"""Tuning a Hamiltonian update in warm-up: its step size, and its mass from Fisher information.

The information differs greatly from place to place, as the covariance does. A mass that is dense
over each function's weights allows for that. With a diagonal one, the places of most information
would set the step size for all.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack

from covreg_xr.sampling.compiled.prior import variances
from covreg_xr.sampling.design import Features, Subset
from covreg_xr.sampling.mcmc.hamiltonian import Functions, Likelihood, Path, transition
from covreg_xr.sampling.state import Mover, Tuning

# Processes with more rows of functions than this keep a diagonal mass.
_MOST_DENSE_ROWS = 24
# Above this many multiplications, the rows share one pattern of information over the points.
_MOST_WORK = 4e8
# Added to the mass's diagonal, which is 1: the hyperparameters stray from their average.
_RIDGE = 0.003
# Adaptation steps after which a chain is taken to be near the posterior.
_SETTLED = 20
# Nearness to a bound adds at most this multiple of a hyperparameter's curvature to its mass.
_MOST_PRESSED = 10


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


def _adapt_mass(tuning: Tuning, given: Functions) -> None:
    """Take in one iteration's information on the functions' values, shaped (rows, groups)."""
    features, subset, information = given.features, given.subset, given.information
    spectrum, age = features.process.spectrum, tuning.age
    hyper, columns = given.hyper, given.weights.shape[1]
    variance, slope = variances(spectrum, hyper)
    variance = variance * subset.weights
    signal = variance * features.fisher(information)
    learned = signal / (1 + signal)
    curvature = columns * slope**2 @ (learned * (1 + learned)).sum(axis=0)
    if (process := features.process).columns:
        signal = signal[:, None] * process.column_scales(hyper) ** 2
        learned = signal / (1 + signal)
        each = (learned * (1 + learned)).sum(axis=0)
        curvature = slope**2 @ each.sum(axis=0)
        curvature[process.column_hyper] = np.add.reduceat(each, spectrum.bounds[:-1], 1).T[
            : len(process.bases)
        ]
    # A length near its bound needs short steps, or its reflections would set the step for all.
    headroom = np.minimum(hyper - spectrum.lowest, spectrum.highest - hyper).clip(1e-3, 1e3)
    tuning.headroom = running_mean(tuning.headroom, headroom, age)
    # Only the data can hold it there. Otherwise short steps would keep it near where it started.
    curvature += np.where(spectrum.prior_precision > 0, spectrum.prior_precision, 1.0)
    curvature += np.minimum(4 / tuning.headroom**2, _MOST_PRESSED * curvature)
    tuning.hyper_mass = running_mean(tuning.hyper_mass, curvature, age)
    if len(information) > _MOST_DENSE_ROWS and columns == 1:
        return
    # The amplitude trades freely against the loadings, so only this product is worth averaging.
    tuning.information = running_mean(tuning.information, information * variance.sum(), age)
    tuning.variance = running_mean(tuning.variance, variance / variance.sum(), age)
    if age & (age - 1) == 0 or age % 64 == 0:
        tuning.root = _inverse_roots(features, tuning.information, tuning.variance)


def _tuning(mover: Mover, subset: Subset) -> Tuning:
    return mover.tuning.get(subset.name) or mover.tuning.setdefault(subset.name, Tuning())


def held_information(
    mover: Mover, subset: Subset, information: Callable[[], np.ndarray]
) -> np.ndarray:
    """An average over warm-up, of information that depends on the weights being updated."""
    tuning = _tuning(mover, subset)
    if not len(tuning.held) or (mover.adapting and (tuning.age < _SETTLED or tuning.age % 4 == 0)):
        tuning.held = running_mean(tuning.held, subset.power * information(), tuning.age)
    return tuning.held


def tuned_transition(
    every: Sequence[Functions], likelihood: Likelihood, path: Path, mover: Mover
) -> list[tuple[np.ndarray, np.ndarray]]:
    """New weights and hyperparameters. In warm-up the step follows Robbins and Monro's search."""
    tunings = [_tuning(mover, one.subset) for one in every]
    for given, own in zip(every, tunings, strict=True):
        if mover.adapting or not len(own.hyper_mass):
            _adapt_mass(own, given)
    tuning = tunings[0]
    # Far from the posterior, a kept momentum would retain the kinetic energy gained on the way.
    early = mover.adapting and tuning.age < _SETTLED
    path = path._replace(persistence=0.0) if early else path
    end = transition(every, tunings, likelihood, path, mover.rng)
    acceptance = math.exp(min(end.change, 0))
    stats = {"acceptance": acceptance, "steps": end.steps, "step_size": math.exp(tuning.log_step)}
    for name in (one.subset.name.replace("log_noise", "series_noise") for one in every):
        mover.stats |= {f"{name}_{stat}": value for stat, value in stats.items()}
    if mover.adapting:
        if end.excess is not None:
            # Acceptance cannot pass 1, so alone it is slow to raise a step that is far too short.
            excess = end.excess + 0.3 * (early and abs(end.change) < 0.02)
            tuning.log_step = min(tuning.log_step + excess * 2 / (tuning.age + 4) ** 0.75, 0.0)
        for own in tunings:
            own.age += 1
    return end.ends
