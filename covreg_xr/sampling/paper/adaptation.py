"""Tuning the Hamiltonian update in warm-up: its step size, and its mass from Fisher information.

The information differs greatly from place to place, as the covariance does. A mass that is dense
over each function's weights allows for that. With a diagonal one, the places of most information
would set the step size for all.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from covreg_xr.sampling.compiled.prior import variances
from covreg_xr.sampling.paper.design import Features
from covreg_xr.sampling.paper.hamiltonian import Outcome
from covreg_xr.sampling.paper.state import Parameters, Tuning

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
