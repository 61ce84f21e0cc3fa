"""The draws in a checkpoint of the default model of formats 1 to 3, whose chains cannot go on."""

from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model import schema
from covreg_xr.model.factor_moments import SHARED
from covreg_xr.model.plan import Plan
from covreg_xr.model.posterior import Draws, Posterior
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.running.chains import WARM_UP_NOTE, put_draws, split_draws
from covreg_xr.sampling.running.journal import Journal
from covreg_xr.sampling.running.packing import unpack
from covreg_xr.sampling.sampler import Job

_AFRESH = (
    "The checkpoint {!r} is of the default model of an earlier covreg-xr, whose chains cannot go "
    "on. {} It has been left as it is. Fit afresh, and give checkpoint= another path."
)


class _StoredChains:
    """One job's chains, as the records so far leave them."""

    plan: Plan

    def __init__(self, settings: Settings) -> None:
        self._shape, self._version = (settings.chains, settings.draws), 1
        self.schedule: dict[str, int] = settings.first_schedule._asdict()
        self.chains: list[dict[str, Any]] = []
        self.draws: Draws = {}

    def kept(self, chain: int) -> int:
        done = self.chains[chain]["iteration"] if self.chains else 0
        return max(0, done - self.schedule["tune"]) // self.schedule["thin"]

    def _expanded(self, first: int, draws: Draws) -> Draws:
        """With one of each array for each draw. The `SHARED` were stored once in a `period`."""
        tune, thin = self.schedule["tune"], self.schedule["thin"]
        period, numbers = self.schedule.get("period", 1), np.arange(len(draws["covariance_hyper"]))
        opening, numbers = tune + thin - 1, first + numbers
        places = np.minimum(numbers, (opening + numbers * thin) // period - opening // period)
        shared = (name for name in SHARED if name in draws)
        return draws | {name: draws[name][places - places[0]].astype("f4") for name in shared}

    def read(self, text: Any, arrays: Draws) -> None:
        self._version = version = text.get("format_version", 1)
        if "schedule" in text:
            self.schedule = unpack(text["schedule"], arrays, None)
        if "first" in text:
            draws = self._expanded(text["first"], arrays)
            put_draws(self.draws, self._shape, text["chain"], text["first"], draws)
            return
        # In format 1 a record of states also held the draws made since the one before.
        for chain, draws in enumerate(unpack(text.get("draws", []), arrays, None)):
            put_draws(self.draws, self._shape, chain, self.kept(chain), draws or {})
        self.chains = unpack(text["chains"], arrays, None)
        self.plan = schema.from_json(text["plan"], version)

    def _as_draw(self, state: dict[str, Any], job: Job) -> Draws:
        plan, loadings = self.plan, state["loadings"].copy()
        if self._version == 1:  # its columns ran Ψ, Θ, Γ
            loadings[: plan.latent] = np.roll(loadings[: plan.latent], -plan.background, axis=0)
        if plan.intercept:  # the chains' own was about each series' average
            offset = np.nanmean(job.y, axis=0)
            offset[list(job.ranked)] = 0
            loadings[-1] += offset
        draw = {"loadings": loadings, "noise_variance": 1 / state["noise_precision"]}
        for name, weights in state["weights"].items():
            draw[f"{name}_weights"] = weights if name == "covariance" else weights[:, 0]
        draw = {name: values.astype(np.float32) for name, values in draw.items()}
        draw |= {f"{name}_hyper": hyper for name, hyper in state["hyper"].items()}
        if plan.student:
            draw["dof"] = np.array(state["dof"])
        if step := next((one.step for one in plan.processes.values() if one.step), None):
            # A state numbers its place among candidates that were not stored. The plan has the
            # likeliest of those.
            [place], beyond = step.places, state["others"]["step"][1]
            draw["step"] = np.array([beyond * np.inf if beyond else place, place, not beyond])
        return draw

    def posterior(self, count: int, job: Job, note: str) -> Posterior:
        """The first `count` draws of each chain. With none, their last states."""
        draws = {name: values[:, :count] for name, values in self.draws.items()}
        if not count:
            last = [self._as_draw(chain["state"], job) for chain in self.chains]
            draws = {name: np.array([[one[name]] for one in last]) for name in last[0]}
        notes = (note,) if count else (note, WARM_UP_NOTE)
        tune, thin = self.schedule["tune"], self.schedule["thin"]
        return Posterior(self.plan, *split_draws(draws), notes, None, tune, thin)


def held_posteriors(journal: Journal) -> list[Posterior]:
    """One for each job, all with the same number of draws. The file is only read."""
    settings, path = journal.settings, str(journal.path)
    stored = [_StoredChains(settings) for _ in journal.jobs]
    for text, arrays in journal.records():
        stored[text["job"]].read(text, arrays)
    if not all(one.chains for one in stored):
        raise CovRegError(_AFRESH.format(path, "It holds no draws."))
    count = min(one.kept(chain) for one in stored for chain in range(settings.chains))
    note, posteriors = _AFRESH.format(path, "This fit has only what it holds."), []
    seeds = np.random.SeedSequence(settings.seed).spawn(len(stored))
    for one, job, seed in zip(stored, journal.jobs, seeds, strict=True):
        posterior = one.posterior(count, job, note)
        if not one.plan.intercept and job.model.mean != "zero":  # it was fitted before the chains
            from covreg_xr.sampling.stages.prepare import with_mean

            posterior = with_mean(posterior, job, seed)
        posteriors.append(posterior)
    return posteriors
