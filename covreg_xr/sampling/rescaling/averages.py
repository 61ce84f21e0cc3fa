"""Each series' average variance, set right after sampling. Correlations are unchanged.

The likelihood has one power for all series, 1/τ, but series j has its own τ_j. So the posterior
spread of its log average variance s_j is off by √(τ/τ_j). And with few independent rows to many
factors, the posterior of s_j lies too high. Each draw of the series is therefore rescaled to have

    m_j + √(τ_j/τ) (s_j − s̄_j),

as in Shaby's (2014) sandwich. m_j is where the series' own residuals put it.

Separate powers inside the sampler would not do: its conditionals would then belong to no one joint
distribution, and the chain drifts along the ridge between Θ and ξ.
"""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.parts.part import Draw
from covreg_xr.sampling.rescaling.variances import Variances, log_average_variances


def series_scales(
    design: Design, arrays: Draw, fitted: Variances, inflations: np.ndarray, threads: Executor
) -> np.ndarray:
    """(chain, draw, series): what multiplies each series' deviations from its mean."""
    rows, logs = design.rows, log_average_variances(design, arrays, threads)
    flat = logs.reshape(-1, design.series)
    centre, shift = flat.mean(axis=0, dtype=float), 0.0
    if not design.plan.student:  # under heavy tails a mean square is a poor estimate
        exact = np.mean(np.log(fitted.averages) - flat[fitted.numbers], axis=0)
        # This is the mean of log σ² under the Jeffreys prior, for a series on its own.
        shift = np.log(design.spread) + inflations / rows.series_count - centre - exact
    ratios = np.sqrt(inflations * design.powers.rows)
    slope, level = (
        ((ratios - 1) / 2).astype("f4"),
        np.float32(shift / 2 - centre * (ratios - 1) / 2),
    )
    for draw in flat:
        draw[:] = np.exp(slope * draw + level)
    return logs
