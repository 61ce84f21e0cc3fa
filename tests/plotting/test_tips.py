"""Tooltips and tables hold the fit's own intervals, and say when and where each value is."""

import calendar

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bokeh.models import HoverTool
from numpy.testing import assert_allclose

import covreg_xr as cx
from covreg_xr.plotting.accessor import PlotAccessor
from covreg_xr.plotting.charts import modes
from tests.plotting.test_answers import BOX, HALVES, WHEN, close

CELL, OTHER = {"lat": 5, "lon": 175}, {"lat": 15, "lon": 195}


class Tables(PlotAccessor):
    def _plot(self, chart):
        return chart.table()

    def _panels(self, charts, title="", columns=0):
        return [chart.table() for chart in charts]


def tips(plot):
    """The heads and the columns of a plot's only tooltip."""
    (tool,) = hv.render(plot).select(HoverTool)
    given = tool.formatters["$index"].args
    return given["heads"], given["source"].data


def has_ends(table, expected):
    """Each row has the interval that the fit gives at the row's own coordinates."""
    rows = {dim: xr.DataArray(table[dim].tolist(), dims="row") for dim in expected.dims[:-1]}
    close(table[["lower", "higher"]], expected.sel(rows))


def test_maps_and_matrices_have_coordinates_and_intervals(pacific_fit):
    fit, plot = pacific_fit, Tables(pacific_fit)
    table = plot.map(CELL, **WHEN)
    has_ends(table, fit.correlation(against=CELL, stat="hdi", **WHEN))
    assert set(zip(table.lat2, table.lon2, table.time, strict=True)) == {(5, 175, "2020-03-01")}
    has_ends(plot.matrix(order="clustered", **WHEN), fit.correlation(stat="hdi", **WHEN))
    seasons = pd.concat(plot.map(quantity="variance", groupby="time.season"))
    has_ends(seasons, fit.variance(groupby="time.season", stat="hdi"))
    curve = plot.curve("variance", of=[CELL, OTHER], groupby="time.month")
    has_ends(curve, fit.variance(groupby="time.month", stat="hdi"))
    assert list(curve["at"][:12]) == calendar.month_name[1:]
    dates = ["2020-01-12", "2021-01-31"]
    draws = fit.correlation(of=OTHER, against=CELL, time=dates, stat="draws").diff("time")
    last = plot.change(CELL, *dates)[0].iloc[-1]
    assert (last.lat, last.lon) == (15, 195)
    assert ((draws > last.lower - 1e-5) & (draws < last.higher + 1e-5)).sum() == 58


@pytest.mark.parametrize("against", [{"against": BOX}, {}, {"of": CELL, "against": OTHER}])
def test_every_panel_of_a_change_has_its_interval(pacific_fit, against):
    fit = pacific_fit
    table = pd.concat(Tables(fit).difference("correlation", *HALVES, **against))
    expected = [fit.correlation(one, groupby=(), stat="hdi", **against) for one in HALVES]
    expected.append(fit.change("correlation", *HALVES, **against)["hdi"])
    parts = table[table.quantity != "Observed"].groupby("period", sort=False)
    for (_, rows), ends in zip(parts, expected, strict=True):
        has_ends(rows, ends if ends.ndim > 1 else ends.expand_dims(lat=[5]))


def test_a_contrast_has_the_interval_of_each_fit(pacific_fit, fit_quickly):
    fits = pacific_fit, fit_quickly(2 * pacific_fit.data)
    tables = Tables(fits[0]).contrast(fits[1], "variance", panels=["before", "after"])
    for table, fit in zip(tables, fits, strict=True):
        has_ends(table, fit.variance(groupby=(), stat="hdi"))


def test_modes_have_the_intervals_of_the_fits_modes(pacific_fit, monkeypatch):
    expected = pacific_fit.modes(3, weights="area", stat="hdi")
    *maps, shares = Tables(pacific_fit).modes(3, **WHEN)
    has_ends(pd.concat(maps), expected["pattern"].sel(WHEN))
    shares[["lower", "higher"]] /= 100
    has_ends(shares.assign(time=pd.to_datetime(shares.time)), expected["variance_share"])
    monkeypatch.setattr(modes, "_MOST_WORK", 100)
    assert Tables(pacific_fit).modes(3, **WHEN)[-1]["lower"].isna().all()


@pytest.mark.parametrize(
    ("time", "period", "whole", "folded", "columns"),
    [
        ({"freq": "MS"}, "1 year", "February 1950", "February", {"month": 2}),
        ({"freq": "MS", "calendar": "360_day"}, "1 year", "February 1950", "February", {}),
        ({"freq": "20D"}, "1 year", "21 January 1950", "21 January", {"month": 1}),
        ({"freq": "3h"}, "1 day", "1 January 1950 03:00", "03:00", {"phase": 0.125}),
        (None, 8, "time = 1", "Phase 0.125", {"phase": 0.125}),
    ],
)
def test_a_cycle_has_no_dates(make_series, fit_quickly, time, period, whole, folded, columns):
    labels = xr.date_range("1950", periods=40, **time) if time else np.arange(40)
    data = make_series(40, 2).assign_coords(time=labels)
    fit = fit_quickly(data, model=cx.Model(kernel=cx.Periodic(period)), draws=4, tune=4)
    assert tips(fit.plot.pair("r00", "r01"))[0][1] == whole
    assert tips(fit.plot.pair("r00", "r01", fold=True))[0][1] == folded
    row = Tables(fit).pair("r00", "r01", fold=True).iloc[1]
    assert "time" not in row and row[["at", *columns]].tolist() == [folded, *columns.values()]


@pytest.mark.parametrize("curved", [False, True])
def test_a_mesh_names_each_cells_centre(make_field, fit_quickly, curved):
    lat, lon = np.array([1.0, 2, 5]), np.array([10.0, 12, 15, 19])
    coords = {"lat": ("j", lat), "lon": ("i", lon)}
    if curved:
        coords["lat"] = (("j", "i"), lat[:, None] + 0.1 * lon)
    fit = fit_quickly(make_field(("j", "i"), (3, 4), **coords))
    heads, data = tips(fit.plot.map(quantity="variance", **WHEN))
    (row,) = [i for i, one in enumerate(heads) if f"{3.5 if curved else 2}°N, 15°E" in one]
    close([data["lower"][row], data["higher"][row]], fit.variance(stat="hdi", **WHEN)[1, 2])


def test_groups_and_a_surface_have_their_labels(make_series, fit_quickly):
    x, y = np.random.default_rng(0).uniform(0, 9, (2, 30))
    data = xr.concat(
        [make_series(30, 2, seed) for seed in (0, 1)], pd.Index(["a", "b"], name="run")
    )
    data = data.drop_vars("time").rename(time="site", region="value")
    fit = fit_quickly(data.assign_coords(x=("site", x), y=("site", y)), "site", by="run")
    row = Tables(fit).pair("r00", "r01", run="b").iloc[40]
    assert row[["run", "value_", "value2"]].tolist() == ["b", "r00", "r01"]
    expected = fit.correlation(run="b", at={"x": row.x, "y": row.y}, stat="hdi")[0, 1]
    close(row[["lower", "higher"]].astype(float), expected)


def test_an_animation_keeps_one_tooltip_that_follows_its_frames(small_fit):
    frames = hv.HoloMap({i: small_fit.plot.pair("r00", f"r0{i}") for i in (1, 2)})
    plot = hv.renderer("bokeh").get_plot(frames)
    plot.update((2,))
    (tool,) = plot.state.select(HoverTool)
    expected = small_fit.correlation(region="r00", region2="r02", stat="hdi")[:, 0]
    assert_allclose(tool.renderers[0].data_source.data["lower"], expected, atol=1e-5)
