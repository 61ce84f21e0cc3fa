"""`covreg-xr inspect`, and the files and dimensions that it and `fit` work out."""

import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import covreg_xr as cx
from covreg_xr.accessor import CovRegAccessor
from covreg_xr.cli import main
from covreg_xr.data.layout import build_layout
from covreg_xr.data.weights import cell_areas


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def y(make_series):
    return (make_series() + 285).assign_attrs(units="K")


def run(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def said(line, code=0):
    return " ".join(run(line, code).output.split())


@pytest.fixture
def fitted(monkeypatch):
    """The layout that `covreg-xr fit` would sample, given these arguments."""
    layouts = []

    def stop(self, dims, *, x, by, **_):
        layouts.append(build_layout(self._obj, dims, x, by))
        raise KeyboardInterrupt

    def layout_of(line):
        run(f"fit {line} -o fit.zarr", code=130)
        return layouts.pop()

    monkeypatch.setattr(CovRegAccessor, "fit", stop)
    return layout_of


def test_inspect_prints_what_fit_says_before_sampling(y, fitted):
    y[3, 1] = -9999
    flags = y.astype("int8").assign_attrs(flag_values=[0, 1])
    xr.Dataset({"cases": y, "quality": flags}).to_netcdf("a.nc")
    text = run("inspect a.nc").stdout
    assert run("fit a.nc -o fit.nc", code=130).stderr.startswith(text)
    for part in ("40 points", "'quality' (flags)", "'r01' has 1 suspect", "--suspects keep"):
        assert part in " ".join(text.split())
    for code in ("-9999", "cases=-9999"):
        mended = said(f"inspect a.nc --missing {code}")
        assert "Gaps: 1 of 160" in mended and "suspect" not in mended
    assert "names 'rain'" in said("inspect a.nc --missing rain=1", code=2)
    assert "takes numbers" in said("inspect a.nc --missing none", code=2)


def test_files_are_joined_whatever_their_order_packing_and_units(y):
    packing = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 285, "_FillValue": -32768}
    y[25:].to_netcdf("sst_1.nc", encoding={"cases": packing})
    (y[:25] - 273.15).assign_attrs(units="degC").to_netcdf("sst_2.nc")
    run("fit sst_1.nc sst_2.nc -o fit.nc --draws 2 --tune 2 --chains 1")
    xr.testing.assert_allclose(cx.load("fit.nc").data["cases"], y, atol=1e-3)
    assert "sst_2.nc: 'cases' is converted to K." in said("inspect 'sst_*.nc'")
    assert "4 points" in said("inspect sst_1.nc sst_2.nc --sel time=2020-02")
    assert "would harm" in said("fit 'sst_*.nc' -o sst_2.nc --overwrite", code=2)


SPLITS = {
    "one time each": lambda y: [y[i] for i in (2, 0, 1, 3)],
    "tiles": lambda y: [y[:2, :1], y[:2, 1:], y[2:, :1], y[2:, 1:]],
    "one station each": lambda y: [y[:, i] for i in range(4)],
    "times without an index": lambda y: [
        part.rename(time="Time").drop_vars("Time").assign_coords(time=("Time", part.time.values))
        for part in (y[2:], y[:2])
    ],
}


@pytest.mark.parametrize("split", SPLITS)
def test_ways_of_splitting_a_data_set(y, fitted, split):
    for number, part in enumerate(SPLITS[split](y[:4])):
        part.to_netcdf(f"part_{number}.nc")
    layout = fitted("part_*.nc")
    np.testing.assert_array_equal(layout.data["cases"].transpose(..., "region"), y[:4])
    np.testing.assert_array_equal(layout.columns[0], [0, 7, 14, 21])


def test_files_of_variables_of_members_and_of_tables(y, fitted):
    for name, height in (("tas", 2), ("wind", 10)):
        for number, part in enumerate((y[:20], y[20:])):
            part.rename(name).assign_coords(height=height).to_netcdf(f"v_{name}{number}.nc")
    layout = fitted("v_*.nc")
    assert (layout.variables, layout.n_points) == (("tas", "wind"), 40)
    assert fitted("v_*.nc --variables wind").variables == ("wind",)
    for number in (1, 2):
        member = xr.Variable((), number, {"standard_name": "realization"})
        (y * number).assign_coords(number=member).to_netcdf(f"m{number}.nc")
    assert (fitted("m?.nc").dims, fitted("m?.nc").x) == (("number", "time"), ("time",))
    for number, part in enumerate((y[20:, 2:], y[:20, 2:], y[:, :2])):
        part.to_pandas().to_csv(f"t{number}.csv")
    layout = fitted("t?.csv")
    np.testing.assert_allclose(layout.as_input(layout.data), y[:, [2, 3, 0, 1]])
    assert "one kind of file" in said("inspect t0.csv m1.nc", code=2)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda y: y[15:], "a.nc and b.nc both hold time 2020-04-19"),
        (lambda y: y[:20], "no times, places or members tell them apart"),
        (lambda y: y[20:].assign_coords(region=y.region + 0.5), "share a grid"),
        (lambda y: y[20:].assign_attrs(units="m"), "is in 'm'"),
        (lambda y: y[20:].convert_calendar("noleap"), "a calendar"),
    ],
)
def test_files_that_do_not_belong_together(y, second, message):
    y = y.assign_coords(region=np.arange(4.0))
    y[:20].to_netcdf("a.nc")
    second(y).to_netcdf("b.nc")
    assert message in said("inspect a.nc b.nc", code=2)


def test_the_sample_dimension_is_found(y, fitted):
    y.rename(time="valid_time").to_netcdf("dates.nc")
    assert fitted("dates.nc").dims == ("valid_time",)
    y.assign_coords(time=("time", range(40), {"units": "hours"})).rename(time="t").to_netcdf("t.nc")
    assert fitted("t.nc").dims == ("t",)
    digits = y.time.dt.strftime("%Y%m%d").values.astype(int)
    names = y.region.values.astype("S3")
    y.assign_coords(time=digits, region=names).rename(time="date").to_netcdf("digits.nc")
    for days in ("2020-02", "20200201..20200229"):
        assert fitted(f"digits.nc --sel date={days} --sel region=r01").data.sizes == {
            "date": 4,
            "region": 1,
        }
    y.assign_coords(region=y.time.values[:4]).rename(time="issued").to_netcdf("two.nc")
    assert "--dims" in said("inspect two.nc", code=2)


def test_stations_are_selected_by_name(y):
    names = ("region", y.region.values.astype("S8"), {"cf_role": "timeseries_id"})
    y.drop_vars("region").to_dataset().assign(name=names).to_netcdf("a.nc")
    run("fit a.nc -o fit.nc --draws 2 --tune 2 --chains 1 --sel region=r03 --sel region=r01")
    np.testing.assert_array_equal(cx.load("fit.nc").data["cases"], y[:, [3, 1]])
    table = run("export fit.nc mean --sel region=r01").stdout
    assert "r01" in table and "r03" not in table


def test_a_forecast(y):
    steps = y[:8].rename(time="step").assign_coords(step=pd.to_timedelta(6 * np.arange(8), "h"))
    members = xr.DataArray([1, 2, 3], dims="number", attrs={"standard_name": "realization"})
    data = (steps * members).assign_coords(number=members, time=y.time.values[0])
    data.assign_coords(valid_time=data.time + data.step).rename("t2m").to_netcdf("a.nc")
    run("fit a.nc -o fit.nc --draws 2 --tune 2 --chains 1 --kernel 'se(12 hours)'")
    fit = cx.load("fit.nc")
    assert (set(fit.sample_dims), fit.predictors) == ({"number", "step"}, ("step",))
    assert fit.variance(step="12h", number=1).dims == ("region",)
    assert "15 points" in said("inspect a.nc --sel step=0..24")
    for at in ("12h", "12"):
        assert "0 days 12:00:00" in run(f"export fit.nc variance --at step={at}").stdout
        assert "0 days 12:00:00" in run(f"export fit.nc variance --sel step={at}").stdout


def test_chosen_variables_keep_their_places_and_may_be_ancillary(y, fitted):
    places = {name: ("region", np.arange(4.0)) for name in ("lat", "lon")}
    main = y.assign_attrs(ancillary_variables="error")
    xr.Dataset({"cases": main, "error": y / 9, "other": -y, **places}).to_netcdf("a.nc")
    layout = fitted("a.nc --variables cases,error")
    assert layout.variables == ("cases", "error") and "lat" in layout.series.coords


def test_chosen_variables_of_joined_files_keep_their_bounds_and_areas(fitted):
    edges = xr.date_range("2001", periods=25, freq="MS", calendar="noleap")
    values = np.random.default_rng(0).standard_normal((24, 2, 4))
    data = xr.Dataset(
        {
            "tas": (("time", "lat", "lon"), values, {"cell_measures": "area: area"}),
            "pr": (("time", "lat", "lon"), values**2),
            "area": (("lat", "lon"), np.arange(1.0, 9).reshape(2, 4)),
            "time_bnds": (("time", "nv"), np.column_stack([edges[:-1], edges[1:]])),
        },
        {"time": edges[1:], "lat": [0.0, 60], "lon": [0.0, 90, 200, 300]},
    )
    data.time.attrs["bounds"], data.time.encoding["units"] = "time_bnds", "days since 2001-01-01"
    data.isel(time=slice(12)).to_netcdf("a.nc")
    data.isel(time=slice(12, None)).to_netcdf("b.nc")
    layout = fitted("a.nc b.nc --variables tas --x time.month --sel lon=-80..20")
    np.testing.assert_array_equal(layout.columns[0], np.arange(24) % 12 + 1)
    np.testing.assert_allclose(8 * cell_areas(layout), [1, 4, 5, 8])
