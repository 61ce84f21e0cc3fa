"""The elements that `change` or `contrast` asks of one fit, one block at a time.

A block is one `by` group and one set of points of `groupby`, with all the series asked for.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from covreg_xr.data.grouping import grouped
from covreg_xr.data.labels import listed
from covreg_xr.data.points import distinct_rows, points_at
from covreg_xr.data.selection import Selection, select
from covreg_xr.data.stacking import stack_fitted
from covreg_xr.errors import CovRegError
from covreg_xr.results.change.samples import Sample
from covreg_xr.results.contents import FitContents
from covreg_xr.results.quantities.query import summarise
from covreg_xr.results.quantities.request import Indexers, read_request, taken
from covreg_xr.results.quantities.statistics import Statistic
from covreg_xr.results.quantities.table import QUANTITIES, WITH_GIVEN

Place = Mapping[Hashable, Any]
# A fit of up to this many values keeps the residuals of its last question.
_KEPT_SIZE = 2**20


class Block(NamedTuple):
    """The numbers of its group, its points and its series, and each point's share of their mean."""

    group: int
    points: np.ndarray
    weights: np.ndarray
    series: list[xr.Variable]


class Question:
    """Attributes:
    labels: An array with the attributes of the quantity, once a block has been summarised.
    """

    labels: xr.DataArray

    def __init__(
        self,
        fitted: FitContents,
        quantity: str,
        indexers: Indexers,
        named: Mapping[str, Any],
    ) -> None:
        if not isinstance(quantity, str) or quantity not in QUANTITIES:
            raise CovRegError(f"quantity must be one of {listed(QUANTITIES)}, not {quantity!r}.")
        self.fitted, self.quantity, named = fitted, quantity, dict(named)
        groupby, given = (taken(fitted, named, name) for name in ("groupby", "given"))
        self._at, self._method = named.get("at"), named.get("method")
        self._contents, selection = read_request(fitted, quantity, indexers, named, given)
        self.entry = (QUANTITIES if given is None else WITH_GIVEN)[quantity]
        self.selection = grouped(
            fitted.layout, selection, () if groupby is None else groupby, self._at
        )
        sizes = points_at(fitted.layout, self._at).sizes
        self._count = math.prod(n for dim, n in sizes.items() if dim not in fitted.layout.by)
        self._kept: dict[str, Any] = {}

    @property
    def block_sizes(self) -> dict[Hashable, int]:
        return {dim: n for one in self.selection.numbers[:2] for dim, n in one.sizes.items()}

    @property
    def series_sizes(self) -> dict[Hashable, int]:
        return {dim: n for dim, n in self.selection.sizes.items() if dim not in self.block_sizes}

    def period(self, name: str, period: Any) -> np.ndarray:
        """The numbers of the points that a period's indexers select."""
        layout = self.fitted.layout
        points = points_at(layout, self._at)
        dims = [dim for dim in points.sizes if dim not in layout.by]
        labels = [n for n, c in points.coords.coords.items() if c.ndim == 1 and c.dims[0] in dims]
        known = dict.fromkeys([*dims, *labels])
        if not isinstance(period, Mapping) or not period:
            raise CovRegError(
                f"{name} takes indexers, such as {{{next(iter(known), 'time')!r}: slice(a, b)}}, "
                f"not {period!r:.60}. Give both before and after, or neither."
            )
        if other := [
            k for k in period if k not in known and str(k).rpartition(".")[0] not in known
        ]:
            raise CovRegError(f"{name} selects points by {listed(known)}, not by {listed(other)}.")
        chosen = select(layout, matrix=False, at=self._at, indexers=period, method=self._method)
        assert self.selection.averages is not None
        if not np.isin(chosen.numbers[1], self.selection.averages.indices).any():
            raise CovRegError(f"{name} selects none of the points. Check it against their labels.")
        return chosen.numbers[1].values

    def block(self, place: Place) -> Block:
        numbers = (one.isel(place, missing_dims="ignore") for one in self.selection.numbers)
        group, number, *series = numbers
        assert self.selection.averages is not None
        average = self.selection.averages[[int(number)]]
        return Block(int(group), average.indices, average.data, series)

    def summary(self, block: Block, statistic: Statistic) -> xr.Variable:
        numbers = [
            xr.Variable((), block.group),
            xr.Variable("<point>", block.points),
            *block.series,
        ]
        selection = Selection(numbers, self.selection.x, xr.Dataset())
        self.labels = summarise(self._contents, self.quantity, selection, statistic)
        return self.labels.variable.compute()

    def pairs(self, block: Block, sizes: Mapping[Hashable, int]) -> np.ndarray:
        """(2, elements). Where the order of two series does not matter, they are sorted."""
        pairs = np.array([block.series[k].set_dims(sizes).values.ravel() for k in (0, -1)])
        return np.sort(pairs, axis=0) if self.entry.is_symmetric else pairs

    @cached_property
    def _y(self) -> np.ndarray:
        return stack_fitted(self.fitted.layout).y

    def sample(self, block: Block, pairs: np.ndarray) -> Sample:
        """The last one is kept, since the sets of `groupby` share it, as do other periods."""
        g, group = block.group, self._contents.groups[block.group]
        indices = (getattr(group, name, None) for name in ("weights", "given"))
        parts = pairs, group.scaling.scale, group.scaling.center, *indices
        key = g, self.entry, [None if one is None else one.tobytes() for one in parts]
        layout = self.fitted.layout
        is_small = layout.n_groups * layout.n_points * layout.series.size <= _KEPT_SIZE
        kept = self.fitted.groups[0].cache if is_small else self._kept
        known, sample = kept.get("sample", (None, None))
        if known != key:
            sample = Sample(self.fitted, g, group, self._y[g], self.entry, pairs)
            kept["sample"] = key, sample
        return sample

    def rows(self, block: Block, inside: Any = slice(None)) -> np.ndarray:
        """Which of the fitted rows the block's points, or those `inside` a period, stand for."""
        x, points = self.fitted.x[block.group], block.points[inside] % self._count
        if self._at is None:
            return np.isin(np.arange(len(x)), points)
        first = block.points[0] // self._count * self._count
        at, which = distinct_rows(self.selection.x[first : first + self._count])
        is_label = [axis.kind == "category" for axis in self.fitted.layout.axes]
        return np.isin(_nearest(x, at, is_label), which[points])


def _nearest(x: np.ndarray, points: np.ndarray, is_label: list[bool]) -> np.ndarray:
    """For each row of `x` the nearest of some distinct `points`, or −1 if it lies beyond them.

    A label must be the same, unless some point has the label −1 of a new group.
    """
    from scipy.spatial import KDTree

    inside, scale = np.ones(len(x), bool), np.ptp(x, axis=0) + 1e-300
    for k, (own, given) in enumerate(zip(x.T, points.T, strict=True)):
        if is_label[k]:
            inside &= np.isin(own, given) | (given < 0).any()
            scale[k] = 1e-3
        else:
            low, high = (own[np.abs(own - end).argmin()] for end in (given.min(), given.max()))
            inside &= (own >= low) & (own <= high)
    varies = np.ptp(x, axis=0) > 0
    if not varies.any():
        return np.zeros(len(x), int)
    tree = KDTree(points[:, varies] / scale[varies])
    return np.where(inside, tree.query(x[:, varies] / scale[varies])[1], -1)
