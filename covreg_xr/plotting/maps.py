"""Maps of correlation with one series, and of its change between two positions."""

from __future__ import annotations

import numpy as np

from covreg_xr.plotting import style
from covreg_xr.plotting.chart import Focus
from covreg_xr.plotting.field import FieldChart, Scale
from covreg_xr.plotting.geography import Places
from covreg_xr.plotting.reader import Group, Point, Reader, remembered

_CORRELATION = Scale("Correlation")
_CHANGE = Scale("Change in correlation")
_RISE = Scale("Probability of a rise", 0.0, 1.0, style.PURPLE_ORANGE)


def _spread(reader: Reader, places: Places, values: np.ndarray) -> np.ndarray:
    """Values for a map's series, as an array over every series."""
    every = np.full((reader.catalog.size, *values.shape[1:]), np.nan)
    every[places.members] = values
    return every


@remembered
def _row(
    reader: Reader, places: Places, point: Point, group: Group, a: int, stat: str
) -> np.ndarray:
    found = reader.read("correlation", point, group, places.members, [a], stat)
    return _spread(reader, places, found[0, :, 0])


def correlation_map(
    reader: Reader, focus: Focus, fade: bool = False, both: bool = False
) -> FieldChart:
    """The correlation of `focus.a` with every series on the map of `focus.b`.

    Args:
        fade: Fade the series whose interval includes zero.
        both: Mark `focus.b` as well as `focus.a`.
    """
    places = reader.places(focus.b)
    where = (places, focus.point, focus.group, focus.a)
    interval = _row(reader, *where, "hdi") if fade else None
    chart = FieldChart(
        f"{_subject(reader, places, focus, 'Correlation')} · "
        + reader.describe(focus.point, focus.group),
        places,
        _row(reader, *where, "mean"),
        _CORRELATION,
        reader.catalog.names,
        marked=(focus.a, focus.b) if both else (focus.a,),
        faded=None if interval is None else (interval[:, 0] <= 0) & (interval[:, 1] >= 0),
        interval=interval,
    )
    # Each group has its own empty cells.
    chart.shape = (chart.shape, focus.group)
    return chart


def _subject(reader: Reader, places: Places, focus: Focus, quantity: str) -> str:
    """Such as "Correlation of pr with tas, Halifax"."""
    catalog = reader.catalog
    layer = []
    if places.kind != "bars":
        ends = [catalog.unravel(int(series)) for series in places.members[[0, -1]]]
        layer = [catalog.texts[d][i] for d, i in ends[0].items() if i == ends[1][d]]
        layer = layer if len(places.members) > 1 else []
        if catalog.is_ragged and catalog.variables is not None:
            layer = [str(catalog.variables[places.members[0]])]
    of = f" of {', '.join(layer)}" if layer else ""
    return f"{quantity}{of} with {style.shorten(catalog.name(focus.a), 36)}"


def change(
    reader: Reader, start: Point, end: Point, group: Group, rows: np.ndarray, a: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean change in the rows' correlations with `a`, and the probability that it is a rise."""
    before, after = (
        reader.read("correlation", point, group, rows, [a], "draws")[0, :, 0]
        for point in (start, end)
    )
    difference = after - before
    # What cannot change, such as a series' correlation with itself, counts as even odds.
    rise = np.where(np.abs(difference) < 1e-6, 0.5, difference > 0).mean(axis=1)
    mean = difference.mean(axis=1)
    return mean, np.where(np.isnan(mean), np.nan, rise)


def change_maps(
    reader: Reader, focus: Focus, start: Point, both: bool = False
) -> tuple[FieldChart, FieldChart]:
    """The change in a correlation map from `start` to `focus.point`, and the odds of a rise."""
    places = reader.places(focus.b)
    found = change(reader, start, focus.point, focus.group, places.members, focus.a)
    span = f"{reader.describe(start, focus.group)} → {reader.describe(focus.point, focus.group)}"
    titles = (_subject(reader, places, focus, "Change in correlation"), "Probability of a rise")
    size, odds = (
        FieldChart(
            title if scale is _CHANGE else f"{title} · {span}",
            places,
            _spread(reader, places, values),
            scale,
            reader.catalog.names,
            marked=(focus.a, focus.b) if both else (focus.a,),
        )
        for title, values, scale in zip(titles, found, (_CHANGE, _RISE), strict=True)
    )
    size.shape, odds.shape = (size.shape, focus.group), (odds.shape, focus.group)
    return size, odds
