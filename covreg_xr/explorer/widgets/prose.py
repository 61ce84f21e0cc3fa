"""Sentences that may end in a link to another view."""

from __future__ import annotations

from typing import Any, ClassVar
from urllib.parse import urlencode

import panel as pn
import param

from covreg_xr.explorer import address
from covreg_xr.explorer.views.base import Sentence
from covreg_xr.explorer.widgets import look
from covreg_xr.plotting.palette import BLUE, MUTED

_CSS = f"""
.prose {{ display: grid; grid-template-columns: auto 1fr; gap: 5px 16px; padding: 8px 10px; }}
.prose div {{ font-size: 14px; line-height: 1.35; overflow-wrap: anywhere; }}
.prose .heading {{ color: {MUTED}; font-weight: 600; max-width: 180px; }}
.headline {{ font-size: 15px; font-weight: 600; }}
.headline div:not(:empty) {{ padding: 4px 8px 0; }}
a {{ color: {BLUE}; white-space: nowrap; }}
"""
_WRITE = """
box.className = data.kind
box.replaceChildren(...data.rows.flatMap(([heading, text, label, query]) => {
    const make = (tag, properties) => Object.assign(document.createElement(tag), properties)
    const sentence = make('div', {textContent: text + ' '})
    if (label) {
        // The fit stays the page's own.
        const fit = new URLSearchParams(location.search).get('fit')
        const href = `?${fit === null ? '' : new URLSearchParams({fit}) + '&'}${query}`
        sentence.append(make('a', {textContent: label, href}))
    }
    return [make('div', {textContent: heading, className: 'heading'}), sentence]
}))
"""


class Sentences(pn.reactive.ReactiveHTML):
    """Unlike a pane of HTML, it changes without the page being laid out again."""

    kind = param.String()
    rows = param.List()
    _template = '<div id="box"></div>'
    _scripts: ClassVar[Any] = {"render": _WRITE, "rows": "self.render()"}


class Prose:
    """`kind` is that of a `Tile`. The page's `Browser` follows its links."""

    def __init__(self, kind: str) -> None:
        is_card = kind == "prose"
        self.panel = Sentences(
            kind=kind,
            sizing_mode="stretch_width",
            margin=4 * is_card,
            styles=look.PANEL | {"max-height": "60%", "overflow-y": "auto"} if is_card else {},
            stylesheets=[_CSS],
        )

    def show(self, sentences: tuple[Sentence, ...]) -> None:
        rows = []
        for before, one in zip((Sentence(""), *sentences), sentences, strict=False):
            query = urlencode(address.to_query(one.target)) if one.target else ""
            rows.append([one.heading * (one.heading != before.heading), one.text, one.link, query])
        self.panel.rows = rows
