"""`lags=`: the later values as further series."""

import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import covreg_xr as cx
from covreg_xr.cli import main
from covreg_xr.data.lags import with_lags
from covreg_xr.data.layout import build_layout

pytestmark = pytest.mark.filterwarnings("ignore::covreg_xr.CovRegWarning")
STEPS = {
    "months": pd.date_range("2000-01-01", periods=30, freq="MS"),
    "ends of quarters": pd.date_range("2000-01-01", periods=30, freq="QE"),
    "days over a change of clocks": pd.date_range("2021-03-20", periods=30, tz="Europe/Paris"),
    "noleap": xr.date_range("2000-01-01", periods=30, freq="MS", calendar="noleap"),
    "periods": pd.period_range("2000-01", periods=30, freq="M"),
    "numbers": np.float32(1950 + np.arange(30) / 12),
}


@pytest.mark.parametrize("name", STEPS)
def test_steps_are_counted_by_label_across_missing_and_shuffled_rows(name):
    kept = np.random.default_rng(0).permutation(np.r_[:8, 20:25, 26:30])
    data = xr.DataArray(np.arange(30.0), {"time": STEPS[name]})[kept]
    found = with_lags(build_layout(data, "time"), [2, -1]).data["y"]
    later = kept[:, None] + [-1, 0, 2]
    np.testing.assert_equal(found.values, np.where(np.isin(later, kept), later, np.nan))


@pytest.mark.parametrize(
    ("coords", "lags", "message"),
    [
        ({}, [0.5], "whole numbers of steps"),
        ({}, [], "whole numbers of steps"),
        ({}, [3], "Fewer than two pairs"),
        ({}, {"depth": [1]}, "must name one of 'time'"),
        ({"time": [0, 1, 2.5, 3.7]}, [1], "is not so"),
        ({"time": [0, 1, 1, 2]}, [1], "each once"),
        ({"lag": 1}, [1], "need the name 'lag'"),
    ],
)
def test_what_has_no_lags_is_refused(coords, lags, message):
    with pytest.raises(cx.CovRegError, match=message):
        xr.DataArray(np.arange(4.0), coords, "time").covreg.fit("time", lags=lags)


def test_lags_run_along_the_dates_or_the_named_dimension():
    data = xr.DataArray(np.arange(90.0).reshape(3, 30), dims=("depth", "time"))
    with pytest.raises(cx.CovRegError, match="Name one"):
        with_lags(build_layout(data, ["depth", "time"]), [1])
    layout = build_layout(data.assign_coords(time=STEPS["months"]), ["depth", "time"])
    for lags, dim in (([1], "time"), ({"depth": [1]}, "depth")):
        found = with_lags(layout, lags).data["y"].sel(lag=1)
        np.testing.assert_equal(found.values, data.shift({dim: -1}).values)


@pytest.fixture(scope="module")
def data():
    """The second series repeats the first, two steps later."""
    noise = np.random.default_rng(0).standard_normal((122, 3))
    noise[52, 0] = 2  # it becomes a gap, far from the mean
    values = np.column_stack([noise[2:, 0], noise[:-2, 0] + 0.2 * noise[2:, 1], noise[2:, 2]])
    coords = {"time": pd.date_range("2000-01-01", periods=120), "site": ["a", "b", "c"]}
    return xr.DataArray(values, coords, name="level")


@pytest.fixture(scope="module")
def fit(data, fit_quickly, tmp_path_factory):
    path = tmp_path_factory.mktemp("lags") / "fit.nc"
    fit_quickly(data.where(data != data[50, 0]), lags=[0, 2], tune=40).save(path)
    return cx.load(path)


def test_a_series_correlates_with_the_one_that_follows_it(fit, data):
    pair = fit.correlation(site="a", site2="b").mean("time")
    assert pair.sel(lag=0, lag2=2) > 0.9 and abs(pair.sel(lag=2, lag2=0)) < 0.3
    assert fit.data.identical(data.where(data != data[50, 0])) and fit.settings["lags"] == [0, 2]
    assert fit.extend(1, progress=False).sample_predictive(draws=1).sizes["lag"] == 2


def test_an_index_has_each_lag_unless_its_weights_name_one(fit):
    matrix, mask = fit.covariance(), fit.data.site != "c"
    rows, columns = matrix.sel(site=["a", "b"]).mean("site"), {"site2": ["a", "b"]}
    for found, expected in (
        (fit.covariance(of=mask), rows),
        (fit.covariance(against=mask), matrix.sel(columns).mean("site2")),
        (fit.covariance(of=mask, against={"site": ["a", "b"]}), rows.sel(columns).mean("site2")),
        (fit.covariance(of={"site": ["a", "b"], "lag": 2}), rows.sel(lag=2, drop=True)),
        (fit.covariance(of=mask, lag=0, lag2=2), rows.sel(lag=0, lag2=2)),
    ):
        xr.testing.assert_allclose(found, expected.transpose(*found.dims), atol=1e-5)


def test_later_values_fill_a_gap_and_are_not_scored(fit, data):
    filled = fit.impute()
    assert filled.dims == data.dims and "lag" not in filled.coords
    assert abs(filled[50, 0] - data[52, 1]) < 0.3
    xr.testing.assert_allclose(fit.impute(fit.data[40:60]), filled[40:60], atol=1e-4)
    assert fit.impute(fit.data[50]).notnull().all()
    changed = data.where(data.time != data.time[12], 9)
    scores = [fit.log_score(one) for one in (data, changed)]
    assert (scores[0] != scores[1]).values.nonzero()[0].tolist() == [12]
    assert set(scores[0].coords) == {"time"}
    back = fit.reconstruct(fit.project(fit.data, n=6))
    xr.testing.assert_allclose(back.sel(lag=0, drop=True), filled, atol=1e-4)


def test_groups_of_a_dataset_from_the_command_line(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    both = xr.concat([data[:30], 2 * data[:30]], pd.Index([1, 2], name="run"))
    xr.Dataset({"level": both, "total": both.sum("site") ** 2}).to_netcdf("data.nc")
    line = "fit data.nc --dims time --by run --lags time=0,1 --draws 4 --tune 4 -o fit.nc"
    assert CliRunner().invoke(main, shlex.split(line)).exit_code == 0
    fit = cx.load("fit.nc")
    found = fit.regression(against={"variable": "total"}, lag=1, lag2=0)
    assert dict(found.sizes) == {"run": 2, "time": 30, "series": 4}
    xr.testing.assert_equal(fit.impute(), fit.data)
    line = "export fit.nc regression --against variable=total --sel lag=1 --sel lag2=0 -o a.csv"
    assert CliRunner().invoke(main, shlex.split(line)).exit_code == 0
    np.testing.assert_allclose(pd.read_csv("a.csv")["regression"], found.values.ravel())


def test_diagnostics_name_each_series_and_its_lag(make_series, fit_quickly):
    labels = fit_quickly(make_series(30, 2), lags=[0, 3]).diagnostics().quantity.values
    assert any(one.startswith("variance of r01 (lag 3) at ") for one in labels)
