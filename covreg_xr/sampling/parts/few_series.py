"""With few series: ξ, the g_j and the σ_j², updated together with the factors integrated out.

Few series say little about how much of a variance is noise, and a long record fixes the sum
closely. Either side, given the other, can then hardly move. One trajectory in both can.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from covreg_xr.sampling.compiled.batched import solve, widen
from covreg_xr.sampling.compiled.likelihoods import COLLAPSED
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import Signal
from covreg_xr.sampling.mcmc.adaptation import held_information, tuned_transition
from covreg_xr.sampling.mcmc.hamiltonian import Functions, Likelihood, Path
from covreg_xr.sampling.parts import dictionary
from covreg_xr.sampling.parts.part import Method, Part, Stage, Steps
from covreg_xr.sampling.state import Parameters

_PATH, _WARM_UP_PATH = Path(1.5, 32, 0.9), Path(1.7, 9, 0.8, acceptance=0.89)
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
    own = dictionary.information(design, state, given.evidence.signal.root, sweep.weight)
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
    features = sweep.design.features
    targets = features["covariance"].targets(COLLAPSED, data, features["log_noise"])
    return Likelihood(*targets, precise, sweep.state.loadings, float(sweep.design.noise_prior[0]))


def scatter(sweep: Sweep) -> np.ndarray:
    """The data themselves, as `dictionary.collapsed_data`."""
    rows = sweep.design.rows
    return dictionary.collapsed_data(rows, Signal(_diagonal(rows.observed), rows.y), sweep.weight)


def _update(sweep: Sweep) -> None:
    """Hamiltonian Monte Carlo under Π N(y_i; 0, Σ(x_i)/ω_i)^β, on each subset in turn."""
    design, state, mover = sweep.design, sweep.state, sweep.mover
    features, (shape, rate) = design.features["log_noise"], design.noise_prior
    data, expected = scatter(sweep), cache(lambda: _information(sweep))
    level, path = np.log(rate / shape)[:, None], _PATH if design.needs_factors else _LONG_PATH
    path = _WARM_UP_PATH if mover.adapting else path
    for subset, own in zip(design.subsets("covariance"), design.subsets("log_noise"), strict=True):
        xi = dictionary.functions(sweep, subset, lambda: expected()[0])
        held = held_information(mover, own, lambda: expected()[1])
        noise = Functions(features, held, level, own, *_log_noise(design, state))
        precise = _needs_precision(design, state, noise.weights)
        given = likelihood(sweep, dictionary.tempered(data, subset.power), precise)
        moved, (weights, hyper) = tuned_transition([xi, noise], given, path, mover)
        # The way back would be taken in another precision.
        if _needs_precision(design, state, weights) != precise:
            continue
        state.weights["covariance"], state.hyper["covariance"] = moved
        state.weights["series_noise"] = np.ascontiguousarray(weights[..., :-1])
        state.hyper["series_noise"] = hyper[:-1]
        state.noise_precision = np.exp(-weights[:, 0, -1])


def _steps(design: Design, method: Method) -> Steps:
    if method is not Method.GIBBS:
        yield Stage.DICTIONARY, _update


PART = Part(_steps, is_used=lambda design: design.has_few_series)
