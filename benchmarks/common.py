"""The unit of time, and the jobs that several benchmarks share."""

from __future__ import annotations

import contextlib
import itertools
import os
import resource
import sys
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import scipy.linalg
import xarray as xr
from threadpoolctl import threadpool_limits

import covreg_xr as cx

WATCHED_REGIONS = ["New York", "California", "Georgia", "South Dakota"]
WATCHED_ROWS = np.linspace(10, 360, 12).astype(int)


def data_path(name: str) -> Path:
    if "COVREG_XR_DATA" not in os.environ:
        raise SystemExit("Set COVREG_XR_DATA to the folder of real data sets.")
    return Path(os.environ["COVREG_XR_DATA"]) / name


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result, and the wall time in seconds."""
    began = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - began


def processor_time() -> float:
    """Of this process, and of those that its fits started."""
    return sum(os.times()[:4])


def timed_fit(*arguments: Any, **options: Any) -> tuple[Any, str]:
    """A quiet fit, and its cost in words."""
    unit, began = dense_sweep(), processor_time()
    fit, seconds = timed(fit_quietly, *arguments, **options)
    busy = processor_time() - began
    return fit, (
        f"{seconds:.0f} s = {seconds / unit:.0f} dense sweeps of {unit:.2f} s "
        f"({busy:.0f} s of processor time)"
    )


class Memory:
    """The most that this process and those it starts hold at once, while it is entered.

    Their resident sizes are summed twenty times a second. The operating system's own peak of a
    child would not do: it starts at the parent's size.
    """

    def __enter__(self) -> Memory:
        self._peak, self._done = 0, threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def _watch(self) -> None:
        own, children, turns = psutil.Process(), [], itertools.cycle(range(20))
        while not self._done.wait(0.05):
            children = children if next(turns) else own.children()
            children = [one for one in children if one.is_running()]
            with contextlib.suppress(psutil.NoSuchProcess):
                total = sum(one.memory_info().rss for one in (own, *children))
                self._peak = max(self._peak, total)

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def __str__(self) -> str:
        own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return f"{max(self._peak, own * (1 if sys.platform == 'darwin' else 1024)) / 1e9:.2f} GB"


def dense_sweep(repeats: int = 5) -> float:
    """Seconds for 220 Cholesky factors of a 370 × 370 matrix on one thread: the median of a few.

    It is the least that a direct transcription of the paper spends on one sweep of the flu data.
    """
    root = np.random.default_rng(0).standard_normal((370, 370))
    matrix, seconds = root @ root.T + 370 * np.eye(370), []
    with threadpool_limits(1):
        for _ in range(repeats):
            began = time.thread_time()
            for _ in range(220):
                scipy.linalg.cholesky(matrix, check_finite=False)
            seconds.append(time.thread_time() - began)
    return float(np.median(seconds))


def reference_job() -> tuple[xr.DataArray, cx.Model]:
    """The paper's flu analysis: 370 weeks × 183 regions."""
    table = pd.read_csv(data_path("google_flu/us_2003-2010.csv"), index_col=0, parse_dates=True)
    roots = np.sqrt(xr.DataArray(table.rename_axis("time"), dims=("time", "region"), name="flu"))
    model = cx.Model.paper(kappa=100, rank=10, factors=20, a1=10, a2=10)
    return roots * 1.75 / roots.std("time").max(), model


def fit_quietly(data: Any, dims: Any = "time", **options: Any) -> Any:
    """A fit without progress bars. Its warnings stay in `fit.warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cx.CovRegWarning)
        return data.covreg.fit(dims, **{"seed": 0, "progress": False} | options)


def costed_fit(*arguments: Any, **options: Any) -> tuple[Any, str]:
    """A quiet fit, with its processor time and whether it converged, in words."""
    began = processor_time()
    fit = fit_quietly(*arguments, **options)
    seconds, rhat = processor_time() - began, float(fit.diagnostics()["rhat"].max())
    return fit, f"{seconds:.0f} s of processor time, converged: {fit.converged} (R-hat {rhat:.3f})"
