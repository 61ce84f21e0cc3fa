"""A kernel that is written in one file fits, saves, loads and resumes, or is refused."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.model.kernels import base
from tests.sampling.problems import interrupt_at


@dataclass(frozen=True)
class Cauchy(cx.Kernel):
    days: float

    def correlation(self, x1, x2):
        return 1 / (1 + ((x1 - x2.T) / self.days) ** 2)


def test_a_toy_kernel(monkeypatch, make_series, fit_quickly, tmp_path):
    monkeypatch.setattr("covreg_xr.sampling.running.workers.Threads.stretch_seconds", 0)
    data, model = make_series(), cx.Model(Cauchy(60) + cx.Periodic("70 days", "14 days"))
    fit = fit_quickly(data, model=model)
    x = fit._state.x[0]
    features = fit._state.posteriors[0].plan.patterns.basis.process.bases[0].features(x)
    days = 7.0 * np.arange(40)[:, None]
    np.testing.assert_allclose(features @ features.T, Cauchy(60).correlation(days, days), atol=0.01)

    options = {"model": model, "checkpoint": tmp_path / "run"}
    assert fit_quickly(data, progress=interrupt_at(0.8), **options).partial
    xr.testing.assert_identical(fit_quickly(data, **options).covariance(), fit.covariance())

    fit.save(path := tmp_path / "fit.nc")
    loaded, at = cx.load(path), {"time": ["2020-03-04", "2022-01-01"]}
    assert loaded.model == model
    xr.testing.assert_identical(loaded.covariance(at=at), fit.covariance(at=at))
    monkeypatch.setattr(Cauchy, "correlation", lambda _, a, b: 1.0 * (a == b.T))
    with pytest.raises(cx.CovRegError, match=r"^The formula of Cauchy.* not the one that was"):
        cx.load(path)
    monkeypatch.delitem(base._KINDS, "custom.Cauchy")
    with pytest.raises(cx.CovRegError, match=r"^The model has the kernel 'Cauchy'.* Import"):
        cx.load(path)


class Bare(cx.Kernel):
    pass


@dataclass(frozen=True)
class Powered(cx.SquaredExponential):
    power: float = 1.0


@dataclass(frozen=True)
class Linear(cx.Kernel):
    def correlation(self, x1, x2):
        return x1 @ x2.T


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (Bare(), "Bare has no formula"),
        (Powered() + cx.Matern(), "Powered has no formula"),
        (Linear(), "1 on the diagonal"),
        (Cauchy(np.ones(1)), "fields must be numbers"),
        (Cauchy(60) * cx.Matern(), "must be given its length_scale"),
    ],
)
def test_a_kernel_is_never_fitted_as_another(kernel, message, make_series, fit_quickly):
    with pytest.raises(cx.CovRegError, match=message):
        fit_quickly(make_series(), model=cx.Model(kernel))
