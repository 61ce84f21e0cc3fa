"""Maps of a quantity at one point, and of the change in a correlation between two."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.charts.drawing import Scale
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.charts.matrix import movement, survey_points
from covreg_xr.plotting.charts.tables import point_columns, side_columns
from covreg_xr.plotting.geography.places import Places
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.index import Index, Side, at_lag, lag_of
from covreg_xr.plotting.source.periods import Average
from covreg_xr.plotting.source.reader import Group, Point, Reader, remembered, summarise

_RISE = Scale("Probability of a rise", 0.0, 1.0, palette.PURPLE_ORANGE)


def over_all(reader: Reader, places: Places, values: np.ndarray) -> np.ndarray:
    """Values for a map's series, as an array over every series."""
    every = np.full((reader.catalog.size, *values.shape[1:]), np.nan)
    every[places.members] = values
    return every


def scale_for(quantity: str, label: str, values: np.ndarray) -> Scale:
    """A scale that holds the values, and is centred on zero if their sign has a meaning."""
    if measure.is_correlation(quantity):
        return Scale(label)
    known = values[np.isfinite(values)]
    if quantity == "variance":
        return Scale(label, 0.0, round_up(known.max(initial=0)), palette.YELLOW_BLUE)
    if quantity == "mean" and known.size and known.min() * known.max() > 0 and np.ptp(known):
        return Scale(label, float(known.min()), float(known.max()), palette.YELLOW_BLUE)
    limit = round_up(np.abs(known).max(initial=0))
    return Scale(label, -limit, limit)


def share_scale(quantity: str, maps: Sequence[FieldChart]) -> None:
    """Give the maps one scale, which holds the values of them all."""
    scale = scale_for(quantity, maps[0].scale.label, np.ravel([one.values for one in maps]))
    for chart in maps:
        chart.scale = scale


def round_up(size: float) -> float:
    """A round number that is at least `size`."""
    unit = 10 ** np.floor(np.log10(size or 1))
    steps = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
    return float(f"{next(step for step in steps if step * unit >= size * (1 - 1e-9)) * unit:.2g}")


def markers(
    reader: Reader, places: Places, against: Side | None, also: Sequence[int] = ()
) -> dict[str, Any]:
    """The options of `FieldChart` that show where a series or an index lies."""
    if against is not None and (lag := lag_of(reader.catalog, places.members)) is not None:
        against = at_lag(reader.catalog, against, lag)
    if not isinstance(against, Index):
        return {"marked": (*([] if against is None else [against]), *also)}
    # A pattern of weights has no edge.
    is_region = min(against.weights) > 0
    return {"marked": tuple(also), "outlined": against.members if is_region else ()}


def map_subject(reader: Reader, places: Places, quantity: str, against: Side | None) -> str:
    """Such as "Correlation of pr with tas, Halifax"."""
    catalog = reader.catalog
    layer = [catalog.texts[dim][i] for dim, i in catalog.shared(places.members).items()]
    if places.kind != "bars" and catalog.is_ragged and catalog.variables is not None:
        layer = [str(catalog.variables[places.members[0]])]
    second, lead = "" if against is None else measure.name_of(reader, against), ""
    if (lag := lag_of(catalog, places.members)) is not None:
        layer = [text for text in layer if text != f"lag {lag}"]
        other = None if against is None else lag_of(catalog, getattr(against, "members", against))
        if other is not None:
            names = ", ".join(layer) or "the map", second
            lead = " · " + (measure.lead(reader, (places.members, against), names) or "no lag")
        if other is not None and 0 in (lag, other):
            second = catalog.without_lag(second)
        else:
            layer.append(f"lag {lag}")
    return measure.subject(quantity, ", ".join(layer), second) + lead


@remembered
def _read(
    reader: Reader,
    quantity: str,
    places: Places,
    point: Point | Average,
    group: Group,
    against: Side | None,
    stat: str,
) -> np.ndarray:
    """(the map's series, draws), with NaN for those that have no data."""
    columns = None if against is None else [against]
    found = reader.read(quantity, point, group, places.members, columns, stat)
    found = found.reshape(len(places.members), -1)
    if measure.is_correlation(quantity):
        return found
    return np.where(reader.live(group)[places.members, None], found, np.nan)


def interval_on_map(
    reader: Reader,
    quantity: str,
    places: Places,
    point: Point | Average,
    group: Group,
    against: Side | None,
    series: Any,
) -> np.ndarray:
    """The interval of some of a map's series."""
    read = functools.partial(_read, reader, quantity, places, point, group, against)
    ends = read("hdi") if isinstance(point, Average) else summarise(read("draws"))[1:].T
    return over_all(reader, places, ends)[series]


@remembered
def _scale(
    reader: Reader, quantity: str, places: Places, group: Group, against: Side | None
) -> tuple[str, np.ndarray]:
    """The label, and values at a few points, so that the scale can hold still while x moves."""
    label = measure.label(reader, quantity, places.members, [] if against is None else [against])
    points = [] if measure.is_correlation(quantity) or not reader.points else survey_points(reader)
    seen = [_read(reader, quantity, places, one, group, against, "mean") for one in points]
    return label, np.ravel(seen)


def quantity_map(
    reader: Reader,
    focus: Focus,
    quantity: str,
    against: Side | None,
    fade: bool = False,
    both: bool = False,
    among: Sequence[int] | None = None,
    marked: Side | None = None,
) -> FieldChart:
    """A quantity of every series on the map of `focus.b`, with a series or an index.

    Args:
        fade: Fade the series whose interval includes zero.
        both: Mark `focus.b` too.
        among: Show only these series.
        marked: What to mark where there is no `against`.
    """
    if fade and quantity in measure.OF_ONE:
        raise CovRegError(f"fade shows where a link may be zero. Leave it out for a {quantity}.")
    places, group = reader.places(focus.b, among), focus.group
    read = functools.partial(_read, reader, quantity, places, focus.where, group, against)
    # The draws of an average would be computed at all its points, and its summaries at a few.
    values = over_all(reader, places, read("mean" if focus.average else "draws").mean(axis=1))
    interval: Any = functools.partial(
        interval_on_map, reader, quantity, places, focus.where, group, against
    )
    if fade or not focus.average:
        interval = interval(slice(None))
    label, elsewhere = _scale(reader, quantity, places, group, against)
    chart = FieldChart(
        reader.title(map_subject(reader, places, quantity, against), focus.where, group),
        places,
        values,
        scale_for(quantity, label, np.r_[values, elsewhere]),
        reader.catalog,
        faded=(interval[:, 0] <= 0) & (interval[:, 1] >= 0) if fade else None,
        interval=interval,
        keys=[side_columns(reader, None, against), point_columns(reader, focus.where, group)],
        **markers(reader, places, marked if against is None else against, [focus.b] * both),
    )
    # Each group has its own empty cells.
    chart.shape = (chart.shape, group)
    return chart


def correlation_map(
    reader: Reader, focus: Focus, fade: bool = False, both: bool = False
) -> FieldChart:
    """The correlation of `focus.a` with every series on the map of `focus.b`."""
    return quantity_map(reader, focus, "correlation", focus.a, fade, both)


@remembered
def _change_scale(reader: Reader, group: Group, scores: str) -> Scale:
    """A scale that holds nearly every change in the fit, and so can stay fixed."""
    largest = np.quantile(movement(reader, group), 0.995)
    limit = next(one for one in (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0) if one >= min(largest, 2))
    return Scale(f"Change in correlation{scores}", -limit, limit)


def change_map(
    reader: Reader,
    focus: Focus,
    start: Point | Average,
    probability: bool = False,
    both: bool = False,
    against: Side | None = None,
) -> FieldChart:
    """The change in a correlation map from `start` to `focus.point`, or the odds of a rise."""
    places, group = reader.places(focus.b), focus.group
    against = focus.a if against is None else against
    before, after = (
        _read(reader, "correlation", places, one, group, against, "draws")
        for one in (start, focus.where)
    )
    difference, scores = after - before, measure.of_scores(reader, [*places.members, against])
    values = difference.mean(axis=1)
    span = f"{reader.describe(start)} → {reader.describe(focus.where)}"
    if probability:
        # What cannot change, such as a series' correlation with itself, counts as even odds.
        rise = np.where(np.abs(difference) < 1e-6, 0.5, difference > 0).mean(axis=1)
        values = np.where(np.isnan(values), np.nan, rise)
        title = f"{_RISE.label} · {span}"
    else:
        subject = map_subject(reader, places, "change in correlation", against)
        title = reader.title(subject, group=group)
    chart = FieldChart(
        title,
        places,
        over_all(reader, places, values),
        _RISE if probability else _change_scale(reader, group, scores),
        reader.catalog,
        interval=None if probability else over_all(reader, places, summarise(difference)[1:].T),
        keys=[side_columns(reader, None, against), reader.select(group), {"at": span}],
        **markers(reader, places, against, [focus.b] * both),
    )
    chart.shape = (chart.shape, group)
    return chart
