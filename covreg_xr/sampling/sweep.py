"""The model as a list of parts, and what the sampler does with them all."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.design import Design, FirstGuess
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import Evidence
from covreg_xr.sampling.parts import (
    dictionary,
    factors,
    few_series,
    loadings,
    margins,
    mean,
    noise,
    processes,
    shrinkage,
    step,
    tails,
)
from covreg_xr.sampling.parts.part import Draw, Method, Part, Stage, Step
from covreg_xr.sampling.state import Mover, Parameters

PARTS = [
    step.PART,
    processes.HYPERPARAMETERS,
    tails.PART,
    shrinkage.PART,
    noise.PART,
    processes.WEIGHTS,
    loadings.PART,
    factors.PART,
    dictionary.PART,
    few_series.PART,
    mean.PART,
    margins.PART,
]


def _parts(design: Design) -> list[Part]:
    return [part for part in PARTS if part.is_used(design)]


def steps(design: Design, method: Method, whole: bool = True) -> list[Step]:
    """Those of a whole sweep; or of a partial one, which leaves the parameters of single series."""
    staged = (one for part in _parts(design) for one in part.steps(design, method))
    ordered = sorted(staged, key=lambda one: one[0])
    return [update for stage, update in ordered if whole or stage < Stage.FACTORS]


def sweep(
    design: Design,
    state: Parameters,
    mover: Mover,
    steps: list[Step],
    number: int,
    known: list[Evidence] | None = None,
) -> Sweep:
    """A chain's sweep of this number, in place. Any two in a row update every parameter.

    Args:
        known: Any evidence that still holds. It is taken out, so that its memory can be freed.
    """
    shared = Sweep(design, state, mover, number)
    if known:
        shared.evidence = known.pop()
        shared.cells = shared.evidence.cells
    for update in steps:
        update(shared)
    return shared


def from_prior(design: Design, rng: np.random.Generator) -> Parameters:
    state = Parameters()
    for part in _parts(design):
        part.from_prior(design, state, rng)
    return state


def from_guess(design: Design, guess: FirstGuess, rng: np.random.Generator) -> Parameters:
    """A start that is scattered about the first guess, with the shrinkage that suits it."""
    state = from_prior(design, rng)
    for part in _parts(design):
        part.from_guess(design, guess, state, rng)
    shrinkage.settle(design, state, rng)
    return state


def record(design: Design, state: Parameters) -> Draw:
    """The arrays that `Posterior` keeps of one draw."""
    return {
        name: one for part in _parts(design) for name, one in part.record(design, state).items()
    }
