"""Each warning sounds when it should, and not otherwise."""

import dataclasses
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, signal, stats

import covreg_xr as cx
from covreg_xr.results import tiles
from covreg_xr.results.checks import diagnostics, residuals
from covreg_xr.results.checks.verdict import Checks
from tests.dense import diagonal

STEADY = cx.Model(kernel=cx.Constant())


def noise(rng, times=600):
    return rng.standard_normal((times, 1)) + rng.standard_normal((times, 4))


def series(values):
    return xr.DataArray(values, dims=("time", "region"))


def test_a_sound_fit_does_not_warn():
    with warnings.catch_warnings(action="error", category=cx.CovRegWarning):
        data = series(noise(np.random.default_rng(0), 300))
        fit = data.covreg.fit("time", model=STEADY, seed=0, progress=False)
    assert fit.converged and not fit.partial and fit.warnings == ()
    check = fit.check()
    np.testing.assert_allclose(check.coverage, check.prob, atol=0.04)
    assert abs(check.excess_kurtosis) < 0.5 and check["count"] == 1200
    # Each series has a correlation of ½ with three others.
    error = np.sqrt((1 + 3 * 0.5**2) / 1200)
    np.testing.assert_allclose(check.serial_correlation_se, error, rtol=0.2)
    assert (abs(check.serial_correlation) < 4 * check.serial_correlation_se).all()


@pytest.mark.parametrize(
    ("draws", "chains", "message"),
    [(8, 2, "Run longer"), (8, 1, "Run longer"), (1, 2, "too few draws")],
)
def test_short_chains_warn(make_series, draws, chains, message):
    with pytest.warns(cx.CovRegWarning) as caught:
        fit = make_series().covreg.fit(
            "time", draws=draws, tune=5, chains=chains, seed=0, progress=False
        )
    assert not fit.converged and message in fit.warnings[0]
    assert tuple(str(one.message) for one in caught) == fit.warnings
    assert caught[0].filename == __file__ and "Warning" in repr(fit)


def test_serial_correlation_warns_also_in_shuffled_rows(fit_quickly):
    rng = np.random.default_rng(0)
    data = series(signal.lfilter([1], [1, -0.6], noise(rng), axis=0))
    data = data.assign_coords(time=np.arange(600)).isel(time=rng.permutation(600))
    data = data.where(rng.random(data.shape) > 0.05)
    allowing = fit_quickly(data, model=STEADY)
    assert not any("serial correlation" in text for text in allowing.warnings)
    assert allowing.sizes["effective_points"].item() == pytest.approx(600 * 0.64 / 1.36, rel=0.2)
    fit = fit_quickly(data, model=dataclasses.replace(STEADY, serial="none"))
    np.testing.assert_allclose(fit.check().serial_correlation[:2], [0.6, 0.36], atol=0.08)
    assert any("serial correlation" in text and "serial='auto'" in text for text in fit.warnings)


def test_heavy_tails_warn_unless_the_model_has_them(fit_quickly):
    rng = np.random.default_rng(0)
    data = series(noise(rng, 1500) / np.sqrt(rng.chisquare(3, (1500, 1))))
    fit = fit_quickly(data, model=STEADY, tune=60)
    assert any("coverage" in text and "tails='student'" in text for text in fit.warnings)
    fit = fit_quickly(data, model=dataclasses.replace(STEADY, tails="student"), tune=60)
    assert not any("coverage" in text for text in fit.warnings)
    assert abs(fit.check().excess_kurtosis) < 0.4 and "dof" in fit.diagnostics().kind


def test_a_stopped_run_and_the_samplers_notes_are_reported(small_fit, monkeypatch):
    state = dataclasses.replace(small_fit._state, partial=True)
    posterior = state.groups[0].posterior
    monkeypatch.setattr(
        type(posterior), "notes", property(lambda _: ("Raise rank.",)), raising=False
    )
    fit = cx.Fit(state)
    assert fit.partial and not fit.converged and "partial" in repr(fit)
    assert "stopped early" in fit.warnings[0] and fit.warnings[-1] == "Raise rank."


def test_an_interrupted_run_gives_its_draws_so_far(make_series):
    def stop(done, total):
        if done > total / 4:
            raise KeyboardInterrupt

    with pytest.warns(cx.CovRegWarning) as caught:
        fit = make_series().covreg.fit(
            "time", model=STEADY, draws=300, tune=5, seed=0, progress=stop
        )
    assert "stopped early" in str(caught[0].message)
    assert fit.partial and 0 < fit.mean(stat="draws").sizes["draw"] == fit.draws < 300


def test_a_fit_outlives_an_interrupt_of_its_checks(make_series, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.warns(cx.CovRegWarning, match="not be checked"):
        patch.setattr(residuals, "check", stop)
        fit = make_series().covreg.fit("time", draws=4, tune=4, seed=0, progress=False)
    assert "not converged" in fit.warnings[0]


def test_whitening_is_by_the_symmetric_root_or_else_by_each_series_deviation(fit, dense_of):
    group, x, y = fit._state.groups[0], fit._state.x[0], fit.data.values
    scaling, draw = group.scaling, np.array([3])
    dense = dense_of(fit)
    found = residuals.whitened(group, x, y, draw)[0][:, scaling.columns]
    np.testing.assert_array_equal(np.isnan(found), np.isnan(y))
    noise = group.moments(x, draw).factored().noise[0][:, scaling.columns] * scaling.scale**2
    for point in (0, 9, 17):
        seen = ~np.isnan(y[point])
        own = np.sqrt(noise[point, seen])
        sigma = dense.covariance[3, point][np.ix_(seen, seen)] / np.outer(own, own)
        sigma = sigma if fit.model.kappa else np.diag(diagonal(sigma))
        expected = np.linalg.solve(
            linalg.sqrtm(sigma), (y[point] - dense.mean[3, point])[seen] / own
        )
        if dense.dof is not None:
            dof = dense.dof[3]
            tail = stats.t.sf(abs(expected) / np.sqrt(1 - 2 / dof), dof)
            expected = np.sign(expected) * stats.norm.isf(tail)
        np.testing.assert_allclose(found[point, seen], expected, atol=1e-4)


def test_the_check_counts_those_residuals(fit):
    state, check = fit._state, fit.check()
    draws = tiles.evenly(24, 20)
    values = residuals.whitened(state.groups[0], state.x[0], fit.data.values, draws)
    values = values[~np.isnan(values)]
    inside = abs(values[:, None]) <= stats.norm.ppf((1 + check.prob) / 2)
    assert check["count"] == fit.data.count()
    np.testing.assert_allclose(check.coverage, inside.mean(axis=0))
    np.testing.assert_allclose(check.residual_quantile, np.quantile(values, check["quantile"]))


def test_the_error_of_serial_correlation_allows_for_shared_series():
    rng, orders = np.random.default_rng(0), [(60, np.arange(60))]
    copies = (np.repeat(rng.standard_normal((1, 60, 1)), 5, axis=2) for _ in range(300))
    value, error = np.mean([np.square(residuals.serial_correlation(z, orders)) for z in copies], 0)
    np.testing.assert_allclose(error.mean(), value.mean(), rtol=0.1)


def test_watched_quantities_are_those_that_their_labels_name(small_fit):
    watched = small_fit.to_datatree()["posterior"]["watched"]
    assert set(watched.kind.values) == {
        "variance",
        "correlation",
        "mean",
        "pattern",
        "length_scale",
    }
    assert small_fit.diagnostics().quantity.equals(watched.quantity)
    label = watched.quantity.values[watched.kind == "correlation"][1]
    _, _, first, _, second, _, place = label.split()
    expected = small_fit.correlation(region=first, region2=second, time=place[5:], stat="draws")
    np.testing.assert_allclose(watched.sel(quantity=label), expected, atol=1e-5)


def test_convergence_tells_chains_apart_in_any_units():
    draws = np.random.default_rng(0).standard_normal((4, 500))
    apart = draws + np.arange(4)[:, None]
    rhat, bulk, tail = diagnostics.convergence(np.array([draws, draws * 1e-20, apart, 0 * draws]))
    assert rhat[0] < 1.01 < 1.3 < rhat[2] and np.isnan(rhat[3])
    assert min(bulk[0], tail[0]) > 1500 > 20 > bulk[2]
    np.testing.assert_allclose([rhat[1], bulk[1], tail[1]], [rhat[0], bulk[0], tail[0]], rtol=1e-3)


def test_a_fixed_length_scale_is_reported_in_the_datas_units(make_series, fit_quickly):
    fit = fit_quickly(make_series(), model=cx.Model(kernel=cx.SquaredExponential("12 weeks")))
    scale = fit.length_scales()["covariance_time"]
    assert scale.dims == ("chain", "draw") and scale.attrs == {"learned": 0, "units": "days"}
    np.testing.assert_allclose(scale, 84, rtol=1e-6)
    assert "length scale covariance_time" not in fit.diagnostics().quantity


def test_watched_points_do_not_all_fall_in_one_season(fit_quickly):
    values = np.random.default_rng(0).standard_normal((16 * 12, 2))
    fit = fit_quickly(xr.DataArray(values, {"time": np.arange(16 * 12)}, ("time", "series")))
    labels = [label for label in fit.diagnostics().quantity.values if "time=" in label]
    assert len({int(label.split("time=")[1]) % 12 for label in labels}) >= 5


def test_independent_draws_do_not_hide_a_slow_chain(small_fit):
    checks = Checks(small_fit._state)
    found = small_fit.diagnostics()
    of_chain = found["kind"].isin(["pattern", "correlation"])
    assert of_chain.mean() < 0.5
    for own, others, expected in ((300.0, 2000.0, False), (2000.0, 50.0, True)):
        ess = xr.where(of_chain, own, others)
        checks.diagnostics = found.assign(rhat=1 + 0 * ess, ess_bulk=ess, ess_tail=ess)
        assert checks.converged == expected


def test_the_papers_chain_samples_its_mean_too(make_series, fit_quickly):
    model = cx.Model.paper(kappa=10, rank=2, factors=2)
    checks = fit_quickly(make_series(), model=model, draws=4, tune=2)._checks
    assert "mean" in checks.of_chain["kind"] and checks.of_chain.equals(checks.diagnostics)
