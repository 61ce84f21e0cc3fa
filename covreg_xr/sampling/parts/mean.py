"""The mean's own functions, with every latent factor integrated out."""

from __future__ import annotations

from functools import partial

import numpy as np

from covreg_xr.sampling.compiled.batched import inner, solve
from covreg_xr.sampling.compiled.likelihoods import QUADRATIC
from covreg_xr.sampling.design import Design, FirstGuess, Subset
from covreg_xr.sampling.likelihood.algebra import times, transposed_times
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import Evidence, Marginal
from covreg_xr.sampling.mcmc.adaptation import tuned_transition
from covreg_xr.sampling.mcmc.hamiltonian import Functions, Likelihood, Path
from covreg_xr.sampling.parts import coupling, ridges
from covreg_xr.sampling.parts.part import Method, Part, Stage, Steps
from covreg_xr.sampling.setup.components import principal
from covreg_xr.sampling.state import Parameters

_LENGTH = 3.0
# The steps of a trajectory, fewest to most, and the function values that they should visit in all.
_STEPS, _VALUES = (16, 32), 6e5


def _curvature_and_slope(
    design: Design, evidence: Evidence, marginal: Marginal, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ΓΣ⁻¹Γᵀ and ΓΣ⁻¹(y − mean), summed over each group's rows."""
    rows, rank, signal = design.rows, design.plan.rank, evidence.signal
    own = slice(rank, rank + design.plan.mean_rank)
    along = solve(signal.root, evidence.reduced[:rank, own], False)
    blurred = solve(marginal.lower, along, False)
    curvature = evidence.reduced[own, own] - inner(along, along) + inner(blurred, blurred)
    slope = rows.total(weight * evidence.reduced_score[own])
    slope -= transposed_times(along, rows.total(weight * signal.value))
    slope += transposed_times(blurred, rows.total(weight * marginal.whitened(signal, rows)))
    return curvature * rows.total(weight), slope


def _update(sweep: Sweep) -> None:
    """Hamiltonian Monte Carlo on ψ, whose log likelihood is quadratic."""
    design, state, evidence = sweep.design, sweep.state, sweep.evidence
    features, count = design.features["mean"], design.plan.mean_rank
    curvature, slope = _curvature_and_slope(design, evidence, sweep.marginal, sweep.weight)
    before, values = state.weights["mean"][:, 0], features.values(state.weights["mean"])[:, 0]
    linear = slope + times(curvature, values)

    # The prior is the same in any rotation of the functions. This one nearly decouples them.
    turn = np.linalg.eigh(curvature.sum(axis=2))[1].T
    data = np.empty((count, count + 1, curvature.shape[2]))
    data[:, :count] = turn @ (turn @ curvature.reshape(count, -1)).reshape(curvature.shape)
    data[:, count] = turn @ linear
    information = np.einsum("mmn->mn", data[:, :count]).clip(0)
    present = (turn @ before)[:, None], state.hyper["mean"]
    given = Functions(features, information, np.zeros((count, 1)), Subset("mean", 1.0), *present)
    path = Path(_LENGTH, int(np.clip(_VALUES / values.size, *_STEPS)))
    [(turned, state.hyper["mean"])] = tuned_transition(
        [given], Likelihood(*features.targets(QUADRATIC, data)), path, sweep.mover
    )
    state.weights["mean"] = (turn.T @ turned[:, 0]).reshape(count, 1, -1)
    evidence.shift_mean(features.values(state.weights["mean"])[:, 0] - values)


def _steps(design: Design, method: Method) -> Steps:
    yield Stage.MEAN, _update
    yield Stage.COUPLING, coupling.split_mean
    if method is Method.COLLAPSED:
        yield Stage.RIDGES, ridges.slide_mean
        yield Stage.RIDGES, partial(ridges.slide_amplitude, "mean")
    yield Stage.LAST, lambda sweep: coupling.join_mean(sweep.design, sweep.state, sweep.coupling)


def _from_guess(
    design: Design, guess: FirstGuess, state: Parameters, _: np.random.Generator
) -> None:
    plan, process = design.plan, design.plan.processes["mean"]
    matrix = design.rows.expand(design.features["mean"].matrix)[:, : design.rows.size]
    loadings = principal(guess.mean @ matrix, plan.mean_rank)[0]
    weights = np.linalg.lstsq(loadings.T, guess.mean)[0]
    state.hyper["mean"][process.lengths :] = 0.0
    # A weak pattern's function is too rough for its size, and would bias the amplitude.
    standard = weights / process.scales(state.hyper["mean"])
    excess = np.sqrt((standard**2).mean(axis=1, keepdims=True)).clip(1)
    state.loadings[plan.blocks["mean"]][: len(loadings)] = loadings * excess
    state.weights["mean"][: len(loadings), 0] = weights / excess


PART = Part(_steps, coupling.from_prior, _from_guess, is_used=lambda design: design.plan.mean_rank)
