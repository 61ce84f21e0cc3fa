import holoviews as hv
import numpy as np
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def drawn():
    """Gives the columns that Bokeh is handed for a plot's named layer."""

    def columns(plot, layer):
        figure = hv.render(plot, backend="bokeh")
        data = figure.select_one({"name": layer}).data_source.data
        return {
            name: np.asarray(values) if name[1:] != "s" else values for name, values in data.items()
        }

    return columns


@pytest.fixture(scope="session")
def make_field(make_series):
    """Makes series on (time, *dims) with the given coordinates."""

    def make(dims, shape, **coords):
        series = make_series(30, int(np.prod(shape)))
        values = series.values.reshape(-1, *shape)
        return xr.DataArray(values, {"time": series.time, **coords}, ("time", *dims), "sst")

    return make
