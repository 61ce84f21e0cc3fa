"""Estimate a fit's memory before it starts, and refuse what cannot fit."""

import math

from covreg_xr.errors import CovRegError
from covreg_xr.memory import available_cores, usable_memory
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model
from covreg_xr.sampling.paper.sizing import MOST_LEARNED_BASIS, largest_sizes

_GIGABYTE = 1e9
# The copies of one group's data that setting up, or checking a fit, holds for a while.
_SETTING_UP = 4
# In the default model: the most patterns and functions, and the bytes that the stages work in.
_RANK, _FUNCTIONS, _FOR_A_CELL, _FOR_A_SERIES, _FOR_A_ROW = 10, 100, 48, 6000, 18_000


def _of_the_paper(
    points: int, series: int, model: Model, settings: Settings, groups: int
) -> tuple[int, int]:
    rank, factors = largest_sizes(model, points, series)
    columns, functions, basis = rank + 1, (rank + 1) * factors, min(MOST_LEARNED_BASIS, points + 1)
    numbers = series * (columns + 2) + functions * basis
    data = 8 * points * (_SETTING_UP * series + (4 * series + 3 * basis) * groups)
    sweep = 8 * points * (2 * series + 3 * columns**2 + 4 * functions)
    work = data + sweep * min(settings.chains * groups, available_cores())
    return 4 * numbers * settings.chains * settings.draws * groups, work


def estimate_memory(
    points: int, series: int, model: Model, settings: Settings, groups: int = 1
) -> tuple[int, int]:
    """Bytes for the draws, and for the data and the workspace, with every size at its bound."""
    if model.kappa is not None:
        return _of_the_paper(points, series, model, settings, groups)
    rank = min(series, _RANK if model.rank == "auto" else model.rank)
    each = min(10 + points // 4, _FUNCTIONS) * (rank * (rank + 1) + 4)
    work = _FOR_A_CELL * points * series + _FOR_A_SERIES * series
    return groups * settings.chains * settings.draws * each, groups * work + _FOR_A_ROW * points


def check_memory(
    points: int, series: int, model: Model, settings: Settings, groups: int = 1
) -> None:
    draws, work = estimate_memory(points, series, model, settings, groups)
    room = usable_memory()
    if draws + work <= room:
        return
    fewer = math.floor(settings.draws * 0.8 * (room - work) / draws)
    remedy = "Coarsen the data (.coarsen) or select part of them"
    if fewer >= 10:
        thin = math.ceil(settings.draws * settings.first_schedule.thin / fewer)
        remedy = f"Keep fewer draws (draws={fewer}, thin={thin}), coarsen the data (.coarsen)"
    raise CovRegError(
        f"Fitting {points:,} points of {series:,} series{f' in {groups:,} groups' * (groups > 1)} "
        f"needs about {(draws + work) / _GIGABYTE:,.1f} GB ({draws / _GIGABYTE:,.1f} GB of it for "
        f"the draws), and there is {room / _GIGABYTE:,.1f} GB of memory. {remedy}, or set a lower "
        "rank in cx.Model."
    )
