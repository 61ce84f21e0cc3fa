"""The paper's model as a `Sampler`. Importing it compiles its kernels, or loads them."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

import numpy as np

from covreg_xr.blas import single_threaded
from covreg_xr.errors import CovRegError
from covreg_xr.model.plan import Plan
from covreg_xr.model.posterior import Draws, Posterior
from covreg_xr.model.settings import Schedule
from covreg_xr.model.spec import Model
from covreg_xr.sampling.job import Job
from covreg_xr.sampling.paper import warmup
from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.notes import notes_on
from covreg_xr.sampling.paper.starts import FirstGuess, first_guess, from_guess, from_prior
from covreg_xr.sampling.paper.state import Parameters, Tuning
from covreg_xr.sampling.paper.sweep import sweep
from covreg_xr.sampling.sampler import Chain, Mover


def _guarded_sweep(design: Design, chain: Chain, collapsed: bool) -> None:
    """A sweep that fails in floating point is undone and counted, like a rejected proposal."""
    mover, state = chain.mover, chain.state.copy()
    tuning = {name: copy.copy(one) for name, one in mover.tuning.items()}
    try:
        with np.errstate(all="ignore"):
            sweep(design, chain.state, mover, collapsed)
            if chain.state.is_finite:
                return
    except (ArithmeticError, ValueError):  # LinAlgError is a ValueError
        pass
    chain.state, mover.tuning = state, tuning
    chain.failures += not mover.adapting


class PaperTransition:
    """Sweeps of the collapsed sampler, or of the paper's own."""

    def __init__(self, design: Design, collapsed: bool) -> None:
        self.design, self.collapsed = design, collapsed

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what is cached, which other threads may be adding to."""
        design = dataclasses.replace(self.design, rows=dataclasses.replace(self.design.rows))
        return type(self), (design, self.collapsed)

    @property
    def plan(self) -> Plan:
        return self.design.plan

    def under(self, plan: Plan) -> PaperTransition:
        design = dataclasses.replace(self.design, plan=plan)
        with single_threaded():
            design.features  # noqa: B018  (built once here, for all the chains)
        return PaperTransition(design, self.collapsed)

    def iterate(self, chain: Chain, schedule: Schedule) -> None:
        collapsed = self.collapsed and chain.iteration >= warmup.opening_sweeps(schedule)
        for _ in range(1 if chain.mover.adapting else self.plan.sweeps):
            _guarded_sweep(self.design, chain, collapsed)
        chain.iteration += 1
        warmup.observe(self.design, chain, schedule)

    def record(self, state: Parameters, rng: np.random.Generator) -> Draws:
        loadings = state.loadings.copy()
        loadings[self.plan.rank :] += self.design.offset
        return {
            "noise_variance": (1 / state.noise_precision).astype(np.float32),
            "covariance_weights": state.weights.astype(np.float32),
            "covariance_hyper": state.hyper.copy(),
            "loadings": loadings.astype(np.float32),
        }


@dataclasses.dataclass(frozen=True, eq=False)
class PaperSampler:
    """It holds its own copy of the job's data."""

    transition: PaperTransition
    model: Model
    guess: FirstGuess

    @classmethod
    def of(cls, job: Job, method: str) -> PaperSampler:
        design, guess = first_guess(job)
        return cls(PaperTransition(design, method == "collapsed"), job.model, guess)

    @property
    def sweeps(self) -> int:
        return self.transition.plan.sweeps

    @property
    def work(self) -> float:
        return self.sweeps * warmup.sweep_work(self.transition.design.rows, self.transition.plan)

    @property
    def signature(self) -> list[float]:
        design = self.transition.design
        return [len(design.rows.count), 1.0, float(design.unit.sum()), float(design.spread.sum())]

    def start(self, rng: np.random.Generator, how: str) -> Parameters:
        design = self.transition.design
        return from_prior(design, rng) if how == "prior" else from_guess(design, self.guess, rng)

    def pauses(self, schedule: Schedule) -> list[int]:
        return warmup.pauses(schedule)

    def under(self, plan: Plan) -> PaperSampler:
        if plan.background:
            raise CovRegError(
                "These chains have a background, which the paper's model no longer has, so they "
                "cannot go on. Fit afresh, and give any checkpoint= another path."
            )
        return dataclasses.replace(self, transition=self.transition.under(plan))

    def revised(self, chains: list[Chain]) -> tuple[PaperSampler, list[Chain]]:
        old, carried = self.transition.design, []
        new = self.under(warmup.revise(old, self.model, chains, self.transition.collapsed))
        for chain in chains:
            rng = copy.deepcopy(chain.mover.rng)
            # A step that collapsed while the chain was far from the posterior says nothing now.
            tuning = {
                name: Tuning(max(one.log_step, Tuning.log_step))
                for name, one in chain.mover.tuning.items()
            }
            state = warmup.carry_over(old, new.transition.design, chain.state, rng)
            carried.append(Chain(state, Mover(rng, tuning), chain.iteration))
        return new, carried

    def doubts(self, arrays: Draws, revised: bool) -> tuple[str, ...]:
        return notes_on(self.transition.design, self.model, arrays, revised)

    def posterior(self, arrays: Draws, stats: Draws) -> Posterior:
        return Posterior(self.transition.plan, arrays, stats)
