import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.io import atomic
from tests.formats.make_format_1 import answers

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(params=["fit.nc", "fit.zarr"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.fixture(scope="module")
def originals(small_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    for name in ("fit.nc", "fit.zarr"):
        small_fit.save(folder / name)
    return folder


@pytest.fixture
def saved(originals, path):
    (shutil.copytree if path.suffix == ".zarr" else shutil.copy)(originals / path.name, path)
    return path


def contents(path):
    files = [path] if path.is_file() else filter(Path.is_file, path.rglob("*"))
    return {file: file.read_bytes() for file in files}


def test_a_loaded_fit_answers_every_call_identically(fit, path):
    fit.save(path)
    loaded = cx.load(str(path))
    (shutil.rmtree if path.is_dir() else os.remove)(path)
    xr.testing.assert_identical(loaded.data, fit.data)
    assert (repr(loaded), loaded.settings) == (repr(fit), fit.settings)
    for call in (
        lambda fit: fit.covariance(stat="draws"),
        lambda fit: fit.correlation(at={"time": ["2020-02-01", "2035-01-01"]}, stat="hdi"),
        lambda fit: fit.mean(stat="sd"),
        lambda fit: fit.partial_correlation(),
        lambda fit: fit.impute(),
        lambda fit: fit.log_score(fit.data),
        lambda fit: fit.sample_predictive(draws=3, seed=0),
        lambda fit: fit.modes(2),
        lambda fit: fit.length_scales(),
        lambda fit: fit.diagnostics(),
        lambda fit: fit.check(),
    ):
        xr.testing.assert_identical(call(loaded), call(fit))


def test_netcdf_compresses_and_checks_the_draws(originals):
    with netCDF4.Dataset(originals / "fit.nc") as file:
        filters = file["covreg/group_0/array_dictionary_weights"].filters()
    assert filters["zlib"] and filters["shuffle"] and filters["fletcher32"]


def multi_index(data):
    index = pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["site", "depth"])
    coords = xr.Coordinates.from_pandas_multiindex(index, "region")
    return data.drop_vars("region").assign_coords(coords)


AWKWARD = {
    "multi-index": multi_index,
    "360_day": lambda data: data.assign_coords(
        time=xr.date_range("0001-02-30", periods=40, calendar="360_day")
    ),
    "zone": lambda data: data.assign_coords(time=data.indexes["time"].tz_localize("Asia/Tokyo")),
    "attributes": lambda data: data.assign_attrs(
        a=None, b=True, c={"d": [1]}, scale_factor=2, _FillValue=0.0, units="days since 2000-01-01"
    ),
    "names": lambda data: xr.Dataset({"a/b": data, "A/B": -(data**2).rename(region="é .")}),
}


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning", "error::FutureWarning")
@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_data_come_back(make_series, fit_quickly, tmp_path, kind):
    fit = fit_quickly(AWKWARD[kind](make_series()), tune=5)
    for name in ("fit.nc", "fit.zarr"):
        for _ in range(2):  # The second finds nothing that is not the first's.
            fit.save(tmp_path / name)
        loaded = cx.load(tmp_path / name)
        xr.testing.assert_identical(loaded.data, fit.data)
        xr.testing.assert_identical(loaded.covariance(), fit.covariance())


def test_opens_in_xarray(small_fit, saved):
    with xr.open_datatree(saved) as tree:
        assert tree.attrs["format_version"] == 4
        assert (tree["posterior"].sizes["chain"], tree["posterior"].sizes["draw"]) == (2, 20)
        np.testing.assert_array_equal(tree["observed_data/cases"], small_fit.data)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_opens_in_arviz(small_fit, originals):
    arviz = pytest.importorskip("arviz")
    posterior = arviz.from_netcdf(originals / "fit.nc").posterior
    np.testing.assert_allclose(arviz.rhat(posterior)["watched"], small_fit.diagnostics()["rhat"])


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_loads_and_saves_while_others_have_the_file_open(small_fit, originals, tmp_path, engine):
    path = shutil.copy(originals / "fit.nc", tmp_path)
    with xr.open_datatree(path, engine=engine) as tree:
        for _ in range(3):
            fit = cx.load(path)
        fit.thin(10).save(path, overwrite=True)
        assert tree["posterior/watched"].values.shape[:2] == (2, 20)
        assert cx.load(path).draws == 5


def test_format_1_still_opens():
    found = answers(cx.load(FORMATS / "format_1.nc"))
    with xr.open_datatree(FORMATS / "format_1_answers.nc") as expected:
        assert set(expected.children) == set(found)
        for name, answer in found.items():
            # Draws are stored in single precision, and sums over them vary with the processor.
            xr.testing.assert_allclose(answer, expected[name]["value"], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("exchange", [True, False])
def test_saving_replaces_a_fit_and_leaves_no_litter(small_fit, saved, monkeypatch, exchange):
    if not exchange:
        monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    small_fit.thin(10).save(saved, overwrite=True)
    assert cx.load(saved).draws == 5
    assert list(saved.parent.iterdir()) == [saved]


def test_a_failed_write_leaves_the_earlier_fit(small_fit, saved, monkeypatch):
    def fill_the_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(saved)
    monkeypatch.setattr(os, "fsync", fill_the_disk)
    with pytest.raises(cx.CovRegError, match="No space left"):
        small_fit.save(saved)
    assert contents(saved.parent) == before


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_write_leaves_the_earlier_fit(saved):
    script = """if True:
        import os, signal, sys, covreg_xr as cx
        fit = cx.load(sys.argv[1]).thin(10)
        os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
        fit.save(sys.argv[1], overwrite=True)
    """
    before = contents(saved)
    assert subprocess.run([sys.executable, "-c", script, saved]).returncode == -signal.SIGKILL
    assert contents(saved) == before


def test_a_folder_that_is_not_a_fit_is_never_replaced(small_fit, path):
    path.mkdir()
    (path / "thesis.txt").write_text("mine")
    with pytest.raises(cx.CovRegError, match="not a saved fit"):
        small_fit.save(path)
    assert (path / "thesis.txt").read_text() == "mine"


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_data_are_not_taken_for_a_fit(small_fit, tmp_path):
    small_fit.data.to_zarr(tmp_path / "data.zarr")
    small_fit.data.to_netcdf(tmp_path / "data.nc")
    (tmp_path / "text.nc").write_text("a,b")
    with pytest.raises(cx.CovRegError, match="not a saved fit"):
        small_fit.save(tmp_path / "data.zarr")
    for name in ("data.zarr", "data.nc", "text.nc"):
        with pytest.raises(cx.CovRegError, match=r"not a (saved )?fit"):
            cx.load(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "message"), [("fit.pkl", r"\.nc"), ("no/fit.nc", "no such folder")]
)
def test_bad_targets(small_fit, tmp_path, name, message):
    with pytest.raises(cx.CovRegError, match=message):
        small_fit.save(tmp_path / name)


def test_a_link_is_followed_and_the_mode_kept(small_fit, originals, tmp_path):
    real, link = Path(shutil.copy(originals / "fit.nc", tmp_path)), tmp_path / "link.nc"
    real.chmod(0o640)
    link.symlink_to(real)
    small_fit.thin(10).save(link, overwrite=True)
    assert link.is_symlink()
    assert (cx.load(real).draws, real.stat().st_mode & 0o777) == (5, 0o640)


def test_a_newer_format_is_refused(originals, tmp_path):
    path = shutil.copy(originals / "fit.nc", tmp_path)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 5
    with pytest.raises(cx.CovRegError, match="format 5, newer"):
        cx.load(path)


def test_a_fit_over_the_limit_is_refused(saved):
    with pytest.raises(cx.CovRegError, match="over the limit"):
        cx.load(saved, max_bytes=1000)


@pytest.mark.parametrize("harm", ["cut", "flipped"])
def test_damage_is_noticed(small_fit, saved, harm):
    if saved.is_dir():
        file = next(filter(Path.is_file, (saved / "observed_data/cases/c").rglob("*")))
        content = bytearray(file.read_bytes())
        middle = len(content) // 2
    else:
        file, content = saved, bytearray(saved.read_bytes())
        middle = content.index(small_fit.data.values[10:12].tobytes())
    content[middle] ^= 1
    file.write_bytes(content[:middle] if harm == "cut" else content)
    with pytest.raises(cx.CovRegError, match="damaged"):
        cx.load(saved)


def test_a_lost_chunk_is_not_read_as_gaps(originals, tmp_path):
    path = shutil.copytree(originals / "fit.zarr", tmp_path / "fit.zarr")
    shutil.rmtree(path / "observed_data/cases/c")
    with pytest.raises(cx.CovRegError, match="parts of observed_data/cases are missing"):
        cx.load(path)
