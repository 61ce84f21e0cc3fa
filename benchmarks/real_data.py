"""Default fits of whole real data sets: time, memory, warnings and findings.

    python -m benchmarks.real_data [kaplan] [jura] [wind] [flu] [fx] [ersst] [ahccd]

Each runs in a process of its own, so that the peak memory is its own.
"""

from __future__ import annotations

import calendar
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import xarray as xr

import covreg_xr as cx
from benchmarks import held_out
from benchmarks.common import data_path, fit_quietly, peak_gigabytes, timed, timed_fit

SEASONAL = cx.Model(cx.Periodic("1 year"))


def report(data, dims="time", **options):
    fit, cost = timed_fit(data, dims, **options)
    sizes = ", ".join(f"{name} {value.item()}" for name, value in fit.sizes.items())
    rhat = fit.diagnostics().rhat
    print(
        f"{dict(data.sizes)}: {cost}, {peak_gigabytes():.1f} GB; R-hat median {rhat.median():.3f}, "
        f"worst {rhat.max():.3f} ({rhat.idxmax().item()}); {sizes}"
    )
    for warning in fit.warnings:
        print("  warns:", textwrap.shorten(warning, 150))
    return fit


def _open(folder: str) -> xr.Dataset:
    return xr.load_dataset(next(data_path(folder).glob("*.nc")))


def kaplan() -> None:
    fit = report(_open("kaplan_sst").sel(time=slice("1950", None)), model=SEASONAL)
    variance = fit.variance(lat=2.5, lon=-122.5, method="nearest")
    monthly = np.sqrt(variance).groupby("time.month").mean()
    high, low = (calendar.month_abbr[int(m)] for m in (monthly.idxmax(), monthly.idxmin()))
    print(
        f"  standard deviation at 2.5°N 122.5°W: {monthly.max():.2f} in {high}, "
        f"{monthly.min():.2f} in {low}; ratio {monthly.max() / monthly.min():.2f}"
    )


def jura() -> None:
    def sites(name: str) -> xr.DataArray:
        table = pd.read_csv(data_path(f"jura/jura_{name}.csv"))
        metals = np.log(table.loc[:, "Cd":"Zn"])
        coords = {axis: ("site", table[axis]) for axis in ("Xloc", "Yloc")}
        return xr.DataArray(metals.values, coords | {"metal": list(metals)}, ("site", "metal"))

    train, test = sites("pred"), sites("val")
    score = report(train, "site", x=["Xloc", "Yloc"]).log_score(test).mean()
    constant = held_out.gaussian_score(test.values - train.values.mean(0), np.cov(train.values.T))
    print(f"  score at the validation sites {score:.2f}; constant {constant:.2f}")


def ersst() -> None:
    fit = report(_open("ersst_v5").sst, model=SEASONAL)
    times = fit.data.time.values[:5]
    seconds = [timed(fit.correlation, time=time, lat2=0, lon2=240)[1] for time in times]
    print(f"  a teleconnection map, at five times: {np.round(seconds, 2)} s")


PARTS = {
    "kaplan": kaplan,
    "jura": jura,
    "wind": lambda: report(held_out.wind_speeds()),
    "flu": lambda: report(held_out.flu_levels()),
    "fx": lambda: report(held_out.exchange_rates()),
    "ersst": ersst,
    "ahccd": lambda: report(_open("ahccd_stations"), model=SEASONAL),
}

if __name__ == "__main__":
    if len(names := sys.argv[1:] or list(PARTS)) == 1:
        fit_quietly(cx.simulate(30, 3, seed=0).y, draws=4, tune=30)
        print(names[0], end=" ")
        PARTS[names[0]]()
    else:
        for name in names:
            subprocess.run([sys.executable, "-m", "benchmarks.real_data", name], check=False)
