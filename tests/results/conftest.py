"""Fits with every part of the model in play, and their Σ and μ written out in full."""

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.results import tiles
from covreg_xr.results.quantities import curves
from tests.dense import Dense, dense_covariance, dense_predictive

MODELS = {
    "rest": cx.Model(),
    "rest, student": cx.Model(rank=3, tails="student"),
    "no rest": cx.Model(rank=11),
    "no rest, student": cx.Model(rank=11, tails="student"),
    "paper": cx.Model.paper(rank=2, factors=3),
}


def write_out(fit, form="reported"):
    """In the data's units, for a fit that leaves no series out.

    Args:
        form: Or `"ridge"`, as partial correlations take Σ, or `"predictive"`.
    """
    group, x = fit._state.groups[0], fit._state.x[0]
    scaling, posterior, back = group.scaling, group.posterior, group.scaling.columns
    if form == "predictive":
        mean, sigma = dense_predictive(posterior, x)
    else:
        mean, sigma = posterior.evaluate(x).mean, dense_covariance(posterior, x, form == "ridge")
    sigma = sigma[..., back[:, None], back] * np.outer(scaling.scale, scaling.scale)
    dof = None if posterior.dof is None else posterior.dof.ravel()
    return Dense(sigma, scaling.center + scaling.scale * mean[..., back], dof)


@pytest.fixture(scope="session")
def dense_of():
    return write_out


@pytest.fixture(scope="session", params=MODELS)
def fit(request, make_series, fit_quickly):
    """24 weeks of 11 regions in reverse order, with gaps, an empty week and a nearly empty one."""
    data = (make_series(24, 11) * np.linspace(1, 3, 11) + 1).isel(region=slice(None, None, -1))
    data = data.where(np.random.default_rng(2).random(data.shape) > 0.1).assign_attrs(units="K")
    data[5], data[9, 1:] = np.nan, np.nan
    fit = fit_quickly(data, model=MODELS[request.param], draws=12)
    assert (fit._state.posteriors[0].rest is not None) == request.param.startswith("rest")
    return fit


@pytest.fixture(scope="session")
def dense(fit):
    return write_out(fit)


@pytest.fixture(scope="session")
def predictive(fit):
    return write_out(fit, "predictive")


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(tiles, "BLOCK_SIZE", 6000)
        monkeypatch.setattr(tiles, "HELD_SIZE", 2000)
        monkeypatch.setattr(curves, "_BLOCK_DRAWS", 4)
        monkeypatch.setattr(curves, "_CELLS", 300)
        monkeypatch.setattr(curves, "_BLOCK", 24_000)
        monkeypatch.setattr(curves, "_DOUBLE_SIZE", 0)
