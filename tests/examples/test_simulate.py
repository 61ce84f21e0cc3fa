import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.examples import simulate as module

KINDS = ["paper", "constant", "spline", "switch"]


def test_defaults_are_the_papers():
    data = cx.simulate(seed=0)
    assert data["y"].sizes == data["mean"].sizes == {"time": 100, "series": 10}
    assert data["covariance"].dims == ("time", "series", "series2")
    assert [data.attrs[name] for name in ("rank", "factors", "kappa")] == [5, 4, 10]
    # exp(−d² / 2ℓ²) in steps of time is exp(−κd²) on (0, 1].
    assert 1 / (2 * data.attrs["length_scale"] ** 2) == pytest.approx(10 / 100**2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mean", ["varying", "constant", "zero"])
def test_values_follow_the_stated_truth(kind, mean):
    count = 20_000
    data = cx.simulate(6, 3, kind=kind, mean=mean, replicates=count, seed=1)
    root = np.linalg.cholesky(data["covariance"].values)
    white = np.linalg.solve(root, (data["y"] - data["mean"]).values.transpose(1, 2, 0))
    error = 5 / np.sqrt(count)
    assert np.abs(white.mean(axis=2)).max() < error
    assert np.abs(white @ white.transpose(0, 2, 1) / count - np.eye(3)).max() < np.sqrt(2) * error
    assert bool((data["mean"] == 0).all()) == (mean == "zero")
    assert np.allclose(data["mean"].diff("time"), 0) == (mean != "varying")


@pytest.mark.parametrize("kappa", [0.1, 10, 1000])
def test_processes_have_the_papers_kernel(kappa):
    x = np.arange(1, 41) / 40
    draws = module.gaussian_processes(np.random.default_rng(0), x, kappa, 40_000)
    kernel = np.exp(-kappa * np.subtract.outer(x, x) ** 2)
    np.testing.assert_allclose(draws @ draws.T / 40_000, kernel, atol=0.035)


@pytest.mark.parametrize(("kind", "changes"), [("constant", []), ("switch", [6])])
def test_where_the_covariance_changes(kind, changes):
    data = cx.simulate(10, 4, kind=kind, seed=0)
    step = abs(data["covariance"].diff("time")).max(["series", "series2"])
    assert list(step.time[step > 1e-12]) == changes
    assert data.attrs.get("switch_time") == (changes[0] if changes else None)


def test_spline_peaks_at_one_off_the_diagonal():
    covariance = cx.simulate(50, 30, kind="spline", seed=0)["covariance"].values
    assert 0.9 < np.abs(covariance * (1 - np.eye(30))).max() <= 1


def test_missing_hides_values_and_changes_nothing_else():
    whole, gappy = (cx.simulate(400, seed=3, missing=share) for share in (0, 0.2))
    assert float(gappy["y"].isnull().mean()) == pytest.approx(0.2, abs=0.03)
    xr.testing.assert_identical(whole, gappy.assign(y=gappy["y"].fillna(whole["y"])))


def test_a_large_covariance_is_lazy_and_equal(monkeypatch):
    eager = cx.simulate(8, 5, seed=0)
    monkeypatch.setattr(module, "_EAGER_BYTES", 0)
    lazy = cx.simulate(8, 5, seed=0)
    assert lazy["covariance"].chunks is not None
    xr.testing.assert_allclose(lazy.compute(), eager)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "wave"}, "kind must be"),
        ({"mean": "linear"}, "mean must be"),
        ({"times": 0}, "times must be a positive integer"),
        ({"rank": 2.5}, "rank must be a positive integer"),
        ({"kappa": -1}, "kappa must be a positive number"),
        ({"missing": 5}, "missing is a share"),
        ({"kind": "spline", "rank": 3}, "rank has no effect"),
        ({"kind": "constant", "kappa": 3}, "kappa has no effect"),
        ({"kind": "spline", "series": 10_000}, "2 GiB"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(cx.CovRegError, match=message):
        cx.simulate(**arguments)
