"""Estimate a fit's memory before it starts, and refuse what cannot fit."""

from __future__ import annotations

import dataclasses
import math

from covreg_xr.errors import CovRegError
from covreg_xr.memory import available_cores, usable_memory
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model
from covreg_xr.sampling.setup.sizing import (
    MOST_MEAN_RANK,
    basis_limit,
    largest_sizes,
    series_period,
)

_GIGABYTE = 1e9
# The copies of one group's data that setting up, or checking a fit, holds for a while.
_SETTING_UP = 4


def estimate_memory(
    points: int, series: int, model: Model, settings: Settings, groups: int = 1
) -> tuple[int, int]:
    """Bytes for the draws, and for the data and the workspace, with every size at its bound."""
    sizes, varying = largest_sizes(model, points, series), model.noise == "varying"
    basis = {n: min(basis_limit(n, series), points + 1) for n in ("covariance", "mean")}
    means, mixing, curves = sizes.mean_rank, 0, 0
    own = varying * min(basis_limit("series_noise", series), points + 1)
    if model.serial != "none":  # the mean is stored as combinations of a few directions
        means = min(2 * series, MOST_MEAN_RANK) if means else 0
        mixing, curves = (means + 1) * (means + 1 + 2 * min(series, 64)), min(own, points // 5)
        sizes = sizes._replace(mean_rank=0)
    columns = sizes.rank + sizes.background + sizes.mean_rank + 1
    functions = (sizes.rank + 1) * sizes.factors
    period = series_period(model, settings, series)
    scaling = 1 if period == 1 else 0.5  # in half precision
    numbers = series * (scaling + (columns + 1 + scaling * (own + curves)) / period)
    numbers += curves * own + mixing
    numbers += functions * basis["covariance"] + (means + varying) * basis["mean"]
    draws = round(4 * numbers * settings.chains * settings.draws * groups)
    data = 8 * points * (_SETTING_UP * series + (4 * series + 3 * sum(basis.values())) * groups)
    sweep = 8 * points * (2 * series + 3 * columns**2 + 4 * functions)
    return draws, data + sweep * min(settings.chains * groups, available_cores())


def check_memory(
    points: int, series: int, model: Model, settings: Settings, groups: int = 1
) -> None:
    draws, work = estimate_memory(points, series, model, settings, groups)
    room = usable_memory()
    if draws + work <= room:
        return
    # With a number for `thin`, draws share nothing.
    apart = estimate_memory(points, series, model, dataclasses.replace(settings, thin=1), groups)[0]
    fewer = math.floor(settings.draws * 0.8 * (room - work) / apart)
    remedy = "Coarsen the data (.coarsen) or select part of them"
    if fewer >= 10:
        thin = math.ceil(settings.draws * settings.first_schedule.thin / fewer)
        remedy = f"Keep fewer draws (draws={fewer}, thin={thin}), coarsen the data (.coarsen)"
    raise CovRegError(
        f"Fitting {points:,} points of {series:,} series{f' in {groups:,} groups' * (groups > 1)} "
        f"needs about {(draws + work) / _GIGABYTE:,.1f} GB ({draws / _GIGABYTE:,.1f} GB of it for "
        f"the draws), and there is {room / _GIGABYTE:,.1f} GB of memory. {remedy}, or set a lower "
        "rank and background in cx.Model."
    )
