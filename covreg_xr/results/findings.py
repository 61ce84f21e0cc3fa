"""What the fit found in its data: suspect values, shifts in level, and the overlap of series."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import coords_on, dim_labels, label_text
from covreg_xr.data.lags import without_lags
from covreg_xr.data.layout import Layout
from covreg_xr.data.stacking import stack_fitted
from covreg_xr.errors import CovRegError
from covreg_xr.model.mean_parts import Shifts, Table
from covreg_xr.results import tiles
from covreg_xr.results.contents import FitContents
from covreg_xr.results.quantities.request import Indexers, is_indexer, read_request

_NAMED = 3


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


def shifts(contents: FitContents) -> xr.Dataset:
    layout, found = contents.layout, [np.zeros((5, 0))]
    for g, posterior in contents.posteriors.items():
        scaling = contents.groups[g].scaling
        for part in (one for one in posterior.mean_parts if isinstance(one, Shifts)):
            values, series = contents.x[g, :, part.column], scaling.fitted[part.series]
            order, size = np.argsort(values), part.size * scaling.scale[series]
            place = np.quantile(part.place, 0.5, axis=0, method="nearest")
            point = g * layout.n_points + order[np.searchsorted(values[order], place)]
            doubt = np.searchsorted(values[order], part.place).std(axis=0)
            found.append(np.array([point, series, size.mean(axis=0), size.std(axis=0), doubt]))
    table = np.hstack(found)
    point, series, size, error, doubt = table[:, np.lexsort(table[:2])]
    columns = {"series": _labels(layout, series.astype(int)), "size": size, "size_sd": error}
    dims = layout.by + layout.dims
    return _listing(layout, "shift", dims, point.astype(int), columns | {"rows_sd": doubt})


def mean_in_words(contents: FitContents) -> dict[str, str]:
    """The summary's rows on the mean's tables and shifts."""
    parts = (one for posterior in contents.posteriors.values() for one in posterior.mean_parts)
    tables = dict.fromkeys(
        f"each {'phase of the cycle' if one.cells.period.any() else 'value of x'} "
        f"({len(one.keys):,} cells)"
        for one in parts
        if isinstance(one, Table)
    )
    found, named = shifts(contents), []
    [dim], (series, size, *_) = found.sizes, found.data_vars.values()
    for k in range(min(found.sizes[dim], _NAMED)):
        place = (f"{name} {label_text(one.to_index()[k])}" for name, one in found.coords.items())
        named.append(f"{series.values[k]} by {size.values[k]:+.3g} from {', '.join(place)}")
    if (more := found.sizes[dim] - _NAMED) > 0:
        named.append(f"and {more:,} more, in fit.shifts()")
    return {
        "Sharp mean": f"a level for {' and '.join(list(tables)[:_NAMED])}" * bool(tables),
        "Shifts": "; ".join(named),
    }


def overlap(contents: FitContents, indexers: Indexers, named: dict[str, Any]) -> xr.DataArray:
    for name in {"of", "against", "at"} & set(named):
        if not is_indexer(contents, None, name, named[name]):
            raise CovRegError(
                f"overlap counts the rows of the data's own series. Leave out {name}."
            )
    layout, selection = contents.layout, read_request(contents, "covariance", indexers, named)[1]
    counted = selection.sample_dims()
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
