"""The paper's flu analysis: convergence, time, memory, findings, and the kernels' speed.

python -m benchmarks.reference
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
import tempfile
import timeit

import numba
import numpy as np
import xarray as xr

from benchmarks.common import (
    WATCHED_REGIONS,
    WATCHED_ROWS,
    Memory,
    dense_sweep,
    fit_quietly,
    reference_job,
    timed,
)


def watched_draws(fit) -> np.ndarray:
    """(120, chain, draw): 48 variances and 72 correlations."""
    where = {"time": fit.data.time[WATCHED_ROWS].values, "region": WATCHED_REGIONS}
    variances = fit.variance(where, stat="draws").transpose(..., "chain", "draw").values
    pairs = fit.correlation(where, region2=WATCHED_REGIONS, stat="draws")
    pairs = pairs.transpose("time", "region", "region2", "chain", "draw").values
    both = np.concatenate([variances, pairs[:, *np.triu_indices(4, 1)]], axis=1)
    return both.reshape(-1, *both.shape[2:])


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and bulk ESS of each quantity."""
    from arviz_stats.base import array_stats

    return array_stats.rhat(draws), array_stats.ess(draws, method="bulk")


def findings(fit, data: xr.DataArray) -> None:
    regions = data.region.values.tolist()
    states = regions[regions.index("Alabama") : regions.index("Wyoming") + 1]
    february = fit.correlation(time="2006-02", region="South Dakota", region2=states).mean("time")
    top = february.to_series().drop("South Dakota").nlargest(3)
    print("Most correlated with South Dakota in February 2006:", top.round(2).to_dict())
    new_york = fit.correlation(region="New York").drop_sel(region2="New York").median("region2")
    level = data.sel(region="United States")
    high, low = new_york[level > level.quantile(0.75)], new_york[level <= level.median()]
    print(f"New York's median correlation: {high.median():.2f} in the top quarter of weeks, "
          f"{low.median():.2f} in the bottom half")  # fmt: skip


def kernels(data: xr.DataArray, model) -> None:
    """The cost of a Gibbs sweep, and the gradient's speed and instructions."""
    from covreg_xr import blas
    from covreg_xr.model.geometry.axes import Axis
    from covreg_xr.model.settings import Settings
    from covreg_xr.sampling.compiled import likelihoods
    from covreg_xr.sampling.paper import dictionary, likelihood
    from covreg_xr.sampling.paper.sampler import PaperSampler, PaperTransition
    from covreg_xr.sampling.running import chain, chains
    from covreg_xr.sampling.sampler import Job

    flu = Job(data.values, np.arange(370.0)[:, None], (Axis("time"),), model)
    settings = Settings(draws=200, tune=0, chains=1, sampler="gibbs")
    runs = chains.Chains(PaperSampler.of(flu, "gibbs"), settings, np.random.SeedSequence(0))
    gibbs, schedule = runs.sampler.transition, runs.schedule
    design, warm = gibbs.design, chain.advance(gibbs, runs.chains[0], schedule, 50, 60)[0]
    ratios = [
        50 * dense_sweep(1) / timed(chain.advance, gibbs, warm, schedule, 100, 60)[1]
        for _ in range(15)
    ]
    print(f"One Gibbs sweep: 1/{np.median(ratios):.0f} of a dense sweep")

    cells = likelihood.CellPrecision(design.rows, warm.state.noise_precision)
    table = dictionary.collapsed_data(design.rows, likelihood.Signal.of(design, warm.state, cells))
    weights, square = warm.state.weights, np.ones((1000, 1000))
    targets = design.features.targets(table)
    given = weights.shape[:2], weights.ravel(), np.zeros(weights.size)
    work = dictionary.gradient_work(design.rows, design.plan)
    with blas.single_threaded():
        dgemm = 2e9 / min(timeit.repeat(lambda: square @ square, number=1, repeat=9))
        for name, target in zip(("double", "single"), targets, strict=True):
            call = timeit.Timer(lambda t=target: likelihoods.log_likelihood(t, *given))
            speed = work * 370 / len(design.rows.count) / (min(call.repeat(9, 50)) / 50)
            print(f"Gradient in {name} precision: {speed / 1e9:.0f} GFLOPS, "
                  f"{speed / dgemm:.0%} of dgemm's {dgemm / 1e9:.0f}")  # fmt: skip
    tuned, steps = runs.schedule._replace(adapt=100, tune=100, draws=10**4), 50
    collapsed = PaperTransition(design, collapsed=True)
    warm = chain.advance(collapsed, warm, tuned, 100, 60)[0]
    (_, draws), seconds = timed(chain.advance, collapsed, warm, tuned, 100 + steps, 60)
    gradients = sum(draw["stat_covariance_steps"] for draw in draws)
    print(f"A whole collapsed sweep: {seconds / steps * 1e3:.1f} ms. Counting only its gradients' "
          f"operations, {work * gradients / seconds / dgemm:.0%} of dgemm's rate")  # fmt: skip
    fresh = numba.njit(likelihoods.collapsed.py_func)
    fresh(np.zeros((11, 20, 16), np.float32), targets[1].data, 0, True)
    assembly = fresh.inspect_asm(fresh.signatures[0])
    packed, scalar = (len(re.findall(rf"vfn?m(?:add|sub)\d+{end}[sd]", assembly)) for end in "ps")
    print(f"Multiply-adds in its x86 assembly: {packed} packed, {scalar} scalar")


def first_use(unit: float) -> None:
    def run(code: str, **environment: str) -> float:
        done = subprocess.run(
            [sys.executable, "-W", "ignore", "-c", code],
            env=os.environ | environment, capture_output=True, text=True, check=True,
        )  # fmt: skip
        return float(done.stdout)

    clock = "import time, xarray; t = time.perf_counter(); import covreg_xr as cx; {}"
    clock += "print(time.perf_counter() - t)"
    print(f"import covreg_xr after xarray: {min(run(clock.format('')) for _ in range(3)):.2f} s")
    fit = clock.format("cx.simulate(30, 3, seed=0).y.covreg.fit('time', draws=4, tune=30); ")
    with tempfile.TemporaryDirectory() as empty:
        cold, warm = (run(fit, NUMBA_CACHE_DIR=empty) for _ in range(2))
    with tempfile.TemporaryDirectory() as empty:
        demo = [sys.executable, "-m", "covreg_xr", "demo", "--no-serve", "-o", f"{empty}/fit.nc"]
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": empty}, "capture_output": True}
        seconds = timed(subprocess.run, demo, check=True, **options)[1]
    print(f"The demo, with its compiling: {seconds:.0f} s")
    print(f"Compiling: {cold - warm:.0f} s ({(cold - warm) / unit:.0f} dense sweeps); "
          f"a tiny fit from the cache: {warm:.1f} s")  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    data, model = reference_job()
    fit_quietly(data, model=model, draws=4, tune=30)
    for seed in range(seeds):
        fit = None  # Peak memory is to count one fit at a time.
        alone = timed(fit_quietly, data, model=model, seed=seed, cores=1)[1]
        unit = dense_sweep()
        with Memory() as memory:
            fit, seconds = timed(fit_quietly, data, model=model, seed=seed, cores=2)
        rhat, ess = mixing(watched_draws(fit))
        print(
            f"Seed {seed}: {seconds:.1f} s = {seconds / unit:.0f} dense sweeps of {unit:.3f} s; "
            f"R-hat median {np.median(rhat):.3f}, worst {rhat.max():.3f}; "
            f"median ESS {np.median(ess):.0f}; peak memory {memory}",
            flush=True,
        )
        print(f"  two cores are {alone / seconds:.2f} times as fast as one", flush=True)
    findings(fit, data)
    kernels(data, model)
    first_use(unit)


if __name__ == "__main__":
    main()
