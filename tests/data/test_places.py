"""Boxes, `--sel`, masks and weights agree on where cells are, and on how large."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.cli import selection
from covreg_xr.data.conventions import roles
from covreg_xr.data.layout import build_layout
from covreg_xr.data.weights import cell_areas, series_weights
from covreg_xr.results.indices.weights import weights_of

LAT = [0.0, 30, 60]


def field(lon, lat=LAT):
    values = np.random.default_rng(0).standard_normal((12, len(lat), len(lon)))
    time = pd.date_range("2001", periods=12)
    return xr.DataArray(values, {"time": time, "lat": lat, "lon": lon}, name="y")


@pytest.fixture(scope="module")
def weigh(fit_quickly):
    def weights(data, index):
        state = fit_quickly(data, draws=2, tune=2, chains=1)._state
        return weights_of(state, "of", index, None).values.reshape(data.shape[1:])

    return weights


@pytest.mark.parametrize(
    "lon", [np.arange(0, 360, 30), np.arange(-180.0, 180, 30), np.arange(330, -1, -30)]
)
@pytest.mark.parametrize(
    ("west", "east", "expected"),
    [
        (100, -70, [120, 150, 180, 210, 240, 270]),
        (-80, 20, [0, 300, 330]),
        (280, 20, [0, 300, 330]),
        (-170, -120, [210, 240]),
        (-180, 180, range(0, 360, 30)),
    ],
)
def test_longitudes_run_from_west_to_east(weigh, lon, west, east, expected):
    data, text = field(lon), (f"lon={west}..{east}",)
    found = [
        lon[weigh(data, {"lon": slice(west, east)})[0] > 0],
        selection.select(data, text).lon.values,
        selection.indexer("lon", [f"{west}..{east}"], selection.labels_of([data], "lon")),
    ]
    for one in found:
        assert sorted(np.mod(one, 360)) == list(expected)


def test_sel_takes_one_longitude_in_either_range_and_names_an_empty_range():
    data = field([0.0, 90, 270])
    assert selection.select(data, ("lon=-90",)).lon.item() == 270
    with pytest.raises(cx.CovRegError, match="No 'lon' lies from 100 east to 120"):
        selection.select(data, ("lon=100..120",))


def test_masks_and_weights_may_have_the_other_range(weigh):
    data, other = field([0.0, 90, 180, 270]), field(np.float32([-180, -90, 0, 90]))
    np.testing.assert_array_equal(weigh(data, other.lon < 0), weigh(data, data.lon >= 180))
    found = series_weights(build_layout(data, "time"), other.lon + 180, np.ones(12, bool))
    np.testing.assert_array_equal(found[:4], [180, 270, 0, 90])


@pytest.mark.parametrize("options", [{}, {"decode_coords": "all"}])
def test_cell_measures_names_the_areas(tmp_path, options):
    data = field([0.0, 10]).assign_attrs(cell_measures="area: size").to_dataset()
    data["size"] = ("lon", "lat"), [[1.0, 2, 3], [4, 5, 6]]
    data.to_netcdf(tmp_path / "a.nc")
    stored = xr.load_dataset(tmp_path / "a.nc", **options)
    halves = [stored.isel(time=slice(6)), stored.isel(time=slice(6, None))]
    for one in (stored, roles.choose(stored, ["y"]), xr.concat(halves, "time", data_vars="all")):
        layout = build_layout(one, "time")
        np.testing.assert_allclose(6 * cell_areas(layout), [1, 4, 2, 5, 3, 6])
    assert cell_areas(dataclasses.replace(layout, is_current=False))[-1] == pytest.approx(0.5)


def cells(lat, lon):
    data = field(np.arange(len(lat)), [0]).isel(lat=0, drop=True).drop_vars("lon")
    return data.rename(lon="cell").assign_coords(lat=("cell", lat), lon=("cell", lon))


def test_cells_that_form_no_grid_have_equal_areas():
    n = np.arange(100)
    spiral = np.degrees(np.arcsin((n + 0.5) / 50 - 1)), n * 137.508 % 360
    counts = [4, 8, 8, 8, 8, 8, 4]  # HEALPix, with two cells a side
    lat = np.repeat([66.4, 41.8, 19.5, 0, -19.5, -41.8, -66.4], counts)
    lon = [(np.arange(k) + 0.5 * (i not in (2, 4))) * 360 / k for i, k in enumerate(counts)]
    for places in (spiral, (lat, np.concatenate(lon))):
        assert np.ptp(cell_areas(build_layout(cells(*places), "time"))) == 0


def test_a_stacked_grid_keeps_its_areas():
    grid = field(np.arange(0.0, 50, 10))
    expected = cell_areas(build_layout(grid, "time"))
    stacked = grid.stack(cell=("lat", "lon"))
    np.testing.assert_allclose(cell_areas(build_layout(stacked, "time")), expected)
    ocean = stacked.reset_index("cell").drop_isel(cell=[1, 7, 8])
    found = cell_areas(build_layout(ocean, "time"))
    np.testing.assert_allclose(found, np.delete(expected, [1, 7, 8]))


@pytest.mark.parametrize("curvilinear", [False, True])
def test_repeated_columns_count_once(weigh, curvilinear):
    data = field(np.float32(np.arange(8) * 60 + 0.1))
    if curvilinear:
        lat, lon = (one.values for one in xr.broadcast(data.lat, data.lon % 360))
        data = data.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
        data = data.assign_coords(lat=(("j", "i"), lat), lon=(("j", "i"), lon))
    modes = series_weights(build_layout(data, "time"), "area", np.ones(24, bool)).reshape(3, 8)
    for weights in (weigh(data, {"lat": slice(-90, 90)}), modes):
        share = weights.sum(axis=0) / weights.sum()
        np.testing.assert_allclose(share[:6] + np.r_[share[6:], 0, 0, 0, 0], 1 / 6, rtol=0.05)
    mask = xr.DataArray(np.arange(8) < 3, dims=data.dims[2])
    np.testing.assert_allclose(weigh(data, mask).sum(axis=0)[:3], 1 / 3, rtol=0.1)
