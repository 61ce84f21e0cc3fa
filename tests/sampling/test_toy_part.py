"""A part of the model that is written in one file fits, saves, loads and resumes."""

import numpy as np
import pytest

import covreg_xr as cx
from covreg_xr.sampling import sweep
from covreg_xr.sampling.mcmc.slicing import slice_sample
from covreg_xr.sampling.parts.part import Part, Stage
from tests.sampling.problems import interrupt_at


def from_prior(design, state, rng):
    state.others["log_rate"] = rng.standard_normal(2)


def update(shared):
    """The numbers of missing and of observed cells are Poisson, with lognormal rates."""
    design, values = shared.design, shared.state.others["log_rate"]
    seen = design.rows.series_count.sum()
    for i, count in enumerate([design.rows.size * design.series - seen, seen]):
        values[i] = slice_sample(
            lambda u, n=count: n * u - np.exp(u) - u**2 / 2, values[i], 1.0, shared.rng
        )


TOY = Part(
    steps=lambda design, method: [(Stage.LAST, update)],
    from_prior=from_prior,
    record=lambda design, state: {"log_rate": state.others["log_rate"].copy()},
)


def rates(fit):
    return np.exp(fit._state.posteriors[0].arrays["log_rate"])


def test_a_toy_part(monkeypatch, make_series, fit_quickly, tmp_path):
    monkeypatch.setattr(sweep, "PARTS", [*sweep.PARTS, TOY])
    monkeypatch.setattr("covreg_xr.sampling.running.workers.Threads.stretch_seconds", 0)
    data = make_series(100, 4)
    data[:, 0][::2] = np.nan
    whole = fit_quickly(data, draws=30)
    assert rates(whole).mean(axis=(0, 1)) == pytest.approx([50, 350], rel=0.15)

    whole.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(rates(cx.load(tmp_path / "fit.nc")), rates(whole))

    options = {"draws": 30, "checkpoint": tmp_path / "run"}
    assert fit_quickly(data, progress=interrupt_at(0.6), **options).partial
    np.testing.assert_array_equal(rates(fit_quickly(data, **options)), rates(whole))
