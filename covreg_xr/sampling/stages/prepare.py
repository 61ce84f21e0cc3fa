"""Every stage but the chain, in turn. `model.stages` says what they are."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from covreg_xr.model.kernels.base import Term, geometries_of
from covreg_xr.model.kernels.binding import bind
from covreg_xr.model.kernels.step import learned_step, with_place
from covreg_xr.model.posterior import Posterior
from covreg_xr.model.spec import Model
from covreg_xr.model.stages import REPLICATES, Scales, Shares, Stages
from covreg_xr.sampling.bases import assemble, basis_of
from covreg_xr.sampling.job import Job
from covreg_xr.sampling.mean.step import StepEvidence
from covreg_xr.sampling.stages import jumps
from covreg_xr.sampling.stages.completion import Bounds, Completion, Scores
from covreg_xr.sampling.stages.factors import Components, FactorModel, best_ridge, varimax
from covreg_xr.sampling.stages.loadings import fit_drift
from covreg_xr.sampling.stages.notes import notes_on
from covreg_xr.sampling.stages.patterns import Dictionary
from covreg_xr.sampling.stages.residuals import Residuals, fit_means
from covreg_xr.sampling.stages.rest import fit_rest, row_blocks
from covreg_xr.sampling.stages.scales import OwnScales
from covreg_xr.sampling.stages.shrinkage import Kernel, spread_of
from covreg_xr.sampling.stages.volatility import Distances, Volatility

# The most patterns, the most directions of the rest in an inverse, and the rows that each needs.
RANK, _DIRECTIONS, _ROWS_TO_A_PATTERN = 10, 128, 3
_MOST_FILLINGS, _TIE_ROUNDS = 8, 4


class Resolution(NamedTuple):
    """How fast a stage may change.

    Attributes:
        rows: The independent rows that a length scale spans at least.
        pad: The share of the record that closes it into a circle.
        most: The most features in a term.
        floor: The least A², as in `shrinkage`.
    """

    rows: float
    pad: float
    most: int
    floor: float


# Every series tells of the volatility, so that can be followed far more closely than the rest.
_ROUGH, _SMOOTH = Resolution(1, 0.25, 400, 2), Resolution(6, 1.0, 96, 2)
_XI, _DRIFT, _REST, _SHARES = (
    Resolution(6, 1.0, 96, 5),
    Resolution(20, 1.0, 96, 5),
    Resolution(20, 1.0, 96, 5),
    Resolution(6, 1.0, 96, 0.3),
)


class _Fitting:
    """One job's stages, from its residuals."""

    def __init__(self, residuals: Residuals, model: Model, rng: np.random.Generator) -> None:
        self._given, self._model, self._rng = residuals, model, rng
        self._x, self._memory, self._seen = (
            residuals.x,
            residuals.memory,
            ~np.isnan(residuals.values),
        )
        self._unit, self._r, self._ranked, self._volatile = residuals.standardised()
        rows, series = self._r.shape
        most = max(1, rows // _ROWS_TO_A_PATTERN)
        self._rank = min(series, min(RANK, most) if model.rank == "auto" else model.rank)
        self._width = self._rank + min(_DIRECTIONS, most)
        self._multipliers = rng.standard_normal((REPLICATES, rows), np.float32)

    def _kernel(self, terms: tuple[Term, ...], resolution: Resolution | None = None) -> Kernel:
        x, bases, resolution = self._x, [], resolution or _SMOOTH
        for term in terms:
            geometries = geometries_of(term)
            on_circle = np.array([one.shape == "circle" for one in geometries], bool)
            dimension = sum(one.dimension for one in geometries if one.shape != "circle")
            share = resolution.rows * self._memory.typical / len(x)
            shortest = np.where(on_circle, 0.02, min(0.3, share ** (1 / max(dimension, 1))))
            most = _SMOOTH.most if on_circle.any() else resolution.most
            bases.append(basis_of(term, x, shortest, resolution.pad, most))
        return Kernel(assemble(tuple(bases), x), x, resolution.floor)

    def _completion(self, scale: np.ndarray) -> Completion:
        """Of the residuals over their `scale`, which is used up."""
        bounds = self._ranked.bounds / scale[:, self._ranked.series]
        z = np.divide(self._r, scale, out=scale)
        return Completion(z, Bounds(self._ranked.series, bounds), self._rng)

    def _plain_model(self, z: np.ndarray) -> FactorModel:
        """The leading patterns and a diagonal. The noise has lost a dimension to each pattern."""
        series = z.shape[1]
        return Components.of(z, self._rank).model(
            self._rank, (0, series / max(series - self._rank, 1))
        )

    def _placed(
        self, terms: tuple[Term, ...], z: np.ndarray
    ) -> tuple[tuple[Term, ...], np.ndarray | None]:
        """The terms with any learned step at its likeliest place, or without it; `Stages.step`."""
        mean, step, rng = self._given.mean, learned_step(*terms), self._rng
        in_mean = mean.step if mean else None
        if not (step or in_mean):
            return terms, None
        places = step.candidates(self._x) if step else in_mean.places
        own, others = np.zeros(len(places)), tuple(one for one in terms if not learned_step(one))
        if step:
            own = self._jump_evidence(terms, others, z, places)
        # A jump is as likely to be in either, or in both, as each is to have none.
        both = [own] * bool(step) + [in_mean.log_evidence] * bool(in_mean) if in_mean else [own]
        either = logsumexp([*both, *[sum(both)] * (len(both) - 1)], axis=0) - np.log(
            2 * len(both) - 1
        )
        number = rng.choice(
            len(places) + 1, REPLICATES, p=softmax(np.r_[either, np.log(len(places))])
        )
        has_jump = number < len(places)
        reported = places[np.where(has_jump, number, rng.integers(len(places), size=REPLICATES))]
        of_mean = np.logaddexp(0, in_mean.log_evidence) if in_mean else 0 * own
        found = StepEvidence(places, own + of_mean - logsumexp(of_mean) + np.log(len(places)))
        if found.log_odds > 0:
            others = tuple(with_place(one, float(places[found.mode])) for one in terms)
        return others, np.column_stack([found.near_mode(REPLICATES, rng), reported, has_jump])

    def _jump_evidence(
        self, terms: tuple[Term, ...], others: tuple[Term, ...], z: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        x, found = self._x, Components.of(z, self._rank)
        rotation = varimax(found.directions * np.sqrt(found.variances)[:, None])
        scores = z @ (rotation / np.sqrt(found.variances) @ found.directions).T
        smooth = (
            tuple(k for k in one if not learned_step((k,))) for one in terms if learned_step(one)
        )
        changing = self._kernel(tuple(filter(None, smooth))).wide
        curves = np.column_stack([np.ones(len(x)), changing.values[:, changing.basis.share > 0.1]])
        own, (row, column) = self._memory.of(scores), np.tril_indices(scores.shape[1])
        inflation = self._memory.inflation(own[:, row] * own[:, column])
        some, step = spread_of(z.shape[1]), learned_step(*terms)
        signals = np.where(self._seen[:, some], z[:, some], np.sqrt(2 / np.pi))
        background = self._kernel(others).wide
        return jumps.log_evidence(
            signals, scores, x[:, step.column], places, curves, background, inflation
        )

    def _volatility(self, terms: tuple[Term, ...], z: np.ndarray) -> Volatility:
        """Twice: the second time, the distances are under a model that large rows have not set."""
        is_changing = self._model.noise == "varying" and self._volatile.any()
        kernel = self._kernel(terms if is_changing else (), _ROUGH)
        inflation, weights = (
            self._memory.inflation(self._memory.average),
            np.ones((len(z), 1), np.float32),
        )
        for _ in range(2):
            distances = Distances.of(z, self._seen, self._plain_model(z * weights))
            found = Volatility(distances, kernel, inflation, self._model.tails == "student")
            weights = np.sqrt(found.weight / np.exp(found.log_scale), dtype=np.float32)[:, None]
        return found

    def _scales(self) -> tuple[Scales, Kernel, np.ndarray | None, np.ndarray, float]:
        """The scales; the kernel and the step; each residual's scale; and the tails' efficiency."""
        filled = self._completion(np.ones(self._r.shape, np.float32))
        for _ in range(filled.rounds):
            filled.update(self._plain_model(filled.values))
        terms, step = self._placed(
            bind(self._model.kernel, self._given.axes, self._x), filled.values
        )
        shared, kernel = self._volatility(terms, filled.values), self._kernel(terms)
        del filled
        own = OwnScales(self._r, self._ranked, self._volatile, shared, kernel, self._memory)
        scales = Scales(
            shared.prior.basis,
            shared.coefficients(self._rng),
            self._volatile,
            own.posterior(self._multipliers, self._unit),
            shared.tails(self._rng),
        )
        scale = own.log_scale()
        scale -= np.log(shared.weight, dtype=np.float32)[:, None]
        return (
            scales,
            terms,
            step,
            np.exp(np.divide(scale, 2, out=scale), out=scale),
            shared.efficiency,
        )

    def _shares(
        self, parts: np.ndarray, kernel: Kernel, rotation: np.ndarray
    ) -> tuple[Shares, np.ndarray]:
        """From the components' scores and the residuals. Also each one's s.d. at each row."""
        rows, count = parts.shape
        unit = np.sqrt(np.einsum("np,np->p", parts, parts) / rows) + 1e-12
        values, memory = parts / unit, self._memory
        plain = FactorModel(np.zeros((0, count)), np.ones(count, np.float32))
        distances = Distances.of(values, np.ones(parts.shape, bool), plain)
        shared = Volatility(distances, kernel, memory.inflation(memory.average), False)
        unranked = Bounds(np.zeros(0, np.intp), np.zeros((2, rows, 0)))
        own = OwnScales(values, unranked, np.ones(count, np.float32), shared, kernel, memory)
        logs = own.posterior(self._multipliers, unit)
        logs.curves.sd[0] = 0
        sizes = np.exp(own.log_scale(values) / 2) * unit
        picks = self._rng.integers(
            REPLICATES, size=(REPLICATES, 1 + logs.basis.size), dtype=np.int16
        )
        return Shares(logs, rotation, picks), sizes

    def _fillings(
        self,
        filled: Completion,
        ridge: tuple[float, float],
        projection: np.ndarray,
        loadings: np.ndarray,
    ) -> np.ndarray:
        """(fillings, cells): how further draws of the gaps and ties change their residuals.

        Each is drawn under a bootstrapped covariance. They are the more, the more is lost.
        """
        (rows, series), z = filled.cells, filled.values
        block, values = row_blocks(self._memory, self._memory.typical), []
        for number in range(min(math.ceil(1e-9 + 30 * filled.lost), _MOST_FILLINGS)):
            weights = self._rng.standard_exponential(block.max() + 1, np.float32)[block, None]
            for _ in range(math.ceil(filled.rounds / 3) * (number > 0)):
                found = Components.of(z * np.sqrt(weights / weights.mean()), self._width)
                filled.update(found.model(self._rank, ridge))
            explained = np.einsum("cl,lc->c", (z @ projection.T)[rows], loadings[:, series])
            values.append(z[rows, series] - explained)
        z[rows, series] += values[0] - values[-1]
        return np.array(values) - values[0]

    def stages(self) -> Stages:
        scales, terms, step, scale, efficiency = self._scales()
        filled, memory, rng, rank = self._completion(scale), self._memory, self._rng, self._rank
        del self._r, scale
        z, ridge = filled.values, (0.7, 0.3)
        for number in range(filled.rounds):
            filled.update(Components.of(z, self._width).model(rank, ridge))
            if number == 1:
                ridge = best_ridge(z, memory.places, rank, self._width)
        found = Components.of(z, self._width)
        rank = min(rank, len(found.variances))
        if filled.rounds < 2 or filled.rounds > 4:
            ridge = best_ridge(z, memory.places, rank, self._width)

        model, roots = found.model(rank, ridge), np.sqrt(found.variances[:rank, None])
        rotation = varimax(model.loadings[:rank])
        loadings = (rotation @ model.loadings[:rank]).astype(np.float32)
        projection = (rotation @ (found.directions[:rank] / roots)).astype(np.float32)
        drawn, has_rest = z @ projection.T, len(found.variances) > rank
        drift = rest = None
        parts = drawn @ rotation.astype(np.float32)
        if has_rest:
            first = z[*filled.cells]
            changes = self._fillings(filled, ridge, projection, loadings)
            z[*filled.cells] = first
            parts = np.hstack([parts, z])
            e = parts[:, rank:]
            for block in range(0, z.shape[1], 4096):
                e[:, block : block + 4096] -= drawn @ loadings[:, block : block + 4096]
            drift = fit_drift(
                e, drawn, self._seen, self._kernel(terms, _DRIFT), memory, self._multipliers, rng
            )
        varying = terms if self._model.noise == "varying" else ()
        shares, sizes = self._shares(parts, self._kernel(varying, _SHARES), rotation)
        if has_rest:
            e /= sizes[:, rank:]
            gaps = (
                filled.cells.astype(np.int32),
                e[*filled.cells] + changes / sizes[:, rank:][*filled.cells],
            )
            directions = Components.of(e, self._width - self._rank).directions
            rest = fit_rest(
                np.ascontiguousarray(e),
                *gaps,
                directions,
                ridge,
                self._kernel(varying, _REST),
                memory,
                rng,
            )

        inverse = rotation / sizes[:, None, :rank] @ rotation.T
        precision = np.eye(rank)
        for number in range(1 + _TIE_ROUNDS * filled.has_ties):  # what a tie says depends on Σ(x)
            turned = inverse @ rotation
            mean, doubt = filled.update(model, projection, turned.mT @ precision @ turned)
            scores = Scores((inverse @ mean[..., None])[..., 0], inverse @ doubt @ inverse)
            drawn = (inverse @ (z @ projection.T)[..., None])[..., 0]
            if number:
                dictionary.refit(scores, drawn, xi)
            else:
                dictionary = Dictionary(scores, drawn, self._kernel(terms, _XI), memory, efficiency)
            xi = dictionary.at_rows()
            precision = np.linalg.inv(xi @ xi)

        mean = self._given.mean
        patterns = dictionary.patterns(2 + scales.rough.size + scales.own.basis.size)
        return Stages(
            mean.draw(REPLICATES, memory.widening, rng) if mean else None,
            scales,
            shares,
            patterns,
            loadings * dictionary.deflation()[:, None].astype(np.float32),
            drift,
            rest,
            step,
            memory.dependence,
            tuple(notes_on(self._given, self._model, patterns.basis)),
        )


def prepare(
    jobs: Sequence[Job], seeds: Sequence[np.random.SeedSequence]
) -> tuple[Model, list[Stages]]:
    """The model with its kernel chosen, and each job's stages."""
    model, residuals = fit_means(jobs)
    return model, [
        _Fitting(one, model, np.random.default_rng(seed)).stages()
        for one, seed in zip(residuals, seeds, strict=True)
    ]


def with_mean(posterior: Posterior, job: Job, seed: np.random.SeedSequence) -> Posterior:
    """A factor model's draws of Σ, from a checkpoint that held no mean, with draws of today's."""
    [residuals], shape = fit_means([job])[1], (posterior.chains, posterior.draws)
    if residuals.mean is None:
        return posterior
    mean = residuals.mean.draw(
        math.prod(shape), residuals.memory.widening, np.random.default_rng(seed)
    )
    steps = (
        None
        if mean.places is None
        else np.column_stack([mean.places, mean.places, mean.places * 0 + 1])
    )
    named = {"mixing": mean.mixing, "weights": mean.weights, "hyper": mean.hyper, "step": steps}
    arrays = {
        f"mean_{k}": v.reshape(*shape, *v.shape[1:]) for k, v in named.items() if v is not None
    }
    processes = posterior.plan.processes | ({"mean": mean.process} if mean.process else {})
    plan = dataclasses.replace(
        posterior.plan, mean_rank=mean.mixing.shape[1] - 1, intercept=True, processes=processes
    )
    return dataclasses.replace(
        posterior, plan=plan, arrays=posterior.arrays | arrays, mean_directions=mean.directions
    )
