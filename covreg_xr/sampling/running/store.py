"""The draws of a job's chains, in arrays that are allocated once and filled as the draws come."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from covreg_xr.model.posterior import Draws
from covreg_xr.model.settings import Schedule

STAT = "stat_"


def put(store: Draws, shape: tuple[int, int], chain: int, first: int, draws: Draws) -> None:
    """Keep consecutive draws of one chain, shaped (draw, ...), from the number `first` on.

    Args:
        shape: The chains, and the draws that each is to make.
    """
    for name, values in draws.items():
        if name not in store:
            whole, is_stat = (*shape, *values.shape[1:]), name.startswith(STAT)
            store[name] = np.full(whole, np.nan) if is_stat else np.empty(whole, values.dtype)
        store[name][chain, first : first + len(values)] = values


def split(draws: Draws) -> tuple[Draws, Draws]:
    """The parameters, and the sampler's statistics."""
    stats = {name.removeprefix(STAT): v for name, v in draws.items() if name.startswith(STAT)}
    return {name: v for name, v in draws.items() if not name.startswith(STAT)}, stats


def thinning(store: Draws, old: Schedule, new: Schedule) -> Callable[[], None]:
    """What brings the draws that a new schedule keeps to the front.

    It copies one chain's of one array at a time. If it is interrupted, it can be called again.
    """
    stride = new.thin // old.thin
    kept = np.arange((new.tune - old.tune) // old.thin + stride - 1, old.draws, stride)
    moves: list[Any] = [(own, None) for values in store.values() for own in values]

    def move() -> None:
        while moves:
            own, copied = moves[-1]
            if copied is None:
                copied = own[kept]
                moves[-1] = own, copied
            own[: len(copied)] = copied
            moves.pop()

    return move
