"""Traces, diagnostics and the verdict."""

from html import escape

import numpy as np
from numpy.testing import assert_allclose

from covreg_xr.plotting.source.reader import Reader
from covreg_xr.plotting.summary import verdict


def test_the_first_trace_is_of_the_worst_quantity(small_fit, drawn):
    worst = small_fit.diagnostics()["rhat"].idxmax().item()
    draws = small_fit.to_datatree()["posterior"]["watched"].sel(quantity=worst)
    for plots in (small_fit.plot.trace(), small_fit.plot.trace(worst)):
        assert_allclose(drawn(next(iter(plots)), "chain 1")["y"], draws[1])


def test_diagnostics_plot_the_fits_own(small_fit, drawn):
    mixing, tails, serial = small_fit.plot.diagnostics()
    found, check = small_fit.diagnostics(), small_fit.check()
    means, dots = found.isel(quantity=np.flatnonzero(found.kind == "mean")), drawn(mixing, "mean")
    assert_allclose([dots["x"], dots["y"]], [means["ess_bulk"], means["rhat"]])
    assert_allclose(drawn(tails, "quantiles")["y"], check["residual_quantile"])
    assert_allclose(drawn(serial, "lags")["y"], check["serial_correlation"])


def test_the_verdict_says_what_to_do(small_fit):
    text = verdict(Reader(small_fit), ())
    assert "Not converged" in text
    assert escape(small_fit.warnings[0]) in text
    assert f"{small_fit.diagnostics()['rhat'].max().item():.3f}" in text
