"""The plots that run along a predictor."""

from __future__ import annotations

import itertools
from typing import Any

from covreg_xr.errors import CovRegError, require_count
from covreg_xr.plotting import palette
from covreg_xr.plotting.calls.base import Calls, Labels, Panels, Plot
from covreg_xr.plotting.calls.request import PlotRequest
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.charts.curves import PairChart, QuantityChart, SeriesChart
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
        fold: bool = False,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> Plot:
        """The correlation of two series along x, with its 95% band and a moving-window estimate.

        Either may be an index. Over two numeric predictors it is a map, unless `along` or `at`
        asks for a curve.

        Args:
            along: The predictor to run along. The others are held at `at`.
            fold: Show one cycle of a fit with a periodic kernel, as `curve(part="cycle")` does.
        """
        request = PlotRequest(self._fit, labels, at, group, method)
        reader, index = request.reader, request.along(along)
        pairs = list(itertools.product(request.sides(a, "a", "lag"), request.sides(b, "b", "lag2")))
        foci = request.foci(along=index)
        if along is None and not (request.at or fold) and len(pairs) == 1 and has_surface(reader):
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
                exactly, and the slow change of one that drifts through over ten cycles.
            window: Add the sample estimate over this many of the nearest observations. `True`
                takes 2√n.
            along: The predictor to run along. The others are held at `at`.
        """
        measure.require_quantity(quantity, against is not None)
        if against is None and quantity in measure.OF_TWO:
            raise CovRegError(f"A {quantity} needs a second series or index. Give against=.")
        if not isinstance(window, bool):
            window = require_count("window", window, 5)
        request = PlotRequest(self._fit, labels, at, group, method)
        if of is None and not request.labels and request.reader.catalog.size > 1:
            raise CovRegError("Say which series or index to draw, with of=.")
        index = request.along(along)
        if of is None:
            first = request.lagged([request.one_series(None)], "lag")
        else:
            first = request.sides(of, "of", "lag")
        second = [] if against is None else [request.sides(against, "against", "lag2")]
        cycle = request.reader.cycle_of(quantity, index)
        if part is None and cycle and cycle.can_fold and not cycle.drifts:
            part = "cycle"
        sides, foci = list(itertools.product(first, *second)), request.foci(along=index)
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
        """A series' data, mean, 95% predictive band and imputed gaps. Keywords may name it."""
        request = PlotRequest(self._fit, labels, at, group, method)
        index = request.along(along)
        series = request.only(request.lagged([request.one_series(a)], "lag"), "lag")
        foci, cursors = request.foci(series, index), request.cursors(index)
        return self._each([SeriesChart(request.reader, focus, cursors) for focus in foci])


def _shared_out(sides: list[Any], foci: list[Focus]) -> list[tuple[list[Any], list[Point]]]:
    """Each panel's sides and tracks. Curves share a panel while each has a colour of its own."""
    tracks, most = [focus.track for focus in foci], len(palette.CYCLE)
    if len(sides) * len(tracks) <= most:
        return [(sides, tracks)]
    return [(sides[i : i + most], [one]) for one in tracks for i in range(0, len(sides), most)]
