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

# Estimates of log τ_j scatter by about this much among series that are alike.
_SAMPLING_ERROR = 0.35
_EXACT_DRAWS = 24


def own_inflations(own: np.ndarray, shared: float) -> np.ndarray:
    """Each τ_j, moved towards the shared τ by the sampling error of its logarithm."""
    logs = np.log(own / shared)
    return shared * np.exp(np.sign(logs) * (np.abs(logs) - _SAMPLING_ERROR).clip(0))


def _at_its_place(design: Design, draw: Draw) -> Design:
    return design.at_place(draw["step"][0]) if design.step else design


def _average_variance(design: Design, draw: Draw) -> np.ndarray:
    """Each series' variance, averaged over all the rows."""
    design = _at_its_place(design, draw)
    plan, rows, features = design.plan, design.rows, design.features
    theta, psi = draw["loadings"][: plan.rank], draw["loadings"][plan.rank : plan.latent]
    noise, share = draw["noise_variance"], rows.count / rows.size
    if "noise" in features:
        shared = np.exp(features["noise"].rough_values(draw["noise_weights"])[0])
        share = rows.total(rows.live * design.rows_of("noise").expand(shared)) / rows.size
        own = features["series_noise"].rough_values(draw["series_noise_weights"])
        noise = noise * (np.exp(own, out=own) @ np.float32(share / share.sum()))
    weights = draw["covariance_weights"]
    xi = features["covariance"].rough_values(weights.reshape(-1, weights.shape[2]))
    xi = (xi * np.sqrt(share / share.sum(), dtype=np.float32)).reshape(plan.rank, -1)
    return share.sum() * ((xi @ xi.T @ theta * theta).sum(axis=0) + (psi**2).sum(axis=0) + noise)


def _observed_variance(design: Design, draw: Draw) -> np.ndarray:
    """Each series' variance, averaged over the rows at which it is observed."""
    design = _at_its_place(design, draw)
    plan, rows, features = design.plan, design.rows, design.features
    theta, psi = draw["loadings"][: plan.rank], draw["loadings"][plan.rank : plan.latent]
    xi = features["covariance"].values(draw["covariance_weights"].astype(float))
    noise, scale = draw["noise_variance"][:, None], rows.live
    if "noise" in features:
        noise = noise * np.exp(draw["series_noise_weights"] @ features["series_noise"].matrix)
        shared = np.exp(draw["noise_weights"][0] @ features["noise"].matrix)
        scale = scale * design.rows_of("noise").expand(shared)
    variance = noise + (psi**2).sum(axis=0)[:, None]
    variance = variance + sum((theta.T @ column) ** 2 for column in xi.transpose(1, 0, 2))
    return (variance * rows.observed) @ rows.total(scale) / rows.series_count


def series_scales(design: Design, arrays: Draw, inflations: np.ndarray) -> np.ndarray:
    """(chain, draw, series): what multiplies each series' deviations from its mean."""
    rows = design.rows
    logs = np.empty(arrays["noise_variance"].shape, np.float32)
    draws = [{name: a[i] for name, a in arrays.items()} for i in np.ndindex(logs.shape[:2])]
    flat = logs.reshape(len(draws), -1)
    for own, draw in zip(flat, draws, strict=True):
        own[:] = np.log(_average_variance(design, draw))
    centre, shift = flat.mean(axis=0, dtype=float), 0.0
    if not design.plan.student:  # under heavy tails a mean square is a poor estimate
        some = range(0, len(draws), len(draws) // _EXACT_DRAWS + 1)
        exact = np.mean([np.log(_observed_variance(design, draws[i])) - flat[i] for i in some], 0)
        # This is the mean of log σ² under the Jeffreys prior, for a series on its own.
        shift = np.log(design.spread) + inflations / rows.series_count - centre - exact
    ratios = np.sqrt(inflations * design.powers.rows)
    flat[:] = (flat - centre.astype("f4")) * (ratios - 1).astype("f4") + np.float32(shift)
    logs /= 2
    return np.exp(logs, out=logs)
