"""How many rows count as one, against Bartlett's formula."""

import numpy as np
import pytest
import xarray as xr

from covreg_xr.data.layout import build_layout
from covreg_xr.data.places import Ruler
from covreg_xr.model.dependence.shapes import Shape
from covreg_xr.model.persistence.correlations import Correlations
from covreg_xr.sampling.mean.whitening import Whitening
from covreg_xr.sampling.stages.memory import Memory, _pooled


def red(places, length, series=40, seed=0):
    """Values with the correlation exp(−d/length), and that matrix."""
    matrix = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / length)
    noise = np.random.default_rng(seed).standard_normal((len(places), series))
    return np.linalg.cholesky(matrix) @ noise, matrix


def on_a_line(times):
    return np.column_stack([np.zeros(len(times)), times])


def inflation(values, places, functions=None):
    """τ of the series' squares, on average, for these functions or else their level."""
    memory = Memory(values, places, "auto")
    functions = np.ones((len(values), 1)) if functions is None else functions
    return memory.inflation(memory.of(values) ** 2)(functions).mean()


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
    found = inflation(values, PLACES[name])
    assert found == pytest.approx((matrix**2).sum(axis=1).mean(), rel=0.15)


def test_gaps_thin_out_a_value_s_neighbours():
    values, matrix = red(PLACES["even"], 4.0)
    values[np.random.default_rng(1).random(values.shape) < 0.5] = np.nan
    expected = 1 + ((matrix**2).sum(axis=1).mean() - 1) / 2
    assert inflation(values, PLACES["even"]) == pytest.approx(expected, rel=0.15)


def test_a_cycle_in_the_variance_suffers_less_than_its_level():
    values, matrix = red(PLACES["even"], 8.0)
    phase = 2 * np.pi * np.arange(900) / 12
    expected = (matrix**2 * np.cos(phase[:, None] - phase)).sum(axis=1).mean()
    found = inflation(values, PLACES["even"], np.c_[np.cos(phase), np.sin(phase)])
    assert found == pytest.approx(expected, rel=0.15) and expected < 2


def test_whitening_is_exact_for_ar1_at_any_spacing():
    places = on_a_line(np.random.default_rng(0).permutation(400)[:150])
    matrix, volume = Whitening(places).matrix(Shape("exponential", 5.0, 1.0))
    correlation = red(places, 5.0)[1]
    np.testing.assert_allclose(matrix @ correlation @ matrix.T.toarray(), np.eye(150), atol=1e-8)
    assert volume == pytest.approx(np.linalg.slogdet(correlation)[1])


def test_kriging_errs_as_little_as_it_can_and_as_much_as_it_says():
    places, rho = PLACES["even"], np.exp(-1 / 4)
    values = red(places, 4.0)[0]
    mean, left = Correlations.fit(values, places, slice(None)).predict(values, places, places)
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
    mean, left = Correlations.fit(*known, slice(0)).predict(*known, places[270:])
    errors = (mean - values[270:]) ** 2 / variance
    best = matrix[270:, :270] @ np.linalg.solve(matrix[:270, :270] + 0.16 * np.eye(270), known[0])
    assert errors.mean() < 1.1 * np.mean((best - values[270:]) ** 2 / variance)
    assert (errors / left).mean() == pytest.approx(1, abs=0.25)


def test_series_that_are_alike_share_their_inflation_and_others_keep_nearly_their_own():
    alike, unlike = np.array([[1.6, 2.0, 2.4]]), np.array([[1.0, 1.0, 40.0]])
    np.testing.assert_allclose(_pooled(alike), 2.0)
    np.testing.assert_allclose(_pooled(unlike), unlike, rtol=0.12)
