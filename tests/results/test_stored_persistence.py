"""A file holds the model of persistence, so its records do not depend on how that is estimated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from benchmarks.records import monthly
from covreg_xr.model.nonnegative import PowerNormal
from covreg_xr.model.persistence.correlations import Correlations
from covreg_xr.results.prediction import persistence
from tests.results.test_records import red

FORMATS = Path(__file__).parents[1] / "formats"


def gappy(series, seed=0, memory=0.8):
    values = red(memory, (120, series), seed)
    values[30:40, 1] = np.nan
    return monthly(values)


CASES = {
    "few": lambda: (gappy(3), {}),
    "many, skewed": lambda: (np.exp(0.7 * gappy(16)), {}),
    "uneven": lambda: (gappy(3).assign_coords(time=np.cumsum(1.2 + np.sin(np.arange(120)))), {}),
    "ranks": lambda: (gappy(3).round(1), {"model": cx.Model(margins="rank")}),
    "independent": lambda: (np.exp(gappy(3)), {"model": cx.Model(serial="none")}),
    "by": lambda: (xr.concat([gappy(3), gappy(3, 1, 0), 0 * gappy(3)], "site"), {"by": "site"}),
}


def forbid_estimating(monkeypatch):
    def fail(*_):
        pytest.fail("estimated")

    for name in ("_of_single_rows", "is_changing", "fit_autoregression"):
        monkeypatch.setattr(persistence, name, fail)
    for kind in (Correlations, PowerNormal):
        monkeypatch.setattr(kind, "fit", fail)


def predictions(fit):
    found = [fit.sample_predictive(draws=3, seed=0), fit.impute(stat="draws")]
    if fit.data.time.dtype.kind == "M":  # These are not whole steps apart.
        at = {"time": pd.Timestamp("1952") + pd.to_timedelta([0, 11, 50, 67], "D")}
        found.append(fit.sample_predictive(at, 3, seed=0))
    return found + ([] if fit.model.margins == "rank" else [fit.log_score(fit.data)])


@pytest.fixture(scope="module")
def fit(fit_quickly):
    return fit_quickly(gappy(3))


@pytest.mark.parametrize("case", CASES)
def test_a_loaded_fit_predicts_the_same_without_estimating(
    case, fit_quickly, tmp_path, monkeypatch
):
    data, options = CASES[case]()
    with monkeypatch.context() as patch:
        forbid_estimating(patch)  # nor does fitting
        fit = fit_quickly(data, **options)
    assert fit._state.groups[0].is_dependent == (case != "independent")
    fit.save(tmp_path / "fit.nc")
    forbid_estimating(monkeypatch)
    cx.load(tmp_path / "fit.nc").save(again := tmp_path / ("b.zarr" if case == "by" else "b.nc"))
    for found, expected in zip(predictions(cx.load(again)), predictions(fit), strict=True):
        xr.testing.assert_equal(found, expected)


@pytest.mark.filterwarnings("ignore::covreg_xr.CovRegWarning")
def test_other_draws_have_their_own_estimates(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for change in (lambda one: one.thin(6), lambda one: one.extend(2, progress=False)):
        own, fresh = (change(one) for one in (cx.load(tmp_path / "fit.nc"), fit))
        own.save(tmp_path / "changed.nc", overwrite=True)
        loaded = cx.load(tmp_path / "changed.nc")
        assert predictions(loaded)[0].equals(predictions(fresh)[0])
        frames = [
            cx.load(tmp_path / name)._state.groups[0].stored["values"].frame
            for name in ("fit.nc", "changed.nc")
        ]
        assert not np.array_equal(*frames)


def test_a_partial_fit_is_saved_at_once_and_estimates_later(fit_quickly, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    fit = fit_quickly(gappy(3), progress=stop)
    with monkeypatch.context() as patch:
        forbid_estimating(patch)
        fit.save(tmp_path / "fit.nc")
    assert fit.partial and predictions(cx.load(tmp_path / "fit.nc"))[0].equals(predictions(fit)[0])


def test_a_fit_is_saved_though_the_estimate_fails(fit, tmp_path, monkeypatch):
    fit = fit.thin(6)
    with monkeypatch.context() as patch, pytest.warns(cx.CovRegWarning, match="saved without it"):
        patch.setattr(persistence, "is_changing", lambda *_: np.linalg.inv(np.zeros((2, 2))))
        fit.save(tmp_path / "fit.nc")
    assert predictions(cx.load(tmp_path / "fit.nc"))[0].equals(predictions(fit)[0])


def test_an_earlier_format_estimates_it_and_gains_it_when_saved(tmp_path, monkeypatch):
    old = cx.load(FORMATS / "format_3/default.nc")
    expected = old.sample_predictive(draws=2, seed=0)
    old.save(tmp_path / "new.nc")
    forbid_estimating(monkeypatch)
    assert cx.load(tmp_path / "new.nc").sample_predictive(draws=2, seed=0).equals(expected)
    with pytest.raises(pytest.fail.Exception):
        cx.load(FORMATS / "format_3/default.nc").sample_predictive(draws=2, seed=0)
