"""The map, the matrix, the pair and the series together."""

from __future__ import annotations

from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import CURVES, Split, View, row
from covreg_xr.explorer.views.map import HINT, MapTile
from covreg_xr.explorer.views.matrix import MatrixTile
from covreg_xr.explorer.views.pair import over_curves


def _layout(state: ViewState) -> Split:
    wide = state.reader.places(state.b).proportion > 1.4
    return over_curves(state, row(MapTile(), MatrixTile(), shares=(4, 3) if wide else (1, 1)))


VIEW = View(
    "Overview",
    _layout,
    ("pair", "mapped", "fade", "matrix", *CURVES, "during", "lag"),
    f"{HINT} Click a curve to move there.",
)
