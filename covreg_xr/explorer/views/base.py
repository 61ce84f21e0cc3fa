"""What a view is: tiles in a layout, and the controls that apply to them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer.state import ViewState
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.source.catalog import literal


class Tile(ABC):
    """One card of a view. Subclasses are frozen dataclasses."""

    @abstractmethod
    def content(self, state: ViewState) -> Chart | str:
        """A chart, or HTML."""

    def code(self, state: ViewState) -> str | None:
        """A call on `fit.plot` that draws the content, unless another tile's call does."""
        return None

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return state


@dataclass(frozen=True)
class Split:
    """Parts side by side or one above another, with their shares of the room."""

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
    """A tab. `controls` names the parts of the sidebar and of the timeline that it shows."""

    label: str
    layout: Callable[[ViewState], Split]
    controls: tuple[str, ...]
    hint: str
    needs_predictor: bool = False


def place(state: ViewState, point: tuple[int | None, ...]) -> dict[str, Any]:
    """A point as plain Python. A predictor at `None` is left out."""
    pairs = zip(state.reader.predictors, point, strict=True)
    return {one.name: one.literal(position) for one, position in pairs if position is not None}


def call(
    state: ViewState, method: str, *arguments: Any, outlines: bool = False, **options: Any
) -> str:
    """`fit.plot.method(...)` in the state's group. Empty options are left out."""
    group = {dim: literal(label) for dim, label in state.reader.select(state.group).items()}
    given = {
        name: value for name, value in (options | {"group": group}).items() if _is_given(value)
    }
    written = [*map(repr, arguments), *(f"{name}={value!r}" for name, value in given.items())]
    if outlines and state.reader.outlines:
        written.append("boundaries=boundaries")
    return f"fit.plot.{method}({', '.join(written)})"


def curve_options(state: ViewState) -> dict[str, Any]:
    """The options that put a curve where the state has it."""
    if len(state.point) < 2:
        return {}
    along = state.reader.predictors[state.along].name
    return {"along": along, "at": place(state, state.focus.track)}


def map_options(state: ViewState) -> dict[str, Any]:
    """The options that put a map at the state's point, and on the variable of its second series."""
    reader = state.reader
    elsewhere = reader.places(state.a) is not reader.places(state.b)
    of = reader.catalog.spec(state.b) if elsewhere else None
    return {"at": place(state, state.point), "of": of, "outlines": True}


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and value != {}
