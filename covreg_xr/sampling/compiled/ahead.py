"""Compile every kernel before a first fit, on two cores.

The Hamiltonian trajectory takes two thirds of the time. A second process compiles it into numba's
cache, while this one compiles the others. If that process fails, it is compiled when first called.
"""

from __future__ import annotations

import gc
import importlib
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from covreg_xr.memory import available_cores
from covreg_xr.model.process import Process
from covreg_xr.sampling.compiled.likelihoods import LOG_VARIANCE, Table, Target
from covreg_xr.sampling.compiled.prior import Prior, scales, variances
from covreg_xr.sampling.compiled.trajectory import UNIT_MASS, Density, integrate
from covreg_xr.sampling.interpreter import started

# The modules whose kernels are compiled, or read from the cache, on import.
_OTHERS = ("batched", "grouped", "cells", "scans", "ridges")


def compile_trajectory() -> None:
    """By following a trajectory of no steps, with arguments of the types that the sampler gives."""
    exact, fast = (
        Target(LOG_VARIANCE, np.zeros((2, 1, 0), t), (Table(*np.zeros((2, 0, 1, 1), t)),) * 3)
        for t in "df"
    )
    spectrum, none = Process((), (1.0, 1.0), 0.0, np.zeros(0)).spectrum, np.zeros(0)
    prior = Prior(spectrum, np.zeros((2, 0), np.intp), np.zeros(0, np.uint32))
    shapes, loadings = np.zeros((3, 3), np.intp), np.zeros((0, 0))
    density = Density(prior, shapes, none, none, exact, fast, False, loadings, 0.0)
    integrate(density, (UNIT_MASS,) * 3, *[none] * 5)
    scales(prior, *[none] * 4)
    variances(spectrum, none)


def compile_margins() -> None:
    """By updating one score, likewise."""
    from covreg_xr.sampling.margins import updates

    one, zero, covariance = np.ones(1), np.zeros(1, np.intp), np.ones((1, 1, 1))
    updates.condition(covariance, one[None], one[None])
    ranks, shared = (
        (zero, zero, zero + 1, zero, one, np.ones(2)),
        (np.ones((1, 1)), one, zero.astype("u4")),
    )
    variates = updates.Variates.drawn(1, 1, np.random.default_rng(0))
    updates.update_series(np.ones(1), ranks, (one, one, one), (covariance, *shared), 1.0, variates)


def is_cached() -> bool:
    """Whether another process would find the trajectory compiled."""
    folder = integrate.stats.cache_path
    name = f"*{integrate.py_func.__qualname__}-*.py{sys.version_info[0]}{sys.version_info[1]}*.nbi"
    return bool(folder) and any(Path(folder).glob(name))


def _second_process() -> subprocess.Popen[bytes] | None:
    if not integrate.stats.cache_path or is_cached() or available_cores() < 2:
        return None
    return started(__name__, subprocess.DEVNULL)


@cache
def compile_kernels() -> None:
    # The compiler makes many objects, and collecting them as it goes takes a fifth of its time.
    other, was_collecting = _second_process(), gc.isenabled()
    gc.disable()
    try:
        for name in _OTHERS:
            importlib.import_module(f"{__package__}.{name}")
        if other:
            if other.poll() is None:  # Few fits need these, but this core would be idle.
                compile_margins()
            other.wait()
    finally:
        if other:
            other.kill()
            other.wait()
        if was_collecting:
            gc.enable()


if __name__ == "__main__":
    gc.disable()
    compile_trajectory()
