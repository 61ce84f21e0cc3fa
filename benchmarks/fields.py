"""Gridded red noise with an index, in which one known region may change."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

LAT, LON = np.arange(-12.5, 15, 5), np.arange(-170.0, -130, 5)
INDEX = {"lat": slice(-5, 5), "lon": slice(-170, -165)}
TIME = pd.date_range("1950", periods=720, freq="MS")
MEMORY = 0.8
_BURN_IN = 200


class Case(NamedTuple):
    """What rises by `size` in a quarter of the grid, and in what noise.

    Attributes:
        changes: `"correlation"` for b, or `"variance"` for log a.
        noise: `"smooth"`, of which 70% is correlated over two cells; or `"regional"`, of which 30%
            is shared within each quarter of the grid.
        seasonal: Whether it rises from July to January of each year, and not around 1980.
    """

    changes: str
    noise: str
    size: float = 0.5
    seasonal: bool = False

    @property
    def periods(self) -> tuple[dict, dict]:
        if self.seasonal:
            return {"time.season": "JJA"}, {"time.season": "DJF"}
        return {"time.year": slice(1950, 1974)}, {"time.year": slice(1985, 2009)}


class Field(NamedTuple):
    y: xr.DataArray
    region: xr.DataArray  # (lat, lon): the cells that change
    correlation: xr.DataArray  # (time, lat, lon): with the index
    variance: xr.DataArray
    mode: xr.DataArray  # (time,): z
    loading: xr.DataArray  # b, which is each cell's correlation with z


def _red(columns: int, rng: np.random.Generator) -> np.ndarray:
    """AR(1) series of unit variance."""
    shocks = rng.standard_normal((len(TIME) + _BURN_IN, columns)) * np.sqrt(1 - MEMORY**2)
    return lfilter([1], [1, -MEMORY], shocks, axis=0)[_BURN_IN:]


def field(case: Case, seed: int, gaps: float = 0.05) -> Field:
    """60 years of 6 × 8 cells: y = a (b z + √(1 − b²) e), for a shared mode z and noise e."""
    rng = np.random.default_rng([seed, *repr(case).encode()])
    row, column = (one.ravel() for one in np.indices((len(LAT), len(LON))))
    quarter, own = 2 * (row >= 3) + (column >= 4), np.eye(len(row))
    distance = np.hypot(row - row[:, None], column - column[:, None])
    noise = {
        "smooth": 0.7 * np.exp(-0.5 * (distance / 2) ** 2) + 0.3 * own,
        "regional": 0.3 * (quarter == quarter[:, None]) + 0.7 * own,
    }[case.noise]
    month = np.arange(len(TIME))[:, None]
    course = np.cos(np.pi * month / 6) if case.seasonal else np.tanh((month - month.mean()) / 72)
    rise = case.size * course / 2 * (quarter == 3)
    b = 0.1 + 0.8 * np.exp(-np.square(row - 2.5) / 8 - np.square(column) / 24)
    b = b + rise * (case.changes == "correlation")
    a, rest = np.exp(rise * (case.changes == "variance")), np.sqrt(1 - b**2)
    mode = _red(1, rng)
    y = a * (b * mode + rest * (_red(len(row), rng) @ np.linalg.cholesky(noise).T))
    y[rng.random(y.shape) < gaps] = np.nan

    weights = np.isin(row, [2, 3]) * (column < 2) / 4
    with_index = b * (b @ weights)[:, None] + rest * ((rest * weights) @ noise)
    correlation = with_index / np.sqrt(with_index @ weights)[:, None]

    def labelled(values: np.ndarray) -> xr.DataArray:
        coords = {"time": TIME, "lat": LAT, "lon": LON}
        return xr.DataArray(values.reshape(-1, len(LAT), len(LON)), coords)

    region = (labelled(rise) != 0).any("time")
    z = xr.DataArray(mode[:, 0], {"time": TIME})
    return Field(labelled(y), region, labelled(correlation), labelled(a**2), z, labelled(b))
