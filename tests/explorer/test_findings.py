"""The sentences that a fit opens on, against records whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import covreg_xr as cx
from covreg_xr.explorer import address
from covreg_xr.explorer.findings import findings
from covreg_xr.explorer.state import ViewState
from covreg_xr.explorer.subject import Subject
from covreg_xr.explorer.views import compute
from covreg_xr.plotting.source.course import course
from covreg_xr.plotting.source.reader import Reader


def noise(rows=600, series="abcd", freq="MS"):
    coords = {"time": pd.date_range("1960", periods=rows, freq=freq), "s": list(series)}
    return xr.DataArray(np.random.default_rng(0).standard_normal((rows, len(series))), coords)


def first_view(fit):
    return ViewState.initial(Subject(fit))


def test_a_seasonal_variance_and_a_drifting_correlation_are_told_apart(fit_quickly):
    data = noise()
    r = np.linspace(-0.7, 0.7, len(data))
    data[:, 3] = r * data[:, 2] + np.sqrt(1 - r**2) * data[:, 3]
    data[:, 0] *= np.exp(0.5 * np.cos(2 * np.pi * (data["time.month"] - 1) / 12))
    state = first_view(fit := fit_quickly(data))
    season, pairs_by_season, record, pairs, _ = findings(state)
    assert season.text.startswith("The variance changes clearly from DJF to JJA, in at least 1 of")
    stated = re.search(r"for a: from a standard deviation of ([\d.]+) to ([\d.]*\d)", season.text)
    by_season = fit.variance(s="a", groupby="time.season").sel(season=["DJF", "JJA"])
    assert_allclose(np.array(stated.groups(), float), np.sqrt(by_season), atol=0.005)
    assert pairs_by_season.text.startswith("No clear change in correlation")
    assert record.text.startswith("No clear change in variance from 1960–1975 to 1994–2009, in any")
    assert "in 1 of 6 pairs. It is clearest for c and d: from −0." in pairs.text
    assert "A clear change in 1 of 3 series" in next(iter(compute(pairs.target).values()))[0].text


def test_a_shift_and_a_suspect_value_lead_to_their_series(fit_quickly):
    data = noise(240)
    data[120:, 1] += 8
    data[30, 2] = -999
    shift, suspect = (one for one in findings(first_view(fit_quickly(data))) if "Also" in one[0])
    assert "1 shift in level" in shift.text and "in b at 1970-01-01" in shift.text
    assert suspect.text == "1 suspect value, in c at 1962-07-01."
    assert [(one.target.view, one.target.a) for one in (shift, suspect)] == [
        ("series", 1),
        ("series", 2),
    ]


def test_a_change_that_the_kernel_cannot_follow_is_said(fit_quickly):
    data = noise(240) * xr.DataArray(np.linspace(1, 4, 240), dims="time")
    state = first_view(fit_quickly(data, model=cx.Model(kernel=cx.Constant())))
    assert findings(state)[2].text.endswith("but this fit's kernel cannot follow it.")


@pytest.mark.parametrize(("rows", "freq"), [(1300, "D"), (50, "MS"), (250, "W")])
def test_the_first_periods_and_points_do_not_differ_by_season(rows, freq, fit_quickly):
    data = noise(rows, freq=freq)
    kernel = cx.SquaredExponential() + cx.Periodic("1 year")
    state = first_view(fit_quickly(data, model=cx.Model(kernel=kernel), draws=2, tune=2))
    for period in state.ends:
        assert np.ptp(np.bincount(data.sel(period)["time.month"] - 1, minlength=12)) <= rows / 250
    start, end = data.indexes["time"][[state.start[0], state.point[0]]]
    assert start.year < end.year and abs(start.day_of_year - end.day_of_year) <= 4
    points = state.but(view="change", between="points")
    assert next(iter(compute(points).values())) == ()
    moved = points.moved("start", 0, state.start[0] + rows // 12)
    assert "different times of year" in next(iter(compute(moved).values()))[0].text


def test_the_address_holds_choices_that_the_view_does_not_show(fit_quickly):
    first = first_view(fit_quickly(noise(120), draws=2, tune=2))
    for changes in ({"periods": ((1, 2), (5, 8))}, {"start": (7,)}, {"between": "seasons"}):
        state = first.but(view="map", **changes)
        assert address.with_query(first, address.to_query(state), {}) == state


@pytest.mark.parametrize("quantity", ["correlation", "variance"])
def test_a_quick_curve_is_exact_within_a_fortieth_of_its_interval(quantity, wide_fit):
    sides, quick = (3, 4)[: 1 + (quantity == "correlation")], Subject(wide_fit).reader
    assert len(quick.skeleton(quantity, (None,), (), tuple(range(600))).points) < 200
    drawn, exact = (course(one, quantity, sides, (None,), ()) for one in (quick, Reader(wide_fit)))
    assert 0 < np.max(np.abs(drawn.mean - exact.mean) / (exact.higher - exact.lower)) < 0.025
    assert np.mean(np.abs(drawn.lower - exact.lower) / (exact.higher - exact.lower)) < 0.025


@pytest.fixture(scope="module")
def wide_fit(fit_quickly):
    data = noise(600, range(40))
    shared = np.random.default_rng(1).standard_normal(600) * np.linspace(0.5, 1.5, 600)
    return fit_quickly(
        data + shared[:, None], model=cx.Model(kernel=cx.SquaredExponential()), draws=60
    )
