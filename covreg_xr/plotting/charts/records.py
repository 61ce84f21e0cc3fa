"""Simulated records beside the real one: their persistence, their totals and their worst runs."""

from __future__ import annotations

import calendar

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.charts.drawing import (
    Band,
    Dots,
    Drawing,
    Line,
    Mark,
    PlotAxis,
    Reading,
    Tips,
)
from covreg_xr.plotting.source.reader import Group, Reader
from covreg_xr.plotting.source.text import shorten, with_units

_LAGS, _LONGEST_RUN = 12, 10
# The share of a total's rows that must have values, and the fewest totals.
_COMPLETE, _FEWEST = 0.8, 3


class RecordsChart(Chart):
    """A statistic, shaped (x, records), of the real record and then of each simulated one."""

    def __init__(self, title: str, x: np.ndarray, values: pd.DataFrame, *axes: PlotAxis) -> None:
        self.title, self.shape, self.x, self.axes = title, title, x, axes
        self.observed = values.iloc[:, 0].to_numpy()
        self.simulated = values.iloc[:, 1:].quantile([0.5, 0.025, 0.975], axis=1).to_numpy()

    def table(self) -> pd.DataFrame:
        columns = dict(zip(("value", "lower", "higher"), self.simulated, strict=True))
        return pd.DataFrame({"at": self.x, "observed": self.observed} | columns)

    def drawing(self) -> Drawing:
        marks: list[Mark] = [
            Band("band", self.x, self.simulated[1], self.simulated[2], label="95% of simulated"),
            Line("median", self.x, self.simulated[0], label="Median"),
            Dots("record", self.x, self.observed, palette.INK, 4.5, "Record"),
        ]
        across, up = self.axes
        heads = [
            calendar.month_name[x] if across.ticks else f"{across.label}: {x:.3g}" for x in self.x
        ]
        simulated = Reading("Simulated", self.simulated[0], self.simulated[1:].T, "95% from")
        tips = Tips(heads, [simulated, Reading("Record", self.observed)], self.x)
        return Drawing(self.title, marks, across, up, (480, 260), tips=[tips])


def _records(reader: Reader, series: int, group: Group, draws: int, seed: int) -> pd.DataFrame:
    """The real record and the simulated ones, with its gaps, indexed by member and by step."""
    orders = reader.layout.ordered_dims()
    if len(orders) != 1:
        raise CovRegError(f"plot.records needs rows in one order, and these lie on {list(orders)}.")
    [(dim, order)], simulated = orders.items(), reader.fit.sample_predictive(None, draws, seed)
    every = [reader.data, *(simulated.isel(draw=k) for k in range(draws))]
    values = np.column_stack([reader.column(one, series, group) for one in every])
    values[np.isnan(values[:, 0])] = np.nan
    field = values.reshape(*reader.sizes.values(), -1)
    field = np.moveaxis(field, list(reader.sizes).index(dim), -2)[..., order, :]
    index = pd.MultiIndex.from_product([range(len(values) // len(order)), order])
    return pd.DataFrame(field.reshape(values.shape), index)


def records_charts(reader: Reader, series: int, group: Group, draws: int, seed: int) -> list[Chart]:
    """By month and by year if the dates allow it, and otherwise by lag and in blocks of rows."""
    table, name = _records(reader, series, group, draws, seed), reader.catalog.name(series)
    member, step = (table.index.get_level_values(level).to_numpy() for level in (0, 1))
    rows, sources = step.max() + 1, [one.source for one in reader.layout.predictors if one.clock]
    length, unit, month = max(1, round(rows**0.5 / 2)), "blocks", None
    if sources and (dates := reader.data[sources[0]]).shape == (rows,):
        years = len(np.unique(12 * dates.dt.year + dates.dt.month)) / len(np.unique(dates.dt.month))
        if years >= _FEWEST and rows > 1.5 * years:
            length, unit, month = round(rows / years), "years", dates.dt.month.values
    if rows < _FEWEST * length or not table[0].std() > 0:
        raise CovRegError(f"{name} has too few different values to compare. Choose another series.")

    def title(subject: str) -> str:
        return reader.title(f"{subject} of {shorten(name, 30)}", group=group)

    if month is None:
        earlier = table.groupby(member).shift
        found = pd.DataFrame({k: table.corrwith(earlier(k)) for k in range(1, _LAGS + 1)}).T
        axes = PlotAxis("Lag (rows)"), PlotAxis("Correlation")
    else:
        anomalies = table - table.groupby(month[step]).transform("mean")
        earlier, parts = anomalies.groupby(member).shift(), anomalies.groupby(month[step])
        found = pd.DataFrame({k: one.corrwith(earlier) for k, one in parts}).T
        ticks = list(enumerate("JFMAMJJASOND", 1))
        axes = PlotAxis("Month", ticks=ticks), PlotAxis("Correlation with the row before")
    charts: list[Chart] = [RecordsChart(title("Persistence"), found.index.to_numpy(), found, *axes)]

    def running(count: int) -> pd.DataFrame:
        means = table.groupby(member).rolling(count, int(np.ceil(_COMPLETE * count))).mean()
        return means[np.arange(len(table)) % rows >= count - 1]

    means = running(length)
    totals = (length * means[np.arange(len(means)) % (rows - length + 1) % length == 0]).dropna()
    ranked, shares = np.sort(totals, axis=0), 100 * (np.arange(len(totals)) + 0.5) / len(totals)
    span = "Yearly total" if unit == "years" else f"Total of {length} rows"
    axes = PlotAxis(f"Share of {unit} with less (%)"), PlotAxis(span)
    charts.append(RecordsChart(title("Totals"), shares, pd.DataFrame(ranked), *axes))
    runs = np.arange(1, min(_LONGEST_RUN, rows // length - 1) + 1)
    lowest = pd.DataFrame([running(k * length).min() for k in runs])
    axes = PlotAxis(f"Length ({unit})"), PlotAxis(with_units("Lowest mean", reader.units(series)))
    return [*charts, RecordsChart(title("Worst runs"), runs, lowest, *axes)]
