"""`groupby=`, parts of dates and `given=`, against each draw's matrices written out in full."""

from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from xarray.groupers import BinGrouper, SeasonGrouper, TimeResampler

import covreg_xr as cx
from covreg_xr.results import tiles
from covreg_xr.results.modes import of_mean
from covreg_xr.results.quantities import curves
from tests.dense import normalised
from tests.results.test_quantities import CLOSE, MATRICES, reference


def flat(draws):
    return draws.values.reshape(*draws.shape[:-2], -1)


def assert_averages(call, draws, **options):
    """`draws` lie on (sample, groups, series), and are averaged already."""
    xr.testing.assert_allclose(call(**options), draws.mean("sample"), **CLOSE)
    own = flat(call(**options, stat="draws"))
    np.testing.assert_allclose(own, draws.transpose(..., "sample"), **CLOSE)
    interval = call(**options, stat="hdi", prob=0.8)
    np.testing.assert_allclose(interval[:2], array_stats.hdi(own[:2], 0.8), **CLOSE)


@pytest.mark.parametrize("quantity", [*MATRICES, "variance", "mean"])
def test_each_draw_is_averaged(fit, dense_of, quantity, pieces, monkeypatch):
    monkeypatch.setattr(curves, "_SPAN", 256 if tiles.HELD_SIZE > 2000 else 7)
    call, draws = getattr(fit, quantity), reference(fit, dense_of, quantity)
    assert_averages(call, draws.groupby("time.month").mean(), groupby="time.month")
    xr.testing.assert_allclose(call(groupby=()), draws.mean(["sample", "time"]), **CLOSE)


@pytest.fixture(scope="module")
def years(make_series, fit_quickly):
    """Four years of months, with gaps, and a label for each row."""
    data = make_series(48, 3).assign_coords(time=pd.date_range("2000", periods=48, freq="MS"))
    data = data.assign_coords(phase=("time", np.resize(["warm", "cold", "cold"], 48)))
    return fit_quickly(data.where(np.random.default_rng(0).random(data.shape) > 0.1))


KEYS = {
    "season": lambda time: "time.season",
    "a coordinate": lambda time: "phase",
    "two keys": lambda time: ["time.year", "time.season"],
    "pairs without a point": lambda time: ["time.month", "phase"],
    "an array": lambda time: (time.dt.year > 2001).rename("late"),
    "an array with gaps": lambda time: time.dt.year.where(time.dt.month > 3),
    "seasons that overlap": lambda time: {"time": SeasonGrouper(["DJFM", "MAM", "JJAS"])},
    "bins": lambda time: {"time.year": BinGrouper([1990, 1995, 2001, 2005])},
    "a resampler": lambda time: {"time": TimeResampler("2YS")},
}


@pytest.mark.parametrize("name", KEYS)
def test_it_takes_what_xarray_takes(years, name):
    key, draws = KEYS[name](years.data.time), years.correlation(region2="r00", stat="draws")
    expected = draws.groupby(key).mean()
    found = years.correlation(region2="r00", groupby=key, stat="draws")
    assert found.dims[-3:] == draws.dims[1:]
    xr.testing.assert_allclose(found, expected.transpose(*found.dims), **CLOSE)


def test_parts_of_dates_filter_and_go_with_groups(years):
    draws, summer = years.variance(stat="draws"), {"time.month": [8, 6, 7]}
    chosen = draws.sel(time=draws.time.dt.month.isin([6, 7, 8]))
    xr.testing.assert_allclose(years.variance(summer, stat="draws"), chosen)
    xr.testing.assert_allclose(years.variance({"time.season": "JJA"}, stat="draws"), chosen)
    assert years.variance({"time.month": 6, "time.year": 2001}).sizes["time"] == 1
    found = years.variance(summer, time=slice("2001", None), groupby="time.year", stat="draws")
    xr.testing.assert_allclose(found, chosen.groupby("time.year").mean()[1:])
    backwards = years.data.time.dt.year[:11:-1]
    again = years.variance(summer, time=slice("2001", None), groupby=backwards, stat="draws")
    xr.testing.assert_allclose(again, found)
    at = {"time": pd.date_range("2004", periods=90, freq="D")}
    expected = years.variance(at=at).groupby("time.month").mean()
    xr.testing.assert_allclose(years.variance(at=at, groupby="time.month"), expected)


def test_a_variable_of_a_dataset_is_a_key_and_one_point_a_group(years, fit_quickly):
    fit = fit_quickly(years.data.to_dataset("region"))
    key = {"r00": BinGrouper([-9, 0, 9], labels=["low", "high"])}
    expected = fit.variance().assign_coords(r00=fit.data.r00).groupby(key).mean()
    np.testing.assert_allclose(fit.variance(groupby=key), expected)
    one = fit.variance(time="2001-03-01", groupby="time.month")
    np.testing.assert_allclose(one.sel(month=3), fit.variance(time="2001-03-01"))


def test_a_band_holds_the_groups_together(years):
    band, draws = (years.variance(groupby="time.month", stat=s) for s in ("band", "draws"))
    inside = (band.sel(hdi="lower") - 1e-9 <= draws) & (draws <= band.sel(hdi="higher") + 1e-9)
    assert (inside.all("month").mean(["chain", "draw"]) >= 0.95).all()


def test_months_are_those_of_bounds_and_of_the_local_clock(years, fit_quickly):
    data = years.data.to_dataset().drop_vars("phase")
    starts = data.indexes["time"]
    ended = data.assign_coords(time=("time", starts.shift(1, "MS"), {"bounds": "edges"}))
    ended["edges"] = ("time", "side"), np.column_stack([starts, starts.shift(1, "MS")])
    zoned = data.assign_coords(time=starts.tz_localize("Asia/Tokyo"))
    for one in (ended, zoned, data.convert_calendar("noleap")):
        fit = fit_quickly(one)
        whole = fit.variance().values.reshape(4, 12, 3)
        np.testing.assert_allclose(fit.variance(groupby="time.month"), whole.mean(0))
        found = fit.variance(groupby={"time": SeasonGrouper(["JF"])})
        np.testing.assert_allclose(found[0], whole[:, :2].mean((0, 1)))
        assert "bounds" not in fit.variance().time.attrs


def test_a_dataset_with_by_lags_and_replicates_after_loading(make_series, fit_quickly, tmp_path):
    parts = [[make_series(30, 2, seed=2 * i + j) for j in range(2)] for i in range(2)]
    y = xr.combine_nested(parts, ["site", "member"]).assign_coords(site=["a", "b"])
    data = xr.Dataset({"t": y, "p": y.sum("region") ** 2})
    fit_quickly(data, ["time", "member"], by="site", lags=[1]).save(tmp_path / "fit.nc")
    fit = cx.load(tmp_path / "fit.nc")
    options = {"against": {"variable": "p", "lag": 1}, "given": {"region": "r00", "lag": 0}}
    draws = fit.regression(**options, stat="draws")
    expected = draws.groupby("time.month").mean().mean("member", skipna=False)
    found = fit.regression(**options, groupby="time.month", stat="draws")
    xr.testing.assert_allclose(found, expected, **CLOSE)
    kept = fit.regression(**options, groupby=["time.month", "member"], site="b")
    assert kept.dims[:2] == ("month", "member")
    modes = fit.modes(1, groupby="time.season")
    xr.testing.assert_allclose(fit.modes(1, groupby="time.season", site="b"), modes.sel(site="b"))


def test_a_large_result_by_group_is_lazy(years, monkeypatch):
    expected = years.covariance(groupby="time.month", stat="hdi")
    monkeypatch.setattr(tiles, "EAGER_BYTES", 100)
    monkeypatch.setattr(tiles, "CHUNK_SIZE", 60)
    found = years.covariance(groupby="time.month", stat="hdi")
    assert found.data.npartitions > 1
    xr.testing.assert_allclose(found.compute(), expected)


@pytest.fixture(scope="module")
def long_fit(make_series, fit_quickly):
    data = make_series(360, 30).assign_coords(time=pd.date_range("1980", periods=360, freq="MS"))
    return fit_quickly(data * (2 + np.cos(data.time.dt.month * np.pi / 6)), draws=100)


@pytest.mark.parametrize("key", ["time.month", "time.year"])
def test_a_few_points_stand_for_a_long_record(long_fit, key, monkeypatch):
    options = {"against": {"region": ["r00", "r01"]}, "groupby": key}
    draws = flat(long_fit.correlation(**options, stat="draws"))
    monkeypatch.setattr(curves, "_EXACT_SIZE", 0)
    for found, exact in (
        (long_fit.correlation(**options), draws.mean(-1)),
        (long_fit.correlation(**options, stat="sd"), draws.std(-1)),
    ):
        assert 0 < np.abs((found.values - exact) / draws.std(-1)).mean() < 0.05


def leading(sigma, count):
    values, vectors = np.linalg.eigh(sigma)
    return values[..., ::-1][..., :count], vectors.mT[..., ::-1, :][..., :count, :]


def test_modes_are_those_of_the_average(fit, dense_of):
    sigma = reference(fit, dense_of, "covariance").groupby("time.season").mean()
    values, vectors = leading(sigma.mean("sample").values, 2)
    found = fit.modes(2, groupby="time.season")
    assert found.pattern.dims == ("season", "mode", "region")
    np.testing.assert_allclose(found.eigenvalue, values, rtol=1e-4)
    np.testing.assert_allclose(abs((found.pattern * vectors).sum("region")), 1, atol=1e-5)
    assert ((found.pattern[1:].values * found.pattern[:-1].values).sum(-1) > 0).all()
    values, vectors = leading(sigma.transpose("season", ...).values, 2)
    draws = fit.modes(2, groupby="time.season", stat="draws")
    np.testing.assert_allclose(flat(draws.eigenvalue), values.mT, rtol=1e-4)
    overlap = np.einsum("gmps,gsmp->gsm", flat(draws.pattern), vectors)
    np.testing.assert_allclose(abs(overlap), 1, atol=1e-4)
    spring = fit.modes(2, {"time.season": "MAM"}, groupby=())
    np.testing.assert_allclose(spring.eigenvalue, found.eigenvalue.sel(season="MAM"), rtol=1e-5)


def test_large_modes_are_near_the_exact_ones(long_fit, monkeypatch):
    options = {"n": 1, "groupby": "time.season", "time": slice("2000", None)}
    exact, spread = long_fit.modes(**options), long_fit.modes(**options, stat="sd")
    monkeypatch.setattr(curves, "_EXACT_SIZE", 0)
    monkeypatch.setattr(of_mean, "DENSE_SERIES", 0)
    errors = abs(long_fit.modes(**options) - exact) / spread
    assert 0 < errors.eigenvalue.max() < 0.3 and errors.pattern.mean() < 0.2
    np.testing.assert_allclose(
        long_fit.modes(**options, stat="sd").eigenvalue, spread.eigenvalue, 0.05
    )


def conditional(sigma, given):
    cross = sigma @ given.T
    return sigma - cross @ np.linalg.pinv(given @ cross, 1e-9) @ cross.mT


def test_given_is_the_conditional_covariance(fit, dense, pieces):
    region = fit.data.region
    box, index = region.isin(["r01", "r02"]), xr.DataArray(np.linspace(-1, 2, 11), [region])
    held = np.array([region == "r05", box / 2], dtype=float)
    given, sigma = [{"region": "r05"}, box], conditional(dense.covariance, held)
    free = (region != "r05").values
    own = sigma[..., free, :][..., free]
    pairs = {"region": region[free].values, "region2": region[free].values}
    found = fit.partial_correlation(pairs, given=given, stat="draws")
    np.testing.assert_allclose(flat(found), np.moveaxis(normalised(own), 0, -1), **CLOSE)
    slopes = (sigma @ index.values) / (sigma @ index.values @ index.values)[..., None]
    found = fit.regression(against=index, given=given, groupby=(), stat="draws")
    np.testing.assert_allclose(flat(found), slopes.mean(axis=1).T, **CLOSE)
    paired = {
        k: xr.DataArray(v, dims="pair")
        for k, v in (("region", ["r10", "r09"]), ("region2", ["r08", "r10"]))
    }
    expected = (sigma[..., [0, 1], [2, 0]] / sigma[..., [2, 0], [2, 0]]).mean(axis=0)
    np.testing.assert_allclose(fit.regression(paired, given=given), expected, **CLOSE)


def test_what_is_fixed_twice_counts_once_and_has_no_correlation(years):
    once = years.partial_correlation(region2="r01", given={"region": "r00"})
    doubled = 2.0 * (years.data.region == "r00")
    twice = years.partial_correlation(region2="r01", given=[{"region": "r00"}, doubled])
    xr.testing.assert_allclose(once, twice, **CLOSE)
    assert once.sel(region="r00").isnull().all() and once.sel(region="r02").notnull().all()
    # With three series, one other is all the others.
    expected = years.partial_correlation(region="r02", region2="r01")
    xr.testing.assert_allclose(once.sel(region="r02"), expected, atol=0.05)


def test_nothing_is_known_where_the_given_series_has_no_data(make_series, fit_quickly):
    data = xr.concat([make_series(30, 3, seed) for seed in (0, 1)], "site")
    data[1, :, 0] = np.nan
    found = fit_quickly(data, by="site").regression(
        region="r01", region2="r02", given={"region": "r00"}
    )
    assert found[0].notnull().all() and found[1].isnull().all()


MISTAKES = [
    ({"groupby": "region"}, "To average series, use of="),
    ({"groupby": "time.moon"}, "has no part 'moon'"),
    ({"groupby": 3}, "groupby takes a name"),
    ({"groupby": SeasonGrouper(["DJF"])}, "or a mapping"),
    ({"groupby": {"time": SeasonGrouper(["XYZ"])}}, "initials of successive months"),
    ({"groupby": {"phase": SeasonGrouper(["DJF"])}}, "Cannot group by 'phase'"),
    ({"groupby": xr.DataArray([1, 2], dims="time")}, "2 entries along 'time'"),
    ({"groupby": ["time.year", "time.year"]}, "has already"),
    ({"groupby": (), "time": slice("2050", None)}, "select no points"),
    ({"given": {"region": "r00"}}, "given goes with"),
]


@pytest.mark.parametrize(("options", "message"), MISTAKES)
def test_mistakes(years, options, message):
    with pytest.raises(cx.CovRegError, match=message):
        years.correlation(**options)


def test_modes_cannot_select_series(years):
    with pytest.raises(cx.CovRegError, match="weights of 0"):
        years.modes(region=["r00", "r01"])


def test_a_mean_and_its_interval_travel_together(years, tmp_path):
    index = years.data.region.isin(["r00", "r01"]).rename("the north")
    options = {"against": index, "given": {"region": "r00"}, "groupby": "time.season"}
    merged = xr.merge([years.regression(**options, stat=s) for s in ("mean", "hdi", "sd")])
    merged.to_netcdf(tmp_path / "result.nc")
    found = xr.load_dataset(tmp_path / "result.nc")
    xr.testing.assert_identical(found, merged)
    assert list(found) == ["regression", "regression_hdi", "regression_sd"]
    attrs = found.regression_hdi.attrs
    assert attrs["against"] == "the north: the mean of 2 series (region r00 & r01)"
    assert "r00" in attrs["given"] and attrs["cell_methods"] == "time: mean"
    for one in (attrs, years.modes().attrs, years.project().attrs):
        assert (one["model"], one["source"]) == (
            repr(years.model),
            f"covreg-xr {version('covreg-xr')}",
        )
