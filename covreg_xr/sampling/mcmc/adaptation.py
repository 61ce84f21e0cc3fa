"""Tuning a Hamiltonian update in warm-up: its step size, and its mass from Fisher information.

The information differs greatly from place to place, as the covariance does. A mass that is dense
over each function's weights takes that out, where a diagonal one leaves the quiet places to set the
step size for all.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from covreg_xr.sampling.compiled.trajectory import variances
from covreg_xr.sampling.design import Features, Part
from covreg_xr.sampling.state import Tuning

# Processes with more rows of functions than this keep a diagonal mass.
_MOST_DENSE_ROWS = 24
# Above this many multiplications, the rows share one pattern of information over the points.
_MOST_WORK = 4e8
# Added to the mass's diagonal, which is 1: the hyperparameters stray from their average.
_RIDGE = 0.003


def running_mean(old: np.ndarray, new: np.ndarray, age: int) -> np.ndarray:
    """An average that soon forgets where the chain began."""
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


def adapt_mass(
    tuning: Tuning,
    features: Features,
    part: Part,
    information: np.ndarray,
    hyper: np.ndarray,
    columns: int,
) -> None:
    """Take in one iteration's information on the functions' values, shaped (rows, groups)."""
    spectrum, age = features.process.spectrum, tuning.age
    variance, slope = variances(spectrum, hyper)
    variance = variance * part.weights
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
    # A length pressed against its bound needs short steps, or its bounces set the step for all.
    headroom = np.minimum(hyper - spectrum.lowest, spectrum.highest - hyper).clip(1e-3, 1e3)
    tuning.headroom = running_mean(tuning.headroom, headroom, age)
    curvature += spectrum.prior_precision + 4 / tuning.headroom**2
    tuning.hyper_mass = running_mean(tuning.hyper_mass, curvature, age)
    if len(information) > _MOST_DENSE_ROWS and columns == 1:
        return
    # The amplitude trades freely against the loadings, so only this product is worth averaging.
    tuning.information = running_mean(tuning.information, information * variance.sum(), age)
    tuning.variance = running_mean(tuning.variance, variance / variance.sum(), age)
    if age & (age - 1) == 0 or age % 64 == 0:
        tuning.root = _inverse_roots(features, tuning.information, tuning.variance)


def adapt_step(tuning: Tuning, excess: float) -> None:
    """One step of Robbins and Monro's search for the size that leaves no `excess` acceptance."""
    move = excess * 2 / (tuning.age + 4) ** 0.75
    tuning.log_step = min(tuning.log_step + move, 0.0)
    tuning.age += 1
