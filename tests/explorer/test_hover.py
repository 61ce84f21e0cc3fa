"""Tooltips, downloaded tables and the room of texts, in Chromium, checked against `Fit`."""

import io
import re

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from bokeh.embed import components
from bokeh.models import Row
from bokeh.resources import Resources
from numpy.testing import assert_allclose

import covreg_xr as cx
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import available
from tests.explorer.conftest import PLOTS

MAP, MATRIX, PAIR = "Correlation with", "Correlation matrix", "Correlation of"
NUMBER = r"-?\d[\d.]*(?:e[-+]\d+)?"
NAMES = [f"<i>{name}</i> on the upper reaches of the river" for name in ("Ayr", "Birr", "Cork")]
START = "&at.time=2016-01-03&a=40°N,+165°W&b=30°N,+135°W"
# What does not fit in each plot on the page: the drawn texts are measured, not their source.
MISFITS = f"""{PLOTS}.map(model => Bokeh.index.find_one(model)).filter(one => one?.el.isConnected)
.flatMap(plot => {{
    const box = plot.el.getBoundingClientRect(), frame = plot.frame.bbox, found = []
    const title = plot.views.find_one(plot.model.title)._rect
    if (title.sx < 0 || title.sx + title.width > box.width || title.sy < title.height)
        found.push('title')
    for (const one of plot.views) {{
        if (one.model.type == 'Legend') for (const {{el}} of one.entries) {{
            const own = el.getBoundingClientRect()
            if (own.width && (own.left < box.left || own.right > box.right)) found.push('legend')
        }}
        if (one.model.type == 'ColorBar' && one._title_view._rect.width > frame.height)
            found.push('colour bar')
        if (!one._axis_label_view || !one.model.visible) continue
        const text = one._axis_label_view.graphics()
        text.visuals = one.visuals.axis_label_text.values()
        const [middle, room] =
            one.dimension ? [frame.vcenter, box.height] : [frame.hcenter, box.width]
        if (text._size().width / 2 > Math.min(middle, room - middle)) found.push('axis label')
    }}
    if (Math.min(frame.width, frame.height) < 80) found.push('frame')
    if (box.bottom > innerHeight || box.right > innerWidth) found.push('card')
    return found.map(part => `${{part}} of ${{plot.model.title.text}}`)
}})"""


def day(text):
    return pd.Timestamp(text).value / 1e6


def tooltip(tab, head):
    """The numbers on each line of the only tooltip, once it has this head and its intervals."""
    tips = tab.page.locator(".bk-tooltip-row-value:visible")

    def lines():
        return "\n".join(tips.all_inner_texts()).splitlines()

    tab.until(lambda: lines()[:1] == [head] and "…" not in "".join(lines()))
    assert tips.count() == 1
    pairs = (re.sub(r"\(95%[^-\d]*(\d+ draws,)?", "", one).split(": ") for one in lines()[1:])
    return {label: list(map(float, re.findall(NUMBER, rest))) for label, rest in pairs}


def agrees(shown, ask, **where):
    """To the three digits that a tooltip has."""
    expected = np.r_[ask(**where).values.ravel(), ask(**where, stat="hdi").values.ravel()]
    assert_allclose(shown, expected, rtol=6e-3, atol=1e-5)


@pytest.fixture(scope="module")
def station_fit(make_series, fit_quickly):
    """Monthly, with long names and units."""
    coords = {"lat": ("region", [55.5, 53.1, 51.9]), "lon": ("region", [-4.6, -7.9, -8.5])}
    time = pd.date_range("2000", periods=72, freq="MS")
    data = make_series(72, 3).assign_coords(time=time, region=NAMES, **coords)
    data.attrs["units"] = "kilograms of water per square metre"
    return fit_quickly(data, model=cx.Model(kernel=cx.Periodic("1 year")))


def test_tooltips_give_the_value_and_its_interval_and_follow_a_redraw(ocean_fit, served, visit):
    fit, tab = ocean_fit, visit(served(ocean_fit) + f"&view=overview{START}&fold=false")
    pair = {"lat": 40, "lon": -165, "lat2": 30, "lon2": -135}
    cell = {"lat": 20, "lon": -155, "lat2": 30, "lon2": -155}
    for date in ("2016-01-03", "2016-01-17"):
        tab.hover(f"{MAP} 40°N, 165°W · {date}", -137.3, 32.1)
        agrees(tooltip(tab, "30°N, 135°W")["Correlation"], fit.correlation, **pair, time=date)
        tab.hover(f"{MATRIX} · {date}", 7.2, 0.8)
        shown = tooltip(tab, "20°N, 155°W with 30°N, 155°W")
        agrees(shown["Correlation"], fit.correlation, **cell, time=date)
        tab.step()
    # The mouse has not moved.
    tab.shows(f"{MATRIX} · 2016-01-31")
    tab.until(lambda: tooltip(tab, "20°N, 155°W with 30°N, 155°W") != shown)
    shown = tooltip(tab, "20°N, 155°W with 30°N, 155°W")
    agrees(shown["Correlation"], fit.correlation, **cell, time="2016-01-31")

    tab.click(MATRIX, 7, 1)
    title = f"{PAIR} 20°N, 155°W with 30°N, 155°W"
    tab.hover(title, day("2017-06-05"), -0.9)
    shown, at = tooltip(tab, "4 June 2017"), fit.data.indexes["time"].get_loc("2017-06-04")
    agrees(shown.pop("Posterior mean"), fit.correlation, **cell, time="2017-06-04")
    [(label, window)] = shown.items()
    assert label.startswith("Moving window")
    assert_allclose(window, tab.values(title, "window", "y")[at], rtol=6e-3)

    where = {"lat": 20, "lon": -155}
    filled = fit.impute().sel(where)
    for date, head, kind in (
        ("2016-01-03", "3 January 2016", "Observed"),
        ("2017-06-04", "4 June 2017", "Imputed"),
    ):
        tab.hover("Data and fit for 20°N, 155°W", day(date), filled.mean().item())
        shown = tooltip(tab, head)
        assert list(shown) == ["Mean", kind]
        assert_allclose(shown[kind], filled.sel(time=date), rtol=6e-3)
        assert_allclose(shown["Mean"][0], fit.mean(where, time=date), rtol=6e-3)


def test_a_cycle_has_months_and_a_place_its_coordinates(station_fit, served, visit):
    fit, url = station_fit, served(station_fit) + "&a=%230&b=%231&at.time=2003-03-01"
    tab, pair = visit(url + "&view=overview"), {"region": NAMES[0], "region2": NAMES[1]}
    tab.hover(PAIR, day("2000-06-03"), 0)
    agrees(tooltip(tab, "June")["Posterior mean"], fit.correlation, **pair, time="2003-06-01")
    tab.hover(MAP, -7.9, 53.1)
    shown = tooltip(tab, f"{NAMES[1]} (53.1°N, 7.9°W)")
    agrees(shown["Correlation"], fit.correlation, **pair, time="2003-03-01")

    table = pd.read_csv(io.BytesIO(tab.download("CSV")))
    curve = table[table["plot"].str.startswith(PAIR) & (table["quantity"] == "Correlation")]
    assert list(curve["month"]) == list(range(1, 13)) and curve["time"].isna().all()
    assert curve[["lat", "lon", "lat2", "lon2"]].values.tolist() == [[55.5, -4.6, 53.1, -7.9]] * 12
    ends = fit.correlation(time="2003-03-01", stat="hdi").values.reshape(9, 2)
    assert_allclose(table[table["plot"].str.startswith(MATRIX)][["lower", "higher"]], ends, 1e-4)

    tab.press("Modes")
    tab.hover("Share of", day("2000-06-03"), 10)
    shares = fit.modes(stat="hdi")["variance_share"].sel(time="2000-06-01", mode=2)
    assert_allclose(tooltip(tab, "June")["Mode 2 (%)"][1:], 100 * shares, rtol=6e-3)


def test_a_saved_plot_has_its_intervals_without_a_server(station_fit, visit, tmp_path):
    fit, before, after = station_fit, {"time.season": "JJA"}, {"time.season": "DJF"}
    _, rows = fit.plot.difference("variance", before, after, of=NAMES[1])
    plots = {
        "matrix": fit.plot.matrix(time="2003-03-01"),
        "seasons": fit.plot.curve("variance", of=NAMES[0], groupby="time.season") * hv.HLine(1),
        "rows": rows,
    }
    figures = [hv.render(plot.opts(title=name, width=440)) for name, plot in plots.items()]
    for figure in figures:
        figure.name = "Chart"
    script, place = components(Row(*figures))
    library = "".join(Resources("inline", components=["bokeh"]).js_raw)
    page = f'<meta charset="utf-8"><script>{library}</script>{place}{script}'
    (tmp_path / "plots.html").write_text(page, encoding="utf-8")
    tab = visit((tmp_path / "plots.html").as_uri())
    tab.hover("matrix", 2, 0)
    shown = tooltip(tab, f"{NAMES[0]} with {NAMES[2]}")["Correlation"]
    agrees(shown, fit.correlation, region=NAMES[0], region2=NAMES[2], time="2003-03-01")
    expected = fit.variance(after, region=NAMES[0], groupby=())
    tab.hover("seasons", -0.3, expected.item())
    shown = tooltip(tab, "DJF")["Posterior mean"]
    agrees(shown, fit.variance, indexers=after, region=NAMES[0], groupby=())
    tab.hover("rows", 0, 0.2)
    change = fit.change("variance", before, after, region=NAMES[1])
    fitted, observed = tooltip(tab, NAMES[1]).values()
    assert_allclose(fitted, np.r_[change["difference"], change["hdi"]], rtol=6e-3)
    assert_allclose(observed, np.r_[change["observed"], change["observed_interval"]], rtol=6e-3)


def test_every_view_fits_a_small_window(station_fit, served, visit):
    tab = visit(served(station_fit) + "&view=overview&mapped=regression")

    def require_fit():
        # Texts are broken after the first layout.
        for _ in range(100):
            tab.page.wait_for_timeout(100)
            if not (misfits := tab.page.evaluate(MISFITS)):
                return
        assert not misfits

    tab.page.set_viewport_size({"width": 1280, "height": 720})
    for view in available(Subject(station_fit))[::-1]:
        before = tab.titles()
        tab.press(view.capitalize())
        tab.until(lambda before=before: tab.titles() and tab.titles() != before)
        for title in tab.titles():
            tab.shows(title)
        require_fit()

    tab.press("Matrix")
    tab.shows(MATRIX)
    lines = "one => Bokeh.index.find_one(one)?.model.title.text.split('\\n').length ?? 0"
    most = f"Math.max(...{PLOTS}.map({lines}))"
    tab.until(lambda: tab.page.evaluate(most) > 1)
    require_fit()
    tab.page.set_viewport_size({"width": 3000, "height": 900})
    tab.until(lambda: tab.page.evaluate(most) == 1)
