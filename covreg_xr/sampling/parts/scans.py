"""The paper's steps for ξ and ψ: each function in turn, from its Gaussian conditional."""

from __future__ import annotations

from functools import partial

import numpy as np

from covreg_xr.sampling.compiled.batched import cholesky, inner, solve
from covreg_xr.sampling.compiled.prior import variances
from covreg_xr.sampling.compiled.scans import scan_functions
from covreg_xr.sampling.design import Design, Features
from covreg_xr.sampling.likelihood.algebra import times, transposed_times, triangle, unpacking
from covreg_xr.sampling.likelihood.context import Sweep
from covreg_xr.sampling.likelihood.evidence import Signal
from covreg_xr.sampling.mcmc.slicing import slice_sample
from covreg_xr.sampling.rows import whole_tiles
from covreg_xr.sampling.state import Parameters

# Beyond this many products of pairs of features, one matrix product for each function is quicker.
_MOST_PAIRS = 2**20


def _precision_roots(features: Features, scale: np.ndarray, information: np.ndarray) -> np.ndarray:
    """chol(I + B diag(h) Bᵀ) for each row h of `information`, with B the scaled features."""
    (size, points), count = features.matrix.shape, len(information)
    if size * size * points > 2 * _MOST_PAIRS:
        scaled = features.matrix * scale[:, None]
        precisions = np.array([(scaled * row) @ scaled.T for row in information])
        return np.linalg.cholesky(precisions + np.eye(size))
    packed = np.zeros((size * (size + 1) // 2, whole_tiles(count)))
    packed[:, :count] = np.linalg.multi_dot([*features.pairs, information.T])
    packed *= np.outer(scale, scale)[triangle(size)][:, None]
    roots = cholesky(packed[unpacking(size)], 1.0)
    return np.ascontiguousarray(roots[..., :count].transpose(2, 0, 1))


def _scan(
    design: Design,
    state: Parameters,
    which: slice,
    multipliers: np.ndarray,
    curvature: np.ndarray,
    slope: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Redraw some rows of the dictionary. The last three arrays are over the data's rows."""
    rows, features = design.rows, design.features["covariance"]
    process, hyper = features.process, state.hyper["covariance"]
    scales = np.sqrt(variances(process.spectrum, hyper)[0]) * process.column_scales(hyper)
    weights = state.weights["covariance"].copy()
    level = design.plan.level("covariance", design.series)
    weights[..., -1] -= level
    for m, scale in enumerate(scales):
        columns = slice(m, m + 1) if process.columns else slice(None)
        own, chosen = multipliers[columns], weights[which, columns]
        standard = (chosen / scale).reshape(len(slope), len(own), -1)
        scaled = features.matrix * scale[:, None]
        information = rows.total(np.einsum("lln->ln", curvature)[:, None] * own**2)
        roots = _precision_roots(features, scale, information.reshape(-1, scaled.shape[1]))
        normals = rng.standard_normal(standard.shape)
        scan_functions(standard, rows.expand(scaled), own, curvature, slope, roots, normals)
        chosen[:] = standard.reshape(chosen.shape) * scale
    weights[..., -1] += level
    state.weights["covariance"] = weights


def scan_dictionary(
    design: Design,
    state: Parameters,
    signal: Signal,
    factors: np.ndarray,
    combined: np.ndarray,
    weight: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """ξ given the factors η, where `combined` is z = ξη."""
    root = design.rows.expand(signal.root)
    slope = weight * times(root, signal.value - transposed_times(root, combined))
    across = root.transpose(1, 0, 2)
    curvature = weight * inner(across, across)
    _scan(design, state, slice(design.plan.rank), factors, curvature, slope, rng)


def scan_tied_mean(sweep: Sweep) -> None:
    """ψ with the factors integrated out."""
    design, state, signal, marginal = (
        sweep.design,
        sweep.state,
        sweep.evidence.signal,
        sweep.marginal,
    )
    rows, rank, weight, rng = design.rows, design.plan.rank, sweep.weight, sweep.rng
    reach = rows.expand(solve(marginal.lower, marginal.reach, False)) * np.sqrt(weight)
    slope = transposed_times(reach, marginal.whitened(signal, rows) * np.sqrt(weight))
    ones = np.ones((1, len(weight)))
    _scan(design, state, slice(rank, None), ones, inner(reach, reach), slope, rng)
    centre = state.weights["covariance"][rank] @ design.features["covariance"].matrix
    sweep.marginal = marginal._replace(centre=centre)


def update_amplitudes(design: Design, state: Parameters, rng: np.random.Generator) -> None:
    """The dictionary's amplitudes given its weights."""
    process = design.plan.processes["covariance"]
    spectrum, hyper, weights = (
        process.spectrum,
        state.hyper["covariance"].copy(),
        state.weights["covariance"],
    )

    def log_density(h: int, count: int, squares: float, value: float) -> float:
        if value > spectrum.highest[h]:
            return -np.inf
        prior = spectrum.prior_precision[h] * (value - spectrum.prior_mean[h]) ** 2
        return -count * value - 0.5 * (squares * np.exp(-2 * value) + prior)

    for term in range(len(process.bases)):
        own = slice(*spectrum.bounds[term : term + 2])
        whole = [(slice(None), process.lengths + term)]
        for columns, h in [*whole, *enumerate(process.column_hyper[term].tolist())]:
            if spectrum.prior_precision[h] > 0:
                variance = variances(spectrum, hyper)[0] * process.column_scales(hyper) ** 2
                standard = (weights**2 / variance)[:, columns, own]
                density = partial(
                    log_density, h, standard.size, standard.sum() * np.exp(2 * hyper[h])
                )
                hyper[h] = slice_sample(density, hyper[h], 2 / np.sqrt(standard.size), rng)
    state.hyper["covariance"] = hyper
