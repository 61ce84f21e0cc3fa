"""Makes the fits and checkpoints of format 2 that every later release must open.

    python -m tests.formats.make_format_2

Once a release has written format 2, never run this again.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import covreg_xr as cx
from covreg_xr.sampling.running.workers import Threads

FOLDER = Path(__file__).parent / "format_2"
MODELS = {
    "default": cx.Model(),
    "fixed": cx.Model(
        cx.Matern(length_scale="4 years"), mean="constant", tails="student", serial=2
    ),
}
SETTINGS = {"draws": 6, "tune": 70, "chains": 2, "seed": 0}


def data():
    """Seasonal red noise with gaps, in whole numbers, which every machine makes alike."""
    state, values = 1, np.zeros((97, 4))
    for t, j in np.ndindex(96, 4):
        state = state * 48271 % 2147483647
        shock = (state % 201 - 100) * (4 if t % 12 < 4 else 1)
        values[t + 1, j] = values[t, j] * 3 // 4 + shock + (j > 0) * (values[t + 1, 0] // 8)
    values = values[1:] + 150 * abs(np.arange(96) % 12 - 6)[:, None]
    values[5::17, 1] = values[40] = np.nan
    return xr.DataArray(
        values, {"time": pd.date_range("2000", periods=96, freq="MS"), "series": list("abcd")}
    )


def fit(name, **options):
    with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
        return data().covreg.fit("time", model=MODELS[name], **SETTINGS | options)


def answers(found):
    beyond = {"time": pd.to_datetime(["2003-03-15", "2030-01-01"])}
    results = {
        "covariance": found.covariance(at=beyond, stat="draws"),
        "mean": found.mean(at=beyond, stat="draws"),
        "imputed": found.impute(),
        "log_score": found.log_score(found.data),
        "effective_points": found.sizes["effective_points"],
    }
    return {name: one.values for name, one in results.items()}


def interrupt(done, total):
    if done >= total - 6:
        raise KeyboardInterrupt


if __name__ == "__main__":
    FOLDER.mkdir()
    Threads.stretch_seconds = 0.0
    for name in MODELS:
        whole = fit(name, progress=False)
        whole.save(FOLDER / f"{name}.nc")
        np.savez(FOLDER / f"{name}.npz", **answers(whole))
        fit(name, checkpoint=FOLDER / f"{name}.checkpoint", progress=interrupt, cores=1)
