"""The explorer as Panel sees it."""

from __future__ import annotations

import threading
import webbrowser
from numbers import Integral
from typing import Any

import panel as pn
import xarray as xr

from covreg_xr import Fit
from covreg_xr.errors import CovRegError
from covreg_xr.explorer.form.opening import Opened
from covreg_xr.explorer.page import ExplorerPage
from covreg_xr.explorer.serving.server import Server
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.workspace import prepare
from covreg_xr.plotting.geography.outlines import read_outlines

LOOPBACK = "127.0.0.1"


class Explorer(pn.viewable.Viewer):
    """Each display of it, in a notebook's cell or a browser's tab, is a page of its own."""

    def __init__(self, source: Subject | Opened | None, **options: Any) -> None:
        super().__init__()
        self.source, self._options = source, options

    def __panel__(self) -> pn.Column:
        return ExplorerPage(self.source, **self._options).panel

    def show(  # type: ignore[override]
        self,
        title: str = "covreg-xr explorer",
        port: int | None = 0,
        address: str | None = None,
        threaded: bool = False,
        open: bool = True,
    ) -> Any:
        """Serve the explorer on loopback. With `threaded`, return a thread that has `stop()`."""
        if isinstance(self.source, Subject):
            prepare(self.source)
        server = Server(self.__panel__, title, port or 0, address or LOOPBACK)
        print(
            f"The explorer is at {server.url}", *["(Ctrl-C stops it)"] * (not threaded), flush=True
        )
        if open:
            url = server.single_use_url
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        if not threaded:
            server.wait()
        return server


def explore(
    source: Fit | xr.Dataset | xr.DataArray | None = None,
    *,
    boundaries: Any = None,
    draws: int | None = None,
) -> Explorer:
    """Linked views of a fit: display the result in a notebook, or call its `show()`.

    Args:
        source: A fit to explore, data to fit from the page, or nothing.
        boundaries: Outlines for the map: a GeoJSON file or dict, a GeoDataFrame, `"coastlines"`,
            `"us_states"`, or a list of those. Regions are joined to series by name.
        draws: The most posterior draws that the views use. Default: 200, or fewer where there
            are thousands of series. Diagnostics use every draw.
    """
    if draws is not None and (not isinstance(draws, Integral) or draws < 2):
        raise CovRegError(f"draws must be an integer ≥ 2, not {draws!r}.")
    if not isinstance(source, Fit | xr.Dataset | xr.DataArray | None):
        raise CovRegError(
            f"The explorer takes a Fit, a Dataset or a DataArray, not a {type(source).__name__}. "
            "Open a saved fit with cx.load."
        )
    # In a notebook the scripts go into the output, so that it too needs no network.
    pn.extension("filedropper", inline=True)
    if isinstance(source, Fit):
        return Explorer(Subject(source, boundaries, draws), boundaries=boundaries, draws=draws)
    read_outlines(boundaries)
    opened = None if source is None else Opened.given(source)
    return Explorer(opened, boundaries=boundaries, draws=draws)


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
        address: Where to listen. Only those who have the printed token are answered.
        show: Open the page in a browser.
        boundaries: Outlines for the map, as in `explore`.
    """
    explore(source, boundaries=boundaries).show(port=port, address=address, open=show)
