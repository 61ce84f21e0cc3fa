"""A page's link with its browser: the address, the history, and whether the server answers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import ClassVar
from urllib.parse import parse_qsl, urlencode

import panel as pn
import param
from panel.reactive import ReactiveHTML

from covreg_xr.explorer import task
from covreg_xr.explorer.widgets import look

Query = dict[str, str]
_CLOTH = f"""
:host {{ position: static; }}
.cloth {{ position: absolute; inset: 0; z-index: 1000; background: #f1f3f6c8; }}
.cloth:not(.lost) {{ pointer-events: none; }}
p {{
  max-width: 420px; margin: 160px auto; padding: 16px 20px; border-radius: 6px;
  font-size: 15px; line-height: 1.4; color: white; background: {look.NAVY};
}}
"""


def _parsed(search: str) -> Query:
    return dict(parse_qsl(search.removeprefix("?")))


class Browser(ReactiveHTML):
    """It covers the page while the server does not answer, and otherwise takes no room.

    In a notebook the address is the notebook's own, and is left alone.

    Args:
        go: Is given the query after Back or Forward, or that of a link whose `href` is `?…`.
        follow: Is called every `pace` milliseconds, or if that is 0, after each click.
        cookie: For the browser to keep.
    """

    # Text travels in dicts, since Panel would rewrite a string as HTML.
    options = param.Dict()
    request = param.Dict({"search": "", "number": 0})
    address = param.Dict({})
    ping = param.Integer(0)
    pong = param.Integer(0)
    pace = param.Integer(0)

    _template = '<div class="cloth" role="alert" hidden><p></p></div>'
    _scripts: ClassVar = {
        "render": Path(__file__).with_suffix(".js").read_text("utf-8"),
        "address": "state.write?.()",
        "pong": "state.heard?.()",
        "remove": "state.end?.()",
    }

    def __init__(self, go: Callable[[Query], None], follow: Callable[[], None], cookie: str):
        options = {"served": task.is_served(), "cookie": cookie}
        super().__init__(options=options, stylesheets=[_CLOTH], margin=0, width=0, height=0)
        self.param.watch(lambda _: go(_parsed(self.request["search"])), "request")
        self.param.watch(lambda _: self.param.update(pong=self.ping), "ping")
        self.param.watch(lambda _: follow(), "ping")
        if (document := pn.state.curdoc) and task.is_served():
            # Bokeh's own reconnection needs the old session, which soon expires.
            document.config.update(reconnect_session=False, notify_connection_status=False)

    @staticmethod
    def first_query() -> Query:
        location = pn.state.location if task.is_served() else None
        return _parsed(location.search) if location else {}

    def publish(self, query: Mapping[str, str]) -> None:
        self.address = {"search": f"?{urlencode(query)}", "answers": self.request["number"]}
