"""Categorical predictors, and the kernel that pools their groups."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.cli.kernels import parse_kernel
from covreg_xr.data.layout import build_layout
from covreg_xr.data.places import Ruler
from covreg_xr.model.bases.crossed import fixed_basis
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels.binding import bind
from covreg_xr.model.kernels.pooling import with_groups
from tests.sampling.problems import interrupt_at

SE, SITE = cx.SquaredExponential(), cx.Groups("site")
AXES = Axis("t"), Axis("site", "category")
X = np.column_stack([np.tile(np.arange(10.0), 3), np.repeat([0.0, 1, 2], 10)])
SITES, LEVELS, CORRELATIONS = ["north", "east", "south"], [4.0, 0, -4], [0.8, 0.7, -0.8]


@pytest.fixture(scope="module")
def sites():
    """Two series at three sites, on (site, time, series)."""
    z = np.random.default_rng(0).standard_normal((3, 60, 2))
    r = np.array(CORRELATIONS)[:, None]
    z[..., 1] = r * z[..., 0] + np.sqrt(1 - r**2) * z[..., 1]
    coords = {"site": SITES, "time": np.arange(60), "series": ["a", "b"]}
    return xr.DataArray(z + np.array(LEVELS)[:, None, None], coords)


@pytest.fixture(scope="module")
def fit(sites, fit_quickly):
    return fit_quickly(sites, ["site", "time"], x=["time", "site"], draws=40, tune=70)


def test_a_product_is_a_shared_curve_with_levels_and_curves_that_sum_to_zero():
    shared, levels, curves = bind(cx.SquaredExponential(3.0) * SITE, AXES, X)
    smooth = np.exp(-((X[:, :1] - X[:, 0]) ** 2) / 18)
    contrast = (X[:, 1:] == X[:, 1]) - 1 / 3
    for term, dense in ((shared, smooth), (levels, contrast), (curves, smooth * contrast)):
        features = fixed_basis(term, X, 100).features(X)
        np.testing.assert_allclose(features @ features.T, dense, atol=1e-3)
    assert bind(SE + SITE + SE * SITE, AXES, X) == bind(SE * SITE, AXES, X)


@pytest.mark.parametrize(
    ("given", "chosen"),
    [
        (cx.Model(), cx.Model(SE * SITE)),
        (cx.Model(cx.Constant(), mean_kernel=SE), cx.Model(cx.Constant(), mean_kernel=SE * SITE)),
        (cx.Model(cx.Matern(on="t")),) * 2,
        (cx.Model(SE + SITE),) * 2,
    ],
)
def test_a_kernel_without_on_gets_the_groups(given, chosen):
    assert with_groups(given, AXES, X) == chosen


def test_results_carry_the_labels(fit):
    assert fit.model == cx.Model(SE * SITE)
    assert "site (groups east, north, south)" in repr(fit)
    assert "covariance_time_by_site" in fit.length_scales()
    found = fit.correlation(series="a", series2="b").mean("time").sel(site=SITES)
    np.testing.assert_allclose(found, CORRELATIONS, atol=0.2)
    np.testing.assert_allclose(fit.mean().mean(["time", "series"]), LEVELS, atol=0.4)


def test_a_misspelt_group_is_refused(fit):
    for labels in ("Est", ["east", "Est"], xr.DataArray(["Est"], dims="point")):
        with pytest.raises(cx.CovRegError, match=r"no group 'Est'.*'east'.*'population'"):
            fit.mean(at={"site": labels, "time": 30})


def test_the_population_is_a_new_group(fit, sites):
    draws = fit.mean(at={"site": ["east", "population"], "time": 30}, stat="draws", series="a")
    seen, new = (draws.sel(site=label) for label in ("east", "population"))
    assert new.quantile(0.05) < -3 < new.median() < 3 < new.quantile(0.95)
    assert seen.std() < 0.4
    assert np.isfinite(fit.log_score(sites.assign_coords(site=["west", "east", "up"]))).all()


def test_it_saves_loads_and_resumes(fit, sites, fit_quickly, tmp_path, monkeypatch):
    at = {"site": ["south", "population"], "time": [3, 90]}
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(
        cx.load(tmp_path / "fit.nc").covariance(at=at), fit.covariance(at=at)
    )
    monkeypatch.setattr("covreg_xr.sampling.running.workers.Threads.stretch_seconds", 0)
    options = {"dims": ["site", "time"], "x": "site", "draws": 4, "tune": 4}
    whole = fit_quickly(sites, **options)
    assert whole.model == cx.Model(SITE)
    options["checkpoint"] = tmp_path / "run"
    assert fit_quickly(sites, progress=interrupt_at(0.7), **options).partial
    xr.testing.assert_identical(fit_quickly(sites, **options).variance(), whole.variance())


def test_numbers_categoricals_and_parts_of_dates_can_be_labels(make_series):
    data = make_series(60).assign_coords(code=("time", np.arange(60) % 3 * 10))
    typed = data.assign_coords(code=("time", pd.Categorical(data.code.values)))
    assert not build_layout(data, "time", "code").predictors[0].labels
    for layout in build_layout(data, "time", grouped=["code"]), build_layout(typed, "time", "code"):
        code = layout.predictors[-1]
        assert code.labels == (0, 10, 20)
        assert code.columns(xr.DataArray(["10", "15"]))[0].values.tolist() == [1, -1]
    season, month = build_layout(
        data, "time", ["time.season", "time.month"], grouped=["time.month"]
    ).predictors
    assert (season.labels, len(month.labels)) == (("DJF", "JJA", "MAM", "SON"), 12)


def test_sites_are_replicates_but_the_phases_of_one_record_are_not(sites, make_series):
    long = sites.stack(row=["site", "time"]).reset_index("row")
    places = Ruler(build_layout(long, "row", ["time", "site"])).fitted[0]
    assert len(np.unique(places[:, 0])) == 3
    phases = make_series().assign_coords(phase=("time", ["warm", "warm", "cold", "cold"] * 10))
    places = Ruler(build_layout(phases, "time", "phase")).fitted[0]
    np.testing.assert_allclose(places, np.column_stack([np.zeros(40), np.arange(40)]))


def test_a_text_column_of_a_table_is_a_predictor(tmp_path):
    rows = (f"{i},{'girl' if i % 2 else 'boy'},{i * i % 7}.5,{i % 5}.1" for i in range(3, 13))
    (tmp_path / "t.csv").write_text("\n".join(["age,sex,fev,height", *rows]))
    data = cx.read_table(tmp_path / "t.csv", x=["age", "sex"])
    assert build_layout(data, "row", ["age", "sex"]).predictors[1].labels == ("boy", "girl")
    assert parse_kernel("se * groups(sex)") == SE * cx.Groups("sex")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (cx.Model(cx.Matern(on="site")), r"labels, with no distance.*cx.Groups\(on='site'\)"),
        (cx.Model(cx.Groups("plot")), "'plot', which is not among the predictors"),
        (cx.Model.paper(), "no place for the labels of 'site'"),
    ],
)
def test_what_cannot_be_grouped_is_refused(sites, fit_quickly, model, message):
    with pytest.raises(cx.CovRegError, match=message):
        fit_quickly(sites, ["site", "time"], x=["time", "site"], model=model)
