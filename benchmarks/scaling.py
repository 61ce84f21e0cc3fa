"""How time and memory grow with the points and the series.

python -m benchmarks.scaling [growth] [field]
"""

from __future__ import annotations

import concurrent.futures
import multiprocessing
import sys
import time
import tracemalloc

import numpy as np
import xarray as xr

import covreg_xr as cx
from benchmarks.common import Memory, timed, timed_fit
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.sampling.sampler import Job


def field(points: int, series: int) -> np.ndarray:
    """Five patterns whose strengths change along the record, in noise, with a few gaps."""
    rng = np.random.default_rng(0)
    strength = 1 + 0.6 * np.sin(np.linspace(0, 7, points)[:, None] + np.arange(5))
    values = rng.standard_normal((points, series))
    values += strength * rng.standard_normal((points, 5)) @ rng.normal(0, 0.5, (5, series))
    values[rng.integers(points, size=series), np.arange(series)] = np.nan
    return values


def _costs(points: int, series: int) -> tuple[float, float, float]:
    """Seconds for the stages and for one iteration of the chain, and the stages' peak bytes."""
    from covreg_xr.sampling.stages.chain import PatternChain
    from covreg_xr.sampling.stages.prepare import prepare

    job = Job(field(points, series), np.arange(float(points))[:, None], (Axis("time"),), cx.Model())
    seeds, rng = [np.random.SeedSequence(0)], np.random.default_rng(0)
    tracemalloc.start()
    prepare([job], seeds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (_, [stages]), preparing = timed(prepare, [job], seeds)
    chain = PatternChain(stages.patterns)
    state = chain.start(rng, "data")
    for adapting in (True, False):
        began = time.process_time()
        for _ in range(200):
            chain.iterate(state, rng, adapting, "collapsed")
    return preparing, (time.process_time() - began) / 200, peak


def growth() -> None:
    for name, shapes in (
        ("points", [(1000, 50), (10_000, 50)]),
        ("series", [(200, 1000), (200, 10_000)]),
    ):
        spawn = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
            small, large = (pool.submit(_costs, *shape).result() for shape in shapes)
        print(
            f"Ten times the {name}, {shapes[0]} to {shapes[1]}: the stages take "
            f"{large[0] / small[0]:.1f} times as long ({small[0]:.1f} s) and "
            f"{large[2] / small[2]:.1f} times the memory ({small[2] / 1e6:.0f} MB); an iteration "
            f"{large[1] / small[1]:.1f} times as long ({1e3 * small[1]:.2f} ms)",
            flush=True,
        )


def large_field() -> None:
    """With default settings. The memory counts the data themselves."""
    data = xr.DataArray(field(500, 100_000), {"time": np.arange(500)}, ("time", "cell"))
    with Memory() as memory:
        fit, cost = timed_fit(data)
    found = fit.diagnostics()
    print(
        f"500 × 100,000: {cost}, {memory}; converged: {fit.converged} (R-hat "
        f"{found['rhat'].max():.3f}, least ESS {found['ess_bulk'].min():.0f})"
    )


if __name__ == "__main__":
    parts = {"growth": growth, "field": large_field}
    for part in sys.argv[1:] or parts:
        parts[part]()
