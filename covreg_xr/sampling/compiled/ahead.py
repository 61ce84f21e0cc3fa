"""Compile the kernels of the paper's sampler before its first fit, on two cores.

The Hamiltonian trajectory takes the longest. A second process compiles it into numba's cache,
while this one compiles the others. If that process fails, it is compiled when first called.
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
from covreg_xr.sampling.compiled.likelihoods import FeatureTable, Target
from covreg_xr.sampling.compiled.prior import scales, variances
from covreg_xr.sampling.compiled.trajectory import Density, integrate
from covreg_xr.sampling.interpreter import started

# The modules whose kernels are compiled, or read from the cache, on import.
_OTHERS = ("batched", "grouped", "scans", "ridges")


def compile_trajectory() -> None:
    """By following a trajectory of no steps, with arguments of the types that the sampler gives."""
    tables = (FeatureTable(*np.zeros((2, 0, 1, 1), dtype)) for dtype in "df")
    exact, fast = (Target(np.zeros((2, 2, 0), one.features.dtype), one) for one in tables)
    spectrum, one = Process((), (1.0, 0.0), 1.0, np.zeros(1)).spectrum, np.ones(1)
    density = Density(spectrum, (1, 1), one, exact, fast, False)
    integrate(density, np.zeros((0, 0, 0), np.float32), np.ones(2), *np.zeros((4, 0)))
    scales(spectrum, one, one, np.empty(1), np.empty(1))
    variances(spectrum, one)


def is_cached() -> bool:
    """Whether another process would find the trajectory compiled."""
    folder = integrate.stats.cache_path
    name = f"*{integrate.py_func.__qualname__}-*.py{sys.version_info[0]}{sys.version_info[1]}*.nbc"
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
