"""A first look at the data, by smoothing and principal components, for chains to start from."""

from __future__ import annotations

import dataclasses

import numpy as np

from covreg_xr.model.kernels.base import geometries_of
from covreg_xr.model.kernels.step import learned_step, with_place
from covreg_xr.sampling.design import Design, Features, FirstGuess
from covreg_xr.sampling.job import Job
from covreg_xr.sampling.rows import Rows, arrange, singly
from covreg_xr.sampling.serial.powers import INDEPENDENT, Powers
from covreg_xr.sampling.setup.cells import Cells
from covreg_xr.sampling.setup.components import above_noise, common_factors, fill_gaps, principal
from covreg_xr.sampling.setup.remainder import remainder, unidentified_noise
from covreg_xr.sampling.setup.sizing import bind_terms, first_plan, narrowed, paper_kappa
from covreg_xr.sampling.setup.step_places import step_places

_LENGTHS = 10
_FIRST_CHANGE = 0.1
_LEAST_FACTOR, _FEW_SERIES = 0.15, (4, 6)
_SIGNAL_TO_NOISE = np.geomspace(1e-3, 1e3, 19)
# No series' prior scale falls below this share of its variance, however well its mean fits.
_LEAST_UNIT = 1e-3


class _Smoother:
    """Gaussian process regression of many targets on one basis, with white noise."""

    def __init__(self, features: Features, rows: Rows) -> None:
        self.process = features.process
        self.matrix = rows.expand(features.matrix)[:, : rows.size]
        self.gram = (features.matrix * rows.count) @ features.matrix.T

    def fit(self, hyper: np.ndarray, targets: np.ndarray) -> tuple[float, np.ndarray]:
        """The log evidence and the weights, at each target's best amplitude and noise."""
        targets = targets - targets.mean(axis=1, keepdims=True)
        scale = self.process.scales(hyper)
        scale /= np.linalg.norm(scale)
        values, vectors = np.linalg.eigh(scale[:, None] * self.gram * scale)
        along = targets @ self.matrix.T @ (scale[:, None] * vectors)
        growth = 1 + _SIGNAL_TO_NOISE[:, None] * values.clip(0)
        gain = _SIGNAL_TO_NOISE[:, None] / growth
        left = (targets**2).sum(axis=1, keepdims=True) - along**2 @ gain.T
        evidence = -(targets.shape[1] * np.log(left.clip(1e-200)) + np.log(growth).sum(axis=1)) / 2
        best = evidence.argmax(axis=1)
        return evidence.max(axis=1).sum(), (along * gain[best]) @ vectors.T * scale

    def best_lengths(self, targets: np.ndarray, power: float = 1.0) -> np.ndarray:
        """The hyperparameters' prior means, with each length in turn at its best on a grid."""
        spectrum = self.process.spectrum
        hyper = np.maximum(spectrum.prior_mean, spectrum.lowest + 0.1)
        for h in np.flatnonzero(np.isfinite(spectrum.lowest)):
            grid = np.linspace(spectrum.lowest[h] + 0.1, max(hyper[h], -1) + 0.3, _LENGTHS)
            score = -0.5 * spectrum.prior_precision[h] * (grid - spectrum.prior_mean[h]) ** 2
            for i, value in enumerate(grid):
                hyper[h] = value
                score[i] += power * self.fit(hyper, targets)[0]
            hyper[h] = grid[score.argmax()]
        return hyper


def _design(job: Job, powers: Powers) -> Design:
    terms = bind_terms(job)
    geometries = dict.fromkeys(
        c for own in terms.values() for term in own for c in geometries_of(term)
    )
    x, offset = job.x[np.isfinite(job.y).any(axis=1)], np.nanmean(job.y, axis=0)
    offset *= job.model.mean == "constant" or (job.model.mean == "varying" and not job.model.kappa)

    cells = single = places = None
    if job.model.serial != "none" and job.model.mean == "zero":
        cells = Cells.suited(terms["covariance"], len(x), powers.rows)
    # Rows that these kernels tell apart are never pooled.
    keys = [kernel.keys(job.x) for own in terms.values() for term in own for kernel in term]
    if step := learned_step(*(term for own in terms.values() for term in own)):
        y = job.y[np.isfinite(job.y).any(axis=1)]
        places = step_places(step, y, x, powers.rows, cells is not None, job.mean_evidence)
        keys.append(places.stretch(job.x)[:, None])
        best = float(places.rounded[places.guess.argmax()])
        terms = {name: tuple(with_place(term, best) for term in own) for name, own in terms.items()}

    def arranged(cells: Cells | None) -> Rows:
        columns = (
            cells.of(geometry, job.x) if cells else geometry.coordinates(job.x)
            for geometry in geometries
        )
        coordinates = np.hstack([np.zeros((len(job.x), 0)), *keys, *columns])
        return arrange(job.y - offset, job.x, coordinates, pooled=cells is not None)

    rows = arranged(cells)
    if cells and rows.group is None:
        rows, cells = arranged(None), None
    if cells and any(geometry.shape != "circle" for geometry in geometries):
        single = singly(rows, job.x)
    plan = first_plan(job, terms, x, powers, cells)
    spread = np.einsum("jn,jn->j", rows.y, rows.y) / rows.series_count
    unit, leading = np.ones(len(offset)), np.zeros((0, len(offset)))
    return Design(
        rows,
        plan,
        job.model.priors,
        offset,
        spread,
        unit,
        leading,
        powers,
        cells,
        single,
        step=places,
    )


def _factor_sizes(residual: np.ndarray, factors: int) -> tuple[float, ...]:
    """ξ's prior mean on its diagonal: 1 for a pattern far above the noise, and less for others.

    A weak pattern's column of Θ can then be large, as a direction in which the strong patterns
    change, without adding a constant variance that the data lack. So few series as four
    cannot tell a second factor from noise. There the sizes are more alike, or each choice of the
    pattern that is strong would be a mode.
    """
    series = len(residual)
    strength = (principal(residual, min(factors, series))[0] ** 2).sum(axis=1)
    leading = min(len(strength), series // 2)
    noise = max(series - strength[:leading].sum(), 0) / (series - leading)
    sizes = (1 - noise / strength.clip(1e-12)).clip(_LEAST_FACTOR**0.5) ** 2
    sizes = (sizes / sizes[0]).clip(_LEAST_FACTOR) ** np.interp(series, _FEW_SERIES, (0.5, 1))
    return tuple(np.r_[sizes, np.full(factors, _LEAST_FACTOR)][:factors].tolist())


def first_guess(job: Job, powers: Powers = INDEPENDENT) -> tuple[Design, FirstGuess]:
    design = _design(job, powers)
    rows, plan = design.rows, design.plan
    smoothers = {
        name: _Smoother(design.features[name], design.rows_of(name)) for name in plan.processes
    }
    seen = rows.expand(rows.observed)[:, : rows.size]
    residual = fill_gaps(rows.y[:, : rows.size], seen, plan.rank)
    hyper, mean = {}, np.zeros((design.series, 0))
    if plan.mean_rank:
        hyper["mean"] = smoothers["mean"].best_lengths(principal(residual, plan.mean_rank)[1])
        mean = smoothers["mean"].fit(hyper["mean"], residual)[1]
        patterns = principal(mean @ smoothers["mean"].matrix, plan.mean_rank)[0]
        directions = np.linalg.qr(patterns.T)[0]
        mean = directions @ (directions.T @ mean)
        residual -= mean @ smoothers["mean"].matrix
    variance = np.maximum((residual**2).mean(axis=1), _LEAST_UNIT * design.spread)
    if job.model.standardize:
        design = dataclasses.replace(design, unit=variance)

    residual /= np.sqrt(variance)[:, None]
    components, scores = principal(residual, plan.latent)
    if job.model.rank == "auto" and design.series > plan.rank:
        patterns = np.linalg.qr((components[: plan.rank] / np.sqrt(variance)).T)[0].T
        design = dataclasses.replace(design, leading=patterns)
    if job.model.standardize and not job.format_1:
        # A prior for loadings of about 1 would inflate the weak patterns of a large field.
        sizes = np.append((components**2).mean(axis=1), np.zeros(plan.rank + 1))[[0, plan.rank]]
        design = dataclasses.replace(design, column_unit=tuple((2 * sizes).clip(1e-4, 1).tolist()))
    if plan.processes["covariance"].columns:
        process = plan.processes["covariance"]
        process = dataclasses.replace(process, columns=_factor_sizes(residual, plan.factors))
        plan = dataclasses.replace(plan, processes=plan.processes | {"covariance": process})
        design = dataclasses.replace(design, plan=plan)
        smoothers["covariance"] = _Smoother(design.features["covariance"], rows)
    if job.model.background == "auto" and job.model.standardize and not job.format_1:
        left = remainder(residual, variance, plan.latent, powers.rows)
        if design.has_few_series and job.model.rank == "auto" and plan.rank == design.series:
            left = unidentified_noise(residual, variance, powers.rows, bool(job.ranked))
        plan = dataclasses.replace(
            plan, barred_beyond=len(left.patterns) * (len(design.barred) > 0)
        )
        design = dataclasses.replace(design, remainder=left, plan=plan)
    if plan.normal_loadings:  # warm-up would keep no other column, and they are costly
        wanted, own = above_noise(components, rows.size), plan.processes["covariance"].columns
        plan = narrowed(plan, job.model, wanted, own, powers.rows * rows.size)
        design, components = dataclasses.replace(design, plan=plan), components[: plan.latent]
        smoothers["covariance"] = _Smoother(design.features["covariance"], rows)
    # Each component is left a little short, so that no series starts with its noise at zero.
    components *= 0.9
    if plan.centred and design.series < min(2 * plan.latent, rows.size / 2):
        components = common_factors(residual, len(components))
    noise = (1 - (components**2).sum(axis=0)).clip(0.05) * variance
    leading = scores[:4]
    signals = {
        "covariance": np.tanh(leading[:, None] * leading)[np.triu_indices(len(leading))],
        "noise": np.log((residual**2).mean(axis=0, keepdims=True) + 0.05),
        "series_noise": np.abs(residual[:: design.series // 32 + 1]),
    }
    for name in smoothers.keys() - {"mean"}:
        hyper[name] = smoothers[name].best_lengths(signals[name], powers.rows**2)
    if plan.centred:
        # From a large random ξ, a chain can take very long to find that little changes.
        process = plan.processes["covariance"]
        amplitudes = process.lengths + np.arange(len(process.bases))
        hyper["covariance"][amplitudes] = np.log(_FIRST_CHANGE / np.sqrt(plan.factors))
    if job.model.kappa == "learn" and (kappa := paper_kappa(job)):
        lowest = plan.processes["covariance"].spectrum.lowest[0]
        hyper["covariance"][0] = max(-np.log(2 * kappa) / 2, lowest + 0.1)
    return design, FirstGuess(hyper, mean, components * np.sqrt(variance), noise)
