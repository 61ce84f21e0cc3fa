"""Fits with every part of the model in play, and their Σ and μ written out in full."""

from typing import NamedTuple

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.results import tiles
from covreg_xr.results.quantities import curves

MODELS = {
    "background": cx.Model(rank=3, factors=4, background=2),
    "student": cx.Model(rank=3, factors=2, background=1, tails="student"),
    "paper": cx.Model.paper(rank=2, factors=3),
}


class Dense(NamedTuple):
    covariance: np.ndarray  # (draws, points, series, series)
    mean: np.ndarray  # (draws, points, series)
    dof: np.ndarray | None


def write_out(fit):
    """The model's formula, term by term, for a fit that leaves no series out."""
    state = fit._state
    scaling, posterior = state.groups[0].scaling, state.groups[0].posterior
    moments = posterior.evaluate(state.x[0], series=None, draws=slice(None))
    rank = posterior.sizes["rank"]
    theta, psi = np.split(moments.loadings.astype(float), [rank], axis=-1)
    xi = moments.dictionary.astype(float)
    sigma = np.einsum("sil,snlk,snmk,sjm->snij", theta, xi, xi, theta, optimize=True)
    sigma += (psi @ psi.swapaxes(1, 2))[:, None] + moments.noise[..., None] * np.eye(theta.shape[1])
    sigma *= moments.scale[..., None, None]
    if moments.own_scale is not None:
        sigma *= moments.own_scale[..., None] * moments.own_scale[..., None, :]
    back = scaling.columns
    sigma = sigma[..., back[:, None], back] * np.outer(scaling.scale, scaling.scale)
    return Dense(sigma, scaling.center + scaling.scale * moments.mean[..., back], moments.dof)


@pytest.fixture(scope="session")
def dense_of():
    return write_out


@pytest.fixture(scope="session", params=MODELS)
def fit(request, make_series, fit_quickly):
    """24 weeks of 11 regions in reverse order, with gaps, an empty week and a nearly empty one."""
    data = (make_series(24, 11) * np.linspace(1, 3, 11) + 1).isel(region=slice(None, None, -1))
    data = data.where(np.random.default_rng(2).random(data.shape) > 0.1).assign_attrs(units="K")
    data[5], data[9, 1:] = np.nan, np.nan
    return fit_quickly(data, model=MODELS[request.param], draws=12)


@pytest.fixture(scope="session")
def dense(fit):
    return write_out(fit)


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(tiles, "BLOCK_SIZE", 6000)
        monkeypatch.setattr(tiles, "HELD_SIZE", 2000)
        monkeypatch.setattr(curves, "_BLOCK_DRAWS", 4)
        monkeypatch.setattr(curves, "_CELLS", 300)
        monkeypatch.setattr(curves, "_SUMMED_DRAWS", 4)
        monkeypatch.setattr(curves, "_DOUBLE_SIZE", 0)
