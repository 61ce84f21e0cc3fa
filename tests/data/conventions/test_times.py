"""Dates and durations that are held as numbers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.data.checks import reading
from covreg_xr.data.layout import build_layout


def dated(y, name, numbers, **attrs):
    return y.rename(time=name).assign_coords({name: (name, np.asarray(numbers), attrs)})


def test_integer_dates_give_the_fit_of_dates(y, fit_barely):
    data = dated(y, "date", y.time.dt.strftime("%Y%m%d").astype(int))
    fit, expected = fit_barely(data, "date"), fit_barely(y).variance()
    np.testing.assert_array_equal(fit.variance(), expected)
    np.testing.assert_array_equal(fit.variance().date, y.time)
    for one in (20200202, "2020-02-02"):
        np.testing.assert_allclose(fit.variance(at={"date": one}), expected[4], rtol=1e-5)
        np.testing.assert_allclose(fit.variance(date=one), expected[4], rtol=1e-5)
    assert fit.variance(date=slice(20200201, 20200229)).sizes["date"] == 4
    np.testing.assert_allclose(fit.log_score(data[4]), fit.log_score(fit.data)[4], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "form", "step", "kind"),
    [
        ("time", "%Y%m%d", "D", float),
        ("t", "%Y%m%d", "D", "int32"),
        ("month", "%Y%m", "MS", int),
        ("date", "%Y%j", "5D", int),
        ("MESS_DATUM", "%Y%m%d%H", "7h", int),
        ("TIMESTAMP", "%Y%m%d%H%M", "30min", int),
        ("time", "%Y%m%d%H%M%S", "7s", int),
    ],
)
def test_patterns_of_digits(y, name, form, step, kind):
    dates = pd.date_range("2001-12-01" if step == "MS" else "2001-12-25", periods=40, freq=step)
    data = dated(y, name, np.array(dates.strftime(form), dtype=int).astype(kind))
    np.testing.assert_array_equal(build_layout(data, name).data[name], dates)


def test_fractions_of_days_and_thirty_days_in_february(y):
    halves = dated(y[:3], "time", [20010131.0, 20010131.5, 20010201.25], units="day as %Y%m%d.%f")
    assert str(build_layout(halves, "time").data.indexes["time"][2]) == "2001-02-01 06:00:00"
    days = dated(y[:3], "date", [20010229, 20010230, 20010301])
    np.testing.assert_array_equal(build_layout(days, "date").columns[0], [0, 1, 2])


def test_a_variable_of_integer_dates_is_no_series(y):
    data = y.to_dataset().assign(date=y.time.dt.strftime("%Y%m%d").astype(int))
    assert build_layout(data, "time").variables == ("cases",)
    assert build_layout(data, "time", x="date.month").columns[0].max() == 10


@pytest.mark.parametrize(
    ("name", "first", "attrs"),
    [
        ("time", 1981, {}),
        ("time", 1_601_010_100, {}),
        ("time", 200_101, {}),
        ("time", 2_451_545, {}),
        ("site", 20_010_101, {}),
        ("time", 20_010_101, {"units": "s"}),
    ],
)
def test_other_numbers_stay_numbers(y, name, first, attrs):
    step = 3600 if first > 1e9 else 1
    data = dated(y[:20], name, first + step * np.arange(20), **attrs)
    assert build_layout(data, name).predictors[0].kind == "number"


def test_a_date_that_does_not_exist_is_named(y):
    with pytest.raises(cx.CovRegError, match="2001-04 has no day 31"):
        dated(y[:3], "date", [20010429, 20010430, 20010431]).covreg.fit("date")


@pytest.mark.parametrize(
    ("units", "step", "calendar", "meant"),
    [
        ("days", 30, "360_day", "360_day"),
        ("months", 1, "360", "360_day"),
        ("hours", 720, "365_day", "noleap"),
        ("days", 30, "Gregorian", "standard"),
    ],
)
def test_undecoded_calendars(y, fit_barely, units, step, calendar, meant):
    data = dated(
        y, "time", step * np.arange(40), units=f"{units} since 2001-01-01", calendar=calendar
    )
    decoded = y.assign_coords(time=xr.date_range("2001", periods=40, freq="30D", calendar=meant))
    model = cx.Model(cx.Periodic("1 year"))
    fit, expected = fit_barely(data, model=model), fit_barely(decoded, model=model)
    np.testing.assert_array_equal(fit.variance(), expected.variance())
    np.testing.assert_array_equal(fit.log_score(data), expected.log_score(decoded))
    np.testing.assert_allclose(fit.mean(at={"time": 3 * step}), expected.mean()[3], rtol=1e-5)
    later = dated(y[1:], "time", 30 * np.arange(39), units="days since 2001-01-31", calendar=meant)
    if meant != "360_day":
        np.testing.assert_allclose(fit.log_score(later), fit.log_score(data)[1:], rtol=1e-5)


def test_a_bare_length_keeps_the_files_unit_and_its_calendar(y, fit_barely):
    data = dated(y, "time", 720 * np.arange(40), units="hours since 2001-01-01", calendar="360_day")
    fit = fit_barely(data, model=cx.Model(cx.Periodic("1 year", length_scale=2000)))
    assert {one.units for one in fit.length_scales().values()} == {"hours"}
    np.testing.assert_allclose(fit.variance()[0], fit.variance()[36], rtol=1e-5)


def test_a_forecasts_members_are_replicates(y, fit_barely):
    steps = dated(y[:8], "step", pd.to_timedelta(6 * np.arange(8), unit="h"))
    members = xr.DataArray([1, 2, 3], dims="number", attrs={"standard_name": "realization"})
    data = (steps * members).assign_coords(number=members, valid_time=y.time.values[0] + steps.step)
    fit = fit_barely(data, ("number", "step"))
    assert fit.predictors == ("step",) and "replicates along number" in " ".join(repr(fit).split())
    assert build_layout(data, "number").x == ()
    assert "a replicate only if in dims" in reading.rows(build_layout(data, "step"))["Series"]


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard"])
@pytest.mark.parametrize("options", [{}, {"chunks": {}}, {"decode_coords": "all"}])
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_climate_models_file_with_time_bounds(y, fit_barely, tmp_path, calendar, options, suffix):
    edges = xr.date_range("2001", periods=41, freq="MS", calendar=calendar)
    data = y.assign_coords(time=edges[:-1]).drop_vars("region").to_dataset()
    data["time_bnds"] = ("time", "bnds"), np.column_stack([edges[:-1], edges[1:]])
    data["time"].attrs["bounds"] = "time_bnds"
    data["time"].encoding["units"] = "days since 2001-01-01"
    path = tmp_path / f"model{suffix}"
    (data.to_netcdf if suffix == ".nc" else data.to_zarr)(path)
    with xr.open_dataset(path, **options) as opened:
        fit = fit_barely(opened)
        np.testing.assert_array_equal(fit.log_score(opened), fit.log_score(data))
    np.testing.assert_array_equal(fit.variance(), fit_barely(data).variance())
