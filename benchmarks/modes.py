"""Area-weighted modes against xeofs, and their speed: `python -m benchmarks.modes [FIT]`.

FIT is a saved fit of a field, on which the calls are timed too.
"""

from __future__ import annotations

import functools
import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

import covreg_xr as cx
from benchmarks.common import fit_quietly
from benchmarks.real_data import kaplan_sst

MODES = 3


def busy(call: Callable[[], object]) -> float:
    """Seconds of processor time for a second call. The first pays for imports."""
    call()
    began = time.process_time()
    call()
    return time.process_time() - began


def against_xeofs() -> None:
    """On every other cell of Kaplan's field, with a constant kernel and mean."""
    from xeofs.single import EOF

    sst = kaplan_sst().isel(lat=slice(None, None, 2), lon=slice(None, None, 2)).load()
    fit = fit_quietly(sst, model=cx.Model(kernel=cx.Constant(), mean="constant"), thin=1)
    theirs = EOF(MODES, use_coslat=True, solver="full").fit(sst, "time")
    options = {"at": {"time": sst.time.values[0]}, "weights": "area"}
    mean, interval = fit.modes(MODES, **options), fit.modes(MODES, stat="hdi", **options)
    overlap = (mean.pattern * theirs.components()).sum(("lat", "lon"))
    expected = {
        "pattern": theirs.components() * np.sign(overlap),
        "eigenvalue": theirs.explained_variance(),
        "variance_share": theirs.explained_variance_ratio(),
    }
    scores = xr.corr(fit.project(n=MODES, weights="area"), theirs.scores(), "time")
    print(f"{dict(sst.sizes)}; converged: {fit.converged}")
    for mode in mean.mode.values:
        low, high = (interval.sel(mode=mode).isel(hdi=end) for end in (0, 1))
        own = xr.Dataset(expected).sel(mode=mode)
        inside = ((low <= own) & (own <= high)).pattern.where(own.pattern.notnull()).mean()
        print(
            f"  mode {mode}: overlap {abs(overlap.sel(mode=mode)):.4f}, {inside:.0%} of xeofs' "
            f"cells inside the intervals, scores correlate {abs(scores.sel(mode=mode)):.4f}"
        )
        for name in ("eigenvalue", "variance_share"):
            print(f"    {name}: {low[name]:.3f} to {high[name]:.3f}; xeofs {own[name]:.3f}")


def by_season() -> None:
    """A default fit of that field, against xeofs on each season's rows less the fitted mean."""
    from xeofs.single import EOF

    sst = kaplan_sst().isel(lat=slice(None, None, 2), lon=slice(None, None, 2)).load()
    fit, options = fit_quietly(sst), {"groupby": "time.season", "weights": "area"}
    mean, interval = fit.modes(MODES, **options), fit.modes(MODES, stat="hdi", **options)
    for season, rows in (sst - fit.mean()).groupby("time.season"):
        theirs = EOF(MODES, use_coslat=True, solver="full").fit(rows, "time")
        overlap = (mean.pattern.sel(season=season) * theirs.components()).sum(("lat", "lon"))
        own = xr.Dataset(
            {
                "pattern": theirs.components() * np.sign(overlap),
                "eigenvalue": theirs.explained_variance(),
                "variance_share": theirs.explained_variance_ratio(),
            }
        )
        low, high = (interval.sel(season=season).isel(hdi=end) for end in (0, 1))
        inside = ((low <= own) & (own <= high)).where(own.notnull()).mean(("lat", "lon"))
        print(f"{season}, by mode: overlap {abs(overlap).values.round(3)}; inside the intervals:")
        print("  " + ", ".join(f"{name} {one.values.round(2)}" for name, one in inside.items()))


def few_series() -> None:
    data = cx.simulate(times=200, series=5, seed=0).y
    fit = fit_quietly(data, tune=100, thin=1)
    for count in (1000, 10_000):
        times = pd.Series(data.time.values[[0, -1]]).quantile(np.linspace(0, 1, count)).values
        seconds = busy(functools.partial(fit.modes, at={"time": times}))
        print(f"5 series at {count:,} points: {1e3 * seconds / count:.3f} ms a point")


def field(fit: cx.Fit) -> None:
    one = {"time": fit.data.time.values[0]}
    calls = {
        "modes": lambda: fit.modes(weights="area"),
        "modes at one point": lambda: fit.modes(at=one, weights="area"),
        "their intervals there": lambda: fit.modes(at=one, weights="area", stat="hdi"),
        "modes by season": lambda: fit.modes(groupby="time.season", weights="area"),
        "project": lambda: fit.project(weights="area"),
        "project and reconstruct": lambda: fit.reconstruct(fit.project(weights="area")),
    }
    for name, call in calls.items():
        print(f"{name}: {busy(call):.2f} s of processor time")


if __name__ == "__main__":
    against_xeofs()
    by_season()
    few_series()
    for path in sys.argv[1:]:
        field(cx.load(path))
