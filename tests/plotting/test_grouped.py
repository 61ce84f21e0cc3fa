"""Plots by month, by season and of a period hold the fit's own averages."""

import calendar

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bokeh import models

import covreg_xr as cx
from covreg_xr.data.lags import duration, with_lags
from covreg_xr.data.layout import build_layout
from tests.plotting.test_answers import close, title

CELL, OTHER = {"lat": 0, "lon": 0}, {"lat": 5, "lon": 10}
SEASONS, WINTER = ["DJF", "MAM", "JJA", "SON"], {"time.season": "DJF"}
HALVES = {"time": slice(None, "2005")}, {"time": slice("2006", None)}


@pytest.fixture(scope="module")
def fit(make_series, fit_quickly):
    time = pd.date_range("2000", periods=144, freq="MS")
    coords = {"time": time, "lat": [0, 5], "lon": [0, 5, 10]}
    data = xr.DataArray(make_series(144, 6).values.reshape(-1, 2, 3), coords)
    return fit_quickly(data * np.geomspace(1, 5, 144)[:, None, None])


def test_twelve_maps_have_their_months_names_and_one_colour_bar(fit, drawn):
    box = (fit.data.lat == 0).rename("<b>{south}")
    options = {"against": box, "groupby": "time.month"}
    layout, expected = fit.plot.map(**options, quantity="regression"), fit.regression(**options)
    assert list(map(title, layout)) == calendar.month_name[1:]
    close(drawn(layout[6], "cells")["image"][0], expected.sel(month=7))
    page = hv.render(layout)
    assert len(list(page.select({"type": models.ColorBar}))) == 1
    assert "Regression on &lt;b&gt;{south}" in page.select_one({"type": models.Div}).text
    figure = fit.plot.for_print(projection="none").map(**options)
    assert len(figure.axes) == 13 and not any(ax.child_axes for ax in figure.axes)
    assert figure.axes[0].get_title("left") == "(a) January"
    assert figure.get_suptitle() == "Correlation with <b>{south}"


def test_seasons_are_in_the_calendars_order(fit, drawn):
    matrices = fit.plot.matrix(groupby="time.season")
    assert list(map(title, matrices)) == SEASONS
    expected = fit.correlation(groupby="time.season").sel(season="MAM").values.reshape(6, 6)
    close(drawn(matrices[1], "cells")["image"][0], expected)
    modes, expected = (
        fit.plot.modes(2, groupby="time.season"),
        fit.modes(2, groupby="time.season", weights="area"),
    )
    close(drawn(modes[3], "cells")["image"][0], expected.pattern.sel(season="MAM", mode=2))
    curve = fit.plot.curve("variance", of=CELL, groupby="time.season")
    close(drawn(curve, "mean")["y"], fit.variance(CELL, groupby="time.season").sel(season=SEASONS))


def test_a_map_of_a_season_is_its_average(fit, drawn):
    plot = fit.plot.map(CELL, **WINTER, time=slice("2003", "2008"))
    expected = fit.correlation(WINTER, against=CELL, time=slice("2003", "2008")).mean("time")
    close(drawn(plot, "cells")["image"][0], expected)
    assert title(plot).endswith("· DJF, 2003–2008")
    change, _ = fit.plot.change(CELL, {"time.season": "JJA"}, WINTER)
    expected = fit.change("correlation", {"time.season": "JJA"}, WINTER, against=CELL).difference
    close(drawn(change, "cells")["image"][0], expected)


def test_a_season_is_followed_year_by_year(fit, drawn):
    monsoon, options = {"time.month": [6, 7, 8, 9]}, {"groupby": "time.year"}
    plot = fit.plot.pair(CELL, OTHER, at=monsoon, **options)
    lower, higher = fit.correlation(monsoon, of=CELL, against=OTHER, stat="hdi", **options).values.T
    close(drawn(plot, "band")["y"], np.r_[higher, lower[::-1]])
    close(drawn(plot, "mean")["x"], np.arange(2000, 2012))
    assert title(plot).endswith("· June–September")
    assert hv.render(plot).legend[0].items[0].label.value == "95% interval"


def test_curves_take_a_period(fit, drawn):
    period = {"time": slice("2003", "2004")}
    plot = fit.plot.series(CELL, **period)
    close(drawn(plot, "data")["y"], fit.data.sel(CELL | period))
    close(drawn(plot, "mean")["y"], fit.mean(CELL | period))
    plot = fit.plot.curve("variance", of=CELL, at={"time.month": 1}, window=True)
    close(drawn(plot, "mean")["y"], fit.variance(CELL | {"time.month": 1}))


def test_the_default_curve_is_the_slow_change_where_that_is_larger(fit):
    assert title(fit.plot.curve("variance", of=CELL)).endswith("running mean over one year")


def test_a_change_in_each_season(fit, drawn):
    options = {"groupby": "time.season"}
    found = fit.change("variance", *HALVES, **options).sel(season=SEASONS)
    maps = fit.plot.difference("variance", *HALVES, **options)
    assert list(map(title, maps)) == SEASONS
    close(drawn(maps[1], "cells")["image"][0], found.difference[1])
    (observed,) = fit.plot.difference("variance", *HALVES, panels="observed", **WINTER)
    close(drawn(observed, "cells")["image"][0], found.observed[0])
    (rows,) = fit.plot.difference("variance", *HALVES, of=CELL, **options)
    close(drawn(rows, "observed")["x"], found.observed.sel(CELL))


def test_mistakes(fit):
    for call, message in (
        (lambda: fit.plot.map(CELL, groupby=["time.year", "time.month"]), "144 groups"),
        (lambda: fit.plot.curve("mean", of=CELL, groupby=()), "one value"),
        (lambda: fit.plot.pair(CELL, OTHER, groupby="time.month", fold=True), "Leave out fold"),
        (lambda: fit.plot.series(CELL, groupby="time.month"), "For groups"),
        (lambda: fit.plot.series(CELL, time=slice("2050", None)), "none of the points"),
    ):
        with pytest.raises(cx.CovRegError, match=message):
            call()


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("MS", "3 months"),
        ("QS", "9 months"),
        ("YS", "3 years"),
        ("D", "3 days"),
        ("6h", "18 hours"),
        ("8h", "1 day"),
        (None, "3 steps"),
    ],
)
def test_a_lag_in_words(make_series, step, words):
    time = pd.date_range("2000", periods=40, freq=step) if step else np.arange(40)
    assert (
        duration(with_lags(build_layout(make_series().assign_coords(time=time), "time"), [3]), 3)
        == words
    )
