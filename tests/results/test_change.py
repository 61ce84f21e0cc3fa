"""`change` and `stat="band"` give what the draws of the whole curves give."""

import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy.stats import false_discovery_control

import covreg_xr as cx
from covreg_xr.results.change.discoveries import discoveries

CLOSE = {"rtol": 5e-5, "atol": 5e-5}
INDEX = {"region": ["r01", "r04"]}
EARLY, LATE = {"time": slice(None, "2020-02")}, {"time.month": [5, 6]}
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
        assert list(found) == ["before", "after", "difference", "hdi", "prob_increase", "clear"]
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
