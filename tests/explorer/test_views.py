"""Every view of every layout of data draws, and exports numbers, and Python that gives them."""

import io

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import pytest
import pyviz_comms
import xarray as xr
from bokeh.document import Document

from covreg_xr.explorer import address, export
from covreg_xr.explorer.selections.box import Box, index_in, inside
from covreg_xr.explorer.selections.periods import comparisons, times_of_year
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import HeadlineTile, available, compute
from covreg_xr.explorer.views.diagnostics import VerdictTile
from covreg_xr.explorer.views.map import MapTile
from covreg_xr.explorer.views.months import ColourBarTile
from covreg_xr.explorer.widgets.card import Card
from covreg_xr.plotting.accessor import PlotAccessor

MARKUP = VerdictTile(), ColourBarTile()
SITES = {"lat": ("region", [50.0, 52, 51, 55]), "lon": ("region", [1.0, 4, 9, 3])}


def _field(y):
    """Two variables on a grid whose latitudes fall, as many files have them."""
    grid = xr.concat([y.roll(time=3 * i) for i in range(3)], pd.Index([55.0, 53, 51], name="lat"))
    grid = grid.rename(region="lon").assign_coords(lon=[1.0, 2, 3, 4])
    return xr.Dataset({"u": grid, "v": grid.roll(time=11)})


LAYOUTS = {
    "no coordinates": lambda y: (y.drop_vars(["time", "region"]), {}),
    "replicates": lambda y: (y.drop_vars("time").rename(time="member"), {"dims": "member"}),
    "months": lambda y: (
        y.assign_coords(SITES | {"time": pd.date_range("2000", periods=40, freq="MS")}),
        {},
    ),
    "one series": lambda y: (y.isel(region=0, drop=True), {}),
    "variables alone": lambda y: (y.to_dataset("region"), {}),
    "ragged": lambda y: (xr.Dataset({"y": y.assign_coords(SITES), "index": y.std("region")}), {}),
    "empty and constant": lambda y: (y * [np.nan, 0, 1, 1], {}),
    "virtual predictor": lambda y: (y, {"x": "time.dayofyear"}),
    "multiindex": lambda y: (
        y.assign_coords(u=("region", list("aabb")), v=("region", [1, 2, 1, 2])).set_index(
            region=["u", "v"]
        ),
        {},
    ),
    "lags": lambda y: (y.assign_coords(SITES), {"lags": [0, 2]}),
    "groups": lambda y: (
        y.assign_coords(site=("time", list("abab") * 10)),
        {"x": ["site", "time"]},
    ),
    "field, backwards": lambda y: (_field(y).isel(time=slice(None, None, -1)), {}),
    "gridded predictors": lambda y: (
        y.coarsen(time=8)
        .construct(time=("lat", "lon"))
        .drop_vars("time")
        .assign_coords(lat=np.arange(5.0), lon=np.arange(8.0)),
        {"dims": ("lat", "lon")},
    ),
}


def states_of(start, other):
    """Every view, and those that take an index, another quantity or another kind of change."""
    start = start.but(fade=True, order="clustered")
    views = available(start.subject)
    yield from (start.but(view=view) for view in views)
    places = start.reader.places(start.b)
    boxed = MapTile().drag(start, Box(0.5, 4.5, 49, 56))
    assert (boxed.box is None) == (places.kind == "bars")
    if start.subject.lag_dim or "variable" in start.reader.catalog.dims:
        boxed = boxed.but(b=start.reader.catalog.size - 1)
    yield from (boxed.but(view="map", mapped=mapped) for mapped in ("regression", "variance"))
    if "change" in views:
        for between in comparisons(start.reader):
            yield boxed.but(view="change", between=between, other=other)
    if times := times_of_year(start.reader):
        yield boxed.but(view="months", panels="season", mapped="variance")
        yield from (boxed.but(view=view, during=times[0]) for view in ("overview", "modes"))
        yield boxed.but(view="change", between="fits", other=other, during="JJA")


def charts_drawn_by(code, fit, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(PlotAccessor, "_plot", lambda _, chart: [chart])
        patch.setattr(PlotAccessor, "_panels", lambda _, charts, *__: list(charts))
        return eval(code, {"fit": fit, "other": fit})


def drawn_as(title, drawn):
    """Panels side by side leave out of their titles what they share."""
    return drawn.get(title) or next(one for own, one in drawn.items() if own and own in title)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_view(layout, make_series, fit_quickly, monkeypatch):
    data, options = LAYOUTS[layout](make_series())
    fit = fit_quickly(data, **options)
    monkeypatch.setattr("covreg_xr.load", lambda path: fit)
    monkeypatch.setattr(hv, "save", lambda view, path: None)
    start = ViewState.initial(Subject(fit, draws=10))
    other, checked = Subject(fit, draws=10), set()
    other.name = "other"
    for number, state in enumerate(states_of(start, other)):
        contents = compute(state)
        assert "went wrong" not in str(contents.values())
        if state.view == "change" and not state.point and state.other is None:
            assert "Choose the second fit" in contents[HeadlineTile()][0].text
            continue
        assert not [c for t, c in contents.items() if isinstance(c, str) and t not in MARKUP]
        assert address.with_query(start, address.to_query(state), {"other": other}) == state
        assert pd.read_csv(io.BytesIO(export.view_csv(state)))["value"].notna().any()
        assert export.view_line(state, contents).endswith(
            next(filter(None, (t.code(state) for t in contents)))[3:]
        )
        used = fit if state.view == "diagnostics" else fit.thin(10)
        for tile, chart in contents.items():
            if (code := tile.code(state)) and code not in checked:
                checked.add(code)
                drawn = {one.title: one for one in charts_drawn_by(code, used, monkeypatch)}
                pd.testing.assert_frame_equal(
                    drawn_as(chart.title, drawn).table(), chart.table(), atol=1e-4
                )
        if state.view in ("overview", "change", "modes") and number < len(available(start.subject)):
            exec(export.view_script(state), names := {})
            assert all(isinstance(plot, hv.Overlay | hv.Layout) for plot in names["plots"])


@pytest.mark.parametrize("places", [{}, SITES], ids=["bars", "stations"])
def test_a_redraw_has_the_colours_of_a_new_drawing(places, make_series, fit_quickly):
    state = ViewState.initial(Subject(fit_quickly(make_series().assign_coords(places))))
    states = [state.but(a=a, mapped="regression" if places else "correlation") for a in (0, 3)]
    first, second = (MapTile().content(one) for one in states)
    assert first.shape == second.shape
    colours = []
    for charts in ([first], [second], [first, second]):
        card = Card(print, print, None)
        for chart in charts:
            card.show(chart)
        cells = card.panel[0].object.select_one({"name": "cells"})
        fill = cells.glyph.fill_color
        colours.append([*cells.data_source.data[fill.field], fill.transform.high])
    assert colours[0] != colours[1] == colours[2]


def test_the_subset_of_draws_is_stated_and_reproduced(small_fit):
    explorer = small_fit.explore(draws=10)
    texts = [pane.object for pane in pn.panel(explorer).select(pn.pane.HTML)]
    assert any("Views use 10 of the 40 draws" in text for text in texts)
    state = ViewState.initial(Subject(small_fit, draws=10)).but(view="map")
    assert b"fit = fit.thin(10)" in export.view_script(state)
    assert export.view_line(state, compute(state)).startswith("fit.thin(10).plot.map(")


def test_a_label_that_looks_like_a_formula_stays_text(make_series, fit_quickly):
    fit = fit_quickly(make_series(30, 2).assign_coords(region=["=1+1", "@x"]))
    table = pd.read_csv(io.BytesIO(export.view_csv(ViewState.initial(Subject(fit)))))
    assert not table["series"].str.startswith(("=", "@")).any()


def test_a_notebook_is_sent_each_redraw(small_fit):
    sent = []

    class Recorder(pyviz_comms.Comm):
        def send(self, data=None, metadata=None, buffers=()):
            sent.append(data or "")

    page, document, comm = pn.panel(small_fit.explore()), Document(), Recorder()
    page.select(pn.widgets.RadioButtonGroup)[0].value = "overview"
    comm._comm = True
    document.add_root(page.get_root(document, comm))
    document.hold()
    page.select(pn.widgets.IntSlider)[-1].value = 0
    assert "2020-01-05" in "".join(sent)


@pytest.mark.parametrize("lon", [[10.0, 20, 30, 40], [40.0, 30, 20, 10], [280.0, 200, 120, 40]])
def test_a_box_averages_the_cells_that_it_holds(make_series, fit_quickly, lon):
    fit = fit_quickly(_field(make_series())["u"].assign_coords(lon=lon), draws=2, tune=2)
    reader = ViewState.initial(Subject(fit, draws=2)).reader
    places = reader.places(0)
    box = Box(np.unique(places.x)[1], places.x.max(), 50, 56)
    index, _ = index_in(reader, places, box, ())
    assert len(index.members) == 9 and list(index.members) == inside(places, box).tolist()
