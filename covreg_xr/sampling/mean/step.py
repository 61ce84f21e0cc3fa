"""A mean that is fitted first, and has a step whose place is learned.

The place's posterior is computed at every candidate. The mean is fitted with the step at its mode
if a jump is more likely than not, and otherwise without it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from covreg_xr.model.bases.crossed import CrossedBasis
from covreg_xr.model.kernels.step import learned_step, with_place
from covreg_xr.model.process import Process
from covreg_xr.sampling.bases import assemble
from covreg_xr.sampling.mean.fit import MeanFit
from covreg_xr.sampling.mean.step_evidence import log_evidence

# The places at which the first scan looks for the noise's likely shapes.
_PILOTS = 15
# Below this log Bayes factor, the first scan stands.
_WORTH_A_FIT = -1.0
# A draw moves its step by at most this share of the candidates.
_NEAR = 0.05


class StepEvidence(NamedTuple):
    """The log Bayes factor of a jump at each of the places."""

    places: np.ndarray
    log_evidence: np.ndarray

    @property
    def log_odds(self) -> float:
        """Of a jump anywhere."""
        return float(logsumexp(self.log_evidence) - np.log(len(self.places)))

    @property
    def mode(self) -> int:
        return int(self.log_evidence.argmax())

    def near_mode(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of the place. Functions that were fitted at the mode suit only places near it."""
        near = np.abs(np.arange(len(self.places)) - self.mode) <= _NEAR * len(self.places)
        return rng.choice(self.places[near], count, p=softmax(self.log_evidence[near]))


def _at(process: Process, x: np.ndarray, place: float) -> Process:
    bases = tuple(
        CrossedBasis(with_place(one.term, place), one.smooth) if learned_step(one.term) else one
        for one in process.bases
    )
    return assemble(bases, x)[0]


def fit_mean(
    process: Process | None, x: np.ndarray, fit: Callable[[Process | None], MeanFit]
) -> MeanFit:
    """The mean, by `fit`, with any learned step put in its place or left out."""
    if process is None or process.step is None:
        return fit(process)
    places = process.step.candidates(x)
    others = tuple(one for one in process.bases if not learned_step(one.term))
    result = without = fit(assemble(others, x)[0] if others else None)
    pilots = np.unique(places[np.linspace(0, len(places) - 1, _PILOTS).astype(int)])
    step = StepEvidence(places, log_evidence(process, x, without.targets, places, pilots))
    if step.log_odds > _WORTH_A_FIT:
        # A jump that is left out looks like red noise, so the shapes of both fits are tried.
        first, found = step.mode, fit(_at(process, x, places[step.mode]))
        shapes = list(dict.fromkeys(found.targets.shapes + without.targets.shapes))
        given = found.targets._replace(shapes=shapes)
        step = StepEvidence(places, log_evidence(process, x, given, places, places[[first]]))
        if step.log_odds > 0:
            result = found if step.mode == first else fit(_at(process, x, places[step.mode]))
    result.step = step
    return result
