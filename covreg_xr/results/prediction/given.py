"""Rows given what is known: their own observed series, and their neighbours."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from covreg_xr.data.lags import lag_of_series
from covreg_xr.data.stacking import Stack, stack_fitted
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.prediction.bounds import Bounds
from covreg_xr.results.prediction.margins import Censored, Cuts, scores_alone
from covreg_xr.results.prediction.persistence import Neighbours, Persistence, Rows
from covreg_xr.results.prediction.woodbury import Conditional, Forecast

_BLOCK_POINTS = 256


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


def _rows(
    group: Group, x: np.ndarray, y: np.ndarray, places: np.ndarray, bounds: Bounds | None = None
) -> Rows:
    """With `bounds`, skewed series are taken as their normal scores."""
    y = group.scaling.standardize(y)
    mean, sd = group.mean_and_sd(x, np.arange(y.shape[1]), doubt=False)
    z, variance = scores = scores_alone(group, y, mean, sd)
    if bounds:
        own, floor = bounds.skewed, bounds.floor[bounds.skewed]
        scores[..., own] = bounds.shape.scores(y[:, own] - floor, mean[:, own] - floor, sd[:, own])
    # A score that is only bounded is taken as one with the error that leaves it this variance.
    known = (1 - np.nan_to_num(variance)).clip(0.02)
    return Rows(x, places, mean, sd, z / known, 1 / known - 1)


def _persistence(
    contents: FitContents, g: int, data: Callable[[], np.ndarray], bounds: Bounds | None
) -> Persistence:
    """That of the fitted `data`; or with `bounds`, that of their normal scores."""
    group, bounds = contents.groups[g], bounds if bounds and len(bounds.skewed) else None
    if (key := "scores" if bounds else "values") not in group.cache:
        rows = _rows(group, contents.x[g], data()[g], contents.ruler.fitted[g], bounds)
        group.cache[key] = Persistence(group, rows, group.stored.get(key))
    return group.cache[key]


def estimates(contents: FitContents, g: int, data: Callable[[], np.ndarray]) -> dict[str, Any]:
    """All that predictions estimate of a group, from the fitted `data`, for its file to hold.

    That is its `bounds`. If rows are dependent it is also the persistence of their `values`; and
    that of their normal `scores`, if any series is skewed.
    """
    if stored := contents.groups[g].stored:
        return stored
    bounds = Bounds.of(contents, g, data)
    found: dict[str, Any] = {"bounds": bounds._asdict()}
    if contents.groups[g].is_dependent:
        found["values"] = _persistence(contents, g, data, None).estimates
        if len(bounds.skewed):
            found["scores"] = _persistence(contents, g, data, bounds).estimates
    return found


class Given(NamedTuple):
    """One group of a stack.

    Attributes:
        places, persistence: Those of the points, if they are dependent.
        neighbours: Those of the `rows` that are predicted.
    """

    group: Group
    x: np.ndarray
    y: np.ndarray
    bounds: Bounds
    places: np.ndarray
    persistence: Persistence | None
    rows: np.ndarray
    neighbours: Neighbours | None

    def forecast(self, rows: np.ndarray) -> Forecast | None:
        chosen = self.rows.searchsorted(rows)
        return self.neighbours.forecast.take(chosen) if self.neighbours else None

    def tile(self, points: slice, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The data with their constants put back, and the gaps in the series that are `present`."""
        y, scaling = self.y[points], self.group.scaling
        known = np.where(np.isnan(y) & (scaling.scale == 0), scaling.center, y)
        return known, np.isnan(y[:, scaling.fitted]) & present[scaling.fitted]


def givens(
    contents: FitContents,
    stack: Stack,
    use: Literal["fill", "score", "simulate"],
    wanted: Any = True,
) -> list[Given]:
    """For each group of `stack`. Rows that are to be filled inform each other.

    Args:
        wanted: (groups, points): the rows to predict.
    """
    data, result = functools.cache(lambda: stack_fitted(contents.layout).y), []
    wanted, places = np.broadcast_to(wanted, stack.y.shape[:2]), None
    if wanted.any() and any(contents.groups[g].is_dependent for g in stack.groups):
        places = contents.ruler.of(stack.data, stack.sizes)
    for i, (g, x, y) in enumerate(zip(stack.groups, stack.x, stack.y, strict=True)):
        group = contents.groups[g]
        bounds = Bounds.of(contents, g, data)
        chosen = wanted[i].nonzero()[0]
        own, model, neighbours = x, None, None
        if places is not None and group.is_dependent and len(chosen):
            own = places.reshape(*wanted.shape, -1)[i]
            model = _persistence(contents, g, data, bounds if use == "simulate" else None)
        if model and use != "simulate":
            rows, hidden = _rows(group, x, y, own), None
            if use == "score" and contents.layout.lagged_dim:
                # These columns would show a row its own values, in the rows beside it.
                hidden = lag_of_series(contents.layout)[group.scaling.fitted] != 0
            neighbours = Neighbours.of(model, rows, chosen, use == "fill", hidden)
        result.append(Given(group, x, y, bounds, own, model, chosen, neighbours))
    return result
