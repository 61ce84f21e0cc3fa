"""A card that shows one chart after another, by changing only the numbers that differ."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.events import SelectionGeometry, Tap
from bokeh.models import BoxSelectTool, ColorMapper, NoOverlap

from covreg_xr.explorer.selections.box import Box
from covreg_xr.explorer.widgets import look
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.interactive import style

#: Called with the chart, the place of a click, and whether Shift was down.
OnClick = Callable[[Any, float, float, bool], None]
# In pixels: what a card's title cannot use, and the width of one of its letters.
_MARGINS, _LETTER = 80, 7.6


class Card:
    """`draggable` is what a drag selects, as for a `Tile`. `width` is the least to expect."""

    def __init__(
        self, on_click: OnClick, on_drag: Callable[[Box], None], draggable: Any, width: float
    ) -> None:
        self.panel = pn.Column(sizing_mode="stretch_both", styles=look.CARD, margin=4)
        self._on_click, self._on_drag, self._draggable = on_click, on_drag, draggable
        self._shown: Chart | str | None = None
        self._figure: Any = None
        self._letters = max(int((width - _MARGINS) / _LETTER), 20)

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
        figure = self._figure = hv.render(chart.draw(), backend="bokeh")
        figure.update(
            sizing_mode="stretch_both", width=None, height=None, name=type(chart).__name__
        )
        figure.title.update(text=self._title(chart), text_font_size="13px")
        for axis in figure.xaxis:
            if axis.major_label_orientation == "horizontal":
                axis.major_label_policy = NoOverlap()
        for legend in figure.legend:
            # Its letters are smaller than the title's, and a key takes the room of six.
            letters = 0.8 * sum(len(item.label.value) + 6 for item in legend.items if item.visible)
            if letters > self._letters:
                legend.update(nrows=math.ceil(letters / self._letters), spacing=4)
        figure.on_event(Tap, self._tapped)
        if self._draggable:
            figure.add_tools(tool := BoxSelectTool(renderers=[], dimensions=self._draggable))
            figure.toolbar.active_drag = tool
            figure.on_event(SelectionGeometry, self._dragged)
        self.panel.objects = [pn.pane.Bokeh(figure, margin=0)]

    def _title(self, chart: Chart) -> str:
        """In as many lines as it needs, since a plot cuts its title off."""
        lines = textwrap.wrap(style.plain(chart.title), self._letters, break_on_hyphens=False)
        return "\n".join(lines)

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
        figure, old = self._figure, before.layers()
        renderers = {renderer.name: renderer for renderer in figure.renderers}
        for name, columns in chart.layers().items():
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
        figure.title.text = self._title(chart)


class SmallMap(Card):
    """One of many maps that share their axes and their colour bar."""

    def _render(self, chart: Chart) -> None:
        super()._render(chart)
        if isinstance(chart, FieldChart) and chart.places.kind != "bars":
            self._figure.update(right=[], toolbar_location=None, min_border=2)
            self._figure.axis.visible = False
