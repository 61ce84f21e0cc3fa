"""Serving the explorer."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable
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
from covreg_xr.explorer.serving.hosts import CheckedApplication, Hosts


class Server(threading.Thread):
    """Serves a new `page()` to each tab, on an event loop of its own, as a notebook's is taken.

    Args:
        ended: Is called when it has stopped.
    """

    def __init__(
        self,
        page: Callable[[], Any],
        title: str,
        port: int,
        address: str,
        ended: Callable[[], None],
    ) -> None:
        super().__init__(daemon=True)
        self._ended = ended
        try:
            self._sockets, port = bind_sockets(address, port)
        except (OSError, OverflowError) as error:
            raise CovRegError(
                f"Cannot listen on {address}, port {port}: {error}. Choose another port, or 0 for "
                "any."
            ) from None
        silence(EMPTY_LAYOUT, True)
        self._application = CheckedApplication(
            build_applications(page, title=title),
            Hosts(address),
            extra_patterns=get_static_routes({}),
            ico_path=str(DIST_DIR / "images" / "favicon.ico"),
        )
        host = "localhost" if address in ("0.0.0.0", "::") else address
        root = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        self.url = f"{root}?token={self._application.token}"
        self.single_use_url = f"{root}?token={self._application.ticket}"
        self._loop = asyncio.new_event_loop()
        self.start()

    def run(self) -> None:
        asyncio.set_event_loop(self._loop)
        http = HTTPServer(self._application)
        http.add_sockets(self._sockets)
        server = BaseServer(IOLoop.current(), self._application, http)
        server.start()
        self._loop.run_forever()
        server.stop()
        self._ended()

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self.join(5)

    def wait(self) -> None:
        """Serve until Ctrl-C."""
        with suppress(KeyboardInterrupt):
            # An untimed wait does not hear Ctrl-C on Windows.
            while self.is_alive():
                threading.Event().wait(0.2)
        self.stop()
