"""`before=` and `after=`: two sets of points."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from covreg_xr.data.labels import coords_on, listed
from covreg_xr.data.layout import Layout
from covreg_xr.data.points import At, points_at
from covreg_xr.data.selection import Selection, select
from covreg_xr.errors import CovRegError

_POINT = "<selected>"


def points_in(layout: Layout, name: str, period: Any, at: At, method: str | None) -> np.ndarray:
    """The numbers of the points that a period's indexers select."""
    points = points_at(layout, at)
    dims = [dim for dim in points.sizes if dim not in layout.by]
    on_points = [n for n, c in points.coords.coords.items() if c.ndim == 1 and c.dims[0] in dims]
    known = dict.fromkeys([*dims, *on_points])
    if not isinstance(period, Mapping) or not period:
        raise CovRegError(
            f"{name} takes indexers, such as {{{next(iter(known), 'time')!r}: slice(a, b)}}, "
            f"not {period!r:.60}. Give both before and after, or neither."
        )
    if unknown := [k for k in period if k not in known and str(k).rpartition(".")[0] not in known]:
        raise CovRegError(f"{name} selects points by {listed(known)}, not by {listed(unknown)}.")
    return select(layout, matrix=False, at=at, indexers=period, method=method).numbers[1].values


def flattened(
    selection: Selection, periods: Mapping[str, np.ndarray]
) -> tuple[Selection, np.ndarray]:
    """The selection with its points on one dimension, and (periods, points): which lie in each.

    Points that lie in no period are dropped. Without periods, all are kept.
    """
    groups, points, *series = selection.numbers
    shared = {dim: size for dim, size in points.sizes.items() if dim in groups.dims}
    if not points.size:
        raise CovRegError("The indexers select no points. Widen them.")
    numbers = points.transpose(*shared, ...).values.reshape(*shared.values(), -1)
    first = numbers.reshape(-1, numbers.shape[-1])[0]
    inside = np.array([np.isin(first, one) for one in periods.values()]).reshape(-1, len(first))
    for name, own in zip(periods, inside, strict=True):
        if not own.any():
            raise CovRegError(f"{name} selects none of the points. Check it against their labels.")
    kept = inside.any(axis=0) if periods else slice(None)
    points = xr.Variable((*shared, _POINT), numbers[..., kept])
    coords = coords_on(selection.coords, {dim for one in (groups, *series) for dim in one.dims})
    return Selection([groups, points, *series], selection.x, coords), inside[:, kept]
