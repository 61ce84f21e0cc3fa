"""What is a shift in level, and what only looks like one."""

import numpy as np
import pytest
from scipy.signal import lfilter

from covreg_xr.sampling.mean.shifts import _Scan, find_shifts

ROWS = np.arange(480.0)
TIME = ROWS[:, None] / 480


def red(rng, memory=0.3):
    shocks = 0.4**0.5 * rng.normal(size=(680, 4)) + 0.6**0.5 * rng.normal(size=(680, 1))
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], shocks, axis=0)[200:]


def found(values):
    seen = np.ones(values.shape, bool)
    shifts = find_shifts(values.astype("f4"), seen, ROWS, ROWS[:, None], 0)
    return (
        []
        if shifts is None
        else sorted(zip(shifts.series, np.median(shifts.place, 0), strict=True))
    )


def test_the_scan_is_generalised_least_squares_at_every_place():
    rng, times = np.random.default_rng(0), np.cumsum([1, 1, 3, 1, 2, 1, 1, 5, 1, 1, 2, 1])
    design, y = np.vander(times, 2).astype(float), rng.normal(size=(12, 1))
    scan, precision = (
        _Scan(design, 0.7 ** np.diff(times)),
        np.linalg.inv(0.7 ** abs(times - times[:, None])),
    )
    for row in range(1, 12):
        whole = np.column_stack([design, np.arange(12) >= row])
        covariance = np.linalg.inv(whole.T @ precision @ whole)
        assert scan.sizes(scan.innovations(y))[row] == pytest.approx(
            (covariance @ whole.T @ precision @ y)[-1]
        )
        assert 1 / scan.precision[row] == pytest.approx(covariance[-1, -1])


@pytest.mark.parametrize(
    ("memory", "steps"),
    [
        (0.3, {200: 4}),
        (0.3, {430: -100}),
        (0.95, {200: 8}),
        (0.3, {200: 6, 250: -6}),
        (0.3, {90: 4, 240: 4, 380: -4}),
    ],
)
def test_shifts_are_found_in_their_own_series_and_no_other(memory, steps):
    values = red(np.random.default_rng(0), memory) + 2 * TIME
    for row, size in steps.items():
        values[row:, 1] += size
    np.testing.assert_allclose(found(values), [(1, row) for row in steps], atol=0.5)


LOOKALIKES = {
    "red noise": lambda rng: red(rng, 0.95),
    "a walk": lambda rng: red(rng, 0).cumsum(axis=0),
    "floods": lambda rng: np.exp(1.5 * red(rng, 0.7)),
    "a kink": lambda rng: red(rng) + 30 * (TIME - 0.7).clip(0),
    "waves": lambda rng: red(rng) + 3 * np.sin(20 * TIME),
    "an event": lambda rng: red(rng) + 10 * (abs(ROWS - 200) < 3)[:, None],
}


@pytest.mark.parametrize("kind", LOOKALIKES)
def test_other_slow_or_sudden_changes_are_no_shifts(kind):
    rng = np.random.default_rng(0)
    assert sum(bool(found(LOOKALIKES[kind](rng))) for _ in range(20)) <= 1
