"""What can be downloaded: the view's numbers, the Python that draws it, and the fit."""

from __future__ import annotations

import io
import math
import os
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from covreg_xr.ensemble import save_ensemble
from covreg_xr.errors import CovRegError
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import Contents, compute
from covreg_xr.io.files import write_table
from covreg_xr.plotting.charts.chart import Chart
from covreg_xr.plotting.summary import count_draws

if TYPE_CHECKING:
    from covreg_xr import Fit

#: A download travels as one string, and browsers cannot hold a much longer one.
LARGEST_DOWNLOAD = 300_000_000
# The most simulated records, and the most values in them all.
_RECORDS, _SIMULATED = 100, 10_000_000
# The table begins with its plot and ends with its numbers.
_PLACES = {"plot": -1, "quantity": 1, "value": 2, "lower": 3, "higher": 4, "clear": 5}
_LONGEST_NAME = 100


def _slug(text: str) -> str:
    """Text that any system takes for a file's name."""
    return re.sub(r"[^\w.]+", "-", text.replace("°", "")).strip("-.")


def file_name(subject: Subject, suffix: str, *details: str) -> str:
    stem = "_".join(filter(None, map(_slug, (subject.name, *details)))) or "fit"
    return stem.encode()[:_LONGEST_NAME].decode(errors="ignore") + suffix


def view_name(state: ViewState, suffix: str) -> str:
    """Such as "kaplan_map_Correlation-with-2.5N-122.5W_January.csv", after the first plot."""
    titles = [one.title for one in compute(state).values() if isinstance(one, Chart)]
    details = titles[0].split(" · ") if titles and state.view not in ("findings", "months") else []
    return file_name(state.subject, suffix, state.view, *details)


def view_csv(state: ViewState) -> bytes:
    """One long table of every number that the view plots."""
    charts = [one for one in compute(state).values() if isinstance(one, Chart)]
    tables = [chart.table().assign(plot=chart.title) for chart in charts]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["plot"])
    buffer = io.BytesIO()
    write_table(table[sorted(table, key=lambda name: _PLACES.get(name, 0))], buffer)
    return buffer.getvalue()


def _calls(state: ViewState, contents: Contents) -> list[str]:
    drawn = (tile for tile, content in contents.items() if isinstance(content, Chart))
    return [call for tile in drawn if (call := tile.code(state))]


def _loading(subject: Subject) -> str:
    return f"cx.load({file_name(subject, '.nc')!r})"


def _other(state: ViewState, calls: list[str]) -> list[str]:
    """The line that opens the second fit, if the calls use it."""
    if state.other is None or not any(call.startswith("fit.plot.contrast") for call in calls):
        return []
    thinned = f".thin({state.other.thinning})" if state.other.thinning else ""
    return [f"other = {_loading(state.other)}{thinned}"]


def view_line(state: ViewState, contents: Contents) -> str:
    """One line that draws the view's first plot from `fit`, with the draws that the view uses."""
    subject, calls = state.subject, _calls(state, contents)[:1]
    if not calls:
        return ""
    call, lines = calls[0], _other(state, calls)
    if subject.thinning and state.view != "diagnostics":
        call = f"fit.thin({subject.thinning}){call.removeprefix('fit')}"
    if ", boundaries=boundaries" in call and (named := _named(subject.boundaries)):
        lines.append(f"boundaries = {named}")
    return "; ".join([*lines, call])


def view_script(state: ViewState) -> bytes:
    """Python that draws the view. Users' text appears in it only through `repr`."""
    subject = state.subject
    calls = _calls(state, compute(state))
    origin = subject.origin or [f"fit = {_loading(subject)}  # from Download: Fit"]
    lines = [
        "import holoviews as hv",
        "import xarray as xr",
        "",
        "import covreg_xr as cx",
        "",
        *origin,
        *_other(state, calls),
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
        f"hv.save(view, {view_name(state, '.html')!r})",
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
        path, kept = Path(folder, "fit.nc"), fit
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


def simulated_records(fit: Fit) -> tuple[bytes, str]:
    """An ensemble at the data's own points as NetCDF, and a remark on what it holds."""
    values = sum(one.size for one in getattr(fit.data, "data_vars", {"": fit.data}).values())
    if 8 * values > LARGEST_DOWNLOAD:
        raise CovRegError("One record is too large to download. Use covreg-xr simulate.")
    draws = min(max(_SIMULATED // values, 1), _RECORDS)
    with tempfile.TemporaryDirectory() as folder:
        save_ensemble(fit, path := Path(folder, "records.nc"), draws)
        return path.read_bytes(), (
            f"It has {draws} simulated record{'s' * (draws > 1)}, with the fit's mean, covariance "
            "and persistence. The command covreg-xr simulate makes more, and other dates."
        )
