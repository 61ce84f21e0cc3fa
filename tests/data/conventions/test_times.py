"""What times mean: numbers that are dates, the periods of rows, and ages."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.data.checks import reading
from covreg_xr.data.lags import with_lags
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


def monthly_means(stamp, calendar="standard", years=8):
    """Means whose s.d. is 4 from December to February, and otherwise 1."""
    edges = xr.date_range("2001", periods=12 * years + 1, freq="MS", calendar=calendar)
    start, end = edges[:-1], edges[1:]
    values = np.random.default_rng(0).standard_normal((len(start), 2))
    values *= np.where(np.isin(start.month, [12, 1, 2]), 4, 1)[:, None]
    middle = [a + (b - a) / 2 for a, b in zip(start, end, strict=True)]
    time = {"start": start, "end": end, "middle": middle}[stamp]
    return xr.Dataset(
        {"y": (("time", "s"), values), "ends": (("time", "nv"), np.column_stack([start, end]))},
        {"time": ("time", time, {"bounds": "ends"})},
    )


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(
    "options", [{}, {"decode_times": False}, {"decode_coords": "all", "chunks": {}}]
)
def test_a_rows_time_is_the_middle_of_its_bounds(tmp_path, calendar, stamp, options):
    data, centred = monthly_means(stamp, calendar), monthly_means("middle", calendar)
    data.to_netcdf(tmp_path / "a.nc", encoding={"time": {"units": "days since 2001-01-01"}})
    with xr.open_dataset(tmp_path / "a.nc", **options) as opened:
        layout, months = build_layout(opened, "time"), build_layout(opened, "time", "time.month")
    np.testing.assert_allclose(layout.columns[1], build_layout(centred, "time").columns[1], 1e-12)
    np.testing.assert_array_equal(months.columns[0], centred.time.dt.month)
    np.testing.assert_array_equal(layout.data.time, data.time)
    assert "middle of its bounds" in " ".join(layout.notes)


def test_results_keep_their_labels_and_have_the_seasons_of_the_middles(fit_barely, tmp_path):
    data, centred = monthly_means("end"), monthly_means("middle")
    model = cx.Model(cx.Periodic("1 year"))
    fit_barely(data, model=model).save(tmp_path / "fit.nc")
    fit, expected = cx.load(tmp_path / "fit.nc"), fit_barely(centred, model=model)
    variance, close = fit.variance(), {"rtol": 1e-4}
    xr.testing.assert_equal(variance.time, data.time)
    np.testing.assert_allclose(variance, expected.variance(), **close)
    assert set(fit.variance({"time.season": "DJF"}).time.dt.month.values) == {1, 2, 3}
    for dates in (data.time, data.time.values[3], centred.time):
        rows = variance[3] if dates.ndim == 0 else variance
        np.testing.assert_allclose(fit.variance(at={"time": dates}), rows, **close)
    days = {"time": pd.date_range("2003-01-20", periods=60)}
    np.testing.assert_allclose(fit.variance(at=days), expected.variance(at=days), **close)
    later = {stamp: monthly_means(stamp, years=9) for stamp in ("start", "middle", "end")}
    for new in (later["start"], later["end"], later["end"]["y"]):
        np.testing.assert_allclose(fit.log_score(new), expected.log_score(later["middle"]), **close)


def test_bounds_that_do_not_hold_their_dates_are_not_used():
    data = monthly_means("middle")
    moved = data.assign_coords(time=data.time.copy(data=data.time + pd.Timedelta(days=100)))
    layout = build_layout(moved, "time", "time.month")
    np.testing.assert_array_equal(layout.columns[0], moved.time.dt.month)
    assert "do not suit" in layout.notes[0]


def test_a_fit_of_an_earlier_format_takes_its_rows_as_stamped():
    data = monthly_means("end")
    layout = dataclasses.replace(build_layout(data, "time", "time.month"), is_current=False)
    np.testing.assert_array_equal(layout.columns[0], data.time.dt.month)
    assert not cx.load(
        Path(__file__).parents[2] / "formats/format_3/default.nc"
    )._state.layout.is_current


@pytest.mark.parametrize("name", ["t", "x", "decimal_date"])
@pytest.mark.parametrize(("digits", "kind"), [(2, float), (3, "float32"), (9, float)])
@pytest.mark.parametrize("middle", [0, 0.5])
def test_decimal_years_are_dates(y, name, digits, kind, middle):
    years = (1871 + (np.arange(40) + middle) / 12).round(digits).astype(kind)
    dates = build_layout(dated(y, name, years), name).data.indexes[name]
    assert dates.to_period("M").equals(pd.period_range("1871-01", periods=40, freq="M"))
    assert set(dates.day) <= ({15, 16} if middle else {1})


@pytest.mark.parametrize("step", ["D", "7D", "6h"])
def test_decimal_years_of_shorter_steps(y, step):
    dates = pd.date_range("1999-12-25", periods=40, freq=step)
    years = dates.year + (dates.day_of_year - 1 + dates.hour / 24) / (365 + dates.is_leap_year)
    years = np.round(years, 4 if "D" in step else 12)
    np.testing.assert_array_equal(build_layout(dated(y, "t", years), "t").data.t, dates)


def test_decimal_years_by_quarter(y):
    dates = build_layout(dated(y, "when", 1900 + np.arange(40) / 4), "when").data["when"]
    np.testing.assert_array_equal(dates, pd.date_range("1900", periods=40, freq="QS"))


def test_decimal_years_still_select(y, fit_barely):
    data = dated(y, "t", (1871 + np.arange(40) / 12).round(3))
    fit = fit_barely(data, "t")
    for one in (1871.083, "1871.083", "1871-02-01"):
        np.testing.assert_allclose(fit.variance(t=one), fit.variance()[1], rtol=1e-5)
        np.testing.assert_allclose(fit.variance(at={"t": one}), fit.variance()[1], rtol=1e-5)
    assert fit.variance(t=slice(1872, 1872.95)).sizes["t"] == 12
    np.testing.assert_allclose(fit.log_score(data), fit.log_score(fit.data))
    assert build_layout(data, "t", bare_lengths=True).predictors[0].kind == "number"


@pytest.mark.parametrize(
    ("name", "numbers", "attrs"),
    [
        ("year", 1871.5 + np.arange(40), {}),
        ("depth", 1871 + np.arange(40) / 4, {}),
        ("t", 1871 + np.arange(40) / 12, {"units": "s"}),
        ("t", np.arange(40) / 12, {}),
        ("year_BP", 1871 + np.arange(40) / 12, {}),
    ],
)
def test_other_fractions_are_not_years(y, name, numbers, attrs):
    assert build_layout(dated(y, name, numbers, **attrs), name).predictors[0].kind == "number"


@pytest.mark.parametrize(
    ("step", "late", "rule"), [("MS", "6h", "MS"), ("MS", "14D", "MS"), ("D", "9h", "1D")]
)
def test_variables_that_stamp_one_period_differently_are_refused(y, step, late, rule):
    y = y.assign_coords(time=pd.date_range("2001", periods=40, freq=step))
    other = y[15:].assign_coords(time=y.time[15:] + pd.Timedelta(late))
    merged = xr.merge([y, other.rename("rain")], join="outer")
    with pytest.raises(cx.CovRegError, match=rf"never share a row.*'time': '{rule}'"):
        build_layout(merged, "time")
    assert build_layout(merged.resample({"time": rule}).mean(), "time").n_points == 40


def test_series_that_are_merely_sparse_or_in_turn_are_not_refused(make_series):
    y = make_series(400)
    assert build_layout(y.where(np.random.default_rng(0).random(y.shape) < 0.05), "time")
    assert build_layout(y.where((np.arange(400)[:, None] < 200) == [1, 1, 0, 0]), "time")


@pytest.mark.parametrize("name", ["member", "ens", "realization", "run", "number"])
def test_numbered_members_are_replicates(y, name):
    members = y.expand_dims({name: [1, 2, 3]})
    assert build_layout(members, (name, "time")).x == ("time",)
    assert build_layout(members, (name, "time"), (name, "time")).x == (name, "time")


def test_numbered_trials_alone_are_in_order(y):
    assert build_layout(dated(y, "trial", np.arange(40)), "trial").x == ("trial",)


def test_parts_of_zoned_dates_are_local(y, fit_barely):
    dates = pd.date_range("2001-02-09", periods=40, tz="Asia/Tokyo")
    fit = fit_barely(y.assign_coords(time=dates))
    for part in ({"time.season": "DJF"}, {"time.month": 2}):
        assert fit.variance(part).sizes["time"] == 20


@pytest.mark.parametrize(
    ("name", "attrs", "sign"),
    [
        ("age", {"units": "years BP"}, -1),
        ("time", {"units": "cal yr B.P."}, -1),
        ("age", {"units": "ka"}, -1),
        ("t", {"units": "Ma"}, -1),
        ("yrBP", {}, -1),
        ("age_b2k", {}, -1),
        ("t", {"long_name": "years before present"}, -1),
        ("age", {"units": "years"}, 1),
        ("position", {"units": "bp"}, 1),
    ],
)
@pytest.mark.parametrize("on_depth", [False, True])
def test_a_positive_lag_is_later_on_ages(y, name, attrs, sign, on_depth):
    data = dated(y, name, 10 * np.arange(40), **attrs)
    if on_depth:
        data = data.assign_coords(depth=(name, np.arange(40) / 2)).swap_dims({name: "depth"})
    lagged = with_lags(build_layout(data, data.dims[0]), [1]).data["cases"].sel(lag=1)
    np.testing.assert_array_equal(lagged, y.shift(time=-sign))
