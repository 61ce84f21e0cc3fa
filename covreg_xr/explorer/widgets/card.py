"""A card that shows one chart after another, by changing only the numbers that differ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.events import Tap
from bokeh.models import ColorMapper

from covreg_xr.explorer.widgets import look
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.interactive import style

#: Called with the chart, the place of a click, and whether Shift was down.
OnClick = Callable[[Any, float, float, bool], None]


class Card:
    def __init__(self, on_click: OnClick) -> None:
        self.panel = pn.Column(sizing_mode="stretch_both", styles=look.CARD, margin=4)
        self._on_click = on_click
        self._shown: Chart | str | None = None
        self._figure: Any = None

    def show(self, content: Chart | str) -> None:
        """Show a chart, or HTML."""
        before, self._shown = self._shown, content
        if isinstance(content, str):
            if content != before:
                self.panel.objects = [look.html(content, sizing_mode="stretch_both", scroll=True)]
        elif isinstance(before, Chart) and before.shape == content.shape:
            self._update(before, content)
            pn.io.push_notebook(self.panel)
        else:
            self._render(content)

    def _render(self, chart: Chart) -> None:
        figure = self._figure = hv.render(chart.draw(), backend="bokeh")
        figure.update(
            sizing_mode="stretch_both", width=None, height=None, name=type(chart).__name__
        )
        figure.on_event(Tap, self._tapped)
        self.panel.objects = [pn.pane.Bokeh(figure, margin=0)]

    def _tapped(self, event: Any) -> None:
        if isinstance(self._shown, Chart) and None not in (event.x, event.y):
            self._on_click(
                self._shown, event.x, event.y, bool((event.modifiers or {}).get("shift"))
            )

    def _update(self, before: Chart, chart: Chart) -> None:
        figure, old = self._figure, before.layers()
        figure.title.text = style.plain(chart.title)
        renderers = {renderer.name: renderer for renderer in figure.renderers}
        for name, columns in chart.layers().items():
            changed = {
                key: values
                for key, values in columns.items()
                if not np.array_equal(values, old[name][key], equal_nan=True)
            }
            if changed:
                renderers[name].data_source.data.update(changed)
        if isinstance(chart, FieldChart) and chart.scale != getattr(before, "scale", None):
            for mapper in figure.select(type=ColorMapper):
                mapper.update(low=chart.scale.low, high=chart.scale.high)
        for legend in figure.legend:
            style.hide_unused(legend)
        if chart.y_axis and chart.y_axis != before.y_axis:
            label, low, high = chart.y_axis
            figure.yaxis.axis_label = style.plain(label)
            figure.y_range.update(start=low, end=high, reset_start=low, reset_end=high)
