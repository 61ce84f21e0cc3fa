"""Writing harms nothing that is not ours, and says why it failed."""

import contextlib
import json
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import covreg_xr as cx
from covreg_xr.plotting import report
from covreg_xr.results.storage import codec
from tests.sampling.problems import interrupt_at

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")

FOREIGN = {
    "netcdf.nc": lambda data, path: data.to_netcdf(path),
    "classic.nc": lambda data, path: data.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "text.nc": lambda _, path: path.write_text("mine"),
    "damaged.nc": lambda _, path: path.write_bytes(b"\x89HDF\r\n\x1a\n and no more"),
    "data.zarr": lambda data, path: data.to_zarr(path),
}


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("name", FOREIGN)
def test_what_is_not_a_fit_is_replaced_only_when_asked(small_fit, tmp_path, name):
    FOREIGN[name](small_fit.data, path := tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(cx.CovRegError, match=r"not a saved fit.*overwrite=True"):
        small_fit.save(path)
    assert contents(tmp_path) == before
    small_fit.save(path, overwrite=True)
    assert cx.load(path).draws == small_fit.draws


def test_an_empty_file_is_replaced_but_never_a_plain_folder(small_fit, tmp_path):
    (tmp_path / "empty.nc").touch()
    small_fit.save(tmp_path / "empty.nc")
    assert cx.load(tmp_path / "empty.nc").draws == small_fit.draws
    (tmp_path / "work.zarr").mkdir()
    (tmp_path / "work.zarr/thesis.txt").write_text("mine")
    with pytest.raises(cx.CovRegError, match="left alone"):
        small_fit.save(tmp_path / "work.zarr", overwrite=True)


def test_a_file_put_into_a_fits_folder_is_kept(small_fit, tmp_path):
    small_fit.save(path := tmp_path / "fit.zarr")
    (path / "posterior/notes.txt").write_text("mine")
    with pytest.raises(cx.CovRegError, match=r"holds 'posterior.notes\.txt"):
        small_fit.save(path)
    assert (path / "posterior/notes.txt").read_text() == "mine"


def append(data, path, group):
    (data.to_zarr if path.suffix == ".zarr" else data.to_netcdf)(path, group=group, mode="a")


def edit(path, change):
    if path.suffix == ".zarr":
        change(zarr.open_group(path, use_consolidated=False))
    else:
        with h5py.File(path, "a") as file:
            change(file)


def assert_replaced_only_when_asked(fit, path, message):
    before = contents(path.parent)
    with pytest.raises(cx.CovRegError, match=f"holds {message}.*overwrite=True"):
        fit.save(path)
    assert contents(path.parent) == before
    fit.save(path, overwrite=True)
    assert (cx.load(path).draws, cx.load(path).partial) == (fit.draws, fit.partial)


MINE = xr.Dataset({"index": ("year", [1.0, 2.0])})
ADDITIONS = {
    "analysis": lambda path: append(MINE, path, "analysis"),
    "covreg/notes": lambda path: append(xr.Dataset(), path, "covreg/notes"),
    "posterior/index": lambda path: append(MINE, path, "posterior"),
    "index": lambda path: append(MINE, path, None),
    ":history": lambda path: edit(path, lambda root: root.attrs.update(history="mine")),
    "posterior/watched:note": lambda path: edit(
        path, lambda root: root["posterior/watched"].attrs.update(note="mine")
    ),
}


@pytest.mark.parametrize(
    ("name", "added"),
    [
        *(("fit.nc", added) for added in ADDITIONS),
        *(("fit.zarr", added) for added in ("analysis", "posterior/index", ":history")),
    ],
)
def test_what_was_added_to_a_fit_is_kept(small_fit, tmp_path, name, added):
    small_fit.save(path := tmp_path / name)
    ADDITIONS[added](path)
    assert_replaced_only_when_asked(small_fit, path, f"'/{added}', which is no part of the fit")


def test_an_added_array_that_xarray_cannot_open_is_kept(small_fit, tmp_path):
    small_fit.save(path := tmp_path / "fit.zarr")
    edit(path, lambda root: root.create_array("bare", data=np.ones(3)))
    assert_replaced_only_when_asked(small_fit, path, "a fit that was changed or damaged")


@pytest.mark.parametrize("name", ["format_1.nc", "format_2/paper.nc", "format_3/step.nc"])
def test_a_fit_of_an_earlier_format_is_replaced_unless_added_to(small_fit, tmp_path, name):
    stored, path = Path(__file__).parents[1] / "formats" / name, tmp_path / "fit.nc"
    small_fit.save(shutil.copyfile(stored, path))
    assert cx.load(path).settings == small_fit.settings
    for added in ("analysis", "covreg/notes", "posterior/index", "index", ":history"):
        ADDITIONS[added](shutil.copyfile(stored, path))
        assert_replaced_only_when_asked(small_fit, path, f"'/{added}'")


def test_a_fuller_store_is_replaced_only_when_asked(small_fit, tmp_path):
    small_fit.save(path := tmp_path / "fit.zarr")
    assert_replaced_only_when_asked(small_fit.thin(20), path, "a fuller fit than this thinned")


def test_a_fuller_fit_is_replaced_only_when_asked(small_fit, fit_quickly, tmp_path):
    partial = fit_quickly(small_fit.data, progress=interrupt_at(0))
    small_fit.save(path := tmp_path / "fit.nc")
    assert_replaced_only_when_asked(small_fit.thin(20), path, "a fuller fit than this thinned")
    assert_replaced_only_when_asked(small_fit.thin(10), path, "a fuller fit than this thinned")
    assert_replaced_only_when_asked(partial, path, "a fuller fit than this partial")
    short = fit_quickly(small_fit.data, draws=1)
    for fit in (partial, small_fit.thin(10), small_fit, short):
        fit.save(path)
        assert cx.load(path).draws == fit.draws
    assert_replaced_only_when_asked(partial, path, "a fuller fit than this partial")


def test_a_report_replaces_only_a_report_unless_asked(small_fit, tmp_path, monkeypatch):
    charts = report._charts
    monkeypatch.setattr(report, "_charts", lambda *arguments: list(charts(*arguments))[:1])
    (path := tmp_path / "index.html").write_text("<!DOCTYPE html>mine")
    with pytest.raises(cx.CovRegError, match=r"not a report.*overwrite=True"):
        report.save_report(small_fit, path)
    assert path.read_text() == "<!DOCTYPE html>mine"
    report.save_report(small_fit, path, overwrite=True)
    first = path.read_bytes()
    report.save_report(small_fit.thin(10), path)
    assert path.read_bytes() != first


@contextlib.contextmanager
def files_of_at_most(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_write_without_room_gives_the_systems_reason(small_fit, tmp_path, share):
    """The NetCDF library itself says "Permission denied" or "HDF error"."""
    small_fit.save(path := tmp_path / "fit.nc")
    before = contents(tmp_path)
    with (
        pytest.raises(cx.CovRegError, match=r"File too large\. Nothing was replaced"),
        files_of_at_most(int(share * path.stat().st_size)),
    ):
        small_fit.save(path)
    assert contents(tmp_path) == before
    small_fit.thin(10).save(path, overwrite=True)
    assert cx.load(path).draws == 5


@pytest.mark.parametrize("longdouble", [np.longdouble, np.float64])
def test_float_attributes_come_back_whatever_longdouble_is(monkeypatch, longdouble):
    values = [np.float64(0.1), np.array([0.1, np.inf]), longdouble(0.5), np.ones(2, longdouble)]
    monkeypatch.setattr(np, "longdouble", longdouble)
    for value in values:
        back = codec.from_json(json.loads(json.dumps(codec.to_json(value))))
        np.testing.assert_array_equal(back, np.asarray(value, float), strict=True)


def test_values_of_another_machines_longdouble_load():
    entries, arrays = codec.encode(xr.Dataset({"v": ("row", [0.5, 1.5])}), {})
    entries[0]["dtype"] = "<f12"  # That of 32-bit x86.
    loaded = codec.decode(entries, xr.DataTree.from_dict({"input": arrays}))
    assert loaded["v"].values.tolist() == [0.5, 1.5]
