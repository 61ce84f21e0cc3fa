"""A fit in plain words, as HTML in which every piece of a user's text is escaped."""

from __future__ import annotations

import math
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from covreg_xr.plotting.charts.checks import summary_of
from covreg_xr.plotting.palette import INK, MUTED, RULE
from covreg_xr.plotting.source.reader import Group, Reader

if TYPE_CHECKING:
    from covreg_xr import Fit

TEXT_CSS = f"""
p {{ margin: 4px 0; line-height: 1.4; overflow-wrap: anywhere; }}
h3 {{ margin: 6px 0; font-size: 16px; color: {INK}; }}
h4 {{ margin: 10px 0 0; font-size: 13px; color: {INK}; }}
.mark {{ color: #f0e442; -webkit-text-stroke: 1px {INK}; }}
.note {{ color: {MUTED}; font-size: 12px; }}
.empty {{ color: {MUTED}; padding: 24px; text-align: center; }}
.badge {{ padding: 4px 8px; border-radius: 4px; white-space: pre-line; }}
.good {{ background: #dcf3ea; color: #075e45; }}
.doubtful {{ background: #fdf0d0; color: #6e4b00; }}
.bad {{ background: #fde3d6; color: #8c2f00; }}
.prose {{ padding: 2px 8px 8px; }}
table {{ border-collapse: collapse; width: 100%; margin-top: 3px; }}
td {{ padding: 3px 0; border-top: 1px solid {RULE}; vertical-align: top; }}
td:first-child {{ color: {MUTED}; padding-right: 8px; }}
td:last-child {{ text-align: right; font-variant-numeric: tabular-nums; }}
"""


def count_draws(fit: Fit) -> int:
    return fit.chains * fit.draws


def describe(reader: Reader) -> str:
    """Such as "183 series, 370 observations"."""
    live = np.count_nonzero(reader.live((0,) * len(reader.groups)))
    return f"{live:,} series, {math.prod(reader.sizes.values()):,} observations"


def standing(fit: Fit) -> tuple[str, str]:
    """The verdict in a few words, and its class in `TEXT_CSS`."""
    if fit.partial:
        return "Stopped early", "bad"
    if not fit.converged:
        return "Not converged", "bad"
    return ("Converged, with warnings", "doubtful") if fit.warnings else ("Converged", "good")


def verdict(reader: Reader, group: Group, warnings: str = "") -> str:
    """Whether to trust the fit and what to do if not, then the figures behind that.

    Args:
        warnings: Markup that stands for the fit's own.
    """
    fit = reader.fit
    words, kind = standing(fit)
    meaning = {
        "good": "The chains agree, and no check raised a doubt.",
        "doubtful": "The chains agree, but read this before you rely on the intervals.",
        "bad": "Take the plots as a rough sketch until a longer run agrees with itself.",
    }[kind]
    check = summary_of(reader, "check", group)
    mixing = reader.of_chain(summary_of(reader, "diagnostics", group))
    rhat, bulk, tail = (mixing[name].to_series() for name in ("rhat", "ess_bulk", "ess_tail"))
    sampling = [
        ("Chains × draws", f"{fit.chains} × {fit.draws:,}"),
        ("R-hat, median and worst", _figures("{:.3f}", rhat.median(), rhat.max())),
        ("Bulk ESS, median and least", _figures("{:,.0f}", bulk.median(), bulk.min())),
        ("Tail ESS, median and least", _figures("{:,.0f}", tail.median(), tail.min())),
    ]
    residuals = [
        *(
            (f"Inside the {p:.0%} interval", _figures("{:.1%}", share))
            for p, share in check["coverage"].to_series().items()
        ),
        ("Excess kurtosis", _figures("{:.2f}", check["excess_kurtosis"].item())),
    ]
    parts = [
        f'<p class="badge {kind}"><b>{words}.</b> {meaning}</p>',
        warnings or "".join(f"<p>{escape(text)}</p>" for text in fit.warnings),
        _table("Sampling", sampling),
        _table("Length scales (median, 95% interval)", _length_scales(reader, group)),
        _table("Residuals", residuals),
    ]
    return f'<div class="prose">{"".join(parts)}</div>'


def _figures(form: str, *values: float) -> str:
    return ", ".join(form.format(value) if np.isfinite(value) else "n/a" for value in values)


def _length_scales(reader: Reader, group: Group) -> Iterable[tuple[str, str]]:
    for name, draws in summary_of(reader, "length_scales", group).data_vars.items():
        low, middle, high = (
            f"{float(f'{q:.3g}'):,g}" for q in np.quantile(draws, [0.025, 0.5, 0.975])
        )
        spread = f"{low} to {high}" if draws.attrs.get("learned") else "fixed"
        yield (
            str(name).replace("_", " ").capitalize(),
            f"{middle} {draws.attrs.get('units', '')} ({spread})",
        )


def _table(title: str, rows: Iterable[tuple[str, str]]) -> str:
    cells = "".join(
        f"<tr><td>{escape(name)}</td><td>{escape(text)}</td></tr>" for name, text in rows
    )
    return f"<h4>{title}</h4><table>{cells}</table>" if cells else ""
