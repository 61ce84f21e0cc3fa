"""With few series: ξ, the g_j, the σ_j² and g, updated together with the factors integrated out.

Few series say little about how much of a variance is noise, and a long record fixes the sum
closely. Either side, given the other, can then hardly move. One trajectory in both can. g takes
part unless it changes within the groups of rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from covreg_xr.sampling.compiled.batched import solve, widen
from covreg_xr.sampling.compiled.likelihoods import COLLAPSED
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import Signal, row_weights
from covreg_xr.sampling.mcmc.adaptation import held_information, tuned_transition
from covreg_xr.sampling.mcmc.hamiltonian import Functions, Likelihood, Path
from covreg_xr.sampling.parts import dictionary
from covreg_xr.sampling.parts.noise import passes_cut_off
from covreg_xr.sampling.parts.part import Method, Part, Stage, Steps
from covreg_xr.sampling.state import Parameters

_PATH, _WARM_UP_PATH = Path(2.0, 32, 0.88), Path(1.7, 6, 0.8, acceptance=0.89)
# In a long record the rest of a sweep costs more, and the posterior is longer for its width.
_LONG_PATH = Path(4.0, 32, 0.8)


def _diagonal(values: np.ndarray) -> np.ndarray:
    """From (series, groups) to (series, series, groups)."""
    result = np.zeros((len(values), *values.shape))
    np.einsum("jjg->jg", result)[:] = values
    return result


def _information(sweep: Sweep) -> tuple[np.ndarray, np.ndarray]:
    """The expected information on ξ's values, and on each log noise variance: ½ n (v_j Σ⁻¹_jj)²."""
    design, state, plan = sweep.design, sweep.state, sweep.design.plan
    given = Sweep(design, state, sweep.mover)
    theta, psi = state.loadings[: plan.rank].T, state.loadings[plan.rank :].T
    fixed = np.broadcast_to(psi[..., None], (*psi.shape, len(design.rows.count)))
    loaded = np.hstack([np.tensordot(theta, given.dictionary, 1), fixed])
    lower = widen(_diagonal(np.sqrt(given.cells.precision)), loaded)[1]
    share = (solve(lower, _diagonal(design.rows.observed), False) ** 2).sum(axis=0)
    own = dictionary.information(design, state, given.evidence.signal.root, given.weight)
    return own, design.rows.count * share**2 / 2


def _log_noise(design: Design, state: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """The weights and the hyperparameters of g_j + log σ_j²."""
    constant = -np.log(state.noise_precision)[:, None, None]
    fixed = design.features["log_noise"].process.spectrum.prior_mean[-1:]
    weights = np.concatenate([state.weights["series_noise"], constant], axis=2)
    return weights, np.concatenate([state.hyper["series_noise"], fixed])


def _needs_precision(design: Design, state: Parameters, weights: np.ndarray) -> bool:
    least = design.features["log_noise"].rough_values(weights[:, 0]).min(axis=1)
    sizes = np.abs(state.loadings).max(axis=0) * np.exp(-least / 2, dtype=float)
    return bool(sizes.max() > dictionary.SINGLE_PRECISION_LIMIT)


def likelihood(sweep: Sweep, data: np.ndarray, precise: bool) -> Likelihood:
    design, features = sweep.design, sweep.design.features
    others = [features["log_noise"], *[features["noise"]] * design.joins_volatility]
    targets = features["covariance"].targets(COLLAPSED, data, *others)
    return Likelihood(*targets, precise, sweep.state.loadings, float(design.noise_prior[0]))


def scatter(design: Design, state: Parameters) -> np.ndarray:
    """The data themselves, as `dictionary.collapsed_data`. g is left out if it is to move."""
    rows, weight = design.rows, state.row_weight
    weight = weight if design.joins_volatility else row_weights(design, state)
    return dictionary.collapsed_data(rows, Signal(_diagonal(rows.observed), rows.y), weight)


def _processes(
    sweep: Sweep, number: int, information: Callable[[], tuple[np.ndarray, np.ndarray]]
) -> Iterator[Functions]:
    """ξ, the log noise variances and perhaps g, each with its subset of this number."""
    design, state, (shape, rate) = sweep.design, sweep.state, sweep.design.noise_prior
    yield dictionary.functions(
        sweep, design.subsets("covariance")[number], lambda: information()[0]
    )
    subset, level = design.subsets("log_noise")[number], np.log(rate / shape)[:, None]
    held = held_information(sweep.mover, subset, lambda: information()[1])
    yield Functions(design.features["log_noise"], held, level, subset, *_log_noise(design, state))
    if design.joins_volatility:
        subset, rows = design.subsets("noise")[number], design.rows
        known = subset.power / 2 * (rows.count * rows.width)[None], design.levels["noise"], subset
        yield Functions(
            design.features["noise"], *known, state.weights["noise"], state.hyper["noise"]
        )


def _update(sweep: Sweep) -> None:
    """Hamiltonian Monte Carlo under Π N(y_i; 0, Σ(x_i)/w_i)^β, on each subset in turn."""
    design, state, mover = sweep.design, sweep.state, sweep.mover
    data, expected = scatter(design, state), cache(lambda: _information(sweep))
    path = _WARM_UP_PATH if mover.adapting else _PATH if design.needs_factors else _LONG_PATH
    for number, subset in enumerate(design.subsets("covariance")):
        every = list(_processes(sweep, number, expected))
        precise = _needs_precision(design, state, every[1].weights)
        given = likelihood(sweep, dictionary.tempered(data, subset.power), precise)
        xi, (weights, hyper), *shared = tuned_transition(every, given, path, mover)
        # The way back must be taken in the same precision.
        if _needs_precision(design, state, weights) != precise:
            continue
        if shared:
            if passes_cut_off(design, state.weights["noise"], shared[0][0]):
                continue
            state.weights["noise"], state.hyper["noise"] = shared[0]
        state.weights["covariance"], state.hyper["covariance"] = xi
        state.weights["series_noise"] = np.ascontiguousarray(weights[..., :-1])
        state.hyper["series_noise"], state.noise_precision = hyper[:-1], np.exp(-weights[:, 0, -1])


def _steps(design: Design, method: Method) -> Steps:
    if method is not Method.GIBBS:
        yield Stage.DICTIONARY, _update


PART = Part(_steps, is_used=lambda design: design.has_few_series)
