"""Default fits of whole data sets: time, memory, convergence and findings.

    python -m benchmarks.real_data [kaplan] [ersst] ... [--seeds 0 1 2] [--cores N]

Each fit runs in a process of its own, so that the peak memory is its own.
"""

from __future__ import annotations

import argparse
import functools
import re
import subprocess
import sys
import textwrap
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import covreg_xr as cx
from benchmarks import held_out
from benchmarks.common import Memory, data_path, fit_quietly, timed, timed_fit

OPTIONS: dict[str, Any] = {}


def report(data, dims="time", **options):
    with Memory() as memory:
        fit, cost = timed_fit(data, dims, **OPTIONS, **options)
    sizes = f"worth {fit.sizes['effective_points'].item():.0f} rows"
    found = fit.diagnostics()
    sampling = repr(fit).partition("Sampling:")[2].partition(" to tune")[0].strip()
    print(
        f"{dict(data.sizes)}: {cost}, {memory}; converged {fit.converged}; worst "
        f"R-hat {found.rhat.max():.3f} ({found.rhat.idxmax().item()}), median "
        f"{found.rhat.median():.3f}; least ESS {found.ess_bulk.min():.0f}; {sampling}; {sizes}"
    )
    for warning in fit.warnings:
        print("  warns:", textwrap.shorten(warning, 150))
    return fit


def _open(folder: str) -> xr.Dataset:
    return xr.load_dataset(next(data_path(folder).glob("*.nc")))


def kaplan_sst() -> xr.DataArray:
    data = _open("kaplan_sst").sel(time=slice("1950", None))
    return next(one for one in data.values() if one.ndim == 3)


def _log_flu() -> xr.DataArray:
    levels = held_out.flu_levels()
    return np.log(levels.where(levels > 0))


def kaplan() -> None:
    sst, cell = kaplan_sst(), {"lat": 2.5, "lon": -122.5}
    fit = report(sst)
    variance = fit.variance(cell, method="nearest")
    april, december = np.sqrt(variance).groupby("time.month").mean().sel(month=[4, 12]).values
    print(
        f"  at 2.5°N 122.5°W: s.d. {december:.2f} in December and {april:.2f} in April, ratio "
        f"{december / april:.2f}; average variance over the anomalies' own "
        f"{variance.mean() / sst.sel(cell, method='nearest').var():.2f}, and over the field "
        f"{fit.thin(100).variance().mean() / sst.var('time').mean():.2f}"
    )


def ipsl(member: int) -> xr.DataArray:
    return xr.load_dataset(sorted(data_path("ipsl_tas").glob("*.nc"))[member]).tas


def anomalies(field: xr.DataArray) -> xr.DataArray:
    """Less a cubic trend for each calendar month, and with the variance that it took put back."""
    years = field.values.astype(float).reshape(len(field) // 12, -1)
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, len(years)), 4)).Q
    left = (years - trends @ (trends.T @ years)) * np.sqrt(len(years) / (len(years) - 4))
    return field.copy(data=left.reshape(field.shape)).drop_attrs(deep=False)


def ipsl_anomalies() -> None:
    """One member predicts the other, and a hidden tenth of its own cells."""
    first, second = (anomalies(ipsl(member)) for member in (0, 1))
    score = fit_quietly(first, **OPTIONS).log_score(second).mean()
    hidden = np.random.default_rng(0).random(first.shape) < 0.1
    error = (fit_quietly(first.where(~hidden), **OPTIONS).impute() - first) / first.std("time")
    print(
        f"log density of the other member {score:.1f}; error of the hidden cells "
        f"{np.sqrt(np.mean(error.values[hidden] ** 2)):.3f} s.d."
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
    fit = report(_open("ersst_v5").sst)
    times = fit.data.time.values[:5]
    seconds = [timed(fit.correlation, time=time, lat2=0, lon2=240)[1] for time in times]
    print(f"  a teleconnection map, at five times: {np.round(seconds, 2)} s")


def task(name: str) -> None:
    data, test, model = held_out.task(name)
    print(f"  held-out score {report(data[~test], model=model).log_score(data[test]).mean():.3f}")


def smooth() -> None:
    """A smooth field, on a strong trend. Its variances are 1."""
    cells, rng = np.indices((10, 13)).reshape(2, -1).T, np.random.default_rng(0)
    covariance = np.exp(-((cells[:, None] - cells) ** 2).sum(axis=2) / 8) + 1e-3 * np.eye(130)
    y = rng.standard_normal((240, 130)) @ np.linalg.cholesky(covariance).T
    y += 6 * np.linspace(0, 1, 240)[:, None] ** 2 * (1 + cells[:, 0] / 10)
    fit = report(xr.DataArray(y.reshape(240, 10, 13), dims=("time", "row", "column")))
    print(f"  median variance {fit.thin(100).variance().median():.2f}")


def scenario() -> None:
    """A climate model's North American air temperature, 1860 to 2099, under scenario A1B."""
    import iris_sample_data

    data = xr.load_dataset(f"{iris_sample_data.path}/A1B_north_america.nc")
    report(data.air_temperature[:, ::4, ::4].reset_coords(drop=True))


def rates() -> None:
    data, began = held_out.exchange_rates(), time.perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*random walks")
        try:
            data.covreg.fit("time", progress=False)
        except cx.CovRegWarning as warning:
            print(f"after {time.perf_counter() - began:.1f} s: {warning}")


def gaps() -> None:
    """The error of a tenth of the cells, hidden at random, from short chains."""
    for name, data in (("Kaplan", kaplan_sst()), ("log flu levels", _log_flu())):
        hidden = (np.random.default_rng(0).random(data.shape) < 0.1) & data.notnull().values
        fit = fit_quietly(data.where(~hidden), draws=150, tune=150, chains=1, thin=1, **OPTIONS)
        error = (fit.impute() - data).values[hidden]
        print(f"  {name}: root mean squared error {np.sqrt(np.mean(error**2)):.3f}")


PARTS = {
    "kaplan": kaplan,
    "ersst": ersst,
    "ipsl": lambda: report(ipsl(0)),
    "ipsl-anomalies": ipsl_anomalies,
    "indices": lambda: report(_open("climate_indices")),
    "ahccd": lambda: report(_open("ahccd_stations")),
    "ahccd-rank": lambda: report(_open("ahccd_stations"), model=cx.Model(margins={"pr": "rank"})),
    "era5": lambda: report(_open("era5_cities")),
    "wind": lambda: report(held_out.wind_speeds()),
    "flu": lambda: report(_log_flu()),
    "jura": jura,
    **{f"{name}-task": functools.partial(task, name) for name in ("wind", "flu", "fx")},
    "smooth": smooth,
    "scenario": scenario,
    "rates": rates,
    "gaps": gaps,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PARTS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--cores", type=int)
    given = parser.parse_args()
    if len(given.names) == len(given.seeds) == 1:
        OPTIONS |= {"seed": given.seeds[0], "cores": given.cores}
        fit_quietly(cx.simulate(30, 3, seed=0).y, draws=4, tune=30)
        print(f"{given.names[0]}, seed {given.seeds[0]}:", end=" ")
        PARTS[given.names[0]]()
    else:
        cores = ["--cores", str(given.cores)] if given.cores else []
        for name in given.names:
            sweeps = []
            for seed in given.seeds:
                command = [sys.executable, "-m", "benchmarks.real_data", name, "--seeds", str(seed)]
                text = subprocess.run([*command, *cores], stdout=subprocess.PIPE, text=True).stdout
                sweeps += map(int, re.findall(r"= (\d+) dense sweeps", text))
                print(text, end="", flush=True)
            if sweeps:
                print(f"{name}: median {np.median(sweeps):.0f} dense sweeps", flush=True)
