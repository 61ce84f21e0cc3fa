"""Several tabs open and save NetCDF at once. Without a lock, the server's process crashes."""

import contextlib
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import xarray as xr

import covreg_xr as cx
from covreg_xr.explorer import export
from covreg_xr.explorer.form import opening


def test_tabs_open_and_save_netcdf_at_once(small_fit, served, visit, tmp_path, monkeypatch):
    start = threading.Barrier(3, timeout=120)

    def together(work, times):
        """Clicks come one by one, so each tab's work waits for the others', and is repeated."""

        def repeated(*arguments):
            start.wait()
            return [work(*arguments) for _ in range(times)][-1]

        return repeated

    monkeypatch.setattr(opening, "open_upload", together(opening.open_upload, 20))
    monkeypatch.setattr(export, "saved_fit", together(export.saved_fit, 8))
    saver, form = visit(f"{served(small_fit)}&view=matrix"), served()
    openers = {length: visit(form) for length in (30, 31)}
    uploads = {}
    for length in openers:
        small_fit.data[:length].to_netcdf(tmp_path / "data.nc")
        uploads[length] = (tmp_path / "data.nc").read_bytes()
    for length, tab in openers.items():
        tab.upload(f"{length}.nc", uploads[length])
    (tmp_path / "fit.nc").write_bytes(saver.download("Fit"))
    for length, tab in openers.items():
        tab.says(f"{length}.nc (time: {length}, region: 5)")
    xr.testing.assert_identical(cx.load(tmp_path / "fit.nc").mean(), small_fit.mean())


def test_each_upload_keeps_its_own_warnings(small_fit, monkeypatch):
    both = threading.Barrier(2, timeout=0.3)

    def meet():
        with contextlib.suppress(threading.BrokenBarrierError):
            both.wait()

    def doubtful(path, **_):
        meet()
        warnings.warn(path.read_text(), cx.CovRegWarning, stacklevel=1)
        meet()
        return small_fit.data.copy()

    monkeypatch.setattr(opening, "open_data", doubtful)
    with ThreadPoolExecutor(2) as pool:
        opened = pool.map(lambda text: opening.open_upload("a.csv", text, {}), [b"one", b"two"])
    assert [one.doubts for one in opened] == [("one",), ("two",)]
