"""A fit in a few lines, as text and as HTML."""

import html

import numpy as np

from covreg_xr.data.checks import reading
from covreg_xr.data.labels import counted, listed
from covreg_xr.results.checks.diagnostics import length_scales, sizes
from covreg_xr.results.checks.verdict import Checks
from covreg_xr.results.contents import FitContents
from covreg_xr.results.findings import mean_in_words
from covreg_xr.results.methods import span
from covreg_xr.results.steps import in_words

_LEFT = "text-align:left;vertical-align:top;padding:2px 12px 2px 0"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e9 else f"{value:.3g}"


def _dependence(contents: FitContents) -> str:
    if contents.model.serial == "none":
        return "rows are taken as independent"
    each = [contents.groups[g].rows_per_point for g in contents.posteriors]
    if contents.model.serial == "auto" and not any(group.is_dependent for group in contents.groups):
        return "none found between neighbouring rows"
    worth = contents.effective_points[list(contents.posteriors)]
    return (
        f"{span(each, '.1f')} neighbouring rows count as one, so the record is worth "
        f"{span(worth)} independent rows"
    )


def _margins(contents: FitContents) -> str:
    if not contents.ranked.any():
        return ""
    names = listed(map(contents.layout.series.name, np.flatnonzero(contents.ranked).tolist()), 3)
    which = "all series" if contents.ranked.all() else names
    return f"by rank for {which}, whose results are those of latent normal scores"


def _rows(checks: Checks) -> dict[str, str]:
    contents, diagnostics, check = checks.contents, checks.of_chain, checks.residuals
    settings, (chains, draws) = contents.settings, contents.shape
    used = sizes(contents)[["rank", "factors" if contents.model.kappa else "mean_rank"]]
    lengths = [
        f"{name} {_number(float(scale.median()))} {scale.attrs.get('units', '')}".rstrip()
        for name, scale in length_scales(contents).data_vars.items()
        if str(name).startswith(("covariance", "mean"))
    ]
    tune, thin = np.transpose(contents.schedules)
    thinned = f", thinned by {span(thin)}" * bool(thin.max() > 1)
    verdict = "yes" if checks.converged else "no"
    if diagnostics["rhat"].notnull().any():
        verdict += (
            f" (worst R-hat {float(diagnostics['rhat'].max()):.3f}, "
            f"least bulk ESS {float(diagnostics['ess_bulk'].min()):,.0f})"
        )
    residuals = f"95% intervals cover {span(check['coverage'].sel(prob=0.95), '.1%')}"
    if (serial := check["serial_correlation"].sel(lag=1)).notnull().any():
        residuals += f", serial correlation {span(serial, '.2f')}"
    taken = _duration(contents.seconds)
    if contents.time_limit:
        taken += f" to sample, under a time limit of {_duration(contents.time_limit)}"
    rows = {
        **reading.rows(contents.layout),
        "Model": repr(contents.model),
        "Margins": _margins(contents),
        "Dependence": _dependence(contents),
        "Sizes": ", ".join(f"{name} {span(size)}" for name, size in used.data_vars.items()),
        "Length scales": ", ".join(lengths),
        **mean_in_words(contents),
        "Step": in_words(contents),
        "Sampling": (
            f"{counted(chains, 'chain')} of {counted(draws, 'draw')}{thinned} after "
            f"{span(tune)} to tune, {settings.sampler}, seed {settings.seed}"
        ),
        "Time taken": taken + " (partial: stopped early)" * contents.partial,
        "Converged": verdict,
        "Residuals": residuals,
    }
    return {name: text for name, text in rows.items() if text}


def as_text(checks: Checks) -> str:
    named = (*_rows(checks).items(), *(("Warning", text) for text in checks.warnings))
    return "\n".join(["<covreg_xr.Fit>", *reading.as_lines(named)])


def as_html(checks: Checks) -> str:
    rows = "".join(
        f'<tr><th style="{_LEFT};white-space:nowrap">{name}</th>'
        f'<td style="{_LEFT}">{html.escape(text)}</td></tr>'
        for name, text in _rows(checks).items()
    )
    notes = "".join(
        '<p style="border-left:4px solid #e69f00;background:#e69f001a;margin:6px 0;'
        f'padding:4px 10px">{html.escape(text)}</p>'
        for text in checks.warnings
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width:60em">'
        f'<strong>covreg_xr.Fit</strong><table style="margin:4px 0">{rows}</table>{notes}</div>'
    )
