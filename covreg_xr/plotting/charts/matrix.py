"""The matrix at one position, as an image with labelled ticks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError
from covreg_xr.plotting.charts.chart import Chart, Focus, with_few_draws
from covreg_xr.plotting.charts.drawing import (
    INTERVAL,
    Cells,
    Drawing,
    Ends,
    Mark,
    Pins,
    PlotAxis,
    Scale,
    image,
)
from covreg_xr.plotting.charts.tables import long_table, point_columns
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.index import lag_of
from covreg_xr.plotting.source.periods import Average
from covreg_xr.plotting.source.reader import MATRICES, Group, Point, Reader, remembered

#: The most series that a matrix shows unless they are named.
MOST_SERIES = 256
ORDERS = ("given", "clustered")
_SURVEYED = 6
# Up to this many series, the intervals are of all the draws.
_FEW_SERIES = 64


@remembered
def default_series(reader: Reader, group: Group, most: int = MOST_SERIES) -> tuple[int, ...]:
    """Every series that varies, or an even spread of them where they are too many."""
    live = reader.live(group)
    chosen = np.flatnonzero(live)
    if len(chosen) > most:
        block = reader.catalog.spread(most)
        # A block can miss the sea in a field that is nearly all land.
        sparse = np.count_nonzero(live[block]) < max(most // 16, 8)
        chosen = chosen[:most] if sparse else block[live[block]]
    return tuple(chosen.tolist())


def survey_points(reader: Reader) -> list[Point]:
    """A few points, spaced by irrational steps so that no cycle catches them all in one phase."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])
    steps = np.resize(steps, len(reader.predictors))
    sizes = np.array([len(predictor) for predictor in reader.predictors])
    return [tuple((((0.5 + k * steps) % 1) * sizes).astype(int).tolist()) for k in range(_SURVEYED)]


@remembered
def _survey(reader: Reader, quantity: str, group: Group, series: tuple[int, ...]) -> np.ndarray:
    """The matrix at a few points, to settle what must hold still while x moves."""
    points = survey_points(reader)
    return np.array([reader.read(quantity, one, group, series, series)[0] for one in points])


def movement(reader: Reader, group: Group) -> np.ndarray:
    """Roughly how far the correlation of each pair of `default_series` ranges."""
    seen = _survey(reader, "correlation", group, default_series(reader, group))
    return np.nan_to_num(np.ptp(seen, axis=0))


@remembered
def liveliest_pair(reader: Reader, group: Group) -> tuple[int, int]:
    """A pair whose correlation moves much, on the map if it can be: a good place to start."""
    series = np.array(default_series(reader, group), dtype=int)
    if len(series) < 2:
        return (int(series[0]),) * 2 if len(series) else (0, 0)  # type: ignore[return-value]
    mapped = np.isin(series, reader.places(int(series[0])).members)
    merit = movement(reader, group) + 2 * np.outer(mapped, mapped)
    np.fill_diagonal(merit, -1)
    row, column = np.unravel_index(np.argmax(merit), merit.shape)
    return int(series[row]), int(series[column])


@remembered
def _clustered(reader: Reader, group: Group, series: tuple[int, ...]) -> np.ndarray:
    from scipy.cluster import hierarchy

    if len(series) < 3:
        return np.arange(len(series))
    typical = np.nan_to_num(_survey(reader, "correlation", group, series).mean(axis=0))
    distances = np.clip(1 - typical, 0, 2)[np.triu_indices(len(series), 1)]
    return hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=True))


@remembered
def _limit(reader: Reader, quantity: str, group: Group, series: tuple[int, ...]) -> float:
    """The end of the colour scale. The few largest covariances would wash out all the rest."""
    if quantity == "correlation":
        return 1.0
    sizes = np.abs(_survey(reader, quantity, group, series))
    if quantity == "partial_correlation" and len(series) > 1:
        # Among many series these are all small, but for the diagonal.
        sizes = sizes[:, ~np.eye(len(series), dtype=bool)]
    return float(f"{np.quantile(np.nan_to_num(sizes), 0.995):.2g}") or 1.0


@remembered
def _matrix(
    reader: Reader,
    quantity: str,
    point: Point | Average,
    group: Group,
    rows: tuple[int, ...],
    columns: tuple[int, ...],
) -> np.ndarray:
    return reader.read(quantity, point, group, rows, columns)[0]


class MatrixChart(Chart):
    """A matrix at `focus.point`.

    Args:
        quantity: One of `MATRICES`.
        order: One of `ORDERS`. Clusters are the same at every x.
        series: The series to show. Default: `default_series`.
        marked: Mark the cell of the focus's pair.
        lag2: The lag of the columns, if it is not that of the rows.
    """

    def __init__(
        self,
        reader: Reader,
        focus: Focus,
        quantity: str = "correlation",
        order: str = "given",
        series: tuple[int, ...] | None = None,
        marked: bool = False,
        lag2: int | None = None,
    ) -> None:
        for name, value, choices in (("quantity", quantity, MATRICES), ("order", order, ORDERS)):
            if value not in choices:
                raise CovRegError(f"{name} must be one of {choices}, not {value!r}.")
        self.reader, self.focus, self.quantity = reader, focus, quantity
        group, catalog = focus.group, reader.catalog
        shown = series or default_series(reader, group)
        ranks = _clustered(reader, group, shown) if order == "clustered" else np.arange(len(shown))
        self.series = np.array(shown)[ranks]
        columns = shown if lag2 is None else tuple(catalog.at_lag(shown, lag2))
        self.values = _matrix(reader, quantity, focus.where, group, shown, columns)[
            np.ix_(ranks, ranks)
        ]
        self.columns, self.names = np.array(columns)[ranks], catalog.names(self.series)
        self.sampled, self.kind = (
            (reader, INTERVAL) if len(shown) <= _FEW_SERIES else with_few_draws(reader)
        )
        self.limit = _limit(reader, quantity, group, shown)
        self.label = measure.label(reader, quantity, shown)
        subject = f"{measure.subject(quantity)} matrix"
        if (lag := lag_of(catalog, shown)) is not None:
            self.names = list(map(catalog.without_lag, self.names))
            subject += f", lag {lag}" if lag2 is None else f", lag {lag} (rows) with {lag2}"
            if lead := measure.lead(reader, (shown, columns), ("the row", "the column")):
                subject += f" · {lead}"
        total = np.count_nonzero(reader.live(group))
        if series is None and len(shown) < total:
            subject = f"{subject}, {len(shown)} of {total:,} series"
        self.title = reader.title(subject, focus.where, group)
        self.marks: list[Mark] = []
        if marked:
            row, column = (np.flatnonzero(self.series == one) for one in (focus.a, focus.b))
            self.marks = [Pins(column[: len(row)] * 1.0, row[: len(column)] * 1.0, ["square"])]
        self.shape = (quantity, self.limit, group, tuple(self.series.tolist()))

    def pick(self, x: float, y: float) -> tuple[int, int] | None:
        """The series of the row and of the column at a click."""
        row, column = round(y), round(x)
        if not (0 <= row < len(self.series) and 0 <= column < len(self.series)):
            return None
        return int(self.series[row]), int(self.series[column])

    def _interval(self, cells: np.ndarray) -> np.ndarray:
        """That of some cells, which are numbered row by row."""
        at = np.divmod(cells, len(self.series))
        (rows, i), (columns, j) = (np.unique(one, return_inverse=True) for one in at)
        asked = self.focus.where, self.focus.group, self.series[rows], self.columns[columns]
        return self.sampled.read(self.quantity, *asked, "hdi")[0, i, j]

    def table(self) -> pd.DataFrame:
        size, catalog = len(self.series), self.reader.catalog
        keys = [
            catalog.columns(np.repeat(self.series, size)),
            catalog.columns(np.tile(self.columns, size), "2"),
            point_columns(self.reader, self.focus.where, self.focus.group),
        ]
        return long_table(keys, self.label, self.values.ravel(), self._interval(np.arange(size**2)))

    def drawing(self) -> Drawing:
        scale = Scale(self.label, -self.limit, self.limit)
        return matrix_drawing(
            self.title, self.names, self.values, scale, self.marks, self._interval, self.kind
        )


def matrix_drawing(
    title: str,
    names: Sequence[str],
    values: np.ndarray,
    scale: Scale,
    marks: Sequence[Mark],
    interval: Ends,
    kind: str = INTERVAL,
) -> Drawing:
    size = len(names)
    places = image(np.arange(size), np.arange(size), ("Column", "Row"))
    across = PlotAxis("", (-0.5, size - 0.5), "names", names=names)
    down = PlotAxis("", (size - 0.5, -0.5), "names", names=names)
    cells = Cells(places, places.series, values.ravel(), scale, interval=interval, kind=kind)
    return Drawing(title, [cells, *marks], across, down, (620, 540))
