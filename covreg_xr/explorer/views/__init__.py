"""The explorer's tabs, one module each."""

from covreg_xr.explorer import task
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import change, diagnostics, map, matrix, modes, overview, pair, series
from covreg_xr.explorer.views.base import Tile
from covreg_xr.explorer.widgets import look
from covreg_xr.plotting.charts.chart import Chart

Contents = dict[Tile, Chart | str]
VIEWS = {
    module.VIEW.label.lower(): module.VIEW
    for module in (overview, map, matrix, pair, series, change, modes, diagnostics)
}


def available(subject: Subject) -> list[str]:
    """The views that make sense for a fit."""
    hidden = {"diagnostics"} if subject.provisional else set()
    if not subject.reader.predictors:
        hidden |= {name for name, view in VIEWS.items() if view.needs_predictor}
    return [name for name in VIEWS if name not in hidden]


def compute(state: ViewState) -> Contents:
    """What each tile of the state's view shows. A tile that fails says why."""
    contents: Contents = {}
    for tile in VIEWS[state.view].layout(state).tiles():
        try:
            contents[tile] = tile.content(state)
        except Exception as error:
            contents[tile] = look.paragraph(task.explain(error), "empty")
    return contents
