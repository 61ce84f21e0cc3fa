"""Indices, regressions, bands and changes from the command line are those of Python."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import covreg_xr as cx
from covreg_xr.cli import main

SMALL = {"model": cx.Model(rank=2, serial="none"), "draws": 6, "tune": 4}
BOX = "lat=-5..5,lon=160..-150"


@pytest.fixture(scope="module")
def saved(fit_quickly, tmp_path_factory):
    """A Dataset on a grid that crosses the date line, with latitudes that fall."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((30, 3, 3)) + rng.standard_normal((30, 1, 1))
    time = pd.date_range("2000", periods=30, freq="MS")
    coords = {"time": time, "lat": np.float32([20, 4.1, 0]), "lon": [-170.0, -100, 170]}
    fit = fit_quickly(xr.DataArray(values, coords).to_dataset(name="sst"), **SMALL)
    fit.save(path := tmp_path_factory.mktemp("answers") / "fit.nc")
    return fit, path


@pytest.fixture
def fit(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fit.nc").write_bytes(saved[1].read_bytes())
    return saved[0]


@pytest.fixture
def mask(fit):
    return (fit.data.lat < 5) & (abs(fit.data.lon) > 150)


def run(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.stderr if code else pd.read_csv(io.StringIO(result.stdout))


def assert_same(columns, expected):
    np.testing.assert_allclose(columns.values.ravel(), expected.values.ravel(), 1e-5, 1e-6)


def test_an_index_as_a_box_or_a_file(fit, mask):
    mask.rename("mask").to_netcdf("mask.nc")
    Path("mask.csv").write_text("lon,lat,in\n170,4.1,TRUE\n170,0,true\n-170,4.1,true\n-170,0,true")
    expected = fit.regression(against=mask, stat="band")
    for index in (BOX, "lon=170..190 --against lat=5..-5", "mask.nc", "mask.csv"):
        table = run(f"export fit.nc regression --against {index} --stat band")
        assert_same(table[["lower", "higher"]], expected)


def test_several_indices_of_numbers(fit):
    Path("w.csv").write_text("box;lat;lon;weight\n1;0;170;2\n2;0;170;1\n2;20;-100;-1\n")
    table, mean = run("export fit.nc mean --of w.csv --sel box=2"), fit.mean()
    assert_same(table["mean"], mean.sel(lat=0, lon=170) - mean.sel(lat=20, lon=-100))


def test_numbered_stations_are_weighted_by_name(fit, make_series, fit_quickly):
    data = make_series(20, 3).drop_vars("region")
    named = fit_quickly(data.assign_coords(region_name=("region", ["c", "a", "b"])), **SMALL)
    named.save("named.nc")
    Path("w.csv").write_text("region,weight\na,1\nc,3\n")
    expected = named.mean(region=1) + 3 * named.mean(region=0)
    assert_same(run("export named.nc mean --of w.csv")["mean"], expected)


def test_change(fit, mask):
    flags = "--before time=..2000 --after time.month=3 --after time.month=4 --prob 0.5 --fdr 0.9"
    periods = {"time": slice(None, "2000")}, {"time.month": [3, 4]}
    table = run(f"change fit.nc --against {BOX} {flags}")
    expected = fit.change("correlation", *periods, against=mask, prob=0.5, fdr=0.9)
    assert_same(table[["lower", "higher"]], expected.hdi)
    for name in ("before", "after", "difference", "prob_increase", "p_value", "clear"):
        assert_same(table[name], expected[name])
    table = run(f"change fit.nc variance --of {BOX}")
    assert list(table) == ["range", "p_value", "clear"]
    assert_same(table["range"], fit.change("variance", of=mask)["range"])


def test_contrast(fit, mask, fit_quickly):
    other = fit_quickly(fit.data.isel(time=slice(3, None)) * 3, **SMALL)
    other.save("other.nc")
    table = run(f"contrast fit.nc other.nc regression --against {BOX} --groupby time.year")
    expected = fit.contrast(other, "regression", against=mask, groupby="time.year")
    assert_same(table[["lower", "higher"]], expected.hdi)
    assert_same(table[["observed_lower", "observed_higher"]], expected.observed_interval)
    assert_same(table["p_value"], expected.p_value)
    assert table["p_value"].notnull().any() and set(table["year"]) == {2000, 2001, 2002}
    assert run("contrast fit.nc other.nc variance")["clear"].all()
    Path("other.csv").symlink_to("other.nc")
    assert "would harm" in run("contrast fit.nc other.nc -o other.csv --overwrite", 2)


@pytest.mark.parametrize(
    ("line", "content", "message"),
    [
        ("change fit.nc --before time=2000", "", "both --before and --after"),
        ("export fit.nc variance --against lat=0", "", "Give the index as --of"),
        ("export fit.nc imputed --of lat=0", "", "--of does not apply"),
        ("export fit.nc mean --of nino34", "", "There is no file nino34"),
        ("export fit.nc mean --of lat=50..60", "", "no series that has data"),
        ("export fit.nc mean --of fit.nc", "", "a saved fit"),
        ("export fit.nc mean --of w.csv -o w.csv --overwrite", "", "would harm"),
        ("export fit.nc mean --of w.csv", "1\n2\n", "header such as lat,lon,weight"),
        ("export fit.nc mean --of w.csv", "lat,w\n0,x\n", "'x' is not one"),
        ("export fit.nc mean --of w.csv", "lat,w\n0,1\n0,2\n", "repeats"),
        ("export fit.nc mean --of w.csv", "lat,w\n7,1\n", "do not share '7'"),
    ],
)
def test_mistakes(fit, line, content, message):
    Path("w.csv").write_text(content)
    assert message in run(line, code=2)


def test_groups_parts_of_dates_and_given(fit, mask):
    table = run(f"export fit.nc correlation --against {BOX} --groupby time.month --stat hdi")
    expected = fit.correlation(against=mask, groupby="time.month", stat="hdi")
    assert_same(table[["lower", "higher"]], expected)
    table = run("export fit.nc variance --sel time.month=6..8 --groupby all")
    assert_same(table["variance"], fit.variance({"time.season": "JJA"}).mean("time"))
    table = run("export fit.nc shares --groupby time=DJF,JJAS --n 1")
    seasons = {"time": xr.groupers.SeasonGrouper(["DJF", "JJAS"])}
    assert_same(table["shares"], fit.modes(1, groupby=seasons).variance_share)
    given = [{"lat": 20, "lon": -100}, {"lat": 20, "lon": 170}]
    table = run(
        f"export fit.nc regression --against {BOX} --given lat=20,lon=-100 --given lat=20,lon=170"
    )
    assert_same(table["regression"], fit.regression(against=mask, given=given))
    assert "given goes with" in run("export fit.nc variance --given lat=20", 2)
    for line in (
        f"map --against {BOX} --groupby time.season",
        f"curve variance --of {BOX} --sel time.season=JJA --groupby time.year",
        "series --of lat=20,lon=170 --sel time=2000-03..2001",
    ):
        assert (
            "Saved" in CliRunner().invoke(main, f"plot fit.nc {line} -o a.svg --overwrite").stderr
        )
