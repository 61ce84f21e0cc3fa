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

import numpy as np

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.parts.part import Draw
from covreg_xr.sampling.rescaling.variances import Variances, average_variance, each_draw


def series_scales(
    design: Design, arrays: Draw, fitted: Variances, inflations: np.ndarray
) -> np.ndarray:
    """(chain, draw, series): what multiplies each series' deviations from its mean."""
    rows = design.rows
    logs = np.empty(arrays["noise_variance"].shape, np.float32)
    flat = logs.reshape(-1, design.series)
    for own, draw in zip(flat, each_draw(arrays), strict=True):
        own[:] = np.log(average_variance(design, draw))
    centre, shift = flat.mean(axis=0, dtype=float), 0.0
    if not design.plan.student:  # under heavy tails a mean square is a poor estimate
        exact = np.mean(np.log(fitted.averages) - flat[fitted.numbers], axis=0)
        # This is the mean of log σ² under the Jeffreys prior, for a series on its own.
        shift = np.log(design.spread) + inflations / rows.series_count - centre - exact
    ratios = np.sqrt(inflations * design.powers.rows)
    flat[:] = (flat - centre.astype("f4")) * (ratios - 1).astype("f4") + np.float32(shift)
    logs /= 2
    return np.exp(logs, out=logs)
