"""Opening data and fitting them from the page, in Chromium."""

import runpy
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import covreg_xr as cx

APP = Path(__file__).parents[2] / "apps" / "explorer.py"


def set_sampler(tab, **counts):
    tab.fill(**{"Draws": 10, "Warm-up": 20, "Chains": 2} | counts)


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
    tab.press("Set date_order to dmy")
    tab.says("cases.csv (time: 36, series: 3)")

    tab.page.get_by_label("Covariance changes").select_option(label="In a cycle, plus a trend")
    tab.fill(Period="often")
    set_sampler(tab)
    tab.press("Fit")
    tab.says("Cannot read the length 'often'")
    tab.fill(Period="30 days")
    tab.press("Fit")
    tab.says("20 draws")
    tab.press("Diagnostics")
    tab.says("Fox")
    tab.press("Add 100 draws to each chain")
    tab.says("2 × 110")
    tab.page.reload()
    tab.says("2 × 110")
    assert tab.query()["fit"] == "cases"
    tab.press("Matrix")
    drawn = tab.values("Correlation matrix · 2020-02-07", "cells", "image")

    monkeypatch.chdir(tmp_path)
    Path("cases.csv").write_bytes(contents)
    Path("fit.nc").write_bytes(tab.download("Fit"))
    Path("view.py").write_bytes(tab.download("Python"))
    for fit in (cx.load("fit.nc").thin(200), runpy.run_path("view.py")["fit"]):
        assert fit.model.kernel == cx.Periodic("30 days") + cx.SquaredExponential()
        assert_allclose(drawn, fit.correlation(time="2020-02-07").values.ravel(), atol=1e-5)


def test_a_running_fit_is_shown_provisionally_and_outlives_its_tab(small_fit, served, visit):
    url = served(small_fit)
    tab = visit(url + "&view=matrix")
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

    # The earlier fit is as it was left, and the running one goes on without any page.
    address = tab.page.url
    tab.page.locator(".fits select").select_option("fit")
    tab.press("Matrix")
    tab.shows("Correlation matrix · 2020-08-09")
    tab.says("demo: Sampling")
    tab.page.close()
    tab = visit(address)
    tab.says("Provisional. These pictures will change")
    tab.press("Stop")
    tab.says("Stopped before there were any draws")
    assert tab.page.get_by_label("Warm-up").input_value() == "100000"


def test_a_saved_fit_is_refitted_as_advised_and_kept_until_it_is_removed(
    small_fit, served, visit, tmp_path
):
    small_fit.save(tmp_path / "first.nc")
    tab = visit(served())
    tab.upload("first.nc", (tmp_path / "first.nc").read_bytes())
    tab.press("Diagnostics")
    tab.says("Run longer, with Warm-up 500 and Draws 500")
    tab.page.get_by_role("link", name="Refit with those settings").click()
    tab.says("The data of first (time: 60, region: 5)")
    assert tab.page.get_by_label("Warm-up").input_value() == "500"
    set_sampler(tab)
    tab.press("Fit")
    tab.says("20 draws")
    tab.page.wait_for_url("**fit=first-2&view=findings**")

    other = visit(tab.page.url.replace("view=findings", "view=fit"))
    rows = other.page.locator(".kept")
    assert rows.locator("h4").all_inner_texts() == ["first", "first-2"]
    rows.last.get_by_role("button", name="Remove", exact=True).click()
    other.press("Remove for good")
    tab.says("The fit first-2 was removed")
    tab.press("Show")
    tab.says("40 draws")


def test_stopping_added_draws_keeps_the_verdict(small_fit, served, visit, monkeypatch):
    extend = cx.Fit.extend
    monkeypatch.setattr(cx.Fit, "extend", lambda fit, _, **more: extend(fit, 50_000, **more))
    monkeypatch.setattr("covreg_xr.model.convergence.Mixing.converged", True)
    tab = visit(served(cx.Fit(small_fit._state)) + "&view=diagnostics")
    tab.says("2 × 20")
    tab.press("Add 100 draws to each chain")
    tab.page.locator("progress[value]").wait_for()
    tab.press("Stop")
    tab.page.get_by_text("2 × 20", exact=True).wait_for(state="hidden")
    tab.says("The chains agree")


def test_the_form_fits_a_laptop_warns_of_rain_and_keeps_choices_with_their_file(served, visit):
    tab = visit(served())
    page = tab.page
    page.set_viewport_size({"width": 1280, "height": 720})
    tab.harmless = "filepond-plugin-pdf-preview"
    rng = np.random.default_rng(0)
    rain = pd.DataFrame(rng.gamma(1, 5, (90, 3)).round(1) * (rng.random((90, 3)) < 0.4))
    rain = rain.set_axis(list("abc"), axis=1).assign(height=rng.random(90))
    rain.insert(0, "date", pd.date_range("2020-01-01", periods=90))
    tab.upload("rain.csv", wet := rain.to_csv(index=False).encode())
    tab.says("Set Margins to ranks")
    reading, options = (page.get_by_text(text, exact=True) for text in ("Gaps", "Table options"))
    assert reading.bounding_box()["y"] < options.bounding_box()["y"]
    overflow = """cards => cards.map(
        one => one.scrollHeight - one.clientHeight + one.scrollWidth - one.clientWidth
    )"""
    assert page.locator(".card").evaluate_all(overflow) == [0, 0, 0]
    button = page.get_by_role("button", name="Fit", exact=True).bounding_box()
    assert button["y"] + button["height"] < 720

    tab.press("Use ranks")
    page.get_by_text("many ties").wait_for(state="hidden")
    tab.fill(x="height")
    tab.says("rain.csv (time: 90, series: 3)")
    page.locator(".x").get_by_label("time").check()
    tab.says("time (2020-01-01")
    tab.fill(columns="a; b")

    def is_as_chosen():
        tab.says("rain.csv (time: 90, series: 2)")
        assert page.locator(".x input:checked").count() == 2
        assert page.get_by_label("Margins").input_value() == "Ranks (rain, counts)"

    is_as_chosen()
    page.reload()
    is_as_chosen()
    tab.upload("other.csv", rain.drop(columns="height")[:80].to_csv(index=False).encode())
    tab.says("other.csv (time: 80, series: 3)")
    tab.says("many ties")
    tab.upload("rain.csv", wet)
    is_as_chosen()


@pytest.mark.slow
def test_panel_serve_keeps_each_visitors_uploads_apart(small_fit, visit, tmp_path):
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
            tab.press("Matrix")
            tab.page.wait_for_url("**view=matrix**")
            tab.page.reload()
            drawn = tab.values("Correlation matrix · 2020-08-02", "cells", "image")
            expected = small_fit.correlation(time="2020-08-02")
            assert_allclose(drawn, expected.values.ravel(), atol=1e-5)

            tab.page.context.clear_cookies()
            tab.page.reload()
            tab.says("There is no fit named fit here")
            tab.says("Open data first")
            tab.page.close()
        finally:
            server.terminate()


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0
