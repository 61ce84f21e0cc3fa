"""What the methods of `fit.plot` share: the fit, and a back end to hand their charts to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from covreg_xr.plotting.charts.chart import Chart

if TYPE_CHECKING:
    from covreg_xr import Fit

Labels = Mapping[str, Any] | None
#: What a back end makes of one chart, and of several.
Plot, Panels = TypeVar("Plot"), TypeVar("Panels")


class Calls(ABC, Generic[Plot, Panels]):
    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @abstractmethod
    def _plot(self, chart: Chart) -> Plot: ...

    @abstractmethod
    def _panels(self, charts: Iterable[Chart]) -> Panels: ...
