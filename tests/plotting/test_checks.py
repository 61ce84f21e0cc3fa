"""Traces, diagnostics and the verdict."""

from html import escape

import numpy as np
from numpy.testing import assert_allclose

from covreg_xr.plotting.source.reader import Reader
from covreg_xr.plotting.summary import verdict
from covreg_xr.results.checks.diagnostics import mixing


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


def test_the_verdicts_figures_are_those_that_decide_it(small_fit):
    found, text = mixing(small_fit._checks.of_chain), verdict(Reader(small_fit), ())
    assert round(found.median_ess) != round(small_fit.diagnostics()["ess_bulk"].median().item())
    assert f"Bulk ESS, median and least</td><td>{found.median_ess:,.0f}, " in text
    assert f", {found.rhat:.3f}</td>" in text
