"""Every view of every layout of data draws, and exports numbers and Python that runs."""

import io

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import pytest
import pyviz_comms
import xarray as xr
from bokeh.document import Document

from covreg_xr.explorer import export
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import VIEWS, available
from covreg_xr.explorer.views.diagnostics import VerdictTile
from covreg_xr.explorer.workspace import compute

SITES = {"lat": ("region", [50.0, 52, 51, 55]), "lon": ("region", [1.0, 4, 9, 3])}
LAYOUTS = {
    "no coordinates": lambda y: (y.drop_vars(["time", "region"]), {}),
    "replicates": lambda y: (y.drop_vars("time").rename(time="member"), {"dims": "member"}),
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
    "gridded predictors": lambda y: (
        y.coarsen(time=8)
        .construct(time=("lat", "lon"))
        .drop_vars("time")
        .assign_coords(lat=np.arange(5.0), lon=np.arange(8.0)),
        {"dims": ("lat", "lon")},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_view(layout, make_series, fit_quickly, monkeypatch):
    data, options = LAYOUTS[layout](make_series())
    fit = fit_quickly(data, **options)
    monkeypatch.setattr("covreg_xr.load", lambda path: fit)
    monkeypatch.setattr(hv, "save", lambda view, path: None)
    start = ViewState.initial(Subject(fit, draws=10))
    for view in available(start.reader):
        state = start.but(view=view, fade=True, order="clustered")
        failed = [c for t, c in compute(state).items() if isinstance(c, str) and t != VerdictTile()]
        assert not failed
        assert ViewState.initial(state.subject).with_query(state.to_query(), VIEWS) == state
        assert pd.read_csv(io.BytesIO(export.view_csv(state)))["value"].notna().any()
        if view in ("overview", "change", "modes"):
            exec(export.view_script(state), names := {})
            assert all(isinstance(plot, hv.Overlay | hv.Layout) for plot in names["plots"])


def test_the_subset_of_draws_is_stated_and_reproduced(small_fit):
    explorer = small_fit.explore(draws=10)
    texts = [pane.object for pane in pn.panel(explorer).select(pn.pane.HTML)]
    assert any("Views use 10 of the 40 draws" in text for text in texts)
    assert b"fit = fit.thin(10)" in export.view_script(ViewState.initial(explorer.source))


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
    comm._comm = True
    document.add_root(page.get_root(document, comm))
    document.hold()
    page.select(pn.widgets.IntSlider)[-1].value = 0
    assert "2020-01-05" in "".join(sent)
