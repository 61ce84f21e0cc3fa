"""The plots of many series at once: maps and matrices."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from covreg_xr.errors import CovRegError
from covreg_xr.plotting.calls.base import Calls, Labels, Panels, Plot
from covreg_xr.plotting.calls.request import PlotRequest, is_label
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.charts.difference import (
    OBSERVED,
    PANELS,
    Change,
    ChangeMatrixChart,
    difference_map,
    listed_charts,
)
from covreg_xr.plotting.charts.maps import change_map, quantity_map, share_scale
from covreg_xr.plotting.charts.matrix import MatrixChart, default_series, liveliest_pair
from covreg_xr.plotting.charts.modes import ShareChart, mode_map
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.course import choose_part
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.periods import Period
from covreg_xr.plotting.source.reader import Reader

if TYPE_CHECKING:
    from covreg_xr import Fit


class MapCalls(Calls[Plot, Panels]):
    def matrix(
        self,
        quantity: str = "correlation",
        *,
        order: str = "given",
        series: Sequence[Any] | None = None,
        groupby: Any = None,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> Plot:
        """The posterior mean matrix at one point.

        Args:
            quantity: `"correlation"`, `"covariance"` or `"partial_correlation"`.
            order: `"given"`, or `"clustered"` to put like series together.
            series: The series to show. Keywords may select them as `.sel` does. Default: all, or
                an even spread of up to 256.
        """
        request = PlotRequest(self._fit, labels, at, group, method, None, None, groupby, True)
        reader, shown, lag2 = request.reader, request.several_series(series), None
        if request.lags:
            lag, lag2 = (request.only(request.lags.pop(k, [0]), k) for k in ("lag", "lag2"))
            moved = reader.catalog.at_lag(shown or default_series(reader, request.group), lag)
            shown, lag2 = tuple(dict.fromkeys(moved)), None if lag2 == lag else lag2
        charts = [
            MatrixChart(reader, f, quantity, order, shown, lag2=lag2) for f in request.panels()
        ]
        return self._shown(request, charts)

    def _shown(self, request: PlotRequest, charts: Sequence[Chart]) -> Any:
        return (
            self._by_group(charts) if request.is_grouped and len(charts) > 1 else self._each(charts)
        )

    def map(
        self,
        a: Any = None,
        *,
        against: Any = None,
        quantity: str | None = None,
        of: Any = None,
        fade: bool = False,
        groupby: Any = None,
        boundaries: Any = None,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> Plot:
        """The correlation of every series with one: on a grid, stations or regions, or as bars.

        Args:
            a: The series. Keywords may name it. Default: one whose correlations change much.
            against: A series or an index in place of `a`. Keywords then select the series to map.
            quantity: In place of the correlation, `"regression"`, `"covariance"` or
                `"partial_correlation"`; or each series' own `"variance"` or `"mean"`.
            of: Any series of the variable or level to map. Default: that of `a`.
            fade: Fade the series whose 95% interval includes zero.
        """
        if is_label(self._fit, "against", against):
            labels["against"], against = against, None
        if is_label(self._fit, "quantity", quantity):
            labels["quantity"], quantity = quantity, None
        if a is not None and against is not None:
            raise CovRegError("a and against are the same argument. Give one of them.")
        quantity = "correlation" if quantity is None else quantity
        measure.require_quantity(quantity, a is not None or against is not None)
        request = PlotRequest(self._fit, labels, at, group, method, boundaries, None, groupby, True)
        reader, side = request.reader, None
        if "lag2" in request.lags and of is None:
            request.lags.setdefault("lag", [0])
        if a is not None or against is not None:
            name, given = ("against", against) if a is None else ("a", a)
            side = request.only(request.sides(given, name, "lag2"), name)
        elif quantity in measure.OF_TWO:
            labelled = bool(request.labels)
            one = request.one_series(None) if labelled else liveliest_pair(reader, request.group)[0]
            side = request.only(request.lagged([one], "lag2"), "lag2")
        layers = request.layers(side if of is None else request.find(of))
        maps = [
            quantity_map(reader, replace(focus, b=near), quantity, side, fade, among=among)
            for focus in request.panels()
            for near, among in layers
        ]
        share_scale(quantity, maps)
        return self._shown(request, maps)

    def difference(
        self,
        quantity: str = "correlation",
        before: Labels = None,
        after: Labels = None,
        *,
        of: Any = None,
        against: Any = None,
        groupby: Any = None,
        fdr: float = 0.05,
        panels: str | Sequence[str] | None = None,
        boundaries: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> Panels:
        """`fit.change` with the same arguments: before, after, and their difference.

        Series with places make maps, stippled where the change is `clear` among the series shown.
        Others make a list of dots and intervals. Without `against`, a correlation is that of every
        pair. Without periods, the one panel is the range along x. Keywords select the series.

        Args:
            panels: Some of `"before"`, `"after"`, `"difference"` and `"observed"`. Default: the
                first three, or with `groupby` the difference. A list has the observed change
                beside the difference.
        """
        periods = () if before is None and after is None else (Period(before), Period(after))
        request = PlotRequest(
            self._fit, labels, None, group, method, boundaries, None, groupby, True
        )
        if request.at:
            raise CovRegError(f"Select on {next(iter(request.at))!r} in before and in after.")
        return self._compared(request, Change(quantity, periods, fdr=fdr), of, against, panels)

    def contrast(
        self,
        other: Fit,
        quantity: str = "correlation",
        *,
        of: Any = None,
        against: Any = None,
        groupby: Any = None,
        fdr: float = 0.05,
        names: tuple[str, str] = ("this fit", "the other"),
        panels: str | Sequence[str] | None = None,
        boundaries: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> Panels:
        """`fit.contrast` with the same arguments, drawn as `difference` draws a change.

        Args:
            names: What the titles call this fit, which is before, and the other, which is after.
        """
        if not isinstance(other, type(self._fit)):
            raise CovRegError(f"contrast takes another fit, not {type(other).__name__}.")
        if isinstance(names, str) or len(names) != 2:
            raise CovRegError(f"names takes two, such as ('model', 'observed'), not {names!r}.")
        request = PlotRequest(
            self._fit, labels, None, group, method, boundaries, None, groupby, True
        )
        if request.at:
            raise CovRegError(f"A contrast is of averages. Give {next(iter(request.at))} a slice.")
        change = Change(quantity, fdr=fdr, other=Reader(other), records=tuple(map(str, names)))
        return self._compared(request, change, of, against, panels)

    def _compared(
        self, request: PlotRequest, change: Change, of: Any, against: Any, panels: Any
    ) -> Panels:
        reader, quantity, within = request.reader, change.quantity, tuple(request.averages())
        measure.require_quantity(quantity, against is not None)
        known = (*PANELS, OBSERVED) if change.ends else PANELS[-1:]
        usual = PANELS if change.ends and not request.is_grouped else PANELS[-1:]
        wanted = usual if panels is None else [panels] if isinstance(panels, str) else list(panels)
        if not wanted or set(wanted) - set(known):
            raise CovRegError(f"panels takes some of {known}, not {panels!r}.")
        change = replace(change, group=request.group, within=within)
        if "lag2" in request.lags:
            request.lags.setdefault("lag", [0])
        columns = () if against is None else tuple(request.sides(against, "against", "lag2"))
        if (
            not columns
            and quantity in measure.OF_TWO
            and (of is not None or quantity == "regression")
        ):
            raise CovRegError(f"A {quantity} needs a second series or index. Give against=.")
        maps = []
        if of is not None:
            rows = tuple(request.sides(of, "of", "lag"))
        elif not columns and quantity in measure.OF_TWO:
            shown = request.several_series(None) or default_series(reader, request.group)
            rows = columns = tuple(dict.fromkeys(request.lagged(shown, "lag")))
        else:
            layers = request.layers(columns[0] if columns else None)
            maps = [reader.places(*layer) for layer in layers]
            rows = tuple(series for places in maps for series in places.members.tolist())
            if len(columns) == 1 and quantity != "covariance":
                rows = tuple(one for one in rows if one != columns[0]) or rows
        request.focus()
        if not maps or maps[0].kind == "bars":
            charts = listed_charts(reader, change, rows, columns, wanted)
            is_each = len(within) > 1 and isinstance(charts[0], ChangeMatrixChart)
            return self._by_group(charts) if is_each else self._panels(charts)
        each: Sequence[Side | None] = columns or [None]
        groups = range(len(request.panels()) if within else 1)
        charts = [
            difference_map(reader, change, places, side, panel, (), which, wanted)
            for which, places, side, panel in itertools.product(groups, maps, each, wanted)
        ]
        if len(within) < 2:
            return self._panels(charts)
        return self._by_group(charts, len(wanted) if len(wanted) > 1 else 0)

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
    ) -> Panels:
        """The change in `map(a)` from `start` to `end`, and the probability that it is a rise.

        These are two points. `difference` compares two periods.
        """
        request = PlotRequest(self._fit, {}, end, group, method, boundaries, start, None, True)
        against = request.only(request.sides(a, "a", "lag2"), "a")
        focus = request.focus(request.layers(against)[0][0] if of is None else request.find(of))
        focus = replace(focus, average=next(iter(request.averages()), None))
        since = (
            request.averages(request.earlier)[0]
            if request.earlier
            else request.point(request.start)
        )
        maps = (
            change_map(request.reader, focus, since, odds, against=against)
            for odds in (False, True)
        )
        return self._panels(maps)

    def modes(
        self,
        n: int = 3,
        *,
        along: str | None = None,
        fold: bool = False,
        groupby: Any = None,
        weights: Any = "auto",
        of: Any = None,
        boundaries: Any = None,
        at: Any = None,
        group: Labels = None,
        method: str | None = None,
        **labels: Any,
    ) -> Panels:
        """The `n` leading patterns at one point, and their share of the variance along x.

        Args:
            weights: As for `fit.modes`. Default: area for a latitude-longitude grid, else none.
        """
        is_auto = isinstance(weights, str) and weights == "auto"
        if not is_auto and is_label(self._fit, "weights", weights):
            labels["weights"], is_auto = weights, True
        request = PlotRequest(self._fit, labels, at, group, method, boundaries, None, groupby, True)
        reader = request.reader
        if not is_auto:
            reader.mode_weights = weights
        series = request.first_live() if of is None else request.find(of)
        series = request.only(request.lagged([series], "lag"), "lag")
        if request.period:
            if along or fold:
                raise CovRegError(
                    "The modes of an average have no curve. Leave out along and fold."
                )
            each = itertools.product(request.panels(series), range(n))
            maps = [mode_map(reader, focus, n, mode) for focus, mode in each]
            return self._by_group(maps, n if 1 < n <= 4 and request.is_grouped else 0)
        index = request.along(along) if along or fold or reader.predictors else 0
        if fold:
            choose_part(reader.cycle_of("covariance", index), "cycle")
            reader = reader.folded
        focus = request.focus(series, along=index)
        shares = [ShareChart(reader, focus, n, (focus.point[index],), fold)] if focus.point else []
        maps = [mode_map(reader, focus, n, mode) for mode in range(n)]
        return self._panels([*maps, *shares])
