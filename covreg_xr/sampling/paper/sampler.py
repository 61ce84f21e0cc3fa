"""The paper's model as a `Sampler`. Importing it compiles its kernels, or loads them."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from covreg_xr.blas import single_threaded
from covreg_xr.errors import CovRegError
from covreg_xr.model.plan import Plan
from covreg_xr.model.posterior import Draws, Posterior
from covreg_xr.model.settings import Schedule
from covreg_xr.model.spec import Model
from covreg_xr.sampling.paper import warmup
from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.sizing import largest_sizes
from covreg_xr.sampling.paper.starts import FirstGuess, first_guess, from_guess, from_prior
from covreg_xr.sampling.paper.state import Parameters, Tuning
from covreg_xr.sampling.paper.sweep import sweep
from covreg_xr.sampling.sampler import Chain, Job, Mover

# A length whose median lies within this factor of its lower bound is held there by it.
_PRESSED = 1.15
# Patterns that are counted as noise lower no correlation by more than the noise's share of the
# variance. They do not matter if three series in four have less than this.
_SLIGHT_NOISE = 0.1


def _bounded_rank(design: Design, model: Model, arrays: Draws) -> Iterator[str]:
    rank, points = design.plan.rank, design.rows.size
    # Warm-up drops columns as soon as it finds any to spare.
    is_full = model.rank == "auto" and rank == largest_sizes(model, points, design.series)[0]
    if not is_full or rank >= min(design.series, points // 2):
        return
    noise = arrays["noise_variance"][:, -1].mean(axis=0)
    share = noise / (design.unit if model.standardize else design.spread)
    if np.quantile(share, 0.75) >= _SLIGHT_NOISE:
        yield (
            f"The automatic rank reached its bound of {rank}, so weaker patterns of covariance "
            f"are counted as noise. If those matter, set rank={2 * rank}."
        )


def _capped_basis(design: Design) -> Iterator[str]:
    for basis in design.process.bases:
        if basis.capped and not basis.learned:
            yield (
                f"The covariance's kernel needs over {basis.size} basis functions, the bound, so "
                "its finest changes are smoothed out. Use a smaller kappa, or fit a shorter "
                "stretch of the data."
            )


def _pressed_length(design: Design, arrays: Draws) -> Iterator[str]:
    process, typical = design.process, np.median(arrays["covariance_hyper"], axis=(0, 1))
    pressed = []
    for geometry, h in process.geometries:
        if typical[h] < (lowest := process.spectrum.lowest[h]) + np.log(_PRESSED):
            length = f"{np.exp(lowest) * geometry.reported:.3g} {geometry.units}".strip()
            pressed.append(f"the covariance's along {geometry.name!r} ({length})")
    if pressed:
        yield (
            "A length scale is at its lower bound, so faster change is not resolved: "
            f"{', '.join(pressed)}. Cycles and serial correlation do this, and cx.Model() allows "
            "for both. Otherwise fit part of the data."
        )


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
        """Where a bound has shaped the fit. The rank is at its own until warm-up has `revised`."""
        design = self.transition.design
        bounded = _bounded_rank(design, self.model, arrays) if revised else ()
        return *bounded, *_capped_basis(design), *_pressed_length(design, arrays)

    def posterior(self, arrays: Draws, stats: Draws) -> Posterior:
        return Posterior(self.transition.plan, arrays, stats)
