"""Plots of indices, changes, cycles, groups and lags hold the fit's own numbers."""

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import covreg_xr as cx
from covreg_xr.plotting.source.course import decompose
from covreg_xr.plotting.source.reader import summarise
from covreg_xr.plotting.source.text import squared, typeset

WHEN = {"time": "2020-03-01"}
HALVES = {"time": slice(None, "2020-04")}, {"time": slice("2020-10", None)}
BOX = {"lat": slice(-5, 5), "lon": slice(170, 190)}


def close(found, expected):
    assert_allclose(found, expected, atol=2e-5)


def title(plot):
    return hv.render(plot).title.text.replace("\n", " · ")


def test_a_regression_map_outlines_and_names_its_box(pacific_fit, drawn):
    plot = pacific_fit.plot.map(against=BOX, quantity="regression", **WHEN)
    expected = pacific_fit.regression(against=BOX, **WHEN)
    close(drawn(plot, "cells")["image"][0], expected.where(pacific_fit.data.count("time") > 0))
    outline = drawn(plot, "index")
    assert [f(outline[k]) for k in "xy" for f in (np.nanmin, np.nanmax)] == [170, 190, -10, 10]
    assert title(plot) == "Regression on 10°S–10°N, 170°E–170°W · 2020-03-01"
    assert hv.render(plot).right[0].title == "Regression slope (°C per °C)"


def test_keywords_cut_a_map_down(pacific_fit, drawn):
    plot = pacific_fit.plot.map(quantity="variance", lon=slice(170, 190), **WHEN)
    close(drawn(plot, "cells")["image"][0], pacific_fit.variance(lon=slice(170, 190), **WHEN))


def test_a_curve_for_each_region_with_its_band(pacific_fit, drawn):
    lon = pacific_fit.data.lon
    regions = xr.concat([lon < 180, lon > 180], pd.Index(["west", "east"], name="region"))
    plot = pacific_fit.plot.curve("variance", of=regions, stat="band")
    lower, higher = pacific_fit.variance(of=regions, stat="band").sel(region="east").values.T
    close(drawn(plot, "band 2")["y"], np.r_[higher, lower[::-1]])
    close(drawn(plot, "mean")["y"], pacific_fit.variance(of=regions).sel(region="west"))
    labels = [item.label.value for item in hv.render(plot).legend[0].items]
    assert labels == ["95% simultaneous band", "west", "east"]


def test_a_running_regression_on_an_index_is_centred(pacific_fit, drawn):
    fit, cell = pacific_fit, {"lat": 15, "lon": 175}
    rest = fit.data - fit.mean()
    y, z = rest.sel(cell).to_series(), rest.sel(BOX).mean(["lat", "lon"]).to_series()
    expected = y.rolling(11, center=True).cov(z) / z.rolling(11, center=True).var()
    plot = fit.plot.curve("regression", of=cell, against=BOX, window=11)
    close(drawn(plot, "window")["y"], expected)


def test_a_difference_is_stippled_where_it_is_clear(pacific_fit, drawn):
    found = pacific_fit.change("correlation", *HALVES, against=BOX)
    plots = list(pacific_fit.plot.difference("correlation", *HALVES, against=BOX))
    for name, plot in zip(("before", "after", "difference"), plots, strict=True):
        close(drawn(plot, "cells")["image"][0], found[name])
    clear = found["clear"].to_series()
    assert clear.any() and not clear.all()
    dots = drawn(plots[2], "clear")
    assert set(zip(dots["y"], dots["x"], strict=True)) == set(clear[clear].index)
    assert title(plots[2]).endswith("up to 2020-04 → 2020-10 onwards")


def test_a_difference_in_few_series_is_a_list_and_in_many_a_matrix(pacific_fit, small_fit, drawn):
    found = small_fit.change("covariance", *HALVES, fdr=0.3)
    levels, changes = small_fit.plot.difference("covariance", *HALVES, fdr=0.3)
    pairs = found.stack(pair=("region", "region2"))
    pairs = pairs.isel(pair=pairs.region < pairs.region2)
    pairs = pairs.sortby(-pairs["difference"])
    close(drawn(levels, "before")["x"], pairs["before"])
    close(drawn(changes, "interval")["x"].reshape(-1, 3)[:, :2], pairs["hdi"].T)
    close(drawn(changes, "observed")["x"], pairs["observed"])
    ends = drawn(changes, "observed interval")["x"].reshape(-1, 3)[:, :2]
    close(ends, pairs["observed_interval"].T)
    assert_array_equal(drawn(changes, "clear")["y"].round(), np.flatnonzero(pairs["clear"]))
    assert all(one.start > one.end for one in (hv.render(p).y_range for p in (levels, changes)))
    (matrix,) = pacific_fit.plot.difference()
    ranges = pacific_fit.change()["range"].values.reshape(16, 16)
    close(drawn(matrix, "cells")["image"][0], ranges[1:, 1:])


def test_decomposition_recovers_a_trend_and_a_cycle_through_gaps():
    cells = np.setdiff1d(np.arange(240), np.r_[30:37, 100:104, 150:175])
    trend, cycle = cells / 240, np.sin(np.arange(12) * np.pi / 6)
    slow, seasons = decompose((trend + cycle[cells % 12])[:, None], cells, 12)
    assert_allclose(slow[:, 0], trend, atol=0.015)
    assert_allclose(seasons[:, 0] - trend.mean(), cycle, atol=0.005)


def test_the_band_of_a_part_follows_the_fits_own_rule(pacific_fit):
    draws, band = (pacific_fit.variance(of=BOX, stat=stat) for stat in ("draws", "band"))
    close(summarise(draws.transpose("time", ...).values.reshape(60, -1), "variance")[1:], band.T)


def test_a_long_record_shows_its_slow_change_or_its_cycle(make_series, fit_quickly, drawn):
    data = make_series(144, 3).assign_coords(time=pd.date_range("2000", periods=144, freq="MS"))
    data = data * (1.5 + np.cos(data.time.dt.month * np.pi / 6))
    fit = fit_quickly(data, model=cx.Model(cx.SquaredExponential() + cx.Periodic("1 year")))
    whole = fit.variance(region="r00")
    options = {"quantity": "variance", "of": "r00"}
    close(drawn(fit.plot.curve(**options, part="whole"), "mean")["y"], whole)
    running = whole.to_series().rolling(12).mean().rolling(2).mean().dropna()
    close(drawn(fit.plot.curve(**options, part="slow"), "mean")["y"], running)
    monthly = whole.groupby("time.month").mean()
    assert np.ptp(monthly.values) > 1
    plot = fit.plot.curve(**options)  # The cycle is the larger change.
    assert_allclose(drawn(plot, "mean")["y"], monthly, atol=0.05 * np.ptp(monthly.values))
    shares = fit.modes(1)["variance_share"].squeeze() * 100
    for fold, field in ((False, "time.year"), (True, "time.month")):
        *_, plot = fit.plot.modes(1, fold=fold)
        assert_allclose(drawn(plot, "Mode 1")["y"], shares.groupby(field).mean(), atol=1e-3)


def test_modes_of_a_field_are_weighted_by_area(pacific_fit, drawn):
    for options, weights, words in (
        ({}, "area", "area-weighted"),
        ({"weights": None}, None, "% of"),
    ):
        plot, _ = pacific_fit.plot.modes(1, **options, **WHEN)
        expected = pacific_fit.modes(1, weights=weights)["pattern"].sel(mode=1, **WHEN)
        close(drawn(plot, "cells")["image"][0], expected)
        assert f"{words} variance" in title(plot)


def test_groups_stand_side_by_side(make_series, fit_quickly, drawn):
    data = make_series(40, 3).assign_coords(site=("time", list("ab") * 20))
    fit, pair = fit_quickly(data, x=["site", "time"]), {"region": "r00", "region2": "r01"}
    expected = fit.correlation(pair, at={"site": ["a", "b"], "time": data.time.values})
    plot = fit.plot.pair("r00", "r01")
    close([drawn(plot, name)["y"] for name in ("mean", "mean 2")], expected.transpose("site", ...))
    close(drawn(fit.plot.pair("r00", "r01", site="b"), "mean")["y"], expected.sel(site="b"))
    dots = drawn(fit.plot.pair("r00", "r01", along="site", **WHEN), "mean")
    close([dots["x"], dots["y"]], [[0, 1], expected.sel(WHEN)])
    for site, plot in zip("ab", fit.plot.series("r00"), strict=True):
        close(drawn(plot, "data")["y"], data.sel(region="r00")[data.site == site])
    _, unseen = fit.plot.matrix(site=["a", "population"], **WHEN)
    close(drawn(unseen, "cells")["image"][0], fit.correlation(at={"site": "population", **WHEN}))
    assert "site = population" in title(unseen)


def test_lags(make_field, fit_quickly, drawn):
    data = make_field(("lat", "lon"), (2, 2), lat=[0, 5], lon=[0, 5])
    fit, south = fit_quickly(data, lags=[2]), (data.lat == 0).rename("the south")
    plot = fit.plot.curve(of=south, against=(5, 5), lag2=[0, 2])
    expected = fit.correlation(of=south, lat2=5, lon2=5, lag2=2).sel(lag=0)
    close(drawn(plot, "mean 2")["y"], expected)
    _, later = fit.plot.map(against=south, lag=[0, 2], **WHEN)
    close(drawn(later, "cells")["image"][0], fit.correlation(against=south, lag=2, **WHEN)[..., 0])
    assert title(later) == "Correlation with the south · the south leads by 2 weeks · 2020-03-01"
    labels = [item.label.value for item in hv.render(plot).legend[0].items]
    assert labels == ["95% interval", "no lag", "the south leads by 2 weeks"]
    assert "5°N, 5°E leads by 2 weeks" in title(fit.plot.pair(south, (5, 5), lag=2))
    assert "the map leads by 2 weeks" in title(fit.plot.map((0, 5), lag2=2))
    assert "the row leads by 2 weeks" in title(fit.plot.matrix(lag2=2))
    assert np.nanmax(drawn(later, "index")["y"]) == 2.5
    expected = fit.correlation(lag=0, lag2=2, **WHEN).values.reshape(4, 4)
    close(drawn(fit.plot.matrix(lag2=2, **WHEN), "cells")["image"][0], expected)
    earlier = drawn(fit.plot.map((0, 5), lag2=2, **WHEN), "cells")["image"][0]
    close(earlier.ravel(), expected[:, 1])
    with pytest.raises(cx.CovRegError, match="3 is not a label of 'lag'"):
        fit.plot.map((0, 5), lag=3)
    with pytest.raises(cx.CovRegError, match=r"cannot select on \['lag2'\]"):
        fit.plot.series((0, 5), lag2=2)


def test_ranked_series_are_scores_in_curves_and_values_in_series(make_series, fit_quickly, drawn):
    data = make_series(60, 2)
    rain = np.expm1(data[:, 0].clip(0)).drop_vars("region").assign_attrs(units="mm")
    both = xr.Dataset({"rain": rain, "heat": data[:, 1].drop_vars("region")})
    fit = fit_quickly(both, model=cx.Model(margins={"rain": "rank"}))
    plot, simulated = fit.plot.series("rain"), fit.sample_predictive(draws=1000, seed=0)["rain"]
    assert hv.render(plot).yaxis[0].axis_label == "rain (mm)"
    assert drawn(plot, "band")["y"].min() == 0
    assert drawn(plot, "mean")["y"].mean() == pytest.approx(simulated.mean().item(), rel=0.1)
    labels = {
        "Variance of latent normal scores": fit.plot.curve("variance", of="rain"),
        "Variance (K²)": fit.plot.curve("variance", of="heat"),
        "Correlation using latent normal scores": fit.plot.pair("rain", "heat"),
    }
    assert [hv.render(one).yaxis[0].axis_label for one in labels.values()] == list(labels)
    # A window of the values themselves would give a variance in mm².
    window = drawn(fit.plot.curve("variance", of="rain", window=True), "window")["y"]
    assert window.max() < 2 < rain.var()


def test_jumps_are_marked_where_given_or_clear(make_series, fit_quickly, drawn):
    data = make_series(60, 3)
    model = cx.Model(cx.Step() + cx.Step(at="2020-03-04"))
    fit = fit_quickly(data + 8 * (np.arange(60) >= 40)[:, None], model=model)
    plot, found = fit.plot.series("r00"), fit.steps().isel(step=0)
    assert found["clear"]
    assert_array_equal(drawn(plot, "jump")["x"], [found["likeliest"].values])
    assert_array_equal(drawn(plot, "jump interval")["x"][:2], found["interval"])
    assert_array_equal(drawn(plot, "given jumps")["x"], [np.datetime64("2020-03-04")])


def test_an_index_of_a_dataset_with_unlike_variables(make_series, fit_quickly, drawn):
    wind = make_series(30, 3).assign_attrs(units="m s-1")
    fit = fit_quickly(xr.Dataset({"wind": wind, "heat": make_series(30, 1, 1).squeeze(drop=True)}))
    index = {"variable": "wind"}
    plot = fit.plot.curve("regression", of={"variable": "heat"}, against=index)
    close(drawn(plot, "mean")["y"], fit.regression(of={"variable": "heat"}, against=index))
    assert hv.render(plot).yaxis[0].axis_label == "Regression slope (K per m s⁻¹)"
    bars = drawn(fit.plot.map(against={"variable": "heat"}, variable="wind", **WHEN), "cells")
    expected = fit.correlation(against={"variable": "heat"}, **WHEN)
    close(bars["shade"], np.sort(expected[expected["variable"] == "wind"])[::-1])


def test_a_dimension_may_share_a_new_arguments_name(make_series, fit_quickly):
    fit = fit_quickly(make_series(20, 3).rename(region="quantity"))
    assert title(fit.plot.map(quantity="r01")).startswith("Correlation with r01")


@pytest.mark.parametrize(
    ("units", "written", "square"),
    [
        ("degC", "°C", "°C²"),
        ("K", "K", "K²"),
        ("kg m-2 s^-1", "kg m⁻² s⁻¹", "kg² m⁻⁴ s⁻²"),
        ("mm/day", "mm/day", "(mm/day)²"),
        ("mm per day", "mm per day", "(mm per day)²"),
        ("ppm CO2", "ppm CO2", "(ppm CO2)²"),
        ("1e-3", "1e-3", "(1e-3)²"),
    ],
)
def test_units_are_typeset(units, written, square):
    assert (typeset(units), squared(units)) == (written, square)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plot: plot.curve(of="r00"), "Give against="),
        (lambda plot: plot.curve("variance"), "with of="),
        (lambda plot: plot.curve("variance", of="r00", against="r01"), "no second series"),
        (lambda plot: plot.curve("variance", of="r00", stat="sd"), "'hdi' or 'band'"),
        (lambda plot: plot.curve("variance", of="r00", part="slow"), "no cycle"),
        (lambda plot: plot.curve("mean", of="r00", window=9), "Leave out window"),
        (lambda plot: plot.map("r00", against="r01"), "the same argument"),
        (lambda plot: plot.map(against=["r00", "r01"]), "one series or index"),
        (lambda plot: plot.map(quantity="variance", fade=True), "Leave it out"),
        (lambda plot: plot.map("r00", time=["2020-03-01", "2020-04-01"]), "not a list"),
        (lambda plot: plot.difference("variance", HALVES[0]), "both before and after"),
        (lambda plot: plot.difference("variance", panels="before"), "panels takes"),
        (lambda plot: plot.difference("variance", *HALVES, **WHEN), "in before and in after"),
    ],
)
def test_mistakes_are_named(small_fit, call, message):
    with pytest.raises(cx.CovRegError, match=message):
        call(small_fit.plot)
