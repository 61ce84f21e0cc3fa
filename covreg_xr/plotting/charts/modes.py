"""The leading patterns of the covariance, and their share of the variance along x."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.along import CurveChart, averaged
from covreg_xr.plotting.charts.chart import FEW_DRAWS, Focus, with_few_draws
from covreg_xr.plotting.charts.drawing import Drawing, Line, Reading, Scale
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.charts.tables import long_table, point_columns
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.axis import evenly
from covreg_xr.plotting.source.course import choose_part
from covreg_xr.plotting.source.index import lag_of
from covreg_xr.plotting.source.periods import Period
from covreg_xr.plotting.source.reader import Group, Point, Reader, remembered, summarise

# Each point of a curve costs an eigendecomposition, and holds a pattern of every series.
_POINTS = (24, 400)
_SERIES_TIMES_POINTS = 400_000
# An interval costs one for each draw too. Beyond this many points × draws × series, which take
# some seconds, the shares have theirs only for one point at a time: in the explorer's tooltip.
_MOST_WORK = 1_000_000


def _variance(reader: Reader) -> str:
    """The variance that the modes share out."""
    weights = reader.mode_weights
    kind = "" if weights is None else "area-weighted " if isinstance(weights, str) else "weighted "
    return f"{kind}variance{measure.of_scores(reader, range(reader.catalog.size))}"


def _read(
    reader: Reader, at: Any, group: Group, n: int, stat: str = "mean"
) -> tuple[np.ndarray, ...]:
    """Patterns (x, mode, series[, end]) and shares (x, mode[, end]), for `at=` or a `Period`."""
    by, ends = reader.select(group), {"hdi": 2} if stat == "hdi" else {}
    options = at.options(by) if isinstance(at, Period) else {"at": at, "indexers": by}
    found = reader.fit.modes(n, **options, weights=reader.mode_weights, stat=stat)  # type: ignore[arg-type]
    patterns = found["pattern"].transpose(..., "mode", *reader.catalog.dims, *ends).values
    shares = found["variance_share"].transpose(..., "mode", *ends).values
    patterns = patterns.reshape(-1, n, reader.catalog.size, *ends.values())
    return patterns.astype(np.float32), shares.reshape(-1, n, *ends.values())


@remembered
def _positions(reader: Reader, along: int) -> np.ndarray:
    """The points of a curve. Through many cycles that drift they are (cycles, phases)."""
    most = int(np.clip(_SERIES_TIMES_POINTS // reader.catalog.size, *_POINTS))
    cycle = reader.cycle_of("covariance", along)
    if cycle and choose_part(cycle, None) == "slow" and len(table := cycle.table(most)) > 1:
        return table
    every = reader.positions(along)
    return every[evenly(len(every), most)]


def _at(reader: Reader, track: Point, part: Any = slice(None)) -> dict[str, Any]:
    """`at=` for a curve, or for a part of it."""
    if None not in track:
        return reader.at(track)
    return reader.along(track, _positions(reader, track.index(None)).ravel()[part])


@remembered
def _along(reader: Reader, track: Point, group: Group, n: int) -> tuple[np.ndarray, ...]:
    return _read(reader, _at(reader, track), group, n)


@remembered
def _share_draws(
    reader: Reader, track: Point, group: Group, n: int, points: tuple[int, ...]
) -> np.ndarray:
    """(x, mode, draws) at some points of a curve, with the modes in the order of that curve."""
    part = list(points)
    found = with_few_draws(reader)[0].fit.modes(
        n,
        _at(reader, track, part),
        indexers=reader.select(group),
        weights=reader.mode_weights,
        stat="draws",
    )
    draws = found["variance_share"].transpose(..., "mode", "chain", "draw").values
    draws = draws.reshape(len(part), n, -1)
    # A mode's draws are those of the eigenvalue that has its rank.
    ranks = _along(reader, track, group, n)[1][part].argsort().argsort()
    order = np.take_along_axis(draws.mean(axis=2).argsort(), ranks, axis=1)
    return np.take_along_axis(draws, order[..., None], axis=1)


def _limit(patterns: np.ndarray) -> float:
    return float(f"{np.nanquantile(np.abs(patterns), 0.995):.2g}")


_of_period = remembered(_read)


@remembered
def _at_point(reader: Reader, point: Point, along: int, group: Group, n: int) -> tuple[Any, ...]:
    """The modes at a point, with the signs and order that they have along the curve through it."""
    from scipy.optimize import linear_sum_assignment

    track = Focus(point, 0, 0, group, along).track  # type: ignore[arg-type]
    patterns, shares = _along(reader, track, group, n)
    limit = _limit(patterns[:: len(patterns) // 16 + 1])
    if not point:
        return patterns[0], shares[0], limit
    positions, position = _positions(reader, along).ravel(), point[along]
    assert position is not None
    nearest = np.argmin(np.abs(positions - reader.on_curve(position)))
    if positions[nearest] == position:
        return patterns[nearest], shares[nearest], limit
    (own,), (share,) = _read(reader, reader.at(point), group, n)
    overlap = np.nan_to_num(patterns[nearest]) @ np.nan_to_num(own).T
    modes, order = linear_sum_assignment(np.abs(overlap), maximize=True)
    return own[order] * np.where(overlap[modes, order] < 0, -1, 1)[:, None], share[order], limit


@remembered
def _intervals(reader: Reader, where: Point | Period, group: Group, n: int) -> list[np.ndarray]:
    """Patterns and their intervals, in an order and with signs of their own."""
    at = where if isinstance(where, Period) else reader.at(where)
    return [_read(reader, at, group, n, stat)[0] for stat in ("mean", "hdi")]


def mode_map(reader: Reader, focus: Focus, n: int, mode: int) -> FieldChart:
    """One of the first `n` modes, counted from 0, on the map of `focus.b`."""
    if average := focus.average:
        every = _of_period(reader, average.period, focus.group, n)
        patterns, shares, limit = *(one[average.number] for one in every), _limit(every[0])
    else:
        patterns, shares, limit = _at_point(reader, focus.point, focus.along, focus.group, n)
    label = "Loading" if average else f"Loading on mode {mode + 1}"
    subject = f"Mode {mode + 1}: {shares[mode]:.0%} of {_variance(reader)}"
    if (lag := lag_of(reader.catalog, reader.places(focus.b).members)) is not None:
        subject += f" · lag {lag}"
    few, kind = with_few_draws(reader)

    def interval(series: np.ndarray) -> np.ndarray:
        found = _intervals(few, average.period if average else focus.point, focus.group, n)
        own, ends = (one[average.number if average else 0] for one in found)
        overlap = np.nan_to_num(own) @ np.nan_to_num(patterns[mode])
        same = np.argmax(np.abs(overlap))
        return np.sort(np.sign(overlap[same]) * ends[same, series])

    return FieldChart(
        reader.title(subject, focus.where, focus.group),
        reader.places(focus.b),
        patterns[mode],
        Scale(label, -limit, limit, palette.PURPLE_ORANGE),
        reader.catalog,
        interval=interval,
        kind=kind,
        keys=[{"mode": mode + 1}, point_columns(reader, focus.where, focus.group)],
    )


class ShareChart(CurveChart):
    """Each mode's share of the total variance. `fold` averages cycles that drift, by phase."""

    def __init__(
        self,
        reader: Reader,
        focus: Focus,
        n: int,
        cursors: tuple[int, ...] = (),
        fold: bool = False,
    ) -> None:
        positions, cycle = (
            _positions(reader, focus.along),
            reader.cycle_of("covariance", focus.along),
        )
        part = "cycle" if fold else "slow" if positions.ndim == 2 else "whole"
        # The point of the curve that each of the positions is averaged into.
        into = np.arange(positions.size)
        if cycle and fold and cycle.drifts:
            phases, numbers, _ = cycle.cells(positions.shape[1] if positions.ndim == 2 else 12)
            seen, into = np.unique(numbers[positions.ravel()] % len(phases), return_inverse=True)
            positions = phases[seen]
        elif part == "slow":
            into, positions = into // positions.shape[1], positions[:, positions.shape[1] // 2]
        subject = f"Share of the total {_variance(reader)}{averaged(cycle, part)}"
        super().__init__(reader, focus, subject, cursors, positions, cycle if fold else None)
        self.percent = (
            100 * (into == np.arange(len(positions))[:, None]) / np.bincount(into)[:, None]
        )
        self.shares = (self.percent @ _along(reader, focus.track, focus.group, n)[1]).T
        self.shape = (self.shape, n)
        self.y_axis = ("Share (%)", 0.0, 1.08 * float(np.nanmax(self.shares)))

    def _interval(self, mode: int, rows: Any) -> np.ndarray:
        percent = self.percent[rows]
        part = np.flatnonzero(percent.any(axis=0))
        draws = min(self.reader.fit.chains * self.reader.fit.draws, FEW_DRAWS)
        if len(percent) > 1 and len(part) * draws * self.reader.catalog.size > _MOST_WORK:
            return np.full((len(percent), 2), np.nan)
        asked = self.focus.track, self.focus.group, len(self.shares), tuple(part.tolist())
        return summarise(percent[:, part] @ _share_draws(self.reader, *asked)[:, mode])[1:].T

    def table(self) -> pd.DataFrame:
        keys, name = self.keys(self.positions, self.focus.track), "Share of variance (%)"
        return pd.concat(
            long_table([{"mode": i + 1}, *keys], name, share, self._interval(i, slice(None)))
            for i, share in enumerate(self.shares)
        )

    def drawing(self) -> Drawing:
        lines, readings, kind = [], [], with_few_draws(self.reader)[1]
        for i, share in enumerate(self.shares):
            name = f"Mode {i + 1}"
            lines.append(Line(name, self.x, share, palette.colour(i), label=name))
            readings.append(Reading(f"{name} (%)", share, partial(self._interval, i), kind))
        return self.frame(lines, readings)
