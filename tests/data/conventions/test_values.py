"""Directions, values that were saved unpacked, and the versions of one record."""

import numpy as np
import pytest
import xarray as xr

from covreg_xr.data.layout import build_layout
from covreg_xr.data.stacking import stack_fitted, stack_new


@pytest.mark.parametrize(
    ("name", "attrs", "turn"),
    [
        ("a", {"standard_name": "wind_from_direction"}, 360),
        ("a", {"standard_name": "sea_water_velocity_to_direction", "units": "degree"}, 360),
        ("WDIR", {"units": "degT"}, 360),
        ("a", {"long_name": "Mean wave direction", "units": "Degree true"}, 360),
        ("wind_direction", {}, 360),
        ("a", {"long_name": "Direction (degrees)"}, 360),
        ("wind_dir", {"units": "radians"}, 2 * np.pi),
    ],
)
def test_directions_are_angles_about_their_mean(y, name, attrs, turn):
    angles = (15 * (y - 10) + [0, 90, 180, 350]) * turn / 360
    data = (angles % turn).drop_attrs().assign_attrs(attrs).rename(name)
    layout = build_layout(data, "time")
    np.testing.assert_allclose(layout.data[name].std("time"), angles.std("time"))
    xr.testing.assert_identical(build_layout(layout.data, "time").data, layout.data)
    for row in range(5):
        found = stack_new(layout, data[[row]]).y[0, 0]
        np.testing.assert_allclose(found, stack_fitted(layout).y[0, row])


def test_a_column_of_directions_in_a_table(y):
    angles = 15 * (y.values[:, :2] - 10)
    coords = {"time": y.time, "series": ["WD", "load"], "units": ("series", ["degT", "kW"])}
    data = xr.DataArray(angles % 360, coords, ("time", "series"))
    layout = build_layout(data, "time")
    found = stack_fitted(layout).y[0]
    np.testing.assert_allclose(found[:, 0].std(), angles[:, 0].std())
    np.testing.assert_array_equal(found[:, 1], data[:, 1])
    np.testing.assert_allclose(stack_new(layout, data[:3]).y[0], found[:3])


def test_years_with_the_month_after_the_point(y):
    months = np.arange(len(y))
    data = y.assign_coords(time=1871 + months // 12 + (months % 12 + 1) / 100)
    np.testing.assert_array_equal(
        build_layout(data, "time").data["time"], np.datetime64("1871-01") + months
    )


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("offset", [{}, {"add_offset": 100.0}])
def test_values_unpacked_by_hand_and_saved_are_not_unpacked_again(y, tmp_path, dtype, offset):
    celsius = (((y + 273) / 0.02).round() * 0.02 - 273.15).astype(dtype)
    celsius.assign_attrs(scale_factor=0.02, **offset).to_netcdf(tmp_path / "a.nc")
    layout = build_layout(xr.load_dataset(tmp_path / "a.nc"), "time")
    # xarray has rounded its own result to the file's type, and undoing the scale magnifies that.
    rounding = np.finfo(dtype).eps * (1 + offset.get("add_offset", 0)) / 0.02
    np.testing.assert_allclose(layout.data["cases"], celsius, rtol=0, atol=rounding)
    assert "its packing does not suit" in layout.notes[0]


@pytest.mark.parametrize("whole", [True, False])
def test_floats_that_are_packed_stay_unpacked(y, tmp_path, whole):
    y = (y / 0.02).round() * 0.02 if whole else y
    y.to_netcdf(tmp_path / "a.nc", encoding={"cases": {"scale_factor": 0.02}})
    layout = build_layout(xr.load_dataset(tmp_path / "a.nc"), "time")
    np.testing.assert_allclose(layout.data["cases"], y)
    assert any("mask_and_scale=False" in note for note in layout.notes) != whole


def test_directions_all_round_the_compass_are_left(y):
    angles = np.random.default_rng(0).uniform(0, 360, y.shape)
    data = y.copy(data=angles).rename("wd").assign_attrs(units="degrees")
    layout = build_layout(data, "time")
    np.testing.assert_array_equal(layout.data["wd"], angles)
    np.testing.assert_array_equal(stack_new(layout, data).y[0], angles)


def test_a_code_among_directions_is_not_made_an_angle(y):
    data = (y + 340).where(y.time != y.time[3], 999).rename("wd").assign_attrs(units="degrees")
    np.testing.assert_array_equal(build_layout(data, "time").data["wd"], data)


@pytest.mark.parametrize(
    "attrs", [{"units": "degC", "long_name": "direction"}, {"long_name": "tilt", "units": "degree"}]
)
def test_other_degrees_are_left(y, attrs):
    data = (200 * y % 360).assign_attrs(attrs)
    np.testing.assert_array_equal(build_layout(data, "time").data["cases"], data)


@pytest.mark.parametrize("labels", [[1, 5], ["0001", "0005"]])
def test_the_versions_of_era5_are_one_record(y, labels):
    parts = [y[:37], y[36:] + (y.time[36:] == y.time[36])]
    data = xr.concat(parts, "expver", join="outer").assign_coords(expver=labels)
    data = data.fillna(-999).assign_attrs(missing_value=-999).transpose("time", ...)
    layout = build_layout(data, "time")
    xr.testing.assert_equal(layout.data["cases"], y)
    np.testing.assert_array_equal(stack_new(layout, data).y[0], y)
    assert build_layout(data, "time", by="expver").n_groups == 2


def test_experiments_that_overlap_stay_apart(y):
    data = xr.concat([y, 2 * y], "expver")
    assert build_layout(data, "time").series.size == 8
