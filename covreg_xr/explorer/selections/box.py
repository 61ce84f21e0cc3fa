"""A box on a map, as the index that averages the series inside it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from covreg_xr.data.labels import geographic_kind
from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.source.catalog import literal
from covreg_xr.plotting.source.index import Index
from covreg_xr.plotting.source.reader import Group, Reader, remembered


class Box(NamedTuple):
    """In a plot's own coordinates."""

    left: float
    right: float
    bottom: float
    top: float

    def rounded(self) -> Box:
        """To a thousandth of its size, which is finer than a pixel."""
        size = max(min(self.right - self.left, self.top - self.bottom), 1e-300)
        return Box(*(round(edge, 3 - int(np.floor(np.log10(size)))) for edge in self))


def inside(places: Places, box: Box) -> np.ndarray:
    """The series whose centres lie in the box."""
    across = (box.left <= places.x) & (places.x <= box.right)
    return np.unique(places.series[across & (box.bottom <= places.y) & (places.y <= box.top)])


@remembered
def index_in(
    reader: Reader, places: Places, box: Box, group: Group
) -> tuple[Index, dict[Any, Any]] | None:
    """The mean over a box, and the labels that `against=` takes for it. `None` if it has no data.

    On a curvilinear grid it is the mean over the smallest block of cells that holds the box.
    """
    members, catalog = inside(places, box), reader.catalog
    if places.kind == "bars" or not reader.live(group)[members].any():
        return None
    positions = zip(catalog.dims, np.unravel_index(members, catalog.shape), strict=True)
    labels: dict[Any, Any] = {
        dim: _indexer(catalog.labels[dim], np.unique(kept)) for dim, kept in positions
    }
    for dim, coord in reader.data.coords.items():
        if isinstance(ends := labels.get(dim), slice) and geographic_kind(coord) == "longitude":
            labels[dim] = slice(*sorted([ends.start, ends.stop]))  # West to east.
    return reader.indices(labels, group)[0], labels


def _indexer(labels: pd.Index, kept: np.ndarray) -> Any:
    chosen = [literal(label) for label in labels[kept]]
    ordered = labels.is_monotonic_increasing or labels.is_monotonic_decreasing
    is_run = len(kept) > 2 and np.ptp(kept) == len(kept) - 1
    # Without a coordinate the labels are positions, and a slice would leave out its end.
    if is_run and ordered and labels.dtype.kind in "fiu" and not isinstance(labels, pd.RangeIndex):
        return slice(chosen[0], chosen[-1])
    return chosen if len(chosen) > 1 else chosen[0]
