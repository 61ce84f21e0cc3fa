"""Intervals for series that are more, or less, persistent than the rest.

The likelihood has one power for all series, 1/τ. Series j has its own τ_j, so the posterior spread
of its average log variance s_j is off by √(τ/τ_j). Each draw of that series is therefore rescaled
to have s̄_j + √(τ_j/τ)(s_j − s̄_j), as in Shaby's (2014) sandwich. Correlations are unchanged.

Separate powers inside the sampler would not do: its conditionals would then belong to no one joint
distribution, and the chain drifts along the ridge between Θ and ξ.
"""

from __future__ import annotations

import numpy as np

from covreg_xr.sampling.design import Design

# Estimates of log τ_j scatter by about this much among series that are alike.
_SAMPLING_ERROR = 0.35


def spread_ratios(own: np.ndarray, shared: float) -> np.ndarray | None:
    """√(τ_j/τ), with its logarithm moved towards 0 by its sampling error; `None` if all are 1."""
    logs = np.log(own / shared)
    logs = np.sign(logs) * (np.abs(logs) - _SAMPLING_ERROR).clip(0)
    return np.exp(logs / 2) if logs.any() else None


def series_scales(design: Design, arrays: dict[str, np.ndarray], ratios: np.ndarray) -> np.ndarray:
    """(chain, draw, series): what multiplies each series' deviations from its mean."""
    plan, rows, features = design.plan, design.rows, design.features["covariance"].matrix
    gram = (features * rows.count / rows.size) @ features.T
    logs = np.empty(arrays["noise_variance"].shape, np.float32)
    for index in np.ndindex(logs.shape[:2]):
        weights, loadings = arrays["covariance_weights"][index], arrays["loadings"][index]
        average = np.tensordot(weights @ gram, weights, ([1, 2], [1, 2])).astype(np.float32)
        theta, psi = loadings[: plan.rank], loadings[plan.rank : plan.latent]
        variance = (average @ theta * theta).sum(axis=0) + (psi**2).sum(axis=0)
        logs[index] = np.log(variance + arrays["noise_variance"][index])
    logs -= logs.mean(axis=(0, 1))
    logs *= ((ratios - 1) / 2).astype(np.float32)
    return np.exp(logs, out=logs)
