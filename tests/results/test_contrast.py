"""`contrast` compares two records, by label, whatever their dates, lengths and draws."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import covreg_xr as cx

QUICK = {"chains": 1, "draws": 40, "tune": 20}
WEST, EAST = {"lon": slice(0, 15)}, {"lon": slice(16, 40)}


def record(seed, start="1950", rows=480, lon=(0.0, 10, 20, 30), units="K"):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((rows, len(lon))) + rng.standard_normal((rows, 1))
    coords = {"time": pd.date_range(start, periods=rows, freq="MS"), "lon": list(lon)}
    return xr.DataArray(lfilter([1], [1, -0.5], values, axis=0), coords, attrs={"units": units})


@pytest.fixture(scope="module")
def first(fit_quickly):
    return fit_quickly(record(0), **QUICK)


@pytest.fixture(scope="module")
def second(fit_quickly):
    """In other years, order and units, with one cell less and one more. One varies in winter."""
    data = record(1, "2015", 600, (50.0, 20, 10, 0), "degC")
    data.loc[{"lon": 10}] *= np.exp(np.isin(data.time.dt.month, [12, 1, 2]))
    return fit_quickly(data, **QUICK | {"chains": 2, "draws": 30})


def test_it_is_the_difference_of_the_two_fits_averages(first, second):
    found = first.contrast(second, "variance", groupby="time.season", prob=0.5)
    periods = {"time.month": 1}, {"time.month": 2}
    assert list(found) == list(first.change("variance", *periods))
    assert found.clear.dims == ("season", "lon") and found.lon.values.tolist() == [0, 10, 20]
    before, after = (
        fit.variance(groupby="time.season", stat="draws", lon=found.lon.values).stack(
            n=["chain", "draw"]
        )
        for fit in (first, second)
    )
    np.testing.assert_allclose(found.before, before.mean("n"), 1e-4)
    np.testing.assert_allclose(found.after, after.mean("n"), 1e-4)
    every = after.values[..., None] - before.values[..., None, :]
    lower, higher = found.hdi.values.transpose(2, 0, 1)[..., None, None]
    assert abs(((lower <= every) & (every <= higher)).mean() - 0.5) < 0.05
    assert abs(found.prob_increase - (every > 0).mean(axis=(2, 3))).max() < 0.15
    clear = found.clear.to_series()
    assert clear[clear].index.tolist() == [("DJF", 10)]
    samples = [fit.data.sel(lon=found.lon).groupby("time.season").var() for fit in (first, second)]
    np.testing.assert_allclose(found.observed, samples[1] - samples[0], 0.05, 0.15)


def test_the_reverse_has_the_same_tests(first, second):
    found, back = first.contrast(second), second.contrast(first)
    back = back.sel(lon=found.lon, lon2=found.lon2)
    np.testing.assert_allclose(found.p_value, back.p_value, 1e-5)
    np.testing.assert_allclose(found.observed_interval, -back.observed_interval[..., ::-1], 1e-5)
    assert found.p_value.isnull().sum() == 3


def test_a_fit_does_not_differ_from_itself_but_is_in_doubt(first):
    found, sd = first.contrast(first, "variance"), first.variance(groupby=(), stat="sd")
    assert (found.p_value == 1).all() and (found.hdi.diff("bound") > 3 * sd).all()


def test_two_grids_compare_through_indices(first, fit_quickly):
    data = record(2, rows=360, lon=(3.0, 9, 14, 22, 33))
    other = fit_quickly(data.where(data.lon < 15, -data), **QUICK)
    found = first.contrast(other, of=WEST, against=EAST)
    assert found.clear and found.before > 0.5 and found.after < -0.5
    with pytest.raises(cx.CovRegError, match=r"share no label along 'lon'.*of= and against="):
        first.contrast(other, against=EAST)


def test_each_member_of_an_ensemble_against_one_record(first, fit_quickly):
    members = xr.concat([record(3), 2 * record(4)], pd.Index(["a", "b"], name="member"))
    members[0, :200, 0] = members[:, :, 3] = np.nan
    found = first.contrast(
        fit_quickly(members.to_dataset(name="t"), by="member", **QUICK), "variance"
    )
    assert found.clear.dims == ("member", "lon")
    assert found.clear.values.tolist() == [[False] * 4, [True] * 3 + [False]]
    assert found.p_value[:, 3].isnull().all() and found.prob_increase[:, 3].isnull().all()


def test_bad_contrasts(first, second, fit_quickly):
    with pytest.raises(cx.CovRegError, match="another fit, not DataArray"):
        first.contrast(first.data)
    with pytest.raises(cx.CovRegError, match="in 'K', and the other in 'degC'"):
        first.contrast(second, "mean")
    with pytest.raises(cx.CovRegError, match="share no label along 'year'"):
        first.contrast(second, groupby="time.year")
    other = fit_quickly(record(0, rows=40, units="degF").rename(lon="x"), draws=2, tune=2)
    with pytest.raises(cx.CovRegError, match="in 'K', and the other in 'degF'"):
        first.contrast(other, "variance")
    with pytest.raises(cx.CovRegError, match="series lie on 'lon'"):
        first.contrast(other)


def test_its_plot_has_its_numbers_on_any_grid(first, second, monkeypatch):
    monkeypatch.setattr(type(first.plot), "_panels", lambda _, charts, *__: list(charts))
    winter, names = {"time.season": "DJF"}, ("model", "observed")
    [chart] = first.plot.contrast(second, "variance", panels="difference", names=names, **winter)
    table = chart.table().query("quantity == 'Difference'")
    expected = first.contrast(second, "variance", **winter)
    assert chart.title == "Difference in variance · model → observed · DJF"
    np.testing.assert_allclose(table["value"], expected.difference, 1e-5)
    assert table["clear"].tolist() == expected.clear.values.tolist() == [False, True, False]

    options = {"of": WEST, "against": EAST, "groupby": "time.season"}
    [chart] = first.plot.contrast(second, **options)
    table = chart.table().query("quantity == 'Difference'")
    expected = first.contrast(second, **options).difference.sel(season=table["at"].tolist())
    np.testing.assert_allclose(table["value"], expected, 1e-5)
    with pytest.raises(cx.CovRegError, match="another fit"):
        first.plot.contrast(second.data)
