"""Fresh draws of the latent factors. They are zero on the padding."""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.rows import Rows
from covreg_xr.sampling.updates.algebra import times, transposed_times, under
from covreg_xr.sampling.updates.evidence import Evidence, Signal, Spread


def _noise(count: int, weight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal((count, len(weight))) / np.sqrt(np.where(weight > 0, weight, 1))


def draw_innovations(
    rows: Rows, signal: Signal, spread: Spread, weight: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """ν, shaped (factors, rows): a draw from the prior, corrected by the data (Matheron's rule)."""
    reach, lower = spread.reach, spread.lower
    prior = _noise(reach.shape[1], weight, rng)
    gap = spread.residual(signal, rows) - times(reach, prior, rows)
    gap -= _noise(len(reach), weight, rng)
    solved = under(lower, under(lower, gap, rows), rows, transposed=True)
    return rows.live * (prior + transposed_times(reach, solved, rows))


def draw_background(
    evidence: Evidence, combined: np.ndarray, weight: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The background factors given z = ξη, shaped (background, rows)."""
    rows, plan = evidence.rows, evidence.plan
    if not plan.background:
        return np.zeros((0, len(weight)))
    rest = evidence.background_signal + _noise(plan.background, weight, rng)
    rest -= times(evidence.overlap[:, : plan.rank], combined, rows)
    return rows.live * under(evidence.background_root, rest, rows, transposed=True)
