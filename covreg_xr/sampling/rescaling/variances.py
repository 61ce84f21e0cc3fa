"""Each series' variance at the data, in the chains' own draws."""

from __future__ import annotations

import itertools
from concurrent.futures import Executor
from functools import partial

import numpy as np

from covreg_xr.model.draws import OF_SERIES, SERIES_DRAW, held_as, series_draws, shape_of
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


def _shared(design: Design, draws: Draw) -> tuple[Design, np.ndarray, np.ndarray]:
    """The design; and for each draw ξ, (rank, factors, groups), and exp(g), (rows,).

    A learned step is at the place of the first draw.
    """
    design = design.at_place(draws["step"][0, 0]) if design.step else design
    xi = _values(design, "covariance", draws["covariance_weights"])
    if "noise" not in design.features:
        return design, xi, np.ones((len(xi), len(design.rows.live)))
    scale = np.exp(_values(design, "noise", draws["noise_weights"])[:, 0], dtype=float)
    return design, xi, design.rows_of("noise").expand(scale)


def _values(design: Design, name: str, weights: np.ndarray) -> np.ndarray:
    flat = design.features[name].rough_values(weights.reshape(-1, weights.shape[-1]))
    return flat.reshape(*weights.shape[:-1], -1)


def _own(design: Design, draws: Draw, block: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each draw, of these series: Θ, (rank, series); and the variances from Ψ and the noise.

    Those are shaped (series,) and (series, groups).
    """
    plan, noise = design.plan, draws["noise_variance"][:, block, None]
    theta, psi = np.split(draws["loadings"][:, : plan.latent, block], [plan.rank], axis=1)
    if "noise" in design.features:
        noise = noise * np.exp(
            _values(design, "series_noise", draws["series_noise_weights"][:, block])
        )
    return (
        theta,
        (psi**2).sum(axis=1),
        np.broadcast_to(noise, (*noise.shape[:2], len(design.rows.count))),
    )


def _average_variances(design: Design, draws: Draw) -> np.ndarray:
    """(draws, series) over all the rows. It never forms Θξ."""
    (design, xi, scale), rows = _shared(design, draws), design.rows
    share = rows.total(rows.live * scale) / rows.size
    total = share.sum(axis=1, keepdims=True)
    share = (share / total).astype(np.float32)
    xi = (xi * np.sqrt(share)[:, None, None]).reshape(len(xi), design.plan.rank, -1)
    average, parts = xi @ xi.mT, []
    for block in rows.blocks:
        theta, background, noise = _own(design, draws, block)
        parts.append(
            (average @ theta * theta).sum(axis=1) + background + (noise @ share[..., None])[..., 0]
        )
    return total * np.hstack(parts)


def log_average_variances(design: Design, arrays: Draw, threads: Executor) -> np.ndarray:
    """(chain, draw, series), less those of the first draw, so that half precision can hold them."""
    (chains, draws), plan = shape_of(arrays), design.plan
    result = np.empty((chains, draws, design.series), held_as(arrays, "series_scale"))
    first = _average_variances(design, _some(arrays, 0, 0))
    size = len(design.rows.count) * (design.series + plan.rank * plan.factors) + design.rows.size
    edges = np.arange(0, draws, 1 if design.step else max(1, _BLOCK // size))
    if SERIES_DRAW in arrays and not design.step:
        edges = np.unique(series_draws(arrays), return_index=True)[1]

    def fill(chain: int, span: tuple[int, int]) -> None:
        some = _some(arrays, chain, span[0], span[1] - span[0])
        result[chain, slice(*span)] = np.log(_average_variances(design, some) / first)

    starts = itertools.product(range(chains), itertools.pairwise([*edges.tolist(), draws]))
    list(threads.map(fill, *zip(*starts, strict=True)))
    return result


class Variances:
    """In a few draws, which are spread over the chains.

    Attributes:
        numbers: Those draws, with the chains laid end to end.
        averages: (draws, series): over the rows at which each series is observed.
        uncertainty: (series, functions): over draws, the variance of the log's coefficients.
    """

    def __init__(
        self, design: Design, arrays: Draw, functions: np.ndarray, threads: Executor
    ) -> None:
        """`functions`, (any, groups), are orthonormal over the rows."""
        (chains, draws), self._rows = shape_of(arrays), (rows := design.rows)
        self.numbers = range(0, chains * draws, (chains * draws - 1) // _DRAWS + 1)
        count, counted = len(self.numbers), (functions * rows.count / rows.size).T
        self.averages = np.empty((count, design.series))
        self._logs, self._within = np.zeros(rows.observed.shape, "f4"), np.zeros(len(rows.live))
        moments = np.zeros((2, design.series, len(functions)))

        def add(
            i: int,
            at: Design,
            draw: Draw,
            xi: np.ndarray,
            total: np.ndarray,
            log_level: np.ndarray,
            block: slice,
        ) -> None:
            [theta], [background], [noise] = _own(at, draw, block)
            variance = noise + background[:, None]
            variance += sum((theta.T @ column) ** 2 for column in xi.transpose(1, 0, 2))
            self.averages[i, block] = (
                (variance * rows.observed[block]) @ total / rows.series_count[block]
            )
            logs = np.log(variance) + log_level
            self._logs[block] += logs / count
            coefficients = logs @ counted
            moments[:, block] += np.array([coefficients, coefficients**2]) / count

        for i, number in enumerate(self.numbers):
            draw = _some(arrays, *divmod(number, draws))
            at, [xi], [scale] = _shared(design, draw)
            total = rows.total(rows.live * scale)
            level = np.where(rows.count > 0, total / rows.count.clip(1), 1)
            self._within += np.log(scale / rows.expand(level)) / count
            # A chain that is far from the posterior can have a level beyond single precision.
            log_level = np.log(level).astype("f4")
            list(threads.map(partial(add, i, at, draw, xi, total, log_level), rows.blocks))
        self.uncertainty = (moments[1] - moments[0] ** 2).clip(0)

    def at_rows(self, block: slice) -> np.ndarray:
        """(series, rows): the geometric mean over the draws."""
        return np.exp(self._rows.expand(self._logs[block]) + self._within)

    def shares(self, block: slice) -> np.ndarray:
        """(series, groups): each group's part of that mean's total, where it is observed."""
        parts = (
            np.exp(self._logs[block], dtype=float) * self._rows.observed[block] * self._rows.count
        )
        return parts / parts.sum(axis=1, keepdims=True)
