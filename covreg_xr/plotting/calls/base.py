"""What the methods of `fit.plot` share: the fit, and a back end to hand their charts to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.source.text import capital

if TYPE_CHECKING:
    from covreg_xr import Fit

Labels = Mapping[str, Any] | None
#: What a back end makes of one chart, and of several.
Plot = TypeVar("Plot")
Panels = TypeVar("Panels")


class Calls(ABC, Generic[Plot, Panels]):
    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @abstractmethod
    def _plot(self, chart: Chart) -> Plot: ...

    @abstractmethod
    def _panels(self, charts: Iterable[Chart], title: str = "", columns: int = 0) -> Panels: ...

    def _by_group(self, charts: Sequence[Chart], columns: int = 0) -> Panels:
        """Panels under one title, which takes the parts that all their own titles share."""
        parts = [chart.title.split(" · ") for chart in charts]
        shared = [part for part in parts[0] if len(parts) > 1 and all(part in own for own in parts)]
        for chart, own in zip(charts, parts, strict=True):
            chart.title = " · ".join(part for part in own if part not in shared)
        return self._panels(charts, capital(" · ".join(shared)), columns)

    def _each(self, charts: Sequence[Chart]) -> Any:
        """The plot of the only chart, or one panel for each group, on the same vertical axis."""
        if len(charts) == 1:
            return self._plot(charts[0])
        if axes := [chart.y_axis for chart in charts if chart.y_axis]:
            labels, lows, highs = zip(*axes, strict=True)
            for chart, label in zip(charts, labels, strict=True):
                chart.y_axis = (label, min(lows), max(highs))
        return self._panels(charts)
