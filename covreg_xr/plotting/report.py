"""A fit's main plots as one HTML page that needs no server and no network."""

from __future__ import annotations

import os
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import holoviews as hv
from bokeh.embed import components
from bokeh.resources import Resources

from covreg_xr.io.atomic import replacing, require_replaceable
from covreg_xr.plotting import summary
from covreg_xr.plotting.charts import checks
from covreg_xr.plotting.charts.chart import Chart, Focus
from covreg_xr.plotting.charts.curves import PairChart, SeriesChart
from covreg_xr.plotting.charts.maps import correlation_map
from covreg_xr.plotting.charts.matrix import MatrixChart, liveliest_pair
from covreg_xr.plotting.charts.modes import ShareChart, mode_map
from covreg_xr.plotting.palette import INK, RULE
from covreg_xr.plotting.source.reader import Reader

if TYPE_CHECKING:
    from covreg_xr import Fit

_DRAWS = 400
_CSS = f"""
body {{ margin: 0 auto; max-width: 1280px; padding: 8px 16px 24px; background: #f1f3f6;
  color: {INK}; font: 14px system-ui, sans-serif; }}
h1 {{ font-size: 22px; margin: 12px 0 0; }}
main {{ display: grid; grid-template-columns: repeat(auto-fit, minmax(min(480px, 100%), 1fr));
  gap: 10px; margin-top: 10px; }}
section {{ height: 380px; padding: 6px; background: white; border: 1px solid {RULE};
  border-radius: 6px; overflow: auto; }}
"""


def _charts(whole: Reader, group: tuple[int, ...]) -> list[Chart]:
    reader = whole.with_draws(whole.fit.thin(_DRAWS))
    now = Focus(reader.middle, *liveliest_pair(reader, group), group)
    charts: list[Chart] = [correlation_map(reader, now, both=True)]
    if reader.predictors:
        other = Focus(reader.contrast, now.a, now.b, group)
        cursors = (now.point[0], other.point[0])
        charts += [
            correlation_map(reader, other, both=True),
            PairChart(reader.folded, now, cursors),
            SeriesChart(reader, now),
            mode_map(reader.folded, now, 1, 0),
            ShareChart(reader.folded, now, min(3, int(reader.live(group).sum()))),
        ]
    return [
        *charts,
        MatrixChart(reader, now, order="clustered"),
        checks.MixingChart(whole, group),
        checks.TraceChart(whole, group, checks.slowest(whole, group)[0]),
    ]


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(15) == b"<!DOCTYPE html>" and any(
            line.startswith(b"To move through the fit, open it with <code>") for line in file
        )


def save_report(fit: Fit, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write maps, a pair, a series, modes, the matrix and diagnostics, for the first `by` group.

    An earlier report or an empty file is replaced, and any other only with `overwrite`.
    """
    require_replaceable(path, overwrite, "report", _is_report)
    reader = Reader(fit, points=1000)
    group = (0,) * len(reader.groups)
    figures = [hv.render(chart.draw(), backend="bokeh") for chart in _charts(reader, group)]
    for figure in figures:
        figure.update(sizing_mode="stretch_both", width=None, height=None)
    script, places = components(figures)
    sections = "".join(
        f"<section>{one}</section>" for one in [*places, summary.verdict(reader, group)]
    )
    title = escape(str(fit.data.attrs.get("title") or "Covariance regression"))
    # Resources.render would also link the scripts of any Panel extension that has been imported.
    library = "".join(
        f"<script>{js}</script>" for js in Resources("inline", components=["bokeh"]).js_raw
    )
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<style>{_CSS}{summary.TEXT_CSS}</style>
{library}</head>
<body><h1>{title}</h1>
<p class="note">{summary.describe(reader)}. {summary.standing(fit)[0]}.
Plots other than the diagnostics use up to {_DRAWS} draws.
To move through the fit, open it with <code>covreg-xr explore</code>.</p>
<main>{sections}</main>{script}</body></html>
"""
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
