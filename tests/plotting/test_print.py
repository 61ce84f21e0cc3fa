"""Figures for print show what the interactive plots do, and need no browser and no network."""

import socket
import sys
from importlib import util

import holoviews as hv
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image

import covreg_xr as cx
from covreg_xr.cli import main
from covreg_xr.plotting.charts.drawing import image
from covreg_xr.plotting.static import projection

WHEN = {"time": "2020-03-01"}
HALVES = {"time": slice(None, "2020-04")}, {"time": slice("2020-10", None)}
BOX = {"lat": slice(-5, 5), "lon": slice(170, 190)}


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("A plot downloads."))


def artist(ax, name):
    return next(one for one in ax.get_children() if one.get_gid() == name)


def test_a_curve_has_the_fits_numbers_its_units_and_its_width(small_fit, tmp_path):
    figure = small_fit.plot.for_print(width_mm=89).curve("variance", of="r01")
    (ax,) = figure.axes
    assert_allclose(artist(ax, "mean").get_ydata(), small_fit.variance(region="r01"), atol=1e-5)
    assert ax.get_ylabel() == "Variance (K²)"
    for name in ("a.png", "a.pdf"):
        figure.savefig(tmp_path / name)
    with Image.open(tmp_path / "a.png") as saved:
        assert saved.width == int(89 / 25.4 * 300)
    assert b"/FontFile2" in (tmp_path / "a.pdf").read_bytes()
    assert figure._repr_png_()[0].startswith(b"\x89PNG")


def test_a_difference_on_given_axes_is_the_interactive_one(pacific_fit, drawn):
    figure = Figure()
    ax, options = figure.add_subplot(), {"against": BOX, "panels": "difference"}
    assert pacific_fit.plot.for_print(ax=ax).difference("correlation", *HALVES, **options) is figure
    (plot,) = pacific_fit.plot.difference("correlation", *HALVES, **options)
    cells = artist(ax, "cells").get_array().filled(np.nan)
    assert_allclose(cells, drawn(plot, "cells")["image"][0], atol=1e-6)
    dots = drawn(plot, "clear")
    assert_allclose(artist(ax, "clear").get_offsets().T, [dots["x"], dots["y"]])
    assert "170°W" in [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize(
    ("call", "panels"),
    [
        (lambda plot: plot.series("r02"), 1),
        (lambda plot: plot.matrix(), 1),
        (lambda plot: plot.difference("variance", *HALVES), 2),
        (lambda plot: plot.modes(1), 2),
        (lambda plot: plot.diagnostics(), 3),
    ],
)
def test_every_panel_lies_on_the_page(small_fit, call, panels):
    figure = call(small_fit.plot.for_print())
    assert len(figure.axes) == panels
    inside = figure.get_tightbbox()
    assert (inside.min > -0.01).all() and (inside.max < figure.get_size_inches() + 0.01).all()


def test_labels_stay_text(make_series, fit_quickly, tmp_path):
    data = make_series(20, 2).assign_coords(region=[r"$\nonsense$", "_b"])
    paper = fit_quickly(data.assign_attrs(units=r"$\no$")).plot.for_print()
    figure = paper.curve("variance", of=[r"$\nonsense$", "_b"])
    figure.savefig(tmp_path / "a.svg")
    assert len(figure.axes[0].get_legend().get_texts()) == 3


@pytest.mark.parametrize(
    ("lon", "lat", "cape"),
    [
        (np.arange(0, 360, 10), np.arange(-80, 81, 10), (291.9, -55.6)),  # Cape Horn
        (np.arange(-180, 180, 10), np.arange(-80, 81, 10), (-68.1, -55.6)),
        (np.arange(170, 200, 5), np.arange(55, 71, 5), (191.9, 65.6)),  # Cape Prince of Wales
        (np.arange(-190, -160, 5), np.arange(55, 71, 5), (-168.1, 65.6)),
    ],
)
def test_coasts_lie_in_the_maps_own_longitudes(lon, lat, cape):
    lines = image(lon, lat, None).lines
    assert np.nanmin(np.hypot(*(lines - cape).T)) < 0.3
    assert np.nanmax(np.abs(np.diff(lines[:, 0]))) < 10


def test_coasts_are_the_default_on_the_earth_alone(pacific_fit):
    def has_coasts(**options):
        figure = hv.render(pacific_fit.plot.map(against=BOX, **options))
        return figure.select_one({"name": "lines"}) is not None

    assert has_coasts() and has_coasts(boundaries="coastlines")
    assert not has_coasts(boundaries=False)
    assert not len(image(np.arange(50), np.arange(50), ("x", "y")).lines)


def test_a_projection_is_centred_on_the_map_and_keeps_cells_in_place(pacific_fit):
    crs = pytest.importorskip("cartopy.crs")
    figure = pacific_fit.plot.for_print(projection="Robinson").map(against=BOX, **WHEN)
    (ax,) = figure.axes
    assert abs(ax.projection.proj4_params["lon_0"]) == 180
    figure.canvas.draw()
    pixels, cells = np.asarray(figure.canvas.buffer_rgba())[::-1], artist(ax, "cells")
    x, y = ax.transData.transform(ax.projection.transform_point(-162, 13, crs.PlateCarree()))
    expected = pacific_fit.correlation(against=BOX, lat=15, lon=195, **WHEN).item()
    assert_allclose(pixels[int(y), int(x)], cells.to_rgba(expected, bytes=True), atol=2)


def test_no_coast_runs_across_a_projections_seam(pacific_fit):
    crs = pytest.importorskip("cartopy.crs")
    ax = Figure().add_subplot(projection=crs.Robinson())
    pacific_fit.plot.for_print(ax=ax).map(against=BOX)
    x = artist(ax, "lines").get_xdata() / ax.projection.x_limits[1]
    assert np.nanmin(x) < -0.9 and np.nanmax(x) > 0.9 and np.nanmax(np.abs(np.diff(x))) < 0.05


def test_the_default_projection_suits_the_extent(monkeypatch):
    pytest.importorskip("cartopy")
    extents = {
        "Robinson": (np.arange(0, 360, 10), [-80, 0, 80]),
        "SouthPolarStereo": (np.arange(0, 360, 10), [-80, -70]),
        "AlbersEqualArea": ([-10, 10, 30], [40, 50, 60]),
        "NoneType": ([120, 200, 280], [-20, 0, 20]),
    }
    maps = {name: image(*extent, None) for name, extent in extents.items()}
    assert [type(projection.choose("auto", one)).__name__ for one in maps.values()] == list(maps)
    monkeypatch.setitem(sys.modules, "cartopy", None)
    assert util.find_spec("cartopy") is None
    assert projection.choose("auto", maps["Robinson"]) is None
    with pytest.raises(cx.CovRegError, match="pip install cartopy"):
        projection.require_projection("Robinson")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width_mm": 3.5}, "between 40 and 2000"),
        ({"projection": "Flat"}, "Cartopy"),
        ({"ax": "left"}, "Matplotlib axes"),
        ({"ax": Figure().subplots(2)}, "1 panels, and ax holds 2"),
        ({"ax": Figure().subplots(), "width_mm": 89}, "its own size"),
    ],
)
def test_mistakes_are_named(small_fit, options, message):
    with pytest.raises(cx.CovRegError, match=message):
        small_fit.plot.for_print(**options).series("r00")


def test_the_command(pacific_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pacific_fit.save("fit.nc")

    def run(words):
        return CliRunner().invoke(main, ["plot", "fit.nc", *words.split()])

    box = "--against lat=-5..5,lon=170..-170"
    halves = "--before time=..2020-04 --after time=2020-10.."
    for words, title in {
        f"map regression {box} --at time=2020-03-01": "Regression on 10°S–10°N, 170°E–170°W",
        f"difference {box} {halves} --panels difference": "Clear change (FDR 5%)",
        "curve variance --of lat=15,lon=195 --stat band": "Variance of 15°N, 165°W",
    }.items():
        assert run(f"{words} -o a.svg --overwrite").exit_code == 0
        assert title in (tmp_path / "a.svg").read_text(encoding="utf-8")
    for words, message in {
        "map -o a.svg": "--overwrite",
        "map -o a.jpg": ".pdf, .svg or .png",
        "map --stat band -o b.png": "--stat does not apply to map",
        "curve --of lat=15,lon=195 -o b.png": "Give --against",
        "trace --sel lat=5 -o b.png": "a group alone",
    }.items():
        result = run(words)
        assert result.exit_code == 2 and message in result.output
