"""Which requests the explorer's server answers.

Any site can make a browser send requests to this machine: from its own page, which the `Origin`
header then names, or by pointing its own name here (DNS rebinding), which the `Host` header then
names. So both are checked, for every request. Ports are not, since a tunnel changes them.
"""

from __future__ import annotations

import ipaddress
import socket
from typing import Any
from urllib.parse import urlsplit

import psutil
from bokeh.server.tornado import BokehTornado
from bokeh.server.util import check_allowlist
from bokeh.settings import settings
from tornado.httputil import HTTPServerRequest
from tornado.web import RequestHandler

_REFUSAL = (
    "The explorer answers only to this machine's own names, and to its own pages. Open the address "
    "that it printed, or localhost through a tunnel. Behind a proxy, set BOKEH_ALLOW_WS_ORIGIN to "
    "the proxy's host.\n"
)


def _name(authority: str) -> str:
    """The host of `host[:port]`, or nothing if that is malformed."""
    try:
        parts = urlsplit(f"//{authority}")
    except ValueError:
        return ""
    return (parts.hostname or "") if parts.netloc == authority and "@" not in authority else ""


def _as_address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _as_address(name)
    return address.is_loopback if address else name == "localhost"


class Hosts:
    """The names by which a server that listens on `address` may be reached."""

    def __init__(self, address: str) -> None:
        self._names = {address.lower()}
        self._public = not _is_loopback(address.lower())
        if self._public:
            own = (one for each in psutil.net_if_addrs().values() for one in each)
            self._names |= {one.address for one in own if _as_address(one.address)}
            self._names |= {socket.gethostname().lower(), socket.getfqdn().lower()}

    def _own(self, authority: str) -> bool:
        name = _name(authority)
        return bool(name) and (
            _is_loopback(name)
            or name in self._names
            or check_allowlist(authority, settings.allowed_ws_origin())
        )

    def admit(self, host: str, origin: str | None) -> bool:
        host = host.lower()
        # A number cannot be rebound, and a container is reached by one that it does not know.
        if not (self._own(host) or (self._public and _as_address(_name(host)))):
            return False
        if origin is None:
            return True
        page = origin.lower().partition("://")[2]
        return page == host or self._own(page)


class _Refuse(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish(_REFUSAL)


class CheckedApplication(BokehTornado):
    """Bokeh's application, which no request reaches unless `hosts` admits it."""

    def __init__(self, applications: Any, hosts: Hosts, **options: Any) -> None:
        # Bokeh's own list cannot allow any port, and Tornado does not always consult it.
        super().__init__(applications, extra_websocket_origins=["*"], **options)
        self._admitted = hosts

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        if self._admitted.admit(request.host, request.headers.get("Origin")):
            return super().find_handler(request, **kwargs)
        return self.get_handler_delegate(request, _Refuse)
