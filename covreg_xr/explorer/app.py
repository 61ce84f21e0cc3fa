"""The explorer as Panel sees it."""

from __future__ import annotations

import threading
import webbrowser
from collections.abc import Mapping
from numbers import Integral
from pathlib import PurePath
from typing import Any

import panel as pn
import xarray as xr

from covreg_xr import Fit
from covreg_xr.errors import CovRegError
from covreg_xr.explorer import task
from covreg_xr.explorer.form.opening import Opened
from covreg_xr.explorer.kept import Fits, Visitors
from covreg_xr.explorer.page import ExplorerPage
from covreg_xr.explorer.serving.server import Server
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.workspace import prepare
from covreg_xr.plotting.geography.outlines import read_outlines

LOOPBACK = "127.0.0.1"
Source = Fit | xr.Dataset | xr.DataArray


class Explorer(pn.viewable.Viewer):
    """Keeps fits. Each display of it, in a notebook's cell or a browser's tab, is a page on them.

    Panel's own server asks for no token. There each visitor starts with what the explorer was
    given, and sees nothing that another has added.
    """

    def __init__(self, given: Fits) -> None:
        super().__init__()
        self._own, self._visitors = given, Visitors(given.copy().copy)

    @property
    def fits(self) -> dict[str, Fit]:
        """The finished fits by name, with those that were made or opened on a page."""
        return {name: subject.fit for name, subject in self._own.finished().items()}

    def __panel__(self) -> pn.Column:
        if task.is_served():
            return ExplorerPage(*self._visitors.admit(pn.state.cookies)).panel
        return ExplorerPage(self._own).panel

    def show(  # type: ignore[override]
        self,
        title: str = "covreg-xr explorer",
        port: int | None = 0,
        address: str | None = None,
        threaded: bool = False,
        open: bool = True,
    ) -> Any:
        """Serve the explorer on loopback. With `threaded`, return a thread that has `stop()`."""
        fits = self._own
        server = Server(
            lambda: ExplorerPage(fits).panel, title, port or 0, address or LOOPBACK, fits.stop
        )
        print(
            f"The explorer is at {server.url}", *["(Ctrl-C stops it)"] * (not threaded), flush=True
        )
        if open:
            url = server.single_use_url
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        if (first := fits.get(None)) and first.subject:
            threading.Thread(target=prepare, args=[first.subject], daemon=True).start()
        if not threaded:
            server.wait()
        return server


def explore(
    source: Source | Mapping[Any, Source] | None = None,
    *,
    boundaries: Any = None,
    draws: int | None = None,
) -> Explorer:
    """Linked views of a fit: display the result in a notebook, or call its `show()`.

    The result's `fits` has every fit by name, those that were made on the page too.

    Args:
        source: A fit to explore, data to fit from the page, or nothing. Or a dict of fits, and
            of at most one set of data, by name or by the `Path` that each was read from.
        boundaries: Outlines for the map: a GeoJSON file or dict, a GeoDataFrame, `"coastlines"`,
            `"us_states"`, or a list of those. Regions are joined to series by name.
        draws: The most posterior draws that the views use. Default: 200, or fewer where there
            are thousands of series. Diagnostics use every draw.
    """
    if draws is not None and (not isinstance(draws, Integral) or draws < 2):
        raise CovRegError(f"draws must be an integer ≥ 2, not {draws!r}.")
    is_named = isinstance(source, Mapping) and not isinstance(source, xr.Dataset)
    named: Any = source if is_named else {} if source is None else {"": source}
    for other in (one for one in named.values() if not isinstance(one, Source)):
        raise CovRegError(
            f"The explorer takes a Fit, a Dataset or a DataArray, not a {type(other).__name__}. "
            "Open a saved fit with cx.load."
        )
    data = [Opened.given(one, name) for name, one in named.items() if not isinstance(one, Fit)]
    if data[1:]:
        raise CovRegError(
            f"The explorer starts with any number of fits, but one set of data, not {len(data)}. "
            "Upload the others under New fit."
        )
    # In a notebook the scripts go into the output, so that it too needs no network.
    pn.extension("filedropper", inline=True)
    if len(data) == len(named):
        read_outlines(boundaries)
    fits = Fits(data[0] if data else None, boundaries, draws)
    for name, fit in named.items():
        if isinstance(fit, Fit):
            is_file = isinstance(name, PurePath)
            origin = [f"fit = cx.load({name.name!r})"] if is_file else []
            fits.add(name.stem if is_file else str(name), Subject(fit, boundaries, draws, origin))
    return Explorer(fits)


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
        source: Fits to explore, data to fit from the page, or nothing, as in `explore`.
        port: 0 takes a free one.
        address: Where to listen. Only those who have the printed token are answered.
        show: Open the page in a browser.
        boundaries: Outlines for the map, as in `explore`.
    """
    explore(source, boundaries=boundaries).show(port=port, address=address, open=show)
