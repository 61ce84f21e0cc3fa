"""Serving the explorer."""

from __future__ import annotations

import asyncio
import threading
import webbrowser
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from bokeh.core.validation import silence
from bokeh.core.validation.warnings import EMPTY_LAYOUT
from bokeh.server.server import BaseServer
from bokeh.server.util import bind_sockets
from panel.io.application import build_applications
from panel.io.resources import DIST_DIR
from panel.io.server import get_static_routes
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop

from covreg_xr.errors import CovRegError
from covreg_xr.explorer.app import TITLE, Explorer, explore
from covreg_xr.explorer.hosts import CheckedApplication, Hosts
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.workspace import prepare

LOOPBACK = "127.0.0.1"


def serve(
    source: Any = None,
    *,
    port: int | None = 0,
    address: str | None = LOOPBACK,
    show: bool = True,
    boundaries: Any = None,
) -> None:
    """Serve the explorer until Ctrl-C, and print its address.

    Args:
        source: A fit to explore, data to fit from the page, or nothing.
        port: 0 takes a free one.
        address: Where to listen. There is no login, so anyone who can reach it sees the data.
        show: Open the page in a browser.
        boundaries: Outlines for the map, as in `explore`.
    """
    launch(explore(source, boundaries=boundaries), port=port, address=address, show=show)


class Running(threading.Thread):
    """A server with a thread and an event loop of its own, as a notebook's loop is taken."""

    def __init__(self, explorer: Explorer, title: str, port: int, address: str) -> None:
        super().__init__(daemon=True)
        self._arguments = explorer, title, port, address
        self._ready: Future[tuple[BaseServer, int]] = Future()
        self.start()
        self._server, port = self._ready.result()
        host = "localhost" if address in ("0.0.0.0", "::") else _as_host(address)
        self.url = f"http://{host}:{port}/"

    def run(self) -> None:
        asyncio.set_event_loop(asyncio.new_event_loop())
        try:
            server, port = _start(*self._arguments)
        except Exception as error:
            self._ready.set_exception(error)
            return
        self._ready.set_result((server, port))
        server.io_loop.start()
        server.stop()

    def stop(self) -> None:
        self._server.io_loop.add_callback(self._server.io_loop.stop)
        self.join(5)


def launch(
    explorer: Explorer,
    *,
    port: int | None,
    address: str | None,
    show: bool,
    title: str = TITLE,
    threaded: bool = False,
) -> Running:
    if isinstance(explorer.source, Subject):
        prepare(explorer.source)
        # The first drawing in a process is much the slowest.
        explorer.__panel__()
    running = Running(explorer, title, port or 0, address or LOOPBACK)
    print(f"The explorer is at {running.url}" + " (Ctrl-C stops it)" * (not threaded), flush=True)
    if show:
        threading.Thread(target=webbrowser.open, args=[running.url], daemon=True).start()
    if not threaded:
        with suppress(KeyboardInterrupt):
            # An untimed wait does not hear Ctrl-C on Windows.
            while running.is_alive():
                threading.Event().wait(0.2)
        running.stop()
    return running


def _start(explorer: Explorer, title: str, port: int, address: str) -> tuple[BaseServer, int]:
    """A server on this thread's event loop, and the port that it listens on."""
    silence(EMPTY_LAYOUT, True)
    application = CheckedApplication(
        build_applications(explorer.__panel__, title=title),
        Hosts(address),
        extra_patterns=get_static_routes({}),
        ico_path=str(DIST_DIR / "images" / "favicon.ico"),
    )
    try:
        sockets, found = bind_sockets(address, port)
    except (OSError, OverflowError) as error:
        raise CovRegError(
            f"Cannot listen on {address}, port {port}: {error}. Choose another port, or 0 for any."
        ) from None
    http = HTTPServer(application)
    http.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), application, http)
    server.start()
    return server, found


def _as_host(address: str) -> str:
    return f"[{address}]" if ":" in address else address
