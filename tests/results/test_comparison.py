import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr import comparison
from covreg_xr.data.folds import assign_folds, cut_blocks
from covreg_xr.data.layout import build_layout
from tests.dense import dense_score

MODELS = {"changing": cx.Model(), "constant": cx.Model(kernel=cx.Constant())}
SHORT = {"folds": 3, "draws": 40, "tune": 80, "chains": 1, "seed": 0, "progress": False}


def correlated(strength):
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((len(strength), 1))
    loadings = np.column_stack([np.ones_like(strength), strength, strength])
    values = shared * loadings + 0.5 * rng.standard_normal(loadings.shape)
    return xr.DataArray(values, dims=("time", "series"))


def test_a_change_is_found():
    found = correlated(np.linspace(-1, 1, 300)).covreg.compare(MODELS, "time", **SHORT)
    assert found.difference.sel(model="changing") == found.difference_se.sel(model="changing") == 0
    assert (found.difference < -3 * found.difference_se).sel(model="constant")


def test_no_change_is_found_where_there_is_none():
    found = correlated(np.ones(300)).covreg.compare(MODELS, "time", **SHORT)
    assert (found.difference >= -2 * found.difference_se).sel(model="constant")
    entropy = np.linalg.slogdet(2 * np.pi * np.e * (1 + 0.25 * np.eye(3)))[1] / 2
    np.testing.assert_allclose(found.score, -entropy, atol=3 * np.sqrt(1.5 / 300))


def test_chains_that_disagree_are_reported_and_those_that_agree_are_not():
    data = correlated(np.linspace(-1, 1, 300))
    hasty = SHORT | {"tune": 0, "draws": 8, "chains": 4, "start": "prior", "sampler": "gibbs"}
    with pytest.warns(cx.CovRegWarning, match="paper.* have not converged"):
        data.covreg.compare({"paper": cx.Model.paper(rank=2, factors=2)}, "time", **hasty)
    with warnings.catch_warnings(action="error", category=cx.CovRegWarning):
        data.covreg.compare({"constant": MODELS["constant"]}, "time", **SHORT | {"draws": 200})


def test_every_point_is_held_out_once_and_groups_are_kept(make_series, monkeypatch):
    hidden, sample_groups = [], comparison.sample_groups

    def spy(layout, stack, *args, **options):
        hidden.append(np.isnan(stack.y).all(axis=(0, 2)))
        return sample_groups(layout, stack, *args, **options)

    monkeypatch.setattr(comparison, "sample_groups", spy)
    data = xr.concat([make_series(), 10 * make_series()], "run")
    found = data.covreg.compare({"one": MODELS["constant"]}, "time", by="run", **SHORT)
    assert len(hidden) == 3 and (np.sum(hidden, axis=0) == 1).all()
    assert found.score.dims == ("model", "run")
    np.testing.assert_allclose(found.score.diff("run"), -4 * np.log(10), atol=0.3)


@pytest.mark.parametrize(
    "model",
    [cx.Model(), cx.Model(rank=12), cx.Model.paper(10, 2, 2)],
    ids=["rest", "none", "paper"],
)
def test_the_score_is_the_dense_density_of_the_rows_held_out(
    make_series, dense_of, monkeypatch, model
):
    data, folds, sample_groups = make_series(80, 12), [], comparison.sample_groups

    def spy(layout, stack, *args, **options):
        folds.append((np.isnan(stack.y[0, :, 0]), sample_groups(layout, stack, *args, **options)))
        return folds[-1][1]

    monkeypatch.setattr(comparison, "sample_groups", spy)
    with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
        found = data.covreg.compare({"one": model}, "time", **SHORT | {"folds": 2, "draws": 8})
    scores = []
    for hidden, contents in folds:
        dense = dense_of(cx.Fit(contents), "predictive")
        scores += [dense_score(dense, row, data.values[row]) for row in np.flatnonzero(hidden)]
    np.testing.assert_allclose(found.score, np.mean(scores), rtol=2e-5)


def test_progress_runs_over_all_fits_and_an_interrupt_gives_no_score(make_series):
    seen = []
    options = SHORT | {"draws": 5, "tune": 5, "progress": lambda *now: seen.append(np.divide(*now))}
    make_series().covreg.compare(MODELS, "time", **options)
    assert seen == sorted(seen) and seen[-1] == 1

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        make_series().covreg.compare(MODELS, "time", **SHORT | {"progress": stop})


def test_the_error_counts_blocks_not_rows():
    differences = np.random.default_rng(0).standard_normal(20) - 3
    scores = np.array([np.zeros(200), differences.repeat(10)])
    _, difference, error = comparison.contrast(scores, np.arange(20).repeat(10))
    np.testing.assert_allclose(difference, [0, differences.mean()])
    np.testing.assert_allclose(error, [0, differences.std(ddof=1) / np.sqrt(20)])


def test_blocks_are_runs_of_time_that_hold_all_replicates():
    times = pd.date_range("2000", periods=120, freq="MS")
    order = np.random.default_rng(0).permutation(120)
    data = xr.DataArray(np.zeros((120, 3, 2)), {"time": times[order]}, ("time", "member", "s"))
    layout = build_layout(data, ("time", "member"), x="time.month")
    blocks = cut_blocks(layout, np.ones(360, dtype=bool), 5, None).reshape(120, 3)[order.argsort()]
    assert (blocks == blocks[:, :1]).all() and set(np.diff(blocks[:, 0])) == {0, 1}
    folds = assign_folds(blocks[:, 0], 5)
    assert np.count_nonzero(np.diff(folds)) == blocks.max() == 49
    for fold in range(5):
        assert set(times[folds != fold].month) == set(range(1, 13))


def test_blocks_in_space_are_compact():
    data = xr.DataArray(np.zeros((16, 16, 2)), dims=("row", "column", "s"))
    blocks = cut_blocks(build_layout(data, ("row", "column")), np.ones(256, dtype=bool), 4, 16)
    for block in range(16):
        assert np.ptp(np.argwhere(blocks.reshape(16, 16) == block), axis=0).tolist() == [3, 3]


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([cx.Model()], {}, "dict of models"),
        ({"a": cx.Constant()}, {}, "must be a cx.Model"),
        (MODELS, {"folds": 1}, "folds must be"),
        (MODELS, {"folds": 50}, "too few for 50 folds"),
        (MODELS, {"block": 20}, "smaller block"),
    ],
)
def test_bad_arguments(make_series, models, options, message):
    with pytest.raises(cx.CovRegError, match=message):
        make_series().covreg.compare(models, "time", **options)
