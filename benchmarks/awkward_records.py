"""Ordinary but awkward records whose truth is known. Their sizes and places are drawn at random.

Unless a kind says otherwise, rows are months, and the noise is AR(1) with ρ = 0.3 and variance 1.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

Rng = np.random.Generator


@dataclass
class Record:
    """Attributes:
    mean, noise: (times, series), and (times, series) or (members, times, series).
    covariance: (series, series), or one for each time if it changes.
    hidden: (times, series): the gaps.
    bad: The values that replace the truth, by (time, series).
    shifts: The (time, series) of each shift in level.
    rows, series, pairs: Where the estimates are scored, if not everywhere.
    """

    dates: pd.DatetimeIndex
    mean: np.ndarray
    noise: np.ndarray
    covariance: np.ndarray
    hidden: np.ndarray | None = None
    bad: dict[tuple[int, int], float] = field(default_factory=dict)
    shifts: list[tuple[int, int]] = field(default_factory=list)
    rows: np.ndarray | None = None
    series: np.ndarray | None = None
    pairs: np.ndarray | None = None

    @property
    def truth(self) -> xr.DataArray:
        values = self.mean + self.noise
        coords = {"time": self.dates, "series": np.arange(values.shape[-1])}
        return xr.DataArray(values, coords, ("member", "time", "series")[-values.ndim :], "y")

    @property
    def y(self) -> xr.DataArray:
        y = self.truth.copy()
        for cell, value in self.bad.items():
            y.values[..., *cell] = value
        return y if self.hidden is None else y.where(~self.hidden)


def _red(rng: Rng, shape: tuple[int, ...], memory: float = 0.3) -> np.ndarray:
    shocks = rng.standard_normal(shape)
    shocks[..., 1:, :] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=-2)


def _equal(count: int, r: float) -> np.ndarray:
    return r + (1 - r) * np.eye(count)


def _record(rng: Rng, dates: pd.DatetimeIndex, covariance: np.ndarray) -> Record:
    shape = len(dates), covariance.shape[-1]
    noise = (np.linalg.cholesky(covariance) @ _red(rng, shape)[..., None])[..., 0]
    return Record(dates, np.zeros(shape), noise, covariance)


def _months(rng: Rng) -> pd.DatetimeIndex:
    return pd.date_range("1960", periods=rng.integers(360, 720), freq="MS")


def _network(rng: Rng, series: tuple[int, int] = (3, 7), r: float | None = None) -> Record:
    """Equally correlated stations. Half of the networks have seasons."""
    count, r = rng.integers(*series), rng.uniform(0.5, 0.8) if r is None else r
    record = _record(rng, _months(rng), _equal(count, r))
    phase = 2 * np.pi * record.dates.month.to_numpy()[:, None] / 12 + rng.normal(0, 0.1, count)
    record.mean += rng.integers(2) * rng.normal(4, 0.4, count) * np.cos(phase)
    return record


def _late(rng: Rng, record: Record, late: int, own: float) -> Record:
    (rows, count), share = record.mean.shape, rng.uniform(0.1, 0.25)
    slopes = rng.choice([0, 2, 2]) + own * rng.standard_normal(count)
    record.mean += slopes * np.linspace(0, 1, rows)[:, None]
    record.series = rng.choice(count, late, replace=False)
    record.rows = np.arange(int((1 - share) * rows)) + rng.integers(2) * int(share * rows)
    record.hidden = np.zeros(record.mean.shape, bool)
    record.hidden[np.ix_(record.rows, record.series)] = True
    return record


def late_start(rng: Rng) -> Record:
    """One station has only the first or last tenth to quarter. It is scored in its gap."""
    return _late(rng, _network(rng), 1, 0)


def own_trends(rng: Rng) -> Record:
    """The same, where the stations' trends differ."""
    return _late(rng, _network(rng), 1, 1)


def late_in_a_field(rng: Rng) -> Record:
    """The same for a fifth of 20 to 60 stations, whose correlations fall with distance."""
    places = rng.random((rng.integers(20, 60), 2))
    covariance = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / rng.uniform(0.5, 1.5))
    return _late(rng, _record(rng, _months(rng), covariance), len(places) // 5, 0.3)


def _with_bad(rng: Rng, count: int, value: Callable[[float], float]) -> Record:
    record = _network(rng)
    record.mean += 10
    for _ in range(count):
        cell = tuple(rng.integers(record.mean.shape).tolist())
        record.bad[cell] = value(record.mean[cell])
    return record


def bad_value(rng: Rng) -> Record:
    """One value of 15 to 50 s.d."""
    return _with_bad(rng, 1, lambda mean: mean + rng.choice([-1, 1]) * 15 * 3.3 ** rng.random())


def gap_code(rng: Rng) -> Record:
    """−999 in up to five cells."""
    return _with_bad(rng, rng.integers(1, 6), lambda _: -999.0)


def ensemble(rng: Rng) -> Record:
    """Yearly members of independent series, with a shared trend and three sharp dips."""
    years, count = rng.integers(90, 160), rng.integers(3, 6)
    time, dates = np.arange(years), pd.date_range("1880", periods=years, freq="YS")
    forced = 3 * (time / years) ** 2
    for year in rng.choice(years, 3, replace=False):
        forced -= rng.uniform(3, 6) * (time >= year) * np.exp(-np.abs(time - year) / 1.5)
    noise = _red(rng, (rng.integers(4, 16), years, count))
    return Record(dates, forced[:, None] * rng.uniform(0.7, 1.3, count), noise, np.eye(count))


def shift(rng: Rng) -> Record:
    """One station's level shifts by 2 to 10 s.d. That station is scored."""
    record = _network(rng)
    rows, count = record.mean.shape
    row, series = int(rng.uniform(0.1, 0.9) * rows), int(rng.integers(count))
    record.mean[row:, series] += rng.choice([-1, 1]) * 2 * 5 ** rng.random()
    record.shifts, record.series = [(row, series)], np.array([series])
    return record


def _daily(rng: Rng) -> Record:
    dates = pd.date_range(str(rng.integers(1980, 1984)), periods=365 * rng.integers(6, 16))
    return _record(rng, dates, np.eye(3))


def monsoon(rng: Rng) -> Record:
    """Independent daily series, whose mean is 4 to 8 s.d. higher for part of each year."""
    record, (onset, end) = _daily(rng), rng.integers([130, 240], [190, 300])
    day = record.dates.day_of_year.to_numpy()[:, None]
    record.mean += rng.uniform(4, 8) * ((day >= onset) & (day <= end))
    return record


def monthly_steps(rng: Rng) -> Record:
    """The same, with a mean that steps each calendar month."""
    record = _daily(rng)
    record.mean += rng.normal(0, 3, 12)[record.dates.month.to_numpy() - 1, None]
    return record


def working_hours(rng: Rng) -> Record:
    """Independent hourly series, whose mean is 4 to 8 s.d. higher by day."""
    dates = pd.date_range("2020-03-01", periods=24 * rng.integers(30, 90), freq="h")
    record, (first, last) = _record(rng, dates, np.eye(3)), rng.integers([6, 16], [10, 20])
    record.mean += rng.uniform(4, 8) * ((dates.hour >= first) & (dates.hour < last))[:, None]
    return record


def long_memory(rng: Rng) -> Record:
    """1/f noise, from the record's own length down to two rows."""
    rows, count = 2 * rng.integers(250, 500), rng.integers(3, 7)
    record = _record(rng, pd.date_range("1930", periods=rows, freq="MS"), _equal(count, 0.5))
    power = np.r_[0, 1 / np.arange(1, rows // 2 + 1)]
    gain = np.sqrt(power * rows / (2 * power.sum() - power[-1]))[:, None]
    white = rng.multivariate_normal(np.zeros(count), record.covariance, rows, method="cholesky")
    record.noise = np.fft.irfft(np.fft.rfft(white, axis=0) * gain, axis=0)
    return record


def _handover(rng: Rng, record: Record, together: int) -> Record:
    rows, count = record.mean.shape
    old, row = np.arange(count) < count // 2, int(rng.uniform(0.35, 0.65) * rows)
    time = np.arange(rows)[:, None]
    record.hidden, record.pairs = (
        np.where(old, time >= row + together, time < row),
        old[:, None] != old,
    )
    return record


def handover(rng: Rng) -> Record:
    """Half of the gauges close when the others open. Every r is 0.9. Pairs across are scored."""
    return _handover(rng, _network(rng, (4, 7), 0.9), 0)


def brief_overlap(rng: Rng) -> Record:
    """The same, with 3 to 15 rows in common."""
    return _handover(rng, _network(rng, (4, 7), 0.9), rng.integers(3, 16))


def handover_in_a_field(rng: Rng) -> Record:
    """16 to 40 gauges, with r = 0.7 and no row in common."""
    return _handover(rng, _network(rng, (16, 41), 0.7), 0)


def replaced(rng: Rng) -> Record:
    """Among 5 to 30 stations, one is replaced by a near copy, with up to 40 rows in common."""
    record = _network(rng, (5, 31))
    (rows, count), covariance = record.mean.shape, record.covariance
    covariance[0, 1] = covariance[1, 0] = 1 - (1 - covariance[0, 2]) * rng.uniform(0.1, 0.5)
    record.noise = _record(rng, record.dates, covariance).noise
    row, together = int(rng.uniform(0.35, 0.65) * rows), rng.integers(2) * rng.integers(41)
    record.hidden, record.pairs = np.zeros((rows, count), bool), np.zeros((count, count), bool)
    record.hidden[row + together :, 0] = record.hidden[:row, 1] = record.pairs[0, 1] = True
    return record


def staggered(rng: Rng) -> Record:
    """12 to 60 stations that open one after another. Each has a third to two thirds of the rows."""
    record = _network(rng, (12, 61))
    rows, count = record.mean.shape
    apart = np.linspace(0, 1, rows)[:, None] - np.linspace(0, 1, count)
    record.hidden = np.abs(apart) > rng.uniform(1 / 6, 1 / 3)
    return record


def jump(rng: Rng) -> Record:
    """One pair's r jumps from 0.8 to −0.5, among 2 to 4 series. That pair is scored."""
    dates, count = _months(rng), rng.integers(2, 5)
    covariance = np.tile(np.eye(count), (len(dates), 1, 1))
    before = np.arange(len(dates)) < rng.uniform(0.2, 0.8) * len(dates)
    covariance[:, 0, 1] = covariance[:, 1, 0] = np.where(before, 0.8, -0.5)
    record = _record(rng, dates, covariance)
    record.pairs = covariance[0] == 0.8
    return record


def variance_jump(rng: Rng) -> Record:
    """The s.d. of one station, or of all, jumps twofold or threefold. The first is scored."""
    record = _network(rng)
    rows, count = record.mean.shape
    sd = np.ones((rows, count))
    sd[int(rng.uniform(0.2, 0.8) * rows) :, : rng.choice([1, count])] = rng.uniform(2, 3)
    record.noise, record.series = record.noise * sd, np.array([0])
    record.covariance = sd[:, :, None] * record.covariance * sd[:, None]
    return record


def all_at_once(rng: Rng) -> Record:
    """Daily stations with a monsoon and a trend. One is late, one moved, and two values bad."""
    count = rng.integers(4, 9)
    record = _record(rng, _daily(rng).dates, _equal(count, rng.uniform(0.3, 0.8)))
    rows, day = len(record.dates), record.dates.day_of_year.to_numpy()[:, None]
    record.mean += 10 + rng.normal(5, 0.5, count) * ((day >= 160) & (day <= rng.integers(240, 300)))
    record.mean += np.linspace(0, 2, rows)[:, None]
    record.mean[int(rng.uniform(0.1, 0.9) * rows) :, 1] += rng.uniform(2, 8)
    record.hidden = (np.arange(rows) < rng.uniform(0.4, 0.7) * rows)[:, None] & (
        np.arange(count) == 0
    )
    record.bad = {(rng.integers(rows), 2): -999.0, (rng.integers(rows), 3): 35.0}
    return record


def clean(rng: Rng) -> Record:
    """Nothing is wrong. ρ is up to 0.9, and there may be a trend."""
    record = _network(rng)
    root = np.linalg.cholesky(record.covariance)
    record.noise = _red(rng, record.mean.shape, rng.uniform(0, 0.9)) @ root.T
    record.mean += rng.choice([0, 2]) * np.linspace(0, 1, len(record.dates))[:, None]
    return record


KINDS: dict[str, Callable[[Rng], Record]] = {
    kind.__name__: kind
    for kind in (
        *(late_start, own_trends, late_in_a_field, bad_value, gap_code, ensemble, shift),
        *(monsoon, monthly_steps, working_hours, long_memory),
        *(
            handover,
            brief_overlap,
            handover_in_a_field,
            replaced,
            staggered,
            jump,
            variance_jump,
            all_at_once,
            clean,
        ),
    )
}


def record(kind: str, seed: int) -> Record:
    return KINDS[kind](np.random.default_rng([seed, zlib.crc32(kind.encode())]))
