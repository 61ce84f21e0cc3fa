"""A fit survives NetCDF and Zarr, whatever its input held."""

import datetime
import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.results.storage.tree import from_tree, to_tree

ATTRS = {
    "none": None,
    "flag": True,
    "nested": {"a": [1, (2.5, "é")], 3: b"\xff"},
    "range": np.array([1, 2], dtype="int16"),
    "when": pd.Timestamp("2020-01-01", tz="Asia/Tokyo"),
    "day": datetime.date(2020, 1, 1),
    "scale_factor": np.float32(10),
    "_FillValue": float("inf"),
    "units": "days since 2000-01-01",
}


def with_attrs(y):
    data = y.assign_attrs(ATTRS).to_dataset().assign_attrs(ATTRS)
    data.region.attrs.update(ATTRS)
    return data


def with_odd_variables(y):
    return xr.Dataset(
        {
            "a/b": y.astype("float16"),
            "A b": (y * 10).astype(">i4"),
            7: y[:, 0].drop_vars("region") ** 2,
            ("t", 1): (y > 0).astype("uint8"),
            "note": ("time", np.array(["x\0y", None, 1.5, b"z"] * 10, dtype=object)),
            "phase": ("region", np.arange(4) * 1j),
            "seen": y.time.where(y[:, 0] > 0).drop_vars("region"),
        },
        {"height": 2.0, "source": "ship", "wet": ("region", [True, False, True, True])},
    )


def with_multiindexes(y):
    cells = pd.MultiIndex.from_product([["b", "a"], [2.0, 1.0]], names=["side", "depth"])
    days = pd.date_range("2020", periods=20, tz="America/Lima")
    steps = pd.MultiIndex.from_product([days, ["x", "y"]], names=["day", "shift"])
    bare = y.drop_vars(["region", "time"])
    bare = bare.assign_coords(xr.Coordinates.from_pandas_multiindex(cells, "region"))
    return bare.assign_coords(xr.Coordinates.from_pandas_multiindex(steps, "time"))


def with_times(times):
    return lambda y: y.assign_coords(time=times)


INPUTS = {
    "plain": lambda y: y.where(y < 2),
    "bare": lambda y: xr.DataArray(y.values, dims=y.dims),
    "attributes": with_attrs,
    "variables": with_odd_variables,
    "multiindexes": with_multiindexes,
    "names": lambda y: y.rename(region="é/ <b>").rename("watched"),
    "intervals": lambda y: y.assign_coords(region=pd.interval_range(0, 4)),
    "categories": lambda y: y.assign_coords(region=pd.CategoricalIndex(list("dcba"))),
    "360_day": with_times(xr.date_range("0001-02-01", periods=40, calendar="360_day")),
    "zone": with_times(pd.date_range("2021-10-31", periods=40, freq="h", tz="Europe/Oslo")),
    "offset": with_times(pd.date_range("2021-10-31T00:00+05:30", periods=40, unit="ms")),
    "old": with_times(pd.date_range("1200-01-01", periods=40, unit="s")),
    "periods": with_times(pd.period_range("2021", periods=40, freq="Q")),
    "durations": with_times(pd.to_timedelta(np.arange(40), unit="h")),
    "groups": lambda y: xr.concat([y, y * np.nan, y**3], pd.Index([3, 1, 2], name="run")),
}


def through_file(tree, path):
    with warnings.catch_warnings(action="error", category=FutureWarning):
        if path.suffix == ".nc":
            tree.to_netcdf(path)
            return xr.open_datatree(path).load()
        tree.to_zarr(path, zarr_format=3, consolidated=False)
        return xr.open_datatree(path, engine="zarr", consolidated=False).load()


def answers(fit):
    yield fit.data
    yield fit.covariance(stat="draws")
    yield fit.impute(stat="hdi")
    yield fit.log_score(fit.data)
    yield from (fit.modes(), fit.diagnostics(), fit.check(), fit.length_scales(), fit.sizes)
    yield fit.sample_predictive(draws=2, seed=1)


@pytest.mark.parametrize("name", INPUTS)
def test_a_stored_fit_answers_identically(make_series, fit_quickly, tmp_path, name):
    data = INPUTS[name](make_series())
    fit = fit_quickly(data, by="run" if name == "groups" else None, draws=4, tune=4)
    expected = list(answers(fit))
    loaded = cx.Fit(from_tree(through_file(to_tree(fit._checks), tmp_path / "fit.nc")))
    for found, wanted in zip(answers(loaded), expected, strict=True):
        xr.testing.assert_identical(found, wanted)
    assert repr(loaded) == repr(fit) and loaded.settings == fit.settings
    assert repr(loaded.data) == repr(fit.data)
    if name in ("attributes", "variables", "multiindexes", "names", "360_day", "groups"):
        loaded = cx.Fit(from_tree(through_file(to_tree(fit._checks), tmp_path / "fit.zarr")))
        for found, wanted in zip(answers(loaded), expected[:2], strict=False):
            xr.testing.assert_identical(found, wanted)


def test_arviz_reads_the_tree_and_the_file(small_fit, tmp_path):
    az = pytest.importorskip("arviz")
    tree = small_fit.to_datatree()
    assert set(tree.children) == {"posterior", "sample_stats", "observed_data"}
    assert all(one.dims[:2] == ("chain", "draw") for one in tree["posterior"].data_vars.values())
    to_tree(small_fit._checks).to_netcdf(tmp_path / "fit.nc")
    for posterior in (tree["posterior"].to_dataset(), az.from_netcdf(tmp_path / "fit.nc")):
        np.testing.assert_allclose(az.rhat(posterior)["watched"], small_fit.diagnostics().rhat)


def test_json_attributes_are_strict(make_series, fit_quickly):
    tree = to_tree(fit_quickly(with_attrs(make_series()))._checks)
    assert tree.attrs["format_version"] == 4
    for text in (*tree["covreg"].attrs.values(), tree.attrs["model"], tree.attrs["settings"]):
        json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda tree: tree.attrs.clear(), "not a fit"),
        (lambda tree: tree.attrs.update(format_version=5), "Upgrade"),
        (lambda tree: tree.attrs.update(settings="{"), "damaged"),
        (lambda tree: tree["covreg"].__delitem__("group_0"), "damaged"),
        (lambda tree: tree["observed_data"].__delitem__("cases"), "damaged"),
    ],
)
def test_a_foreign_newer_or_damaged_tree_is_refused(small_fit, spoil, message):
    tree = to_tree(small_fit._checks)
    spoil(tree)
    with pytest.raises(cx.CovRegError, match=message):
        from_tree(tree)
