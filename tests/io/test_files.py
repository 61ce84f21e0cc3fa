import io
import json
import math

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.io.files import is_fit, open_data, write_table

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")

WRITERS = {
    "a.nc": lambda data, path: data.to_netcdf(path),
    "classic.nc": lambda data, path: data.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "misnamed.csv": lambda data, path: data.to_netcdf(path),
    "grouped.nc": lambda data, path: data.to_netcdf(path, group="a/b"),
    "2.zarr": lambda data, path: data.to_zarr(path, zarr_format=2),
    "3.zarr": lambda data, path: data.to_zarr(path, zarr_format=3),
}


@pytest.fixture
def data(make_series):
    return make_series().to_dataset()


@pytest.mark.parametrize("name", WRITERS)
def test_formats_are_told_by_content(data, tmp_path, name):
    WRITERS[name](data, tmp_path / name)
    xr.testing.assert_equal(open_data(tmp_path / name), data)
    assert not is_fit(tmp_path / name)
    with pytest.raises(cx.CovRegError, match=r"not a table\. Leave out decimal="):
        open_data(tmp_path / name, decimal=",")


def test_a_table_takes_its_options(tmp_path):
    (tmp_path / "a.txt").write_text("a,b\n1,-200\n")
    np.testing.assert_array_equal(open_data(tmp_path / "a.txt", missing=-200), [[1, np.nan]])
    with pytest.raises(cx.CovRegError, match="over the limit"):
        open_data(tmp_path / "a.txt", max_bytes=5)


def test_a_fit_is_told_from_data(small_fit, tmp_path):
    for name in ("fit.nc", "fit.zarr"):
        small_fit.save(tmp_path / name)
        assert is_fit(tmp_path / name)
        with pytest.raises(cx.CovRegError, match="saved fit, not data"):
            open_data(tmp_path / name)
    assert not is_fit(tmp_path)
    assert not is_fit(tmp_path / "none.nc")


@pytest.mark.parametrize("name", ["a.nc", "classic.nc"])
@pytest.mark.parametrize("keep", [0, 100, -8])
def test_a_short_file_is_refused(data, tmp_path, name, keep):
    path = tmp_path / name
    WRITERS[name](data, path)
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(cx.CovRegError, match=r"cut short|not a NetCDF file"):
        open_data(path)


def test_missing_and_foreign_paths(tmp_path):
    with pytest.raises(cx.CovRegError, match="no file"):
        open_data(tmp_path / "none.nc")
    with pytest.raises(cx.CovRegError, match="not a Zarr store"):
        open_data(tmp_path)


def test_size_is_judged_unpacked_and_before_reading(data, tmp_path):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        for dim in "ab":
            file.createDimension(dim, 10**7)
        file.createVariable("v", "f8", ("a", "b"), zlib=True, chunksizes=(100, 100))
    assert (tmp_path / "huge.nc").stat().st_size < 20_000
    with pytest.raises(cx.CovRegError, match="over the free memory"):
        open_data(tmp_path / "huge.nc")
    assert open_data(tmp_path / "huge.nc", max_bytes=math.inf).sizes["a"] == 10**7
    xr.Dataset({"v": (("a", "b"), np.ones((500, 500)))}).to_zarr(tmp_path / "ones.zarr")
    with pytest.raises(cx.CovRegError, match=r"1\.9 MiB, which is over the limit of 1\.0 MiB"):
        open_data(tmp_path / "ones.zarr", max_bytes=2**20)


@pytest.mark.parametrize("how", ["link", "storage"])
def test_a_file_cannot_read_another(data, tmp_path, how):
    data.to_netcdf(tmp_path / "other.nc")
    with h5py.File(tmp_path / "a.nc", "w") as file:
        if how == "link":
            file["v"] = h5py.ExternalLink(tmp_path / "other.nc", "cases")
        else:
            file.create_dataset("v", (8,), "u1", external=[(tmp_path / "other.nc", 0, 8)])
    with pytest.raises(cx.CovRegError, match="in another file"):
        open_data(tmp_path / "a.nc")


def test_pickles_are_refused(data, tmp_path):
    data.to_zarr(tmp_path / "a.zarr", zarr_format=2)
    entry = tmp_path / "a.zarr/time/.zarray"
    entry.write_text(json.dumps(json.loads(entry.read_text()) | {"filters": [{"id": "pickle"}]}))
    for opener in (open_data, cx.load):
        with pytest.raises(cx.CovRegError, match="could run code"):
            opener(tmp_path / "a.zarr")


def test_times_that_cannot_be_decoded_stay_numbers(data, tmp_path):
    months = ("time", np.arange(40) + 0.5, {"units": "months since 1960-01-01"})
    data.assign_coords(time=months).to_netcdf(tmp_path / "a.nc")
    with pytest.warns(cx.CovRegWarning, match="plain numbers"):
        assert open_data(tmp_path / "a.nc")["time"][1] == 1.5


LABELS = ["=1+1", "+A", "-b", "@c", "007", "Zürich"]
FRAME = pd.DataFrame(
    {"=head": [-1.5, np.nan, 3, 4, 5, 6], "when": pd.date_range("2020-01-31", periods=6)},
    pd.Index(LABELS, name="label"),
)


def test_a_workbook_holds_labels_as_text(tmp_path):
    write_table(FRAME, tmp_path / "a.xlsx")
    labels, numbers, dates = openpyxl.load_workbook(tmp_path / "a.xlsx").active.columns
    assert [(c.value, c.data_type) for c in labels[1:]] == [(text, "s") for text in LABELS]
    assert [(c.value, c.data_type) for c in numbers[:3]] == [
        ("=head", "s"),
        (-1.5, "n"),
        (None, "n"),
    ]
    assert dates[1].value == pd.Timestamp("2020-01-31")


def test_text_holds_no_formula():
    text, binary = io.StringIO(), io.BytesIO()
    for buffer in (text, binary):
        write_table(FRAME, buffer)
    lines = text.getvalue().splitlines()
    assert lines[:2] == ["label,'=head,when", "'=1+1,-1.5,2020-01-31"]
    assert [line.partition(",")[0] for line in lines[2:]] == ["'+A", "'-b", "'@c", "007", "Zürich"]
    assert binary.getvalue() == text.getvalue().encode("utf-8-sig")


@pytest.mark.parametrize("suffix", [".csv", ".TSV", ".xlsx"])
def test_an_export_reads_back(tmp_path, suffix):
    write_table(FRAME.drop("007"), tmp_path / f"a{suffix}")
    array = cx.read_table(tmp_path / f"a{suffix}")
    assert array["label"].values.tolist() == list(FRAME.drop("007").index)
    np.testing.assert_array_equal(array.sel(series="=head"), [-1.5, np.nan, 3, 4, 6])
    with pytest.raises(cx.CovRegError, match="Cannot tell the format"):
        write_table(FRAME, tmp_path / "a.doc")
