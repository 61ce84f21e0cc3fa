"""`fit.plot`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from covreg_xr.plotting.calls.base import Panels, Plot
from covreg_xr.plotting.calls.checks import CheckCalls
from covreg_xr.plotting.calls.curves import CurveCalls
from covreg_xr.plotting.calls.maps import MapCalls
from covreg_xr.plotting.charts.chart import Chart

if TYPE_CHECKING:
    import holoviews as hv
    from matplotlib.figure import Figure

    from covreg_xr import Fit
    from covreg_xr.plotting.static.page import Page


class _Plots(CurveCalls[Plot, Panels], MapCalls[Plot, Panels], CheckCalls[Plot, Panels]):
    """Every plot, for any back end."""


class PrintAccessor(_Plots["Figure", "Figure"]):
    """The methods of `fit.plot`, each of which returns a Matplotlib figure."""

    def __init__(self, fit: Fit, page: Page) -> None:
        super().__init__(fit)
        self._page = page

    def _plot(self, chart: Chart) -> Figure:
        return self._panels([chart])

    def _panels(self, charts: Iterable[Chart], title: str = "", columns: int = 0) -> Figure:
        return self._page.figure([chart.drawing() for chart in charts], title, columns)


class PlotAccessor(_Plots["hv.Overlay", "hv.Layout"]):
    """Plots of a fit, as HoloViews objects to compose with `+` and `*` and restyle with `.opts`.

    A series is named by its label, or where series have several dimensions by a tuple or a dict of
    labels. An index is given as to `fit.covariance`, and takes the name of its DataArray. Every
    method that has these arguments takes them alike:

    - `at`: a value for each predictor, which need not be in the data. Default: the middle one.
      A slice, or a part of the dates such as `{"time.season": "DJF"}`, selects observations: a
      curve runs over those, and a map, a matrix or modes are of their average.
    - `groupby`: as for `fit.covariance`. A curve runs along the groups, and the other plots have a
      panel for each.
    - `group`: a label for each `by` dimension. Default: the first.
    - `method="nearest"`: take the nearest labels, and the nearest of the data's own points.
    - `boundaries`: a GeoJSON file or dict, a GeoDataFrame, `"coastlines"`, `"us_states"`, a list of
      those, or `False`. Default: coastlines, on a map of latitude and longitude.
    - Keywords are short for `at` and `group`: `time="2006-02-05"`.
    - `lag`, `lag2`: in a fit with lags, that of the first or mapped series, and that of the second.
      Default: 0. A list gives a curve for each, and for `lag` a map for each.

    The labels of a categorical predictor are shown side by side, unless `at` gives one or a list.
    Maps, matrices, series and more than six curves then make a layout, with a panel for each.
    """

    def for_print(
        self, *, width_mm: float | None = None, projection: Any = "auto", ax: Any = None
    ) -> PrintAccessor:
        """The same plots as Matplotlib figures: `fit.plot.for_print().map(a).savefig("map.pdf")`.

        Args:
            width_mm: The figure's width on paper. Default: what suits the plot, up to 180.
            projection: For a map of the Earth, one of Cartopy's, or its name, which centres it on
                the map; or `"none"` for degrees. Default: one that suits the map's extent, if
                Cartopy is installed.
            ax: Matplotlib axes to draw on, one for each panel, in place of a new figure.
        """
        from covreg_xr.plotting.static.page import Page

        return PrintAccessor(self._fit, Page(width_mm, projection, ax))

    def _plot(self, chart: Chart) -> hv.Overlay:
        return chart.draw()

    def _panels(self, charts: Iterable[Chart], title: str = "", columns: int = 0) -> hv.Layout:
        from covreg_xr.plotting.interactive.render import side_by_side

        return side_by_side([chart.drawing() for chart in charts], title, columns)
