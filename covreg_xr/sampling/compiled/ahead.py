"""Compile every kernel before a first fit, on two cores.

The Hamiltonian trajectory takes about half of the time. A second process compiles it into numba's
cache, while this one compiles the others. If that process fails, it is compiled when first called.
"""

from __future__ import annotations

import contextlib
import gc
import importlib
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from covreg_xr.memory import available_cores
from covreg_xr.model.process import Process
from covreg_xr.sampling.compiled.likelihoods import LOG_VARIANCE, Target
from covreg_xr.sampling.compiled.trajectory import integrate

# The modules whose kernels are compiled, or read from the cache, on import.
_OTHERS = ("batched", "grouped", "cells", "scans", "ridges")


def compile_trajectory() -> None:
    """By following a trajectory of no steps, with arguments of the types that the sampler gives."""
    spectrum = Process((), (1.0, 1.0), 1.0, np.zeros(1)).spectrum
    exact, fast = (
        Target(LOG_VARIANCE, np.zeros((2, 1, 0), t), *np.zeros((2, 0, 1, 1), t)) for t in "df"
    )
    one, vectors, root = np.zeros((1, 1)), np.zeros((3, 2)), np.zeros((0, 0, 0), np.float32)
    schedule = np.zeros(1), np.zeros(0)
    integrate(spectrum, exact, fast, False, one, one, root, *vectors, *schedule, one[None].copy())


def _second_process() -> subprocess.Popen[bytes] | None:
    folder = integrate.stats.cache_path
    name = f"*{integrate.py_func.__qualname__}-*.py{sys.version_info[0]}{sys.version_info[1]}*.nbi"
    if not folder or any(Path(folder).glob(name)) or available_cores() < 2:
        return None
    # A frozen program's executable is not Python.
    if getattr(sys, "frozen", False):
        return None
    paths = {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(Path(__file__).parents[3]), *sys.path]))
    }
    with contextlib.suppress(OSError):
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | paths,
        )
    return None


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
