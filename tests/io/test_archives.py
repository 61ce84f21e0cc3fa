"""A zip of NetCDF files is read as the files themselves are."""

import gzip
import tempfile
import zipfile

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import covreg_xr as cx
from covreg_xr.cli import main
from covreg_xr.io.files import is_fit, open_data


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    """Nothing may be left in the temporary folder."""
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert not list(folder.iterdir())


@pytest.fixture
def data(make_series):
    both = xr.Dataset({"t2m": make_series(), "tp": make_series(seed=1)}).rename(time="valid_time")
    return both.assign_coords(number=0, expver=("valid_time", ["0001"] * 38 + ["0005"] * 2))


@pytest.fixture
def zipped(tmp_path):
    def write(members, name="download.nc", compression=zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(tmp_path / name, "w", compression) as archive:
            for member, content in members.items():
                if isinstance(content, xr.Dataset):
                    content.to_netcdf(tmp_path / "part")
                    content = (tmp_path / "part").read_bytes()
                archive.writestr(member, content)
        return tmp_path / name

    return write


SPLITS = {
    "variables": lambda data: {"instant.nc": data[["t2m"]], "accum.nc": data[["tp"]]},
    "years": lambda data: {
        "2/data.NC": data.isel(valid_time=slice(20, None)),
        "1/data.NC": data.isel(valid_time=slice(20)),
    },
    "one file": lambda data: {"data_0.nc": data},
    "with other files": lambda data: {
        "provenance.json": "{}",
        "__MACOSX/._a.nc": "metadata",
        "a.nc": data,
    },
}


@pytest.mark.parametrize("name", ["download.nc", "download.zip"])
@pytest.mark.parametrize("split", SPLITS)
def test_a_zip_is_joined(data, zipped, split, name):
    path = zipped(SPLITS[split](data), name)
    xr.testing.assert_equal(open_data(path), data)
    assert not is_fit(path)


def test_the_command_reads_a_zip_and_says_what_was_converted(data, zipped):
    late = data.isel(valid_time=slice(20, None)) - 273.15
    late = late.assign({name: one.assign_attrs(units="degC") for name, one in late.items()})
    path = zipped({"a.nc": data.isel(valid_time=slice(20)), "b.nc": late})
    with pytest.warns(cx.CovRegWarning, match=r"download\.nc/b\.nc: '(t2m|tp)' is converted to K"):
        np.testing.assert_allclose(open_data(path)["t2m"], data["t2m"])
    said = " ".join(CliRunner().invoke(main, ["inspect", str(path)]).output.split())
    assert "40 points" in said and "'t2m' is converted to K" in said


def test_a_name_in_a_zip_does_not_choose_where_it_is_written(data, zipped, tmp_path):
    (mine := tmp_path / "mine.nc").write_text("mine")
    names = "../../mine.nc", "../../../mine.nc", str(mine), "a/" * 3000 + "mine.nc"
    parts = (data.isel(valid_time=slice(start, start + 10)) for start in range(0, 40, 10))
    xr.testing.assert_equal(open_data(zipped(dict(zip(names, parts, strict=True)))), data)
    assert mine.read_text() == "mine"


def test_a_zip_that_cannot_be_read_is_refused(data, zipped, small_fit, tmp_path):
    small_fit.save(tmp_path / "fit.nc")
    for members, message in (
        ({"a.nc": data, "b.nc": "<html>"}, r"download\.nc/b\.nc is not a NetCDF file"),
        ({"a.grib": "GRIB", "b.grib": "GRIB"}, "nor a zip of some"),
        ({"a.nc": (tmp_path / "fit.nc").read_bytes()}, "a saved fit, not data"),
        ({"a.nc": data, "b.nc": data}, "hold the same variables"),
    ):
        with pytest.raises(cx.CovRegError, match=message):
            open_data(zipped(members))
    with pytest.raises(cx.CovRegError, match=r"not deflate\. Unpack it yourself"):
        open_data(zipped({"a.nc": data}, compression=zipfile.ZIP_BZIP2))
    content = (path := zipped({"a.nc": data})).read_bytes()
    for damaged in (content[:-100], content[:200] + bytes(50) + content[250:]):
        path.write_bytes(damaged)
        with pytest.raises(cx.CovRegError, match="damaged, cut short"):
            open_data(path)


@pytest.mark.parametrize("name", ["a.nc.gz", "a.nc"])
@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_gzip_is_read_within_the_limit(data, tmp_path, name, kind):
    data.to_netcdf(tmp_path / "plain", format=kind)
    (path := tmp_path / name).write_bytes(gzip.compress((tmp_path / "plain").read_bytes()))
    xr.testing.assert_equal(open_data(path), data)
    with pytest.raises(cx.CovRegError, match="over the limit"):
        open_data(path, max_bytes=500)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(cx.CovRegError, match="cut short"):
        open_data(path)


def test_the_command_can_choose_among_files_that_cannot_be_joined(data, zipped):
    """ERA5's waves come on a coarser grid than its other variables."""
    air = data[["t2m"]]
    [series] = set(air.dims) - {"valid_time"}
    path = zipped({"oper.nc": air, "wave.nc": data[["tp"]].isel({series: slice(0, None, 2)})})
    assert "Cannot join" in CliRunner().invoke(main, ["inspect", str(path)]).output
    chosen = CliRunner().invoke(main, ["inspect", str(path), "--variables", "t2m"])
    assert chosen.exit_code == 0 and "40 points" in chosen.output


def test_a_packed_table_is_still_a_table(zipped, tmp_path):
    np.testing.assert_array_equal(open_data(zipped({"a.csv": "a,b\n1,2\n"}, "a.zip")), [[1, 2]])
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"a,b\n1,2\n"))
    np.testing.assert_array_equal(open_data(tmp_path / "a.csv.gz"), [[1, 2]])
