"""What is settled before the chains start: the mean, the cycles and the likelihood's powers."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from covreg_xr.model.bases.crossed import fixed_basis
from covreg_xr.model.dependence.correlogram import Correlogram, correlogram
from covreg_xr.model.kernels import SquaredExponential
from covreg_xr.model.kernels.base import Term, geometries_of
from covreg_xr.model.kernels.binding import bind
from covreg_xr.model.kernels.pooling import with_groups
from covreg_xr.model.posterior import Dependence
from covreg_xr.model.process import Basis, Process
from covreg_xr.model.spec import Model, has_open_kernel
from covreg_xr.sampling.job import Job
from covreg_xr.sampling.margins.first_scores import FirstScores
from covreg_xr.sampling.margins.ranks import Levels
from covreg_xr.sampling.serial import cycles
from covreg_xr.sampling.serial.kurtosis import added_inflation
from covreg_xr.sampling.serial.lines import spectral_line
from covreg_xr.sampling.serial.mean import MeanFit, clipped
from covreg_xr.sampling.serial.powers import (
    INDEPENDENT,
    Powers,
    estimated_powers,
    fixed_powers,
    own_inflations,
    shared_inflation,
)
from covreg_xr.sampling.serial.step_mean import fit_mean
from covreg_xr.sampling.setup.sizing import (
    MOST_FIXED_MEAN_BASIS,
    assemble,
    bind_terms,
    learned_basis,
)

# The most features in a term of the mean: one that repeats, one along a line, and any other.
_MEAN_BASIS = {"cycle": 32, "line": 64, "other": 96}
# A mean's length is at least this many steps between rows, or it could pass through them all.
# So the mean of no more rows than this is constant.
_STEPS = 3
# With no more rows than this, a mean that is sampled with the covariance may do just that.
_SHORT = 60
# The chance that independent rows are taken for dependent ones.
_FALSE_ALARM = 0.002
_MOST_LINES = 2


class Assessment(NamedTuple):
    """A job made ready for the chains.

    Attributes:
        job: What they fit: if there is a `mean`, its residuals under a model of mean zero.
        widening: Of the mean's intervals, where `serial` asks for more than the data do.
        inflations: Each series' own τ, if it was estimated.
        levels: Of the series with rank margins.
        term_inflations: (terms, series): the same as `inflations` for each term of the kernel, but
            for any kurtosis. `None` if the variances are to stay as the chains give them.
    """

    job: Job
    powers: Powers = INDEPENDENT
    mean: MeanFit | None = None
    dependence: Dependence | None = None
    widening: float = 1.0
    inflations: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    levels: Levels | None = None
    term_inflations: np.ndarray | None = None


def _mean_basis(term: Term, x: np.ndarray) -> Basis:
    geometries = geometries_of(term)
    if all(geometry.length is not None for geometry in geometries):
        return fixed_basis(term, np.unique(x, axis=0), MOST_FIXED_MEAN_BASIS)
    dimension = sum(geometry.dimension for geometry in geometries)
    kind = "other" if dimension > 1 else "cycle" if geometries[0].shape == "circle" else "line"
    shortest = np.full(len(geometries), min(0.4, (_STEPS / len(x)) ** (1 / dimension)))
    return learned_basis(
        "mean", term, np.full(len(geometries), 0.25), shortest, len(x), _MEAN_BASIS[kind]
    )


def _mean_process(job: Job, x: np.ndarray) -> Process | None:
    terms = bind_terms(job).get("mean") if len(x) > _STEPS else None
    return assemble("mean", tuple(_mean_basis(t, x) for t in terms), x, False) if terms else None


def _is_dependent(found: Correlogram, residual: np.ndarray, places: np.ndarray) -> bool:
    """Whether the nearest rows are correlated, in any one series or in the series on average."""
    from scipy.special import ndtri

    if not found.bins:
        return False
    z = np.abs(found.correlation[:3] / found.error[:3])
    if z.max() > -ndtri(_FALSE_ALARM / 4 / z.size):
        return True
    # The products of one pair of rows are summed first, since its series may be correlated.
    values = np.nan_to_num(residual / (np.sqrt(np.nanmean(residual**2, axis=0)) + 1e-300))
    _, first, second = found.bins[0]
    products = np.einsum("np,np->n", values[found.anchors[first]], values[second])
    # Taking out a mean makes neighbours slightly unlike, so only likeness counts here.
    return bool(products.sum() > -ndtri(_FALSE_ALARM / 2) * np.sqrt(2 * products @ products))


def _typical_functions(term: Term, x: np.ndarray) -> np.ndarray:
    """(rows, any): a term's slowest functions, less their averages."""
    lengths = np.full(len(geometries_of(term)), 0.25)
    if all(geometry.length is not None for geometry in geometries_of(term)):
        process = assemble("noise", (fixed_basis(term, np.unique(x, axis=0), 16),), x, False)
    else:
        process = assemble(
            "noise", (learned_basis("noise", term, lengths, lengths, len(x), 16),), x, False
        )
    return process.features(x) * process.scales(process.hyper_at(0.25))


class _Look:
    """One job's mean and residuals, on the rows that have data."""

    def __init__(self, job: Job) -> None:
        model, self.used = job.model, ~np.isnan(job.y).all(axis=1)
        in_order = np.column_stack([np.zeros(len(job.y)), np.arange(len(job.y))])
        self.places = (in_order if job.places is None else job.places)[self.used]
        self.job, self.x, self.mean, ranked = job, job.x[self.used], None, list(job.ranked)
        self.residual = job.y if self.used.all() and not ranked else job.y[self.used]
        process = _mean_process(job, self.x)
        if ranked:
            self.scores = FirstScores(self.residual[:, ranked], self.x, process)
            self.residual[:, ranked] = self.scores.working
        if model.mean != "zero":
            red, robust = model.serial != "none", model.tails == "student"
            fit = partial(MeanFit, self.residual, self.x, self.places, red=red, robust=robust)
            self.mean = fit_mean(process, self.x, fit)
            self.residual = self.mean.release()
        self.tamed = clipped(self.residual)
        self.found = correlogram(self.tamed, self.places)
        self.dependent = _is_dependent(self.found, self.tamed, self.places)
        if self.dependent and model.tails == "gaussian":
            added = added_inflation(self.residual, self.places)
            added[ranked] = 0
            self.found = dataclasses.replace(self.found, added=added)

    @property
    def inflation(self) -> float:
        return shared_inflation(self.found) if self.dependent else 1.0

    @cached_property
    def line(self) -> cycles.Periodic | None:
        """A cycle that the mean has left in the residuals."""
        return spectral_line(self.tamed, self.job.axes, self.x) if self.dependent else None

    def shows(self, cycle: cycles.Periodic) -> bool:
        axes, inflation = self.job.axes, self.inflation
        return cycles.shows_cycle(self.tamed, cycle, axes, self.x, self.places, inflation)

    def assessment(self, model: Model) -> Assessment:
        """Ranked series get a start for their latent scores as their data."""
        ready, ranked = self._assessment(model), np.array(self.job.ranked)
        if not len(ranked):
            return ready
        y = ready.job.y.copy()
        level, centre = np.full((len(y), len(ranked)), -1), np.zeros((len(y), len(ranked)))
        level[self.used] = self.scores.levels
        if ready.mean:
            centre[self.used] = ready.mean.at_rows()[:, ranked]
        start = self.scores.draw(np.delete(self.residual, ranked, axis=1))
        y[np.ix_(self.used, ranked)] = start - centre[self.used]
        job = dataclasses.replace(ready.job, y=y)
        return ready._replace(job=job, levels=Levels(ranked, level, centre))

    def _assessment(self, model: Model) -> Assessment:
        job, powers, dependence, widening = self.job, INDEPENDENT, None, 1.0
        inflations = None
        if _is_joint(job):
            return Assessment(dataclasses.replace(job, model=model))
        kernel = bind(model.kernel, job.axes, job.x)
        by_term = np.ones((len(kernel), job.y.shape[1]))
        if model.serial == "auto" and self.dependent:
            terms = [_typical_functions(term, self.x) for term in kernel]
            powers = estimated_powers(self.found, terms, self.places, self.used)
            inflations = own_inflations(self.found.inflation(), self.inflation)
            normal = dataclasses.replace(self.found, added=0.0)
            for own, term in zip(by_term, terms, strict=True):
                shared = shared_inflation(normal, term)
                own[:] = own_inflations(normal.inflation(term).clip(1), shared)
        elif not isinstance(model.serial, str):
            powers = fixed_powers(model.serial, self.places, self.used)
            widening = max(1.0, model.serial / self.inflation) ** 0.5
            by_term *= model.serial
        if model.serial != "none":
            dependence = Dependence(1 / powers.rows, self.dependent)
        notes: tuple[str, ...] = ()
        if model.mean == "varying" and self.line:
            notes = (
                "The residuals have a strong cycle, which is counted as covariance. If it belongs "
                f"to the mean, add cx.{self.line!r} to the kernel or to mean_kernel.",
            )
        y = np.full(job.y.shape, np.nan)
        y[self.used] = self.residual
        job = dataclasses.replace(
            job, y=y, model=dataclasses.replace(model, mean="zero", mean_kernel=None)
        )
        if self.mean and self.mean.step:
            job = dataclasses.replace(job, mean_evidence=self.mean.step.log_evidence)
        ready = Assessment(job, powers, self.mean, dependence, widening, inflations, notes)
        return ready if model.serial == "none" else ready._replace(term_inflations=by_term)


def _is_joint(job: Job) -> bool:
    """Whether the mean is sampled together with the covariance, on rows taken as independent."""
    model, rows = job.model, np.count_nonzero(~np.isnan(job.y).all(axis=1))
    may_interpolate = rows <= _SHORT and model.mean == "varying" and model.kappa is None
    return model.serial == "none" and (job.format_1 or not may_interpolate)


def assess(jobs: Sequence[Job]) -> tuple[Model, list[Assessment]]:
    """The model with its cycles and groups chosen, which all jobs share, and each job ready."""
    model, possible, axes, x = jobs[0].model, [], jobs[0].axes, np.vstack([job.x for job in jobs])

    def under(model: Model) -> list[Job]:
        return [dataclasses.replace(job, model=with_groups(model, axes, x)) for job in jobs]

    if has_open_kernel(model):
        possible = cycles.candidates(axes, x)
    if not possible and all(_is_joint(job) and not job.ranked for job in jobs):
        return with_groups(model, axes, x), [Assessment(job) for job in under(model)]
    is_open = has_open_kernel(model) and model.mean == "varying" and model.mean_kernel is None
    if possible and is_open:
        model = dataclasses.replace(
            model, mean_kernel=cycles.mean_kernel(SquaredExponential(), possible)
        )
    looks = [_Look(job) for job in under(model)]
    for _ in range(_MOST_LINES * (is_open and model.serial != "none")):
        if (line := next(filter(None, (look.line for look in looks)), None)) in (None, *possible):
            break
        assert line is not None
        possible.append(line)
        kernel = (model.mean_kernel or SquaredExponential()) + line
        model = dataclasses.replace(model, mean_kernel=kernel)
        looks = [_Look(job) for job in under(model)]
    if possible:
        shown = [cycle for cycle in possible if any(look.shows(cycle) for look in looks)]
        model = dataclasses.replace(model, kernel=sum(shown, start=SquaredExponential()))
    model = with_groups(model, axes, x)
    return model, [look.assessment(model) for look in looks]
