"""Opening data and fitting them from the page, in Chromium."""

import runpy
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import covreg_xr as cx

APP = Path(__file__).parents[2] / "apps" / "explorer.py"


def set_sampler(tab, **counts):
    for label, count in {"Draws": 10, "Warm-up": 20, "Chains": 2, **counts}.items():
        tab.page.get_by_label(label).fill(str(count))
        tab.page.get_by_label(label).press("Enter")


@pytest.mark.slow
def test_upload_fit_and_download(make_series, served, visit, tmp_path, monkeypatch):
    tab = visit(served())
    tab.says("up to 200 MB")
    tab.upload("<b>broken.nc", b"\x89HDF\r\n\x1a\n and no more")
    tab.says("Cannot read <b>broken.nc")
    # The upload widget's preview of PDFs, which is not used, may look for a file that has gone.
    tab.harmless = "filepond-plugin-pdf-preview"

    # No day is above 12, so the dates are ambiguous until the page is told their order.
    table = make_series(36, 3).to_pandas()
    table.index = [f"{day:02}/{month:02}/2020" for month in (1, 2, 3) for day in range(1, 13)]
    contents = table.rename_axis("date").to_csv().encode()
    tab.upload("cases.csv", contents)
    tab.says("date_order=")
    tab.page.get_by_label("date_order").fill("dmy")
    tab.page.get_by_label("date_order").press("Enter")
    tab.says("cases.csv (time: 36, series: 3)")

    tab.page.get_by_label("Covariance changes").select_option(label="In a cycle, plus a trend")
    tab.page.get_by_label("Period").fill("often")
    set_sampler(tab)
    tab.press("Fit")
    tab.says("Cannot read the length 'often'")
    tab.page.get_by_label("Period").fill("30 days")
    tab.press("Fit")
    tab.says("20 draws")
    tab.press("Diagnostics")
    tab.says("Fox")
    tab.press("Add 100 draws to each chain")
    tab.says("2 × 110")
    tab.press("Matrix")
    drawn = tab.values("Correlation matrix · 2020-02-07", "cells", "image")

    monkeypatch.chdir(tmp_path)
    Path("cases.csv").write_bytes(contents)
    Path("fit.nc").write_bytes(tab.download("Fit"))
    Path("view.py").write_bytes(tab.download("Python"))
    for fit in (cx.load("fit.nc").thin(200), runpy.run_path("view.py")["fit"]):
        assert fit.model.kernel == cx.Periodic("30 days") + cx.SquaredExponential()
        assert_allclose(drawn, fit.correlation(time="2020-02-07").values.ravel(), atol=1e-5)


def test_an_example_is_shown_provisionally_and_can_be_stopped(small_fit, served, visit):
    tab = visit(served(small_fit) + "&view=matrix")
    tab.step()
    tab.shows("Correlation matrix · 2020-08-09")
    tab.press("New fit")
    tab.press("Open")
    tab.says("Simulated North Pacific (time: 313")
    set_sampler(tab, **{"Warm-up": 100_000})
    tab.press("Fit")

    tab.says("Provisional. These pictures will change")
    first = tab.values("Correlation with", "cells", "image")
    assert first.size == 96 and not tab.page.locator(".downloads").is_visible()
    tab.until(lambda: np.nanmax(abs(tab.values("Correlation with", "cells", "image") - first)) > 0)

    # With no draws to keep, the earlier fit comes back as it was left.
    tab.press("Stop")
    tab.says("Stopped before there were any draws")
    tab.press("Matrix")
    tab.shows("Correlation matrix · 2020-08-09")


@pytest.mark.slow
def test_panel_serve_opens_uploads(small_fit, visit, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    where = [
        "--address",
        "127.0.0.1",
        "--port",
        str(port),
        "--allow-websocket-origin",
        f"127.0.0.1:{port}",
    ]
    small_fit.save(tmp_path / "fit.nc")
    small_fit.data.to_netcdf(tmp_path / "data.nc")
    with subprocess.Popen([sys.executable, "-m", "panel", "serve", APP, *where]) as server:
        try:
            while server.poll() is None and not is_listening(port):
                time.sleep(0.1)
            tab = visit(f"http://127.0.0.1:{port}/explorer?file={tmp_path / 'fit.nc'}")
            tab.says("Open data first")
            tab.upload("data.nc", (tmp_path / "data.nc").read_bytes())
            tab.says("data.nc (time: 60, region: 5)")
            tab.upload("fit.nc", (tmp_path / "fit.nc").read_bytes())
            drawn = tab.values("Correlation matrix · 2020-08-02", "cells", "image")
            expected = small_fit.correlation(time="2020-08-02")
            assert_allclose(drawn, expected.values.ravel(), atol=1e-5)
            tab.page.close()
        finally:
            server.terminate()


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0
