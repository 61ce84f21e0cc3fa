"""`change` and `stat="band"` give what the draws of the whole curves give."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy.signal import lfilter

import covreg_xr as cx
from covreg_xr.results.quantities.skeleton import find_skeleton

SUMMER, WINTER = {"time.season": "JJA"}, {"time.season": "DJF"}
CLOSE = {"rtol": 5e-5, "atol": 5e-5}
INDEX = {"region": ["r01", "r04"]}
EARLY, LATE = {"time": slice(None, "2020-02")}, {"time.month": [5, 6]}
PARTS = [
    *("before", "after", "difference", "observed", "hdi", "observed_interval"),
    *("prob_increase", "p_value", "clear"),
]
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


def test_groupby_asks_within_each_group(small_fit):
    early, late = {"time.year": 2020}, {"time.year": 2021}
    found = small_fit.change("variance", early, late, groupby="time.month")
    assert found.difference.dims == ("month", "region") and found.month.size == 12
    assert found.difference.notnull().all("region").values.tolist() == [True] * 2 + [False] * 10
    ranges = small_fit.change("variance", groupby="time.month")["range"]
    for month in (1, 2):
        own = {"indexers": {"time.month": month}}
        expected = small_fit.change("variance", early, late, **own).drop_vars("clear")
        xr.testing.assert_allclose(found.sel(month=month, drop=True).drop_vars("clear"), expected)
        np.testing.assert_allclose(
            ranges.sel(month=month), small_fit.change("variance", **own)["range"]
        )
    with pytest.raises(cx.CovRegError, match="No group has points"):
        small_fit.change("variance", early, late, groupby="time.year")


def test_range(fit, pieces):
    for quantity, options in CASES:
        draws, found = curves(fit, quantity, options), fit.change(quantity, **options)
        assert list(found) == ["range", "p_value", "clear"]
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
