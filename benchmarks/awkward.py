"""The default model on awkward records, against the truth.

    python -m benchmarks.awkward [KIND ...] [--sets 20] [--first 0] [--cores N] [--each]

Each data set is fitted with one short chain. A fiftieth of its values are hidden, to be filled.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import covreg_xr as cx
from benchmarks.awkward_records import KINDS, Record, record
from benchmarks.common import fit_quietly
from benchmarks.dependence import SHORT, covered, rms

_POINTS = 150


def _estimates(fit: cx.Fit, data: Record, rng: np.random.Generator) -> dict[str, float]:
    times, count = data.mean.shape
    rows = np.arange(times) if data.rows is None else data.rows
    rows = np.sort(rng.choice(rows, min(len(rows), _POINTS), replace=False))
    scored = np.isin(np.arange(count), np.arange(count) if data.series is None else data.series)
    pairs = np.triu(scored[:, None] | scored if data.pairs is None else data.pairs, 1)
    truth = np.broadcast_to(data.covariance, (times, count, count))[rows]
    variances = np.einsum("njj->nj", truth)
    truth = truth / np.sqrt(variances[:, :, None] * variances[:, None])
    mean, variance, correlation = (
        quantity(at={"time": data.dates[rows]}, stat="draws")[..., 0, :]
        .transpose("draw", ...)
        .values
        for quantity in (fit.mean, fit.variance, fit.correlation)
    )
    mean, correlation = mean[..., scored], correlation[..., pairs]
    return {
        "variances": covered(variance[..., scored], variances[:, scored]),
        "correlations": covered(correlation, truth[:, pairs]),
        "means": covered(mean, data.mean[rows][:, scored]),
        "r error": rms(correlation.mean(axis=0) - truth[:, pairs]),
        "r s.d.": rms(correlation.std(axis=0)),
        "log s.d. error": rms(np.log(variance / variances)[..., scored].mean(axis=0) / 2),
        "mean error": rms(mean.mean(axis=0) - data.mean[rows][:, scored]),
        "mean s.d.": rms(mean.std(axis=0)),
    }


def measure(kind: str, seed: int) -> dict[str, float]:
    data, rng = record(kind, seed), np.random.default_rng(seed)
    y = data.y
    y = y.where((rng.random(y.shape) > 0.02) | (y != data.truth))
    fit = fit_quietly(y, y.dims[:-1], x="time", seed=seed, **SHORT)
    low, high = np.moveaxis(fit.impute(stat="quantile", q=[0.025, 0.975]).values, -1, 0)
    gaps, truth = (y != data.truth).values, data.truth.values
    found = {"filled": np.mean(((low <= truth) & (truth <= high))[gaps])}
    found |= {
        "shifts": bool(fit.shifts()["size"].size),
        "suspects": bool(fit.suspects()["value"].size),
    }
    found["steps"] = "Step" in repr(fit.model)
    if data.covariance.ndim == 2:
        found |= {
            f"clear {q}": bool(fit.change(q)["clear"].any()) for q in ("correlation", "variance")
        }
    return found | _estimates(fit, data, rng)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--sets", type=int, default=20, help="data sets of each kind")
    parser.add_argument("--first", type=int, default=0, help="the first data set's seed")
    parser.add_argument("--cores", type=int, help="processes to use")
    parser.add_argument("--each", action="store_true", help="print every data set's figures")
    arguments = parser.parse_args()
    fit_quietly(cx.simulate(30, 3, seed=0).y, draws=4, tune=30)
    seeds = range(arguments.first, arguments.first + arguments.sets)
    with ProcessPoolExecutor(arguments.cores) as pool:
        for kind in arguments.kinds:
            table = pd.DataFrame(pool.map(partial(measure, kind), seeds), seeds)
            if arguments.each:
                print(table.round(2).to_string())
            figures = (
                f"{name} {one.sum()} of {len(one)}"
                if one.dtype == bool
                else f"{name} {one.mean():.3f}"
                for name, one in table.items()
            )
            print(f"{kind}: {'; '.join(figures)}", flush=True)
