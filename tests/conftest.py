"""Fixtures that every part of the suite shares."""

import gc
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx


def pytest_collection_finish():
    """Collecting garbage among the libraries' own objects would take a tenth of the time."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 50)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data."""
    folder = os.environ.get("COVREG_XR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set COVREG_XR_DATA")
    return Path(folder)


@pytest.fixture(scope="session")
def fit_quickly():
    """`.covreg.fit` with chains too short to converge, and without the warning that says so."""

    def fit(obj, dims="time", **options):
        short = {"draws": 10, "tune": 20, "chains": 2, "seed": 0, "progress": False}
        with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
            return obj.covreg.fit(dims, **short | options)

    return fit


@pytest.fixture(scope="session")
def make_series():
    """Makes correlated weekly series on (time, region)."""

    def make(times=40, regions=4, seed=0):
        rng = np.random.default_rng(seed)
        shared = rng.standard_normal((times, 1)) * np.linspace(0.3, 1.5, times)[:, None]
        values = shared * rng.uniform(0.5, 1.5, regions) + rng.standard_normal((times, regions))
        coords = {
            "time": pd.date_range("2020-01-05", periods=times, freq="7D"),
            "region": [f"r{i:02}" for i in range(regions)],
        }
        return xr.DataArray(values, coords, ("time", "region"), "cases", {"units": "K"})

    return make


@pytest.fixture(scope="session")
def small_fit(make_series, fit_quickly):
    """60 weeks of 5 regions, `r00` to `r04`, with gaps: 2 chains of 20 draws."""
    data = make_series(60, 5)
    data = data.where(np.random.default_rng(1).random(data.shape) > 0.08)
    return fit_quickly(data, draws=20, tune=40)
