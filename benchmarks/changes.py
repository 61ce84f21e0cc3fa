"""`clear`, on constant and changing records and on IPSL's two members.

    python -m benchmarks.changes constant [KIND ...] [--sets 40]
    python -m benchmarks.changes power [CASE ...] [--sets 20]
    python -m benchmarks.changes ipsl

`clear` needs only the posterior mean of μ and of the variances, so the chains are very short.
`--keep DIR` saves the fits, and reads those it finds.
"""

from __future__ import annotations

import argparse
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import false_discovery_control, norm

import covreg_xr as cx
from benchmarks.answers import CASES, QUESTIONS, inside
from benchmarks.common import data_path, dense_sweep, fit_quietly, timed
from benchmarks.fields import INDEX, field

SHORT = {"draws": 16, "tune": 10, "chains": 1, "thin": 1, "cores": 1}
KINDS = "white", "red", "mixed", "skewed", "rain", "grid"
SEASONS = {"time.season": "JJA"}, {"time.season": "DJF"}

Fitter = Callable[..., cx.Fit]
Rows = Iterator[dict[str, object]]


def fisher(y: xr.DataArray, quantity: str, periods: tuple[dict, dict]) -> xr.DataArray:
    """The usual test: Fisher's z, or the log s.d., in each period, then Benjamini and Hochberg.

    A period of n rows is worth n² / Σ_ij (r r′)^|i − j| (Bartlett, 1935), where r and r′ are the
    two series' autocorrelations at one step.
    """
    other = y.sel(INDEX).mean(["lat", "lon"]) if quantity == "correlation" else y
    memory = xr.corr(y, y.shift(time=1), "time") * xr.corr(other, other.shift(time=1), "time")
    estimates, variance = [], 0
    for rows in (np.flatnonzero(inside(y, period)) for period in periods):
        pairs = xr.DataArray(np.bincount(abs(rows - rows[:, None]).ravel()), dims="lag")
        worth = len(rows) ** 2 / (pairs * memory**pairs.lag).sum("lag")
        if quantity == "correlation":
            estimates.append(np.arctanh(xr.corr(y[rows], other[rows], "time")))
            variance += 1 / (worth - 3)
        else:
            estimates.append(np.log(y[rows].std("time")))
            variance += 0.5 / (worth - 1)
    z = (estimates[1] - estimates[0]) / np.sqrt(variance)
    adjusted = false_discovery_control(2 * norm.sf(abs(z.values)), axis=None)
    return z.copy(data=adjusted.reshape(z.shape) <= 0.05)


def network(kind: str, seed: int) -> xr.DataArray:
    """2 to 8 stations over 25 to 60 years, with one covariance, a yearly mean and 5% gaps.

    `red` has ρ from 0.5 to 0.9. In `mixed` each station has its own, and so has what they share.
    `skewed` has exponential shocks. `rain` is dry on a fifth to four fifths of rows, by season.
    """
    rng = np.random.default_rng([seed, zlib.crc32(kind.encode())])
    rows, count, r = 12 * rng.integers(25, 61), rng.integers(2, 9), rng.uniform(0, 0.85)
    memory = {"white": 0, "red": rng.uniform(0.5, 0.9), "mixed": rng.uniform(0, 0.9, count + 1)}
    shape = count + 1, rows + 100
    shocks = rng.exponential(size=shape) - 1 if kind == "skewed" else rng.standard_normal(shape)
    each = zip(
        np.broadcast_to(memory.get(kind, rng.uniform(0, 0.6)), count + 1), shocks, strict=True
    )
    z = np.transpose([lfilter([np.sqrt(1 - a**2)], [1, -a], one)[100:] for a, one in each])
    y = np.sqrt(r) * z[:, :1] + np.sqrt(1 - r) * z[:, 1:]
    cycle = np.cos(np.pi * np.arange(rows) / 6)[:, None]
    y = np.maximum(y + 0.8 * cycle, 0) ** 2 if kind == "rain" else y + 3 * cycle
    y[rng.random(y.shape) < 0.05] = np.nan
    time = pd.date_range("1950", periods=rows, freq="MS")
    return xr.DataArray(y, {"time": time, "station": range(count)})


def constant(fit_to: Fitter, kind: str, seed: int) -> Rows:
    """Whether anything is clear: among all pairs, or on the grid with its index."""
    y = field(CASES["constant"], seed).y if kind == "grid" else network(kind, seed)
    fit = fit_to(y, model=cx.Model(margins="rank" if kind == "rain" else "gaussian"))
    halves = [{"time": one} for one in np.array_split(y.time.values, 2)]
    for quantity, options in QUESTIONS.items():
        yield {"case": kind, "quantity": quantity} | {
            name: fit.change(quantity, *periods, **options if kind == "grid" else {})
            .clear.any()
            .item()
            for name, periods in {"halves": halves, "seasons": SEASONS, "anywhere": ()}.items()
        }


def power(fit_to: Fitter, name: str, seed: int) -> Rows:
    """The share of the changed region that is clear, and the share of findings outside it."""
    case = CASES[name]
    data, row = field(case, seed), {"case": name, "quantity": case.changes}
    fit, options = fit_to(data.y), QUESTIONS[case.changes]
    found, truth = fit.change(case.changes, *case.periods, **options), getattr(data, case.changes)
    for method, clear in {
        "clear": found.clear,
        "Fisher": fisher(data.y, case.changes, case.periods),
        "anywhere": fit.change(case.changes, **options).clear,
    }.items():
        row[method] = clear.where(data.region).mean().item()
        row[f"{method}, false"] = int((clear & ~data.region).sum()) / max(1, int(clear.sum()))
    before, after = (truth[inside(truth, one)].mean("time") for one in case.periods)
    lower, higher = found.observed_interval.transpose("bound", ...)
    held = (lower <= after - before) & (after - before <= higher)
    yield row | {"interval holds": held.where(data.region).mean().item()}


def ipsl(fitter: Callable[[str, int], Fitter]) -> None:
    """Land is where the yearly cycle's range is over 15 K, between 23.5° and 66.5°."""
    first, second = (
        xr.load_dataset(one)["tas"] for one in sorted(data_path("ipsl_tas").glob("*.nc"))
    )
    moved = second[6:].assign_coords(time=second.time[:-6])
    fit, twin, shifted = (fitter("ipsl", k)(y) for k, y in enumerate((first, second, moved)))
    cycle = first.groupby("time.month").mean()
    outside = abs(first.lat) > 23.5
    land = outside & (abs(first.lat) < 66.5) & (cycle.max("month") - cycle.min("month") > 15)
    box = {"against": {"lat": slice(-5, 5), "lon": slice(-170, -120)}}
    for quantity, options in {"variance": {}, "correlation": box}.items():
        found, seconds = timed(fit.contrast, twin, quantity, groupby="time.season", **options)
        print(
            f"The twins' {quantity} differs clearly in {found.clear.mean().item():.2%} of cells "
            f"and seasons, and p < 0.05 in {(found.p_value < 0.05).mean().item():.1%}. "
            f"It took {seconds / dense_sweep():.1f} dense sweeps."
        )
    clear = fit.contrast(shifted, "variance", groupby="time.season").clear
    for name, cells in {"land": land, "all cells": outside}.items():
        shares = clear.where(cells).mean(["lat", "lon"]).to_series().round(2).to_dict()
        some = clear.any("season").where(cells).mean().item()
        print(
            f"Moved by six months, {name} outside the tropics: {shares}; in some season {some:.2f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["constant", "power", "ipsl"])
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--sets", type=int, help="data sets of each kind")
    parser.add_argument("--keep", type=Path, help="a folder for the fits")
    given = parser.parse_args()

    def fitter(name: str, seed: int) -> Fitter:
        def fit_to(y: xr.DataArray, **options: object) -> cx.Fit:
            path = given.keep and given.keep / f"{name}-{seed}.nc"
            if path and path.exists():
                return cx.load(path)
            fit = fit_quietly(y, seed=seed, **SHORT, **options)
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
                fit.save(path)
            return fit

        return fit_to

    if given.task == "ipsl":
        return ipsl(fitter)
    task, cases, sets = (
        (constant, KINDS, 40) if given.task == "constant" else (power, [*CASES][1:], 20)
    )
    rows = []
    for name in given.cases or cases:
        own = [
            row
            for seed in range(given.sets or sets)
            for row in task(fitter(name, seed), name, seed)
        ]
        print(
            pd.DataFrame(own).groupby(["case", "quantity"]).mean().round(3).to_string(), flush=True
        )
        rows += own
    print(pd.DataFrame(rows).drop(columns="case").groupby("quantity").mean().round(3).to_string())


if __name__ == "__main__":
    main()
