"""The methods paragraph says what the fit did, and lists what it cites."""

import re

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import covreg_xr as cx
from covreg_xr.cli import main
from covreg_xr.results.methods import kernel_in_words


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
        f"R-hat was {found.rhat.max().item():.3f}",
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
