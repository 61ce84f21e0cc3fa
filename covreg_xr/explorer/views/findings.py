"""The first view: what was found, and a picture of the clearest changes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer.findings import findings
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views import overview
from covreg_xr.explorer.views.base import Content, Sentence, Split, Tile, View, column, row
from covreg_xr.explorer.views.change import CourseTile, DifferenceTile
from covreg_xr.explorer.views.pair import PairTile
from covreg_xr.explorer.views.series import SeriesTile
from covreg_xr.plotting.summary import standing

_VERDICTS = {
    "good": "The fit converged, with no warning.",
    "doubtful": "The fit converged, but read its warnings.",
    "bad": "The fit has not converged, so take these sizes as rough.",
}


def _link(view: str) -> str:
    return f"See the {'comparison' if view == 'change' else view}"


@dataclass(frozen=True)
class FindingsTile(Tile):
    kind = "prose"

    def content(self, state: ViewState) -> tuple[Sentence, ...]:
        *found, record = findings(state)
        verdict = _VERDICTS[standing(state.subject.fit)[1]]
        return tuple(
            Sentence(one.text, one.heading, _link(one.target.view), one.target)
            for one in (*found, record._replace(text=f"{record.text} {verdict}"))
        )


@dataclass(frozen=True)
class PictureTile(Tile):
    """A plot from the view of the finding in which most of `quantity` changes."""

    quantity: str

    def _source(self, state: ViewState) -> tuple[Tile, ViewState]:
        # Where nothing is clear, the record's own course says more than the seasons'.
        own = [one for one in reversed(findings(state)) if one.quantity == self.quantity]
        target = max(own, key=lambda one: (one.share, one.target.view == "change")).target
        is_pair = self.quantity == "correlation"
        if target.view != "change":
            return PairTile() if is_pair else SeriesTile(), target
        if is_pair or state.reader.places(target.b).kind == "bars":
            return CourseTile(target.between == "seasons"), target
        return DifferenceTile(), target

    def content(self, state: ViewState) -> Content:
        tile, target = self._source(state)
        return tile.content(target)

    def code(self, state: ViewState) -> str | None:
        tile, target = self._source(state)
        return tile.code(target)

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return self._source(state)[1]


def _is_found(state: ViewState) -> bool:
    """Until a fit ends it has no findings, and this view is the overview."""
    return not state.subject.provisional


def _layout(state: ViewState) -> Split:
    if not _is_found(state):
        return overview.VIEW.layout(state)
    quantities = ("variance", "correlation")[: state.reader.live(state.group).sum()]
    pictures = row(*map(PictureTile, quantities)) if state.point else overview.VIEW.layout(state)
    return column(FindingsTile(), pictures, shares=(0, 1))


_HINT = (
    "A change is clear if the series' own rows show it, allowing for their autocorrelation. At "
    "most 5% of the clear ones are expected to be false. The two seasons are the most unlike, so "
    "they are tested at 1%, and their view may show more."
)
VIEW = View(
    "Findings",
    _layout,
    lambda state: () if _is_found(state) else overview.VIEW.controls_in(state),
    lambda state: _HINT if _is_found(state) else overview.VIEW.hint_in(state),
)
