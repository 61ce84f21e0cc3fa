"""Rank margins: python -m benchmarks.margins [case ...] [--sets 20]

The simulated cases have four series whose latent correlations change. Their fits have two short
chains. `time` and `ahccd` use the default settings.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, stats

import covreg_xr as cx
from benchmarks.common import data_path, fit_quietly

SERIES = 4
SHORT = {"chains": 2, "tune": 150, "draws": 200, "thin": 1}
RANK = cx.Model(margins="rank")
PAIRS = np.triu_indices(SERIES, 1)
# The moving window's standard deviations, as shares of the record.
WIDTHS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0)


def rain(z: np.ndarray) -> np.ndarray:
    """60% zeros, and gamma amounts."""
    return stats.gamma.ppf((stats.norm.cdf(z) - 0.6).clip(0) / 0.4, 0.7, scale=8)


def counts(z: np.ndarray) -> np.ndarray:
    return stats.poisson.ppf(stats.norm.cdf(z), 1.0)


def binary(z: np.ndarray) -> np.ndarray:
    return (z > 0.3).astype(float)


class Case(NamedTuple):
    """`memory` is the scores' lag-1 correlation, and `season` the size of their cycle."""

    margin: Callable[[np.ndarray], np.ndarray]
    rows: int = 400
    memory: float = 0.0
    season: float = 0.0
    gaps: float = 0.05


CASES = {
    "rain": Case(rain),
    "counts": Case(counts),
    "binary": Case(binary),
    "red-rain": Case(rain, rows=1200, memory=0.7, season=0.7),
}


def simulate(case: Case, seed: int) -> tuple[xr.DataArray, np.ndarray]:
    """Weekly data, and their latent correlations, (rows, pairs)."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, case.rows)[:, None, None]
    phase = rng.random((SERIES, 2))
    loadings = rng.standard_normal((SERIES, 2)) + 0.7 * np.sin(2 * np.pi * (t + phase))
    root = np.concatenate([loadings, np.broadcast_to(0.7 * np.eye(SERIES), (len(t), 4, 4))], 2)
    root /= np.linalg.norm(root, axis=2, keepdims=True)
    shocks = rng.standard_normal((case.rows + 100, 2 + SERIES)) * np.sqrt(1 - case.memory**2)
    z = np.einsum("njk,nk->nj", root, signal.lfilter([1], [1, -case.memory], shocks, 0)[100:])
    cycle = np.sin(2 * np.pi * (np.arange(case.rows)[:, None] * 7 / 365.25 + phase[:, 0]))
    y = case.margin((z + case.season * cycle) / np.sqrt(1 + case.season**2 / 2))
    y[rng.random(y.shape) < case.gaps] = np.nan
    # Independent rows are spaced by the day, so that the dates do not call for a yearly cycle.
    times = pd.date_range("2000", periods=case.rows, freq="7D" if case.season else "D")
    return xr.DataArray(y, {"time": times}, ("time", "site"), "y"), (root @ root.mT)[:, *PAIRS]


def moving_windows(data: xr.DataArray, rows: np.ndarray) -> np.ndarray:
    """(widths, rows, pairs): weighted correlations of the normal scores of middle ranks."""
    ranks = stats.rankdata(data.values, axis=0, nan_policy="omit")
    z = stats.norm.ppf((ranks - 0.5) / data.count("time").values)
    first, second = z[:, PAIRS[0]], z[:, PAIRS[1]]
    seen = ~np.isnan(first + second)
    a, b = np.where(seen, first, 0), np.where(seen, second, 0)
    distance = (np.arange(len(z)) - rows[:, None]) / len(z) / np.reshape(WIDTHS, (-1, 1, 1))
    weight = np.exp(-(distance**2) / 2)
    ma, mb, aa, bb, ab = (weight @ one / (weight @ seen) for one in (a, b, a * a, b * b, a * b))
    return (ab - ma * mb) / np.sqrt((aa - ma**2) * (bb - mb**2))


def simulated(name: str, sets: int) -> None:
    """Coverage and root mean squared error, over every pair at 20 times."""
    covered, errors, windows = {"rank": [], "gaussian": []}, {"rank": [], "gaussian": []}, []
    for seed in range(sets):
        data, truth = simulate(CASES[name], seed)
        rows = np.arange(len(data) // 40, len(data), len(data) // 20)
        truth = truth[rows]
        for margins in covered:
            fit = fit_quietly(data, model=cx.Model(margins=margins), **SHORT)
            ask = {"time": data["time"][rows]}
            low, high = fit.correlation(ask, stat="hdi").values[:, *PAIRS].transpose(2, 0, 1)
            covered[margins].append(np.mean((low <= truth) & (truth <= high)))
            errors[margins].append(np.mean((fit.correlation(ask).values[:, *PAIRS] - truth) ** 2))
        windows.append(((moving_windows(data, rows) - truth) ** 2).mean(axis=(1, 2)))
    for margins, shares in covered.items():
        print(
            f"{name}, {margins}: coverage {np.mean(shares):.1%} ± {stats.sem(shares):.1%}, "
            f"error {np.mean(errors[margins]) ** 0.5:.3f}"
        )
    print(f"{name}, window of the best width: error {np.mean(windows, axis=0).min() ** 0.5:.3f}")


def default_fit(label: str, data: Any, model: cx.Model) -> tuple[cx.Fit, float]:
    began = time.process_time()
    fit = fit_quietly(data, model=model)
    seconds, found = time.process_time() - began, fit.diagnostics()
    print(
        f"{label}: {seconds:.0f} s of processor time, converged: {fit.converged} (worst R-hat "
        f"{found['rhat'].max():.3f}, least bulk ESS {found['ess_bulk'].min():.0f}, median "
        f"{found['ess_bulk'].median():.0f})",
        flush=True,
    )
    return fit, seconds


def timing() -> None:
    fit_quietly(simulate(CASES["rain"], 0)[0], model=RANK, chains=1, tune=30, draws=5)  # compiles
    for name, case in CASES.items():
        data = simulate(case, 0)[0]
        seconds = default_fit(f"{name}, rank", data, RANK)[1]
        print(f"  ratio {seconds / default_fit(f'{name}, gaussian', data, cx.Model())[1]:.2f}")


def transform() -> None:
    data = simulate(CASES["rain"], 0)[0]
    first, second = (
        fit_quietly(one, model=RANK, **SHORT).correlation() for one in (data, np.log1p(data) ** 3)
    )
    print(
        f"largest change in a correlation under a monotone transform: {abs(first - second).max():g}"
    )


def crps(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """E|X − y| − E|X − X′|/2, for draws (cells, draws)."""
    count = draws.shape[1]
    spread = np.sort(draws, axis=1) @ (2 * np.arange(count) + 1 - count) / count / (count - 1)
    return np.abs(draws - truth[:, None]).mean(axis=1) - spread


def ahccd(years: int = 64) -> None:
    """Hide 3% of the cells at random, and impute them."""
    data = xr.load_dataset(next(data_path("ahccd_stations").glob("*.nc")))
    data = data.isel(time=slice(-365 * years, None))
    rng = np.random.default_rng(0)
    hidden = data.notnull() & data.map(lambda one: one.copy(data=rng.random(one.shape) < 0.03))
    seconds = []
    for margins in ({"pr": "rank"}, "gaussian"):
        fit, own = default_fit(f"margins={margins}", data.where(~hidden), cx.Model(margins=margins))
        seconds.append(own)
        filled = fit.thin(200).impute(stat="draws")
        for name in ("tasmax", "pr"):
            cells = hidden[name].values
            truth = data[name].values[cells]
            draws = filled[name].values[cells].reshape(len(truth), -1)
            print(f"  {name}: CRPS {crps(draws, truth).mean():.3f} on {len(truth)} cells")
        print(
            f"  pr: {(draws < 0).mean():.1%} negative, {(draws == 0).mean():.1%} dry "
            f"(the hidden cells: {(truth == 0).mean():.1%}); CRPS with negatives set to zero "
            f"{crps(draws.clip(0), truth).mean():.3f}",
            flush=True,
        )
    print(f"ratio of times {seconds[0] / seconds[1]:.2f}")


def main() -> None:
    others = {"transform": transform, "time": timing, "ahccd": ahccd}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES | others)}")
    parser.add_argument("--sets", type=int, default=20, help="data sets for each simulated case")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES | others):
        parser.error(f"no such case: {', '.join(unknown)}")
    for name in options.cases or CASES | others:
        simulated(name, options.sets) if name in CASES else others[name]()


if __name__ == "__main__":
    main()
