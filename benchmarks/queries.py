"""How long a fit takes to answer: python -m benchmarks.queries [flu] [ersst] [ahccd] [--targets]

A query's cost depends on the number of draws and not on their values. So each fit here is one
short chain, whose draws are copied until there are 2,000.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

import covreg_xr as cx
from benchmarks.common import data_path, dense_sweep, fit_quietly, reference_job

DRAWS = 2000
YEARLY = cx.Model(kernel=cx.Periodic("1 year"))

Queries = Iterator[tuple[str, float | None, Callable[[], object]]]


def full_size(data: xr.DataArray | xr.Dataset, model: cx.Model) -> cx.Fit:
    short = fit_quietly(data, model=model, chains=1, tune=60, draws=10)
    return cx.Fit(short._state.keep(np.arange(DRAWS) % short.draws))


def checks(fit: cx.Fit) -> tuple[str, None, Callable[[], object]]:
    sizes = ", ".join(f"{name} {int(fit.sizes[name])}" for name in ("rank", "background"))
    return f"the checks that end a fit ({sizes})", None, lambda: cx.Fit(fit._state).warnings


def flu(fit: cx.Fit) -> Queries:
    pair, quick = {"region": "New York", "region2": "California"}, fit.thin(200)
    at = {"time": fit.data.time.values[100]}
    yield checks(fit)
    yield "mean covariance, 370 × 183 × 183", 10, fit.covariance
    yield "mean correlation, 370 × 183 × 183", None, fit.correlation
    yield "one pair's HDI at all times", 0.5, lambda: fit.correlation(pair, stat="hdi")
    yield "impute, with intervals", None, lambda: fit.impute(stat="hdi")
    yield "one map, 200 draws", None, lambda: quick.correlation(at=at, region2="New York")
    yield "one matrix, 200 draws", None, lambda: quick.correlation(at=at)
    yield "one pair's HDI, 200 draws", None, lambda: quick.correlation(pair, stat="hdi")


def ersst(fit: cx.Fit) -> Queries:
    cell = {"lat2": 0, "lon2": 220, "time": fit.data.time.values[60]}
    quick = fit.thin(200)
    yield checks(fit)
    yield "one teleconnection map", 1, lambda: fit.correlation(cell)
    yield "its HDI", None, lambda: fit.correlation(cell, stat="hdi")
    yield "one map, 200 draws", None, lambda: quick.correlation(cell)
    yield "that map at all 128 times", None, lambda: fit.correlation(lat2=0, lon2=220)
    yield "three modes at all times", None, fit.modes


def ahccd(fit: cx.Fit) -> Queries:
    yield checks(fit)
    yield "mean correlation at all times", None, fit.correlation


def fit_of(name: str) -> cx.Fit:
    if name == "flu":
        return full_size(*reference_job())
    folder = {"ersst": "ersst_v5", "ahccd": "ahccd_stations"}[name]
    return full_size(xr.open_dataset(next(data_path(folder).glob("*.nc"))), YEARLY)


def seconds(call: Callable[[], object]) -> np.ndarray:
    """Wall and processor time: the medians of up to five calls, stopping after five seconds."""
    times: list[tuple[float, float]] = []
    while len(times) < 5 and sum(busy for _, busy in times) < 5:
        wall, busy = time.perf_counter(), time.process_time()
        call()
        times.append((time.perf_counter() - wall, time.process_time() - busy))
    return np.median(times, axis=0)


def main() -> None:
    tasks = {"flu": flu, "ersst": ersst, "ahccd": ahccd}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", help=f"any of {', '.join(tasks)}; default: all")
    parser.add_argument("--targets", action="store_true", help="only the queries with a target")
    options = parser.parse_args()
    if unknown := set(options.data) - set(tasks):
        parser.error(f"no such data: {', '.join(unknown)}")
    unit = dense_sweep()
    print(f"One dense sweep: {unit:.3f} s\n")
    print(
        "| Data | Query | Wall, s | Processor, s | Dense sweeps | Target, s |\n" + "|---" * 6 + "|"
    )
    for name in options.data or tasks:
        for query, target, call in tasks[name](fit_of(name)):
            if target or not options.targets:
                wall, busy = seconds(call)
                cells = (
                    name,
                    query,
                    f"{wall:.3f}",
                    f"{busy:.3f}",
                    f"{wall / unit:.2f}",
                    target or "",
                )
                print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
