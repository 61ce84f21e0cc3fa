"""Many small regressions that learn their prior from one another (Stephens, 2017).

Series j has coefficients c_j, and the log likelihood s_jᵀc − ½ cᵀP_j c. Their prior is a mixture of
normals with fixed variances, one of them zero. Its proportions are estimated by EM, with a penalty,
from the other series: a series' own chance result must not also raise its prior. So a few can
be far from zero while most are held near it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

# The prior's total standard deviations, and the powers that flatten or steepen its spectrum.
_AMPLITUDES, _STEEPNESS = 0.12 * 1.75 ** np.arange(7), (0.7, 2.0)
# The penalty, as counts of series at zero and at all the other components together: where zero is
# expected, and where it is not.
_AT_ZERO, _ELSEWHERE = (1.0, 0.02), (0.1, 3.0)
_ITERATIONS = 60


class Normals(NamedTuple):
    """For each series: a mean, (series, size), and the symmetric root of a covariance matrix."""

    mean: np.ndarray
    root: np.ndarray


def _given(
    scale: np.ndarray, score: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log evidence, and the posterior mean and covariance, under N(0, diag(scale²))."""
    outer = np.outer(scale, scale)
    inner = np.eye(len(scale)) + outer * precision
    covariance = outer * np.linalg.inv(inner)
    mean = np.einsum("jab,jb->ja", covariance, score)
    return ((mean * score).sum(axis=1) - np.linalg.slogdet(inner)[1]) / 2, mean, covariance


def shrunk(
    score: np.ndarray, precision: np.ndarray, spectrum: np.ndarray, independent: float, doubt: float
) -> Normals:
    """The posterior mean and covariance of each series' coefficients.

    Args:
        score, precision: s and P, shaped (series, size) and (series, size, size).
        spectrum: (size,) the coefficients' relative prior variances.
        independent: How many independent series these are worth.
        doubt: From 0, if the coefficients are expected to be zero, to 1.
    """
    shapes = [spectrum**power / (spectrum**power).sum() for power in _STEEPNESS]
    scales = [0 * spectrum] + [a * np.sqrt(shape) for a in _AMPLITUDES for shape in shapes]
    evidence = np.column_stack([_given(scale, score, precision)[0] for scale in scales])
    at_zero, elsewhere = (np.interp(doubt, (0, 1), ends) for ends in (_AT_ZERO, _ELSEWHERE))
    penalty = np.r_[at_zero, np.full(len(scales) - 1, elsewhere / (len(scales) - 1))]
    counts = penalty
    for _ in range(_ITERATIONS):
        chances = softmax(evidence + np.log(counts), axis=1)
        counts = penalty + (independent * chances.mean(axis=0) - chances).clip(0)
    first, second = np.zeros(score.shape), np.zeros(precision.shape)
    for scale, chance in zip(scales, chances.T, strict=True):
        _, mean, covariance = _given(scale, score, precision)
        first += chance[:, None] * mean
        second += chance[:, None, None] * (covariance + mean[:, None] * mean[..., None])
    values, vectors = np.linalg.eigh(second - first[:, None] * first[..., None])
    return Normals(first, (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.mT)
