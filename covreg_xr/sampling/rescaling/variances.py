"""Each series' variance at the data, in the chains' own draws."""

from __future__ import annotations

import itertools
from concurrent.futures import Executor

import numpy as np

from covreg_xr.model.draws import OF_SERIES, SERIES_DRAW, series_draws, shape_of
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.parts.part import Draw

_DRAWS = 32
# The values of functions that are held at once.
_BLOCK = 2**19


def _some(arrays: Draw, chain: int, first: int, count: int = 1) -> Draw:
    """Consecutive draws. Any that share the parameters of single series must all do so."""
    some = {name: values[chain, first : first + count] for name, values in arrays.items()}
    if SERIES_DRAW in arrays:
        stored = arrays[SERIES_DRAW][chain, first]
        some |= {n: arrays[n][chain, stored : stored + 1] for n in OF_SERIES.intersection(arrays)}
    return some


def _parts(design: Design, draws: Draw) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each draw: ξ, (rank, factors, groups); exp(g_j), (series, groups); and exp(g), (rows,).

    A learned step is at the place of the first draw.
    """
    design = design.at_place(draws["step"][0, 0]) if design.step else design

    def values(name: str) -> np.ndarray:
        weights = draws[f"{name}_weights"]
        flat = design.features[name].rough_values(weights.reshape(-1, weights.shape[-1]))
        return flat.reshape(*weights.shape[:-1], -1)

    xi, rows = values("covariance"), design.rows
    if "noise" not in design.features:
        ones = np.broadcast_to(np.float32(1), (len(xi), design.series, len(rows.count)))
        return xi, ones, np.ones((len(xi), len(rows.live)))
    own, shared = values("series_noise"), np.exp(values("noise")[:, 0], dtype=float)
    return xi, np.exp(own, out=own), design.rows_of("noise").expand(shared)


def _average_variances(design: Design, draws: Draw) -> np.ndarray:
    """(draws, series) over all the rows. It never forms Θξ."""
    plan, rows, (xi, noise, scale) = design.plan, design.rows, _parts(design, draws)
    theta, psi = np.split(draws["loadings"][:, : plan.latent], [plan.rank], axis=1)
    share = rows.total(rows.live * scale) / rows.size
    total = share.sum(axis=1, keepdims=True)
    share = (share / total).astype(np.float32)
    xi = (xi * np.sqrt(share)[:, None, None]).reshape(len(xi), plan.rank, -1)
    noise = (noise @ share[..., None])[..., 0] * draws["noise_variance"]
    return total * ((xi @ xi.mT @ theta * theta).sum(axis=1) + (psi**2).sum(axis=1) + noise)


def log_average_variances(design: Design, arrays: Draw, threads: Executor) -> np.ndarray:
    """(chain, draw, series) float32."""
    (chains, draws), plan = shape_of(arrays), design.plan
    result = np.empty((chains, draws, design.series), np.float32)
    size = len(design.rows.count) * (design.series + plan.rank * plan.factors) + design.rows.size
    edges = np.arange(0, draws, 1 if design.step else max(1, _BLOCK // size))
    if SERIES_DRAW in arrays and not design.step:
        edges = np.unique(series_draws(arrays), return_index=True)[1]

    def fill(chain: int, span: tuple[int, int]) -> None:
        some = _some(arrays, chain, span[0], span[1] - span[0])
        result[chain, slice(*span)] = np.log(_average_variances(design, some))

    starts = itertools.product(range(chains), itertools.pairwise([*edges.tolist(), draws]))
    list(threads.map(fill, *zip(*starts, strict=True)))
    return result


class Variances:
    """In a few draws, which are spread over the chains.

    Attributes:
        numbers: Those draws, with the chains laid end to end.
        averages: (draws, series): over the rows at which each series is observed.
        at_rows: (series, rows): the geometric mean over the draws.
        shares: (series, groups): each group's part of that mean's total, where it is observed.
        uncertainty: (series, functions): over draws, the variance of the log's coefficients.
    """

    def __init__(self, design: Design, arrays: Draw, functions: np.ndarray) -> None:
        """`functions`, (any, groups), are orthonormal over the rows."""
        plan, rows, (chains, draws) = design.plan, design.rows, shape_of(arrays)
        self.numbers = range(0, chains * draws, (chains * draws - 1) // _DRAWS + 1)
        logs, within = np.zeros(rows.observed.shape), np.zeros(len(rows.live))
        averages, coefficients = [], []
        for number in self.numbers:
            draw = _some(arrays, *divmod(number, draws))
            [xi], [noise], [scale] = _parts(design, draw)
            theta, psi = np.split(draw["loadings"][0, : plan.latent], [plan.rank])
            variance = noise * draw["noise_variance"].T + (psi**2).sum(axis=0)[:, None]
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
