"""The draws of a job's chains, in arrays that are allocated once and filled as the draws come."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from covreg_xr.model.draws import OF_SERIES, SERIES_DRAW, Draws, held_as
from covreg_xr.model.settings import Schedule

STAT = "stat_"


def _places(schedule: Schedule) -> np.ndarray:
    return np.array([schedule.series_draw(draw) for draw in range(schedule.draws)], np.int32)


def _span(name: str, schedule: Schedule, first: int, end: int) -> slice:
    """Where an array holds these draws."""
    if name not in OF_SERIES:
        return slice(first, end)
    return slice(schedule.series_draw(first), schedule.series_draw(end - 1) + 1)


def put(
    store: Draws, schedule: Schedule, chains: int, chain: int, first: int, draws: Draws
) -> None:
    """Keep consecutive draws of one chain, shaped (draw, ...), from the number `first` on."""
    if schedule.period > 1 and not store:
        store[SERIES_DRAW] = np.tile(_places(schedule), (chains, 1))
    for name, values in draws.items():
        if name not in store:
            shape = (chains, _span(name, schedule, 0, schedule.draws).stop, *values.shape[1:])
            is_stat, dtype = name.startswith(STAT), held_as(store, name, values.dtype)
            store[name] = np.full(shape, np.nan) if is_stat else np.empty(shape, dtype)
        start = _span(name, schedule, first, first + 1).start
        store[name][chain, start : start + len(values)] = values


def get(store: Draws, schedule: Schedule, chain: int, first: int, end: int) -> Draws:
    """What `put` takes of these draws."""
    names = (name for name in store if name != SERIES_DRAW)
    return {name: store[name][chain, _span(name, schedule, first, end)] for name in names}


def growth(store: Draws, old: Schedule, new: Schedule) -> float:
    """The bytes that a new schedule takes beside the old one's, since fewer of its draws share."""
    before, after = (one.series_draw(one.draws - 1) + 1 for one in (old, new))
    held = sum(store[name].nbytes for name in OF_SERIES.intersection(store))
    return held * after / before if new.period > 1 else 0


def thinning(store: Draws, old: Schedule, new: Schedule) -> Callable[[], None]:
    """What brings the draws that a new schedule keeps to the front.

    It copies one chain's of one array at a time. If it is interrupted, it can be called again.
    """
    stride = new.thin // old.thin
    kept = np.arange((new.tune - old.tune) // old.thin + stride - 1, old.draws, stride)
    places, longer = _places(new), Draws()
    if new.period > 1:  # fewer draws now share the parameters of single series
        stored = _places(old)[kept[np.unique(places[: len(kept)], return_index=True)[1]]]
        for name in OF_SERIES.intersection(store):
            values = store[name]
            longer[name] = np.empty((len(values), places[-1] + 1, *values.shape[2:]), values.dtype)
            for target, own in zip(longer[name], values, strict=True):
                target[: len(stored)] = own[stored]
        longer[SERIES_DRAW] = np.tile(places, (len(store[SERIES_DRAW]), 1))
    moves: list[Any] = [(own, None) for name in store if name not in longer for own in store[name]]

    def move() -> None:
        store.update(longer)
        while moves:
            own, copied = moves[-1]
            if copied is None:
                copied = own[kept]
                moves[-1] = own, copied
            own[: len(copied)] = copied
            moves.pop()

    return move
