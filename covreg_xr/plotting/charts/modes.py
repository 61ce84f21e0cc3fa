"""The leading patterns of the covariance, and their share of the variance along x."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.along import CurveChart, averaged
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.charts.drawing import Drawing, Scale
from covreg_xr.plotting.charts.field import FieldChart
from covreg_xr.plotting.source import measure
from covreg_xr.plotting.source.axis import evenly
from covreg_xr.plotting.source.course import choose_part
from covreg_xr.plotting.source.index import lag_of
from covreg_xr.plotting.source.periods import Period
from covreg_xr.plotting.source.reader import Group, Point, Reader, remembered

# Each point of a curve costs an eigendecomposition, and holds a pattern of every series.
_POINTS = (24, 400)
_SERIES_TIMES_POINTS = 400_000


def _variance(reader: Reader) -> str:
    """The variance that the modes share out."""
    weights = reader.mode_weights
    kind = "" if weights is None else "area-weighted " if isinstance(weights, str) else "weighted "
    return f"{kind}variance{measure.of_scores(reader, range(reader.catalog.size))}"


def _read(reader: Reader, at: Any, group: Group, n: int) -> tuple[np.ndarray, ...]:
    """Patterns (x, mode, series) and shares (x, mode), for `at=` or a `Period`."""
    by = reader.select(group)
    options = at.options(by) if isinstance(at, Period) else {"at": at, "indexers": by}
    found = reader.fit.modes(n, **options, weights=reader.mode_weights)
    patterns = found["pattern"].transpose(..., "mode", *reader.catalog.dims).values
    shares = found["variance_share"].transpose(..., "mode").values
    return patterns.reshape(-1, n, reader.catalog.size).astype(np.float32), shares.reshape(-1, n)


@remembered
def _positions(reader: Reader, along: int) -> np.ndarray:
    """The points of a curve. Through many cycles that drift they are (cycles, phases)."""
    most = int(np.clip(_SERIES_TIMES_POINTS // reader.catalog.size, *_POINTS))
    cycle = reader.cycle_of("covariance", along)
    if cycle and choose_part(cycle, None) == "slow" and len(table := cycle.table(most)) > 1:
        return table
    every = reader.positions(along)
    return every[evenly(len(every), most)]


@remembered
def _along(reader: Reader, track: Point, group: Group, n: int) -> tuple[np.ndarray, ...]:
    at = reader.at(track)
    if None in track:
        predictor = reader.predictors[track.index(None)]
        at[predictor.name] = predictor.values[_positions(reader, track.index(None)).ravel()]
    return _read(reader, at, group, n)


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
    return FieldChart(
        reader.title(subject, focus.where, focus.group),
        reader.places(focus.b),
        patterns[mode],
        Scale(label, -limit, limit, palette.PURPLE_ORANGE),
        reader.catalog.names,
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
        shares = 100 * _along(reader, focus.track, focus.group, n)[1].T
        part = "cycle" if fold else "slow" if positions.ndim == 2 else "whole"
        if cycle and fold and cycle.drifts:
            phases, numbers, _ = cycle.cells(positions.shape[1] if positions.ndim == 2 else 12)
            phase = numbers[positions.ravel()] % len(phases)
            seen = np.unique(phase)
            shares = np.column_stack([shares[:, phase == one].mean(axis=1) for one in seen])
            positions = phases[seen]
        elif part == "slow":
            shares = shares.reshape(n, *positions.shape).mean(axis=2)
            positions = positions[:, positions.shape[1] // 2]
        subject = f"Share of the total {_variance(reader)}{averaged(cycle, part)}"
        super().__init__(reader, focus, subject, cursors, positions, cycle if fold else None)
        self.shares = shares
        self.names = [f"Mode {mode + 1}" for mode in range(n)]
        self.shape = (self.shape, n)
        self.y_axis = ("Share (%)", 0.0, 1.08 * float(np.nanmax(self.shares)))

    def table(self) -> pd.DataFrame:
        return pd.concat(
            self.rows(self.positions, quantity=f"{name}, share of variance (%)", value=share)
            for name, share in zip(self.names, self.shares, strict=True)
        )

    def drawing(self) -> Drawing:
        named = enumerate(zip(self.names, self.shares, strict=True))
        return self.frame([self.curve(name, name, y, palette.colour(i)) for i, (name, y) in named])
