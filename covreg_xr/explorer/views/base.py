"""What a view is: tiles in a layout, and the controls that apply to them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.explorer.selections.box import Box
from covreg_xr.explorer.state import ViewState
from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.source.catalog import literal
from covreg_xr.plotting.source.course import choose_part
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.reader import Point


class Sentence(NamedTuple):
    """Plain text, which ends in a link if it has the state of another view."""

    text: str
    heading: str = ""
    link: str = ""
    target: ViewState | None = None


#: The controls of a view that has curves along x, and a position on them.
CURVES = ("along", "fold", "position")
Content = Chart | str | tuple[Sentence, ...]


class Tile(ABC):
    """One card of a view. Subclasses are frozen dataclasses."""

    #: A `"card"`; one `"panel"` of many small maps, or their `"key"`; `"prose"`, or a `"headline"`.
    kind: ClassVar[str] = "card"

    @property
    def draggable(self) -> str | None:
        """What a drag selects: `"both"` for a box, `"width"` for a span. Without one it pans."""
        return None

    @abstractmethod
    def content(self, state: ViewState) -> Content:
        """A chart, HTML, or sentences."""

    def code(self, state: ViewState) -> str | None:
        """A call on `fit.plot` that draws the content, unless another tile's call does."""
        return None

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return state

    def drag(self, state: ViewState, box: Box) -> ViewState:
        return state


@dataclass(frozen=True)
class Split:
    """Parts side by side or one above another, with their shares of the room.

    A part whose share is 0 takes the room that it needs.
    """

    across: bool
    parts: tuple[Split | Tile, ...]
    shares: tuple[float, ...]

    def tiles(self) -> Iterator[Tile]:
        for part in self.parts:
            yield from part.tiles() if isinstance(part, Split) else [part]


def row(*parts: Split | Tile, shares: tuple[float, ...] = ()) -> Split:
    return Split(True, parts, shares or (1,) * len(parts))


def column(*parts: Split | Tile, shares: tuple[float, ...] = ()) -> Split:
    return Split(False, parts, shares or (1,) * len(parts))


@dataclass(frozen=True)
class View:
    """A tab.

    Attributes:
        controls: The parts of the sidebar and of the timeline that it shows.
        headline: The sentence over its plots.
    """

    label: str
    layout: Callable[[ViewState], Split]
    controls: tuple[str, ...] | Callable[[ViewState], tuple[str, ...]]
    hint: str | Callable[[ViewState], str]
    needs_predictor: bool = False
    headline: Callable[[ViewState], str] = lambda state: ""

    def controls_in(self, state: ViewState) -> tuple[str, ...]:
        return self.controls(state) if callable(self.controls) else self.controls

    def hint_in(self, state: ViewState) -> str:
        return self.hint(state) if callable(self.hint) else self.hint


def place(state: ViewState, point: tuple[int | None, ...]) -> dict[str, Any]:
    """A point as plain Python. A predictor at `None` is left out."""
    pairs = zip(state.reader.predictors, point, strict=True)
    return {one.name: one.literal(position) for one, position in pairs if position is not None}


def call(
    state: ViewState,
    method: str,
    *arguments: Any,
    outlines: bool = False,
    labels: dict[Any, Any] | None = None,
    **options: Any,
) -> str:
    """`fit.plot.method(...)` in the state's group. Empty options are left out."""
    group = {dim: literal(label) for dim, label in state.reader.select(state.group).items()}
    given = {
        name: value
        for name, value in (options | {"group": group}).items()
        if _is_given(name, value)
    }
    written = [*map(_written, arguments), *(f"{k}={_written(v)}" for k, v in given.items())]
    if outlines and state.subject.boundaries is not None:
        written.append("boundaries=boundaries")
    # The name of a dimension need not be one in Python.
    written += [f"**{labels!r}"] * bool(labels)
    return f"fit.plot.{method}({', '.join(written)})"


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_written(one)}" for key, one in value.items()) + "}"
    return f"slice({value.start!r}, {value.stop!r})" if isinstance(value, slice) else repr(value)


def layer_labels(state: ViewState) -> dict[Any, Any]:
    """The labels of the variable, level or lag that is mapped, where there are several."""
    catalog, places = state.reader.catalog, state.reader.places(state.b)
    if places.kind != "bars" and catalog.is_ragged and catalog.variables is not None:
        return {"variable": literal(catalog.variables[state.b])}
    shared = catalog.shared(places.members).items()
    return {d: literal(catalog.labels[d][i]) for d, i in shared if len(catalog.labels[d]) > 1}


def shown_part(state: ViewState, quantity: str, part: str | None) -> str | None:
    """The part of a curve to draw. Unlike a plot's default, it holds still as the series change."""
    cycle = state.reader.cycle_of(quantity, state.along)
    return part or ("slow" if choose_part(cycle, None) == "slow" else None)


def curve_options(state: ViewState, side_by_side: bool = False) -> dict[str, Any]:
    """The options that put a curve where the state has it, or draw those of `tracks`."""
    if len(state.point) < 2:
        return {}
    along, at = state.reader.predictors[state.along].name, place(state, state.focus.track)
    if side_by_side and len(tracks(state)) > 1:
        labelled = {one.name for one in state.reader.predictors if one.is_category}
        at = {name: value for name, value in at.items() if name not in labelled}
    return {"along": along, "at": at}


def tracks(state: ViewState) -> list[Point]:
    """A curve for each label of the categorical predictors, if each can have its own colour."""
    every = state.reader.each_label(state.focus.track)
    return every if len(every) <= len(palette.CYCLE) else [state.focus.track]


def map_options(state: ViewState) -> dict[str, Any]:
    """The options that put a map at the state's point, and on the variable of its second series."""
    reader = state.reader
    elsewhere = reader.places(state.a) is not reader.places(state.b)
    of = reader.catalog.spec(state.b) if elsewhere else None
    return {"at": mapped_at(state), "of": of, "outlines": True}


def mapped_at(state: ViewState) -> dict[str, Any]:
    return state.steps.during(state.during) if state.during else place(state, state.point)


def without_data(state: ViewState, *series: int) -> str:
    """A sentence on the first of these series that has nothing to draw, if there is one."""
    reader = state.reader
    for one in (one for one in series if not reader.live(state.group)[one]):
        has_data = np.isfinite(reader.column(reader.data, one, state.group)).any()
        return f"{reader.catalog.name(one)} {'never varies' if has_data else 'has no data'}."
    return ""


def require_data(state: ViewState, *sides: Side) -> None:
    if lacking := without_data(state, *(one for one in sides if isinstance(one, int))):
        raise CovRegError(f"{lacking} Choose another series.")


def _is_given(name: str, value: Any) -> bool:
    # The only series of a fit is named by no labels at all.
    return value is not None and value is not False and (value != {} or name in ("of", "against"))
