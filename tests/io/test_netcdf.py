"""NetCDF and HDF5 files: short ones, unusual ones, awkward paths, and many threads."""

import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.io.files import is_fit, open_data

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def write_classic(path, kind, records, types):
    """Every value is 7, and those of the last variable end the file, but for its padding."""
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.setncatts({"title": "odd", "range": np.int16([1, 2, 3])})
        file.createDimension("time", None if records else 5)
        file.createDimension("site", 3)
        file.createVariable("scalar", "f8")[...] = 7
        for number, dtype in enumerate(types):
            variable = file.createVariable(f"v{number}", dtype, ("time", "site"))
            variable.units = "K"
            variable[:] = np.full((5, 3), 7)


@pytest.mark.parametrize("types", [["i2"], ["f8", "i1"], ["i1", "i2", "f4"]], ids="-".join)
@pytest.mark.parametrize("records", [False, True])
@pytest.mark.parametrize("kind", CLASSIC)
def test_a_classic_file_opens_only_with_every_value(tmp_path, kind, records, types):
    write_classic(tmp_path / "whole.nc", kind, records, types)
    content = (tmp_path / "whole.nc").read_bytes()
    last = np.array(7, f">{types[-1]}").tobytes()
    end = content.rindex(last) + len(last)
    (tmp_path / "unpadded.nc").write_bytes(content[:end])
    for name in ("whole.nc", "unpadded.nc"):
        with open_data(tmp_path / name) as data:
            assert (data.to_dataarray().values == 7).all()
    for length in (end - 1, *range(4, end, 29)):
        (tmp_path / "short.nc").write_bytes(content[:length])
        with pytest.raises(cx.CovRegError, match="truncated"):
            open_data(tmp_path / "short.nc")


def test_a_short_file_that_xarray_opened_is_refused(small_fit, tmp_path):
    path = tmp_path / "short.nc"
    small_fit.data.to_netcdf(path, format="NETCDF3_64BIT_DATA", engine="netcdf4")
    with xr.open_dataarray(path) as whole:
        assert small_fit.log_score(whole).notnull().any()
    os.truncate(path, path.stat().st_size - 8)
    with xr.open_dataset(path, engine="netcdf4") as short:
        for use in (lambda: short.covreg.fit("time"), lambda: small_fit.log_score(short["cases"])):
            with pytest.raises(cx.CovRegError, match=r"short\.nc.*truncated"):
                use()


@pytest.mark.parametrize("block", [512, 4096])
def test_hdf5_after_a_user_block_opens(tmp_path, block):
    path, values = tmp_path / "a.h5", np.arange(12.0).reshape(4, 3)
    with h5py.File(path, "w", userblock_size=block) as file:
        file["v"] = values
    with path.open("r+b") as file:
        file.write(b"a,b\n1,2\n")
    with open_data(path) as data:
        np.testing.assert_array_equal(data["v"], values)
    os.truncate(path, path.stat().st_size - 8)
    with pytest.raises(cx.CovRegError, match="cut short"):
        open_data(path)


def test_a_fit_after_a_user_block_loads(small_fit, tmp_path):
    small_fit.save(path := tmp_path / "fit.nc")
    path.write_bytes(b"Licence".ljust(1024) + path.read_bytes())
    assert is_fit(path)
    xr.testing.assert_identical(cx.load(path).variance(), small_fit.variance())


class AsciiOnly(type):
    """Stands in for `netCDF4.Dataset`, whose subclasses crash when they are collected."""

    real = netCDF4.Dataset

    def __call__(cls, path, *args, **options):
        if not str(path).isascii():
            raise PermissionError(13, "Permission denied", path)
        return cls.real(path, *args, **options)

    def __instancecheck__(cls, instance):
        return isinstance(instance, cls.real)


@pytest.fixture(params=["as on Windows", "not UTF-8"])
def awkward_folder(request, tmp_path, monkeypatch):
    """A folder whose name the NetCDF library cannot spell."""
    if request.param == "as on Windows":
        monkeypatch.setattr(netCDF4, "Dataset", AsciiOnly("Dataset", (), {}))
    elif sys.platform != "linux":
        pytest.skip("only Linux allows such a name")
    name = "Plön 海洋" if request.param == "as on Windows" else os.fsdecode(b"Pl\xf6n")
    (tmp_path / name).mkdir()
    return tmp_path / name


def test_a_fit_is_saved_and_loaded_beyond_ascii(small_fit, awkward_folder):
    for _ in range(2):
        small_fit.save(awkward_folder / "é.nc")
    assert os.listdir(awkward_folder) == ["é.nc"]
    loaded = cx.load(awkward_folder / "é.nc")
    assert repr(loaded) == repr(small_fit)
    xr.testing.assert_identical(loaded.data, small_fit.data)
    xr.testing.assert_identical(loaded.covariance(stat="draws"), small_fit.covariance(stat="draws"))


@pytest.mark.parametrize("length", [3, 2_200_000])
@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT_DATA"])
def test_data_are_read_beyond_ascii(awkward_folder, tmp_path, kind, length):
    data = xr.Dataset({"v": ("row", np.arange(float(length)))})
    data.to_netcdf(tmp_path / "a.nc", format=kind, engine="netcdf4")
    with open_data((tmp_path / "a.nc").rename(awkward_folder / "é.nc")) as opened:
        xr.testing.assert_identical(opened.load(), data)


def test_no_thread_reads_while_another_saves(small_fit, tmp_path, monkeypatch):
    """The save is held between two of its groups, where xarray's own writing holds no lock."""
    small_fit.save(tmp_path / "earlier.nc")
    small_fit.data.to_netcdf(tmp_path / "data.nc")
    ours, theirs = open_data(tmp_path / "data.nc"), xr.open_dataset(tmp_path / "data.nc")
    copy = pickle.loads(pickle.dumps(ours))
    saving, go_on = threading.Event(), threading.Event()
    set_attributes = xr.backends.NetCDF4DataStore.set_attributes

    def held(*arguments):
        saving.set()
        go_on.wait(60)
        set_attributes(*arguments)

    monkeypatch.setattr(xr.backends.NetCDF4DataStore, "set_attributes", held)
    readers = [
        *(data["cases"].load for data in (ours, theirs, copy)),
        lambda: open_data(tmp_path / "data.nc").load().close(),
        lambda: is_fit(tmp_path / "earlier.nc"),
        lambda: cx.load(tmp_path / "earlier.nc"),
    ]
    with ours, theirs, copy, ThreadPoolExecutor(len(readers) + 1) as pool:
        saved = pool.submit(small_fit.save, tmp_path / "fit.nc")
        assert saving.wait(60)
        reads = [pool.submit(read) for read in readers]
        early = wait(reads, 0.5).done
        go_on.set()
        for future in (saved, *reads):
            future.result(60)
        assert not early
        xr.testing.assert_equal(copy["cases"], small_fit.data)
