"""Maps of correlation with one series, and of its change between two positions."""

from __future__ import annotations

import numpy as np

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.charts.field import FieldChart, Scale
from covreg_xr.plotting.charts.matrix import movement
from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.source.reader import Group, Point, Reader, remembered, summarise
from covreg_xr.plotting.source.text import shorten

_CORRELATION = Scale("Correlation")
_RISE = Scale("Probability of a rise", 0.0, 1.0, palette.PURPLE_ORANGE)


def _spread(reader: Reader, places: Places, values: np.ndarray) -> np.ndarray:
    """Values for a map's series, as an array over every series."""
    every = np.full((reader.catalog.size, *values.shape[1:]), np.nan)
    every[places.members] = values
    return every


@remembered
def _draws(reader: Reader, places: Places, point: Point, group: Group, a: int) -> np.ndarray:
    return reader.read("correlation", point, group, places.members, [a], "draws")[0, :, 0]


def correlation_map(
    reader: Reader, focus: Focus, fade: bool = False, both: bool = False
) -> FieldChart:
    """The correlation of `focus.a` with every series on the map of `focus.b`.

    Args:
        fade: Fade the series whose interval includes zero.
        both: Mark `focus.b` as well as `focus.a`.
    """
    places = reader.places(focus.b)
    draws = _draws(reader, places, focus.point, focus.group, focus.a)
    interval = _spread(reader, places, summarise(draws)[1:].T) if fade else None
    subject = _subject(reader, places, focus, "Correlation")
    chart = FieldChart(
        reader.title(subject, focus.point, focus.group),
        places,
        _spread(reader, places, draws.mean(axis=1)),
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
    layer = [catalog.texts[dim][i] for dim, i in catalog.shared(places.members).items()]
    if places.kind != "bars" and catalog.is_ragged and catalog.variables is not None:
        layer = [str(catalog.variables[places.members[0]])]
    of = f" of {', '.join(layer)}" if layer else ""
    return f"{quantity}{of} with {shorten(catalog.name(focus.a), 36)}"


@remembered
def _change_scale(reader: Reader, group: Group) -> Scale:
    """A scale that holds nearly every change in the fit, and so can stay fixed."""
    largest = np.quantile(movement(reader, group), 0.995)
    limit = next(one for one in (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0) if one >= min(largest, 2))
    return Scale("Change in correlation", -limit, limit)


def change_map(
    reader: Reader, focus: Focus, start: Point, probability: bool = False, both: bool = False
) -> FieldChart:
    """The change in a correlation map from `start` to `focus.point`, or the odds of a rise."""
    places, group = reader.places(focus.b), focus.group
    before, after = (_draws(reader, places, one, group, focus.a) for one in (start, focus.point))
    difference = after - before
    values = difference.mean(axis=1)
    if probability:
        # What cannot change, such as a series' correlation with itself, counts as even odds.
        rise = np.where(np.abs(difference) < 1e-6, 0.5, difference > 0).mean(axis=1)
        values = np.where(np.isnan(values), np.nan, rise)
        title = f"{_RISE.label} · {reader.describe(start)} → {reader.describe(focus.point)}"
    else:
        subject = _subject(reader, places, focus, "Change in correlation")
        title = reader.title(subject, group=group)
    chart = FieldChart(
        title,
        places,
        _spread(reader, places, values),
        _RISE if probability else _change_scale(reader, group),
        reader.catalog.names,
        marked=(focus.a, focus.b) if both else (focus.a,),
    )
    chart.shape = (chart.shape, group)
    return chart
