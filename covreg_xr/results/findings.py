"""What the fit found in its data: suspect values, shifts in level, and the overlap of series."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import coords_on, dim_labels
from covreg_xr.data.lags import without_lags
from covreg_xr.data.layout import Layout
from covreg_xr.data.stacking import stack_fitted
from covreg_xr.errors import CovRegError
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents
from covreg_xr.results.quantities.query import dims_of_curves
from covreg_xr.results.quantities.request import Indexers, is_indexer, read_request


def _listing(
    layout: Layout, dim: str, dims: tuple[str, ...], place: np.ndarray, columns: dict[str, Any]
) -> xr.Dataset:
    """A table along `dim`, with the labels of each `place` in the flattened `dims`."""
    where = np.unravel_index(place, layout.shape(dims)) if dims else ()
    labels = {d: dim_labels(layout.data, d)[i].to_numpy() for d, i in zip(dims, where, strict=True)}
    dim += "_" * (dim in labels)
    variables: dict[Hashable, Any] = {k + "_" * (k in labels): (dim, v) for k, v in columns.items()}
    return xr.Dataset(variables, {name: (dim, values) for name, values in labels.items()})


def _labels(layout: Layout, series: np.ndarray) -> np.ndarray:
    distinct, which = np.unique(series, return_inverse=True)
    return np.array([layout.series.label(j) for j in distinct.tolist()], object)[which]


def suspects(contents: FitContents) -> xr.Dataset:
    layout = without_lags(contents.layout)
    (group, point, series), values, _ = layout.suspects
    columns = {"series": _labels(layout, series), "value": values}
    place = group * layout.n_points + point
    return _listing(layout, "suspect", layout.by + layout.dims, place, columns)


def overlap(contents: FitContents, indexers: Indexers, named: dict[str, Any]) -> xr.DataArray:
    for name in {"of", "against", "at"} & set(named):
        if not is_indexer(contents, None, name, named[name]):
            raise CovRegError(
                f"overlap counts the rows of the data's own series. Leave out {name}."
            )
    layout, selection = contents.layout, read_request(contents, "covariance", indexers, named)[1]
    counted = dims_of_curves(selection)
    sizes = {dim: size for dim, size in selection.sizes.items() if dim not in counted}
    seen = ~np.isnan(stack_fitted(layout).y.reshape(-1, layout.series.size))
    groups, points, *series = selection.numbers
    rows, sides = groups * layout.n_points + points % layout.n_points, []
    for numbers in series:
        side = xr.Variable(("<row>", "<series>"), seen)[rows, numbers].astype(np.float32)
        if tiles.is_large(list(sizes.values())):
            side = side.chunk(
                dict.fromkeys(numbers.dims[:1], 2048 * numbers.shape[0] // numbers.size + 1)
            )
        sides.append(xr.DataArray(side))
    counts = xr.dot(*sides, dim=counted, optimize=True).astype(int).transpose(*sizes)
    counts = counts.assign_coords(coords_on(selection.coords, sizes).coords)
    return counts.rename("overlap").assign_attrs(long_name="rows observed together")
