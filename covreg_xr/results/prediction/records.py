"""Whole records, drawn jointly over rows and series: simulated ones, and filled ones."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.stacking import Stack
from covreg_xr.model.mean_parts import GapError
from covreg_xr.model.nonnegative import latent_correlation
from covreg_xr.model.persistence.autoregression import power
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.prediction import woodbury
from covreg_xr.results.prediction.given import Given, conditionals, givens
from covreg_xr.results.prediction.margins import to_values
from covreg_xr.results.prediction.woodbury import FEW_SERIES, orthonormal, times

# From a group, some of its rows and the numbers of some records: (records, rows, series).
Draw = Callable[[Given, np.ndarray, range, np.random.Generator], np.ndarray]

_GAP_DRAWS = 64


def simulated_records(contents: FitContents, stack: Stack, count: int, seed: int) -> xr.Dataset:
    """At the points of `stack`, from an even spread of the posterior's draws."""
    draw = functools.partial(_simulated, tiles.evenly(math.prod(contents.shape), count))
    return in_tiles(
        stack, givens(contents, stack, "simulate"), draw, {"draw": np.arange(count)}, seed
    )


def in_tiles(
    stack: Stack, per_group: list[Given], draw: Draw, coords: Any, seed: int
) -> xr.Dataset:
    """The data with their gaps drawn. A tile holds whole records, if their rows are dependent."""
    whole = any(one.persistence for one in per_group)
    shape = (*stack.y.shape, math.prod(map(len, coords.values())))
    count = min(shape[3], max(1, tiles.CHUNK_SIZE // shape[2] // shape[1] ** whole))
    # A tile holds whole chains or part of one, so that Dask can split that axis without copying.
    if len(coords) > 1:
        inner = len(coords["draw"])
        count = count // inner * inner or max(k for k in range(1, count + 1) if inner % k == 0)
    points = shape[1] if whole else max(1, tiles.CHUNK_SIZE // shape[2] // count)
    compute = functools.partial(_tile, stack.present, per_group, draw, seed)
    return stack.unstack(tiles.assemble(compute, shape, (1, points, shape[2], count)), coords)


def _tile(
    present: np.ndarray, per_group: list[Given], draw: Draw, seed: int, tile: tiles.Tile
) -> np.ndarray:
    given, numbers = per_group[tile[0].start], range(tile[3].start, tile[3].stop)
    group, (known, gaps) = given.group, given.tile(tile[1], present)
    result = np.repeat(known[None], len(numbers), axis=0)
    if len(rows := np.flatnonzero(gaps.any(axis=1))):
        rng = np.random.default_rng([seed, *(span.start for span in tile)])
        row, column = np.nonzero(gaps[rows])
        values = draw(given, tile[1].start + rows, numbers, rng)[:, row, column]
        values = given.bounds.in_data_units(group, to_values(group, values, column), column)
        result[:, rows[row], group.scaling.fitted[column]] = values
    return np.moveaxis(result, 0, -1)[None]


def _simulated(
    chosen: np.ndarray, given: Given, rows: np.ndarray, numbers: range, rng: np.random.Generator
) -> np.ndarray:
    """The scores u take the place of independent normals along their patterns, which keeps Σ."""
    group, x, draws, bounds = given.group, given.x[rows], chosen[numbers], given.bounds
    posterior, series = group.sampled, group.sampled.n_series
    model, places = given.persistence, given.places
    scores, is_few = model.simulate(x, places, numbers, rng) if model else x, series <= FEW_SERIES
    mean, sd, z, rest, share = np.zeros((5, len(draws), len(x), series))
    fitted = len(posterior.rest.block) if posterior.rest else 0
    for points in tiles.spans(len(x), tiles.HELD_SIZE / 4 / (series * 16 + 3 * fitted)):
        size = points.stop - points.start
        cost = group.cost(size, series) + 3 * size * fitted
        for block in tiles.spans(len(draws), tiles.BLOCK_SIZE / cost):
            moments, at = group.moments(x[points], draws[block]), (block, points)
            mean[at], sd[at] = moments.mean, np.sqrt(moments.variance)
            spread = bounds.spread(mean[at], sd[at]) if len(bounds.skewed) else None
            if is_few and spread is not None:
                pairs = spread[..., None], spread[..., None, :]
                factors = power(latent_correlation(woodbury.correlations(moments), *pairs), 0.5)
                factors /= np.linalg.norm(factors, axis=2, keepdims=True)
            else:
                factors = woodbury.unit_factors(moments)
            normals = rng.standard_normal((*factors.shape[:2], 1, factors.shape[2]))
            if model:
                axes = orthonormal(factors @ model.dual)
                rest[at] = ((normals - normals @ axes @ axes.mT) @ factors)[:, :, 0]
                factors, normals = axes.mT @ factors, scores[at][:, :, None]
            z[at] = (normals @ factors)[:, :, 0]
            if is_few:
                continue
            own = np.sqrt(moments.noise) * rng.standard_normal(z[at].shape)
            own += moments.rest.sample(rng) if moments.rest else 0
            leading = np.square(factors).sum(axis=2).clip(1e-9, 1 - 1e-9)
            rest[at] = (rest[at] + own / np.sqrt(moments.inner_variance)) / np.sqrt(1 - leading)
            # Skew weakens correlations, so the patterns are given more of each series' variance.
            share[at] = leading if spread is None else latent_correlation(leading, spread, spread)
            z[at] *= np.sqrt(share[at] / leading)
    if not is_few:
        rest = (
            model.of_rest().correlate(rest, places, np.ones(z.shape[1:], bool)) if model else rest
        )
        z += np.sqrt(1 - share) * rest
    if posterior.dof is not None:  # A skewed series has its own tail.
        dof = posterior.dof.ravel()[draws, None, None].astype(float)
        tails = np.sqrt((dof - 2) / rng.chisquare(dof, (*z.shape[:2], 1)))
        z *= np.where(np.isin(np.arange(series), bounds.skewed), 1, tails)
    return bounds.values(z, mean, sd, np.arange(series))


def _gap_errors(group: Group, x: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """(draws, points, series): the error of μ that long gaps leave, in opposite pairs."""
    errors = np.zeros((len(draws), len(x), group.sampled.n_series))
    for part in (one for one in group.sampled.mean_parts if isinstance(one, GapError)):
        part.add(errors, x, np.arange(errors.shape[2]), draws // 2 % len(part.errors))
    return errors * (-1) ** draws[:, None, None]


def filled(given: Given, rows: np.ndarray, numbers: range, rng: np.random.Generator) -> np.ndarray:
    """Each cell's mean given all else, plus errors that are joint over the rows."""
    group, x, neighbours, draws = given.group, given.x[rows], given.neighbours, np.array(numbers)
    y, forecast = group.scaling.standardize(given.y[rows]), given.forecast(rows)
    scores, columns = neighbours.errors(numbers, rng) if neighbours else x, np.arange(y.shape[1])
    mean, sd, z, rest = np.zeros((4, len(draws), *y.shape))
    for *at, one in conditionals(group, x, y, "variance", draws=draws, forecast=forecast, rng=rng):
        mean[*at], unit = one.mean, np.sqrt(one.variance)
        sd[*at] = unit * np.sqrt(one.magnitude(rng))[..., None]
        normals = rng.standard_normal((*one.scale.shape, one.loadings.shape[2]))
        if forecast:
            axes = orthonormal(forecast.take(at[1]).whitened(one.loadings))
            z[*at] = one.error(times(one.loadings.mT @ axes, scores[*at])) / unit
            normals -= times(axes, times(axes.mT, normals))
        noise = np.sqrt(one.noise) * rng.standard_normal(z[*at].shape)
        rest[*at] = one.error(times(one.loadings.mT, normals) + noise) / unit
    z += neighbours.correlated(rest) if neighbours else rest
    if group.sampled.rest:
        # One mean serves every draw, and its doubt is in the variance. But this part of it lasts.
        squares = (_gap_errors(group, x, np.array([k]))[0] ** 2 for k in range(0, _GAP_DRAWS, 2))
        doubt = sum(squares) * 2 / _GAP_DRAWS + 1e-300
        share = (doubt / np.square(sd).mean(axis=0)).clip(max=0.9)
        z = z * np.sqrt(1 - share) + _gap_errors(group, x, draws) * np.sqrt(share / doubt)
    mean, sd = given.bounds.conditional(mean, sd, given.bounds.usual(group, x), columns)
    return given.bounds.values(z, mean, sd, columns)
