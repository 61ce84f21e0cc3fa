"""Several tabs open and save NetCDF at once. Without a lock, the server's process crashes."""

import xarray as xr

import covreg_xr as cx


def test_tabs_open_and_save_netcdf_at_once(small_fit, make_series, served, visit, tmp_path):
    # Hundreds of coordinates keep a thread in the library for long enough to meet the others.
    padding = {f"c{number}": ((), 1.0, {"units": "m"}) for number in range(200)}
    uploads = {}
    for length in (30, 31):
        make_series(length).assign_coords(padding).to_netcdf(tmp_path / "data.nc")
        uploads[length] = (tmp_path / "data.nc").read_bytes()
    saver, form = visit(f"{served(small_fit)}?view=matrix"), served()
    openers = {length: visit(form) for length in uploads}
    for length, tab in openers.items():
        tab.upload(f"{length}.nc", uploads[length])
    (tmp_path / "fit.nc").write_bytes(saver.download("Fit"))
    for length, tab in openers.items():
        tab.says(f"{length}.nc (time: {length}, region: 4)")
    xr.testing.assert_identical(cx.load(tmp_path / "fit.nc").mean(), small_fit.mean())
