"""The noise. A cell's has variance exp(g_j)/τ_j, and exp(g)/w multiplies a row's covariance."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.cells import add_squares
from covreg_xr.sampling.compiled.likelihoods import LOG_VARIANCE
from covreg_xr.sampling.design import Design, FirstGuess, Subset
from covreg_xr.sampling.likelihood.algebra import SERIES_BLOCK
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import row_weights, shared_noise
from covreg_xr.sampling.mcmc.adaptation import tuned_transition
from covreg_xr.sampling.mcmc.hamiltonian import Functions, Likelihood, Path
from covreg_xr.sampling.parts import series_noise
from covreg_xr.sampling.parts.part import Draw, Method, Part, Stage, Steps
from covreg_xr.sampling.parts.processes import SCATTER
from covreg_xr.sampling.state import Parameters

_LENGTH, _PERSISTENCE = 2.0, 0.5
# From this many series on, each g_j is also updated on its own. The joint trajectory then serves
# the hyperparameters, and takes the subsets in turn.
_MANY_SERIES = 64
# From this many on, the data fix those so closely that their uncertainty adds nothing to Σ's, and
# that trajectory's steps are very short. So warm-up estimates them, and they are then held. The
# g_j's own steps take the subsets in turn.
_VERY_MANY_SERIES = 1000
# The steps of a trajectory, fewest to most, and the cells that they should visit in all.
_STEPS, _CELLS = (6, 15), 1e6
# The prior of g is cut off here. The mean can pass exactly through a row or two, and the likelihood
# then grows without bound as g falls there, and takes Θ to zero with it.
_MOST_LOG_VOLATILITY = 15.0


def _updates_each(design: Design) -> bool:
    return design.plan.centred and design.series >= _MANY_SERIES


def has_very_many_series(design: Design) -> bool:
    return design.plan.centred and design.series >= _VERY_MANY_SERIES


def passes_cut_off(design: Design, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether a move of g's weights takes it further beyond its cut-off."""
    features = design.features["noise"]
    reach = np.abs(features.rough_values(after[0])).max()
    return reach > _MOST_LOG_VOLATILITY and reach > np.abs(features.rough_values(before[0])).max()


def _update_log_variance(
    sweep: Sweep, name: str, subsets: list[Subset], data: np.ndarray, label: str = ""
) -> None:
    """`data` is (2, functions, groups): counts and sums of squares of N(0, exp(f)) values."""
    design, state, mover = sweep.design, sweep.state, sweep.mover
    features, level = design.features[name], np.zeros((data.shape[1], 1))
    path = Path(_LENGTH, min(max(int(_CELLS / data[0].size), _STEPS[0]), _STEPS[1]), _PERSISTENCE)
    for subset in subsets:
        own = data if subset.power == 1 else data * subset.power
        named, present = subset._replace(name=subset.name + label), state.weights[name]
        given = Functions(features, own[0] / 2, level, named, present, state.hyper[name])
        likelihood = Likelihood(*features.targets(LOG_VARIANCE, own))
        [(weights, hyper)] = tuned_transition([given], likelihood, path, mover)
        if name != "noise" or not passes_cut_off(design, present, weights):
            state.weights[name], state.hyper[name] = weights, hyper


def _update_volatility(sweep: Sweep) -> None:
    """g with the latent factors integrated out, from the rows' squared Mahalanobis distances.

    It mixes far faster than the rest, so each of its subsets is updated in every second sweep.
    """
    design, state, rows = sweep.design, sweep.state, sweep.design.rows_of("noise")
    subsets = design.subsets("noise")
    if not design.plan.student and not (subsets := subsets[sweep.number % 2 :: 2]):
        return
    data = np.array([[rows.count * rows.width], [rows.total(state.row_weight * sweep.distance)]])
    _update_log_variance(sweep, "noise", subsets, data)
    sweep.weight = row_weights(design, state)


def _update_volatility_with_tails(sweep: Sweep) -> None:
    """g with ω = w·exp(−g) held, which many series fix. The prior of w has g's form, in −g."""
    design, state, rows = sweep.design, sweep.state, sweep.design.rows_of("noise")
    data = state.dof * np.array([[rows.count], [rows.total(sweep.weight)]])
    state.weights["noise"] *= -1
    _update_log_variance(sweep, "noise", design.subsets("noise"), data, label="_with_tails")
    state.weights["noise"] *= -1
    state.row_weight = sweep.weight * np.exp(shared_noise(design, state))
    sweep.weight = row_weights(design, state)


def _squares(sweep: Sweep) -> np.ndarray:
    """(series, groups): Σ ω·residual², given the latent factors."""
    rows, loadings = sweep.design.rows, sweep.state.loadings
    total = np.zeros(rows.observed.shape)
    for block in (slice(j, j + SERIES_BLOCK) for j in range(0, len(total), SERIES_BLOCK)):
        fitted = loadings[:, block].T @ sweep.scores
        add_squares(fitted, rows.y[block], sweep.weight, rows.group_of, total[block])
        total[block] *= rows.observed[block]
    return total


def _draw_precisions(sweep: Sweep, total: np.ndarray) -> None:
    """τ_j ~ Ga(a + βn_j/2, b_j + β·total_j/2)."""
    design, (shape, rate), power = sweep.design, sweep.design.noise_prior, sweep.design.powers.rows
    gamma = sweep.rng.standard_gamma(shape + power * design.rows.series_count / 2)
    sweep.state.noise_precision = gamma / (rate + power * total / 2)


def _update_precisions(sweep: Sweep) -> np.ndarray:
    """τ_j, given the g_j. Returns `_squares`."""
    squares, before = _squares(sweep), sweep.state.noise_precision
    _draw_precisions(sweep, np.einsum("jn,jn->j", squares, sweep.cells.precision) / before)
    return squares


def _update_varying(sweep: Sweep) -> None:
    """τ_j, and then g_j."""
    design, state, rows = sweep.design, sweep.state, sweep.design.rows
    before, subsets = state.noise_precision, design.subsets("series_noise")
    squares = _update_precisions(sweep)
    if _updates_each(design):
        terms = np.multiply(squares, sweep.cells.precision, dtype=np.float32)
        terms *= (state.noise_precision / before).astype(np.float32)[:, None]
        every, subsets = subsets, [subsets[sweep.number % len(subsets)]]
        for subset in subsets if has_very_many_series(design) else every:
            series_noise.update_each(design, state, subset, terms, sweep.rng)
    if design.plan.processes["series_noise"].held:
        return
    data = np.empty((2, *squares.shape))
    np.multiply(rows.observed, rows.count, out=data[0])
    np.multiply(squares, state.noise_precision[:, None], out=data[1])
    _update_log_variance(sweep, "series_noise", subsets, data)
    if has_very_many_series(design):
        series_noise.update_hyperparameters(design, state, sweep.rng)


def _steps(design: Design, method: Method) -> Steps:
    if "noise" not in design.plan.processes:
        yield Stage.NOISE, lambda sweep: _draw_precisions(sweep, _squares(sweep).sum(axis=1))
        return
    if method is Method.GIBBS or not design.joins_volatility:
        yield Stage.VOLATILITY, _update_volatility
    if design.plan.student:
        yield Stage.VOLATILITY, _update_volatility_with_tails
    if method is Method.GIBBS or not design.has_few_series:
        yield Stage.NOISE, _update_varying
    elif design.needs_factors or method is Method.MIXED:
        yield Stage.NOISE, _update_precisions


def _from_prior(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    state.noise_precision = rng.gamma(design.noise_prior[0], 1 / design.noise_prior[1])


def _from_guess(
    design: Design, guess: FirstGuess, state: Parameters, rng: np.random.Generator
) -> None:
    state.noise_precision = rng.lognormal(0, SCATTER, design.series) / guess.noise


def _record(design: Design, state: Parameters) -> Draw:
    return {"noise_variance": (1 / state.noise_precision).astype(np.float32)}


PART = Part(_steps, _from_prior, _from_guess, _record)
