"""`Fit.modes`: patterns, eigenvalues and shares of variance, with labels."""

import math
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.points import distinct_points
from covreg_xr.data.selection import Selection
from covreg_xr.data.weights import Weights
from covreg_xr.errors import CovRegError
from covreg_xr.memory import require_room
from covreg_xr.results.contents import FitContents
from covreg_xr.results.modes import of_draws, of_mean
from covreg_xr.results.modes.tracking import follow, ranked
from covreg_xr.results.modes.weighted import Weighted, weighted_groups
from covreg_xr.results.quantities.provenance import provenance
from covreg_xr.results.quantities.query import squared_units
from covreg_xr.results.quantities.statistics import Statistic


def require_room_for(numbers: float) -> None:
    """Each point's modes are matched to another's, so they cannot come one chunk at a time."""
    require_room(4 * 8 * numbers, "Finding these modes", "Ask for fewer points or fewer modes.")


def _of_group(
    own: Weighted, x: np.ndarray, averages: Any, count: int, statistic: Statistic
) -> np.ndarray:
    """(points, modes, every series + 2, statistic): the pattern, the eigenvalue and its share."""
    scale = own.group.scaling.scale
    x, averages, place = distinct_points(x, averages)
    # The last point stands for the empty sets.
    result = np.full((place.max(initial=-1) + 2, count, len(scale) + 2, statistic.size), np.nan)
    if not own.count or not len(x):
        return result[place]
    mean = of_mean.leading(own, x, averages)
    mean = follow(x, mean) if averages is None else ranked(mean)
    if statistic.name == "mean":
        found = np.dstack([mean.vectors, mean.values, mean.values / mean.totals])[..., None]
    else:
        found = of_draws.summarised(own, x, averages, mean, statistic)
    result[:-1, : own.count, np.flatnonzero(~np.isnan(scale))] = 0
    result[:-1, : own.count, [*own.series, -2, -1]] = found
    return result[place]


def modes(
    contents: FitContents, selection: Selection, n: int, weights: Weights, statistic: Statistic
) -> xr.Dataset:
    if statistic.name == "band":
        raise CovRegError("Modes have no stat='band'. Use stat='hdi', for each point by itself.")
    weighted = weighted_groups(contents, n, weights)
    groups, points, series = selection.numbers
    if not series.equals(contents.layout.series.all_numbers()):
        raise CovRegError("Modes are of all the series. To leave some out, give them weights of 0.")
    sizes, n = {**groups.sizes, **points.sizes}, max(own.count for own in weighted)
    held = statistic.holds_draws * math.prod(contents.shape)
    require_room_for(n * series.size * (math.prod(sizes.values()) * statistic.size + held / 2))
    rows = points.set_dims(sizes).values.reshape(
        groups.size, math.prod(sizes.values()) // max(groups.size, 1)
    )
    table = np.empty((*rows.shape, n, series.size + 2, statistic.size))
    for i, g in enumerate(groups.values.ravel()):
        table[i] = _of_group(weighted[g], *selection.points(rows[i]), n, statistic)

    def labelled(which: slice, on: dict, **attrs: str) -> xr.Variable:
        dims = {**sizes, "mode": n, **on, **statistic.sizes}
        values = table[..., which, :].reshape(tuple(dims.values()))
        return xr.Variable(tuple(dims), values, attrs | (statistic.attrs if uncertain else {}))

    uncertain, units = statistic.name != "mean", squared_units(contents.layout.series.units)
    if contents.ranked.any():
        units = "1" if contents.ranked.all() else None
    of_scores = " of latent normal scores" * bool(contents.ranked.any())
    variables = {
        "pattern": labelled(slice(-2), dict(series.sizes), long_name=f"eigenvector{of_scores}"),
        "variance_share": labelled(slice(-1, None), {}, long_name="share of variance"),
        "eigenvalue": labelled(slice(-2, -1), {}, **({"units": units} if units else {})),
    }
    result = selection.coords.drop_vars(list(variables), errors="ignore").assign(variables)
    result = result.assign_coords({"mode": np.arange(1, n + 1), **statistic.coords})
    if weights is not None:
        result = result.assign_attrs(weights="area" if isinstance(weights, str) else "given")
    return result.assign_attrs(provenance(contents))
