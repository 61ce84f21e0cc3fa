"""Tooltips. Their numbers are columns of a layer, so they follow a figure that is updated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh import models

from covreg_xr.plotting.charts.drawing import Reading, Tips, ends_of

# Bokeh escapes what a formatter returns, so labels stay text.
_TEMPLATE = (
    '<div class="bk-tooltip-row-value" style="white-space: pre-line; max-width: 340px">'
    "<b>$index{head}</b>\n$index{readings}</div>"
)
_WRITE = """
const cell = special_vars.image_index, row = cell ? cell.flat_index : special_vars.index
const read = name => (cell ? source.get_column(name)?.[0] : source.get_column(name))?.[row]
if (format == 'head')
  return cell ? heads[0][cell.j] + heads[1][cell.i] : heads[read('series') ?? row]
let digits = readings[0][1] ? 3 : 4
const write = number => +number.toPrecision(digits)
const lines = readings.flatMap(([label, kind], i) => {
  const value = read('value' + (i || '')) ?? read('image') ?? read('shade')
  if (!isFinite(value)) return []
  let [lower, higher] = ['lower', 'higher'].map(name => read(name + (i || '')))
  if (kind && lower === undefined) {
    if (asked.tags[0] !== row) asked.tags = [row]
    if (asked.get_column('row')?.[0] !== row) return `${label}: ${write(value)} (${kind} …)`
    ;[lower, higher] = asked.get_column('ends').slice(2 * i)
  }
  if (!isFinite(higher - lower)) return `${label}: ${write(value)}`
  // Enough digits to tell the ends apart, as of 288.15 K.
  const needed = Math.ceil(Math.log10(Math.abs(value) / (higher - lower))) + 2
  digits = Math.min(Math.max(needed || 3, 3), 6)
  return `${label}: ${write(value)} (${kind} ${write(lower)} to ${write(higher)})`
})
return lines.join('\\n') || 'No data'
"""
# A tooltip is written again when its figure is painted.
_REPAINT = "cb_context.index.find_one(figure)?.request_repaint()"


def columns(readings: Sequence[Reading], count: int = 0) -> dict[str, np.ndarray]:
    """The readings' numbers. Intervals that take time are left out, unless rows are counted."""
    found = {}
    for i, one in enumerate(readings):
        if one.values is not None:
            found[f"value{i or ''}"] = one.values
        ends = ends_of(one.interval, np.arange(count)) if count else one.interval
        if isinstance(ends, np.ndarray):
            found[f"lower{i or ''}"], found[f"higher{i or ''}"] = ends.T
    return {name: np.asarray(values, np.float32) for name, values in found.items()}


def hook(heads: Any, readings: Sequence[Reading], data: dict[str, Any]) -> Callable[..., None]:
    """Gives a layer these columns and a tooltip. An image's `heads` are by row and by column."""
    return lambda plot, _: _attach(plot, plot.handles["glyph_renderer"], heads, readings, data)


def hook_for(tips: Tips, waits: bool) -> Callable[..., None]:
    """Places on an axis get unseen strips across the plot, so that the nearest one answers."""
    data = columns(tips.readings, len(tips.heads) * waits)
    if tips.at is None:
        return hook(list(tips.heads), tips.readings, data)
    at = np.asarray(tips.at)
    at = (at.astype("datetime64[ms]") if at.dtype.kind == "M" else at).astype(float)
    ordered, reach = np.sort(at), np.ptp(at) or 1
    edges = np.r_[ordered[0] - reach, (ordered[1:] + ordered[:-1]) / 2, ordered[-1] + reach]
    ranks = np.argsort(np.argsort(at))
    data = data | {"from": edges[ranks], "to": edges[ranks + 1]}

    def add(plot: Any, _: Any) -> None:
        if "strips" not in plot.handles:
            draw = (
                plot.state.vstrip if (tips.axis == "x") != plot.invert_axes else plot.state.hstrip
            )
            looks = {"fill_color": None, "line_color": None, "name": tips.layer}
            plot.handles["strips"] = draw("from", "to", source=data, **looks)
        _attach(plot, plot.handles["strips"], list(tips.heads), tips.readings, data)

    return add


def _attach(plot: Any, renderer: Any, heads: Any, readings: Sequence[Reading], data: Any) -> None:
    """For an interval without columns, the browser puts its row in the `tags` of `asked`."""
    renderer.data_source.data.update(data)
    asked = models.ColumnDataSource(name="asked")
    if any(callable(one.interval) for one in readings):
        asked.js_on_change("data", models.CustomJS(args={"figure": plot.state}, code=_REPAINT))
    labels = [(one.label, "" if one.interval is None else one.kind) for one in readings]
    arguments = {"source": renderer.data_source, "heads": heads, "readings": labels, "asked": asked}
    # HoloViews runs a hook again for each frame of an animation.
    if "tips" not in plot.handles:
        plot.handles["tips"] = tool = models.HoverTool(visible=False, tooltips=_TEMPLATE, limit=1)
        plot.state.add_tools(tool)
    plot.handles["tips"].update(
        renderers=[renderer],
        formatters={"$index": models.CustomJSHover(args=arguments, code=_WRITE)},
        point_policy="follow_mouse",
    )
