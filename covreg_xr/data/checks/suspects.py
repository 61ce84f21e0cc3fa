"""Suspect values: where they are, and the data without them."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from covreg_xr.data.labels import canonical_order
from covreg_xr.data.layout import Layout, Suspects
from covreg_xr.data.places import Ruler
from covreg_xr.data.points import predictor_matrix
from covreg_xr.data.variables import as_floats
from covreg_xr.model.dependence.places import nearest, spacing

_PEERS, _CYCLES = 6, 4


def _peers(layout: Layout, places: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    """Each row's neighbours, its place in other replicates, and its phase in other days and years.

    The kinds come in that order, so the last is the least like the row in its noise.
    """
    spaces = [places]
    if np.ptp(places[:, 0]) and 2 * len(np.unique(places[:, 1:], axis=0)) <= len(places):
        spaces.append(places[:, 1:])
    for axis, days in zip(layout.axes, x.T, strict=True):
        for period in (1.0, axis.days_per_year) * (axis.kind == "time"):
            if 1.9 * (step := spacing(days[:, None])) <= period <= np.ptp(days) / _CYCLES:
                # One step in the phase is as far as several cycles.
                circle = np.exp(2j * np.pi * days / period) * period / step
                spaces.append(np.column_stack([circle.real, circle.imag, days / period]))
    found, rows = [], np.arange(len(places))[:, None]
    for space in spaces:
        distance, index = nearest(space, space, _PEERS + 1)
        index = np.where(np.isfinite(distance) & (index != rows), index, -1)
        found.append(index[rows, np.argsort(index < 0, axis=1, kind="stable")[:, :_PEERS]])
    return found


def _found(layout: Layout, omit: bool, with_spikes: bool) -> Suspects:
    """Far values, and then spikes among the others. The labels alone decide the rows' order."""
    from covreg_xr.data.checks.outliers import far_values, spikes

    y = layout.matrix()
    order, places = canonical_order(layout.data, layout.dims), Ruler(layout).fitted
    x = predictor_matrix(layout.columns, layout.sizes(layout.by + layout.dims))
    x = x.reshape(*y.shape[:2], len(layout.axes))
    cells = far_values(y.swapaxes(0, 1).reshape(layout.n_points, -1))
    cells = cells.reshape(layout.n_points, layout.n_groups, -1).swapaxes(0, 1)
    for g in range(layout.n_groups * with_spikes):
        others = y[g][order]
        others[cells[g][order] | np.isinf(others)] = np.nan
        peers = _peers(layout, places[g][order], x[g][order])
        cells[g][order] |= spikes(others, peers, y[:, 0].size)
    return Suspects(np.array(np.nonzero(cells)), y[cells], omit)


def _with_values(layout: Layout, values: np.ndarray) -> Layout:
    """With these values in the cells of the suspects, if those are omitted."""
    if not (layout.suspects.omitted and len(values)):
        return layout
    (group, point, series), changed = layout.suspects.cells, dict[Hashable, xr.Variable]()
    for name in layout.variables:
        numbers, variable = layout.series.numbers(name), layout.data.variables[name]
        if (own := np.isin(series, numbers)).any():
            dims = layout.by + layout.dims + layout.series.own_dims[name]
            flat = (group * layout.n_points + point) * numbers.size + series - numbers.min()
            array = np.array(variable.values if variable.dtype.kind == "f" else as_floats(variable))
            array.transpose(variable.get_axis_num(dims)).flat[flat[own]] = values[own]
            changed[name] = variable.copy(deep=False, data=array)
    return replace(layout, data=layout.data.assign(changed))


def screened(layout: Layout, omit: bool, with_spikes: bool = True) -> Layout:
    """The layout with its `suspects`, and with gaps in their place if they are to be omitted."""
    layout = replace(layout, suspects=_found(layout, omit, with_spikes))
    return _with_values(layout, layout.suspects.values * np.nan)


def as_given(layout: Layout) -> Layout:
    """A layout without lags, with its suspect values put back."""
    return _with_values(layout, layout.suspects.values)
