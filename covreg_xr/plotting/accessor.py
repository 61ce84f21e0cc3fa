"""`fit.plot`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import holoviews as hv
import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.plotting.charts import checks
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.charts.curves import PairChart, SeriesChart
from covreg_xr.plotting.charts.maps import change_map, correlation_map
from covreg_xr.plotting.charts.matrix import MatrixChart, liveliest_pair
from covreg_xr.plotting.charts.modes import ShareChart, mode_map
from covreg_xr.plotting.charts.surface import SurfaceChart, has_surface
from covreg_xr.plotting.request import Request

if TYPE_CHECKING:
    from covreg_xr import Fit

Labels = Mapping[str, Any] | None


class PlotAccessor:
    """Plots of a fit, as HoloViews objects to compose with `+` and `*` and restyle with `.opts`.

    A series is named by its label, or where series have several dimensions by a tuple or a dict of
    labels. Every method that has these arguments takes them alike:

    - `at`: a value for each predictor, which need not be in the data. Default: the middle one.
    - `group`: a label for each `by` dimension. Default: the first.
    - `method="nearest"`: take the nearest labels, and the nearest of the data's own points.
    - `boundaries`: a GeoJSON file or dict, a GeoDataFrame, `"coastlines"`, `"us_states"`, or a
      list of those.
    - Keywords are short for `at` and `group`: `time="2006-02-05"`.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def pair(
        self,
        a: Any,
        b: Any,
        *,
        along: str | None = None,
        fold: bool = False,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> hv.Overlay:
        """The correlation of two series along x, with its 95% band and a moving-window estimate.

        Over two numeric predictors it is a map, unless `along` or `at` asks for a curve.

        Args:
            along: The predictor to run along. The others are held at `at`.
            fold: Show one cycle of a fit with a periodic kernel.
        """
        request = Request(self._fit, labels, at, group, method)
        reader, index = _folding(request, fold), request.along(along)
        focus = request.focus(request.find(a), request.find(b), index)
        if along is None and not request.at and has_surface(reader):
            return SurfaceChart(reader, focus).draw()
        return PairChart(reader, focus, request.cursors(index)).draw()

    def series(
        self,
        a: Any = None,
        *,
        along: str | None = None,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> hv.Overlay:
        """A series' data, mean, 95% predictive band and imputed gaps. Keywords may name it."""
        request = Request(self._fit, labels, at, group, method)
        index = request.along(along)
        focus = request.focus(request.one_series(a), along=index)
        return SeriesChart(request.reader, focus, request.cursors(index)).draw()

    def matrix(
        self,
        quantity: str = "correlation",
        *,
        order: str = "given",
        series: Sequence[Any] | None = None,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> hv.Overlay:
        """The posterior mean matrix at one point.

        Args:
            quantity: `"correlation"`, `"covariance"` or `"partial_correlation"`.
            order: `"given"`, or `"clustered"` to put like series together.
            series: The series to show. Keywords may select them as `.sel` does. Default: all, or
                an even spread of up to 256.
        """
        request = Request(self._fit, labels, at, group, method)
        shown = request.several_series(series)
        return MatrixChart(request.reader, request.focus(), quantity, order, shown).draw()

    def map(
        self,
        a: Any = None,
        *,
        of: Any = None,
        fade: bool = False,
        boundaries: Any = None,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> hv.Overlay:
        """The correlation of every series with one: on a grid, stations or regions, or as bars.

        Args:
            a: The series. Keywords may name it. Default: one whose correlations change much.
            of: Any series of the variable or level to map. Default: that of `a`.
            fade: Fade the series whose 95% interval includes zero.
        """
        request = Request(self._fit, labels, at, group, method, boundaries)
        focus = request.focus(_chosen(request, a), None if of is None else request.find(of))
        return correlation_map(request.reader, focus, fade).draw()

    def change(
        self,
        a: Any,
        start: Any,
        end: Any,
        *,
        of: Any = None,
        boundaries: Any = None,
        group: Labels = None,
        method: str | None = None,
    ) -> hv.Layout:
        """The change in `map(a)` from `start` to `end`, and the probability that it is a rise."""
        request = Request(self._fit, {}, end, group, method, boundaries, start)
        focus = request.focus(request.find(a), None if of is None else request.find(of))
        since = request.point(request.start)
        maps = (change_map(request.reader, focus, since, odds) for odds in (False, True))
        return _side_by_side(maps, width=560, height=360)

    def modes(
        self,
        n: int = 3,
        *,
        along: str | None = None,
        fold: bool = False,
        of: Any = None,
        boundaries: Any = None,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> hv.Layout:
        """The `n` leading patterns at one point, and their share of the variance along x."""
        request = Request(self._fit, labels, at, group, method, boundaries)
        reader = _folding(request, fold)
        index = request.along(along) if along or reader.predictors else 0
        series = int(np.argmax(reader.live(request.group))) if of is None else request.find(of)
        focus = request.focus(series, along=index)
        shares = [ShareChart(reader, focus, n, (focus.point[index],))] if focus.point else []
        maps = [mode_map(reader, focus, n, mode) for mode in range(n)]
        return _side_by_side([*maps, *shares], width=520, height=340)

    def trace(
        self, quantities: str | Sequence[str] | None = None, *, group: Labels = None
    ) -> hv.Layout:
        """Each chain's draws.

        Args:
            quantities: Labels from `fit.diagnostics()`. Default: the worst of each kind.
        """
        request = Request(self._fit, {}, group=group)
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
        return _side_by_side(checks.TraceChart(reader, chosen, number) for number in numbers)

    def diagnostics(self, *, group: Labels = None) -> hv.Layout:
        """R-hat against ESS, and the tails and serial correlation of the whitened residuals."""
        request = Request(self._fit, {}, group=group)
        kinds = (checks.MixingChart, checks.TailsChart, checks.SerialChart)
        return _side_by_side(kind(request.reader, request.group) for kind in kinds)


def _chosen(request: Request, spec: Any) -> int:
    if spec is None and not request.labels:
        return liveliest_pair(request.reader, request.group)[0]
    return request.one_series(spec)


def _folding(request: Request, fold: bool) -> Any:
    if fold and request.reader.cycle is None:
        raise CovRegError("fold=True needs a fit with one predictor and a Periodic kernel alone.")
    return request.reader.folded if fold else request.reader


def _side_by_side(charts: Iterable[Chart], **size: int) -> hv.Layout:
    plots = [chart.draw().opts(backend="bokeh", **size) for chart in charts]
    return hv.Layout(plots).opts(backend="bokeh", shared_axes=False, merge_tools=False).cols(2)
