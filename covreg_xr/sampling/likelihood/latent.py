"""Fresh draws of the latent factors. They are zero on the padding.

Rows that count as one share their normal deviates. Each draw still has its row's conditional
distribution, and sums over a block vary as one row's term does, as a tempered likelihood needs.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.likelihood.algebra import times, transposed_times, under
from covreg_xr.sampling.likelihood.evidence import Evidence, Marginal, Signal


def _noise(design: Design, count: int, weight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if (block := design.block) is None:
        normals = rng.standard_normal((count, len(weight)))
    else:
        normals = rng.standard_normal((count, block.max() + 1)).take(block, axis=1)
    normals *= 1 / np.sqrt(np.where(weight > 0, weight, 1))
    return normals


def draw_innovations(
    design: Design, signal: Signal, marginal: Marginal, weight: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """ν, shaped (factors, rows): a draw from the prior, corrected by the data (Matheron's rule)."""
    rows, reach, lower = design.rows, marginal.reach, marginal.lower
    prior = _noise(design, reach.shape[1], weight, rng)
    gap = marginal.residual(signal, rows) - times(reach, prior, rows)
    gap -= _noise(design, len(reach), weight, rng)
    solved = under(lower, under(lower, gap, rows), rows, transposed=True)
    return rows.live * (prior + transposed_times(reach, solved, rows))


def draw_background(
    design: Design,
    evidence: Evidence,
    combined: np.ndarray,
    weight: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The background factors given z = ξη, shaped (background, rows)."""
    rows, plan = design.rows, design.plan
    if not plan.background:
        return np.zeros((0, len(weight)))
    rest = evidence.background_signal + _noise(design, plan.background, weight, rng)
    rest -= times(evidence.overlap[:, : plan.rank], combined, rows)
    return rows.live * under(evidence.background_root, rest, rows, transposed=True)
