"""The chosen series in two fits, month by month. The fits may be on different grids."""

from __future__ import annotations

from dataclasses import dataclass

from covreg_xr.errors import CovRegError
from covreg_xr.explorer.selections.box import Box
from covreg_xr.explorer.selections.periods import times_of_year
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import Tile, require_data
from covreg_xr.plotting.charts.grouped import GroupedChart

# Longitudes may be counted from either side of the globe.
_TURNS = (0, 360, -360)


def shares_series(state: ViewState) -> bool:
    """Whether the other fit has any of the map's series."""
    assert state.other is not None
    names = state.reader.catalog.names(state.reader.places(state.b).members)
    return not state.other.numbers.keys().isdisjoint(names)


def _counterpart(state: ViewState, there: ViewState, series: int) -> int:
    """The other fit's series of that name, or else its cell at that place."""
    name = state.reader.catalog.name(series)
    if (found := there.subject.numbers.get(name)) is not None:
        return found
    own, places = state.reader.places(series), there.reader.places(there.a)
    if own.is_earth and places.is_earth and places.series.ndim == 2:
        x, y = own.where(series)
        for turn in _TURNS:
            if (found := places.pick(x + turn, y)) is not None:
                return found
    raise CovRegError(f"{there.subject.name} has nothing at {name}. Choose another series.")


def _in_other(state: ViewState) -> ViewState:
    """The same choices, in the other fit."""
    assert state.other is not None
    there = ViewState.initial(state.other).but(mapped=state.mapped)
    if not times_of_year(there.reader):
        raise CovRegError(f"{state.other.name} has no seasons to set beside these.")
    try:
        labels = state.reader.select(state.group)
        group = tuple(known.get_loc(labels[dim]) for dim, known in there.reader.groups.items())
    except KeyError as error:
        raise CovRegError(f"The two fits do not share the group {error}.") from None
    a = _counterpart(state, there, state.a)
    b = a if state.against is None else _counterpart(state, there, state.b)
    there = there.but(a=a, b=b, group=group)
    if state.box is None:
        return there
    left, right, bottom, top = state.box
    for turn in _TURNS:
        boxed = there.but(box=Box(left + turn, right + turn, bottom, top))
        if not isinstance(boxed.side, int):
            return boxed
    raise CovRegError(f"The box holds no data of {state.other.name}. Draw a larger one.")


def _by_month(state: ViewState) -> GroupedChart:
    require_data(state, *state.sides)
    months = state.averages(None, "month")
    name = state.subject.name
    return GroupedChart(state.reader, months, state.group, state.mapped, [state.sides], record=name)


@dataclass(frozen=True)
class BothFitsTile(Tile):
    def content(self, state: ViewState) -> GroupedChart:
        chart = _by_month(state)
        chart.add(_by_month(_in_other(state)))
        return chart
