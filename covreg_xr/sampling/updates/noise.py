"""The noise, given the residuals and the latent factors.

A cell's noise has variance exp(g + g_j)/(w·τ_j), and a latent factor exp(γg)/w.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.compiled.likelihoods import LOG_VARIANCE
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.state import Mover, State
from covreg_xr.sampling.updates.evidence import Metric, shared_noise
from covreg_xr.sampling.updates.hamiltonian import Conditional, Path, transition
from covreg_xr.sampling.updates.scalar import slice_sample

PATH = Path(length=2.0, most_steps=16)
# The mean and standard deviation of γ's normal prior.
COUPLING_PRIOR = (0.5, 0.5)


def _update_log_variance(
    design: Design,
    state: State,
    name: str,
    terms: list[tuple[float, np.ndarray, np.ndarray]],
    mover: Mover,
    tuning: str = "",
) -> None:
    """Each term is (a, n, s): n zero-mean normals of variance exp(a·f) whose squares sum to s."""
    features = design.features[name]
    data = np.array([np.atleast_2d(part) for _, *parts in terms for part in parts])
    powers = np.array([power for power, _, _ in terms], dtype=float)
    information = np.tensordot(powers**2 / 2, data[::2], 1)
    targets = features.targets(LOG_VARIANCE, data, powers)
    given = Conditional(features, targets, information, np.zeros((data.shape[1], 1)))
    state.weights[name], state.hyper[name] = transition(
        tuning or name, given, PATH, state.weights[name], state.hyper[name], mover
    )


def _draw_precision(design: Design, squares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shape = design.priors.noise_shape + design.rows.series_count / 2
    return rng.standard_gamma(shape) / (design.priors.noise_rate * design.unit + squares / 2)


def update_noise(
    design: Design,
    state: State,
    metric: Metric,
    scores: np.ndarray,
    energy: np.ndarray,
    mover: Mover,
) -> None:
    """τ, and for varying noise g, γ and the g_j.

    Args:
        scores: (columns, rows): what the loadings multiply.
        energy: (rows,) the sum of squares of the latent factors.
    """
    rows, rng = design.rows, mover.rng
    squares = state.loadings.T @ scores
    squares -= rows.y
    squares *= squares
    if design.plan.student:
        squares *= state.row_weight
    squares = rows.total(squares)
    squares *= rows.observed
    if metric.own is None:
        state.noise_precision = _draw_precision(design, squares.sum(axis=1), rng)
        return

    relative = squares * metric.own
    state.noise_precision = _draw_precision(
        design, relative @ np.exp(-shared_noise(design, state)), rng
    )
    latent_count = rows.count * (design.plan.factors + design.plan.background)
    latent_squares = rows.total(state.row_weight * energy)
    terms = [
        (1.0, rows.count * rows.width, state.noise_precision @ relative),
        (state.coupling, latent_count, latent_squares),
    ]
    del relative
    _update_log_variance(design, state, "noise", terms, mover)
    shared = shared_noise(design, state)

    def log_density(coupling: float) -> float:
        prior = ((coupling - COUPLING_PRIOR[0]) / COUPLING_PRIOR[1]) ** 2
        fit = coupling * (latent_count @ shared) + latent_squares @ np.exp(-coupling * shared)
        return -0.5 * (prior + fit)

    width = 3 / np.sqrt(latent_count @ shared**2 / 2 + COUPLING_PRIOR[1] ** -2)
    state.coupling = slice_sample(log_density, state.coupling, width, rng)
    squares *= state.noise_precision[:, None]
    squares *= np.exp(-shared)
    own_terms = [(1.0, rows.observed * rows.count, squares)]
    _update_log_variance(design, state, "series_noise", own_terms, mover)
    if design.plan.student:
        _interweave(design, state, latent_count, energy, mover)


def _interweave(
    design: Design, state: State, latent_count: np.ndarray, energy: np.ndarray, mover: Mover
) -> None:
    """Move g with w·exp(−g) held, since with many series the data fix that product."""
    rows = design.rows
    held = state.row_weight * rows.expand(np.exp(-shared_noise(design, state)))
    terms = [
        (state.coupling - 1, latent_count, rows.total(held * energy)),
        (-1.0, state.dof * rows.count, state.dof * rows.total(held)),
    ]
    _update_log_variance(design, state, "noise", terms, mover, tuning="noise_with_tails")
    state.row_weight = held * rows.expand(np.exp(shared_noise(design, state)))
