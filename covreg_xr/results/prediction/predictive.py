"""Observations under the posterior: scoring them, and summaries of their gaps."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from covreg_xr.data.labels import listed
from covreg_xr.data.stacking import Stack
from covreg_xr.errors import CovRegError
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.prediction.given import Given, conditionals, givens
from covreg_xr.results.prediction.margins import to_values
from covreg_xr.results.prediction.records import filled, in_tiles
from covreg_xr.results.prediction.woodbury import Forecast
from covreg_xr.results.quantities.statistics import Statistic

# An interval is read from at least this many predictive values, however few the draws.
_PREDICTIVE_VALUES = 2000
_EXPECTATION_DRAWS = 200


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
    every = givens(contents, stack, "score")
    scores = np.array([log_densities(*one[:3], one.forecast(one.rows)) for one in every])
    result = stack.labelled(scores).rename("log_score")
    return result.assign_attrs(long_name="log predictive density")


def impute(contents: FitContents, stack: Stack, stat: Statistic, seed: int) -> xr.Dataset:
    fitted = np.array([contents.groups[g].scaling.columns >= 0 for g in stack.groups])
    wanted = (np.isnan(stack.y) & (stack.present & fitted)[:, None]).any(axis=2)
    per_group = givens(contents, stack, "fill", wanted)
    if stat.name == "draws":
        return in_tiles(stack, per_group, filled, stat.coords, seed)
    shape = (*stack.y.shape, stat.size)
    points = max(1, tiles.CHUNK_SIZE // math.prod(shape[2:]))
    compute = functools.partial(_summary_tile, stack.present, per_group, stat, seed)
    values = tiles.assemble(compute, shape, (1, points, *shape[2:]))
    return stack.unstack(values, stat.coords)


def expected_scores(contents: FitContents, stack: Stack) -> np.ndarray:
    """`stack.y`, with each gap and each ranked cell replaced by its score's expectation."""
    result = np.array(stack.y)
    for one, y in zip(givens(contents, stack, "fill"), result, strict=True):
        group, scaling, x, forecast = one.group, one.group.scaling, one.x, one.forecast(one.rows)
        if group.posterior:
            draws = tiles.evenly(group.n_draws, _EXPECTATION_DRAWS)
            given_y, mean = scaling.standardize(y), np.zeros((len(y), len(scaling.fitted)))
            for _, points, given in conditionals(group, x, given_y, draws=draws, forecast=forecast):
                scores = np.where(given.observed, given.centre + given.residual, given.mean)
                mean[points] += scores.mean(axis=0) * len(given.scale) / len(draws)
            y[:, scaling.fitted] = mean
        y[:] = scaling.center + scaling.scale * np.nan_to_num(y)
    return result


def _summary_tile(
    present: np.ndarray, per_group: Sequence[Given], stat: Statistic, seed: int, tile: tiles.Tile
) -> np.ndarray:
    given = per_group[tile[0].start]
    group, scaling, (known, gaps) = given.group, given.group.scaling, given.tile(tile[1], present)
    result = np.repeat((known * 0 + 0 if stat.name == "sd" else known)[..., None], stat.size, -1)
    rng = np.random.default_rng([seed, *(span.start for span in tile)])
    rows = np.flatnonzero(gaps.any(axis=1))
    if not len(rows):
        return result[None]
    held = max(group.n_draws, _PREDICTIVE_VALUES) if stat.holds_draws or scaling.margins else 1
    batches = np.cumsum(gaps[rows].sum(axis=1)) * held // tiles.HELD_SIZE
    for batch in np.split(rows, np.flatnonzero(np.diff(batches)) + 1):
        values = _summarise_gaps(given, tile[1].start + batch, gaps[batch], stat, rng)
        row, column = np.nonzero(gaps[batch])
        series = scaling.fitted[column]
        if stat.name == "sd":
            result[batch[row], series] = scaling.scale[series, None] * values
        else:
            result[batch[row], series] = given.bounds.in_data_units(group, values.T, column).T
    return result[None]


def _summarise_gaps(
    given: Given, rows: np.ndarray, gaps: np.ndarray, stat: Statistic, rng: np.random.Generator
) -> np.ndarray:
    """(gaps, statistic). The mean and the deviation are exact given the posterior's draws.

    Those of a series with rank margins are of its simulated values.
    """
    from scipy.special import ndtri

    group, x, bounds, forecast = given.group, given.x[rows], given.bounds, given.forecast(rows)
    y, usual = group.scaling.standardize(given.y[rows]), bounds.usual(group, x)
    count, simulates = group.n_draws, stat.holds_draws or bool(group.scaling.margins)
    edges = np.concatenate([[0], np.cumsum(gaps.sum(axis=1))])
    first, second = np.zeros((2, edges[-1]))
    repeats = math.ceil(_PREDICTIVE_VALUES / count) if simulates else 0
    values = np.empty((repeats, count, edges[-1]))
    # Evenly spaced quantiles, shuffled, find an interval's ends better than random ones do.
    levels = (rng.permutation(repeats * count) + 0.5) / max(repeats * count, 1)
    normal = ndtri(levels).reshape(repeats, count, 1)
    is_plain = stat.name == "mean" and not simulates and not len(bounds.skewed)
    needed = ["mean"] if is_plain else ["mean", "variance"]
    for draws, points, one in conditionals(group, x, y, *needed, forecast=forecast, rng=rng):
        row, column = np.nonzero(gaps[points])
        cells, size = slice(edges[points.start], edges[points.stop]), len(one.scale)
        mean = np.maximum(one.mean[:, row, column], bounds.floor[column])
        if not is_plain:
            expected = one.magnitude()[:, row]
            sd = np.sqrt(one.variance[:, row, column] * expected)
            mean, sd = bounds.conditional(mean, sd, usual[:, points.start + row, column], column)
            second[cells] += (mean**2 + sd**2).mean(axis=0) * size / count
        first[cells] += mean.mean(axis=0) * size / count
        for repeat in range(repeats):
            drawn = sd * np.sqrt(one.magnitude(rng)[:, row] / expected)
            values[repeat, draws, cells] = bounds.values(normal[repeat, draws], mean, drawn, column)
    column = np.nonzero(gaps)[1]
    values = to_values(group, values.reshape(-1, edges[-1]), column)
    if stat.holds_draws:
        return stat.of_draws(values.T)
    result = first if stat.name == "mean" else np.sqrt(np.maximum(second - first**2, 0))
    if (own := np.isin(group.scaling.fitted[column], list(group.scaling.margins))).any():
        result[own] = (np.mean if stat.name == "mean" else np.std)(values[:, own], axis=0)
    return result[:, None]
