"""`change` and `stat="band"` give what the draws of the whole curves give."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy.signal import lfilter
from scipy.stats import false_discovery_control

import covreg_xr as cx
from covreg_xr.model.dependence.correlogram import correlogram
from covreg_xr.model.staged_moments import StagedMoments
from covreg_xr.results.change import samples
from covreg_xr.results.change.discoveries import discoveries
from covreg_xr.results.quantities.skeleton import find_skeleton
from covreg_xr.results.quantities.table import QUANTITIES

SUMMER, WINTER = {"time.season": "JJA"}, {"time.season": "DJF"}
CLOSE = {"rtol": 5e-5, "atol": 5e-5}
INDEX = {"region": ["r01", "r04"]}
EARLY, LATE = {"time": slice(None, "2020-02")}, {"time.month": [5, 6]}
PARTS = ["before", "after", "difference", "observed", "hdi", "prob_increase", "clear"]
CASES = [
    ("correlation", {"against": INDEX}),
    ("covariance", {"region": ["r03", "r00"]}),
    ("regression", {"against": INDEX}),
    ("variance", {}),
    ("mean", {"of": INDEX}),
]


def curves(fit, quantity, options):
    """(time, ..., sample). `test_indices.py` and `test_quantities.py` check these draws."""
    draws = getattr(fit, quantity)(stat="draws", **options)
    return draws.stack(sample=["chain", "draw"], create_index=False)


def test_two_periods(fit, pieces):
    for quantity, options in CASES:
        draws = curves(fit, quantity, options)
        before = draws.sel(EARLY).mean("time")
        after = draws.sel(time=draws.time.dt.month > 4).mean("time")
        found = fit.change(quantity, EARLY, LATE, prob=0.8, **options)
        assert list(found) == PARTS
        assert found.clear.dtype == bool and found.clear.dims == before.dims[:-1]
        np.testing.assert_allclose(found.before, before.mean("sample"), **CLOSE)
        np.testing.assert_allclose(found.after, after.mean("sample"), **CLOSE)
        np.testing.assert_allclose(found.difference, (after - before).mean("sample"), **CLOSE)
        np.testing.assert_allclose(
            found.hdi, array_stats.hdi((after - before).values, 0.8), **CLOSE
        )
        np.testing.assert_allclose(found.prob_increase, (after > before).mean("sample"))


def test_range(fit, pieces):
    for quantity, options in CASES:
        draws, found = curves(fit, quantity, options), fit.change(quantity, **options)
        assert list(found) == ["range", "clear"]
        expected = (draws.max("time") - draws.min("time")).mean("sample")
        np.testing.assert_allclose(found["range"], expected, **CLOSE)


def test_a_band_is_the_least_widening_of_the_hdi_that_holds_enough_whole_curves(fit, pieces):
    for quantity, options in CASES:
        draws, call = curves(fit, quantity, options), getattr(fit, quantity)
        band, hdi = (call(stat=stat, prob=0.8, **options) for stat in ("band", "hdi"))
        assert band.dims == hdi.dims and band.attrs == hdi.attrs | {"stat": "band"}
        (lower, higher), slack = band.transpose("hdi", ...), 2e-5 * (1 + abs(draws))
        assert (lower <= hdi[..., 0] + 1e-4).all() and (higher >= hdi[..., 1] - 1e-4).all()
        held = ((draws >= lower - slack) & (draws <= higher + slack)).all("time").sum("sample")
        inside = ((draws > lower + slack) & (draws < higher - slack)).all("time").sum("sample")
        assert (held >= 20).all() and (inside < 20).all()  # of 24


def test_a_band_at_one_point_is_the_hdi(small_fit):
    band, hdi = (small_fit.correlation(time="2020-02-02", stat=stat) for stat in ("band", "hdi"))
    xr.testing.assert_allclose(band, hdi, **CLOSE)


@pytest.fixture(scope="module", params=[5, 2], ids=["no rest", "rest"])
def smooth(request, make_series, fit_quickly):
    model = cx.Model(kernel=cx.SquaredExponential("800 days"), rank=request.param, serial="none")
    return fit_quickly(make_series(240, 5), model=model, chains=1, draws=128, tune=20)


def test_interpolated_curves_are_within_a_small_part_of_their_sd(smooth, monkeypatch):
    def answers():
        periods = {"time": slice(None, "2021")}, {"time.month": 3}
        return [
            smooth.regression(against=INDEX),
            smooth.correlation(against=INDEX, stat="hdi"),
            smooth.correlation(stat="band"),
            smooth.change("correlation", *periods, against=INDEX).hdi,
            smooth.change(against=INDEX)["range"],
        ]

    exact, sd = answers(), smooth.correlation(against=INDEX, stat="sd").max()
    monkeypatch.setattr("covreg_xr.results.quantities.curves._EXACT_SIZE", 0)
    for found, expected in zip(answers(), exact, strict=True):
        assert 0 < abs(found - expected).mean() < 0.01 * sd


def test_jumps_at_uncertain_places_are_not_interpolated():
    rng = np.random.default_rng(0)
    sizes, places = rng.standard_normal((32, 64)), rng.integers(50, 350, 64)
    assert find_skeleton((np.arange(400)[:, None, None] > places) * sizes + sizes[::-1]) is None
    known = find_skeleton((np.arange(400)[:, None, None] > 99) * sizes + sizes[::-1])
    assert known.points.tolist() == [0, 100]


def test_periods_are_taken_among_the_points_asked_for(small_fit):
    at = {"time": ["2020-01-10", "2020-01-10", "2020-01-20", "2020-09-01", "2021-01-01"]}
    found = small_fit.change(
        "variance",
        {"time.season": "DJF"},
        {"time.season": "SON"},
        at=at,
        indexers={"time.year": 2020},
    )
    variance = small_fit.variance(at=at)
    np.testing.assert_allclose(found.before, variance[:3].mean("time"), **CLOSE)
    np.testing.assert_allclose(found.after, variance[3], **CLOSE)
    assert set(found.coords) == {"region", "bound"} and found.before.attrs["units"] == "K^2"


def test_discoveries_are_benjamini_and_hochbergs():
    tails = np.random.default_rng(0).random(200) ** 4
    expected = false_discovery_control(tails) <= 0.1
    found = discoveries(np.append(tails, [np.nan] * 200), 0.1)
    assert 0 < expected.sum() < 200 and found.tolist() == [*expected, *[False] * 200]


def test_the_posterior_favours_its_own_sign():
    tails, rest = np.array([0.02, 0.02, *[0.5] * 18]), [0] * 18
    assert not discoveries(tails, 0.05).any()
    assert np.flatnonzero(discoveries(tails, 0.1, np.array([3, -3, *rest]))).tolist() == [0]
    assert not discoveries(tails, 0.1, np.full(20, 3)).any()


@pytest.fixture(scope="module")
def seasons(fit_quickly):
    """Red noise with gaps. Series 1 follows series 0 in winter, which the model cannot."""
    time = pd.date_range("1950", periods=720, freq="MS")
    rng = np.random.default_rng(0)
    values = lfilter([1], [1, -0.6], rng.standard_normal((720, 4)), axis=0)
    values[:, 1] += np.isin(time.month, [12, 1, 2]) * values[:, 0] * 2
    values[rng.random(values.shape) < 0.05] = np.nan
    data = xr.DataArray(values * [1, 2, 3, 4], {"time": time, "cell": range(4)})
    model = cx.Model(kernel=cx.Constant(), mean="zero", rank=2)
    return fit_quickly(data, model=model, chains=1)


def test_observed_is_the_change_in_the_sample_moments(seasons):
    y, weights = seasons.data, xr.DataArray([1.0, 0, -2, 0], {"cell": range(4)})
    index = (y[:, 0] - 2 * y[:, 2]).drop_vars("cell", errors="ignore")
    uv, uu, vv, own = (
        one.groupby("time.season").mean()
        for one in (y * index, y**2 + 0 * index, index**2 + 0 * y, y**2)
    )
    expected = {"covariance": uv, "correlation": uv / np.sqrt(uu * vv), "regression": uv / vv}
    for quantity, value in (expected | {"variance": own}).items():
        options = {"against": weights} if quantity in expected else {}
        found = seasons.change(quantity, SUMMER, WINTER, **options).observed
        np.testing.assert_allclose(
            found, value.sel(season="DJF") - value.sel(season="JJA"), **CLOSE
        )


def test_a_change_that_the_model_lacks_is_clear_from_the_rows(seasons):
    for quantity in ("correlation", "regression"):
        found = seasons.change(quantity, SUMMER, WINTER, cell2=0)
        assert found.clear.values.tolist() == [False, True, False, False]
        assert abs(found.difference).max() < 1e-5 < found.observed[1]
    found = seasons.change("correlation", SUMMER, WINTER, at={"time": seasons.data.time})
    assert found.observed.isnull().all() and not found.clear.any()


def test_a_range_is_clear_only_where_the_rows_bear_it_out(fit_quickly, monkeypatch):
    """With only the shared volatility, the fit lends five series' rise to a sixth."""
    values = np.random.default_rng(0).standard_normal((200, 6))
    values[:, :5] *= np.geomspace(1, 3, 200)[:, None]
    values[:, 5] = np.tile(values[:20, 5], 10)
    data = xr.DataArray(values, {"time": np.arange(200), "cell": range(6)})
    model = cx.Model(serial="none", mean="zero")
    fit = fit_quickly(data, model=model, chains=1, draws=40, tune=40)
    shared = property(lambda moments: moments.volatility[..., None] + 0 * moments.inner_variance)
    monkeypatch.setattr(StagedMoments, "variance", shared)
    assert fit.change("variance", at={"time": data.time}).clear.all()
    assert fit.change("variance").clear.values.tolist() == [True] * 5 + [False]


def test_the_test_of_the_rows_holds_its_level_on_skewed_red_noise_with_gaps():
    rng, rows, cells = np.random.default_rng(0), 600, 300
    values = lfilter([1], [1, -0.8], rng.exponential(size=(rows, 2 * cells)) - 1, axis=0)
    values[:, cells:] += values[:, :cells]
    values[rng.random(values.shape) < 0.1] = np.nan
    found = correlogram(values, np.column_stack([np.zeros(rows), np.arange(rows)]), reach=48)
    shares = []
    series, month = np.arange(2 * cells).reshape(2, -1), np.arange(rows) % 12
    for periods in ([np.arange(rows) < 300, np.arange(rows) >= 300], [month < 3, month // 3 == 1]):
        for quantity in ("variance", "correlation", "covariance", "regression"):
            pairs = series[[0, 0]] if quantity == "variance" else series
            entry, (u, v) = QUANTITIES[quantity], values[:, pairs].swapaxes(0, 1)
            seen = np.array(periods)[..., None] & ~np.isnan(u + v)
            before, after = seen / seen.sum(axis=1, keepdims=True)
            inflation = samples.inflation_of(found, after - before, pairs)
            estimates = (samples.estimate(entry, u, v, one) for one in seen)
            shares.append((samples.p_value(entry, *estimates, inflation) < 0.05).mean())
    assert 0.03 < np.mean(shares) < 0.07 and max(shares) < 0.1  # Each has an s.e. of 0.013.


def test_a_real_change_is_clear_in_its_own_group_and_series(fit_quickly):
    rng = np.random.default_rng(0)
    values, ramp = rng.standard_normal((2, 400, 5)), np.linspace(-1, 1, 400)
    values[0, :, 1] = 2 * ramp * values[0, :, 0] + 0.7 * values[0, :, 1]
    values[..., 3], values[..., 4] = np.nan, 1.0
    data = xr.DataArray(values, {"run": ["changing", "steady"], "time": ramp, "cell": range(5)})
    fit = fit_quickly(data, by="run", draws=100, tune=100, chains=1)
    periods = {"time": slice(-1, -0.3)}, {"time": slice(0.3, 1)}
    for found in (fit.change(cell2=0), fit.change("correlation", *periods, cell2=0)):
        assert np.argwhere(found.clear.values).tolist() == [[0, 1]]
    assert found.difference[0, 1] > 1 and found.prob_increase[0, 1] == 1
    assert found.prob_increase[:, 3:].isnull().all()
    for quantity in ("covariance", "regression"):
        found = fit.change(quantity, *periods, against={"cell": 0})
        assert found.clear[0, 1] and not found.clear[1].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "modes"}, "quantity must be one of"),
        ({"before": EARLY}, "both before and after"),
        ({"before": "2020", "after": LATE}, "before takes indexers"),
        ({"before": {"region": "r00"}, "after": LATE}, "selects points by 'time'"),
        ({"before": {"time.era": 1}, "after": LATE}, "Cannot select on 'time.era'"),
        ({"before": {"time.season": "winter"}, "after": LATE}, "The labels are 'DJF'"),
        ({"before": EARLY, "after": {"time": slice("2030", None)}}, "after selects none"),
        ({"time": slice("2030", None)}, "select no points"),
        ({"fdr": 5}, "fdr must lie between"),
        ({"prob": 0.5}, "prob is for the difference"),
        ({"stat": "hdi"}, "Cannot select on 'stat'"),
    ],
)
def test_bad_changes(small_fit, options, message):
    with pytest.raises(cx.CovRegError, match=message):
        small_fit.change(**options)


def test_bad_bands(small_fit):
    track = {"time": small_fit.data.time[:2], "region": xr.DataArray(["r00", "r01"], dims="time")}
    with pytest.raises(cx.CovRegError, match="no curve"):
        small_fit.variance(track, stat="band")
    with pytest.raises(cx.CovRegError, match="q goes with"):
        small_fit.variance(stat="band", q=0.5)
    with pytest.raises(cx.CovRegError, match="stat must be one of"):
        small_fit.impute(stat="band")
