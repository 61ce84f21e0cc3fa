"""From the findings to their views, by month and between fits, in Chromium."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

MAP = "Correlation with"


@pytest.fixture(scope="module")
def sea():
    """Thirty years of 3 × 4 cells, one of them land. The north is most variable in winter."""
    coords = {
        "time": pd.date_range("1980", periods=360, freq="MS"),
        "lat": [0.0, 10, 20],
        "lon": [150.0, 160, 170, 180],
    }
    rng = np.random.default_rng(0)
    data = xr.DataArray(rng.standard_normal((360, 3, 4)) + rng.standard_normal((360, 1, 1)), coords)
    winter = np.cos(2 * np.pi * (data["time.month"] - 1) / 12)
    data = data * np.exp(0.6 * winter * (data["lat"] > 15))
    return data.where((data["lat"] > 5) | (data["lon"] > 155)).rename("sst")


@pytest.fixture(scope="module")
def sea_fit(sea, fit_quickly):
    return fit_quickly(sea)


def close(drawn, expected):
    assert_allclose(drawn, np.ravel(expected), atol=1e-5)


def test_a_fit_opens_on_its_findings_which_link_to_their_views(sea_fit, served, visit):
    tab = visit(served(sea_fit))
    tab.says("The variance changes clearly from DJF to JJA, in at least 4 of 11 cells")
    tab.says("The fit has not converged")
    tab.page.get_by_role("link").first.click()
    tab.says("A clear change in 4 of 11 cells. In JJA their variance is lower.")
    assert set(tab.values("Change in variance", "clear", "y")) == {20}

    # ● is on the clearest cell, and ◆ on another, though a variance has no second series.
    tab.click("Change in variance", 170, 10)
    tab.shows("Variance of 10°N, 170°E")
    pins = [tab.values("Change in variance", "marks", side) for side in "xy"]
    assert (len(pins[0]), pins[0][0], pins[1][0]) == (2, 170, 10)

    tab.press("Findings")
    tab.says("No clear change in correlation from 1980–1989 to 2000–2009, in any of 55 pairs")
    tab.page.get_by_role("link").nth(3).click()
    tab.says("No clear change in any of 11 cells.")
    drawn = tab.values("Change in correlation", "cells", "image")
    assert tab.colour_limit("Change in correlation") >= 4 * max(np.nanmax(np.abs(drawn)), 0.1)


def test_months_land_and_downloads(sea, sea_fit, served, visit):
    fit, cell = sea_fit, {"lat2": 20, "lon2": 160}
    tab = visit(served(fit) + "&view=map&a=20°N,+160°E")
    by_month = fit.correlation(groupby="time.month", **cell)
    tab.page.locator(".during select").select_option("June")
    close(tab.values(f"{MAP} 20°N, 160°E · June", "cells", "image"), by_month.sel(month=6))
    tab.press("›")
    close(tab.values(f"{MAP} 20°N, 160°E · July", "cells", "image"), by_month.sel(month=7))
    close(tab.python(fit).get(0).dimension_values(2, flat=False).ravel(), by_month.sel(month=7))

    tab.click(MAP, 150, 0)
    tab.says("0°N, 150°E has no data.")
    tab.shows(f"{MAP} 20°N, 160°E · July")

    with tab.page.expect_download() as started:
        tab.page.locator(".downloads").get_by_text("CSV").click()
    name = "fit_map_Correlation-with-20N-160E_July.csv"
    assert started.value.suggested_filename == name
    tab.says(f"Sent {name}")
    records = xr.load_dataset(io.BytesIO(tab.download("Simulations")))["sst"]
    assert dict(records.sizes) == {"draw": 100, **sea.sizes}
    spread = (one.sel(lat=20).groupby("time.season").std(...) for one in (records, sea))
    assert_allclose(*spread, rtol=0.15)

    tab.press("Months")
    for month in ("January", "December"):
        number = pd.Timestamp(f"{month} 2000").month
        close(tab.values(month, "cells", "image"), by_month.sel(month=number))
    tab.click("March", 180, 0)
    tab.says("Correlation with 0°N, 180°W, in each month")

    tab.press("Modes")
    tab.page.locator(".part select").select_option(label="The cycle")
    tab.until(lambda: any(title.endswith("mean of all years") for title in tab.titles()))

    tab.press("Pair")
    tab.page.locator(".a select").last.select_option(label="150°E")
    tab.says("0°N, 150°E has no data. Choose another series.")
    tab.until(lambda: not any(title.startswith("Correlation of") for title in tab.titles()))


def test_a_second_fit_is_contrasted_on_any_grid(sea, sea_fit, fit_quickly, served, visit):
    later = fit_quickly(sea.roll(time=6)[:240])
    moved = fit_quickly(sea[:120].assign_coords(lon=sea["lon"] - 359))
    url = served({"first": sea_fit, "moved": moved, "later": later})
    tab = visit(url + "&fit=first&view=change&mapped=variance&a=20°N,+160°E")
    tab.page.locator(".between select").select_option(label="Two fits")
    tab.says("No clear difference in any of 11 cells.")
    tab.page.locator(".during select").select_option("DJF")
    tab.says("A clear difference in 4 of 11 cells. In later their variance is lower.")
    expected = sea_fit.contrast(later, "variance", indexers={"time.season": "DJF"})["difference"]
    close(tab.values("Difference in variance · first → later · DJF", "cells", "image"), expected)

    tab.page.locator(".other select").select_option("moved")
    tab.says("The two fits have no cells in common")
    expected = moved.variance(lat=20, lon=-199, groupby="time.month")
    tab.until(lambda: np.allclose(tab.values("Variance of 20°N", "mean 2", "y"), expected, 1e-4))
