import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.results.quantities import modes


def assert_leading(found, covariance, tolerance):
    values, vectors = np.linalg.eigh(covariance)
    count = found.sizes["mode"]
    order = np.argsort(found.eigenvalue.values, axis=1)
    own = np.take_along_axis(found.eigenvalue.values, order, axis=1)
    np.testing.assert_allclose(own, values[:, -count:], rtol=tolerance)
    share = found.eigenvalue / values.sum(axis=1)[:, None]
    np.testing.assert_allclose(found.variance_share, share, rtol=tolerance)
    patterns = np.take_along_axis(found.pattern.values, order[..., None], axis=1)
    overlap = np.einsum("tmp,tpm->tm", patterns, vectors[..., -count:])
    np.testing.assert_allclose(abs(overlap), 1, atol=tolerance)


def test_modes_are_the_eigenvectors_of_the_mean_covariance(fit, dense):
    found = fit.modes(3)
    assert found.pattern.dims == ("time", "mode", "region") and list(found["mode"]) == [1, 2, 3]
    assert_leading(found, dense.covariance.mean(axis=0), 1e-5)
    assert (found.variance_share.mean("time").diff("mode") <= 0).all()
    assert ((found.pattern * found.pattern.shift(time=1)).sum("region")[1:] > 0).all()


def test_many_series_give_the_same_modes_without_the_matrix(fit_quickly, dense_of, monkeypatch):
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((40, 2)) * [3, 1.5] @ rng.standard_normal((2, 320))
    values = (shared + rng.standard_normal((40, 320))) * rng.uniform(1e3, 3e3, 320)
    fit = fit_quickly(xr.DataArray(values, dims=("time", "cell")), draws=10, tune=30)
    covariance = fit.covariance().values
    monkeypatch.setattr(modes, "_dense", None)
    assert_leading(fit.modes(2), covariance, 1e-3)


def test_modes_keep_their_order_and_sign_through_a_crossing():
    x = np.linspace(0, 1, 30)
    turn = np.array([[np.cos(x), np.sin(x)], [-np.sin(x), np.cos(x)]]).transpose(2, 0, 1)
    truth = np.column_stack([2 - x, 1 + x])
    values, vectors = np.linalg.eigh(np.einsum("tmi,tm,tmj->tij", turn, truth, turn))
    vectors = vectors.swapaxes(1, 2) * np.random.default_rng(0).choice([-1, 1], (30, 2, 1))
    modes.follow(x[:, None], values, vectors)
    np.testing.assert_allclose(values[:, ::-1], truth)
    np.testing.assert_allclose(vectors[:, ::-1], turn, atol=1e-9)


def test_modes_at_unsorted_points(small_fit):
    times = small_fit.data.time.values
    order = np.random.default_rng(0).permutation(len(times))
    found = small_fit.modes(2, at={"time": times[order]})
    xr.testing.assert_allclose(found, small_fit.modes(2).isel(time=order))
    assert small_fit.modes(9, at={"time": times[0]}).pattern.shape == (5, 5)
    with pytest.raises(cx.CovRegError, match="n must be"):
        small_fit.modes(0)
