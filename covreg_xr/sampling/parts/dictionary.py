"""The collapsed update of ξ, of a tied ψ, and of their length scales."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from covreg_xr.model.plan import Plan
from covreg_xr.sampling.compiled.batched import cholesky, inner, solve
from covreg_xr.sampling.compiled.likelihoods import COLLAPSED
from covreg_xr.sampling.design import Design, Subset
from covreg_xr.sampling.likelihood.algebra import pair_totals, unpacking
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import Marginal, Signal
from covreg_xr.sampling.mcmc.adaptation import held_information, tuned_transition
from covreg_xr.sampling.mcmc.hamiltonian import Functions, Likelihood, Path
from covreg_xr.sampling.parts import ridges, scans
from covreg_xr.sampling.parts.part import Method, Part, Stage, Steps
from covreg_xr.sampling.rows import Rows
from covreg_xr.sampling.state import Parameters

# By whether the dictionary is anchored. The paper's has no identity to hold it, so it keeps more of
# its momentum.
_PATHS = {True: Path(1.7, 32, persistence=0.84), False: Path(1.9, 32, persistence=0.87)}
# Warm-up needs no independent draws, and the paper's has no amplitudes to find. Short trajectories
# are accepted more often than the full ones will be.
_WARM_UP_PATHS = {True: Path(1.7, 6, 0.8, acceptance=0.89), False: Path(1.9, 4, 0.87, 0.92)}
# A trajectory is cut short to stay within these operations, but not below these steps.
_TRAJECTORY_WORK, _FEWEST_STEPS = 9e8, 6
# Past this signal-to-noise ratio in amplitude, single precision loses the I in I + AAᵀ.
SINGLE_PRECISION_LIMIT = 1e3


def gradient_work(rows: Rows, plan: Plan) -> float:
    """Floating-point operations in one gradient, with a long record's basis taken as compressed."""
    rank, factors, size = plan.rank, plan.factors, plan.processes["covariance"].size
    products = 4 * (rank + plan.tied_mean) * factors * min(size, 20 + 2 * size / rows.chunks)
    algebra = 4 * rank**2 * factors + (4 if rows.group is None else 8) * rank**3
    return len(rows.count) * (products + algebra)


def path_of(design: Design, adapting: bool) -> Path:
    path = (_WARM_UP_PATHS if adapting else _PATHS)[design.plan.anchored]
    affordable = max(_FEWEST_STEPS, int(_TRAJECTORY_WORK / gradient_work(design.rows, design.plan)))
    return path._replace(most_steps=min(path.most_steps, affordable))


def collapsed_data(rows: Rows, signal: Signal, weight: np.ndarray) -> np.ndarray:
    """The signal as the collapsed likelihood reads it: a group is a mean and a scatter matrix."""
    rank = len(signal.root)
    total = rows.total(weight)
    mean = rows.total(signal.value * weight) / np.maximum(total, 1e-300)
    data = np.zeros((rank + 1, rank + 1 + rank * (rows.group is not None), len(total)))
    data[:rank, :rank] = signal.root
    data[:rank, rank] = mean * np.sqrt(total)
    data[rank, 0], data[rank, 1] = np.sqrt(total), rows.count
    if rows.group is not None:
        scatter = pair_totals(signal.value - rows.expand(mean), weight, rows)
        data[:rank, rank + 1 :] = cholesky(scatter[unpacking(rank)], 0.0)
    return data


def information(
    design: Design, state: Parameters, root: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """The expected information on the values, averaged over the factors: (rows, groups)."""
    features, rows, factors = design.features["covariance"], design.rows, design.plan.factors
    marginal = Marginal.of(root, features.values(state.weights["covariance"]))
    x = solve(marginal.lower, root.transpose(1, 0, 2), False)
    a = solve(marginal.lower, marginal.reach, False)
    own, seen = (x**2).sum(axis=0), (a**2).sum(axis=(0, 1))
    result = rows.count * (own * seen + (inner(x, a) ** 2).sum(axis=1))
    if marginal.centre is not None:
        total = rows.total(weight)
        result += total * own * (marginal.centre**2).sum(axis=0)
        result = np.vstack([result, total * seen])
    return result / factors


def tempered(data: np.ndarray, power: float) -> np.ndarray:
    """`collapsed_data` for the likelihood to this power."""
    if power == 1:
        return data
    data, rank = data.copy(), len(data) - 1
    data[:rank, rank:] *= np.sqrt(power)
    data[rank, 0] *= np.sqrt(power)
    data[rank, 1] *= power
    return data


def functions(sweep: Sweep, subset: Subset, information: Callable[[], np.ndarray]) -> Functions:
    design, state, name = sweep.design, sweep.state, "covariance"
    held, level = held_information(sweep.mover, subset, information), design.levels[name]
    return Functions(
        design.features[name], held, level, subset, state.weights[name], state.hyper[name]
    )


def _update(sweep: Sweep) -> None:
    """Hamiltonian Monte Carlo on the weights and hyperparameters of each subset in turn."""
    design, state, mover, signal = sweep.design, sweep.state, sweep.mover, sweep.evidence.signal
    features, name = design.features["covariance"], "covariance"
    data, path = collapsed_data(design.rows, signal, sweep.weight), path_of(design, mover.adapting)
    expected = cache(lambda: information(design, state, signal.root, sweep.weight))
    precise = bool(np.abs(signal.root).max() > SINGLE_PRECISION_LIMIT)
    for subset in design.subsets(name):
        likelihood = Likelihood(*features.targets(COLLAPSED, tempered(data, subset.power)), precise)
        [(state.weights[name], state.hyper[name])] = tuned_transition(
            [functions(sweep, subset, expected)], likelihood, path, mover
        )


def _steps(design: Design, method: Method) -> Steps:
    if method is not Method.GIBBS and not design.has_few_series:
        yield Stage.DICTIONARY, _update
    if method is Method.COLLAPSED:
        yield Stage.RIDGES, ridges.slide_dictionary
        if design.plan.anchored:
            yield Stage.RIDGES, ridges.rotate_dictionary
        # Under a cycle's higher power this move would inflate every other amplitude.
        if design.plan.anchored and not design.plan.cycle_terms:
            yield Stage.AMPLITUDE, partial(ridges.slide_amplitude, "covariance")
    elif design.plan.tied_mean:
        yield Stage.MEAN, scans.scan_tied_mean


PART = Part(_steps)
