"""Whether the fit can be trusted. This view alone uses every draw."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from covreg_xr.explorer import advice
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views.base import Tile, View, call, column, row
from covreg_xr.explorer.widgets import look
from covreg_xr.plotting import summary
from covreg_xr.plotting.charts import checks
from covreg_xr.plotting.charts.chart import Chart


@dataclass(frozen=True)
class VerdictTile(Tile):
    def content(self, state: ViewState) -> str:
        methods = "".join(map(look.paragraph, state.subject.fit.methods().splitlines()))
        warnings = advice.warnings_of(state.subject)
        return (
            f"{summary.verdict(state.subject.whole, state.group, warnings)}"
            f'<div class="prose"><h4>For a paper</h4>{methods}</div>'
        )


@dataclass(frozen=True)
class MixingTile(Tile):
    def content(self, state: ViewState) -> Chart:
        return checks.MixingChart(state.subject.whole, state.group)

    def code(self, state: ViewState) -> str:
        return call(state, "diagnostics")

    def click(self, state: ViewState, chart: Any, x: float, y: float, shift: bool) -> ViewState:
        return state.but(trace=chart.pick(x, y))


@dataclass(frozen=True)
class TraceTile(Tile):
    def content(self, state: ViewState) -> checks.TraceChart:
        reader, group = state.subject.whole, state.group
        count = checks.summary_of(reader, "diagnostics", group).sizes["quantity"]
        if state.trace is not None and state.trace < count:
            return checks.TraceChart(reader, group, state.trace)
        return checks.TraceChart(reader, group, checks.slowest(reader, group)[0])

    def code(self, state: ViewState) -> str:
        return call(state, "trace", self.content(state).name)


@dataclass(frozen=True)
class ResidualTile(Tile):
    chart: type[checks.TailsChart | checks.SerialChart]

    def content(self, state: ViewState) -> Chart:
        return self.chart(state.subject.whole, state.group)


_RESIDUALS = row(ResidualTile(checks.TailsChart), ResidualTile(checks.SerialChart))
VIEW = View(
    "Diagnostics",
    lambda state: row(VerdictTile(), column(MixingTile(), TraceTile(), _RESIDUALS), shares=(1, 2)),
    ("extend",),
    "R-hat compares the chains: 1 is perfect, and above the dashed line they disagree. ESS counts "
    "the independent draws that they amount to. Click a dot to see its trace; the worst is shown "
    "first. The residuals should follow the diagonal. Their serial correlation is allowed for, "
    "unless the fit took neighbouring rows as independent.",
)
