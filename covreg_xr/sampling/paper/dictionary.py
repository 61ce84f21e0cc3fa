"""The collapsed sampler's moves of ξ, ψ and their length scale: the factors are integrated out.

The data fix only the products of the loadings with what they multiply, so updating one side given
the other barely moves along those ridges. Two further moves go along them.
"""

import math

import numpy as np
from scipy.linalg import lapack

from covreg_xr.model.plan import Plan
from covreg_xr.model.staged_moments import unpacking
from covreg_xr.sampling.compiled.batched import cholesky, inner, pair_products, solve
from covreg_xr.sampling.compiled.prior import variances
from covreg_xr.sampling.compiled.ridges import slide_along_ridges
from covreg_xr.sampling.compiled.trajectory import Density
from covreg_xr.sampling.paper.design import Design
from covreg_xr.sampling.paper.hamiltonian import SETTLED, Path, adapt_metric, adapt_step, transition
from covreg_xr.sampling.paper.likelihood import Marginal, Signal
from covreg_xr.sampling.paper.rows import GroupedRows, pair_totals, transposed_times, triangle
from covreg_xr.sampling.paper.state import Parameters, Tuning
from covreg_xr.sampling.sampler import Mover

_PATH = Path(1.9, 32, persistence=0.87, acceptance=0.87)
# Warm-up needs no independent draws. Its short trajectories are accepted more often than the full
# ones will be.
_WARM_UP_PATH = Path(1.9, 4, persistence=0.87, acceptance=0.92)
# A trajectory is cut short to stay within these operations, but not below these steps.
_TRAJECTORY_WORK, _FEWEST_STEPS = 9e8, 6
# Past this signal-to-noise ratio in amplitude, single precision loses the I in I + AAᵀ.
_SINGLE_PRECISION_LIMIT = 1e3


def gradient_work(rows: GroupedRows, plan: Plan) -> float:
    """Floating-point operations in one gradient, with a long record's basis taken as compressed."""
    rank, factors, size = plan.rank, plan.factors, plan.processes["covariance"].size
    products = 4 * (rank + plan.tied_mean) * factors * min(size, 20 + 2 * size / rows.chunks)
    algebra = 4 * rank**2 * factors + (4 if rows.group is None else 8) * rank**3
    return len(rows.count) * (products + algebra)


def _path(design: Design, tuning: Tuning, adapting: bool) -> Path:
    path = _WARM_UP_PATH if adapting else _PATH
    if adapting and tuning.age < SETTLED:
        # Far from the posterior, a kept momentum would retain the kinetic energy gained on the way.
        path = path._replace(persistence=0.0)
    affordable = max(_FEWEST_STEPS, int(_TRAJECTORY_WORK / gradient_work(design.rows, design.plan)))
    return path._replace(most_steps=min(path.most_steps, affordable))


def collapsed_data(rows: GroupedRows, signal: Signal) -> np.ndarray:
    """The signal as the collapsed likelihood reads it: a group is a mean and a scatter matrix."""
    rank, count = len(signal.root), rows.count
    mean = rows.total(signal.value * rows.live) / np.maximum(count, 1)
    data = np.zeros((rank + 1, rank + 1 + rank * (rows.group is not None), len(count)))
    data[:rank, :rank] = signal.root
    data[:rank, rank] = mean * np.sqrt(count)
    data[rank, 0], data[rank, 1] = np.sqrt(count), count
    if rows.group is not None:
        scatter = pair_totals(signal.value - rows.expand(mean), rows.live, rows)
        data[:rank, rank + 1 :] = cholesky(scatter[unpacking(rank)], 0.0)
    return data


def _information(design: Design, state: Parameters, root: np.ndarray) -> np.ndarray:
    """The expected information on the values, averaged over the factors: (rows, groups)."""
    count, marginal = design.rows.count, Marginal.of(root, design.features.values(state.weights))
    x = solve(marginal.lower, root.transpose(1, 0, 2), False)
    a = solve(marginal.lower, marginal.reach, False)
    own, seen = (x**2).sum(axis=0), (a**2).sum(axis=(0, 1))
    result = count * (own * seen + (inner(x, a) ** 2).sum(axis=1))
    if marginal.centre is not None:
        result += count * own * (marginal.centre**2).sum(axis=0)
        result = np.vstack([result, count * seen])
    return result / design.plan.factors


def density_of(design: Design, signal: Signal, information: np.ndarray) -> Density:
    """The posterior of the weights, in coordinates that are centred by this `information`."""
    features, shape = design.features, design.plan.dictionary_shape
    fisher = features.fisher(information).repeat(shape[1], axis=0).ravel()
    precise = bool(np.abs(signal.root).max() > _SINGLE_PRECISION_LIMIT)
    targets = features.targets(collapsed_data(design.rows, signal))
    return Density(design.process.spectrum, shape, fisher, *targets, precise)


def update_dictionary(design: Design, state: Parameters, signal: Signal, mover: Mover) -> None:
    """Hamiltonian Monte Carlo on the weights and any length scale."""
    tuning, adapting = mover.tuning.setdefault("covariance", Tuning()), mover.adapting
    adapt_metric(
        tuning, design.features, state, lambda: _information(design, state, signal.root), adapting
    )
    density, path = density_of(design, signal, tuning.held), _path(design, tuning, adapting)
    outcome = transition(state, density, tuning, path, mover.rng)
    mover.stats |= {
        "covariance_acceptance": math.exp(min(outcome.change, 0)),
        "covariance_steps": outcome.steps,
        "covariance_step_size": math.exp(tuning.log_step),
    }
    if adapting:
        adapt_step(tuning, outcome)


def slide_dictionary(
    design: Design, state: Parameters, prior_precision: np.ndarray, rng: np.random.Generator
) -> None:
    """Θ → ΘB with ξ → B⁻¹ξ. δ and the loadings' `prior_precision` follow Θ's scale."""
    rank, shapes = design.plan.rank, (design.priors.a1, design.priors.a2)
    weights = state.weights[:rank]
    scale = np.sqrt(variances(design.process.spectrum, state.hyper)[0])
    standard = (weights / scale).reshape(rank, -1)
    slide_along_ridges(
        state.loadings[:rank],
        prior_precision[:rank],
        standard,
        state.column_shrinkage[:rank],
        shapes,
        standard.shape[1],
        rng.standard_normal((rank, rank)),
        rng.random(rank),
    )
    weights[:] = standard.reshape(weights.shape) * scale


def shift_intercept(
    design: Design,
    state: Parameters,
    signal: Signal,
    marginal: Marginal,
    prior_precision: np.ndarray,
    rng: np.random.Generator,
) -> Signal:
    """Add multiples of Θ to the intercept, with the factors integrated out. Returns the signal."""
    rows, rank = design.rows, design.plan.rank
    theta, intercept, prior = state.loadings[:rank], state.loadings[rank:], prior_precision[rank:]
    x = solve(marginal.lower, signal.root.transpose(1, 0, 2), False)
    packed = rows.count[None] @ inner(x, x)[triangle(rank)].T
    packed += prior @ pair_products(theta, np.ones(design.series)).T
    slope = transposed_times(x, marginal.whitened(signal, rows), rows)
    pull = rows.live[None] @ slope.T - (prior * intercept) @ theta.T

    matrix = packed[0, unpacking(rank)]
    # With more columns than series, Θ has null directions in which a shift does nothing.
    matrix.flat[:: rank + 1] *= 1 + 1e-9
    lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return signal
    half = lapack.dtrtrs(lower, pull[0], lower=True)[0] + rng.standard_normal(rank)
    shift = lapack.dtrtrs(lower, half, lower=True, trans=1)[0]
    intercept += shift[None] @ theta
    moved = shift[:, None].repeat(len(rows.live), axis=1)
    return signal._replace(value=signal.value - transposed_times(signal.root, moved, rows))
