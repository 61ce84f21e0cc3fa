"""Simulated records, totals over gaps, and forecasts.

    python -m benchmarks.records [colorado] [synhydro] [gaps] [truths] [ipsl] [nino] [rain]

`synhydro` needs the `benchmarks` extra. Where a case takes many fits, each has one short chain.
"""

from __future__ import annotations

import sys
import time

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import covreg_xr as cx
from benchmarks import real_data
from benchmarks.common import data_path, dense_sweep, fit_quietly
from benchmarks.dependence import SHORT, rms


def in_sweeps(fit: cx.Fit, *arguments: object) -> tuple[xr.DataArray, float]:
    """Simulated records, and the processor time that they took."""
    unit, began = dense_sweep(3), time.process_time()
    return fit.sample_predictive(*arguments), (time.process_time() - began) / unit


def lagged(values: np.ndarray, lag: int, period: int = 1) -> np.ndarray:
    """(period, series, series): each series' correlation with each one `lag` rows before.

    `values` are (records, rows, series), and the records are pooled.
    """
    count, rows = values.shape[2], np.arange(lag, values.shape[1])
    pairs = np.concatenate([values[:, rows], values[:, rows - lag]], axis=2)
    each = (pairs[:, rows % period == one].reshape(-1, 2 * count) for one in range(period))
    return np.array([np.corrcoef(one.T)[:count, count:] for one in each])


def describe_flows(name: str, simulated: np.ndarray, record: np.ndarray) -> None:
    """`simulated` is (records, months, gauges), in whole water years."""
    own, logs = np.eye(4, dtype=bool), [np.log(one.clip(1e-6)) for one in (simulated, record[None])]
    later, across = (abs(lagged(logs[0], lag, 12) - lagged(logs[1], lag, 12)) for lag in (1, 0))
    years = simulated.reshape(len(simulated), -1, 48).sum(axis=2)
    worst = np.lib.stride_tricks.sliding_window_view(years, 5, axis=1).mean(axis=2).min()
    print(
        f"{name}: error of lag 1 {later[:, own].mean():.3f}, across {across[:, ~own].mean():.3f}; "
        f"yearly s.d. {years.std(ddof=1):.2f}, lag 1 {lagged(years[..., None], 1).item():.2f}; "
        f"driest five years {worst:.2f}; least month {simulated.min():.4f}"
    )


def colorado() -> None:
    flows = cx.datasets.load("colorado")
    fit = fit_quietly(flows)
    describe_flows("the record", flows.values[None], flows.values)
    for seed in range(3):
        simulated, sweeps = in_sweeps(fit, None, 9, seed)
        describe_flows(f"9 × 115 years in {sweeps:.1f} sweeps", simulated.values, flows.values)
    describe_flows("200 × 115 years", fit.sample_predictive(None, 200, 0).values, flows.values)
    logs = fit_quietly(np.log(flows)).sample_predictive(None, 200, 0)
    describe_flows("the same from a fit of logs", np.exp(logs.values), flows.values)


def synhydro() -> None:
    import synhydro

    flows = cx.datasets.load("colorado")
    table = flows.to_pandas().set_axis(pd.date_range("1905-10", periods=1380, freq="MS"))
    for name in ("Kirsch", "Matalas", "SPARTA"):
        generator = getattr(synhydro, f"{name}Generator")()
        generator.fit(1e6 * table["1906":"2019"])
        ensemble = generator.generate(n_realizations=9, n_years=116, seed=0)
        records = [one.values[9:-3] / 1e6 for one in ensemble.data_by_realization.values()]
        describe_flows(name, np.array(records), flows.values)


def gaps() -> None:
    """Each three years in turn are hidden at one gauge. The gauges take turns."""
    flows, held, errors = cx.datasets.load("colorado"), 0, []
    for number in range(38):
        gap, hidden = (slice(36 * number, 36 * number + 36), number % 4), flows.copy()
        hidden[gap] = np.nan
        fit, truth = fit_quietly(hidden, **SHORT | {"draws": 200}), flows.values[gap].sum()
        totals = fit.impute(stat="draws").values[gap].sum(axis=0)
        held += np.quantile(totals, 0.025) <= truth <= np.quantile(totals, 0.975)
        errors.append(fit.impute().values[gap].sum() / truth - 1)
    print(f"three-year totals: {held} of 38 held; error {rms(np.array(errors)):.1%}")


def known_record(kind: str, seed: int, records: int = 1, rows: int = 840) -> np.ndarray:
    """(records, rows, 3) of correlated monthly series, from January."""
    rng, burn = np.random.default_rng(seed), 120
    y = rng.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), (records, burn + rows))
    for t in range(3, y.shape[1]):
        if kind == "seasonal":
            y[:, t] += (0.6 + 0.3 * np.cos(np.pi * t / 6)) * y[:, t - 1]
        elif kind == "AR(2)":
            y[:, t] += 1.3 * y[:, t - 1] - 0.6 * y[:, t - 2]
        else:
            y[:, t] += 0.6 * y[:, t - 1] + np.outer(y[:, t - 3, 0], [0, 0.7, 0])
    return y[:, burn:]


def monthly(values: np.ndarray) -> xr.DataArray:
    dates = pd.date_range("1950", periods=len(values), freq="MS")
    return xr.DataArray(values, {"time": dates, "series": np.arange(values.shape[1])})


def truths(sets: int = 10) -> None:
    """Each data set has 14 gaps of a year: in one series, or in all."""

    def correlations(values: np.ndarray) -> np.ndarray:
        return np.array(
            [lagged(values, lag, 12 if kind == "seasonal" else 1) for lag in (1, 2, 3, 6)]
        )

    for kind in ("seasonal", "AR(2)", "leading"):
        truth, errors, chance, held = correlations(known_record(kind, 99, 200)), [], [], []
        for seed in range(sets):
            y = known_record(kind, seed)[0]
            holes = [
                (slice(60 * k + 20, 60 * k + 32), [0, 1, 2, slice(3)][k % 4]) for k in range(14)
            ]
            hidden = y.copy()
            for hole in holes:
                hidden[hole] = np.nan
            fit = fit_quietly(monthly(hidden), **SHORT | {"draws": 200})
            errors.append(correlations(fit.sample_predictive(draws=50, seed=0).values) - truth)
            chance.append(correlations(y[None]) - truth)
            filled = fit.impute(stat="draws").values.reshape(*y.shape, -1)
            for hole in holes:
                totals = filled[hole].reshape(-1, filled.shape[2]).sum(axis=0)
                held.append(0.025 <= np.mean(totals < y[hole].sum()) <= 0.975)
        print(
            f"{kind}: error of lagged correlations {rms(np.array(errors)):.3f}, of the complete "
            f"record's own {rms(np.array(chance)):.3f}; totals covered {np.mean(held):.1%}"
        )


def yearly_spread(anomalies: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The s.d. of yearly means: by cell, and for the globe."""
    years = anomalies.coarsen(time=12).mean()
    globe = years.weighted(np.cos(np.deg2rad(years.lat))).mean(["lat", "lon"])
    return years.std("time"), globe.std("time")


def ipsl() -> None:
    fit = fit_quietly(real_data.ipsl(0))
    century = {"time": pd.date_range("2001-01-16", periods=1200, freq=pd.DateOffset(months=1))}
    sweeps = [in_sweeps(fit, century, 1, seed)[1] for seed in (0, 1)]
    records = fit.sample_predictive(draws=10, seed=0)
    found = yearly_spread(xr.concat(map(real_data.anomalies, records), "draw"))
    cells, globe = (
        float((np.sqrt((one**2).mean("draw")) / other).median())
        for one, other in zip(
            found, yearly_spread(real_data.anomalies(real_data.ipsl(1))), strict=True
        )
    )
    print(
        f"s.d. of yearly means over the other member's: cells {cells:.2f}, globe {globe:.2f}; 100 "
        f"years take {sweeps[0]:.0f} dense sweeps at first, and then {sweeps[1]:.0f}"
    )


def crps(mean: np.ndarray, sd: np.ndarray, truth: np.ndarray) -> np.ndarray:
    z = (truth - mean) / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


def nino() -> None:
    """Each fifth of the years is left out of the fit, and forecast from each of its months."""
    indices = xr.load_dataset(data_path("climate_indices/XRO_indices_oras5.nc"))
    indices, leads, found = indices.drop_vars("month").to_dataarray().T, np.array([3, 6, 9]), []
    truth, row = indices.values[:, 0], xr.DataArray(np.arange(552), {"time": indices.time})
    for fold in np.array_split(np.arange(552), 5):
        training = indices.where(~row.isin(fold))
        fit, starts = fit_quietly(training, **SHORT).thin(40), fold[fold >= 48][:-9]
        # As a record of its own, the four years up to a start are all that is known.
        known = [
            indices.where(row <= one)[one - 48 : one + 10].expand_dims(copy=2) for one in starts
        ]
        mean, sd = (
            [fit.impute(one, stat).values[0, 48 + leads, 0] for one in known]
            for stat in ("mean", "sd")
        )
        ahead = starts[:, None] + leads
        past = training[:, 0].to_pandas()
        damping = np.array([past.autocorr(lead) for lead in leads])
        damped = past.mean() + damping * (truth[starts, None] - past.mean())
        spread = past.std() * np.sqrt(1 - damping**2) + 0 * damped
        found.append([mean, sd, damped, spread, truth[ahead], starts[:, None] % 12 + 0 * leads])
    mean, sd, damped, spread, truth, month = np.concatenate(found, axis=1)
    for k, lead in enumerate(leads):
        own, other = (crps(*one, truth)[:, k].mean() for one in ((mean, sd), (damped, spread)))
        covered = np.mean(abs(truth - mean)[:, k] < 1.96 * sd[:, k])
        print(f"{lead} months ahead: CRPS {own:.3f}, damped {other:.3f}; {covered:.1%} covered")
    for name, months in (("February to April", [1, 2, 3]), ("July to September", [6, 7, 8])):
        own = np.isin(month[:, 0], months), 0
        print(f"3 months from {name}: correlation {np.corrcoef(mean[own], truth[own])[0, 1]:.2f}")


def rain() -> None:
    """Twenty years of daily rain at three Canadian stations, with default margins."""
    record = xr.load_dataset(data_path("ahccd_stations/ahccd_1950-2013.nc")).pr
    record = record.sel(time=slice("1965", "1984")).transpose("time", ...)
    simulated = fit_quietly(record, **SHORT).sample_predictive(draws=10, seed=0)
    for name, one in (("record", record), ("simulated", simulated)):
        table = pd.DataFrame(one.values.reshape(-1, 3))
        dry = (table == 0).where(table.notna()).astype(float)
        figures = table.mean(), table.std(), table.skew(), dry.mean(), dry.corrwith(dry.shift())
        names = "mean", "s.d.", "skew", "dry", "lag 1 of dry"
        print(name, *(f"{a} {b.values.round(2)}" for a, b in zip(names, figures, strict=True)))


if __name__ == "__main__":
    fit_quietly(monthly(known_record("AR(2)", 0)[0]), **SHORT).sample_predictive(draws=1)
    for part in sys.argv[1:] or ["colorado", "synhydro", "gaps", "truths", "ipsl", "nino", "rain"]:
        globals()[part]()
