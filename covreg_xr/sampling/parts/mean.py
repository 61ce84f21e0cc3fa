"""The mean's own functions, with every latent factor integrated out."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.batched import inner, solve
from covreg_xr.sampling.compiled.likelihoods import QUADRATIC
from covreg_xr.sampling.design import Design, Part
from covreg_xr.sampling.likelihood.algebra import times, transposed_times
from covreg_xr.sampling.likelihood.evidence import Evidence, Marginal
from covreg_xr.sampling.mcmc.hamiltonian import Conditional, Path, transition
from covreg_xr.sampling.state import Mover, Parameters

_LENGTH = 3.0
# The steps of a trajectory, fewest to most, and the function values that they should visit in all.
_STEPS, _VALUES = (16, 32), 6e5


def _curvature_and_slope(
    design: Design, evidence: Evidence, spread: Marginal, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ΓΣ⁻¹Γᵀ and ΓΣ⁻¹(y − mean), summed over each group's rows."""
    rows, rank, signal = design.rows, design.plan.rank, evidence.signal
    own = slice(rank, rank + design.plan.mean_rank)
    along = solve(signal.root, evidence.reduced[:rank, own], False)
    blurred = solve(spread.lower, along, False)
    curvature = evidence.reduced[own, own] - inner(along, along) + inner(blurred, blurred)
    slope = rows.total(weight * evidence.reduced_score[own])
    slope -= transposed_times(along, rows.total(weight * signal.value))
    slope += transposed_times(blurred, rows.total(weight * spread.whitened(signal, rows)))
    return curvature * rows.total(weight), slope


def update_mean(
    design: Design,
    state: Parameters,
    evidence: Evidence,
    spread: Marginal,
    weight: np.ndarray,
    mover: Mover,
) -> None:
    """Also brings `evidence` up to date."""
    features, count = design.features["mean"], design.plan.mean_rank
    curvature, slope = _curvature_and_slope(design, evidence, spread, weight)
    before, values = state.weights["mean"][:, 0], features.values(state.weights["mean"])[:, 0]
    linear = slope + times(curvature, values)

    # The prior is the same in any rotation of the functions. This one nearly decouples them.
    turn = np.linalg.eigh(curvature.sum(axis=2))[1].T
    data = np.empty((count, count + 1, curvature.shape[2]))
    data[:, :count] = turn @ (turn @ curvature.reshape(count, -1)).reshape(curvature.shape)
    data[:, count] = turn @ linear
    information = np.einsum("mmn->mn", data[:, :count]).clip(0)
    targets = features.targets(QUADRATIC, data)
    given = Conditional(features, targets, information, np.zeros((count, 1)), Part("mean", 1.0))
    path = Path(_LENGTH, int(np.clip(_VALUES / values.size, *_STEPS)))
    turned, state.hyper["mean"] = transition(
        given, path, (turn @ before)[:, None], state.hyper["mean"], mover
    )
    state.weights["mean"] = (turn.T @ turned[:, 0]).reshape(count, 1, -1)
    evidence.shift_mean(features.values(state.weights["mean"])[:, 0] - values)
