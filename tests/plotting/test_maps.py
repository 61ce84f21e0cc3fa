"""Maps and matrices put the fit's numbers at their true places."""

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import covreg_xr as cx
from covreg_xr.plotting.charts.chart import Focus
from covreg_xr.plotting.charts.maps import correlation_map
from covreg_xr.plotting.geography.insets import with_insets
from covreg_xr.plotting.interactive import render
from covreg_xr.plotting.source.reader import Reader

WHEN = {"time": "2020-03-01"}


def square(name, x, y):
    ring = [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "properties": {"kind": "county", "id": name}, "geometry": geometry}


def test_an_even_grid_is_an_image_in_one_piece_across_the_date_line(make_field, fit_quickly, drawn):
    data = make_field(("lon", "lat"), (4, 3), lon=[-175, -165, 165, 175], lat=[10, 0, -10])
    data[:, 0, 0] = np.nan
    fit = fit_quickly(data)
    plot = fit.plot.map(lat=1, lon=174, method="nearest", **WHEN)
    cells = drawn(plot, "cells")
    expected = (
        fit.correlation(lat2=0, lon2=175, **WHEN).sel(lon=[165, 175, -175, -165]).sortby("lat")
    )
    assert_allclose(cells["image"][0], expected.transpose("lat", "lon"), atol=1e-5)
    assert_allclose([cells[k][0] for k in ("x", "y", "dw", "dh")], [160, -15, 40, 30])
    figure = hv.render(plot)
    colours = figure.right[0].color_mapper
    assert (colours.low, colours.high) == (-1, 1)
    assert figure.title.text == "Correlation with 175°E, 0°N · 2020-03-01"


@pytest.mark.parametrize("curved", [False, True])
def test_uneven_and_curvilinear_grids_are_meshes(curved, make_field, fit_quickly, drawn):
    lat, lon = np.array([0.0, 2, 5]), np.array([10.0, 12, 15, 19])
    if curved:
        lat, lon = lat[:, None] + 0.1 * lon, lon + 0.2 * lat[:, None]
        data = make_field(("j", "i"), (3, 4), lat=(("j", "i"), lat), lon=(("j", "i"), lon))
    else:
        data = make_field(("lat", "lon"), (3, 4), lat=lat, lon=lon)
    data[:, 2, 1] = np.nan
    fit = fit_quickly(data)
    reader = Reader(fit)
    chart = correlation_map(reader, Focus((8,), 0, 0))
    assert isinstance(chart.draw().get(0), hv.QuadMesh)
    cells = drawn(chart.draw(), "cells")
    if curved:
        centres = zip(np.mean(cells["xs"], axis=1), np.mean(cells["ys"], axis=1), strict=True)
    else:
        centres = zip(
            (cells["left"] + cells["right"]) / 2, (cells["top"] + cells["bottom"]) / 2, strict=True
        )
    expected = fit.correlation(**WHEN).values.reshape(12, 12)[0]
    assert_allclose(
        cells["shade"], expected[[chart.pick(*centre) for centre in centres]], atol=1e-5
    )
    # What a redraw sends must be in the order of the first drawing.
    assert_allclose(render.columns(chart.drawing())["cells"]["shade"], cells["shade"])


def test_stations_of_another_variable(make_field, fit_quickly, drawn):
    places = {"lat": ("site", [51.9, 54.2, 53.4]), "lon": ("site", [-10.3, -10.0, -6.3])}
    wind = make_field(("site",), (3,), site=["a", "b", "c"], **places)
    fit = fit_quickly(xr.Dataset({"wind": wind, "rain": wind.roll(time=1) + wind}))
    cells = drawn(fit.plot.map(("wind", "b"), of=("rain", "a"), **WHEN), "cells")
    expected = fit.correlation(variable="rain", variable2="wind", site2="b", **WHEN)
    assert_allclose(cells["shade"], expected, atol=1e-5)
    assert_allclose([cells["x"], cells["y"]], [wind.lon, wind.lat])


def test_regions_are_joined_by_name(small_fit, drawn):
    features = [square("R03", 0, 0), square("r01", 1, 0), square("elsewhere", 2, 0)]
    outlines = {"type": "FeatureCollection", "features": features}
    cells = drawn(small_fit.plot.map("r00", boundaries=outlines, **WHEN), "cells")
    west_first = np.argsort([np.min(xs[0][0]) for xs in cells["xs"]])
    expected = small_fit.correlation(region=["r03", "r01"], region2="r00", **WHEN)
    assert_allclose(cells["shade"][west_first], expected, atol=1e-5)


def test_a_far_region_moves_into_an_inset_clear_of_the_rest():
    corners = [(x, y) for x in range(5) for y in range(3)] + [(-30, 20)]
    rings = [np.array(square("", *one)["geometry"]["coordinates"][0], float) for one in corners]
    moved, frames = with_insets(rings, np.arange(len(rings)))
    assert_allclose(moved[:-1], rings[:-1])
    assert ((moved[-1] > [0, -2]) & (moved[-1] < [5, 0])).all()
    assert len(frames) and not len(with_insets(rings[:-1], np.arange(15))[1])


def test_without_geography_bars_are_sorted_and_may_fade(make_series, fit_quickly, drawn):
    data = make_series(60, 5)
    # One series is made exactly uncorrelated with the chosen one.
    data[:, 3] -= xr.cov(data[:, 3], data[:, 1]) / data[:, 1].var(ddof=1) * data[:, 1]
    fit, row = fit_quickly(data, draws=40), {"region2": "r01", **WHEN}
    expected = fit.correlation(row)
    ranked = np.argsort(-expected.values)
    interval = fit.correlation(row, stat="hdi").values[ranked]
    doubtful = (interval[:, 0] <= 0) & (interval[:, 1] >= 0)
    cells = drawn(fit.plot.map("r01", fade=True, **WHEN), "cells")
    assert_allclose(cells["value"], expected[ranked], atol=1e-5)
    assert doubtful.any() and not doubtful.all()
    assert list(np.abs(cells["shade"]) < np.abs(cells["value"]) / 2) == list(doubtful)


@pytest.mark.parametrize("quantity", ["correlation", "covariance", "partial_correlation"])
def test_matrix_at_a_new_date(quantity, small_fit, drawn):
    at = {"time": "2020-03-04"}
    (image,) = drawn(small_fit.plot.matrix(quantity, at=at), "cells")["image"]
    assert_allclose(image, getattr(small_fit, quantity)(at=at), atol=1e-5)
    (part,) = drawn(small_fit.plot.matrix(quantity, region=["r04", "r01"], at=at), "cells")["image"]
    assert_allclose(part, image[np.ix_([4, 1], [4, 1])], atol=1e-5)


def test_clustering_puts_like_series_together(make_series, fit_quickly, drawn):
    data = make_series(60, 6) * 0.2
    data += np.tile(np.random.default_rng(3).standard_normal((60, 2)), 3)
    (image,) = drawn(fit_quickly(data).plot.matrix(order="clustered"), "cells")["image"]
    assert ((image > 0.6) == np.kron(np.eye(2), np.ones((3, 3)))).all()


def test_a_large_matrix_shows_a_stated_subset(make_field, fit_quickly):
    data = make_field(("lat", "lon"), (15, 20), lat=np.arange(15.0), lon=np.arange(20.0))
    plot = fit_quickly(data, draws=4, tune=4).plot.matrix()
    side = len(plot.get(0).dimension_values(0, expanded=False))
    assert 200 < side <= 256
    assert f"{side} of 300 series" in hv.render(plot).title.text


def test_change_and_its_probability(small_fit, drawn):
    dates = ["2020-01-12", "2021-01-31"]
    draws = (
        small_fit.correlation(region2="r00", time=dates, stat="draws").diff("time").squeeze("time")
    )
    size, odds = (drawn(plot, "cells") for plot in small_fit.plot.change("r00", *dates))
    assert_allclose(size["value"], draws.mean(["chain", "draw"])[size["series"]], atol=1e-5)
    rises = (draws > 0).mean(["chain", "draw"]).where(draws.region != "r00", 0.5)
    assert_allclose(odds["value"], rises[odds["series"]], atol=1e-5)


def test_modes_and_their_shares(small_fit, drawn):
    expected = small_fit.modes(2)
    *maps, shares = small_fit.plot.modes(2, **WHEN)
    for mode, plot in enumerate(maps, 1):
        cells, own = drawn(plot, "cells"), expected.sel(mode=mode)
        assert_allclose(cells["value"], own["pattern"].sel(WHEN)[cells["series"]], atol=1e-5)
        assert_allclose(drawn(shares, f"Mode {mode}")["y"], 100 * own["variance_share"], atol=1e-3)


def test_a_fit_without_predictors_has_maps_but_no_curves(make_series, fit_quickly, drawn):
    fit = fit_quickly(make_series().drop_vars("time").rename(time="member"), "member")
    (image,) = drawn(fit.plot.matrix(), "cells")["image"]
    assert_allclose(image, fit.correlation().values.reshape(-1, 4, 4)[0], atol=1e-5)
    assert len(fit.plot.modes(2)) == 2
    with pytest.raises(cx.CovRegError, match="no predictor"):
        fit.plot.pair("r00", "r01")
