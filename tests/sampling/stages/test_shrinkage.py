"""Many regressions that are shrunk each by its own scale."""

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels.binding import bind
from covreg_xr.sampling.stages.memory import Memory
from covreg_xr.sampling.stages.rows import SCALES, Rows

ROWS, TARGETS = 400, 300
X = np.arange(float(ROWS))[:, None]
CURVE = np.sqrt(2) * np.cos(np.pi * (X + 0.5) / ROWS)


def posterior(sizes):
    """Means and s.d., (rows, targets), of curves of these sizes in noise of variance 1."""
    rng = np.random.default_rng(0)
    y = CURVE * sizes + rng.standard_normal((ROWS, TARGETS))
    rows = Rows(X, np.isfinite(y), Memory(y, np.hstack([0 * X, X]), "none"), rng)
    kernel = rows.kernel(bind(cx.SquaredExponential(), (Axis("t"),), X), SCALES)
    prior = kernel.learn(lambda b: (b.T @ y / ROWS, np.array(1 / ROWS)), TARGETS)
    functions = prior.values
    np.testing.assert_allclose(functions.T @ functions / ROWS, np.eye(prior.basis.size), atol=1e-6)
    mean, variance, _ = prior.shrunk(functions.T @ y / ROWS, np.array(1 / ROWS))
    return functions @ mean, np.sqrt(functions**2 @ variance)


def test_a_few_changes_are_kept_and_covered_while_the_others_stand_still():
    sizes = 0.4 * (np.arange(TARGETS) < 10)
    mean, sd = posterior(sizes)
    assert (CURVE.T @ mean[:, :10]).mean() / ROWS == pytest.approx(0.4, rel=0.1)
    assert (abs(mean - CURVE * sizes) < 2 * sd)[:, :10].mean() > 0.88
    assert mean[:, 10:].std() < 1 / np.sqrt(ROWS)


def test_where_nothing_changes_an_interval_is_not_far_narrower_than_the_record_supports():
    assert np.median(posterior(np.zeros(TARGETS))[1]) > 0.5 / np.sqrt(ROWS)
