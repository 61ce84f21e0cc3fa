"""Observations under the posterior: filling their gaps, scoring them and simulating them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import listed
from covreg_xr.data.stacking import Stack, stack_fitted
from covreg_xr.errors import CovRegError
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.prediction.margins import Censored, Cuts, to_values, typical_scores
from covreg_xr.results.prediction.woodbury import Conditional, Forecast
from covreg_xr.results.quantities.statistics import Statistic

# An interval is read from at least this many predictive values, however few the draws.
_PREDICTIVE_VALUES = 2000
_BLOCK_POINTS = 256
_EXPECTATION_DRAWS = 200


def conditionals(
    group: Group,
    x: np.ndarray,
    y: np.ndarray,
    *needed: str,
    draws: np.ndarray | None = None,
    forecast: Forecast | None = None,
    rng: np.random.Generator | None = None,
    marginal: bool = False,
) -> Iterator[tuple[slice, slice, Conditional]]:
    """Blocks of draws and points, given `y` in the sampler's units.

    Args:
        needed: The attributes of each `Conditional` to compute ahead, on other threads.
        rng: For the latent scores of the observed cells that have rank margins.
        marginal: Whether to take each series by itself.
    """
    bounds = Cuts.of(group).bounds(y) if group.scaling.margins else None
    seed = int(rng.integers(2**63)) if rng and bounds is not None else 0
    posterior, series = group.sampled, y.shape[1]
    draws = np.arange(group.n_draws) if draws is None else draws
    is_averaged = posterior.rest is not None and not marginal
    if is_averaged:  # One Σ serves every draw, so they make one block.
        cost = series * (3 * posterior.inverse_width + 400) + 3 * posterior.inverse_width**2
        cost += len(draws) * (4 + (rng is not None or bounds is not None) * 3 * series)
        most, blocks = tiles.HELD_SIZE / 4 / cost, [slice(0, len(draws))]
    else:
        cost = 3 * (group.cost(2, series) - group.cost(1, series))
        most = max(
            tiles.BLOCK_SIZE / cost / len(draws), min(_BLOCK_POINTS, tiles.BLOCK_SIZE / cost)
        )
        blocks = tiles.spans(len(draws), tiles.BLOCK_SIZE / cost / min(len(x), max(most, 1)))

    def prepare(piece: tuple[slice, slice]) -> tuple[slice, slice, Conditional]:
        points, block = piece
        if marginal:
            form = group.moments(x[points], draws[block], dtype=np.float32).marginal()
        else:
            form = posterior.predictive(x[points], draws[block]).factored()
        form = forecast.take(points).applied(form) if forecast else form
        if bounds is None:
            given = Conditional(form, y[points])
        else:
            own = np.random.default_rng([seed, points.start, block.start])
            given = Censored(form, bounds[:, points], own)
        for name in needed:
            getattr(given, name)
        return block, points, given

    return tiles.mapped(prepare, list(itertools.product(tiles.spans(len(x), most), blocks)))


def forecasts(contents: FitContents, stack: Stack, own: bool) -> list[Forecast | None]:
    """For each group of `stack`, its rows' forecast from neighbouring rows, if there is one.

    Args:
        own: Whether the stack's rows inform each other, beside the fitted ones.
    """
    from covreg_xr.results.prediction.neighbours import Known, Neighbours

    result: list[Forecast | None] = [None] * len(stack.groups)
    dependent = [i for i, g in enumerate(stack.groups) if contents.groups[g].is_dependent]
    if not dependent or (places := contents.ruler.of(stack.data, stack.sizes)) is None:
        return result
    fitted = functools.cache(functools.partial(stack_fitted, contents.layout))
    for i in dependent:
        g, own_places = stack.groups[i], places.reshape(*stack.y.shape[:2], -1)[i]
        group = contents.groups[g]
        if "neighbours" not in group.cache:
            y = typical_scores(group, contents.x[g], fitted().y[g])
            group.cache["neighbours"] = Neighbours(
                group, Known(contents.x[g], y, contents.ruler.fitted[g])
            )
        rows = Known(stack.x[i], typical_scores(group, stack.x[i], stack.y[i]), own_places)
        result[i] = group.cache["neighbours"].forecast(rows, own)
    return result


def log_densities(
    group: Group, x: np.ndarray, y: np.ndarray, forecast: Forecast | None = None
) -> np.ndarray:
    """The log predictive density of each row of `y`, in its own units; NaN for an empty row."""
    scores = np.full(len(y), np.nan)
    y = group.scaling.standardize(y)
    rows = np.flatnonzero(~np.isnan(y).all(axis=1))
    if not len(rows):
        return scores
    total = np.full(len(rows), -np.inf)
    forecast = forecast and forecast.take(rows)
    for _, points, given in conditionals(group, x[rows], y[rows], "log_density", forecast=forecast):
        total[points] = np.logaddexp(total[points], np.logaddexp.reduce(given.log_density))
    stretch = ~np.isnan(y[rows]) @ np.log(group.scaling.scale[group.scaling.fitted])
    scores[rows] = total - np.log(group.n_draws) - stretch
    return scores


def unknown_series(contents: FitContents, stack: Stack) -> str:
    """The series that the fit left out, although they have other values in the new data."""
    unknown = np.zeros(stack.y.shape[-1], dtype=bool)
    for g, y in zip(stack.groups, stack.y, strict=True):
        scaling = contents.groups[g].scaling
        out = scaling.columns < 0
        unknown[out] |= (~np.isnan(y[:, out]) & (y[:, out] != scaling.center[out])).any(axis=0)
    names = map(contents.layout.series.label, np.flatnonzero(unknown).tolist())
    return listed(names, most=4) if unknown.any() else ""


def log_score(contents: FitContents, stack: Stack) -> xr.DataArray:
    ranked = np.flatnonzero(contents.ranked & ~np.isnan(stack.y).all(axis=(0, 1))).tolist()
    if ranked:
        raise CovRegError(
            f"There is no density in the data's units for "
            f"{listed(map(contents.layout.series.label, ranked), most=4)}: rank margins fit only "
            "the order of the values. Use .covreg.compare, which scores all models by the "
            "probability of the same classes of values, or leave those series out of the new data."
        )
    parts = zip(stack.groups, stack.x, stack.y, forecasts(contents, stack, own=False), strict=True)
    scores = np.array([log_densities(contents.groups[g], x, y, one) for g, x, y, one in parts])
    result = stack.per_point(scores).rename("log_score")
    return result.assign_attrs(long_name="log predictive density")


def impute(contents: FitContents, stack: Stack, stat: Statistic, seed: int) -> xr.Dataset:
    has_gaps = any(
        (np.isnan(y).any(axis=0) & stack.present)[contents.groups[g].scaling.fitted].any()
        for g, y in zip(stack.groups, stack.y, strict=True)
    )
    per_group = forecasts(contents, stack, own=True) if has_gaps else []
    if stat.name == "draws":
        return simulate(contents, stack, np.arange(stat.size), stat.coords, seed, per_group)
    shape = (*stack.y.shape, stat.size)
    points = max(1, tiles.CHUNK_SIZE // math.prod(shape[2:]))
    compute = functools.partial(_summary_tile, contents.groups, stack, per_group, stat, seed)
    values = tiles.assemble(compute, shape, (1, points, *shape[2:]))
    return stack.unstack(values, stat.coords)


def expected_scores(contents: FitContents, stack: Stack) -> np.ndarray:
    """`stack.y`, with each gap and each ranked cell replaced by its score's expectation."""
    result = np.array(stack.y)
    parts = zip(stack.groups, stack.x, result, forecasts(contents, stack, own=True), strict=True)
    for g, x, y, forecast in parts:
        group, scaling = contents.groups[g], contents.groups[g].scaling
        if group.posterior:
            draws = tiles.evenly(group.n_draws, _EXPECTATION_DRAWS)
            given_y, mean = scaling.standardize(y), np.zeros((len(y), len(scaling.fitted)))
            for _, points, given in conditionals(group, x, given_y, draws=draws, forecast=forecast):
                scores = np.where(given.observed, given.centre + given.residual, given.mean)
                mean[points] += scores.mean(axis=0) * len(given.scale) / len(draws)
            y[:, scaling.fitted] = mean
        y[:] = scaling.center + scaling.scale * np.nan_to_num(y)
    return result


def simulate(
    contents: FitContents,
    stack: Stack,
    draws: np.ndarray,
    coords: dict[Any, np.ndarray],
    seed: int,
    per_group: Sequence[Forecast | None] = (),
) -> xr.Dataset:
    """The data with their gaps drawn jointly, once for each of the posterior's `draws`."""
    shape = (*stack.y.shape, len(draws))
    # A tile holds whole chains or part of one, so that Dask can split that axis without copying.
    inner = len(coords["draw"])
    count = min(len(draws), inner * max(1, tiles.CHUNK_SIZE // shape[2] // inner))
    if len(coords) == 1:
        count = min(count, max(1, tiles.CHUNK_SIZE // shape[2]))
    points = max(1, tiles.CHUNK_SIZE // shape[2] // count)
    compute = functools.partial(_draws_tile, contents.groups, stack, per_group, draws, seed)
    return stack.unstack(tiles.assemble(compute, shape, (1, points, shape[2], count)), coords)


def _start(
    groups: tuple[Group, ...], stack: Stack, tile: tiles.Tile
) -> tuple[Group, np.ndarray, np.ndarray, np.ndarray]:
    """A tile's group, its predictors, its data with constants put back, and its gaps to fill."""
    at, points = tile[0].start, tile[1]
    group, y = groups[stack.groups[at]], stack.y[at, points]
    scaling = group.scaling
    known = np.where(np.isnan(y) & (scaling.scale == 0), scaling.center, y)
    gaps = np.isnan(y[:, scaling.fitted]) & stack.present[scaling.fitted]
    return group, stack.x[at, points], known, gaps


def _forecast_at(
    per_group: Sequence[Forecast | None], tile: tiles.Tile, rows: np.ndarray
) -> Forecast | None:
    forecast = per_group[tile[0].start] if per_group else None
    return forecast and forecast.take(tile[1].start + rows)


def _samples(
    group: Group,
    x: np.ndarray,
    y: np.ndarray,
    draws: np.ndarray,
    forecast: Forecast | None,
    rng: np.random.Generator,
) -> Iterator[tuple[slice, slice, np.ndarray]]:
    """Blocks of draws and points, and a value for each. Empty rows need no inverse."""
    if forecast or not np.isnan(y).all():
        for block, points, given in conditionals(
            group, x, y, draws=draws, forecast=forecast, rng=rng
        ):
            yield block, points, given.sample(rng)
        return
    rows = len(rest.block) if (rest := group.sampled.rest) else 0
    for points in tiles.spans(len(x), tiles.HELD_SIZE / 4 / (y.shape[1] * 16 + 3 * rows)):
        size = points.stop - points.start
        cost = group.cost(size, y.shape[1]) + 3 * size * rows
        for block in tiles.spans(len(draws), tiles.BLOCK_SIZE / cost):
            yield block, points, group.moments(x[points], draws[block]).sample(rng)


def _draws_tile(
    groups: tuple[Group, ...],
    stack: Stack,
    per_group: Sequence[Forecast | None],
    draws: np.ndarray,
    seed: int,
    tile: tiles.Tile,
) -> np.ndarray:
    group, x, known, gaps = _start(groups, stack, tile)
    draws, scaling = draws[tile[3]], group.scaling
    result = np.repeat(known[None], len(draws), axis=0)
    rng = np.random.default_rng([seed, *(span.start for span in tile)])
    rows = np.flatnonzero(gaps.any(axis=1))
    if len(rows):
        y = scaling.standardize(known[rows])
        forecast = _forecast_at(per_group, tile, rows)
        for block, points, sample in _samples(group, x[rows], y, draws, forecast, rng):
            row, column = np.nonzero(gaps[rows[points]])
            series = scaling.fitted[column]
            values = to_values(group, sample[:, row, column], column)
            values *= scaling.scale[series]
            result[block, rows[points][row], series] = values + scaling.center[series]
    return np.moveaxis(result, 0, -1)[None]


def _summary_tile(
    groups: tuple[Group, ...],
    stack: Stack,
    per_group: Sequence[Forecast | None],
    stat: Statistic,
    seed: int,
    tile: tiles.Tile,
) -> np.ndarray:
    group, x, known, gaps = _start(groups, stack, tile)
    scaling = group.scaling
    result = np.repeat((known * 0 + 0 if stat.name == "sd" else known)[..., None], stat.size, -1)
    rng = np.random.default_rng([seed, *(span.start for span in tile)])
    rows = np.flatnonzero(gaps.any(axis=1))
    if not len(rows):
        return result[None]
    held = max(group.n_draws, _PREDICTIVE_VALUES) if stat.holds_draws or scaling.margins else 1
    batches = np.cumsum(gaps[rows].sum(axis=1)) * held // tiles.HELD_SIZE
    for batch in np.split(rows, np.flatnonzero(np.diff(batches)) + 1):
        y = scaling.standardize(known[batch])
        values = _summarise_gaps(
            group, x[batch], y, gaps[batch], _forecast_at(per_group, tile, batch), stat, rng
        )
        row, column = np.nonzero(gaps[batch])
        series = scaling.fitted[column]
        center = 0 if stat.name == "sd" else scaling.center[series, None]
        result[batch[row], series] = center + scaling.scale[series, None] * values
    return result[None]


def _summarise_gaps(
    group: Group,
    x: np.ndarray,
    y: np.ndarray,
    gaps: np.ndarray,
    forecast: Forecast | None,
    stat: Statistic,
    rng: np.random.Generator,
) -> np.ndarray:
    """(gaps, statistic). The mean and the deviation are exact given the posterior's draws.

    Those of a series with rank margins are of its simulated values.
    """
    count, simulates = group.n_draws, stat.holds_draws or bool(group.scaling.margins)
    edges = np.concatenate([[0], np.cumsum(gaps.sum(axis=1))])
    first, second = np.zeros((2, edges[-1]))
    repeats = math.ceil(_PREDICTIVE_VALUES / count) if simulates else 0
    values = np.empty((repeats, count, edges[-1]))
    normal = _stratified_normals(repeats * count, rng).reshape(repeats, count, 1)
    needed = ["mean"] if stat.name == "mean" and not simulates else ["mean", "variance"]
    for draws, points, given in conditionals(group, x, y, *needed, forecast=forecast, rng=rng):
        row, column = np.nonzero(gaps[points])
        cells = slice(edges[points.start], edges[points.stop])
        mean = np.broadcast_to(given.mean[:, row, column], (len(given.scale), len(row)))
        first[cells] += mean.sum(axis=0) / count
        if "variance" not in needed:
            continue
        variance = given.variance[:, row, column]
        second[cells] += (mean**2 + variance * given.magnitude()[:, row]).sum(axis=0) / count
        for repeat in range(repeats):
            deviation = np.sqrt(variance * given.magnitude(rng)[:, row])
            values[repeat, draws, cells] = mean + deviation * normal[repeat, draws]
    column = np.nonzero(gaps)[1]
    values = to_values(group, values.reshape(-1, edges[-1]), column)
    if stat.holds_draws:
        return stat.of_draws(values.T)
    result = first if stat.name == "mean" else np.sqrt(np.maximum(second - first**2, 0))
    if (own := np.isin(group.scaling.fitted[column], list(group.scaling.margins))).any():
        result[own] = (np.mean if stat.name == "mean" else np.std)(values[:, own], axis=0)
    return result[:, None]


def _stratified_normals(count: int, rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced quantiles, shuffled: they find an interval's ends better than random ones."""
    from scipy.special import ndtri

    return ndtri((rng.permutation(count) + 0.5) / max(count, 1))
