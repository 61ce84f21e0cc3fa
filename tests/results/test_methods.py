"""The methods paragraph says what the fit did, and lists what it cites."""

import re
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import covreg_xr as cx
from covreg_xr.cli import main
from covreg_xr.results.methods import kernel_in_words

VERSION = version("covreg-xr")
FORMATS = Path(__file__).parents[1] / "formats"


def paragraph(fit):
    text, _, references = fit.methods().split("\n\n")
    cited = set(re.findall(r"\((?:cf\. )?([A-Z]\w+)[^()]*, (\d{4})\)", text))
    assert cited == set(re.findall(r"^(\w+), .*? \((\d{4})\)", references, re.MULTILINE))
    return text


def test_the_figures_are_the_fits_own(small_fit, tmp_path):
    text, found = paragraph(small_fit), small_fit.diagnostics()
    for expected in (
        "of 5 series as a function of time (2020-01-05 to 2021-02-21) from 60 observations",
        f"Missing values ({100 * small_fit.data.isnull().mean().item():.2g}%)",
        f"the {small_fit.sizes['rank'].item()} leading principal components",
        "20 draws from each of 2 chains after 40 iterations of warm-up (seed 0)",
        "did not meet",
        f"R-hat was {found.rhat[found.kind.isin(['pattern', 'correlation'])].max().item():.3f}",
        "at most 1.05, at least 100 and at least 400",
    ):
        assert expected in text
    small_fit.save(tmp_path / "fit.nc")
    shown = CliRunner().invoke(main, ["summary", str(tmp_path / "fit.nc"), "--methods"])
    assert shown.stdout == small_fit.methods() + "\n"


def test_the_bootstrap_is_named_only_where_there_is_one(fit):
    assert ("Bayesian bootstrap" in paragraph(fit)) == (fit._state.posteriors[0].rest is not None)


def test_the_papers_model_claims_nothing_of_the_default(make_series, fit_quickly):
    options = {"model": cx.Model.paper(kappa=10, rank=2, factors=2), "sampler": "gibbs"}
    text = paragraph(fit_quickly(make_series(), draws=2, tune=2, **options))
    assert "κ = 10" in text and "as independent" in text and "too few draws" in text
    assert not re.search("Hamiltonian|volatility|standardised|learned|Missing", text)


def test_groups_lags_tails_and_dependence(make_series, fit_quickly):
    data = xr.concat([make_series(150, 2, seed) for seed in range(2)], "run")
    data[:] = data.rolling(time=6, min_periods=1).mean()
    model = cx.Model(tails="student", mean="constant")
    fit = fit_quickly(data, by="run", lags=[1, 2], model=model, draws=4, tune=4)
    worth = np.sort(fit.sizes["effective_points"].values)
    text = paragraph(fit)
    for expected in ("of 2 series", "each run", "1 and 2 steps", "Student", "mean was constant"):
        assert expected in text
    assert f"worth {worth[0]:.0f} to {worth[1]:.0f} independent" in text and "Missing" not in text


@pytest.mark.filterwarnings("ignore::covreg_xr.CovRegWarning")
def test_rank_margins_with_lags_in_an_extended_fit(make_series, fit_quickly):
    options = {"model": cx.Model(margins={"r01": "rank"}), "lags": [1], "draws": 2, "tune": 4}
    fit = fit_quickly(make_series(), **options).extend(2, progress=False)
    assert "Of these, 1 series entered by their ranks" in paragraph(fit) and fit.draws == 4


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        (
            (cx.Matern(2.5, on="depth") + cx.Constant()) * cx.Groups(on="site"),
            "(a Matérn kernel in depth with smoothness 2.5 plus a constant kernel) times a kernel "
            "that partially pools the groups in site",
        ),
        (cx.Step() + cx.Step([3, 7], "x"), "a jump at a learned place plus a jump in x at 3 and 7"),
        (
            cx.Periodic("1 year", "30 days"),
            "a periodic kernel with a period of 1 year (length scale: 30 days)",
        ),
    ],
)
def test_kernels_in_words(kernel, words):
    assert kernel_in_words(kernel) == words


def test_the_version_is_the_one_that_made_the_fit(tmp_path):
    old = cx.load(FORMATS / "format_1.nc")
    with xr.open_datatree(FORMATS / "format_1.nc") as tree:
        made = tree.attrs["written_by"]
    old.save(tmp_path / "again.nc")
    assert VERSION not in made
    for fit in (old, cx.load(tmp_path / "again.nc"), old.thin(2)):
        assert f"in {made}." in paragraph(fit)


@pytest.mark.filterwarnings("ignore::covreg_xr.CovRegWarning")
def test_what_was_chosen_from_the_data_is_said(fit_quickly, tmp_path):
    rng, time = np.random.default_rng(0), np.arange(600)
    values = rng.standard_normal((600, 3))
    values[:, 1] = np.where(time < 400, 0.9, -0.9) * values[:, 0] + 0.44 * values[:, 1]
    values += 3 * np.sin(2 * np.pi * time / 25)[:, None]
    values[200:, 2] += 8
    values[50, 0] = -999
    fit = fit_quickly(xr.DataArray(values, {"time": time, "s": list("abc")}), draws=4, tune=4)
    fit.save(tmp_path / "fit.nc")
    text = paragraph(cx.load(tmp_path / "fit.nc").extend(2, progress=False))
    for expected in (
        f"covreg-xr {VERSION}.",
        "period of 25 was chosen from the data",
        "jump was added",
        "a clear jump",
        "1 shift in the level",
        "from time 200",
        "1 suspect value",
        "left it out",
    ):
        assert expected in text
    given = fit_quickly(fit.data, model=fit.model, draws=4, tune=4)
    assert not re.search("chosen|jump was added", paragraph(given))


def test_a_table_in_the_mean_and_series_that_never_overlap(fit_quickly):
    rng, time = np.random.default_rng(0), pd.date_range("2000", periods=2200)
    values = 2 * rng.standard_normal((2200, 1)) + rng.standard_normal((2200, 4))
    data = xr.DataArray(values, {"time": time, "s": range(4)})
    text = paragraph(fit_quickly(data + 15 * (data.time.dt.month == 7), draws=4, tune=4))
    assert "a level for each phase" in text and "overlap" not in text
    data[300:, :2] = data[:300, 2:] = np.nan
    text = paragraph(fit_quickly(data[:600], draws=4, tune=4))
    assert "never overlapped" in text and "a level for" not in text


def test_heavy_tails_and_failed_checks_are_said(fit_quickly):
    rng = np.random.default_rng(0)
    data = xr.DataArray(rng.laplace(size=(2000, 3)), {"time": range(2000), "s": range(3)})
    fit = fit_quickly(data, model=cx.Model(kernel=cx.Constant()), draws=4, tune=4)
    text = paragraph(fit)
    assert "Bartlett" not in text and float(re.search(r"kurtosis.*?, ([\d.]+) obs", text)[1]) > 1.2
    [warning] = (one for one in fit.warnings if "coverage" in one)
    level, held = re.search(r"(\d+%) intervals hold ([\d.]+%)", warning).groups()
    assert f"failed our check of coverage: central {level} intervals held {held}" in text
    red = data.rolling(time=20).mean()
    text = paragraph(fit_quickly(red, model=cx.Model(kernel=cx.Constant(), serial="none"), draws=4))
    assert "passed our check of coverage" in text and "failed our check of independence" in text
