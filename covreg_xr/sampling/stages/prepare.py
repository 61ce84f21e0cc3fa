"""Every stage but the chain, in turn. `model.stages` says what they are."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.eigenfunctions import Eigenfunctions
from covreg_xr.model.kernels import Step
from covreg_xr.model.kernels.base import Term
from covreg_xr.model.kernels.binding import bind
from covreg_xr.model.plan import Plan
from covreg_xr.model.posterior import Posterior
from covreg_xr.model.rest import Rest
from covreg_xr.model.spec import Model, has_open_kernel
from covreg_xr.model.stages import Drift, Scales, Shares, Stages
from covreg_xr.sampling.sampler import Job
from covreg_xr.sampling.stages import jumps
from covreg_xr.sampling.stages.completion import Bounds, Completion, Scores
from covreg_xr.sampling.stages.factors import Components, FactorModel, best_ridge, varimax
from covreg_xr.sampling.stages.loadings import fit_drift
from covreg_xr.sampling.stages.overlap import find_splits, led_by
from covreg_xr.sampling.stages.patterns import Dictionary
from covreg_xr.sampling.stages.residuals import Residuals, fit_means
from covreg_xr.sampling.stages.rest import fit_rest, row_blocks
from covreg_xr.sampling.stages.rows import DICTIONARY, SCALES, VOLATILITY, Rows
from covreg_xr.sampling.stages.scales import OwnScales, fit_shares
from covreg_xr.sampling.stages.volatility import Distances, Volatility, without_lone_extremes

# The most patterns, the most directions of the rest in an inverse, and the rows that each needs.
RANK, _DIRECTIONS, _ROWS_TO_A_PATTERN = 10, 128, 3
_MOST_FILLINGS, _TIE_ROUNDS, _SERIES_BLOCK = 8, 4, 4096
# The ridge under which gaps are first filled.
_FIRST_RIDGE = (0.7, 0.3)
# A kernel that was not given gets a `Step` at these odds, if x has this many values.
_JUMP_ODDS, _JUMP_POINTS = 3, 40
# A length is held at its lower bound if it lies within this factor of it, with this probability.
_PRESSED, _SURE = 1.4, 0.9

Terms = tuple[Term, ...]


class _Sizes:
    """The patterns, and those with the directions of the rest, for `shape` rows and series."""

    def __init__(self, model: Model, shape: tuple[int, ...]) -> None:
        most = max(1, shape[0] // _ROWS_TO_A_PATTERN)
        self.rank = min(shape[1], min(RANK, most) if model.rank == "auto" else model.rank)
        self.width = self.rank + min(_DIRECTIONS, most)

    def plain_model(self, z: np.ndarray) -> FactorModel:
        """The leading patterns and a diagonal. The noise has lost a dimension to each pattern."""
        ridge = 0, z.shape[1] / max(z.shape[1] - self.rank, 1)
        return Components.of(z, self.rank).model(self.rank, ridge)


class _Scaled:
    """The scales, and the residuals over them.

    Attributes:
        terms, step: The kernel's, with any learned step in its place; and `Stages.step`.
        filled: z, with its gaps and ties yet to be drawn.
        efficiency: That of Student's tails.
    """

    def __init__(self, given: Residuals, model: Model, rows: Rows, sizes: _Sizes) -> None:
        unit, residuals, ranked, volatile = given.standardised()
        filled = Completion(residuals.copy(), ranked, rows.rng)
        for _ in range(filled.rounds):
            filled.update(sizes.plain_model(filled.values))
        terms = bind(model.kernel, given.axes, rows.x)
        in_mean = given.mean.smooth.step if given.mean else None
        self.terms, self.step = jumps.placed(terms, in_mean, filled.values, sizes.rank, rows)

        # The second time, the distances are under a model that large rows have not set.
        changing = self.terms if model.noise == "varying" and volatile.any() else ()
        kernel, inflation = rows.kernel(changing, VOLATILITY), rows.memory.typical_inflation
        weights = np.ones((len(residuals), 1), np.float32)
        # Student's tails are there to take up extremes, and so must see them.
        ordinary = (
            rows.seen
            if model.tails == "student"
            else without_lone_extremes(filled.values, rows.seen)
        )
        for _ in range(2):
            plain = sizes.plain_model(filled.values * weights)
            distances = Distances.of(filled.values, ordinary, plain)
            shared = Volatility(distances, kernel, inflation, model.tails == "student")
            weights = np.sqrt(shared.weight / np.exp(shared.log_scale), dtype=np.float32)[:, None]
        del filled

        kernel = rows.kernel(self.terms, SCALES)
        own = OwnScales(residuals, ranked, volatile, shared, kernel, rows.memory)
        g, logs = shared.coefficients(rows.rng), own.posterior(rows.multipliers, unit)
        self.scales = Scales(shared.prior.basis, g, volatile, logs, shared.tails(rows.rng))
        scale, self.efficiency = own.release(), shared.efficiency
        ranked = Bounds(ranked.series, ranked.bounds / scale[:, ranked.series])
        self.filled = Completion(np.divide(residuals, scale, out=residuals), ranked, rows.rng)


class _Patterns:
    """The leading principal components of z, rotated, and what they leave.

    Attributes:
        loadings, projection: (L, series): Θᵀ, and what gives a row's whitened scores.
    """

    def __init__(self, filled: Completion, rows: Rows, sizes: _Sizes) -> None:
        self._filled, self._rows, self._sizes = filled, rows, sizes
        z, self._ridge = filled.values, _FIRST_RIDGE
        for number in range(filled.rounds + 1):
            # It is chosen once the gaps have settled a little, and again if they take long.
            if number == min(2, filled.rounds) or number == filled.rounds > 4:
                self._ridge = best_ridge(z, rows.memory.places, sizes.rank, sizes.width)
            found = Components.of(z, sizes.width)
            self._model = found.model(sizes.rank, self._ridge)
            if number < filled.rounds:
                filled.update(self._model)
        whitening = found.directions / np.sqrt(found.variances[:, None])
        splits = find_splits(z, rows.seen, self._model, min(sizes.rank, len(whitening)))
        if splits:
            found, whitening = led_by(z, splits, sizes.width)
            self._model = found.model(sizes.rank, self._ridge)
        rank = min(sizes.rank, len(found.variances))
        self._has_rest = len(found.variances) > sizes.rank
        self._rotation = varimax(self._model.loadings[:rank])
        self.loadings = (self._rotation @ self._model.loadings[:rank]).astype(np.float32)
        self.projection = (self._rotation @ whitening[:rank]).astype(np.float32)
        self.turns = [one.turn(z, self.loadings, rows) for one in splits]

    def _fillings(self) -> np.ndarray:
        """(fillings, cells): how further draws of the gaps and ties change their residuals.

        Each is drawn under a bootstrapped covariance. They are the more, the more is lost.
        """
        filled, memory, sizes = self._filled, self._rows.memory, self._sizes
        (rows, series), z, first = filled.cells, filled.values, filled.values[*filled.cells]
        block, values = row_blocks(memory, memory.typical), []
        for number in range(min(math.ceil(1e-9 + 30 * filled.lost), _MOST_FILLINGS)):
            weights = self._rows.rng.standard_exponential(block.max() + 1, np.float32)[block, None]
            for _ in range(math.ceil(filled.rounds / 3) * (number > 0)):
                found = Components.of(z * np.sqrt(weights / weights.mean()), sizes.width)
                filled.update(found.model(sizes.rank, self._ridge))
            scores = (z @ self.projection.T)[rows]
            values.append(z[rows, series] - np.einsum("cl,lc->c", scores, self.loadings[:, series]))
        z[rows, series] = first
        return np.array(values) - values[0]

    def regressions(self, terms: Terms, noise: Terms) -> tuple[Shares, Drift | None, Rest | None]:
        """The stages before the dictionary. The shares and the rest have the terms `noise`."""
        z, rows, rank = self._filled.values, self._rows, len(self.loadings)
        scores = z @ self.projection.T
        parts = scores @ self._rotation.astype(np.float32)
        if not self._has_rest:
            shares, self._sd = fit_shares(parts, noise, self._rotation, rows)
            return shares, None, None
        changes, cells = self._fillings(), self._filled.cells
        parts = np.hstack([parts, z])
        residuals = parts[:, rank:]
        for block in (slice(j, j + _SERIES_BLOCK) for j in range(0, z.shape[1], _SERIES_BLOCK)):
            residuals[:, block] -= scores @ self.loadings[:, block]
        drift = fit_drift(residuals, scores, terms, rows)
        shares, sd = fit_shares(parts, noise, self._rotation, rows)
        fillings = (residuals[*cells] + changes) / sd[:, rank:][*cells]
        self._sd, residuals = sd[:, :rank].copy(), residuals / sd[:, rank:]
        del parts, sd
        directions = Components.of(residuals, self._sizes.width - rank).directions
        gaps = cells.astype(np.int32), fillings
        return shares, drift, fit_rest(residuals, *gaps, directions, self._ridge, noise, rows)

    def dictionary(self, terms: Terms, efficiency: float) -> Dictionary:
        """Of the scores over G, after `regressions`."""
        filled, turned = self._filled, self._rotation / self._sd[:, None]
        inverse, rank = turned @ self._rotation.T, len(self.loadings)
        # The model that fills the gaps has a ridge, which adds this to the scores' covariance.
        further = self._model.loadings[rank:] @ self.projection.T
        added = further.T @ further + self.projection * self._model.noise @ self.projection.T

        def scores(precision: np.ndarray) -> tuple[Scores, np.ndarray]:
            found = filled.update(self._model, self.projection, turned.mT @ precision @ turned)
            mean, doubt = found.under(inverse.mT @ precision @ inverse, added)
            mean, drawn = (
                (inverse @ one[..., None])[..., 0]
                for one in (mean, filled.values @ self.projection.T)
            )
            return Scores(mean, inverse @ doubt @ inverse), drawn

        kernel, first = self._rows.kernel(terms, DICTIONARY), scores(np.eye(len(self.loadings)))
        dictionary = Dictionary(*first, kernel, self._rows.memory, efficiency)
        for _ in range(_TIE_ROUNDS * filled.has_ties):  # what a tie says depends on Σ(x)
            xi = dictionary.at_rows()
            dictionary.refit(*scores(np.linalg.inv(xi @ xi)), xi)
        return dictionary


def _notes(residuals: Residuals, model: Model, basis: Eigenfunctions) -> Iterator[str]:
    """Where the kernel or a bound, and not the data, has shaped the dictionary's `basis`."""
    if model.mean == "varying" and residuals.line:
        yield (
            "The residuals have a strong cycle, which is counted as covariance. If it belongs to "
            f"the mean, add cx.{residuals.line!r} to the kernel or to mean_kernel."
        )
    process, longest = basis.process, np.quantile(basis.lengths, _SURE, axis=0)
    for one in process.bases:
        if one.capped and not one.learned:
            yield (
                f"The covariance's kernel needs over {one.size} basis functions, the bound, so its "
                "finest changes are smoothed out. Use a longer length scale or a smoother kernel, "
                "or fit a shorter stretch of the data."
            )
    pressed = []
    for geometry, h in process.geometries:
        lowest = process.spectrum.lowest[h]
        is_pressed = longest[h] < lowest + np.log(_PRESSED)
        if is_pressed and geometry.bounded and not process.is_product(h):
            length = f"{np.exp(lowest) * geometry.reported:.3g} {geometry.units}".strip()
            pressed.append(f"along {geometry.name!r} ({length})")
    if pressed:
        yield (
            "The covariance's length scale is at its lower bound, so faster change is not "
            f"resolved: {', '.join(pressed)}. For a cycle, use cx.Periodic; for a jump, cx.Step; "
            "otherwise try cx.Matern, or fit part of the data."
        )


def fit_stages(given: Residuals, model: Model, rng: np.random.Generator) -> Stages:
    rows = Rows(given.x, ~np.isnan(given.values), given.memory, rng)
    sizes = _Sizes(model, rows.seen.shape)
    scaled = _Scaled(given, model, rows, sizes)
    terms, scales, patterns = scaled.terms, scaled.scales, _Patterns(scaled.filled, rows, sizes)
    shares, drift, rest = patterns.regressions(terms, terms * (model.noise == "varying"))
    dictionary = patterns.dictionary(terms, scaled.efficiency)
    deflation = dictionary.deflation()[:, None]
    return Stages(
        mean=given.mean.draw(rows.memory.widening, rng) if given.mean else None,
        scales=scales,
        shares=shares,
        patterns=dictionary.patterns(2 + scales.rough.size + scales.own.basis.size),
        loadings=patterns.loadings * deflation.astype(np.float32),
        turns=tuple(one._replace(frame=one.frame * deflation) for one in patterns.turns),
        drift=drift,
        rest=rest,
        step=scaled.step,
        dependence=rows.memory.dependence,
        notes=tuple(_notes(given, model, dictionary.prior.basis)),
    )


def _has_jump(given: Residuals, model: Model, jobs: int) -> bool:
    """Whether the covariance changes abruptly, along a lone predictor."""
    names, x, z = {axis.name for axis in given.axes}, given.x, given.memory.some
    is_ordered = len(names) == 1 and given.axes[0].kind != "category"
    if not is_ordered or len(np.unique(x[:, 0])) < _JUMP_POINTS:
        return False
    rows = Rows(x, ~np.isnan(z), given.memory, np.random.default_rng(0))
    z = (z / (np.sqrt(np.nanmean(z**2, axis=0)) + 1e-300)).astype(np.float32)
    z = Completion(z, Bounds.none(len(z)), rows.rng).values
    [term], terms = (bind(kernel, given.axes, x) for kernel in (Step(), model.kernel))
    try:
        rank = _Sizes(model, z.shape).rank
        return jumps.log_odds(term, terms, z, rank, rows) > math.log(_JUMP_ODDS * jobs)
    except CovRegError:  # nearly all the rows have one value of x
        return False


def prepare(
    jobs: Sequence[Job], seeds: Sequence[np.random.SeedSequence]
) -> tuple[Model, list[Stages]]:
    """The model with its kernel chosen, and each job's stages."""
    model, residuals = fit_means(jobs)
    has_jumps = (_has_jump(one, model, len(jobs)) for one in residuals)
    if has_open_kernel(jobs[0].model) and any(has_jumps):
        of_mean = model.mean_kernel or model.kernel if model.mean == "varying" else None
        model = dataclasses.replace(model, kernel=model.kernel + Step(), mean_kernel=of_mean)
    generators = map(np.random.default_rng, seeds)
    return model, [fit_stages(r, model, rng) for r, rng in zip(residuals, generators, strict=True)]


def with_mean(posterior: Posterior, job: Job, seed: np.random.SeedSequence) -> Posterior:
    """A factor model's draws of Σ, from a checkpoint that held no mean, with draws of today's."""
    [residuals], plan = fit_means([job], sharp=False)[1], posterior.plan
    shape = posterior.chains, posterior.draws
    if residuals.mean is None or not isinstance(plan, Plan):
        return posterior
    rng = np.random.default_rng(seed)
    mean = residuals.mean.smooth.draw(math.prod(shape), residuals.memory.widening, rng)
    named = {"mixing": mean.mixing, "weights": mean.weights, "hyper": mean.hyper}
    if mean.places is not None:
        named["step"] = np.column_stack([mean.places, mean.places, np.ones(len(mean.places))])
    arrays = posterior.arrays | {
        f"mean_{k}": v.reshape(*shape, *v.shape[1:]) for k, v in named.items() if v is not None
    }
    processes = plan.processes | ({"mean": mean.process} if mean.process else {})
    rank = mean.mixing.shape[1] - 1
    plan = dataclasses.replace(plan, mean_rank=rank, intercept=True, processes=processes)
    return dataclasses.replace(posterior, plan=plan, arrays=arrays, mean_directions=mean.directions)
