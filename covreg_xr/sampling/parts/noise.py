"""The noise. A cell's has variance exp(g_j)/τ_j, and exp(g)/w multiplies a row's covariance."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.cells import add_squares
from covreg_xr.sampling.compiled.likelihoods import LOG_VARIANCE
from covreg_xr.sampling.design import Design, FirstGuess, Subset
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
# that trajectory's steps are very short. So warm-up estimates them, and they are then held.
_VERY_MANY_SERIES = 1000
# It takes an even spread of the series, with at least this many series and this many cells.
_FOR_AN_ESTIMATE = 500, 60_000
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
    sweep: Sweep,
    name: str,
    subsets: list[Subset],
    data: np.ndarray,
    label: str = "",
    series: slice = slice(None),
) -> None:
    """`data` is (2, functions, groups): counts and sums of squares of N(0, exp(f)) values.

    Args:
        series: Those of the functions that `data` is for.
    """
    design, state, mover = sweep.design, sweep.state, sweep.mover
    features, level = design.features[name], np.zeros((data.shape[1], 1))
    path = Path(_LENGTH, min(max(int(_CELLS / data[0].size), _STEPS[0]), _STEPS[1]), _PERSISTENCE)
    for subset in subsets:
        own = data if subset.power == 1 else data * subset.power
        named, present = subset._replace(name=subset.name + label), state.weights[name][series]
        given = Functions(features, own[0] / 2, level, named, present, state.hyper[name])
        likelihood = Likelihood(*features.targets(LOG_VARIANCE, own))
        [(weights, hyper)] = tuned_transition([given], likelihood, path, mover)
        if name != "noise" or not passes_cut_off(design, present, weights):
            present[:], state.hyper[name] = weights, hyper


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


def _squares(sweep: Sweep, block: slice) -> np.ndarray:
    """(block of series, groups): Σ ω·residual², given the latent factors. Gaps count as zeros."""
    rows, fitted = sweep.design.rows, sweep.state.loadings[:, block].T @ sweep.scores
    total = np.zeros((len(fitted), len(rows.count)))
    add_squares(fitted, rows.y[block], sweep.weight, rows.group_of, total)
    return total


def _draw_precisions(sweep: Sweep, block: slice, squares: np.ndarray) -> np.ndarray:
    """τ_j ~ Ga(a + βn_j/2, b_j + β Σ squares·exp(−g_j)/2). Returns what multiplied each."""
    design, (shape, rate), power = sweep.design, sweep.design.noise_prior, sweep.design.powers.rows
    cells, before = sweep.cells, sweep.state.noise_precision[block]
    if cells.by_pattern:
        total = (squares * design.rows.observed[block]).sum(axis=1)
    else:
        total = np.einsum("jn,jn->j", squares, cells.precision[block]) / before
    gamma = sweep.rng.standard_gamma(shape + power * design.rows.series_count[block] / 2)
    factor = gamma / (rate[block] + power * total / 2) / before
    before *= factor
    return factor


def _update_precisions(sweep: Sweep) -> None:
    for block in sweep.design.rows.blocks:
        _draw_precisions(sweep, block, _squares(sweep, block))


def _update_varying(sweep: Sweep) -> None:
    """τ_j, and then g_j."""
    design, state, rows = sweep.design, sweep.state, sweep.design.rows
    subsets, moves, kept = design.subsets("series_noise"), [], []
    if _updates_each(design):
        moves = [series_noise.Langevin(design, state, subset) for subset in subsets]
        subsets = [subsets[sweep.number % len(subsets)]]
    enough = max(_FOR_AN_ESTIMATE[0], _FOR_AN_ESTIMATE[1] // rows.size)
    stride = max(1, design.series // enough) if has_very_many_series(design) else 1
    is_held = bool(design.plan.processes["series_noise"].held)
    is_joint = not is_held and (stride == 1 or sweep.mover.adapting)
    for block in rows.blocks:
        squares = _squares(sweep, block)
        factor = _draw_precisions(sweep, block, squares)
        if moves:
            terms = np.multiply(squares, sweep.cells.precision[block], dtype=np.float32)
            terms *= factor.astype(np.float32)[:, None]
        for move in moves:
            terms = move.step(state.weights["series_noise"][:, 0], block, terms, sweep.rng)
        if is_joint:
            kept.append(squares[-block.start % stride :: stride].copy())
    if is_joint:
        some = slice(None, None, stride)
        data = np.empty((2, *rows.observed[some].shape))
        np.multiply(rows.observed[some], rows.count, out=data[0])
        np.concatenate(kept, out=data[1])
        data[1] *= rows.observed[some] * state.noise_precision[some, None]
        _update_log_variance(sweep, "series_noise", subsets, data, series=some)
    elif not is_held:
        series_noise.update_hyperparameters(design, state, sweep.rng)


def _steps(design: Design, method: Method) -> Steps:
    if "noise" not in design.plan.processes:
        yield Stage.NOISE, _update_precisions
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
