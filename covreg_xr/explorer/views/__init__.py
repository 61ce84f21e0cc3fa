"""The explorer's tabs, one module each."""

from covreg_xr.explorer.views import change, diagnostics, map, matrix, modes, overview, pair, series
from covreg_xr.plotting.source.reader import Reader

VIEWS = {
    module.VIEW.label.lower(): module.VIEW
    for module in (overview, map, matrix, pair, series, change, modes, diagnostics)
}


def available(reader: Reader) -> list[str]:
    """The views that make sense for a fit."""
    return [name for name, view in VIEWS.items() if reader.predictors or not view.needs_predictor]
