"""Makes more fits and checkpoints of format 3, with the release that wrote that format.

    python -m tests.formats.make_format_3_options

Later releases write another format, so never run this again.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import covreg_xr as cx
from covreg_xr.sampling.running.workers import Threads
from tests.formats.make_format_2 import SETTINGS, data, interrupt

FOLDER = Path(__file__).parent / "format_3"


def jumping():
    """14 series of whole numbers that begin to share a factor after 60 of their 96 months."""
    state, values = 1, np.zeros((96, 15))
    for t, j in np.ndindex(values.shape):
        state = state * 48271 % 2147483647
        values[t, j] = state % 201 - 100
    values = values[:, 1:] + 3 * values[:, :1] * (np.arange(96) >= 60)[:, None]
    time = pd.date_range("2000", periods=96, freq="MS")
    return xr.DataArray(values, {"time": time, "series": np.arange(14)})


CASES = {
    "default": (data, cx.Model()),
    "step": (jumping, cx.Model(cx.Step())),
    "trend": (jumping, cx.Model(rank=7, factors=2)),  # So many columns give a `least_amplitude`.
    "ranks": (lambda: data().clip(300), cx.Model(margins="rank")),
    "paper": (lambda: data() / 256, cx.Model.paper("learn", rank=3, factors=2)),
}
WITH_CHECKPOINTS = ("default", "paper")


def fit(name, **options):
    make, model = CASES[name]
    with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
        return make().covreg.fit("time", model=model, **SETTINGS | options)


def answers(found):
    beyond = {"time": pd.to_datetime(["2003-03-15", "2030-01-01"])}
    return {
        name: getattr(found, name)(at=beyond, stat="draws").values
        for name in ("covariance", "mean")
    }


if __name__ == "__main__":
    Threads.stretch_seconds = 0.0
    for name in CASES:
        whole = fit(name, progress=False, cores=1)
        whole.save(FOLDER / f"{name}.nc")
        np.savez(FOLDER / f"{name}.npz", **answers(whole))
    for name in WITH_CHECKPOINTS:
        fit(name, checkpoint=FOLDER / f"{name}.checkpoint", progress=interrupt, cores=1)
