"""Rank margins, from the model to its results."""

import dataclasses
import warnings

import click
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import covreg_xr as cx
from covreg_xr.cli import options
from covreg_xr.model.margins import cut_points
from covreg_xr.results.prediction import predictive
from covreg_xr.results.prediction.margins import Censored, log_probability
from covreg_xr.results.prediction.woodbury import Conditional
from tests.dense import dense_predictive
from tests.sampling.problems import interrupt_at

MIXED = cx.Model(cx.Constant(), margins={"rain": "rank", "wet": "rank"})
ROWS, CORRELATION = 400, 0.7


@pytest.fixture(scope="module")
def weather():
    """Three series whose scores have one correlation, with gaps."""
    rng = np.random.default_rng(0)
    z = CORRELATION**0.5 * rng.standard_normal(ROWS)
    z = z + (1 - CORRELATION) ** 0.5 * rng.standard_normal((3, ROWS))
    values = np.array([280 + 5 * z[0], 10 * (z[1] - 0.25).clip(0) ** 2, z[2] > 0])
    values[rng.random(values.shape) < 0.1] = np.nan
    named = zip(("heat", "rain", "wet"), values, ("K", "mm", "1"), strict=True)
    return xr.Dataset(
        {name: ("time", one, {"units": units}) for name, one, units in named},
        {"time": pd.date_range("2000", periods=ROWS)},
    )


@pytest.fixture(scope="module", params=[3, 1], ids=["no rest", "rest"])
def fit(request, weather, fit_quickly):
    model = dataclasses.replace(MIXED, rank=request.param)
    return fit_quickly(weather, model=model, tune=60, draws=100)


def test_a_model_checks_and_keeps_its_margins():
    assert cx.Model.from_json(MIXED.to_json()) == MIXED == eval(repr(MIXED), vars(cx))
    assert len({MIXED, cx.Model(margins="rank"), cx.Model(margins={}), cx.Model()}) == 3
    for wrong in ("ranks", ["rain"], {"rain": True}, None):
        with pytest.raises(cx.CovRegError, match="margins must be"):
            cx.Model(margins=wrong)


def test_an_unknown_name_is_refused(weather):
    with pytest.raises(cx.CovRegError, match=r"margins names 'pr'.*'rain'"):
        weather.covreg.fit("time", model=cx.Model(margins={"pr": "rank"}))


def test_ties_do_not_weaken_correlations(fit, weather):
    pairs = np.triu_indices(3, 1)
    assert weather.to_pandas().corr().values[pairs].max() < CORRELATION - 0.1
    assert fit.correlation(time="2000-01-01").values[pairs] == pytest.approx(CORRELATION, abs=0.1)


def test_results_are_labelled_as_those_of_scores(fit):
    rain, heat, both = (
        fit.variance(variable="rain"),
        fit.variance(variable="heat"),
        fit.covariance(),
    )
    assert (rain.long_name, rain.attrs["units"]) == ("variance of latent normal scores", "1")
    assert (heat.long_name, heat["units"]) == ("variance", "K")
    assert [rain.mean(), heat.mean()] == pytest.approx([1, 25], rel=0.2)
    assert list(both["units"].values) == list(both["units2"].values) == ["K", "1", "1"]
    assert "latent normal scores" in both.long_name
    assert "by rank for 'rain', 'wet'" in repr(fit)


def test_predictions_are_on_the_scale_of_the_data(fit, weather, monkeypatch):
    # Rain is so skewed that its deviation needs many values.
    monkeypatch.setattr(predictive, "_PREDICTIVE_VALUES", 10_000)
    simulated = fit.sample_predictive(draws=40, seed=0)
    filled = fit.impute(weather.expand_dims(copy=8), stat="draws")
    for name in ("rain", "wet"):
        seen = weather[name].dropna("time").values
        assert np.isin(simulated[name], seen).all()
        assert np.isin(filled[name], seen).all()
        assert (simulated[name] == 0).mean() == pytest.approx((seen == 0).mean(), abs=0.03)
    xr.testing.assert_equal(fit.impute().where(weather.notnull()), weather)
    for stat, of_draws in (("mean", filled.mean), ("sd", filled.std)):
        exact, drawn = (
            one.where(weather.isnull()).mean().to_array().values
            for one in (fit.impute(stat=stat), of_draws(["copy", "chain", "draw"]))
        )
        assert exact == pytest.approx(drawn, rel=0.1)


def test_a_dry_day_informs_the_other_series(fit, weather):
    new = xr.full_like(weather.isel(time=[0, 1]), np.nan).assign(rain=("time", [0.0, 1e3]))
    dry, storm = (fit.impute(new)["heat"] - 280) / 5
    assert dry == pytest.approx(
        -CORRELATION * stats.norm.pdf(0.25) / stats.norm.cdf(0.25), abs=0.15
    )
    assert storm > 1.5


def test_the_check_is_of_the_scores(fit):
    assert fit.check()["coverage"].values == pytest.approx([0.5, 0.8, 0.95, 0.99], abs=0.03)


def test_modes_are_of_the_scores_and_give_back_values(fit, weather):
    back = fit.reconstruct(fit.project(n=3))
    assert (back["wet"] == weather["wet"]).sum() == weather["wet"].count()
    xr.testing.assert_allclose(back["heat"].where(weather["heat"].notnull()), weather["heat"])


def test_log_score_refuses_ranked_series_alone(fit, weather):
    with pytest.raises(cx.CovRegError, match=r"no density .* 'rain', 'wet'"):
        fit.log_score(weather)
    heat = weather["heat"]
    expected = stats.norm.logpdf(heat.dropna("time"), heat.mean(), heat.std()).mean()
    assert fit.log_score(weather[["heat"]]).mean() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("rank", ["auto", 1], ids=["no rest", "rest"])
def test_compare_scores_all_margins_alike(weather, rank):
    """Gaussian data score the same under either margin, and rain scores better by rank."""
    short = {"folds": 2, "chains": 1, "tune": 40, "draws": 40, "seed": 0, "progress": False}
    normal = weather[["heat"]].assign(other=weather["heat"].roll(time=100) + weather["heat"])
    models = {
        one: cx.Model(cx.Constant(), rank=rank, margins=one, serial="none")
        for one in ("gaussian", "rank")
    }
    with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
        alike, apart = (one.covreg.compare(models, "time", **short) for one in (normal, weather))
    assert abs(alike["difference"]).max() < 0.08
    assert apart["difference"].sel(model="gaussian") < -0.1


def test_only_the_order_counts_in_a_stored_or_resumed_fit(
    weather, fit_quickly, tmp_path, monkeypatch
):
    monkeypatch.setattr("covreg_xr.sampling.running.workers.Threads.stretch_seconds", 0)
    data = xr.concat([weather, weather.roll(time=1)], "site").isel(time=slice(60))
    asked = {
        "model": cx.Model(margins="rank", tails="student", serial="none"),
        "by": "site",
        "chains": 1,
    }
    whole = fit_quickly(data, **asked)
    asked["checkpoint"] = tmp_path / "run"
    assert fit_quickly(np.log1p(data), progress=interrupt_at(0.6), **asked).partial
    xr.testing.assert_equal(fit_quickly(np.log1p(data), **asked).covariance(), whole.covariance())
    whole.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(cx.load(tmp_path / "fit.nc").impute(), whole.impute())


def test_a_default_fit_names_the_option_before_it_samples(weather):
    skewed = weather[["heat"]].assign(flow=np.exp(weather["heat"] / 5 - 56))
    for data, advice in (
        (weather, r"rain \(\d+% of its values are 0\).*{'rain': 'rank', 'wet': 'rank'}"),
        (skewed, r"flow \(skewness .*{'flow': 'rank'}"),
        (weather["wet"], "margins='rank'"),
    ):
        with (
            warnings.catch_warnings(action="error", category=cx.CovRegWarning),
            pytest.raises(cx.CovRegWarning, match=advice),
        ):
            data.covreg.fit("time", progress=lambda *_: pytest.fail("It sampled."))


def test_ranked_and_gaussian_series_get_no_such_advice(fit, small_fit):
    assert not [text for one in (fit, small_fit) for text in one.warnings if "margins" in text]


def test_the_command_line_names_columns(weather, fit_quickly):
    @options.MODEL
    @click.command(cls=options.Sectioned)
    def build(**flags):
        return options.build_model(flags)

    def model(text):
        return CliRunner().invoke(build, ["--margins", text], standalone_mode=False).return_value

    assert model("rank") == cx.Model(margins="rank")
    table = weather.to_array("column").isel(time=slice(60))
    assert "by rank for 'rain', 'wet'" in repr(fit_quickly(table, model=model("rain,wet"), tune=2))


def test_cut_points_are_those_of_the_mixture():
    mean, counts = np.repeat([-1.0, 1.0], 50), np.array([1, 30, 9, 59, 1])
    cuts = cut_points(counts, mean, np.full(100, 0.3))
    shares = np.diff(stats.norm.cdf(cuts[:, None], mean, 0.3).mean(axis=1))
    assert shares == pytest.approx(counts / 100, abs=1e-3)


@pytest.mark.parametrize("tails", ["gaussian", "student"])
@pytest.mark.parametrize("rank", [3, 1], ids=["no rest", "rest"])
def test_censored_scores_agree_with_rejection_sampling(tails, rank, make_series, fit_quickly):
    fit = fit_quickly(make_series(40, 3), model=cx.Model(rank=rank))
    posterior, x, rng = fit._state.posteriors[0], fit._state.x[0][:1], np.random.default_rng(0)
    mean, covariance = (one[0, 0] for one in dense_predictive(posterior, x))
    moments = posterior.predictive(x, np.zeros(4000, int)).factored()
    moments = moments._replace(dof=np.full(4000, 4) if tails == "student" else None)
    size = np.sqrt(2 / rng.chisquare(4, (10**5, 1))) if tails == "student" else 1
    z = size * rng.multivariate_normal(np.zeros(3), covariance, 10**5)
    box = np.array([[-np.inf, 0.3, -1], [0, np.inf, 0.5]]) * np.sqrt(np.diag(covariance))
    inside, bounds = z[((box[0] < z) & (z < box[1])).all(axis=1)], (box + mean)[:, None]
    drawn = Censored(moments, bounds, rng).residual[:, 0]
    assert np.abs((drawn.mean(axis=0) - inside.mean(axis=0)) / inside.std(axis=0)).max() < 0.08
    logs = log_probability(Conditional(moments, np.full((1, 3), np.nan)), bounds, rng)
    assert np.exp(logs).mean() == pytest.approx(len(inside) / len(z), rel=0.05)
