"""The test for a cycle in the covariance: its false alarms in red noise, and its power."""

import numpy as np
import pytest
from scipy import signal

import covreg_xr as cx
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.sampling.serial.cycles import shows_cycle

ROWS, PERIOD, MEMORY = 800, 52.18, 0.7


@pytest.mark.parametrize(("size", "sets", "least", "most"), [(0, 100, 0, 0.1), (0.3, 10, 0.9, 1)])
def test_how_often_a_cycle_is_found(size, sets, least, most):
    rng, x = np.random.default_rng(0), np.arange(float(ROWS))[:, None]
    given = cx.Periodic(PERIOD), (Axis("week"),), x, np.hstack([0 * x, x])
    inflation, found = (1 + MEMORY**2) / (1 - MEMORY**2), []
    for _ in range(sets):
        red = signal.lfilter([1], [1, -MEMORY], rng.standard_normal((ROWS, 5)), axis=0)
        y = (red[:, :4] + red[:, 4:]) * np.exp(size * np.cos(2 * np.pi * x / PERIOD))
        found.append(shows_cycle(y, *given, inflation))
    assert least <= np.mean(found) <= most
