"""Data as users have them, and the situations that broke similar libraries."""

import threading

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx


@pytest.fixture
def y(make_series):
    return make_series()


@pytest.fixture
def grid():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((30, 1, 1)) + rng.standard_normal((30, 3, 4))
    coords = {"time": np.arange(30.0), "lat": [-5.0, 0, 5], "lon": [-170.0, -10, 10, 170]}
    return xr.DataArray(values, coords, name="sst")


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr("covreg_xr.sampling.run.sample", lambda *_, **__: pytest.fail("sampled"))


def use_everything(fit):
    assert fit.correlation(stat="hdi").notnull().any()
    assert fit.modes().pattern.notnull().any()
    assert fit.log_score(fit.data).notnull().any()
    assert fit.sample_predictive(draws=2).sizes["draw"] == 2
    assert fit.impute(stat="quantile").sizes["quantile"] == 3
    assert "posterior" in fit.to_datatree() and "Converged" in repr(fit)


def test_empty_and_constant_series_are_put_back(grid, fit_quickly):
    grid[:, 0, 0], grid[:, 2, 3], grid[4, 2, 3] = np.nan, -1.8, np.nan
    fit = fit_quickly(grid)
    land, ice, sea = {"lat": -5, "lon": -170}, {"lat": 5, "lon": 170}, {"lat2": 0, "lon2": 10}
    for call in (fit.mean, fit.variance, fit.covariance, fit.correlation):
        assert call(land).isnull().all()
    assert (fit.mean(ice, stat="hdi") == -1.8).all() and (fit.mean(ice, stat="sd") == 0).all()
    assert (fit.variance(ice) == 0).all() and (fit.covariance(ice | sea) == 0).all()
    assert fit.correlation(ice).isnull().all() and fit.partial_correlation(ice).isnull().all()
    assert (fit.correlation(sea).count(["lat", "lon"]) == 10).all()
    for values in (fit.impute(), fit.sample_predictive(draws=2)):
        assert (values.sel(ice) == -1.8).all() and values.sel(land).isnull().all()
    pattern = fit.modes().pattern
    assert (pattern.sel(ice) == 0).all() and pattern.sel(land).isnull().all()
    assert "1 empty and 1 constant" in " ".join(repr(fit).split())
    with pytest.warns(cx.CovRegWarning, match="no use for the new values of '-5, -170'"):
        xr.testing.assert_equal(fit.log_score(grid.fillna(-1.8)), fit.log_score(grid))


def test_a_series_with_one_value_is_reported(y, fit_quickly):
    y[1:, 2] = np.nan
    assert any("only one value: 'r02'" in text for text in fit_quickly(y).warnings)


def test_a_time_without_data_still_has_a_covariance(y, fit_quickly):
    y[3], y[8, 1:] = np.nan, np.nan
    covariance = fit_quickly(y, model=cx.Model(rank=3)).covariance()
    assert (np.linalg.eigvalsh(covariance[[3, 8]]) > 0).all()


def test_no_coordinates_are_invented(y, fit_quickly):
    fit = fit_quickly(xr.DataArray(y.values, dims=("t", "s")), "t")
    for result in (fit.covariance(), fit.impute(), fit.log_score(fit.data), fit.mean(t=[2, 3])):
        assert not result.coords
    xr.testing.assert_allclose(fit.covariance(s=1, t=slice(2, 5)), fit.covariance()[2:5, 1])
    use_everything(fit)


def test_the_order_of_dimensions_and_labels_changes_nothing(grid, fit_quickly):
    expected = fit_quickly(grid).correlation()
    turned = grid.assign_coords(lon=grid.lon % 360).sortby("lon").sortby("lat", ascending=False)
    turned = turned.isel(time=np.random.default_rng(0).permutation(30)).transpose(
        "lon", "time", "lat"
    )
    found = fit_quickly(turned).correlation()
    assert found.dims == ("time", "lon", "lat", "lon2", "lat2")
    assert all(found.indexes[dim].equals(turned.indexes[dim]) for dim in turned.dims)
    expected = expected.assign_coords(lon=expected.lon % 360, lon2=expected.lon2 % 360)
    xr.testing.assert_allclose(
        found, expected.reindex_like(found).transpose(*found.dims), atol=1e-6
    )


def test_longitudes_lie_on_the_sphere(fit_quickly):
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(-10, 10, 40), np.round(rng.uniform(170, 190, 40))
    coords = {"lat": ("site", lat), "lon": ("site", (lon + 180) % 360 - 180)}
    sites = xr.DataArray(rng.standard_normal((40, 3)), coords, ("site", "metal"))
    fit = fit_quickly(sites, "site", model=cx.Model(kernel=cx.SquaredExponential("900 km")))
    assert fit.predictors == ("lat", "lon")
    east, west = (fit.variance(at={"lat": 0, "lon": side}).values for side in (185, -175))
    np.testing.assert_allclose(east, west, rtol=1e-5)
    use_everything(fit)


@pytest.mark.parametrize("name", ["chain", "draw", "mode", "hdi", "quantile", "pattern"])
def test_a_name_that_results_need_is_refused_before_sampling(y, name, no_sampling):
    with pytest.raises(cx.CovRegError, match=f"'{name}'.*Rename"):
        y.rename(region=name).covreg.fit("time")


def test_a_dimension_and_its_twin_are_refused_before_sampling(grid, no_sampling):
    with pytest.raises(cx.CovRegError, match=r"'lat2'.*Rename"):
        grid.rename(lon="lat2").covreg.fit("time")


@pytest.mark.parametrize("name", ["stat", "at", "q", "method", "variable", "quantity", "lag"])
def test_other_names_work(y, name, fit_quickly):
    y = y.rename(region=name).assign_coords(draw=3, mode=("time", np.arange(40)), kind="x")
    fit = fit_quickly(y.assign_coords({f"{name}2": 1.0}).rename("chain"))
    assert fit.correlation({name: "r01"}, stat="draws").dims == (
        "time",
        f"{name}2",
        "chain",
        "draw",
    )
    use_everything(fit)


def test_multiindexes(grid, fit_quickly):
    fit = fit_quickly(grid.stack(cell=("lat", "lon")))
    assert fit.correlation(lat=0, lon=10, lat2=5, lon2=10).dims == ("time",)
    assert fit.variance().unstack().sizes == grid.sizes
    use_everything(fit)
    fit = fit_quickly(grid.stack(cell=("lat", "lon")).isel(time=slice(4)), "cell")
    assert fit.predictors == ("lat", "lon") and fit.mean(lat=0).dims == ("lon", "time")
    use_everything(fit)


def test_an_index_that_pandas_has_no_form_of(fit_quickly):
    rng = np.random.default_rng(0)
    coords = {name: (("j", "i"), rng.uniform(0, 9, (2, 2))) for name in ("lat", "lon")}
    grid = xr.DataArray(rng.standard_normal((20, 2, 2)), coords, ("time", "j", "i"))
    fit = fit_quickly(grid.set_xindex(["lat", "lon"], xr.indexes.NDPointIndex))
    np.testing.assert_array_equal(fit.correlation().lat2, grid.lat)
    use_everything(fit)


TIMES = {
    "noleap": xr.date_range("2001-02-01", periods=40, calendar="noleap", use_cftime=True),
    "360_day": xr.date_range("0850-02-01", periods=40, calendar="360_day", use_cftime=True),
    "zone": pd.date_range("2021-03-01", periods=40, tz="Europe/Oslo"),
    "seconds": pd.date_range("1500-03-01", periods=40, unit="s"),
    "nanoseconds": pd.date_range("2021-03-01", periods=40, freq="3ns"),
    "periods": pd.period_range("2021-03", periods=40, freq="M"),
    "durations": pd.to_timedelta(np.arange(40), unit="h"),
}


@pytest.mark.parametrize("kind", TIMES)
def test_calendars_zones_and_resolutions(y, kind, fit_quickly):
    times = TIMES[kind]
    fit = fit_quickly(y.assign_coords(time=times))
    whole = fit.variance()
    assert whole.indexes["time"].equals(times) and whole.indexes["time"].dtype == times.dtype
    assert whole.std("time").all()
    for one in (times[29], str(times[29])):
        np.testing.assert_allclose(fit.variance(time=one).squeeze(), whole[29], rtol=1e-5)
        np.testing.assert_allclose(fit.variance(at={"time": one}), whole[29], rtol=1e-5)
    # With a zone, the `.values` of xarray 2025.12 are plain integers.
    for some in (fit.data.time[29], fit.data.indexes["time"].values[29:30]):
        np.testing.assert_allclose(fit.variance(at={"time": some}).squeeze(), whole[29], rtol=1e-5)
    np.testing.assert_allclose(fit.log_score(fit.data[29]), fit.log_score(fit.data)[29], rtol=1e-5)
    use_everything(fit)


def test_bounds_mappings_and_text_are_not_series(y, fit_quickly):
    data = y.to_dataset().assign(
        edges=(("time", "nv"), np.arange(80.0).reshape(40, 2)),
        crs=((), 0, {"grid_mapping_name": "latitude_longitude"}),
        remark=("time", ["fine"] * 40),
        area=("region", [1.0, 2, 3, 4]),
    )
    data.time.attrs["bounds"] = "edges"
    fit = fit_quickly(data)
    assert fit.covariance().dims == ("time", "region", "region2")
    xr.testing.assert_identical(fit.impute(), data)


def test_variables_add_a_dimension(y, fit_quickly):
    fit = fit_quickly(xr.Dataset({"a": y, "b": (y**2).T.assign_attrs(units="m")}))
    covariance = fit.covariance(variable="b", variable2="a")
    assert covariance.dims == ("time", "region", "region2") and "units" not in covariance.attrs
    assert fit.series_dims == ("variable", "region") and fit.impute().b.dims == ("region", "time")
    np.testing.assert_allclose(fit.log_score(fit.data[["b"]]), fit.log_score(fit.data.b))
    use_everything(fit)


def test_variables_of_different_shapes_share_one_flat_dimension(grid, fit_quickly):
    fit = fit_quickly(xr.Dataset({"sst": grid, "index": 100 + np.sin(grid.time)}))
    mean = fit.mean()
    assert mean.dims == ("time", "series") and list(mean["variable"]) == ["sst"] * 12 + ["index"]
    assert abs(fit.mean(variable="index") - 100).max() < 3 and np.isnan(mean.lat[-1])
    assert fit.correlation(variable="sst", lat=5, variable2="index").shape == (30, 4)
    use_everything(fit)


def test_replicates_and_several_sample_dimensions(y, grid, fit_quickly):
    members = xr.concat([y, -y, y**2], "member")
    fit = fit_quickly(members, ("member", "time"))
    assert fit.predictors == ("time",) and fit.variance().dims == ("member", "time", "region")
    xr.testing.assert_equal(fit.variance(member=0), fit.variance(member=2))
    use_everything(fit)
    fit = fit_quickly(grid.isel(time=slice(3)), ("lat", "lon"))
    assert fit.variance(at={"lat": [1, 2]}).sizes == {"lat": 2, "lon": 4, "time": 3}
    use_everything(fit)


def test_replicates_alone_give_one_covariance(y, fit_quickly):
    fit = fit_quickly(y.rename(time="trial").drop_vars("trial"), "trial")
    assert fit.predictors == () and np.ptp(fit.covariance().values, axis=0).max() == 0
    use_everything(fit)


def test_one_series(y, fit_quickly):
    fit = fit_quickly(y.isel(region=0))
    xr.testing.assert_allclose(fit.covariance(), fit.variance())
    use_everything(fit)


def test_groups_are_fitted_apart(y, fit_quickly):
    runs = xr.concat([y, 1000 * y, y * np.nan], pd.Index(["b", "a", "none"], name="run"))
    runs[0, :, 0] = np.nan
    fit = fit_quickly(runs, by="run")
    variance = fit.variance().median(["time", "region"])
    assert 2e5 < variance[1] / variance[0] < 5e6 and np.isnan(variance[2])
    assert fit.covariance().dims == ("run", "time", "region", "region2")
    for summary in (fit.diagnostics(), fit.check(), fit.length_scales(), fit.sizes, fit.modes()):
        assert list(summary.run) == ["b", "a", "none"]
    xr.testing.assert_allclose(fit.log_score(runs.sel(run="a")), fit.log_score(runs).sel(run="a"))
    turned = fit_quickly(runs.isel(run=[2, 1, 0]), by="run")
    xr.testing.assert_equal(turned.variance().reindex_like(runs), fit.variance())
    use_everything(fit)


def test_groups_with_a_multiindex_and_predictors_of_their_own(grid, fit_quickly):
    data = grid.assign_coords(age=grid.time * (grid.lat + 6)).stack(cell=("lat", "lon"))
    fit = fit_quickly(data.isel(cell=[0, 11]), by="cell", x="age", chains=1)
    last = fit.variance(at={"age": 29 * 11}, lat=5, lon=170)
    np.testing.assert_allclose(last, fit.variance()[-1, -1], rtol=1e-5)
    use_everything(fit)


def test_virtual_and_variable_predictors(y, fit_quickly):
    fit = fit_quickly(y, x="time.month")
    january = fit.variance(time=slice("2020-01-01", "2020-01-31"))
    for at in ({"time.month": 1}, {"time": "1999-01-20"}):
        np.testing.assert_allclose(fit.variance(at=at), january[2], rtol=1e-5)
    data = y.to_dataset().assign(
        age=("time", np.arange(40) % 7), height=("time", np.sin(range(40)))
    )
    fit = fit_quickly(data, x=["age", "height"])
    assert fit.series_dims == ("region",) and "age" in fit.mean().coords
    assert fit.mean(at={"age": [1, 2.5], "height": [0, 0.1, 0.2]}).shape == (2, 3, 4)
    np.testing.assert_allclose(fit.mean(at=data.isel(time=[3])), fit.mean()[[3]], atol=1e-5)
    use_everything(fit)


def counted(y, reads):
    def read(block):
        reads.append(block.shape)
        return block

    return y.copy(data=da.from_array(y.values, chunks=20).map_blocks(read, meta=y.values[:0]))


def test_dask_input_is_computed_once(y, fit_quickly):
    reads = []
    fit = fit_quickly(counted(y, reads))
    use_everything(fit)
    assert reads == [(20, 4)] * 2
    xr.testing.assert_identical(fit.covariance(), fit_quickly(y).covariance())


def test_what_cannot_fit_in_memory_is_refused_unread(y):
    reads = []
    with pytest.raises(cx.CovRegError, match="memory"):
        counted(y, reads).covreg.fit("time", draws=10**12)
    assert not reads


def test_empty_series_do_not_count_against_memory(fit_quickly, monkeypatch):
    from covreg_xr.model.settings import Settings
    from covreg_xr.sampling import limits

    values = np.random.default_rng(0).standard_normal((30, 2000))
    room = sum(limits.estimate_memory(30, 100, cx.Model(), Settings(draws=10, chains=2)))
    monkeypatch.setattr(limits, "usable_memory", lambda: room)
    sea = xr.DataArray(values, dims=("time", "cell"))
    assert fit_quickly(sea.where(sea.cell < 5)).variance().count() == 30 * 5
    with pytest.raises(cx.CovRegError, match="memory"):
        fit_quickly(sea)


def test_units_and_types_do_not_change_correlations(y, fit_quickly):
    whole = (100 * y).round()
    expected = fit_quickly(whole).correlation()
    # Powers of two, about 1e9 apart, scale without rounding: the chains are then the very same.
    for same in (whole * [2.0**-30, 1, 2.0**30, 1], whole.astype(int), whole.astype("float32")):
        xr.testing.assert_allclose(fit_quickly(same).correlation(), expected, atol=1e-12)


@pytest.mark.slow
def test_identical_series_and_an_aggregate_beside_its_parts(y, fit_quickly):
    data = y.to_dataset("region").assign(twin=y[:, 0].drop_vars("region"), total=y.sum("region"))
    fit = fit_quickly(data, draws=500, tune=500, chains=4)
    assert fit.converged and np.isfinite(fit.partial_correlation()).all()
    assert fit.correlation(variable="r00", variable2="twin").mean() > 0.9


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda y: y.where(y.time != y.time[2], np.inf),
            {},
            "infinite.*time=2020-01-19, region=r00",
        ),
        (lambda y: y.assign_coords(region=list("abca")), {}, "duplicate labels: 'a'"),
        (
            lambda y: y.assign_coords(time=y.time.where(y[:, 0] < 1).values),
            {},
            "'time' has .* missing",
        ),
        (lambda y: y.isel(time=[0]), {}, "only one observation"),
        (lambda y: y.where(y.time == y.time[0]), {}, "more than one observation"),
        (lambda y: y * np.nan, {}, "every value is missing"),
        (lambda y: y * 0, {}, "every series is constant"),
        (lambda y: y.isel(region=[]), {}, "'region' is empty"),
        (lambda y: y.astype(str), {}, "real numbers"),
        (lambda y: y.astype(complex).to_dataset(), {}, "complex"),
        (lambda y: y.assign_coords(time=y.time.dt.strftime("%Y-%m-%d")), {}, "dates held as text"),
        (lambda y: y, {"dims": "date"}, "'date', which is not a dimension"),
        (lambda y: y, {"dims": []}, "dims is empty"),
        (lambda y: y, {"by": "time"}, "both dims and by"),
        (lambda y: y, {"x": "age"}, "'age', which is not in the data"),
        (lambda y: y, {"x": "region"}, "must lie on the sample dimensions"),
        (lambda y: y, {"x": "time.date"}, "not a numeric part"),
        (lambda y: y, {"x": "time.year"}, "only one value"),
        (lambda y: y, {"model": cx.Periodic(1)}, "must be a cx.Model"),
        (lambda y: y, {"start": "zero"}, "start must be"),
    ],
)
def test_bad_input_gets_a_clear_error(y, change, options, message, no_sampling):
    with pytest.raises(cx.CovRegError, match=message):
        change(y).covreg.fit(**{"dims": "time"} | options)


def test_no_state_is_shared_with_the_accessor_or_the_input(y, fit_quickly):
    before = y.copy()
    fit = fit_quickly(y)
    xr.testing.assert_identical(y, before)
    assert list(vars(y.covreg)) == ["_obj"]
    y *= 10
    xr.testing.assert_identical(fit.data, before)
    assert fit_quickly(y).variance().mean() > 20 * fit.variance().mean()


def test_a_fit_from_a_thread(y, fit_quickly):
    fits = []
    thread = threading.Thread(target=lambda: fits.append(fit_quickly(y)))
    thread.start()
    thread.join()
    xr.testing.assert_identical(fits[0].covariance(), fit_quickly(y).covariance())


def test_groups_are_fitted_and_judged_with_the_default_settings():
    """Each is judged while the others have no draws. One has no data."""
    values = np.random.default_rng(0).standard_normal((3, 60, 3)) * np.c_[[1, np.nan, 5]][..., None]
    fit = xr.DataArray(values, dims=("g", "time", "s")).covreg.fit("time", by="g", seed=0)
    assert fit.converged and fit.draws == 500
    sd = np.sqrt(fit.variance().mean(["time", "s"]))
    np.testing.assert_allclose(sd, [1, np.nan, 5], rtol=0.2)
