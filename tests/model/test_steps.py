"""Jumps at given places, and at one that is learned."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy.special import logsumexp

import covreg_xr as cx
from covreg_xr.cli.kernels import parse_kernel
from covreg_xr.cli.results import export
from covreg_xr.data.layout import build_layout
from covreg_xr.model.dependence.shapes import WHITE, Shape
from covreg_xr.model.geometry.axes import Axis
from covreg_xr.model.kernels.binding import bind
from covreg_xr.sampling.mean import step_evidence
from covreg_xr.sampling.mean.fit import Targets
from covreg_xr.sampling.mean.whitening import Whitening
from covreg_xr.sampling.sampler import Job
from covreg_xr.sampling.stages.residuals import _mean_process, fit_means
from tests.sampling.problems import interrupt_at

SE, DATES = cx.SquaredExponential(), pd.date_range("2000", periods=120, freq="MS")
AFTER = np.arange(120) >= 45


def red(rows, series, memory, seed=0):
    y = np.random.default_rng(seed).standard_normal((rows, series))
    for t in range(1, rows):
        y[t] = memory * y[t - 1] + np.sqrt(1 - memory**2) * y[t]
    return y


@pytest.fixture(scope="module")
def switch():
    """A correlation that goes from 0.95 to −0.95."""
    z = red(120, 2, 0)
    z[:, 1] = np.where(AFTER, -0.95, 0.95) * z[:, 0] + 0.31 * z[:, 1]
    return xr.DataArray(z, {"time": DATES, "series": ["a", "b"]})


@pytest.fixture(scope="module")
def fit(switch, fit_quickly):
    return fit_quickly(switch, model=cx.Model(cx.Step()), draws=30, tune=70)


def test_a_jump_in_the_covariance_is_found(fit):
    found = fit.steps().isel(step=0)
    assert found["clear"]
    assert (abs(found["location"] - DATES[45].to_numpy()) < np.timedelta64(130, "D")).all()
    assert "a clear jump (probability 1.00) at time 2003-" in repr(fit)
    at = {"time": ["1990-01-01", "2003-04-01", "2004-04-01", "2020-01-01"]}
    found = fit.correlation(at=at, series="a", series2="b")
    np.testing.assert_allclose(found, [0.95, 0.95, -0.95, -0.95], atol=0.12)


def test_it_saves_exports_and_resumes(fit, switch, fit_quickly, tmp_path, monkeypatch):
    fit.save(path := tmp_path / "fit.nc")
    xr.testing.assert_identical(cx.load(path).steps(), fit.steps())
    xr.testing.assert_identical(cx.load(path).covariance(), fit.covariance())
    header, row = CliRunner().invoke(export, [str(path), "steps"]).stdout.splitlines()
    assert {"likeliest", "lower", "higher", "probability"} < set(header.split(","))
    assert "2003-" in row
    monkeypatch.setattr("covreg_xr.sampling.running.workers.Threads.stretch_seconds", 0)
    options = {"model": fit.model, "draws": 8, "tune": 8}
    whole = fit_quickly(switch, **options)
    options["checkpoint"] = tmp_path / "run"
    assert fit_quickly(switch, progress=interrupt_at(0.7), **options).partial
    xr.testing.assert_identical(fit_quickly(switch, **options).variance(), whole.variance())


def test_a_known_step_and_a_learned_one_in_the_mean(switch, fit_quickly):
    shift = 5.0 * AFTER - 4.0 * (np.arange(120) >= 84)
    data = switch.copy(data=red(120, 2, 0.5) + shift[:, None])
    model = cx.Model(cx.Constant(), mean_kernel=cx.Step("2007-01-01") + cx.Step())
    fit = fit_quickly(data, model=model, tune=5)
    found = fit.steps()
    assert found["likeliest"].to_index().equals(DATES[[45, 84]])
    assert found["clear"].values.tolist() == found["learned"].values.tolist() == [True, False]
    assert abs(fit.mean() - shift[:, None]).max() < 0.8


@pytest.mark.parametrize(("size", "is_found"), [(0, False), (3, True)])
def test_a_jump_in_the_mean_is_told_from_red_noise_and_a_trend(size, is_found):
    time = np.arange(300.0)[:, None]
    y = red(300, 3, 0.8) + time / 100 + size * (time >= 200)
    [ready] = fit_means([Job(y, time, (Axis("t"),), cx.Model(SE + cx.Step()))])[1]
    step = ready.mean.smooth.step
    assert ready.memory.found
    assert (step.log_odds > 0) == (ready.mean.smooth.process.step is not None) == is_found
    assert step.places[step.mode] == 200 or not is_found


def test_the_means_evidence_is_that_of_dense_matrices():
    x, z, shape = np.arange(20.0)[:, None], red(20, 1, 0.6), Shape("exponential", 2.0, 0.9999)
    process = _mean_process(Job(z, x, (Axis("t"),), cx.Model(cx.Step())), x)
    whitening = Whitening(np.column_stack([0 * x, x]))
    given = Targets(z, np.ones(20), np.zeros(1), whitening, [WHITE, shape], 1)
    found = step_evidence.log_evidence(process, x, given, x[[5, 12], 0], x[5])

    def dense(extra):
        noises = (np.eye(20), 15), (shape.matrices(abs(x - x.T)), 1)
        matrices = [(noise + 1e6 + extra, odds) for noise, odds in noises]
        return logsumexp([
            np.log(odds) - (np.linalg.slogdet(m)[1] + 19 * np.log(z.T @ np.linalg.solve(m, z))) / 2
            for m, odds in matrices
        ])  # fmt: skip

    for value, after in zip(found, (x >= 5, x >= 12), strict=True):
        logs = [dense(size**2 * (after & after.T)) for size in step_evidence._SIZES]
        factor = np.exp(logsumexp(logs, b=step_evidence._SIZE_PRIOR) - dense(0))
        assert np.exp(value) == pytest.approx((2 * factor + (1 + factor) / 2) / 3, rel=0.01)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_places_are_read_in_the_predictors_terms(switch, calendar):
    dates = xr.date_range("2000", periods=120, freq="MS", calendar=calendar)
    layout = build_layout(switch.assign_coords(time=dates), "time")
    x = np.column_stack([column.values for column in layout.columns])
    for kernel in cx.Step(dates[45]), cx.Step(["2003-10"]), parse_kernel("step(at=2003-10-01)"):
        assert cx.Model.from_json(cx.Model(kernel).to_json()).kernel == kernel
        [(step,)] = bind(kernel, layout.axes, x)
        np.testing.assert_array_equal(step.features(x)[:, 0] > 0, AFTER)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (cx.Step("1980-01-01"), "no values of 'time' before it"),
        (cx.Step(2003), "not dates"),
        (cx.Step() + cx.Step(), "one step only"),
    ],
)
def test_a_step_that_cannot_be_placed_is_refused(switch, fit_quickly, kernel, message):
    with pytest.raises(cx.CovRegError, match=message):
        fit_quickly(switch, model=cx.Model(kernel))
