"""The plots that run along a predictor."""

from __future__ import annotations

import itertools
from typing import Any

from covreg_xr.errors import CovRegError, require_count
from covreg_xr.plotting import palette
from covreg_xr.plotting.calls.base import Calls, Labels, Panels, Plot
from covreg_xr.plotting.calls.request import PlotRequest, is_label
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.charts.curves import PairChart, QuantityChart, SeriesChart
from covreg_xr.plotting.charts.grouped import GroupedChart
from covreg_xr.plotting.charts.surface import SurfaceChart, has_surface
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.reader import Point


class CurveCalls(Calls[Plot, Panels]):
    def pair(
        self,
        a: Any,
        b: Any,
        *,
        along: str | None = None,
        groupby: Any = None,
        fold: bool = False,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> Plot:
        """The correlation of two series along x, with its 95% interval and a moving window.

        Either may be an index. Over two numeric predictors it is a map, unless `along` or `at`
        asks for a curve.

        Args:
            along: The predictor to run along. The others are held at `at`.
            fold: Show one cycle of a fit with a periodic kernel, as `curve(part="cycle")` does.
        """
        request = PlotRequest(self._fit, labels, at, group, method, groupby=groupby)
        pairs = list(itertools.product(request.sides(a, "a", "lag"), request.sides(b, "b", "lag2")))
        if request.is_grouped:
            chart = _grouped(request, "correlation", pairs, "hdi", along=along, fold=fold)
            chart.y_axis = (chart.label, -1.05, 1.05)
            return self._plot(chart)
        reader, index = request.reader, request.along(along)
        foci = request.foci(along=index)
        if (
            along is None
            and not (request.at or request.period or fold)
            and len(pairs) == 1
            and has_surface(reader)
        ):
            return self._plot(SurfaceChart(reader, foci[0], pair=pairs[0]))
        cursors, part = request.cursors(index), "cycle" if fold else None
        return self._each(
            [
                PairChart(reader, foci[0], cursors, own, part=part, tracks=tracks)
                for own, tracks in _shared_out(pairs, foci)
            ]
        )

    def curve(
        self,
        quantity: str = "correlation",
        *,
        of: Any = None,
        against: Any = None,
        stat: str = "hdi",
        part: str | None = None,
        window: bool | int = False,
        along: str | None = None,
        groupby: Any = None,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> Plot:
        """Any quantity along x, with its 95% interval: `curve("variance", of=nino34)`.

        Args:
            quantity: The name of a method of the fit that takes the arguments of `covariance`.
            of: A series or an index. A list, or an index with a further dimension, gives a curve
                for each. Keywords may name one series instead.
            against: Likewise, the second series of a correlation, covariance or regression.
            stat: `"hdi"`, or `"band"` for an interval that holds the whole curve.
            part: Of a fit with a cycle: `"whole"`, `"slow"` for the running mean over one cycle,
                or `"cycle"` for the mean at each phase. Default: the cycle of a fit that repeats
                exactly; of one that drifts through over ten cycles, the part that changes more.
            window: Add the sample estimate over this many of the nearest observations. `True`
                takes 2√n.
            along: The predictor to run along. The others are held at `at`.
        """
        measure.require_quantity(quantity, against is not None)
        if against is None and quantity in measure.OF_TWO:
            raise CovRegError(f"A {quantity} needs a second series or index. Give against=.")
        if not isinstance(window, bool):
            window = require_count("window", window, 5)
        request = PlotRequest(self._fit, labels, at, group, method, groupby=groupby)
        if of is None and not request.labels and request.reader.catalog.size > 1:
            raise CovRegError("Say which series or index to draw, with of=.")
        if of is None:
            first = request.lagged([request.one_series(None)], "lag")
        else:
            first = request.sides(of, "of", "lag")
        second = [] if against is None else [request.sides(against, "against", "lag2")]
        sides = list(itertools.product(first, *second))
        if request.is_grouped:
            others = {"along": along, "part": part, "window": window}
            return self._plot(_grouped(request, quantity, sides, stat, **others))
        index = request.along(along)
        cycle = request.reader.cycle_of(quantity, index)
        if part is None and cycle and cycle.can_fold and not cycle.drifts:
            part = "cycle"
        foci = request.foci(along=index)
        options = request.cursors(index), stat, part, window
        return self._each(
            [
                QuantityChart(request.reader, foci[0], quantity, own, *options, tracks)
                for own, tracks in _shared_out(sides, foci)
            ]
        )

    def series(
        self,
        a: Any = None,
        *,
        along: str | None = None,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> Plot:
        """A series' data, mean, 95% predictive interval and imputed gaps.

        Keywords may name it, and a period: `series("Texas", time=slice("2009", "2010"))`.
        """
        if "groupby" in labels and not is_label(self._fit, "groupby", labels["groupby"]):
            raise CovRegError("series draws each observation. For groups, use curve('mean').")
        request = PlotRequest(self._fit, labels, at, group, method)
        index = request.along(along)
        series = request.only(request.lagged([request.one_series(a)], "lag"), "lag")
        foci, cursors = request.foci(series, index), request.cursors(index)
        return self._each([SeriesChart(request.reader, focus, cursors) for focus in foci])


def _grouped(
    request: PlotRequest, quantity: str, sides: list[Any], stat: str, **others: Any
) -> GroupedChart:
    if given := [name for name, value in others.items() if value]:
        raise CovRegError(f"With groupby, a curve runs along the groups. Leave out {given[0]}.")
    group = request.focus().group
    return GroupedChart(request.reader, request.averages(), group, quantity, sides, stat)


def _shared_out(sides: list[Any], foci: list[Focus]) -> list[tuple[list[Any], list[Point]]]:
    """Each panel's sides and tracks. Curves share a panel while each has a colour of its own."""
    tracks, most = [focus.track for focus in foci], len(palette.CYCLE)
    if len(sides) * len(tracks) <= most:
        return [(sides, tracks)]
    return [(sides[i : i + most], [one]) for one in tracks for i in range(0, len(sides), most)]
