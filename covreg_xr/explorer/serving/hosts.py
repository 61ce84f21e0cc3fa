"""Which requests the explorer's server answers.

Any site can make a browser send requests to this machine: from its own page, which the `Origin`
header then names, or by pointing its own name here (DNS rebinding), which the `Host` header then
names. So both are checked, for every request. Ports are not, since a tunnel changes them.
Other users of the machine can send any header, so a request also needs the token, or its cookie.
"""

from __future__ import annotations

import ipaddress
import secrets
import socket
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

import psutil
from bokeh.server.tornado import BokehTornado
from bokeh.server.util import check_allowlist
from bokeh.settings import settings
from tornado.httputil import HTTPServerRequest, parse_cookie
from tornado.web import RequestHandler

_REFUSAL = (
    "The explorer answers only to this machine's own names, and to its own pages. Open the address "
    "that it printed, or localhost through a tunnel. Behind a proxy, set BOKEH_ALLOW_WS_ORIGIN to "
    "the proxy's host.\n"
)
_NO_TOKEN = "Open the whole address that the explorer printed, with its ?token=...\n"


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
    def initialize(self, reason: str) -> None:
        self._words = reason

    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish(self._words)


class _Welcome(RequestHandler):
    """Moves the token from the address to a cookie."""

    def initialize(self, cookie: str, token: str) -> None:
        self._cookie = cookie, token

    def get(self) -> None:
        # A cookie with no path, and a relative address, stay under a proxy's prefix.
        self.set_cookie(*self._cookie, path="", httponly=True, samesite="Lax")
        view = [pair for pair in parse_qsl(self.request.query) if pair[0] != "token"]
        self.redirect(f"./?{urlencode(view)}")


def _same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(), secret.encode())


class CheckedApplication(BokehTornado):
    """Bokeh's application, which no request reaches without the token and leave of `hosts`."""

    def __init__(self, applications: Any, hosts: Hosts, **options: Any) -> None:
        # Bokeh's own list cannot allow any port, and Tornado does not always consult it.
        super().__init__(applications, extra_websocket_origins=["*"], **options)
        self._admitted = hosts
        self.token = secrets.token_hex(24)
        # For starting a browser, whose command line other users can read. It works once.
        self.ticket = secrets.token_hex(24)
        # All ports of a host share their cookies.
        self._cookie = f"covreg-xr-{secrets.token_hex(4)}"

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        if not self._admitted.admit(request.host, request.headers.get("Origin")):
            return self.get_handler_delegate(request, _Refuse, {"reason": _REFUSAL})
        given = dict(parse_qsl(request.query)).get("token", "")
        if _same(given, self.ticket):
            given, self.ticket = self.token, secrets.token_hex(24)
        if _same(given, self.token):
            keep = {"cookie": self._cookie, "token": self.token}
            return self.get_handler_delegate(request, _Welcome, keep)
        if _same(parse_cookie(request.headers.get("Cookie", "")).get(self._cookie, ""), self.token):
            return super().find_handler(request, **kwargs)
        return self.get_handler_delegate(request, _Refuse, {"reason": _NO_TOKEN})
