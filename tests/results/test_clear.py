"""`clear` follows one rule, on tests that hold their level, however the question is put."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import false_discovery_control, norm

import covreg_xr as cx

TIME = pd.date_range("1950", periods=720, freq="MS")
HALVES = {"time.year": slice(1950, 1979)}, {"time.year": slice(1980, 2009)}
SEASONS = {"time.season": "JJA"}, {"time.season": "DJF"}
QUESTIONS = (), HALVES, SEASONS
CONSTANT = {"model": cx.Model(kernel=cx.Constant(), rank=1), "chains": 1, "draws": 8, "tune": 8}
QUICK = {"chains": 1, "draws": 16, "tune": 16}
LATE, WINTER = (TIME.year >= 1980)[:, None], np.cos(np.pi * (TIME.month.values - 1) / 6)[:, None]


def red(rng, count, memory=0.6, shocks=None):
    shocks = rng.standard_normal((720, count)) if shocks is None else shocks
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)


def labelled(values):
    return xr.DataArray(values, {"time": TIME, "s": range(values.shape[1])})


@pytest.fixture(scope="module")
def changing(fit_quickly):
    """Series 1 follows series 0 from 1980 on, and the variance of series 2 has a cycle."""
    rng = np.random.default_rng(0)
    values = red(rng, 5)
    values[:, 1:2] = np.where(LATE, 0.7 * (values[:, :1] + values[:, 1:2]), values[:, 1:2])
    values[:, 2:3] *= np.exp(0.5 * WINTER)
    values[rng.random(values.shape) < 0.03] = np.nan
    return fit_quickly(labelled(values), **QUICK)


@pytest.mark.parametrize("periods", QUESTIONS[:2])
@pytest.mark.parametrize("quantity", ["correlation", "covariance", "partial_correlation"])
def test_clear_is_benjamini_and_hochbergs_rule_on_distinct_pairs(changing, quantity, periods):
    upper = np.triu_indices(5, 1)
    found = changing.change(quantity, *periods)
    p_value = found.p_value.values
    assert found.clear[0, 1] and np.isnan(p_value.diagonal()).all()
    np.testing.assert_array_equal(p_value, p_value.T)
    for adjusted in np.unique(each := false_discovery_control(p_value[upper]))[1:-1:2]:
        for fdr in (0.99 * adjusted, min(1.01 * adjusted, 0.999)):
            clear = changing.change(quantity, *periods, fdr=fdr).clear.values
            assert clear[upper].tolist() == (each <= fdr).tolist() and not clear.diagonal().any()


@pytest.mark.parametrize("periods", QUESTIONS)
def test_a_p_value_is_the_same_however_it_is_asked_for(changing, periods):
    whole = changing.change("correlation", *periods).p_value
    for options, expected in [
        ({"s": 3, "s2": 1}, whole[3, 1]),
        ({"against": {"s": 1}}, whole[:, 1]),
        ({"at": {"time": TIME}}, whole),
        ({"at": {"time": TIME[::-1] + pd.Timedelta("1h")}}, whole),
    ]:
        found = changing.change("correlation", *periods, **options).p_value
        np.testing.assert_allclose(found, expected, 1e-3)


def test_new_points_stand_for_the_rows_nearest_to_them(changing):
    at = {"time": pd.date_range("1950-01-10", "2030", freq="200D")}
    assert np.argwhere(changing.change(at=at, s2=0).clear.values).tolist() == [[1]]
    assert changing.change(at={"time": ["2020", "2030"]}).p_value.isnull().all()
    januaries = changing.change("variance", at={"time": TIME[TIME.month == 1]})
    assert januaries.p_value.notnull().all()


def test_each_change_is_found_in_its_own_quantity(changing):
    for periods in ((), SEASONS):
        assert np.flatnonzero(changing.change("variance", *periods).clear).tolist() == [2]
    assert not changing.change("correlation", *SEASONS).clear.any()
    assert not changing.change("mean").clear.any()
    by_season = changing.change("correlation", *HALVES, groupby="time.season", s2=0)
    assert by_season.clear[:, 1].all() and by_season.p_value[:, 2:].min() > 0.05 / 12 / 10


def test_the_interval_holds_zero_just_where_the_test_accepts(changing):
    for quantity in ("correlation", "variance", "regression", "mean"):
        for prob in (0.5, 0.95):
            found = changing.change(quantity, *SEASONS, prob=prob)
            lower, higher = found.observed_interval.transpose("bound", ...)
            assert (((lower > 0) | (higher < 0)) == (found.p_value < 1 - prob)).all()
            inside = (lower < found.observed) & (found.observed < higher)
            assert (inside == found.p_value.notnull()).all()


def test_independent_normal_rows_get_fishers_test(fit_quickly):
    data = labelled(np.random.default_rng(0).standard_normal((720, 6)))
    found = fit_quickly(data, **CONSTANT).change("correlation", *HALVES).p_value.values
    first, second = (np.corrcoef(one.T)[np.triu_indices(6, 1)] for one in np.split(data.values, 2))
    expected = abs(np.arctanh(first) - np.arctanh(second)) / np.sqrt(2 / 357)
    np.testing.assert_allclose(norm.isf(found[np.triu_indices(6, 1)] / 2), expected, 0.07, 0.07)


def test_partial_quantities_are_those_of_the_rows(fit_quickly):
    rng = np.random.default_rng(0)
    data = labelled(red(rng, 3) @ rng.standard_normal((3, 3)))
    fit = fit_quickly(data, **CONSTANT | {"model": cx.Model(kernel=cx.Constant(), mean="zero")})
    before, after = (np.linalg.inv(one.T @ one) for one in np.split(data.values, 2))
    partial = [-one[0, 1] / np.sqrt(one[0, 0] * one[1, 1]) for one in (before, after)]
    slope = [-one[0, 1] / one[0, 0] for one in (before, after)]
    for quantity, given, (first, second) in [
        ("partial_correlation", None, partial),
        ("partial_correlation", {"s": 2}, partial),
        ("regression", {"s": 2}, slope),
    ]:
        found = fit.change(quantity, *HALVES, given=given)
        np.testing.assert_allclose(found.observed[0, 1], second - first, 1e-5)
        assert found.p_value[0, 2].isnull() == (given is not None)


def pairs_of(kind, rng):
    """150 independent pairs, with gaps."""
    if kind == "skewed":
        first, second = (red(rng, 150, 0.7, rng.exponential(size=(720, 150)) - 1) for _ in "ab")
        values = np.hstack([first, first + second])
    else:  # Each series is nearly white, but what the two do not share is very red.
        values = np.tile(3 * red(rng, 150, 0), 2) + red(rng, 300, 0.85)
    return labelled(np.where(rng.random(values.shape) < 0.1, np.nan, values))


@pytest.mark.parametrize("kind", ["skewed", "own drift"])
def test_the_tests_hold_their_level(fit_quickly, kind):
    fit = fit_quickly(pairs_of(kind, np.random.default_rng(0)), **CONSTANT)
    first = xr.DataArray(np.arange(150), dims="pair")
    shares = []
    for quantity in ("variance", "mean", "correlation", "covariance", "regression"):
        pairs = {"s": first} | ({} if quantity in ("variance", "mean") else {"s2": first + 150})
        found = [fit.change(quantity, *periods, **pairs).p_value for periods in QUESTIONS]
        assert not np.isnan(found).any()
        shares.append(np.mean(np.less(found, 0.05)))
    assert 0.02 < np.mean(shares) < 0.06 and max(shares) < 0.08  # Each has an s.e. of 0.01.


def test_a_change_in_a_variance_is_none_in_a_correlation(fit_quickly):
    rng = np.random.default_rng(0)
    values = 2 * red(rng, 1) + red(rng, 4)
    values[:, :1] *= np.geomspace(1, 8, 720)[:, None]
    fit = fit_quickly(labelled(values), **QUICK)
    assert np.flatnonzero(fit.change("variance").clear).tolist() == [0]
    assert not fit.change("correlation").clear.any()


def test_a_gap_is_no_evidence(fit_quickly):
    rng = np.random.default_rng(0)
    values = (red(rng, 1) + red(rng, 4)) * np.where(LATE, 3, 1)
    values[360:, 0] = values[:360, 1] = np.nan
    fit = fit_quickly(labelled(values), **QUICK)
    for periods in QUESTIONS[:2]:
        assert fit.change("variance", *periods).clear.values.tolist() == [False, False, True, True]
        assert fit.change("correlation", *periods).p_value[0, 1].isnull()
    assert fit.change("variance", *HALVES, of={"s": [0, 1]}).p_value.isnull()


def test_an_index_of_alike_series_bears_scattered_gaps(fit_quickly):
    rng = np.random.default_rng(0)
    values = (1.5 * red(rng, 1) + red(rng, 30)) * np.where(LATE, 2, 1)
    whole = np.square(np.split(values.mean(axis=1) - values.mean(), 2)).mean(axis=1)
    values[rng.random(values.shape) < 0.3] = np.nan
    found = fit_quickly(labelled(values), **CONSTANT).change(
        "variance", *HALVES, of={"s": slice(None)}
    )
    assert found.clear and abs(found.observed / (whole[1] - whole[0]) - 1) < 0.05


def test_a_dry_season_is_no_change_in_ranked_series(fit_quickly):
    """The latent correlation is 0.7 all year, and in the last series from 1980 on."""
    rng = np.random.default_rng(0)
    shared, own = red(rng, 1, 0.3), red(rng, 4, 0.3)
    scores = 0.84 * shared + 0.55 * own
    scores[:360, 3] = own[:360, 3]
    rain = labelled(np.maximum(scores + 0.8 * WINTER, 0) ** 2)
    fit = fit_quickly(rain, model=cx.Model(margins="rank"), **QUICK)
    assert not fit.change("correlation", *SEASONS).clear.any()
    assert not fit.change("variance").clear.any() and fit.change("mean", *SEASONS).clear.all()
    for periods in QUESTIONS[:2]:
        assert np.flatnonzero(fit.change("correlation", *periods, s2=0).clear).tolist() == [3]


def test_groups_of_a_categorical_predictor_and_a_cycle_in_plain_numbers(fit_quickly):
    values = np.random.default_rng(0).standard_normal((3, 240, 3))
    values[0, :, 0] *= 2
    values[..., 1] *= np.exp(0.5 * np.sin(2 * np.pi * np.arange(240) / 12))
    data = xr.DataArray(values, {"site": list("abc"), "time": range(240), "s": range(3)})
    model = cx.Model(kernel=cx.Periodic(12, on="time") + cx.Groups(on="site"))
    fit = fit_quickly(data, ["site", "time"], x=["site", "time"], model=model, **QUICK)
    assert fit.change("variance").clear.values.tolist() == [True, True, False]
    found = fit.change("variance", at={"site": ["b", "c"]})
    assert found.clear.values.tolist() == [False, True, False]
