"""Moving through a fit in Chromium. What is drawn is checked against `Fit`."""

import io
import runpy

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import covreg_xr as cx
from covreg_xr.explorer.subject import Subject
from covreg_xr.plotting.report import save_report

MAP, MATRIX, PAIR = "Correlation with", "Correlation matrix", "Correlation of"
HOSTILE = "<img src=x onerror=window.hacked=1>"


def close(drawn, expected):
    assert_allclose(drawn, np.ravel(expected), atol=1e-5)


def test_the_linked_views(ocean_fit, served, visit, tmp_path, monkeypatch):
    fit, url = ocean_fit, served(ocean_fit)
    tab = visit(url + "&at.time=2016-01-03&a=40°N,+165°W&b=30°N,+135°W")
    row = fit.correlation(lat2=40, lon2=-165)
    close(
        tab.values(f"{MAP} 40°N, 165°W · 2016-01-03", "cells", "image"), row.sel(time="2016-01-03")
    )

    tab.step()
    now = {"time": "2016-01-17"}
    close(tab.values(f"{MAP} 40°N, 165°W · 2016-01-17", "cells", "image"), row.sel(now))
    sea = fit.data.notnull().any("time").values.ravel()
    matrix = fit.correlation(now).values.reshape(24, 24)[np.ix_(sea, sea)]
    close(tab.values(f"{MATRIX} · 2016-01-17", "cells", "image"), matrix)

    tab.click(MAP, -146, 21)
    close(
        tab.values(f"{MAP} 20°N, 145°W", "cells", "image"),
        fit.correlation(lat2=20, lon2=-145, **now),
    )
    tab.page.keyboard.down("Shift")
    tab.click(MAP, -155, 50)
    tab.page.keyboard.up("Shift")
    tab.shows(f"{PAIR} 20°N, 145°W with 50°N, 155°W")

    tab.click(MATRIX, 7, 1)
    tab.page.get_by_label("Show one cycle").uncheck()
    tab.page.wait_for_url("**fold=false**")
    pair = fit.correlation(lat=20, lon=-155, lat2=30, lon2=-155)
    title = f"{PAIR} 20°N, 155°W with 30°N, 155°W"
    tab.until(lambda: len(tab.values(title, "mean", "y")) == len(pair))
    close(tab.values(title, "mean", "y"), pair)
    close(tab.values("Data and fit for 20°N, 155°W", "mean", "y"), fit.mean(lat=20, lon=-155))

    tab.click(PAIR, pd.Timestamp("2017-06-04").value / 1e6, 0)
    tab.shows(f"{MAP} 20°N, 155°W · 2017-06-04")
    expected = fit.correlation(lat2=20, lon2=-155, time="2017-06-04")

    table = pd.read_csv(io.BytesIO(tab.download("CSV")))
    close(table[table["plot"].str.startswith(MAP)]["value"], expected.values.ravel()[sea])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fit.nc").write_bytes(tab.download("Fit"))
    (tmp_path / "view.py").write_bytes(tab.download("Python"))
    plots = runpy.run_path("view.py")["plots"]
    close(plots[0].get(0).dimension_values(2, flat=False).ravel(), expected)

    # The address restores the view in a second tab, which then goes its own way.
    tab.page.wait_for_url("**2017-06-04**")
    other = visit(tab.page.url)
    other.shows(f"{MAP} 20°N, 155°W · 2017-06-04")
    other.until(lambda: sorted(other.titles()) == sorted(tab.titles()))
    other.press("Play")
    other.page.wait_for_url(lambda address: "2017-06" not in address)
    other.press("Pause")
    other.says("Play")
    tab.step()
    tab.shows(f"{MAP} 20°N, 155°W · 2017-06-18")


def test_every_tab(ocean_fit, served, visit):
    # In January some correlations with this cell are near zero, so there are cells to fade.
    fit, dates = ocean_fit, ["2015-07-05", "2016-01-03"]
    start = f"&view=change&from.time={dates[0]}&at.time={dates[1]}&a=40°N,+165°W&fold=false"
    tab = visit(served(fit) + start)
    row = fit.correlation(lat2=40, lon2=-165, time=dates)
    close(tab.values("Change in correlation", "cells", "image"), row.diff("time"))
    tab.shows("Probability of a rise · 2015-07-05 → 2016-01-03")

    tab.press("Map")
    plain = tab.values(MAP, "cells", "image")
    tab.page.get_by_label("Fade if").check()
    interval = fit.correlation(lat2=40, lon2=-165, time=dates[1], stat="hdi").values.reshape(-1, 2)
    doubtful = (interval[:, 0] <= 0) & (interval[:, 1] >= 0)
    assert 0 < doubtful.sum() < np.isfinite(plain).sum()
    tab.until(lambda: not np.array_equal(tab.values(MAP, "cells", "image"), plain, equal_nan=True))
    assert list(np.abs(tab.values(MAP, "cells", "image")) < np.abs(plain)) == list(doubtful)

    tab.press("Matrix")
    tab.page.locator(".quantity select").select_option(label="Covariance")
    sea = fit.data.notnull().any("time").values.ravel()
    matrix = fit.covariance(time=dates[1]).values.reshape(24, 24)[np.ix_(sea, sea)]
    close(tab.values("Covariance matrix", "cells", "image"), matrix)

    tab.press("Series")
    data = fit.data.sel(lat=40, lon=-165).dropna("time")
    close(tab.values("Data and fit for 40°N, 165°W", "data", "y"), data)
    tab.press("Pair")
    tab.shows(f"{PAIR} 40°N, 165°W")
    tab.press("Modes")
    close(
        tab.values("Mode 2", "cells", "image"),
        fit.modes(weights="area")["pattern"].sel(time=dates[1], mode=2),
    )

    tab.press("Diagnostics")
    tab.says(fit.warnings[0].partition(". ")[0])
    best = fit.diagnostics().sel(quantity=fit.diagnostics()["ess_bulk"].idxmax().item())
    tab.click("Agreement", best["ess_bulk"].item(), best["rhat"].item())
    trace = fit.to_datatree()["posterior"]["watched"].sel(quantity=best["quantity"])
    close(tab.values(f"Trace of {best['quantity'].item()[:60]}", "chain 0", "y"), trace[0])


def test_an_index_two_periods_and_a_lag(fit_quickly, served, visit):
    sst = cx.datasets.load("demo")["sst"][::4, :6:2, :6:2]
    # From 2018 on, the south turns against the rest.
    sst = sst - sst.groupby("time.month").mean().sel(month=sst["time.month"], drop=True)
    shared = 2 * xr.DataArray(np.random.default_rng(0).standard_normal(len(sst)), dims="time")
    sst = sst + shared.where((sst["time.year"] < 2018) | (sst["lat"] > 20), -shared)
    model = cx.Model(kernel=cx.SquaredExponential(), serial="none")
    fit = fit_quickly(sst.rename("sst"), model=model, lags=[0, 1], tune=60, draws=20)
    tab = visit(served(fit) + "&view=map&at.time=2016-01-03&b=%230")

    tab.drag("Correlation with", (-168, 27), (-152, 43))
    index, now = {"lat": [30, 40], "lon": [-165, -155], "lag": 0}, {"time": "2016-01-03"}
    tab.says("Back to one series")
    name = tab.page.locator(".index").locator("p").inner_text()
    same, later = (f"Correlation with {name} · {lead}" for lead in ("no lag", f"{name} leads by"))
    expected = fit.correlation(against=index, **now)
    close(tab.values(same, "cells", "image"), expected.sel(lag=0))
    tab.step("lag")
    close(tab.values(later, "cells", "image"), expected.sel(lag=1))
    close(tab.python(fit).get(0).dimension_values(2, flat=False).ravel(), expected.sel(lag=1))
    tab.page.locator(".lag .noUi-handle").press("ArrowLeft")
    tab.shows(same)

    tab.press("Change")
    first = Subject(fit).reader.catalog.name(0).removesuffix(", lag 0")
    tab.drag(
        f"{PAIR} {first}", *((pd.Timestamp(day).value / 1e6, 0) for day in ("2015-06", "2017-06"))
    )
    periods = {"time": slice("2015", "2017")}, {"time": slice("2019", "2020")}
    change = fit.change("correlation", *periods, against=index, lag=0)
    title = f"Change in correlation with {name} · no lag · 2015–2017 → 2019–2020"
    close(tab.values(title, "cells", "image"), change["difference"])
    rows, columns = np.nonzero(change["clear"].values)
    assert 0 < len(rows) < change["clear"].size
    close(tab.values(title, "clear", "x"), change["lon"][columns])
    close(tab.values(title, "clear", "y"), change["lat"][rows])
    tab.says(f"A clear change in {len(rows)} of ")


@pytest.fixture(scope="module")
def hostile_fit(make_series, fit_quickly):
    """Markup, TeX and Python in every name, with two groups and two predictors."""
    data = xr.concat(
        [make_series(30, 3, seed) for seed in (0, 1)], pd.Index(["a", HOSTILE], name="run")
    )
    labels = [HOSTILE, "$$\\frac{x$$", "'); import os #\n</script>{x}"]
    data = data.assign_coords(region=labels, age=("time", np.arange(30) % 7, {"units": HOSTILE}))
    data = data.rename(HOSTILE + "v").rename(age=HOSTILE + "x", run=HOSTILE + "g")
    data.attrs = {"units": HOSTILE, "title": HOSTILE}
    return fit_quickly(data, x=["time", HOSTILE + "x"], by=HOSTILE + "g")


def harmless(tab):
    return not tab.page.locator("img[src=x]").count() and not tab.page.evaluate("window.hacked")


def test_labels_stay_text(hostile_fit, served, visit, tmp_path, monkeypatch):
    tab = visit(served(hostile_fit) + "&a=%231&b=%232")
    tab.page.get_by_label(HOSTILE + "g").select_option(label=HOSTILE)
    tab.shows(f"{MATRIX} · {HOSTILE}g {HOSTILE}")
    tab.click(MATRIX, 2, 0)
    tab.shows(f"{MAP} {HOSTILE}")
    for place in ((MATRIX, 0, 0), (MAP, 0.5, 0)):
        tab.hover(*place)
        tab.page.locator(".bk-tooltip-row-value", has_text=HOSTILE).first.wait_for()
        assert harmless(tab)

    monkeypatch.chdir(tmp_path)
    hostile_fit.save("fit.nc")
    (tmp_path / "view.py").write_bytes(tab.download("Python"))
    ran = runpy.run_path("view.py")
    assert len(ran["plots"]) == 4 and "os" not in ran

    for label, text in (("Diagnostics", "Length scales"), ("New fit", "Observed along")):
        tab.press(label)
        tab.says(text)
        assert harmless(tab)


def test_the_report_and_the_repr_work_offline_and_keep_labels_as_text(hostile_fit, visit, tmp_path):
    save_report(hostile_fit, tmp_path / "report.html")
    tab = visit((tmp_path / "report.html").as_uri())
    tab.says(HOSTILE)
    assert tab.page.evaluate("Bokeh.documents[0].roots().length") == 9
    assert harmless(tab)
    tab.page.set_content(hostile_fit._repr_html_())
    assert HOSTILE in tab.page.content().replace("&lt;", "<").replace("&gt;", ">")
    assert harmless(tab)
