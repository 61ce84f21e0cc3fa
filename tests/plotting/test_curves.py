"""Curves along a predictor hold the fit's own numbers."""

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import covreg_xr as cx
from covreg_xr.plotting.source.window import moving


def test_pair_is_the_correlation_and_its_interval(small_fit, drawn):
    plot, pair = small_fit.plot.pair("r03", "r01"), {"region": "r03", "region2": "r01"}
    assert_allclose(drawn(plot, "mean")["y"], small_fit.correlation(pair), atol=1e-5)
    assert_array_equal(drawn(plot, "mean")["x"], small_fit.data.time)
    lower, higher = small_fit.correlation(pair, stat="hdi").transpose("hdi", ...).values
    assert_allclose(drawn(plot, "band")["y"], np.r_[higher, lower[::-1]], atol=1e-5)


def test_moving_window_is_the_sample_correlation_of_residuals(small_fit, drawn):
    residuals = (small_fit.data - small_fit.mean()).to_pandas()
    # 60 observations give windows of 15.
    expected = residuals["r00"].rolling(15, min_periods=5, center=True).corr(residuals["r02"])
    window = drawn(small_fit.plot.pair("r00", "r02"), "window")["y"]
    assert_allclose(window[7:-7], expected[7:-7], atol=1e-5)


def test_a_window_with_too_few_pairs_is_empty():
    values = np.r_[np.arange(4.0), np.full(8, np.nan)]
    assert np.isnan(moving("correlation", values, values, np.arange(12)[None])).all()


def test_series_shows_data_mean_band_and_gaps(small_fit, drawn):
    plot, data = small_fit.plot.series("r02"), small_fit.data.sel(region="r02")
    gaps = data.isnull().values
    assert gaps.any()
    assert_allclose(drawn(plot, "data")["y"], data[~gaps])
    assert_allclose(drawn(plot, "imputed")["y"], small_fit.impute().sel(region="r02")[gaps])
    assert_allclose(drawn(plot, "mean")["y"], small_fit.mean(region="r02"), atol=1e-5)
    higher, lower = np.split(drawn(plot, "band")["y"], 2)
    spread = small_fit.sample_predictive(draws=2000, seed=0).sel(region="r02").std("draw")
    assert_allclose((higher - lower[::-1]) / 2, 1.96 * spread, rtol=0.1)
    assert hv.render(plot).yaxis[0].axis_label == "cases (K)"


def test_plots_compose(small_fit):
    both = small_fit.plot.pair("r00", "r01") * hv.HLine(0) + small_fit.plot.matrix()
    assert len(hv.render(both).children) == 2


@pytest.mark.parametrize(
    "time",
    [
        xr.date_range("2001-01-01", periods=40, freq="29D", calendar="360_day"),
        xr.date_range("2001-01-01", periods=40, freq="29D", calendar="noleap"),
        pd.date_range("2001-01-01", periods=40, freq="29D", tz="Asia/Tokyo"),
        pd.date_range("2001-01-01", periods=40, freq="29D", unit="s")[::-1],
    ],
    ids=["360_day", "noleap", "zoned", "reversed"],
)
def test_every_calendar_plots_and_folds(time, make_series, fit_quickly, drawn):
    data = make_series(40, 3).assign_coords(time=time)
    fit = fit_quickly(data, model=cx.Model(kernel=cx.Periodic("1 year")))
    expected = fit.correlation(region="r00", region2="r01").sortby("time").values
    assert_allclose(drawn(fit.plot.pair("r00", "r01"), "mean")["y"], expected, atol=1e-5)
    folded = drawn(fit.plot.pair("r00", "r01", fold=True), "mean")["y"]
    assert_allclose(folded, expected[:13], atol=1e-5)
    assert "2002-02-27" in hv.render(fit.plot.matrix(time="2002-02-27")).title.text


def test_two_predictors_give_a_map_or_a_curve(make_series, fit_quickly, drawn):
    lat, lon = np.random.default_rng(0).uniform(40, 50, (2, 40))
    data = make_series(40, 3).drop_vars("time").rename(time="site")
    fit = fit_quickly(data.assign_coords(lat=("site", lat), lon=("site", lon)), "site")
    pair = {"region": "r00", "region2": "r01"}
    (image,) = drawn(fit.plot.pair("r00", "r01"), "cells")["image"]
    south_east = fit.correlation(pair, at={"lat": lat.min(), "lon": lon.max()})
    assert image[0, -1] == pytest.approx(south_east.item(), abs=1e-5)
    expected = fit.correlation(pair, at={"lat": 44.0, "lon": np.sort(lon)})
    assert_allclose(drawn(fit.plot.pair("r00", "r01", lat=44.0), "mean")["y"], expected, atol=1e-5)


def test_groups_are_chosen_by_label(make_series, fit_quickly, drawn):
    data = xr.concat([make_series(seed=1), make_series(seed=2)], pd.Index(["a", "b"], name="run"))
    fit = fit_quickly(data, by="run")
    expected = fit.correlation(run="b", region="r00", region2="r01")
    for plot in (
        fit.plot.pair("r00", "r01", run="b"),
        fit.plot.pair("r00", "r01", group={"run": "b"}),
    ):
        assert_allclose(drawn(plot, "mean")["y"], expected, atol=1e-5)
    assert_allclose(
        drawn(fit.plot.series("r01", run="b"), "data")["y"], data.sel(run="b", region="r01")
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plot: plot.pair("r00", "nowhere"), "'nowhere' is not one label of 'region'"),
        (lambda plot: plot.pair("r00", "r01", fold=True), "Periodic"),
        (lambda plot: plot.pair("r00", "r01", along="age"), "along must be"),
        (lambda plot: plot.pair("r00", "r01", colour="red"), "cannot select on"),
        (lambda plot: plot.map("r00", at="soon"), "Cannot read 'soon'"),
        (lambda plot: plot.map("r00", at={"age": 3}), "'age' is not a predictor"),
        (lambda plot: plot.map("r00", boundaries={"type": "Cake"}), "no GeoJSON"),
        (lambda plot: plot.matrix("precision"), "quantity must be"),
        (lambda plot: plot.matrix(region=["r00", "x"]), "Cannot select"),
        (lambda plot: plot.trace("luck"), "not among the quantities"),
        (lambda plot: plot.modes(0), "n must be"),
    ],
)
def test_mistakes_are_named(small_fit, call, message):
    with pytest.raises(cx.CovRegError, match=message):
        call(small_fit.plot)
