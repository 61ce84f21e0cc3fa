"""The chains of one job, and the draws that they have made so far."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable

import numpy as np

from covreg_xr.memory import free_memory
from covreg_xr.model.convergence import Mixing
from covreg_xr.model.draws import leading
from covreg_xr.model.posterior import Posterior
from covreg_xr.model.settings import Settings
from covreg_xr.sampling import sweep
from covreg_xr.sampling.parts.margins import with_ranks
from covreg_xr.sampling.parts.part import Draw
from covreg_xr.sampling.rescaling.scales import rescaling
from covreg_xr.sampling.running import store
from covreg_xr.sampling.running.chain import stacked
from covreg_xr.sampling.running.lengthening import lengthened, may_lengthen
from covreg_xr.sampling.running.notes import notes_on
from covreg_xr.sampling.running.store import STAT
from covreg_xr.sampling.serial.assessment import Assessment
from covreg_xr.sampling.setup.first_guess import first_guess
from covreg_xr.sampling.setup.sizing import series_period
from covreg_xr.sampling.state import Chain, Mover, Tuning
from covreg_xr.sampling.warmup import revision as warmup
from covreg_xr.sampling.warmup.carry import carry_over
from covreg_xr.sampling.warmup.effort import sweep_work, sweeps_needed

_WARM_UP_NOTE = (
    "Sampling stopped in warm-up, so each chain gives only its last state, which is not yet a draw "
    "from the posterior. Run the fit to its end before you use the results."
)
_FAILURE_NOTE = (
    "{:,} sweeps of the sampler failed in floating point, and were undone. A few do no harm if the "
    "fit has converged. Otherwise look for extreme values, and for series that others determine."
)


class Chains:
    """A job in progress.

    Attributes:
        revisions: How many of warm-up's pauses are behind it.
        draws: Arrays shaped (chain, draw, ...), filled as far as each chain has come.
        ended: Whether the run has been judged, and needs no more.
    """

    def __init__(
        self,
        assessment: Assessment,
        settings: Settings,
        seed: np.random.SeedSequence,
        judge: Callable[[Posterior], Mixing] | None = None,
        cores: int = 1,
    ) -> None:
        job, self._judge, self._cores = assessment.job, judge, cores
        # The design has its own copy of the data.
        self._assessment = assessment._replace(job=dataclasses.replace(job, y=job.y[:0].copy()))
        self.model, self.label, self.settings = job.model, job.label, settings
        self.design, estimates = first_guess(job, assessment.powers)
        if assessment.levels:
            self.design = with_ranks(self.design, assessment.levels)
        period = series_period(job.model, settings, self.design.series)
        self.schedule, self.ended = settings.first_schedule._replace(period=period), False
        self.chains: list[Chain] = []
        for rng in map(np.random.default_rng, seed.spawn(settings.chains)):
            if settings.start == "prior":
                state = sweep.from_prior(self.design, rng)
            else:
                state = sweep.from_guess(self.design, estimates, rng)
            self.chains.append(Chain(state, Mover(rng)))
        self.revisions = 0
        self._judged: Posterior | None = None
        self.draws: Draw = {}
        self._mean_seed, self._scale_seed = seed.spawn(2)
        self._mean_draws = Draw()

    @property
    def next_stop(self) -> int:
        """The iteration at which a chain must wait for the others, or end."""
        return [*warmup.pauses(self.schedule), self.schedule.iterations][self.revisions]

    def kept(self, chain: int) -> int:
        return max(0, self.chains[chain].iteration - self.schedule.tune) // self.schedule.thin

    @property
    def least_kept(self) -> int:
        return min(map(self.kept, range(len(self.chains))))

    def store(self, chain: int, first: int, draws: Draw) -> None:
        """Keep consecutive draws of one chain, shaped (draw, ...)."""
        store.put(self.draws, self.schedule, len(self.chains), chain, first, draws)

    def accept(self, index: int, chain: Chain, draws: list[Draw]) -> None:
        """Take in a stretch of one chain."""
        for number, draw in enumerate(draws, self.kept(index)):
            self.store(index, number, {name: values[None] for name, values in draw.items()})
        self.chains[index] = chain

    def revise_if_due(self) -> None:
        """Revise the plan if every chain is at a pause. An interrupt part-way changes nothing."""
        old, stop = self.design, self.next_stop
        if stop == self.schedule.iterations or any(c.iteration < stop for c in self.chains):
            return
        history = [seen for chain in self.chains for seen in chain.history]
        plan = warmup.revise(old, self.model, history, stop == warmup.pauses(self.schedule)[-1])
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

    @property
    def is_due_a_verdict(self) -> bool:
        return not self.ended and all(c.iteration >= self.schedule.iterations for c in self.chains)

    def lengthen(self) -> None:
        """With every chain at its end: judge the draws, and go on if they fall short."""
        old = self.schedule
        new, plan, judged = old, self.design.plan, None
        work = plan.sweeps * sweep_work(self.design.rows, plan) / old.period
        if self._judge and may_lengthen(self.settings, old, work):
            judged = self.posterior(old.draws)
            new = lengthened(self.settings, old, self._judge(judged))
        if new == old or store.growth(self.draws, old, new) > free_memory():
            self.ended, self._judged = True, judged
            return
        move = store.thinning(self.draws, old, new)
        # An interrupt part-way must not leave draws that belong to neither schedule.
        try:
            self.schedule = new
            move()
        except KeyboardInterrupt:
            self.schedule = new
            move()
            raise

    def _with_mean(self, posterior: Posterior, as_whole: bool) -> Posterior:
        """With the draws of a mean that was fitted first."""
        if (mean := self._assessment.mean) is None:
            return posterior
        own = self._mean_draws if as_whole else {}
        if not own:
            shape = posterior.chains, self.settings.draws if as_whole else posterior.draws
            rng = np.random.default_rng(self._mean_seed)
            drawn = mean.draw(shape[0] * shape[1], self._assessment.widening, rng)
            own.update({name: one.reshape(*shape, *one.shape[1:]) for name, one in drawn.items()})
        plan = posterior.plan
        processes = {"covariance": plan.processes["covariance"]}
        processes |= {"mean": mean.process} if mean.process else {}
        plan = dataclasses.replace(
            plan, mean_rank=mean.rank, intercept=True, processes=processes | plan.processes
        )
        arrays = posterior.arrays | {name: one[:, : posterior.draws] for name, one in own.items()}
        return dataclasses.replace(
            posterior, plan=plan, arrays=arrays, mean_directions=mean.directions
        )

    def posterior(self, count: int, as_whole: bool = True) -> Posterior:
        """The first `count` draws of each chain. With none, their present states."""
        if self._judged and self.ended and as_whole and count == self._judged.draws:
            return self._judged
        if not count:
            last = self.posterior_of(stacked(self.design, [[c.state for c in self.chains]]))
            return dataclasses.replace(last, notes=(_WARM_UP_NOTE, *self._assessment.notes))
        return self.posterior_of(leading(self.draws, count), as_whole)

    def posterior_of(self, arrays: Draw, as_whole: bool = False) -> Posterior:
        """Args: `as_whole` gives `arrays` the first of the mean's draws for the whole run."""
        arrays = dict(arrays)
        stats = {n.removeprefix(STAT): arrays.pop(n) for n in list(arrays) if n.startswith(STAT)}
        notes = (
            notes_on(self.design, self.model, arrays, self.revisions > 0) if self.least_kept else ()
        )
        notes += self._assessment.notes
        if failures := sum(chain.failures for chain in self.chains):
            notes += (_FAILURE_NOTE.format(failures),)
        if (by_term := self._assessment.term_inflations) is not None:
            rng = np.random.default_rng(self._scale_seed)
            inflations = self._assessment.inflations
            arrays |= rescaling(self.design, arrays, inflations, by_term, rng, self._cores)
        dependence, tune, thin = self._assessment.dependence, self.schedule.tune, self.schedule.thin
        posterior = Posterior(self.design.plan, arrays, stats, notes, dependence, tune, thin)
        return self._with_mean(posterior, as_whole)
