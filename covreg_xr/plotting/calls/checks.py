"""The plots of the chains and of the residuals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from covreg_xr.errors import CovRegError
from covreg_xr.plotting.calls.base import Calls, Labels, Panels, Plot
from covreg_xr.plotting.calls.request import PlotRequest
from covreg_xr.plotting.charts import checks
from covreg_xr.plotting.charts.records import records_charts


class CheckCalls(Calls[Plot, Panels]):
    def trace(
        self, quantities: str | Sequence[str] | None = None, *, group: Labels = None
    ) -> Panels:
        """Each chain's draws.

        Args:
            quantities: Labels from `fit.diagnostics()`. Default: the worst of each kind.
        """
        request = PlotRequest(self._fit, {}, group=group)
        reader, chosen = request.reader, request.group
        known = checks.summary_of(reader, "diagnostics", chosen)["quantity"].values.tolist()
        wanted = (
            [quantities]
            if isinstance(quantities, str)
            else list(() if quantities is None else quantities)
        )
        if unknown := [name for name in wanted if name not in known]:
            raise CovRegError(
                f"{unknown[0]!r} is not among the quantities of fit.diagnostics(), "
                f"such as {known[0]!r}."
            )
        numbers = [known.index(name) for name in wanted] or checks.slowest(reader, chosen)
        return self._panels(checks.TraceChart(reader, chosen, number) for number in numbers)

    def records(
        self,
        a: Any = None,
        *,
        draws: int = 40,
        seed: int = 0,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> Panels:
        """A series' persistence, totals and lowest runs, beside those of `draws` simulated records.

        Keywords may name the series.
        """
        request = PlotRequest(self._fit, labels, group=group, method=method)
        if request.at:
            raise CovRegError(f"plot.records shows the whole record. Leave out {list(request.at)}.")
        focus = request.focus(request.one_series(a))
        return self._panels(records_charts(request.reader, focus.a, focus.group, draws, seed))

    def diagnostics(self, *, group: Labels = None) -> Panels:
        """R-hat against ESS, and the tails and serial correlation of the standardised residuals."""
        request = PlotRequest(self._fit, {}, group=group)
        kinds = (checks.MixingChart, checks.TailsChart, checks.SerialChart)
        return self._panels(kind(request.reader, request.group) for kind in kinds)
