"""How time and memory grow with the points and the series, at one rank and basis size.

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
from benchmarks.common import Memory, fit_quietly, timed_fit
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.settings import Settings
from covreg_xr.sampling.job import Job


def field(points: int, series: int) -> np.ndarray:
    """Five patterns whose strengths change along the record, in noise, with a few gaps."""
    rng = np.random.default_rng(0)
    strength = 1 + 0.6 * np.sin(np.linspace(0, 7, points)[:, None] + np.arange(5))
    values = rng.standard_normal((points, series))
    values += strength * rng.standard_normal((points, 5)) @ rng.normal(0, 0.5, (5, series))
    values[rng.integers(points, size=series), np.arange(series)] = np.nan
    return values


def _iteration(points: int, series: int) -> tuple[float, float]:
    """Seconds for one iteration with trajectories of a fixed number of steps, and peak bytes."""
    from covreg_xr.sampling.mcmc.hamiltonian import Path
    from covreg_xr.sampling.parts import dictionary, mean, noise
    from covreg_xr.sampling.running import chain, chains
    from covreg_xr.sampling.serial.assessment import assess

    dictionary._PATHS[True], dictionary._FEWEST_STEPS = Path(np.inf, 12), 12
    for update in (mean, noise):
        update._STEPS, update._LENGTH = (12, 12), np.inf
    model = cx.Model(cx.SquaredExponential(points / 3), rank=8, factors=8, background=4)
    fit_quietly(xr.DataArray(field(40, 20), dims=("time", "cell")), model=model, draws=4, tune=4)
    tracemalloc.start()
    job = Job(field(points, series), np.arange(float(points))[:, None], (Axis("time"),), model)
    settings = Settings(tune=10, chains=1)
    runs = chains.Chains(assess([job])[1][0], settings, np.random.SeedSequence(0))
    state = chain.advance(runs.design, runs.chains[0], settings.sampler, runs.schedule, 12, np.inf)[
        0
    ]
    peak, seconds = tracemalloc.get_traced_memory()[1], []
    tracemalloc.stop()
    for _ in range(3):
        began = time.process_time()
        chain.advance(runs.design, state, settings.sampler, runs.schedule, 20, np.inf)
        seconds.append((time.process_time() - began) / 8)
    return min(seconds), peak


def growth() -> None:
    for name, shapes in (
        ("points", [(1000, 50), (10_000, 50)]),
        ("series", [(200, 1000), (200, 10_000)]),
    ):
        spawn = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
            small, large = (pool.submit(_iteration, *shape).result() for shape in shapes)
        print(
            f"Ten times the {name}, {shapes[0]} to {shapes[1]}: {large[0] / small[0]:.1f} times "
            f"the time an iteration ({1e3 * small[0]:.0f} ms), {large[1] / small[1]:.1f} times the "
            f"memory ({small[1] / 1e6:.0f} MB)",
            flush=True,
        )


def large_field() -> None:
    """With default settings. The memory counts the data themselves."""
    data = xr.DataArray(field(500, 100_000), {"time": np.arange(500)}, ("time", "cell"))
    with Memory() as memory:
        fit, cost = timed_fit(data)
    sizes = ", ".join(f"{name} {value.item()}" for name, value in fit.sizes.items())
    found = fit.diagnostics()
    print(
        f"500 × 100,000: {cost}, {memory}; converged: {fit.converged} (R-hat "
        f"{found['rhat'].max():.3f}, least ESS {found['ess_bulk'].min():.0f}); {sizes}"
    )


if __name__ == "__main__":
    parts = {"growth": growth, "field": large_field}
    for part in sys.argv[1:] or parts:
        parts[part]()
