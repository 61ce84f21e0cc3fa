"""A quantity's average over each group of points, as a curve along the groups."""

from __future__ import annotations

import calendar
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.along import apart
from covreg_xr.plotting.charts.chart import Chart, limits
from covreg_xr.plotting.charts.curves import fitted_curve, interval_name
from covreg_xr.plotting.charts.drawing import (
    Drawing,
    PlotAxis,
    Rules,
    Tips,
)
from covreg_xr.plotting.charts.tables import long_table, point_columns, side_columns
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.periods import Average, is_month
from covreg_xr.plotting.source.reader import Group, Reader
from covreg_xr.plotting.source.text import capital, shorten


class GroupedChart(Chart):
    """It runs along the first key of `groupby`. Further keys, and `sides`, give a curve each.

    Args:
        record: The name of the fit, where another's curves are to be added.
    """

    def __init__(
        self,
        reader: Reader,
        averages: Sequence[Average],
        group: Group,
        quantity: str,
        sides: Sequence[tuple[Side, ...]],
        stat: str = "hdi",
        record: str = "",
    ) -> None:
        self.interval, self.quantity = interval_name(stat), quantity
        if not averages[0].labels:
            raise CovRegError("groupby=() gives one value, not a curve. Name what to group by.")
        subject, names = measure.name_curves(reader, quantity, sides)
        self.title = reader.title(
            " · ".join(filter(None, [subject, averages[0].period.name])), (), group
        )
        self.dim = averages[0].labels[0][0]
        self.ticks = {one.labels[0][1]: one.names[0] for one in averages}
        self.curves: dict[str, dict[Any, np.ndarray]] = {}
        self.rows = []
        for (own, name), one in itertools.product(zip(sides, names, strict=True), averages):
            asked = quantity, one, group, own[:1], own[1:] or None
            found = np.concatenate([reader.read(*asked, s) for s in ("mean", stat)], axis=None)
            label = ", ".join(filter(None, [record, name, *one.names[1:]]))
            self.curves.setdefault(label, {})[one.labels[0][1]] = found
            keys = [side_columns(reader, *own), point_columns(reader, one, group)]
            self.rows.append(([{"fit": record} if record else {}, *keys], found))
        if (count := len(self.curves)) > len(palette.CYCLE):
            raise CovRegError(f"{count} curves are too many for one plot. Select up to six.")
        self.label = measure.label(reader, quantity, *zip(*sides, strict=True))
        self._frame()

    def add(self, other: GroupedChart) -> None:
        """Take in the curves of another fit."""
        self.curves |= other.curves
        self.rows += other.rows
        self.ticks = dict(sorted((self.ticks | other.ticks).items()))
        self._frame()

    def _frame(self) -> None:
        self.y_axis = (self.label, *limits(*(found for _, found in self.rows)))
        self.shape = (self.quantity, self.interval, *((k, *own) for k, own in self.curves.items()))

    def table(self) -> pd.DataFrame:
        name = measure.subject(self.quantity)
        return pd.concat(long_table(keys, name, one[:1], one[None, 1:]) for keys, one in self.rows)

    def drawing(self) -> Drawing:
        assert self.y_axis is not None
        labels, name = pd.Index(list(self.ticks)), capital(str(self.dim))
        across, x = PlotAxis(name), labels.to_numpy()
        are_months = [is_month(self.dim, one) for one in labels]
        if all(are_months) and len(labels) > 2 and (np.diff(labels) == 1).all():
            months = [(float(one), calendar.month_abbr[one]) for one in labels]
            across = PlotAxis(name, (labels.min() - 0.2, labels.max() + 0.2), ticks=months)
        elif all(are_months) or labels.dtype.kind not in "fiuM" or len(labels) < 3:
            names = [shorten(text, 16) for text in self.ticks.values()]
            across = PlotAxis(name, (-0.5, len(names) - 0.5), "names", names=names)
            x = np.arange(len(names), dtype=float)
        curves = []
        for i, (label, own) in enumerate(self.curves.items()):
            found = np.array([own.get(one, [np.nan] * 3) for one in self.ticks])
            has = np.array([one in own for one in self.ticks])
            mean, ends = found[:, 0], found[:, 1:]
            *drawn, reading = fitted_curve(i, label, x[has], mean[has], ends[has], self.interval)
            curves.append((*drawn, reading._replace(values=mean, interval=ends)))
        bands, lines, readings = zip(*curves, strict=True)
        zero = [Rules("zero", "y", np.zeros(1), palette.EDGE)] * (self.quantity in measure.OF_TWO)
        marks = (apart if across.names else list)([*bands, *zero, *lines])
        up = PlotAxis(self.y_axis[0], self.y_axis[1:])
        tips = Tips([*self.ticks.values()], readings, x)
        return Drawing(self.title, marks, across, up, tips=[tips])
