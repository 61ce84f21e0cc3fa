"""The chains of one job, and the draws that they have made so far."""

from __future__ import annotations

import copy
import dataclasses

import numpy as np

from covreg_xr.sampling import start, warmup
from covreg_xr.sampling.carry import carry_over
from covreg_xr.sampling.chain import STAT, Chain, Draw, record
from covreg_xr.sampling.effort import sweeps_needed
from covreg_xr.sampling.job import Job, Settings
from covreg_xr.sampling.notes import notes_on
from covreg_xr.sampling.posterior import Posterior
from covreg_xr.sampling.state import Mover, Tuning
from covreg_xr.sampling.survey import survey

_WARM_UP_NOTE = (
    "Sampling stopped in warm-up, so each chain gives only its last state, which is not yet a draw "
    "from the posterior. Run the fit to its end before you use the results."
)


class Ensemble:
    """A job in progress.

    Attributes:
        revisions: How many of warm-up's pauses are behind it.
        draws: Arrays shaped (chain, draw, ...), filled as far as each chain has come.
    """

    def __init__(self, job: Job, settings: Settings, seed: np.random.SeedSequence) -> None:
        self.model, self.label, self.settings = job.model, job.label, settings
        self.design, estimates = survey(job)
        self.chains: list[Chain] = []
        for rng in map(np.random.default_rng, seed.spawn(settings.chains)):
            if settings.start == "prior":
                state = start.from_prior(self.design, rng)
            else:
                state = start.from_data(self.design, estimates, rng)
            self.chains.append(Chain(state, Mover(rng)))
        self.revisions = 0
        self.draws: Draw = {}

    @property
    def next_stop(self) -> int:
        """The iteration at which a chain must wait for the others, or end."""
        return [*warmup.pauses(self.settings), self.settings.iterations][self.revisions]

    def kept(self, chain: int) -> int:
        return max(0, self.chains[chain].iteration - self.settings.tune) // self.settings.thin

    def store(self, chain: int, where: int | slice, draws: Draw) -> None:
        for name, values in draws.items():
            if name not in self.draws:
                shape = values.shape[isinstance(where, slice) :]
                size = (self.settings.chains, self.settings.draws, *shape)
                self.draws[name] = np.empty(size, values.dtype)
            self.draws[name][chain, where] = values

    def accept(self, index: int, chain: Chain, draws: list[Draw]) -> None:
        """Take in a stretch of one chain."""
        for position, draw in enumerate(draws, self.kept(index)):
            self.store(index, position, draw)
        self.chains[index] = chain

    def revise_if_due(self) -> None:
        """Revise the plan if every chain is at a pause. An interrupt part-way changes nothing."""
        old, stop = self.design, self.next_stop
        if stop == self.settings.iterations or any(c.iteration < stop for c in self.chains):
            return
        plan = warmup.revise(old, self.model, [seen for c in self.chains for seen in c.history])
        if self.settings.sampler == "collapsed":
            plan = dataclasses.replace(plan, sweeps=sweeps_needed(old.rows, plan, self.chains))
        new, chains = dataclasses.replace(old, plan=plan), []
        for chain in self.chains:
            rng = copy.deepcopy(chain.mover.rng)
            # A step that collapsed while the chain was far from the posterior says nothing now.
            tuning = {
                name: Tuning(max(old_tuning.log_step, Tuning.log_step))
                for name, old_tuning in chain.mover.tuning.items()
            }
            state = carry_over(old, new, chain.state, rng)
            chains.append(Chain(state, Mover(rng, tuning), chain.iteration))
        self.design, self.chains, self.revisions = new, chains, self.revisions + 1

    def posterior(self, count: int) -> Posterior:
        """The first `count` draws of each chain. With none, their present states."""
        if count:
            arrays = {name: values[:, :count] for name, values in self.draws.items()}
        else:
            last = [record(self.design, Chain(c.state, Mover(c.mover.rng))) for c in self.chains]
            arrays = {name: np.array([[draw[name]] for draw in last]) for name in last[0]}
        stats = {n.removeprefix(STAT): arrays.pop(n) for n in list(arrays) if n.startswith(STAT)}
        notes = notes_on(self.design, self.model, arrays) if count else (_WARM_UP_NOTE,)
        return Posterior(self.design.plan, arrays, stats, notes)
