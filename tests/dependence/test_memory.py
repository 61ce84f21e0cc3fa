"""How many rows count as one, against Bartlett's formula."""

import numpy as np
import pytest
import xarray as xr

from covreg_xr.data.layout import build_layout
from covreg_xr.data.places import Ruler
from covreg_xr.model.dependence.correlogram import correlogram
from covreg_xr.model.dependence.interpolation import Interpolator
from covreg_xr.model.dependence.shapes import Shape
from covreg_xr.sampling.serial.kurtosis import added_inflation
from covreg_xr.sampling.serial.powers import own_inflations
from covreg_xr.sampling.serial.whitening import Whitening


def red(places, length, series=40, seed=0):
    """Values with the correlation exp(−d/length), and that matrix."""
    matrix = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / length)
    noise = np.random.default_rng(seed).standard_normal((len(places), series))
    return np.linalg.cholesky(matrix) @ noise, matrix


def on_a_line(times):
    return np.column_stack([np.zeros(len(times)), times])


RNG = np.random.default_rng(0)
PLACES = {
    "even": on_a_line(np.arange(900)),
    "uneven and unsorted": on_a_line(RNG.uniform(0, 900, 900)),
    "replicates": np.column_stack([1e9 * (np.arange(900) // 300), np.arange(900) % 300]),
    "a plane": np.column_stack([np.zeros(900), RNG.uniform(0, 60, (900, 2))]),
}


@pytest.mark.parametrize("name", PLACES)
def test_inflation_is_the_sum_of_squared_correlations(name):
    values, matrix = red(PLACES[name], 4.0)
    found = correlogram(values, PLACES[name]).inflation()
    assert found.mean() == pytest.approx((matrix**2).sum(axis=1).mean(), rel=0.15)


def test_gaps_thin_out_a_value_s_neighbours():
    values, matrix = red(PLACES["even"], 4.0)
    values[np.random.default_rng(1).random(values.shape) < 0.5] = np.nan
    expected = 1 + ((matrix**2).sum(axis=1).mean() - 1) / 2
    assert correlogram(values, PLACES["even"]).inflation().mean() == pytest.approx(
        expected, rel=0.15
    )


def test_a_cycle_in_the_variance_suffers_less_than_its_level():
    values, matrix = red(PLACES["even"], 8.0)
    phase = 2 * np.pi * np.arange(900) / 12
    expected = (matrix**2 * np.cos(phase[:, None] - phase)).sum(axis=1).mean()
    found = correlogram(values, PLACES["even"]).inflation(np.c_[np.cos(phase), np.sin(phase)])
    assert found.mean() == pytest.approx(expected, rel=0.15) and expected < 2


def test_whitening_is_exact_for_ar1_at_any_spacing():
    places = on_a_line(np.random.default_rng(0).permutation(400)[:150])
    matrix, volume = Whitening(places).matrix(Shape("exponential", 5.0, 1.0))
    correlation = red(places, 5.0)[1]
    np.testing.assert_allclose(matrix @ correlation @ matrix.T.toarray(), np.eye(150), atol=1e-8)
    assert volume == pytest.approx(np.linalg.slogdet(correlation)[1])


def test_kriging_errs_as_little_as_it_can_and_as_much_as_it_says():
    places, rho = PLACES["even"], np.exp(-1 / 4)
    values = red(places, 4.0)[0]
    mean, left = Interpolator(values, places, slice(None)).predict(values, places, places)
    best = (1 - rho**2) / (1 + rho**2)
    assert np.mean((mean - values) ** 2) == pytest.approx(best, rel=0.05)
    assert left.mean() == pytest.approx(best, rel=0.1)


def test_places_follow_time_whatever_the_predictor_and_keep_members_apart():
    times = xr.date_range("2000", periods=5, freq="2D")[[3, 0, 4, 1, 2]]
    coords = {"time": times, "load": ("time", [5.0, 1, 4, 2, 3])}
    data = xr.DataArray(np.zeros((5, 2, 3)), coords, ("time", "member", "series"))
    for x in (None, "load", "time.day"):
        places = Ruler(build_layout(data, ("time", "member"), x)).fitted[0].reshape(5, 2, 2)
        np.testing.assert_allclose(places[:, 0, 1], [3, 0, 4, 1, 2])
        assert (places[:, 1, 0] - places[:, 0, 0] >= 1e9).all()


def test_kriging_among_clusters_of_sites_is_not_too_sure():
    rng = np.random.default_rng(0)
    centres = rng.uniform(0, 100, (150, 2))
    sites = np.vstack([centres, centres[:30].repeat(4, axis=0) + rng.normal(0, 0.5, (120, 2))])
    places = np.column_stack([np.zeros(370), np.vstack([sites, rng.uniform(0, 100, (100, 2))])])
    values, matrix = red(places, 6.0, series=12)
    values += 0.4 * rng.standard_normal((370, 12))
    known, variance = (values[:270], places[:270]), values.var(axis=0)
    mean, left = Interpolator(*known, slice(0)).predict(*known, places[270:])
    errors = (mean - values[270:]) ** 2 / variance
    best = matrix[270:, :270] @ np.linalg.solve(matrix[:270, :270] + 0.16 * np.eye(270), known[0])
    assert errors.mean() < 1.1 * np.mean((best - values[270:]) ** 2 / variance)
    assert (errors / left).mean() == pytest.approx(1, abs=0.25)


def test_heavy_tails_add_to_the_inflation_and_a_changing_variance_does_not():
    rng, count = np.random.default_rng(0), 30_000
    rain = rng.exponential(size=count) * (rng.random(count) < 0.3) - 0.3
    changing = rng.standard_normal(count) * np.exp(1.5 * np.sin(np.arange(count) / 300))
    added = added_inflation(np.column_stack([rain, changing]), on_a_line(np.arange(count)))
    # The sampling variance of a mean square, over that for normal values.
    assert 1 + added[0] == pytest.approx(np.var(rain**2) / np.mean(rain**2) ** 2 / 2)
    assert added[0] > 5 and added[1] == 0


def test_a_series_unlike_the_rest_keeps_nearly_its_own_inflation():
    alike, unlike = np.array([1.5, 2.0, 2.8]), np.array([0.25, 10.0, 40.0])
    np.testing.assert_allclose(own_inflations(alike, 2.0), 2.0)
    np.testing.assert_allclose(own_inflations(unlike, 2.0), unlike, rtol=0.08)
