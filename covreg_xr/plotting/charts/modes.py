"""The leading patterns of the covariance, and their share of the variance along x."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from covreg_xr.plotting import palette
from covreg_xr.plotting.charts.chart import Columns, Focus
from covreg_xr.plotting.charts.curves import CurveChart
from covreg_xr.plotting.charts.field import FieldChart, Scale
from covreg_xr.plotting.source.axis import evenly
from covreg_xr.plotting.source.reader import Group, Point, Reader, remembered

# Each point of a curve costs an eigendecomposition, and holds a pattern of every series.
_POINTS = (24, 400)
_SERIES_TIMES_POINTS = 400_000


def _read(reader: Reader, at: dict[str, Any], group: Group, n: int) -> tuple[np.ndarray, ...]:
    """Patterns (x, mode, series) and shares (x, mode)."""
    found = reader.fit.modes(n, at=at).isel(dict(zip(reader.groups, group, strict=True)))
    patterns = found["pattern"].transpose(..., "mode", *reader.catalog.dims).values
    shares = found["variance_share"].transpose(..., "mode").values
    return patterns.reshape(-1, n, reader.catalog.size).astype(np.float32), shares.reshape(-1, n)


def _positions(reader: Reader, along: int) -> np.ndarray:
    every = reader.positions(along)
    return every[
        evenly(len(every), int(np.clip(_SERIES_TIMES_POINTS // reader.catalog.size, *_POINTS)))
    ]


@remembered
def _along(reader: Reader, track: Point, group: Group, n: int) -> tuple[np.ndarray, ...]:
    at = reader.at(track)
    if None in track:
        predictor = reader.predictors[track.index(None)]
        at[predictor.name] = predictor.values[_positions(reader, track.index(None))]
    return _read(reader, at, group, n)


@remembered
def _at_point(reader: Reader, point: Point, along: int, group: Group, n: int) -> tuple[Any, ...]:
    """The modes at a point, with the signs and order that they have along the curve through it."""
    from scipy.optimize import linear_sum_assignment

    track = Focus(point, 0, 0, group, along).track  # type: ignore[arg-type]
    patterns, shares = _along(reader, track, group, n)
    limit = float(f"{np.nanquantile(np.abs(patterns[:: len(patterns) // 16 + 1]), 0.995):.2g}")
    if not point:
        return patterns[0], shares[0], limit
    positions, position = _positions(reader, along), point[along]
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
    patterns, shares, limit = _at_point(reader, focus.point, focus.along, focus.group, n)
    subject = f"Mode {mode + 1}: {shares[mode]:.0%} of variance"
    return FieldChart(
        reader.title(subject, focus.point, focus.group),
        reader.places(focus.b),
        patterns[mode],
        Scale(f"Loading on mode {mode + 1}", -limit, limit, palette.PURPLE_ORANGE),
        reader.catalog.names,
    )


class ShareChart(CurveChart):
    """Each mode's share of the total variance."""

    def __init__(self, reader: Reader, focus: Focus, n: int, cursors: tuple[int, ...] = ()) -> None:
        positions = _positions(reader, focus.along)
        super().__init__(reader, focus, "Share of the total variance", cursors, positions)
        self.shares = 100 * _along(reader, focus.track, focus.group, n)[1].T
        self.names = [f"Mode {mode + 1}" for mode in range(n)]
        self.shape = (self.shape, n)
        self.y_axis = ("Share (%)", 0.0, 1.08 * float(np.nanmax(self.shares)))

    def layers(self) -> dict[str, Columns]:
        curves = zip(self.names, self.shares, strict=True)
        return {name: {"y": share} for name, share in curves} | self.marks()

    def table(self) -> pd.DataFrame:
        return pd.concat(
            self.rows(self.positions, quantity=f"{name}, share of variance (%)", value=share)
            for name, share in zip(self.names, self.shares, strict=True)
        )

    def draw(self) -> hv.Overlay:
        assert self.y_axis is not None
        up = hv.Dimension("y", label=self.y_axis[0])
        layers = [
            self.curve(name, name, share, up, color=palette.colour(mode), line_width=2)
            for mode, (name, share) in enumerate(zip(self.names, self.shares, strict=True))
        ]
        return self.frame(layers, self.y_axis)
