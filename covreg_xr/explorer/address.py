"""A view as the query of a URL. It holds labels, so that a link still serves a longer record."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from covreg_xr.errors import CovRegError
from covreg_xr.explorer.selections.box import Box
from covreg_xr.explorer.selections.periods import SEASONS, comparisons, parts_of
from covreg_xr.explorer.state import MAPPED, MODE_COUNTS, ViewState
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
        "season_before": SEASONS,
        "season_after": SEASONS,
        "modes": MODE_COUNTS,
        "trace": range(_MOST_TRACES),
    }


def to_query(state: ViewState) -> dict[str, str]:
    reader, query = state.reader, {"view": state.view}
    for key, series in (("a", state.a), ("b", state.b)):
        name = reader.catalog.name(series)
        query[key] = name if state.subject.numbers[name] == series else f"#{series}"
    if state.box:
        query["box"] = ",".join(map(str, state.box))
    for i, one in enumerate(reader.predictors):
        query[f"at.{one.name}"] = str(one.literal(state.point[i]))
        if state.view == "change" and state.between == "points":
            query[f"from.{one.name}"] = str(one.literal(state.start[i]))
    if state.view == "change":
        query["between"] = state.between
        for key, span in zip(_PERIODS, state.periods * (state.between == "periods"), strict=False):
            query[key] = _TO.join(str(state.steps.labels[step]) for step in span)
    query |= {f"by.{dim}": str(label) for dim, label in reader.select(state.group).items()}
    for key in _choices(state):
        if getattr(state, key) != getattr(ViewState, key) or (key == "along" and state.point[1:]):
            query[key] = str(getattr(state, key)).lower()
    return query


def with_query(
    state: ViewState, query: Mapping[str, str], kept: Mapping[str, Subject]
) -> ViewState:
    """With whatever a URL says that makes sense for this fit. The rest is passed over."""
    reader = state.reader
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
            first, last = sorted(map(labels.index, query[key].split(_TO)))
            state = state.moved("periods", i, (first, last))
    for i, (dim, known) in enumerate(reader.groups.items()):
        with suppress(KeyError, ValueError):
            state = state.moved("group", i, list(map(str, known)).index(query[f"by.{dim}"]))
    return state
