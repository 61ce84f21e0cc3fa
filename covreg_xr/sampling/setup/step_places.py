"""The places that a learned step may take, their prior, and a first guess among them.

Rows that are pooled cannot be parted by the step. So the likelihood is taken at fewer places: all
of those near where a quick scan sees a jump, and evenly spaced ones elsewhere.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from covreg_xr.model.kernels.step import Jumps
from covreg_xr.sampling.setup.components import principal

_PATTERNS, _SERIES = 4, 200
# The evenly spaced places; and for each scan, the quantiles and the places each side of its best.
_EVEN, _QUANTILES, _NEAR = 40, 12, 5
# Rows of the whole record's covariance that each side's starts from.
_PRIOR_ROWS = 4


class StepPlaces(NamedTuple):
    """Arrays over the candidate places.

    Attributes:
        log_odds: Of a jump there against none anywhere, before the chains see the data.
        rounded: The place at which the likelihood is taken.
        guess: The chance that a chain's warm-up opens there.
    """

    step: Jumps
    places: np.ndarray
    log_odds: np.ndarray
    rounded: np.ndarray
    guess: np.ndarray

    def stretch(self, x: np.ndarray) -> np.ndarray:
        """A number that rows share if no place parts them."""
        return np.searchsorted(np.unique(self.rounded), x[:, self.step.column], "right")


def _log_ratios(scores: np.ndarray, before: np.ndarray) -> np.ndarray:
    """(places, sets): the log likelihood ratio of two normal distributions against one.

    Args:
        scores: (rows, sets, dimensions), in order.
        before: The rows before each place.
    """
    moments = np.concatenate([np.ones((*scores.shape[:2], 1)), scores], axis=2)
    sums = np.cumsum(moments[..., None] * moments[..., None, :], axis=0)
    whole = sums[-1] / len(scores) + 1e-9 * np.eye(moments.shape[2])

    def loss(part: np.ndarray) -> np.ndarray:
        count = part[..., :1, :1]
        average = (part + _PRIOR_ROWS * whole) / (count + _PRIOR_ROWS)
        return count[..., 0, 0] * np.linalg.slogdet(average)[1] / 2

    return loss(sums[-1]) - loss(sums[before - 1]) - loss(sums[-1] - sums[before - 1])


def _scans(y: np.ndarray, before: np.ndarray) -> list[np.ndarray]:
    """For a change in the leading patterns, and in any one series."""
    z = y - np.nanmean(y, axis=0)
    z = np.nan_to_num(z / (np.sqrt(np.nanmean(z**2, axis=0)) + 1e-300))
    patterns = principal(z.T, _PATTERNS)[1].T[:, None]
    # A gap takes the series' last value, so that it does not pass for a fall in variance.
    last = np.maximum.accumulate(np.where(np.isnan(y), 0, np.arange(len(y))[:, None]), axis=0)
    series = np.take_along_axis(z, last, axis=0)[:, :: z.shape[1] // _SERIES + 1, None]
    return [_log_ratios(scores, before).max(axis=1) for scores in (patterns, series)]


def step_places(
    step: Jumps,
    y: np.ndarray,
    x: np.ndarray,
    power: float,
    pooled: bool,
    mean_evidence: np.ndarray | None,
) -> StepPlaces:
    """For the rows that have data. A jump has prior probability ½, and a uniform place.

    Args:
        mean_evidence: For each candidate, the log Bayes factor of a jump in a mean that was fitted
            first. The mean takes part in a jump with prior probability ½.
    """
    places, order = step.candidates(x), np.argsort(x[:, step.column], kind="stable")
    before, number = np.searchsorted(x[order, step.column], places), np.arange(len(places))
    in_mean = np.zeros(len(places))
    if mean_evidence is not None:
        in_mean = np.logaddexp(0, mean_evidence) - np.log(2)
    scans = [power * scan + in_mean for scan in _scans(y[order], before)]
    nearest = number
    if pooled:
        chosen: list[np.ndarray] = [np.linspace(0, len(places) - 1, _EVEN).round()]
        for scan in scans:
            shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
            chosen.append(np.searchsorted(np.cumsum(softmax(scan / 2)), shares))
            chosen.append(scan.argmax() + np.arange(-_NEAR, _NEAR + 1))
        kept = np.unique(np.concatenate(chosen).clip(0, len(places) - 1)).astype(int)
        nearest = kept[np.searchsorted((kept[1:] + kept[:-1]) / 2, number)]
    guess = softmax(np.maximum(*scans) / 2)
    return StepPlaces(step, places, in_mean - np.log(len(places)), places[nearest], guess)
