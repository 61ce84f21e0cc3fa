"""A quantity along a predictor: whole, or with its slow change and its cycle apart."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.plotting.source.axis import evenly
from covreg_xr.plotting.source.cycle import Cycle
from covreg_xr.plotting.source.index import Side
from covreg_xr.plotting.source.reader import Group, Point, Reader, remembered, summarise

PARTS = ("whole", "slow", "cycle")
# Beyond this many cycles a curve that also drifts cannot be read.
_READABLE_CYCLES = 10
_PHASES = 48
# The draws of this many points are held at once.
_BLOCK = 2000
# The points at which an interpolated curve is checked, and its error there in posterior s.d.
_CHECKED, _TOLERANCE = 8, 0.15


class Course(NamedTuple):
    """A curve and its interval. `whole` is the posterior mean before the cycle was taken out."""

    positions: np.ndarray
    mean: np.ndarray
    lower: np.ndarray
    higher: np.ndarray
    whole: np.ndarray | None = None


def choose_part(cycle: Cycle | None, part: str | None) -> str:
    """By default, the slow change where the cycles are too many to read."""
    if part is None:
        crowded = cycle and cycle.can_fold and np.ptp(cycle.turns) > _READABLE_CYCLES
        return "slow" if cycle and crowded and cycle.drifts else "whole"
    if part not in PARTS:
        raise CovRegError(f"part must be one of {PARTS}, not {part!r}.")
    if part != "whole" and cycle is None:
        raise CovRegError(
            "This fit gives that quantity no cycle along the predictor, so there is none to fold "
            "or to take out. Fit with a Periodic kernel, alone or added to another."
        )
    if cycle and part == "slow" and not cycle.drifts:
        raise CovRegError(
            "This fit repeats exactly, so it has no slow change. Add a SquaredExponential kernel."
        )
    if cycle and part != "whole" and not cycle.can_fold:
        raise CovRegError(
            "The record holds too few cycles, or too few points in one, to part them."
        )
    return part


def course(
    reader: Reader,
    quantity: str,
    sides: tuple[Side, ...],
    track: Point,
    group: Group,
    stat: str = "hdi",
    part: str = "whole",
) -> Course:
    return _courses(reader, quantity, sides, track, group, stat, part != "whole")[part]


def larger_part(reader: Reader, quantity: str, curves: Any, group: Group, stat: str) -> str:
    """Whether the slow change or the cycle moves the posterior means of these curves more."""

    def size(part: str) -> float:
        means = (
            course(reader, quantity, sides, track, group, stat, part).mean
            for sides, track in curves
        )
        return np.nansum([np.ptp(mean) for mean in means])

    return max(("slow", "cycle"), key=size)


@remembered
def _courses(
    reader: Reader,
    quantity: str,
    sides: tuple[Side, ...],
    track: Point,
    group: Group,
    stat: str,
    parted: bool,
) -> dict[str, Course]:
    """The whole curve, or its parts."""
    along = track.index(None)
    cycle, positions = reader.cycle_of(quantity, along), reader.positions(along)

    def read(positions: np.ndarray, stat: str) -> np.ndarray:
        at = reader.along(track, positions)
        found = reader.read(quantity, at, group, sides[:1], sides[1:] or None, stat)
        return found.reshape(len(positions), -1)

    def draws_at(positions: np.ndarray) -> np.ndarray:
        """By way of a skeleton, if that gives this curve's draws at some other positions too."""
        if skeleton := reader.skeleton(quantity, track, group, tuple(positions.tolist())):
            others = np.setdiff1d(np.arange(len(positions)), skeleton.points)
            checked = others[evenly(len(others), _CHECKED)]
            found = read(positions[np.r_[checked, skeleton.points]], "draws")
            exact, every = found[: len(checked)], skeleton.matrix @ found[len(checked) :]
            if np.mean((every[checked] - exact) ** 2) <= _TOLERANCE**2 * exact.var(axis=1).mean():
                return every
        return read(positions, "draws")

    def blocks(positions: np.ndarray) -> list[np.ndarray]:
        return np.split(positions, range(_BLOCK, len(positions), _BLOCK))

    if cycle is None or not parted or not cycle.drifts:
        positions, part = (cycle.positions, "cycle") if cycle and parted else (positions, "whole")
        if stat == "band":
            return {part: Course(positions, *read(positions, "mean").T, *read(positions, "band").T)}
        found = np.hstack([summarise(draws_at(block)) for block in blocks(positions)])
        return {part: Course(positions, *found)}

    phases, numbers, centres = cycle.cells(_PHASES)
    cells, cell = np.unique(numbers, return_inverse=True)
    # A cell's centre stands for it, unless a faster cycle turns within the cell.
    used = np.arange(len(numbers)) if cycle.has_faster else centres
    shares = 1 / np.bincount(cell[used])
    draws = np.zeros((len(cells), reader.fit.chains * reader.fit.draws))
    for block in blocks(used):
        np.add.at(draws, cell[block], draws_at(block) * shares[cell[block], None])
    slow, seasons = decompose(draws, cells, len(phases))
    simultaneous = quantity if stat == "band" else None
    # The first and last half cycles have no whole cycle around them.
    kept = np.minimum(cells - cells[0], cells[-1] - cells) >= len(phases) // 2
    mean, lower, higher = summarise(slow[kept], simultaneous)
    return {
        "slow": Course(centres[kept], mean, lower, higher, draws[kept].mean(axis=1)),
        "cycle": Course(phases, *summarise(seasons, simultaneous)),
    }


def decompose(values: np.ndarray, cells: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """The classical decomposition of each column into a slow change and a cycle.

    The slow change is the centred mean over one period of the values less the cycle, and the cycle
    is the mean at each phase of the values less the slow change. Taking each out of the other
    keeps gaps in the record from mixing them. Both keep the values' level.

    Args:
        values: (cells, columns).
        cells: Each row's number, rising; its phase is that modulo `period`.
    """
    phase = cells % period
    by_phase = (phase == np.arange(period)[:, None]) / np.bincount(phase)[:, None]
    # An even period has two windows that are half a step off centre.
    windows = [
        np.searchsorted(cells, [cells - back, cells - back + period])
        for back in (period // 2, (period - 1) // 2)
    ]
    slow = np.zeros_like(values)
    for _ in range(3):
        seasons = by_phase @ (values - slow) + slow.mean(axis=0)
        rest = values - (seasons - seasons.mean(axis=0))[phase]
        sums = np.vstack([np.zeros_like(rest[:1]), rest.cumsum(axis=0)])
        slow = np.mean([(sums[j] - sums[i]) / (j - i)[:, None] for i, j in windows], axis=0)
    return slow, seasons
