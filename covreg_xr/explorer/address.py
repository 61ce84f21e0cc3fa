"""A view as the query of a URL. It holds labels, so that a link still serves a longer record."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from covreg_xr.errors import CovRegError
from covreg_xr.explorer.selections.box import Box
from covreg_xr.explorer.selections.periods import comparisons, parts_of, times_of_year
from covreg_xr.explorer.state import MAPPED, MODE_COUNTS, PANELS, ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import available
from covreg_xr.plotting.charts.matrix import ORDERS
from covreg_xr.plotting.source.reader import MATRICES

_MOST_TRACES = 2000
_PERIODS, _TO = ("before", "after"), ".."


def _choices(state: ViewState) -> dict[str, Collection[Any]]:
    return {
        "view": available(state.subject),
        "along": range(len(state.point)),
        "mapped": MAPPED,
        "quantity": MATRICES,
        "order": ORDERS,
        "fade": (False, True),
        "fold": (False, True),
        "part": parts_of(state.reader),
        "season_before": times_of_year(state.reader),
        "season_after": times_of_year(state.reader),
        "during": times_of_year(state.reader),
        "panels": PANELS,
        "modes": MODE_COUNTS,
        "trace": range(_MOST_TRACES),
    }


def to_query(state: ViewState) -> dict[str, str]:
    """What it leaves out is as in the first view."""
    reader, query, first = state.reader, {"view": state.view}, ViewState.initial(state.subject)
    shown = state.between if state.view == "change" else None
    for key, series in (("a", state.a), ("b", state.b)):
        name = reader.catalog.name(series)
        query[key] = name if state.subject.numbers[name] == series else f"#{series}"
    if state.box:
        query["box"] = ",".join(map(str, state.box))
    for i, one in enumerate(reader.predictors):
        query[f"at.{one.name}"] = str(one.literal(state.point[i]))
        if shown == "points" or state.start != first.start:
            query[f"from.{one.name}"] = str(one.literal(state.start[i]))
    if shown or state.between != first.between or state.start != first.start:
        query["between"] = state.between
    if shown == "periods" or state.periods != first.periods:
        for key, span in zip(_PERIODS, state.periods, strict=True):
            query[key] = _TO.join(str(state.steps.labels[step]) for step in span)
    if state.other:
        query["other"] = state.other.name
    query |= {f"by.{dim}": str(label) for dim, label in reader.select(state.group).items()}
    for key in _choices(state):
        if getattr(state, key) != getattr(ViewState, key) or (key == "along" and state.point[1:]):
            query[key] = str(getattr(state, key)).lower()
    return query


def with_query(
    state: ViewState, query: Mapping[str, str], kept: Mapping[str, Subject]
) -> ViewState:
    """With whatever a URL says that makes sense for this fit. The rest is passed over."""
    reader, first = state.reader, state
    state = state.but(other=kept.get(query.get("other", ""), state.other))
    for i, one in enumerate(reader.predictors):
        with suppress(KeyError, CovRegError, OverflowError):
            state = state.moved("point", i, one.locate(query[f"at.{one.name}"]))
        with suppress(KeyError, CovRegError, OverflowError):
            start = one.locate(query[f"from.{one.name}"])
            state = state.moved("start", i, start).but(between="points")
    for key, choices in (_choices(state) | {"between": comparisons(reader)}).items():
        for choice in choices:
            if query.get(key) == str(choice).lower():
                state = state.but(**{key: choice})
    for key in {"a", "b"} & set(query):
        series = state.subject.numbers.get(query[key])
        with suppress(ValueError):
            series = int(query[key].removeprefix("#")) if series is None else series
        if series is not None and 0 <= series < reader.catalog.size:
            state = state.but(**{key: series})
    with suppress(KeyError, TypeError, ValueError):
        box = Box(*map(float, query["box"].split(",")))
        state = state.but(box=box) if all(map(math.isfinite, box)) else state
    for i, key in enumerate(_PERIODS[: len(state.periods)]):
        with suppress(KeyError, ValueError):
            labels = list(map(str, state.steps.labels))
            begins, ends = sorted(map(labels.index, query[key].split(_TO)))
            state = state.moved("periods", i, (begins, ends))
    for i, (dim, known) in enumerate(reader.groups.items()):
        with suppress(KeyError, ValueError):
            state = state.moved("group", i, list(map(str, known)).index(query[f"by.{dim}"]))
    # A link that chooses a series or a point asks to see them.
    return state.but(view="overview") if "view" not in query and state != first else state
