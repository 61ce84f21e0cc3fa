"""A quantity's average over each group of points, as a curve along the groups."""

from __future__ import annotations

import calendar
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.along import apart
from covreg_xr.plotting.charts.chart import Chart, limits
from covreg_xr.plotting.charts.curves import interval_name
from covreg_xr.plotting.charts.drawing import Band, Drawing, Line, Mark, PlotAxis, Rules
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.periods import Average, is_month
from covreg_xr.plotting.source.reader import Group, Reader
from covreg_xr.plotting.source.text import capital, shorten


class GroupedChart(Chart):
    """It runs along the first key of `groupby`. Further keys, and `sides`, give a curve each."""

    def __init__(
        self,
        reader: Reader,
        averages: Sequence[Average],
        group: Group,
        quantity: str,
        sides: Sequence[tuple[Side, ...]],
        stat: str = "hdi",
    ) -> None:
        self.interval, self.quantity = interval_name(stat), quantity
        if not averages[0].labels:
            raise CovRegError("groupby=() gives one value, not a curve. Name what to group by.")
        subject, names = measure.name_curves(reader, quantity, sides)
        self.title = reader.title(
            " · ".join(filter(None, [subject, averages[0].period.name])), (), group
        )
        self.dim, self.shape = averages[0].labels[0][0], (quantity, tuple(sides))
        self.ticks = {one.labels[0][1]: one.names[0] for one in averages}
        rows = []
        for (own, name), one in itertools.product(zip(sides, names, strict=True), averages):
            found = [
                reader.read(quantity, one, group, own[:1], own[1:] or None, s)
                for s in ("mean", stat)
            ]
            label = ", ".join(filter(None, [name, *one.names[1:]]))
            rows.append((label, one.labels[0][1], one.names[0], *np.concatenate(found, axis=None)))
        self.rows = pd.DataFrame(rows, columns=["series", "x", "at", "value", "lower", "higher"])
        if (count := self.rows["series"].nunique()) > len(palette.CYCLE):
            raise CovRegError(f"{count} curves are too many for one plot. Select up to six.")
        ends = self.rows[["value", "lower", "higher"]].to_numpy(float).ravel()
        self.label = measure.label(reader, quantity, *zip(*sides, strict=True))
        self.y_axis = (self.label, *limits(ends))

    def table(self) -> pd.DataFrame:
        return self.rows.drop(columns="x").assign(quantity=measure.subject(self.quantity))

    def drawing(self) -> Drawing:
        assert self.y_axis is not None
        labels, name = pd.Index(list(self.ticks)), capital(str(self.dim))
        across, x = PlotAxis(name), self.rows["x"].to_numpy()
        if all(is_month(self.dim, one) for one in labels):
            months = [(float(one), calendar.month_abbr[one]) for one in labels]
            across = PlotAxis(name, (labels.min() - 0.2, labels.max() + 0.2), ticks=months)
        elif labels.dtype.kind not in "fiuM" or len(labels) < 3:
            names = [shorten(text, 16) for text in self.ticks.values()]
            across = PlotAxis(name, (-0.5, len(names) - 0.5), "names", names=names)
            x = np.array([list(self.ticks).index(one) for one in self.rows["x"]], dtype=float)
        under: list[Mark] = []
        over: list[Mark] = []
        for i, (label, own) in enumerate(self.rows.assign(x=x).groupby("series", sort=False)):
            suffix, colour = f" {i + 1}" * (i > 0), palette.colour(i)
            at, mean, lower, higher = (own[k].to_numpy() for k in ("x", "value", "lower", "higher"))
            under.append(Band(f"band{suffix}", at, lower, higher, colour, self.interval * (not i)))
            text = shorten(str(label), 40) or "Posterior mean"
            over.append(Line(f"mean{suffix}", at, mean, colour, label=text, at=own["at"].tolist()))
        if self.quantity in measure.OF_TWO:
            under.append(Rules("zero", "y", np.zeros(1), palette.EDGE))
        marks = apart([*under, *over]) if across.names else [*under, *over]
        return Drawing(self.title, marks, across, PlotAxis(self.y_axis[0], self.y_axis[1:]))
