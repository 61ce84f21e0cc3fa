"""How each series' variance changes with x, set right after sampling. Correlations are unchanged.

The chains can change a series' variance only through what it shares with others, and through its
noise. A change that is confined to a region, or to one kind of variable, is then shrunk, and that
of many weak patterns is lent to the strong ones. So each variance is multiplied by exp(h_j), with

    h_j(x) = Σ_m φ_m(x) c_jm.

The φ are the slowest functions of each term of the kernel. A gamma regression of the series' own
squared residuals, over their fitted variance, gives an estimate of c_j with sampling variance V. If
the draws' own variance in those functions is U, the estimate has variance V − U where the chains
are right. It is shrunk by as much as all the series' estimates together suggest, and a draw of c_j
is added to each draw of the chains.
"""

from __future__ import annotations

import dataclasses
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from covreg_xr.model.draws import held_as, shape_of
from covreg_xr.model.kernels.groups import Labels
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.parts.part import Draw
from covreg_xr.sampling.rescaling.adaptive_shrinkage import Normals, shrunk
from covreg_xr.sampling.rescaling.variances import Variances
from covreg_xr.sampling.rows import Rows
from covreg_xr.sampling.setup.components import correlation_root

# The length at which the functions are the kernel's leading ones, along a line and round a cycle.
_LENGTHS = {False: 0.2, True: 0.12}
# A function needs this share of the first one's prior variance, and this many independent rows.
_LEAST_SHARE, _ROWS_TO_A_FUNCTION = 0.03, 5
# The most functions in a term, unless the weights of all the series would pass the second number.
_MOST_FUNCTIONS, _MOST_WEIGHTS = 12, 40_000
# The regression's prior precision, which matters only where a series has no data.
_RIDGE = 0.1
_NEWTON_STEPS = 12
# U is at most this share of V.
_MOST_SHARE = 0.5
_SERIES_BLOCK = 64


class Term(NamedTuple):
    """Functions that are orthonormal over the data, and average zero.

    Attributes:
        number: The term's, in the kernel.
        weights: (functions, size), on the basis of the g_j.
        spectrum: (functions,) their prior variances.
    """

    number: int
    weights: np.ndarray
    spectrum: np.ndarray


def terms_of(design: Design) -> list[Term]:
    if "series_noise" not in design.features:
        return []
    features, rows, found = design.features["series_noise"], design.rows, []
    process = dataclasses.replace(features.process, held=())  # for the h_j's own lengths
    gram = (features.matrix * rows.count / rows.size) @ features.matrix.T
    for t, basis in enumerate(process.bases):
        # With few series the chains give each group its variances, and would only gain noise.
        if design.has_few_series and any(isinstance(kernel, Labels) for kernel in basis.term):
            continue
        scale = process.scales(process.hyper_at(_LENGTHS[process.repeats(t)]))
        scale *= process.members((t,))[0] & ~process.moving
        values, vectors = (a[..., ::-1] for a in np.linalg.eigh(scale[:, None] * gram * scale))
        most = min(_MOST_FUNCTIONS, max(4, _MOST_WEIGHTS // design.series))
        most = min(most, design.powers.points(rows.size, t) // _ROWS_TO_A_FUNCTION)
        if count := min(most, (values > max(_LEAST_SHARE * values[0], 1e-9)).sum()):
            weights = vectors.T[:count] * scale / np.sqrt(values[:count, None])
            found.append(Term(t, weights, values[:count]))
    return found


def _grams(weight: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """Σ weight·φφᵀ over the groups, for each series: (series, functions, functions)."""
    pairs = (functions[:, None] * functions).reshape(-1, functions.shape[1])
    return (weight @ pairs.T).reshape(len(weight), len(functions), len(functions))


def _regression(
    rows: Rows, fitted: Variances, functions: np.ndarray, tails: float, block: slice
) -> tuple[np.ndarray, ...]:
    """The coefficients c of these series, (series, functions).

    They solve Σ φ (u − 1) = 0, where u = (1 + t) r / (1 + t r) and r is a squared residual over its
    fitted variance times exp(φᵀc). t is one over Student's degrees of freedom. Taking the curvature
    as at least its expectation keeps each step of Newton's method short.

    Returns:
        Those; the mean square of each series' scores u − 1; a root of their correlations, (series,
        any); and Σ φφᵀ over each one's rows.
    """
    ratios, observed = rows.y[block] ** 2 / fitted.at_rows(block), rows.observed[block]
    count, ridge = observed * rows.count, _RIDGE * np.eye(len(functions))
    coefficients = np.zeros((len(ratios), len(functions)))
    for _ in range(_NEWTON_STEPS):
        u = ratios * rows.expand(np.exp(-coefficients @ functions))
        if tails:
            u *= (1 + tails) / (1 + tails * u)
        total = rows.total(u)
        score = (total - count) @ functions.T - coefficients @ ridge
        curvature = _grams(np.maximum(total, count), functions) / (1 + 3 * tails) + ridge
        coefficients += np.linalg.solve(curvature, score[..., None])[..., 0]
    scores = u - rows.expand(observed) * rows.live
    spread = np.einsum("jn,jn->j", scores, scores) / rows.series_count[block]
    return coefficients, spread, correlation_root(scores.T).T, _grams(count, functions)


def _posterior(
    design: Design,
    fitted: Variances,
    terms: list[Term],
    functions: np.ndarray,
    inflations: np.ndarray,
    tails: float,
    threads: Executor,
) -> tuple[Normals, np.ndarray]:
    """Of the c_j; and the patterns of their errors. The last of `functions` is the constant."""
    found = threads.map(
        partial(_regression, design.rows, fitted, functions, tails), design.rows.blocks
    )
    estimates, spread, errors, gram = map(np.concatenate, zip(*found, strict=True))
    # The variance of one row's u, over the square of its slope, is at least 2(1 + 3t).
    dispersion = (spread * (1 + 3 * tails)).clip(2) * (1 + 3 * tails)
    gram -= gram[:, :, -1:] * gram[:, -1:] / gram[:, -1:, -1:]
    independent = design.series**2 / ((errors.T @ errors) ** 2).sum()
    # With a column of Θ for each series, ξ can change every variance by itself.
    doubt = max(0.0, 1 - design.plan.rank / design.series) ** 2
    mean, root, first = np.zeros(gram[:, 0, :-1].shape), np.zeros(gram[:, :-1, :-1].shape), 0
    for term in terms:
        own = slice(first, first := first + len(term.weights))
        precision = gram[:, own, own] / (dispersion * inflations[term.number])[:, None, None]
        share = fitted.uncertainty[:, own] * np.einsum("jmm->jm", precision)
        gain = 1 / np.sqrt(1 - share.clip(max=_MOST_SHARE))
        precision *= gain[:, None] * gain[..., None]
        score = np.einsum("jab,jb->ja", precision, estimates[:, own])
        mean[:, own], root[:, own, own] = shrunk(
            score, precision, term.spectrum, independent, doubt
        )
    return Normals(mean, root), errors.T


def draw_curves(
    design: Design,
    arrays: Draw,
    terms: list[Term],
    functions: np.ndarray,
    fitted: Variances,
    inflations: np.ndarray,
    rng: np.random.Generator,
    threads: Executor,
) -> Draw:
    """The draws of the h_j. Each has a constant that keeps the series' average variance."""
    shape, weights = arrays["loadings"].shape[:2], np.vstack([term.weights for term in terms])
    tails = float(np.mean(1 / arrays["dof"])) if design.plan.student else 0.0
    (mean, root), errors = _posterior(design, fitted, terms, functions, inflations, tails, threads)
    if design.ranks:  # the scale of a latent score is not identified
        mean[design.ranks.series] = root[design.ranks.series] = 0.0
    draws = shape[0] * shape[1]
    normals = rng.standard_normal((draws, len(weights), len(errors)), np.float32).T
    normals = np.ascontiguousarray(normals).reshape(len(errors), -1)
    result = np.empty((draws, len(functions), design.series), held_as(arrays, "scale_loadings"))
    mean, root, errors, values = (a.astype("f4") for a in (mean, root, errors, functions[:-1].T))

    def fill(first: int) -> None:
        block = slice(first, first + _SERIES_BLOCK)
        own = root[block] @ (errors.T[block] @ normals).reshape(-1, len(weights), draws)
        own += mean[block, :, None]
        shares = fitted.shares(block).astype(np.float32)
        sums = [share @ np.exp(values @ one) for share, one in zip(shares, own, strict=True)]
        result[:, :-1, block], result[:, -1, block] = own.T, -np.log(sums).T

    list(threads.map(fill, range(0, design.series, _SERIES_BLOCK)))
    return {
        "scale_loadings": result.reshape(*shape, *result.shape[1:]),
        "scale_weights": np.tile(weights.astype(np.float32), (*shape_of(arrays), 1, 1)),
    }
