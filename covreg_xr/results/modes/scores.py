"""Scores on the modes, a(x) = V(x)' W^½ (y − μ(x)), and the data that scores give back."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import coords_on, listed
from covreg_xr.data.points import distinct_rows, in_unit_range
from covreg_xr.data.stacking import Stack, stack_new
from covreg_xr.data.variables import as_floats, holds_numbers
from covreg_xr.data.weights import Weights
from covreg_xr.errors import CovRegError
from covreg_xr.results.contents import FitContents
from covreg_xr.results.modes import of_mean
from covreg_xr.results.modes.patterns import require_room_for
from covreg_xr.results.modes.tracking import follow, match
from covreg_xr.results.modes.weighted import Weighted, weighted_groups
from covreg_xr.results.prediction.margins import to_values
from covreg_xr.results.prediction.predictive import expected_scores, impute
from covreg_xr.results.quantities.latent import labelled_as_scores
from covreg_xr.results.quantities.provenance import provenance
from covreg_xr.results.quantities.query import Query
from covreg_xr.results.quantities.statistics import Statistic


def _vectors(own: Weighted, x: np.ndarray) -> np.ndarray:
    """(points, modes, series), with the order and signs of the nearest fitted point's modes.

    So the modes at a point do not depend on which other points are asked for.
    """
    from scipy.spatial import KDTree

    fitted, (x, place) = distinct_rows(own.fitted)[0], distinct_rows(x)
    require_room_for((len(fitted) + len(place)) * own.count * len(own.series))
    key = own.count, own.series.tobytes(), own.roots.tobytes()
    if (known := own.group.cache.get("modes", [None]))[0] != key:
        known = own.group.cache["modes"] = key, follow(fitted, of_mean.leading(own, fitted)).vectors
    if not x.shape[1]:
        return known[1][place]
    both = in_unit_range(np.vstack([fitted, x]))
    nearest = KDTree(both[: len(fitted)]).query(both[len(fitted) :])[1]
    vectors = known[1][nearest]
    if (new := (fitted[nearest] != x).any(axis=1)).any():
        found = of_mean.leading(own, x[new])
        vectors[new] = found.arranged(*match(vectors[new], found.vectors)).vectors
    return vectors[place]


def _centre(contents: FitContents, g: int, x: np.ndarray) -> np.ndarray:
    """The posterior mean of μ(x): (points, every series)."""
    query = Query(contents.groups[g], "mean", Statistic("mean", *contents.shape))
    return query.values(x, np.arange(contents.layout.series.size))[..., 0, 0]


def _filled(contents: FitContents, stack: Stack) -> np.ndarray:
    """`stack.y` with every series of the fit, and its gaps filled by their conditional means.

    With rank margins, so are the latent scores of the observed cells.
    """
    if contents.ranked.any():
        return expected_scores(contents, stack)
    numbers = xr.Variable("<series>", np.arange(stack.y.shape[-1]))
    dims = (*stack.sizes, "<series>")
    values = stack.y.reshape(*stack.sizes.values(), -1)
    data = stack.data.assign({"<y>": (dims, values)})
    whole = Stack(stack.y, stack.x, stack.groups, data, stack.sizes, {"<y>": numbers})
    filled = impute(contents, whole, Statistic("mean", *contents.shape), seed=0)
    return filled["<y>"].values.reshape(stack.y.shape)


def project(contents: FitContents, stack: Stack, n: int, weights: Weights) -> xr.DataArray:
    weighted = weighted_groups(contents, n, weights)
    n, layout = max(own.count for own in weighted), contents.layout
    scores = np.full((*stack.y.shape[:2], n), np.nan)
    filled = _filled(contents, stack)
    for i, (g, x, y) in enumerate(zip(stack.groups, stack.x, filled, strict=True)):
        if (own := weighted[g]).count:
            anomalies = (y - _centre(contents, g, x))[:, own.series] * own.roots
            scores[i, :, : own.count] = np.einsum("nmp,np->nm", _vectors(own, x), anomalies)
            scores[i, np.isnan(stack.y[i][:, own.group.scaling.fitted]).all(axis=1)] = np.nan
    # The labels of `mode` say how the modes were found, since they outlast arithmetic on scores.
    made: dict[str, object] = {"modes": n}
    if isinstance(weights, xr.DataArray):
        each = np.zeros(layout.series.size)
        for own in weighted:
            each[own.series] = own.roots**2
        made["weights"] = each
    elif weights is not None:
        made["weights"] = weights
    names = {name for one in layout.predictors for name in (one.source, one.name, one.field)}
    coords = stack.data.set_coords([name for name in stack.data.data_vars if name in names])
    result = replace(stack, data=coords.drop_vars("mode", errors="ignore")).labelled(scores, "mode")
    result = result.assign_coords(mode=("mode", np.arange(1, n + 1), made)).rename("scores")
    units = {"units": layout.series.units} if layout.series.units else {}
    return labelled_as_scores(
        result.assign_attrs(long_name="principal component", **units, **provenance(contents)),
        contents,
    )


def _blank(contents: FitContents, scores: xr.DataArray) -> xr.Dataset:
    """Wholly missing data in the fit's structure, at the points of `scores`."""
    layout = contents.layout
    points: dict[Hashable, int] = {d: size for d, size in scores.sizes.items() if d != "mode"}
    if clash := set(points) & set(layout.series.input_dims):
        raise CovRegError(f"The scores lie on {listed(clash)}, as the series do. Rename it.")
    fixed = coords_on(layout.data, layout.series.input_dims)
    data = fixed.assign_coords(coords_on(scores.coords.to_dataset(), points).coords)
    for name, dims in layout.series.own_dims.items():
        sizes, fitted = points | layout.sizes(dims), layout.data[name]
        blank = xr.Variable(tuple(sizes), np.full(tuple(sizes.values()), np.nan), fitted.attrs)
        data[name] = blank.transpose(..., *fitted.dims, missing_dims="ignore")
    return data


def reconstruct(contents: FitContents, scores: xr.DataArray) -> xr.Dataset:
    if not isinstance(scores, xr.DataArray) or "mode" not in scores.coords:
        raise CovRegError("scores must be a DataArray with the labels `mode`, as project gives.")
    scores = scores if "mode" in scores.dims else scores.expand_dims("mode")
    modes, made, layout = scores["mode"].values, scores["mode"].attrs, contents.layout
    is_numbered = modes.dtype.kind in "iu" and len(modes) and modes.min() >= 1
    if not (is_numbered and holds_numbers(scores)):
        raise CovRegError("scores must hold numbers, on modes that are numbered from 1.")
    weights: Any = made.get("weights")
    if weights is not None and not isinstance(weights, str):
        numbers = layout.series.all_numbers()
        if np.size(weights) != numbers.size:
            raise CovRegError("These scores are from a fit of other series. Use that fit.")
        weights = xr.DataArray(np.reshape(weights, numbers.shape), dims=numbers.dims)
    weighted = weighted_groups(contents, int(made.get("modes", modes.max())), weights)
    if modes.max() > (count := max(own.count for own in weighted)):
        raise CovRegError(f"There is no mode {modes.max()}: there are {count}. Drop its scores.")
    stack = stack_new(layout, _blank(contents, scores))
    given = as_floats(scores.variable.transpose(*stack.sizes, "mode"))
    given = given.reshape(len(stack.groups), stack.y.shape[1], -1)
    result = np.empty(stack.y.shape)
    for i, (g, x) in enumerate(zip(stack.groups, stack.x, strict=True)):
        own, centre = weighted[g], _centre(contents, g, x)
        result[i] = np.where(own.group.scaling.columns < 0, centre, np.nan)
        if own.count:
            has = modes <= own.count
            sums = np.einsum("nm,nmp->np", given[i][:, has], _vectors(own, x)[:, modes[has] - 1])
            result[i][:, own.series] = centre[:, own.series] + sums / own.roots
            to_values(own.group, result[i], own.group.scaling.columns)
    return stack.unstack(result[..., None], {})
