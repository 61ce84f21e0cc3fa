"""A fit in a few lines, as text and as HTML."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

import xarray as xr

from covreg_xr.data.checks import reading
from covreg_xr.results.contents import FitContents

if TYPE_CHECKING:
    from covreg_xr.fit import Fit

_LEFT = "text-align:left;vertical-align:top;padding:2px 12px 2px 0"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _range(values: xr.DataArray, form: str = ".0f") -> str:
    low, high = (format(float(end), form) for end in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e9 else f"{value:.3g}"


def _dependence(state: FitContents) -> str:
    if state.model.serial == "none":
        return "rows are taken as independent"
    each = xr.DataArray([state.groups[g].rows_per_point for g in state.posteriors])
    if state.model.serial == "auto" and not any(group.is_dependent for group in state.groups):
        return "none found between neighbouring rows"
    worth = xr.DataArray(state.effective_points[list(state.posteriors)])
    return (
        f"{_range(each, '.1f')} neighbouring rows count as one, so the record is worth "
        f"{_range(worth, ',.0f')} independent rows"
    )


def _rows(fit: Fit, state: FitContents) -> dict[str, str]:
    settings, diagnostics, check = state.settings, fit.diagnostics(), fit.check()
    sizes = fit.sizes.drop_vars("effective_points")
    lengths = [
        f"{name} {_number(float(draws.median()))} {draws.attrs.get('units', '')}".rstrip()
        for name, draws in fit.length_scales().data_vars.items()
    ]
    tune, thin = (xr.DataArray(list(one)) for one in zip(*state.schedules, strict=True))
    thinned = f", thinned by {_range(thin)}" * bool(thin.max() > 1)
    verdict = "yes" if fit.converged else "no"
    if diagnostics["rhat"].notnull().any():
        verdict += (
            f" (worst R-hat {float(diagnostics['rhat'].max()):.3f}, "
            f"least bulk ESS {float(diagnostics['ess_bulk'].min()):,.0f})"
        )
    residuals = f"95% intervals cover {_range(check['coverage'].sel(prob=0.95), '.1%')}"
    if (serial := check["serial_correlation"].sel(lag=1)).notnull().any():
        residuals += f", serial correlation {_range(serial, '.2f')}"
    rows = {
        **reading.rows(state.layout),
        "Model": repr(fit.model),
        "Dependence": _dependence(state),
        "Sizes": ", ".join(f"{name} {_range(size)}" for name, size in sizes.data_vars.items()),
        "Length scales": ", ".join(lengths),
        "Sampling": (
            f"{_count(fit.chains, 'chain')} of {_count(fit.draws, 'draw')}{thinned} after "
            f"{_range(tune, ',.0f')} to tune, {settings.sampler}, seed {settings.seed}"
        ),
        "Time taken": _duration(fit.seconds) + " (partial: stopped early)" * fit.partial,
        "Converged": verdict,
        "Residuals": residuals,
    }
    return {name: text for name, text in rows.items() if text}


def as_text(fit: Fit, state: FitContents) -> str:
    named = (*_rows(fit, state).items(), *(("Warning", text) for text in fit.warnings))
    return "\n".join(["<covreg_xr.Fit>", *reading.as_lines(named)])


def as_html(fit: Fit, state: FitContents) -> str:
    rows = "".join(
        f'<tr><th style="{_LEFT};white-space:nowrap">{name}</th>'
        f'<td style="{_LEFT}">{html.escape(text)}</td></tr>'
        for name, text in _rows(fit, state).items()
    )
    notes = "".join(
        '<p style="border-left:4px solid #e69f00;background:#e69f001a;margin:6px 0;'
        f'padding:4px 10px">{html.escape(text)}</p>'
        for text in fit.warnings
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width:60em">'
        f'<strong>covreg_xr.Fit</strong><table style="margin:4px 0">{rows}</table>{notes}</div>'
    )
