"""The default model as a `Sampler`: the chain of the leading patterns, given a fit's `Stages`."""

from __future__ import annotations

from typing import Literal

import numpy as np

from covreg_xr.model.posterior import Draws, Posterior
from covreg_xr.model.settings import Schedule
from covreg_xr.model.stages import Stages
from covreg_xr.sampling.sampler import Chain
from covreg_xr.sampling.stages.chain import PatternChain


class DefaultTransition:
    """One sweep of a `PatternChain`. Its tuning is in its state, so it has no plan."""

    plan = None

    def __init__(self, pattern_chain: PatternChain, method: str) -> None:
        self.pattern_chain, self._method = pattern_chain, method

    def under(self, plan: None) -> DefaultTransition:
        return self

    def iterate(self, chain: Chain, schedule: Schedule) -> None:
        mover = chain.mover
        stats = self.pattern_chain.iterate(chain.state, mover.rng, mover.adapting, self._method)
        mover.stats = {name: float(value) for name, value in stats.items()}
        chain.iteration += 1

    def record(self, state: Draws, rng: np.random.Generator) -> Draws:
        """Copies, since the next iteration changes the state in place."""
        return {name: np.array(one) for name, one in self.pattern_chain.record(state, rng).items()}


class DefaultSampler:
    """`stages` holds all that was decided from the data, so warm-up has nothing to revise."""

    sweeps = 1

    def __init__(self, stages: Stages, method: str) -> None:
        self.stages = stages
        self.transition = DefaultTransition(PatternChain(stages.patterns), method)
        self.work = self.transition.pattern_chain.work
        self.signature: list[float] = []

    def start(self, rng: np.random.Generator, how: Literal["data", "prior"]) -> Draws:
        return self.transition.pattern_chain.start(rng, how)

    def pauses(self, schedule: Schedule) -> list[int]:
        return []

    def revised(self, chains: list[Chain]) -> tuple[DefaultSampler, list[Chain]]:
        return self, chains

    def under(self, plan: object) -> DefaultSampler:
        return self

    def doubts(self, arrays: Draws, revised: bool) -> tuple[str, ...]:
        return ()

    def posterior(self, arrays: Draws, stats: Draws) -> Posterior:
        return Posterior(self.stages, arrays, stats, self.stages.notes, self.stages.dependence)
