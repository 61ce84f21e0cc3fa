"""Each series' variance at the data, in the chains' own draws."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from covreg_xr.sampling.design import Design
from covreg_xr.sampling.parts.part import Draw

_DRAWS = 32


def each_draw(arrays: Draw, numbers: range | None = None) -> Iterator[Draw]:
    """All, or those of these numbers, with the chains laid end to end."""
    chains, draws = arrays["noise_variance"].shape[:2]
    for number in numbers or range(chains * draws):
        yield {name: values[divmod(number, draws)] for name, values in arrays.items()}


def _parts(design: Design, draw: Draw) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ξ, (rank, factors, groups); the noise variances, (series, groups or 1); exp(g), (rows,)."""
    design = design.at_place(draw["step"][0]) if design.step else design
    features, weights = design.features, draw["covariance_weights"]
    xi = features["covariance"].rough_values(weights.reshape(-1, weights.shape[2]))
    noise, scale = draw["noise_variance"][:, None], np.ones(len(design.rows.live))
    if "noise" in features:
        own = features["series_noise"].rough_values(draw["series_noise_weights"])
        noise = np.multiply(np.exp(own, out=own), noise, out=own)
        shared = np.exp(features["noise"].rough_values(draw["noise_weights"])[0], dtype=float)
        scale = design.rows_of("noise").expand(shared)
    return xi.reshape(*weights.shape[:2], -1), noise, scale


def average_variance(design: Design, draw: Draw) -> np.ndarray:
    """(series,) over all the rows. It never forms Θξ."""
    plan, rows, (xi, noise, scale) = design.plan, design.rows, _parts(design, draw)
    theta, psi = draw["loadings"][: plan.rank], draw["loadings"][plan.rank : plan.latent]
    share = rows.total(rows.live * scale) / rows.size
    total, share = share.sum(), (share / share.sum()).astype(np.float32)
    xi = (xi * np.sqrt(share)).reshape(plan.rank, -1)
    noise = noise @ share if noise.shape[1] > 1 else noise[:, 0]
    return total * ((xi @ xi.T @ theta * theta).sum(axis=0) + (psi**2).sum(axis=0) + noise)


class Variances:
    """In a few draws, which are spread over the chains.

    Attributes:
        numbers: Those draws.
        averages: (draws, series): over the rows at which each series is observed.
        at_rows: (series, rows): the geometric mean over the draws.
        shares: (series, groups): each group's part of that mean's total, where it is observed.
        uncertainty: (series, functions): over draws, the variance of the log's coefficients.
    """

    def __init__(self, design: Design, arrays: Draw, functions: np.ndarray) -> None:
        """`functions`, (any, groups), are orthonormal over the rows."""
        plan, rows, count = design.plan, design.rows, arrays["noise_variance"][..., 0].size
        self.numbers = range(0, count, (count - 1) // _DRAWS + 1)
        logs, within = np.zeros(rows.observed.shape), np.zeros(len(rows.live))
        averages, coefficients = [], []
        for draw in each_draw(arrays, self.numbers):
            xi, noise, scale = _parts(design, draw)
            theta, psi = draw["loadings"][: plan.rank], draw["loadings"][plan.rank : plan.latent]
            variance = noise + (psi**2).sum(axis=0)[:, None]
            variance = variance + sum((theta.T @ column) ** 2 for column in xi.transpose(1, 0, 2))
            total = rows.total(rows.live * scale)
            averages.append((variance * rows.observed) @ total / rows.series_count)
            level = np.where(rows.count > 0, total / rows.count.clip(1), 1)
            own = np.log(variance * level)
            coefficients.append(own @ (functions * rows.count / rows.size).T)
            logs += own / len(self.numbers)
            within += np.log(scale / rows.expand(level)) / len(self.numbers)
        self.averages, self.uncertainty = np.array(averages), np.var(coefficients, axis=0)
        typical = np.exp(logs, out=logs)
        self.at_rows = rows.expand(typical) * np.exp(within)
        typical *= rows.observed * rows.count
        self.shares = typical / typical.sum(axis=1, keepdims=True)
