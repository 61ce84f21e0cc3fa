"""Rank margins: python -m benchmarks.margins [case ...] [--sets 20] [--converged]

The simulated cases have four series whose latent correlations change. Their fits have one short
chain, unless `--converged`. That, `time` and `ahccd` use the default settings.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, stats

import covreg_xr as cx
from benchmarks.common import data_path, fit_quietly, processor_time

SERIES = 4
SHORT = {"chains": 1, "tune": 150, "draws": 600, "thin": 1}
# Only the posterior mean of the Gaussian fit is used.
SHORTER = SHORT | {"tune": 60, "draws": 60}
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
    "red-rain": Case(rain, rows=800, memory=0.7, season=0.7),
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


def measure(name: str, settings: dict[str, Any], seed: int) -> tuple[Any, ...]:
    """Of one data set: coverage, squared errors, those of the windows, seconds and convergence."""
    data, truth = simulate(CASES[name], seed)
    rows = np.arange(len(data) // 40, len(data), len(data) // 20)
    truth, ask, began = truth[rows], {"time": data["time"].values[rows]}, processor_time()
    fit = fit_quietly(data, model=RANK, cores=1, **settings)
    seconds, fits = processor_time() - began, (fit, fit_quietly(data, **SHORTER))
    low, high = fit.correlation(ask, stat="hdi").values[:, *PAIRS].transpose(2, 0, 1)
    errors = [(one.correlation(ask).values[:, *PAIRS] - truth) ** 2 for one in fits]
    windows = (moving_windows(data, rows) - truth) ** 2
    return np.mean((low <= truth) & (truth <= high)), errors, windows, seconds, fit.converged


def simulated(name: str, sets: int, settings: dict[str, Any]) -> None:
    """Coverage and root mean squared error, over every pair at 20 times."""
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(measure, name, settings), range(sets))
        covered, errors, windows, seconds, converged = zip(*found, strict=True)
    own, window = np.mean(errors, (0, 2, 3)), np.mean(windows, (0, 2, 3)).min()
    print(
        f"{name}: coverage {np.mean(covered):.1%} ± {stats.sem(covered):.1%}; error by rank "
        f"{own[0] ** 0.5:.3f}, Gaussian {own[1] ** 0.5:.3f}, best window {window**0.5:.3f}; "
        f"{sum(converged)} converged; least, median and most seconds "
        f"{np.quantile(seconds, [0, 0.5, 1]).round()}",
        flush=True,
    )


def timed_fit(label: str, data: Any, model: cx.Model, **settings: Any) -> tuple[cx.Fit, float]:
    began = processor_time()
    fit = fit_quietly(data, model=model, **settings)
    seconds, found = processor_time() - began, fit.diagnostics()
    print(
        f"{label}: {seconds:.0f} s of processor time, converged: {fit.converged} (worst R-hat "
        f"{found['rhat'].max():.3f}, least bulk ESS {found['ess_bulk'].min():.0f}, median "
        f"{found['ess_bulk'].median():.0f})",
        flush=True,
    )
    return fit, seconds


def timing() -> None:
    """Against a plain fit of the latent scores themselves."""
    fit_quietly(simulate(CASES["rain"], 0)[0], model=RANK, chains=1, tune=30, draws=5)  # compiles
    scores = simulate(Case(np.asarray), 0)[0]
    plain = timed_fit("the scores, Gaussian", scores, cx.Model())[1]
    for name in ("rain", "counts", "binary"):
        print(f"  ratio {timed_fit(name, simulate(CASES[name], 0)[0], RANK)[1] / plain:.2f}")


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


def ahccd(times: slice = slice(None), **own: Any) -> None:
    """Hide 3% of the cells at random, and impute them. The Gaussian fit has one short chain."""
    data = xr.load_dataset(next(data_path("ahccd_stations").glob("*.nc"))).sel(time=times)
    rng = np.random.default_rng(0)
    hidden = data.notnull() & data.map(lambda one: one.copy(data=rng.random(one.shape) < 0.03))
    for margins, settings in (({"pr": "rank"}, own), ("gaussian", SHORT | {"draws": 200})):
        model = cx.Model(margins=margins)
        fit = timed_fit(f"margins={margins}", data.where(~hidden), model, **settings)[0]
        filled = fit.thin(200).impute(stat="draws")
        for name in ("tasmax", "pr"):
            cells = hidden[name].values
            truth = data[name].values[cells]
            draws = filled[name].values[cells].reshape(len(truth), -1)
            print(f"  {name}: CRPS {crps(draws, truth).mean():.3f} on {len(truth)} cells")
        print(
            f"  pr: {(draws < 0).mean():.1%} negative, {(draws == 0).mean():.1%} dry "
            f"(the hidden cells: {(truth == 0).mean():.1%})",
            flush=True,
        )


def main() -> None:
    others = {"transform": transform, "time": timing, "ahccd": ahccd}
    others["ahccd-short"] = lambda: ahccd(slice("1975", "1982"), **SHORT | {"draws": 200})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES | others)}")
    parser.add_argument("--sets", type=int, default=20, help="data sets for each simulated case")
    parser.add_argument("--converged", action="store_true", help="fit with the default settings")
    options = parser.parse_args()
    settings = {} if options.converged else SHORT
    if unknown := set(options.cases) - set(CASES | others):
        parser.error(f"no such case: {', '.join(unknown)}")
    for name in options.cases or CASES | others:
        simulated(name, options.sets, settings) if name in CASES else others[name]()


if __name__ == "__main__":
    main()
