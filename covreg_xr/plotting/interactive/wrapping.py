"""Breaks titles, labels and legends into lines in the browser, which alone knows their room."""

from __future__ import annotations

from typing import Any

from bokeh.models import CustomJS
from bokeh.models.annotations import ColorBar, Legend

_WRAP = """
const plot = cb_context.index.find_one(figure)
if (!plot?.frame.bbox.width) return
const frame = plot.frame.bbox, pen = document.createElement('canvas').getContext('2d')

function fill(pieces, room) {
  const lines = []
  for (const piece of pieces) {
    const longer = `${lines.at(-1)} ${piece}`
    if (lines.length && pen.measureText(longer).width <= room) lines[lines.length - 1] = longer
    else lines.push(piece)
  }
  return lines
}

function broken(text, room) {
  const byWord = fill(text.split(/ (?!·)/), room)
  const byPart = fill(text.split(/(?<=·) | (?=\\()/), room)
  const fits = byPart.every(line => pen.measureText(line).width <= room)
  return fits && byPart.length <= byWord.length ? byPart : byWord
}

function wrap(model, key, visual, room) {
  const view = plot.views.find_one(model)
  if (!view || typeof model[key] != 'string') return
  if (model[key] != model.wrapped) model.unwrapped = model[key]
  pen.font = view.visuals[visual].font_value()
  const lines = model.unwrapped.split('\\n').flatMap(line => broken(line, room))
  model.wrapped = lines.join('\\n')
  model.setv({[key]: model.wrapped}, {sync: false})
  // Bokeh does not notice that a title needs another height, or a colour bar another width.
  if (lines.length != (model.lines ?? 1)) {
    plot.request_layout(true)
    if (key == 'title') setTimeout(() => plot.invalidate_layout())
  }
  model.lines = lines.length
}

// The title and the legend start at the figure's edge, where they have the most room.
const room = plot.bbox.width - 8, shift = figure.title.align == 'left' ? 4 - frame.left : 0
figure.title.setv({offset: shift}, {sync: false})
wrap(figure.title, 'text', 'text', room)
plot.el.style.setProperty('--room', `${room}px`)
plot.el.style.setProperty('--shift', `${4 - frame.left}px`)
for (const axis of across) wrap(axis, 'axis_label', 'axis_label_text', frame.width + 20)
for (const axis of up) wrap(axis, 'axis_label', 'axis_label_text', frame.height + 20)
for (const bar of bars) wrap(bar, 'title', 'title_text', frame.height - 2 * bar.padding)
"""
_LEGEND = """
:host { translate: var(--shift); width: max-content; }
.bk-grid { display: flex; flex-wrap: wrap; row-gap: 0 !important; max-width: var(--room); }
"""


def wrap_texts(plot: Any, _: Any) -> None:
    """A hook. The figure keeps its texts whole in Python."""
    figure = plot.state
    if "wrap" in plot.handles:
        return
    bars = list(figure.select(type=ColorBar))
    parts = {"figure": figure, "across": [*figure.xaxis], "up": [*figure.yaxis], "bars": bars}
    plot.handles["wrap"] = wrap = CustomJS(args=parts, code=_WRAP)
    for size in ("outer_width", "inner_width", "inner_height"):
        figure.js_on_change(size, wrap)
    figure.title.js_on_change("text", wrap)
    for axis in figure.axis:
        axis.js_on_change("axis_label", wrap)
    for legend in figure.above:
        if isinstance(legend, Legend):
            legend.stylesheets = [_LEGEND]
