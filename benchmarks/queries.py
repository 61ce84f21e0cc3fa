"""How long a fit takes to answer: python -m benchmarks.queries [kaplan] [flu] [ersst] [ahccd]

Each fit has the default 2,000 draws.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import covreg_xr as cx
from benchmarks.common import data_path, dense_sweep, fit_quietly, reference_job
from benchmarks.real_data import kaplan_sst

Queries = Iterator[tuple[str, Callable[[], object]]]


def checks(fit: cx.Fit) -> tuple[str, Callable[[], object]]:
    return "the checks that end a fit", lambda: cx.Fit(fit._state).warnings


def kaplan(fit: cx.Fit) -> Queries:
    box = {"lat": slice(-5, 5), "lon": slice(-170, -120)}
    cell = {"lat2": 2.5, "lon2": -122.5, "time": "1998-01-01", "method": "nearest"}
    periods = {"time": slice("1950", "1975")}, {"time": slice("1990", "2014")}
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.nc"))
        print(f"| kaplan | the saved fit: {path.stat().st_size / 1e6:.1f} MB | | | |")
    yield checks(fit)
    yield "a map with intervals at one date", lambda: fit.correlation(stat="hdi", **cell)
    yield (
        "the same, against Niño 3.4",
        lambda: fit.correlation(against=box, time=cell["time"], method="nearest", stat="hdi"),
    )
    yield "its change between two periods", lambda: fit.change("correlation", *periods, against=box)
    yield "the variances' change", lambda: fit.change("variance", *periods)
    monthly = {"against": box, "groupby": "time.month", "stat": "hdi"}
    yield "a map for each of twelve months, with intervals", lambda: fit.correlation(**monthly)
    yield "that map at all 778 months", lambda: fit.correlation(against=box)
    nino12 = {"lat": slice(-10, 0), "lon": slice(-90, -80)}
    yield "the band of two indices", lambda: fit.correlation(of=nino12, against=box, stat="band")
    yield "a change without periods", lambda: fit.change("correlation", against=box)
    yield "three modes at all times", fit.modes


def flu(fit: cx.Fit) -> Queries:
    pair, quick = {"region": "New York", "region2": "California"}, fit.thin(200)
    at = {"time": fit.data.time.values[100]}
    yield checks(fit)
    yield "mean covariance, 370 × 183 × 183", fit.covariance
    yield "mean correlation, 370 × 183 × 183", fit.correlation
    yield "one pair's HDI at all times", lambda: fit.correlation(pair, stat="hdi")
    yield "impute, with intervals", lambda: fit.impute(stat="hdi")
    yield "one map, 200 draws", lambda: quick.correlation(at=at, region2="New York")
    yield "one matrix, 200 draws", lambda: quick.correlation(at=at)
    yield "one pair's HDI, 200 draws", lambda: quick.correlation(pair, stat="hdi")


def ersst(fit: cx.Fit) -> Queries:
    cell = {"lat2": 0, "lon2": 220, "time": fit.data.time.values[60]}
    quick = fit.thin(200)
    yield checks(fit)
    yield "one teleconnection map", lambda: fit.correlation(cell)
    yield "its HDI", lambda: fit.correlation(cell, stat="hdi")
    yield "one map, 200 draws", lambda: quick.correlation(cell)
    yield "that map at all 128 times", lambda: fit.correlation(lat2=0, lon2=220)
    yield "three modes at all times", fit.modes


def ahccd(fit: cx.Fit) -> Queries:
    yield checks(fit)
    yield "mean correlation at all times", fit.correlation


def fit_of(name: str) -> cx.Fit:
    if name == "flu":
        data, model = reference_job()
        return fit_quietly(data, model=model)
    if name == "kaplan":
        return fit_quietly(kaplan_sst())
    folder = {"ersst": "ersst_v5", "ahccd": "ahccd_stations"}[name]
    return fit_quietly(xr.open_dataset(next(data_path(folder).glob("*.nc"))))


def seconds(fit: cx.Fit, call: Callable[[], object]) -> np.ndarray:
    """Wall and processor time: the medians of up to five calls, stopping after five seconds."""
    times: list[tuple[float, float]] = []
    while len(times) < 5 and sum(busy for _, busy in times) < 5:
        for group in fit._state.groups:  # or a repeated question would be quicker than a new one
            group.cache.clear()
        wall, busy = time.perf_counter(), time.process_time()
        call()
        times.append((time.perf_counter() - wall, time.process_time() - busy))
    return np.median(times, axis=0)


def main() -> None:
    tasks = {"kaplan": kaplan, "flu": flu, "ersst": ersst, "ahccd": ahccd}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", help=f"any of {', '.join(tasks)}; default: all")
    options = parser.parse_args()
    if unknown := set(options.data) - set(tasks):
        parser.error(f"no such data: {', '.join(unknown)}")
    unit = dense_sweep()
    print(f"One dense sweep: {unit:.3f} s\n")
    print("| Data | Query | Wall, s | Processor, s | Dense sweeps |\n" + "|---" * 5 + "|")
    for name in options.data or tasks:
        for query, call in tasks[name](fit := fit_of(name)):
            wall, busy = seconds(fit, call)
            print(f"| {name} | {query} | {wall:.3f} | {busy:.3f} | {wall / unit:.2f} |", flush=True)


if __name__ == "__main__":
    main()
