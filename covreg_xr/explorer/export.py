"""What can be downloaded: the view's numbers, the Python that draws it, and the fit."""

from __future__ import annotations

import io
import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.views import VIEWS, compute
from covreg_xr.io.files import write_table
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.summary import count_draws

if TYPE_CHECKING:
    from covreg_xr import Fit

FIT_FILE = "fit.nc"
#: A download travels as one string, and browsers cannot hold a much longer one.
LARGEST_DOWNLOAD = 300_000_000
_COLUMNS = (
    "plot",
    "at",
    "series",
    "series2",
    "quantity",
    "chain",
    "draw",
    "value",
    "lower",
    "higher",
    "clear",
)


def view_csv(state: ViewState) -> bytes:
    """One long table of every number that the view plots."""
    charts = [one for one in compute(state).values() if isinstance(one, Chart)]
    tables = [chart.table().assign(plot=chart.title) for chart in charts]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["plot"])
    buffer = io.BytesIO()
    write_table(table[[name for name in _COLUMNS if name in table]], buffer)
    return buffer.getvalue()


def _calls(state: ViewState) -> Iterator[str]:
    return (call for tile in VIEWS[state.view].layout(state).tiles() if (call := tile.code(state)))


def view_line(state: ViewState) -> str:
    """One line that draws the view's first plot from `fit`, with the draws that the view uses."""
    subject, call = state.subject, next(_calls(state))
    if subject.thinning and state.view != "diagnostics":
        call = f"fit.thin({subject.thinning}){call.removeprefix('fit')}"
    if ", boundaries=boundaries" in call and (named := _named(subject.boundaries)):
        return f"boundaries = {named}; {call}"
    return call


def view_script(state: ViewState) -> bytes:
    """Python that draws the view. Users' text appears in it only through `repr`."""
    subject = state.subject
    calls = list(_calls(state))
    origin = subject.origin or [f"fit = cx.load({FIT_FILE!r})  # from Download: Fit"]
    lines = [
        "import holoviews as hv",
        "import xarray as xr",
        "",
        "import covreg_xr as cx",
        "",
        *origin,
    ]
    if not any("xr." in line for line in origin):
        lines.remove("import xarray as xr")
    if subject.thinning and state.view != "diagnostics":
        lines.append(f"fit = fit.thin({subject.thinning})  # the draws that the explorer used")
    if any(", boundaries=boundaries" in call for call in calls):
        named = _named(subject.boundaries) or "None  # put your outlines here"
        lines.append(f"boundaries = {named}")
    lines += ["", "plots = [", *(f"    {call}," for call in calls), "]"]
    lines += [
        "view = hv.Layout(plots).opts(shared_axes=False).cols(2)",
        "hv.save(view, 'view.html')",
    ]
    return "\n".join([*lines, ""]).encode()


def _named(boundaries: Any) -> str | None:
    """Outlines as Python, if they were given by name."""
    if isinstance(boundaries, bool):
        return repr(boundaries)
    several: Any = boundaries if isinstance(boundaries, list | tuple) else [boundaries]
    if not all(isinstance(one, str | os.PathLike) for one in several):
        return None
    names = [os.fspath(one) for one in several]
    return repr(names[0] if len(names) == 1 else names)


def saved_fit(fit: Fit) -> tuple[bytes, str]:
    """The fit as NetCDF, and a remark if draws had to be left out to make it small enough."""
    with tempfile.TemporaryDirectory() as folder:
        path, kept = Path(folder, FIT_FILE), fit
        fit.save(path)
        while (size := path.stat().st_size) > LARGEST_DOWNLOAD:
            fewer = fit.thin(max(math.floor(0.9 * count_draws(kept) * LARGEST_DOWNLOAD / size), 1))
            if count_draws(fewer) >= count_draws(kept):
                break
            path.unlink()
            kept = fewer
            kept.save(path)
        remark = (
            f"A download holds at most {LARGEST_DOWNLOAD / 1e6:g} MB, so this one has "
            f"{count_draws(kept):,} of the {count_draws(fit):,} draws. To keep them all, use "
            "fit.save in Python or the command covreg-xr fit."
        )
        return path.read_bytes(), "" if kept is fit else remark
