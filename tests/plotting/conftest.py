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


@pytest.fixture(scope="session")
def pacific_fit(make_series, fit_quickly):
    """A grid across the date line, whose northern row joins the rest half-way through."""
    rng, time = np.random.default_rng(0), make_series(60).time
    values = 0.4 * rng.standard_normal((60, 4, 4))
    shared = rng.standard_normal((60, 1, 1))
    values[:, :3] += shared
    values[:, 3] += np.linspace(-1, 1, 60)[:, None] * shared[:, 0]
    values[:, 0, 0] = np.nan
    coords = {"time": time, "lat": [-15, -5, 5, 15], "lon": [165, 175, 185, 195]}
    return fit_quickly(xr.DataArray(values, coords, attrs={"units": "degC"}), draws=30, tune=40)
