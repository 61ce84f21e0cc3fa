"""Provisional fits come while a fit runs, and leave its draws alone."""

import numpy as np
import pytest
import xarray as xr

import covreg_xr as cx
from covreg_xr.provisional import Watcher
from covreg_xr.sampling.running import previews, workers
from tests.sampling.problems import PAPER


@pytest.mark.parametrize("model", [PAPER, cx.Model()], ids=["paper", "default"])
def test_provisional_fits_sharpen_and_change_no_draw(make_series, fit_quickly, monkeypatch, model):
    monkeypatch.setattr(workers.Threads, "stretch_seconds", 0.0)
    monkeypatch.setattr(previews, "_PAUSE", 0.0)
    monkeypatch.setattr(previews, "_SHARE", np.inf)
    data, seen = xr.concat([make_series(seed=seed) for seed in range(2)], "run"), {}

    def look(done, total):
        if 10 * done // total not in seen:
            seen[10 * done // total] = watcher.latest()
            assert watcher.latest() is seen[10 * done // total]

    watcher, options = Watcher(look), {"by": "run", "tune": 70, "draws": 20, "model": model}
    assert watcher.latest() is None
    fit = fit_quickly(data, progress=watcher, **options)
    assert fit.mean(stat="draws").equals(fit_quickly(data, **options).mean(stat="draws"))
    assert (seen[0].draws, seen[6].draws, seen[10].draws) == (1, 4, 20)
    for one in seen.values():
        assert one.partial and np.isfinite(one.variance()).all()
    xr.testing.assert_allclose(seen[10].correlation(), fit.correlation())
    assert "stopped early" in repr(seen[0])
