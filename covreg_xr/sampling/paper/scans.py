"""The paper's steps for ξ and ψ: each function in turn, from its Gaussian conditional."""

import numpy as np

from covreg_xr.model.staged_moments import unpacking
from covreg_xr.sampling.compiled.batched import cholesky, inner, solve
from covreg_xr.sampling.compiled.prior import variances
from covreg_xr.sampling.compiled.scans import scan_functions
from covreg_xr.sampling.paper.design import Design, Features
from covreg_xr.sampling.paper.likelihood import Marginal, Signal
from covreg_xr.sampling.paper.rows import times, transposed_times, triangle, whole_tiles
from covreg_xr.sampling.paper.state import Parameters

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
    rows, features = design.rows, design.features
    scale = np.sqrt(variances(design.process.spectrum, state.hyper)[0])
    standard = (state.weights[which] / scale).reshape(len(slope), len(multipliers), -1)
    scaled = features.matrix * scale[:, None]
    information = rows.total(np.einsum("lln->ln", curvature)[:, None] * multipliers**2)
    roots = _precision_roots(features, scale, information.reshape(-1, scaled.shape[1]))
    normals = rng.standard_normal(standard.shape)
    scan_functions(standard, rows.expand(scaled), multipliers, curvature, slope, roots, normals)
    state.weights[which] = standard.reshape(-1, *state.weights.shape[1:]) * scale


def scan_dictionary(
    design: Design,
    state: Parameters,
    signal: Signal,
    factors: np.ndarray,
    combined: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """ξ given the factors η, where `combined` is z = ξη."""
    root, live = design.rows.expand(signal.root), design.rows.live
    slope = live * times(root, signal.value - transposed_times(root, combined))
    across = root.transpose(1, 0, 2)
    _scan(design, state, slice(design.plan.rank), factors, live * inner(across, across), slope, rng)


def scan_mean(
    design: Design, state: Parameters, signal: Signal, marginal: Marginal, rng: np.random.Generator
) -> Marginal:
    """ψ with the factors integrated out. Returns the marginal about the new ψ."""
    rows, rank = design.rows, design.plan.rank
    reach = rows.expand(solve(marginal.lower, marginal.reach, False)) * rows.live
    slope = transposed_times(reach, marginal.whitened(signal, rows) * rows.live)
    ones = np.ones((1, len(rows.live)))
    _scan(design, state, slice(rank, None), ones, inner(reach, reach), slope, rng)
    return marginal._replace(centre=state.weights[rank] @ design.features.matrix)
