"""The noise. A cell's has variance exp(g_j)/τ_j, and exp(g)/w multiplies a row's covariance."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.cells import sum_squares
from covreg_xr.sampling.compiled.likelihoods import LOG_VARIANCE
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.evidence import CellPrecision, row_weights, shared_noise
from covreg_xr.sampling.mcmc.hamiltonian import Conditional, Path, transition
from covreg_xr.sampling.parts import series_noise
from covreg_xr.sampling.state import Mover, Parameters

_LENGTH = 3.0
# From this many series on, each g_j is also updated on its own.
_MANY_SERIES = 64
# The steps of a trajectory, fewest to most, and the cells that they should visit in all.
_STEPS, _CELLS = (6, 18), 1.5e6
# With more cells, a sweep has time for a joint trajectory of only one part of the g_j.
_CELLS_FOR_ALL_PARTS = 2e5
# The prior of g is cut off here. The mean can pass exactly through a row or two, and the likelihood
# then grows without bound as g falls there, and takes Θ to zero with it.
_MOST_LOG_VOLATILITY = 15.0


def _update_log_variance(
    design: Design, state: Parameters, name: str, data: np.ndarray, mover: Mover, label: str = ""
) -> None:
    """`data` is (2, functions, groups): counts and sums of squares of N(0, exp(f)) values."""
    features, level = design.features[name], np.zeros((data.shape[1], 1))
    path = Path(_LENGTH, int(np.clip(_CELLS / data[0].size, *_STEPS)))
    parts = design.parts(name)
    if data[0].size > _CELLS_FOR_ALL_PARTS and name == "series_noise" and len(parts) > 1:
        parts = [parts[mover.rng.integers(len(parts))]]
    for part in parts:
        own = data if part.power == 1 else data * part.power
        targets = features.targets(LOG_VARIANCE, own)
        given = Conditional(
            features, targets, own[0] / 2, level, part._replace(name=part.name + label)
        )
        weights, hyper = transition(given, path, state.weights[name], state.hyper[name], mover)
        if (
            name == "noise"
            and (reach := np.abs(features.values(weights)).max()) > _MOST_LOG_VOLATILITY
        ):
            before = features.values(state.weights[name])
            if reach > np.abs(before).max():
                continue
        state.weights[name], state.hyper[name] = weights, hyper


def update_shared_noise(
    design: Design, state: Parameters, distance: np.ndarray, mover: Mover
) -> None:
    """g with the latent factors integrated out, from the rows' squared Mahalanobis distances."""
    rows = design.rows_of("noise")
    data = np.array([[rows.count * rows.width], [rows.total(state.row_weight * distance)]])
    _update_log_variance(design, state, "noise", data, mover)
    if not design.plan.student:
        return
    # With many series the data fix w·exp(−g), so move g with that held too. Only the gamma prior
    # of w feels this move, and it has the same form in −g.
    held = row_weights(design, state)
    data = state.dof * np.array([[rows.count], [rows.total(held)]])
    state.weights["noise"] *= -1
    _update_log_variance(design, state, "noise", data, mover, label="_with_tails")
    state.weights["noise"] *= -1
    state.row_weight = held * np.exp(shared_noise(design, state))


def update_series_noise(
    design: Design,
    state: Parameters,
    metric: CellPrecision,
    scores: np.ndarray,
    weight: np.ndarray,
    mover: Mover,
) -> None:
    """τ_j and any g_j, given `scores` (columns, rows): what the loadings multiply."""
    rows, (shape, rate) = design.rows, design.noise_prior
    squares = sum_squares(state.loadings.T @ scores, rows.y, weight, rows.observed, rows.starts)
    varying = "series_noise" in state.weights
    if varying:
        total = np.einsum("jn,jn->j", squares, metric.precision) / state.noise_precision
    else:
        total = squares.sum(axis=1)
    power = design.powers.rows
    gamma = mover.rng.standard_gamma(shape + power * rows.series_count / 2)
    state.noise_precision = gamma / (rate + power * total / 2)
    if varying:
        data = np.empty((2, *squares.shape))
        np.multiply(rows.observed, rows.count, out=data[0])
        np.multiply(squares, state.noise_precision[:, None], out=data[1])
        del squares
        _update_log_variance(design, state, "series_noise", data, mover)
        if design.plan.centred and design.series >= _MANY_SERIES:
            for part in design.parts("series_noise"):
                series_noise.update_each(design, state, part, data, mover.rng)
            series_noise.update_hyperparameters(design, state, mover.rng)
