"""A card that shows one chart after another, by changing only the numbers that differ."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.events import SelectionGeometry, Tap
from bokeh.models import BoxSelectTool, ColorMapper, DatetimeAxis, NoOverlap

from covreg_xr.explorer import task
from covreg_xr.explorer.selections.box import Box
from covreg_xr.explorer.widgets import look
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.interactive import render, style

#: Called with the chart, the place of a click, and whether Shift was down.
OnClick = Callable[[Any, float, float, bool], None]
# Seconds for which the page waits for a tooltip's interval, before it goes on without.
_PATIENCE = 0.05


class Card:
    """`draggable` is what a drag selects, as for a `Tile`."""

    def __init__(self, on_click: OnClick, on_drag: Callable[[Box], None], draggable: Any) -> None:
        self.panel = pn.Column(sizing_mode="stretch_both", styles=look.CARD, margin=4)
        self._on_click, self._on_drag, self._draggable = on_click, on_drag, draggable
        self._shown: Chart | str | None = None
        self._figure: Any = None
        self._asked: Any = None
        self._columns: dict[str, dict[str, Any]] = {}
        self._is_answering = False

    def show(self, content: Chart | str) -> None:
        """Show a chart, or HTML."""
        before, self._shown = self._shown, content
        if isinstance(content, str):
            if content != before:
                self.panel.objects = [look.html(content, sizing_mode="stretch_both", scroll=True)]
        elif (
            type(before) is type(content)
            and isinstance(before, Chart)
            and before.shape == content.shape
        ):
            self._update(before, content)
            pn.io.push_notebook(self.panel)
        else:
            self._render(content)

    def _render(self, chart: Chart) -> None:
        drawing = chart.drawing()
        self._columns = render.columns(drawing)
        plot = hv.renderer("bokeh").get_plot(render.overlay(drawing, waits=False))
        # Otherwise the page's document would hold every plot, and its fit, until the tab closed.
        plot.document = None
        figure = self._figure = plot.state
        self._asked = next(iter(figure.select(name="asked")), None)
        if self._asked:
            self._asked.on_change("tags", lambda attr, old, new: self._answer())
        figure.update(
            sizing_mode="stretch_both", width=None, height=None, name=type(chart).__name__
        )
        figure.title.text_font_size = "13px"
        for axis in figure.xaxis:
            if axis.major_label_orientation == "horizontal":
                axis.major_label_policy = NoOverlap()
            # The ticks say that they are dates, and the plot needs the room.
            if isinstance(axis, DatetimeAxis) and axis.axis_label in ("time", "Time of year"):
                axis.axis_label = None
        figure.on_event(Tap, self._tapped)
        if self._draggable:
            figure.add_tools(tool := BoxSelectTool(renderers=[], dimensions=self._draggable))
            figure.toolbar.active_drag = tool
            figure.on_event(SelectionGeometry, self._dragged)
        self.panel.objects = [pn.pane.Bokeh(figure, margin=0)]

    def _answer(self) -> None:
        """Give the tooltip its interval. Places that the mouse has left since are skipped."""
        chart, asked = self._shown, self._asked
        if self._is_answering or not isinstance(chart, Chart) or not asked or not asked.tags:
            return
        self._is_answering, row = True, asked.tags[0]

        def done(future: Future[dict[str, Any]]) -> None:
            self._is_answering = False
            if chart is self._shown and asked.tags == [row]:
                asked.data = future.result()
                pn.io.push_notebook(self.panel)
            else:
                self._answer()

        task.run(partial(render.answer, chart.drawing(), row), done, patience=_PATIENCE)

    def _dragged(self, event: Any) -> None:
        if event.final:
            x, y = (sorted(event.geometry[side + end] for end in "01") for side in "xy")
            self._on_drag(Box(*x, *y))

    def _tapped(self, event: Any) -> None:
        if isinstance(self._shown, Chart) and None not in (event.x, event.y):
            self._on_click(
                self._shown, event.x, event.y, bool((event.modifiers or {}).get("shift"))
            )

    def _update(self, before: Chart, chart: Chart) -> None:
        figure, old, self._columns = self._figure, self._columns, render.columns(chart.drawing())
        renderers = {renderer.name: renderer for renderer in figure.renderers}
        for name, columns in self._columns.items():
            changed = {
                key: values
                for key, values in columns.items()
                if not np.array_equal(values, old[name][key], equal_nan=True)
            }
            if changed:
                data = renderers[name].data_source.data
                # HoloViews colours dots, bars and regions by a copy of their column.
                if "shade" in changed and "color" in data:
                    changed["color"] = changed["shade"]
                data.update(changed)
        if self._asked and self._asked.tags:
            self._asked.update(tags=[], data={})
        if isinstance(chart, FieldChart) and chart.scale != getattr(before, "scale", None):
            for mapper in figure.select(type=ColorMapper):
                mapper.update(low=chart.scale.low, high=chart.scale.high)
        for legend in figure.legend:
            style.hide_unused(legend)
        if chart.y_axis and chart.y_axis != before.y_axis:
            label, low, high = chart.y_axis
            figure.yaxis.axis_label = style.plain(label)
            figure.y_range.update(start=low, end=high, reset_start=low, reset_end=high)
        # Last, so that a new title never stands over old numbers.
        figure.title.text = style.plain(chart.title)


class SmallMap(Card):
    """One of many maps that share their axes and their colour bar."""

    def _render(self, chart: Chart) -> None:
        super()._render(chart)
        self._figure.update(right=[], toolbar_location=None, min_border=2)
        if isinstance(chart, FieldChart) and chart.places.kind != "bars":
            self._figure.axis.visible = False
