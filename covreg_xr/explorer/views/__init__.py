"""The explorer's tabs, one module each."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from covreg_xr.errors import CovRegError
from covreg_xr.explorer import task
from covreg_xr.explorer.selections.periods import times_of_year
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import (
    change,
    diagnostics,
    findings,
    map,
    matrix,
    modes,
    months,
    overview,
    pair,
    series,
)
from covreg_xr.explorer.views.base import Content, Sentence, Split, Tile, column, without_data
from covreg_xr.explorer.widgets import look

Contents = dict[Tile, Content]
_AT_ONCE = 3
_MODULES = findings, overview, map, months, matrix, pair, series, change, modes, diagnostics
VIEWS = {module.VIEW.label.lower(): module.VIEW for module in _MODULES}


@dataclass(frozen=True)
class HeadlineTile(Tile):
    """Why there is nothing to draw, or else what the view has to say."""

    kind = "headline"

    def content(self, state: ViewState) -> tuple[Sentence, ...]:
        view, chosen = VIEWS[state.view], [state.b, *[state.a] * (state.box is None)]
        chosen *= "pair" in view.controls_in(state)
        lacking = without_data(state, *[state.missed] if state.missed is not None else chosen)
        try:
            text = f"{lacking} Choose another series." if lacking else view.headline(state)
        except CovRegError:  # The view's own tiles say why.
            text = ""
        return (Sentence(text),) if text else ()


def available(subject: Subject) -> list[str]:
    """The views that make sense for a fit."""
    hidden = {"diagnostics"} if subject.provisional else set()
    if not subject.reader.predictors:
        hidden |= {name for name, view in VIEWS.items() if view.needs_predictor}
    if not times_of_year(subject.reader):
        hidden.add("months")
    return [name for name in VIEWS if name not in hidden]


def layout_of(state: ViewState) -> Split:
    return column(HeadlineTile(), VIEWS[state.view].layout(state), shares=(0, 1))


def _content(state: ViewState, tile: Tile) -> Content:
    try:
        return tile.content(state)
    except Exception as error:
        words, is_prose = task.explain(error), tile.kind in ("prose", "headline")
        return (Sentence(words),) if is_prose else look.paragraph(words, "empty")


def compute(state: ViewState) -> Contents:
    """What each tile of the state's view shows. A tile that fails says why."""
    tiles = list(layout_of(state).tiles())
    # A running fit needs the cores.
    if state.subject.provisional:
        return {tile: _content(state, tile) for tile in tiles}
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return dict(zip(tiles, pool.map(partial(_content, state), tiles), strict=True))
