"""What the form for a new fit offers and says, without a browser."""

import numpy as np
import pandas as pd
import panel as pn
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.explorer.form.choices import FitChoices
from covreg_xr.explorer.form.opening import Opened, open_upload
from covreg_xr.explorer.form.tab import FitForm
from covreg_xr.explorer.form.table import TableOptions
from covreg_xr.explorer.kept import Fits
from covreg_xr.explorer.subject import Subject

TABLES = {"North station": "a,b", "South station": "c,d"}


def form_of(opened):
    form = FitForm(Fits(opened), show=None, removed=None)
    form.enter(None)
    return form


def said(form):
    return "".join(pane.object for pane in form._reading.panel.select(pn.pane.HTML))


def test_the_form_says_how_the_ticked_data_are_read(make_series):
    steps = pd.to_timedelta(np.arange(40), "h")
    y = make_series().rename(time="step").assign_coords(step=steps)
    y[3, 1] = -9999
    members = xr.DataArray([1, 2], dims="number", attrs={"standard_name": "realization"})
    y = y.expand_dims(number=2).assign_coords(number=members)
    data = xr.Dataset({"<a>": y.assign_attrs(ancillary_variables="error"), "error": y, "b": y % 1})
    form = form_of(Opened.given(data))
    boxes = form._choices._groups
    assert set(boxes["dims"].value) == {"number", "step"}
    assert boxes["variables"].options == ["<a>", "b"]
    for part in ("replicates along number", "ancillary to", "2 suspect values", "&lt;a&gt;"):
        assert part in said(form)
    boxes["variables"].value = ["b"]
    assert "of 4 series" in said(form) and "suspect" not in said(form)
    boxes["dims"].value = []
    assert "Tick the dimension" in said(form)
    boxes["dims"].value = ["step"]
    assert boxes["variables"].value == ["b"]


def typed(boxes, **texts):
    for name, text in texts.items():
        boxes[name].value = text


def test_the_boxes_for_a_tables_zone_and_number():
    rows = [f"2020-07-01 {hour:02}:00,{hour},{hour % 3}" for hour in range(12)]
    tables = (f"{title}\ntime,{names}\n" + "\n".join(rows) for title, names in TABLES.items())
    contents, options = "\n\n".join(tables).encode(), TableOptions(lambda: None)
    for table, series in (("2", ["c", "d"]), ("North", ["a", "b"])):
        typed(options._boxes, table=table, time_zone="Europe/London")
        data = open_upload("two.csv", contents, options.read()).contents
        assert data["series"].values.tolist() == series
        assert data["time"].values[0] == np.datetime64("2020-06-30T23:00")


def test_the_form_gives_groups_a_jump_ranks_lags_and_a_time_limit(make_series):
    y = make_series().assign_coords(site=("time", ["a", "b"] * 20))
    choices = FitChoices(lambda _: None)
    choices.offer(Opened.given(y.assign_coords(note=("time", [f"n{i}" for i in range(40)]))), {})
    assert choices._groups["x"].options == ["time", "site"]
    choices._groups["x"].value = ["time", "site"]
    widgets = {getattr(one, "label", ""): one for one in choices.panel.select(pn.widgets.Widget)}
    typed(widgets, Margins="rank", Draws=4, Chains=1, **{"Warm-up": 4, "Time limit": "5 min"})
    typed(widgets, **{"Covariance changes": "In a jump", "Jump at": "2020-06"})
    typed(widgets, **{"Lags, in steps": "0, 2"})
    data, arguments, code = choices.read()
    assert arguments["model"] == cx.Model(kernel=cx.Step("2020-06"), margins="rank")
    with pytest.warns(cx.CovRegWarning):
        exec(code, names := {"cx": cx, "data": data})
    fit = names["fit"]
    assert fit.settings["lags"] == [0, 2] and "time_limit='5 min'" in code
    assert "Groups" in repr(fit.model) and fit.model.margins == "rank"
    typed(widgets, **{"Lags, in steps": "soon"})
    with pytest.raises(cx.CovRegError, match="whole numbers"):
        choices.read()


def test_a_tables_predictors_are_ticked():
    rows = (f"{'fm'[i % 2]},{i % 9 + 5},{i % 4}.5,{i % 7}.1" for i in range(30))
    contents = "\n".join(["sex,age,fev,height", *rows]).encode()
    form = form_of(open_upload("fev.csv", contents, {"x": ["sex", "age"]}))
    assert form._choices.roles()[1] == {"dims": ["row"], "x": ["sex", "age"]}


@pytest.mark.parametrize(
    "options",
    [
        {"by": "run", "lags": [0, 2], "thin": 2, "seed": 2**62 + 1},
        {"dims": ["run", "time"], "x": "time.dayofyear", "lags": {"time": [0, 1]}},
        {"x": [], "model": cx.Model(margins={"r01": "rank"}, serial=2.0, rank=2)},
        {"model": cx.Model.paper(rank=2, factors=2), "sampler": "gibbs"},
    ],
)
def test_a_fits_data_are_offered_with_all_its_settings(make_series, fit_quickly, options):
    data = xr.concat([make_series(seed=seed) for seed in range(2)], "run")
    fit = fit_quickly(data if "run" in str(options) else data[0], draws=2, tune=2, **options)
    data, arguments, _ = form_of(Opened.of_fit(Subject(fit)))._choices.read()
    again = fit_quickly(data, **arguments)
    assert (again.settings, again.model) == (fit.settings, fit.model)
