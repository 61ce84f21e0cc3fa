"""Work in a thread, so that the page goes on answering."""

from __future__ import annotations

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import panel as pn

from covreg_xr.errors import CovRegError

T = TypeVar("T")


def run(
    work: Callable[[], T],
    then: Callable[[Future[T]], None],
    meanwhile: Callable[[], None] = lambda: None,
    patience: float | None = 0.0,
) -> None:
    """Call `work` in a thread, and `then` on the page's own.

    Args:
        meanwhile: Called on the page's thread a few times a second until the work is done.
        patience: Seconds to wait before handing back to the page. `None` waits to the end.
    """
    future: Future[T] = Future()

    def target() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=target, daemon=True).start()
    if wait([future], patience if _has_event_loop() else None).done:
        then(future)
        return

    def poll() -> None:
        # Panel drops the changes that are made while the browser is loading the page.
        if not pn.state.loaded:
            return
        if not future.done():
            meanwhile()
        elif polling.running:
            polling.stop()
            then(future)

    meanwhile()
    polling = pn.state.add_periodic_callback(poll, period=100)


def is_served() -> bool:
    """Whether this is a server's page, rather than a notebook's cell."""
    return bool(pn.state.curdoc and pn.state.curdoc.session_context)


def together() -> AbstractContextManager[Any]:
    """Send the changes of a block to the browser at once. In a notebook, a hold would lose them."""
    return pn.io.hold() if is_served() else nullcontext()


def _has_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def explain(error: BaseException) -> str:
    """An error as a sentence for the page. One that is not the user's is also logged in full."""
    if isinstance(error, CovRegError):
        return str(error)
    logging.getLogger("covreg_xr.explorer").error("Unexpected error", exc_info=error)
    return f"Something went wrong ({type(error).__name__}: {error}). The server's log has details."
