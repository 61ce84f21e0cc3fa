"""Which variables are series, and which say where and what the series are."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.data.checks import reading
from covreg_xr.data.layout import build_layout
from covreg_xr.data.stacking import stack_new
from covreg_xr.plotting.source.reader import Reader

NAMES = ["Cork", "Dún Laoghaire", "Sligo", "Birr"]
LAT, LON = np.array([51.9, 53.3, 54.3, 53.1]), np.array([-8.5, -6.1, -8.4, -7.9])


@pytest.mark.parametrize(
    ("main", "other", "why"),
    [
        ({"ancillary_variables": "absent other"}, {}, "ancillary to 'cases'"),
        ({"ancillary_variables": ["other"]}, {}, "ancillary to 'cases'"),
        ({"standard_name": "depth"}, {"standard_name": "depth standard_error"}, "ancillary to"),
        ({}, {"flag_values": [0, 1]}, "flags"),
        ({}, {"flag_masks": [1, 2]}, "flags"),
        ({}, {"standard_name": "quality_flag"}, "flags"),
        ({"cell_measures": "volume: other"}, {}, "cell sizes"),
    ],
)
def test_a_variable_that_describes_another_is_left_out(y, main, other, why):
    data = xr.Dataset({"cases": y.assign_attrs(main), "other": (y**2).assign_attrs(other)})
    layout = build_layout(data, "time")
    assert layout.variables == ("cases",)
    assert f"'other' ({why}" in reading.rows(layout)["Left out"]


def test_the_fit_says_what_it_left_out_and_takes_it_in_new_data(y, fit_barely):
    data = xr.Dataset({"cases": y.assign_attrs(ancillary_variables="error"), "error": y / 10})
    fit = fit_barely(data)
    assert fit.series_dims == ("region",) and "'error' (ancillary to 'cases')" in repr(fit)
    xr.testing.assert_identical(fit.impute(data), data)


def test_measurements_that_name_each_other_both_stay(y):
    u, v = (y.assign_attrs(ancillary_variables=name) for name in "vu")
    assert build_layout(xr.Dataset({"u": u, "v": v}), "time").variables == ("u", "v")


def stations(y, names):
    return xr.Dataset(
        {
            "cases": (("time", "station"), y.values),
            "name": (("station", "length")[: names.ndim], names, {"cf_role": "timeseries_id"}),
            "lat": ("station", LAT, {"units": "degrees_north"}),
            "lon": ("station", LON, {"units": "degrees_east"}),
        },
        {"time": y.time},
    )


def test_stations_are_selected_by_name_and_reach_the_map(y, fit_barely):
    data = stations(y, np.array([name.encode().ljust(16) for name in NAMES]))
    fit = fit_barely(data)
    expected = fit.correlation(station=0, station2=1)
    for pair in (
        {"name": "Cork", "name2": "Dún Laoghaire"},
        {"station": "Cork", "station2": "Dún Laoghaire".encode()},
    ):
        xr.testing.assert_identical(fit.correlation(pair), expected)
    reader = Reader(fit)
    assert (reader.catalog.name(1), reader.catalog.find("Sligo")) == ("Dún Laoghaire", 2)
    assert reader.places(0).kind == "points"
    np.testing.assert_array_equal(reader.places(0).y, LAT)
    xr.testing.assert_allclose(fit.log_score(data.isel(station=[3, 1, 0, 2])), fit.log_score(data))


@pytest.mark.parametrize("form", ["bytes", "objects", "characters", "latin-1"])
@pytest.mark.parametrize("is_index", [True, False])
def test_ways_of_holding_names(y, form, is_index):
    names = np.array([name.encode(form if form == "latin-1" else "utf-8") for name in NAMES])
    forms = {"objects": names.astype(object), "characters": names.view("S1").reshape(4, -1)}
    data = stations(y, forms.get(form, names))
    if is_index:
        data = data.drop_vars("name").assign_coords(station=data["name"].variable)
    assert (
        list(build_layout(data, "time").series.coords["station" if is_index else "name"]) == NAMES
    )


def test_places_on_the_sample_dimension_are_predictors_unless_they_are_all_there_is(y):
    data = stations(y, np.array(NAMES))
    layout = build_layout(data, "station")
    assert (layout.x, layout.variables) == (("lat", "lon"), ("cases",))
    track = build_layout(data[["lat", "lon"]], "station")
    assert track.variables == ("lat", "lon")
    np.testing.assert_array_equal(stack_new(track, data[["lat", "lon"]]).y[0].T, [LAT, LON])
    heading = y.assign_attrs(units="degrees_north")
    gridded = data.set_coords(["lat", "lon"]).assign(heading=heading)
    assert build_layout(gridded, "time").variables == ("cases", "heading")


def records(y, layout):
    """The stations' observations, each with its own times, in one of CF's three layouts."""
    seen = np.random.default_rng(0).random(y.shape) < 0.8
    station, time = np.nonzero(seen.T)
    data = stations(y, np.array(NAMES)).drop_dims("time")
    values, days = y.values[time, station], 7.0 * time
    if layout == "incomplete":
        slots = np.arange(40) < seen.sum(axis=0)[:, None]
        padded = np.full((2, 4, 40), np.nan)
        padded[:, slots] = values, days
        dims, (values, days) = ("station", "obs"), padded
    else:
        dims = ("obs",)
        data["index"] = (
            ("station", seen.sum(axis=0), {"sample_dimension": "obs"})
            if layout == "contiguous"
            else ("obs", station, {"instance_dimension": "station"})
        )
    times = (dims, days, {"units": "days since 2020-01-05"})
    return data.assign(cases=(dims, values)).assign_coords(time=times), y.where(seen)


@pytest.mark.parametrize("layout", ["contiguous", "indexed", "incomplete"])
def test_stations_with_their_own_times_are_aligned(y, layout):
    data, expected = records(y, layout)
    for given, dim in ((data, "time"), (xr.decode_cf(data), "obs")):
        found = build_layout(given, dim)
        assert (found.x, found.series.dims) == (("time",), ("station",))
        np.testing.assert_array_equal(found.data["cases"], expected)
        np.testing.assert_array_equal(found.data["time"], y.time)


def test_stations_that_cannot_be_aligned_are_refused(y):
    data = xr.decode_cf(records(y, "indexed")[0])
    apart = data.assign_coords(time=data.time + data["index"] * np.timedelta64(1, "m"))
    with pytest.raises(cx.CovRegError, match="Round the times"):
        build_layout(apart, "obs")
    with pytest.raises(cx.CovRegError, match="two observations at 2020-01-05"):
        build_layout(data.isel(obs=[0, *range(data.sizes["obs"])]), "obs")


@pytest.mark.parametrize(
    ("names", "attrs"),
    [
        (("clat", "clon"), [{"standard_name": "latitude"}, {"standard_name": "longitude"}]),
        (("latCell", "lonCell"), [{}, {}]),
    ],
)
def test_radians(fit_barely, names, attrs):
    rng = np.random.default_rng(0)
    places = [np.append(rng.uniform(-80, 80, 29), 90), rng.uniform(-180, 180, 30)]
    coords = {
        name: ("cell", np.radians(values).astype("float32"), own | {"units": "radian"})
        for name, values, own in zip(names, places, attrs, strict=True)
    }
    data = xr.DataArray(rng.standard_normal((30, 12)), coords, ("cell", "time"))
    np.testing.assert_allclose(Reader(fit_barely(data)).places(0).y, places[0], atol=1e-4)
    fit = fit_barely(data[:, :2], "cell")
    assert {one.units for one in fit.length_scales().values()} == {"km"}
    at = {name: values[3] for name, values in zip(names, places, strict=True)}
    np.testing.assert_allclose(fit.variance(at=at), fit.variance()[3], rtol=1e-4)
    np.testing.assert_allclose(fit.variance(at=data[3:4, :2]), fit.variance()[3:4], rtol=1e-4)
    np.testing.assert_array_equal(fit.log_score(data[:, :2]), fit.log_score(fit.data))


@pytest.mark.parametrize("as_coordinates", [True, False])
def test_places_that_repeat_at_every_time_make_a_map(fit_barely, as_coordinates):
    dims, (row, column) = ("Time", "south_north", "west_east"), np.indices((3, 4))
    times = pd.date_range("2001", periods=12, freq="6h")
    data = xr.Dataset(
        {
            "T2": (dims, np.random.default_rng(0).standard_normal((12, 3, 4))),
            "XLAT": (dims, np.tile(40 + row + column / 9, (12, 1, 1)), {"units": "degree_north"}),
            "XLONG": (dims, np.tile(column - row / 9, (12, 1, 1)), {"units": "degree_east"}),
            "Times": ("Time", np.array(times.strftime("%Y-%m-%d_%H:%M:%S"), dtype="S19")),
        }
    )
    fit = fit_barely(data.set_coords(["XLAT", "XLONG"]) if as_coordinates else data, "Time")
    places = Reader(fit).places(0)
    assert (places.kind, fit.predictors) == ("mesh", ("Times",))
    np.testing.assert_array_equal(places.y, data["XLAT"][0])
    np.testing.assert_array_equal(fit.log_score(data), fit.log_score(fit.data))
    data["XLAT"][5] += 1
    assert build_layout(data, "Time").data["XLAT"].ndim == 3
