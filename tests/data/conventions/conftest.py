import contextlib
import itertools

import numpy as np
import pint  # noqa: F401  (once it is imported, every variable is searched for its arrays)
import pytest
import xarray as xr

from covreg_xr.data import layout
from covreg_xr.data.labels import replaced


@pytest.fixture(autouse=True, params=["in memory", "lazy"])
def held(request, monkeypatch, tmp_path):
    """Each test runs again with its inputs' values left unread in a file."""
    numbers, without_pint = itertools.count(), layout.without_pint

    def lazily(data):
        plain = {
            name: one
            for name, one in data.variables.items()
            if name not in data.xindexes and isinstance(one._data, np.ndarray)
        }
        bare = {f"v{i}": (one.dims, one.values) for i, one in enumerate(plain.values())}
        xr.Dataset(bare).to_netcdf(path := tmp_path / f"lazy_{next(numbers)}.nc")
        stored = files.enter_context(xr.open_dataset(path, mask_and_scale=False))
        unread = {}
        for key, (name, one) in zip(bare, plain.items(), strict=True):
            unread[name] = stored.variables[key]
            unread[name].attrs, unread[name].encoding = one.attrs, one.encoding
        return without_pint(replaced(data, unread))

    with contextlib.ExitStack() as files:
        if request.param == "lazy":
            monkeypatch.setattr(layout, "without_pint", lazily)
        yield


@pytest.fixture(scope="session")
def fit_barely(fit_quickly):
    """A fit whose draws serve only to be compared with another's."""
    return lambda obj, dims="time", **options: fit_quickly(
        obj, dims, **{"draws": 2, "tune": 2, "chains": 1} | options
    )


@pytest.fixture
def y(make_series):
    return make_series() + 10
