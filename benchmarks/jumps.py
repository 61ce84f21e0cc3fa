"""A learned step where the truth is known: an abrupt switch, red noise without one, and a shift.

    python -m benchmarks.jumps [switch] [none] [shift] [pattern] [cost]

Except in `cost`, chains are shorter than the default, since there are many fits.
"""

from __future__ import annotations

import sys

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import covreg_xr as cx
from benchmarks.common import costed_fit, fit_quietly
from benchmarks.red_noise import record
from benchmarks.simulated import _covered, from_paper

MODEL = cx.Model(cx.SquaredExponential() + cx.Step())
SHORT = {"draws": 100, "tune": 100, "chains": 2, "thin": 1}


def _holds(fit: cx.Fit, truth: object) -> bool:
    lower, higher = fit.steps()["interval"].values[0]
    return bool(lower <= truth <= higher)


def switch(count: int = 20) -> None:
    found = []
    for seed in range(count):
        truth = from_paper(seed, "switch")
        fit = fit_quietly(truth.y, model=MODEL, start="prior", **SHORT)
        steps = fit.steps().isel(step=0)
        holds = _holds(fit, truth.attrs["switch_time"])
        found.append([_covered(fit, truth), holds, steps["clear"].item()])
        print(seed, np.round(found[-1], 3), steps["interval"].values, flush=True)
    covered, *counts = np.transpose(found)
    print(
        f"95% intervals cover {covered.mean():.1%} ± {covered.std(ddof=1) / count**0.5:.1%} of "
        "correlations. Of {} data sets, the place's interval holds the truth in {:.0f}, and the "
        "jump is clear in {:.0f}".format(count, *np.sum(counts, axis=1))
    )


def none(count: int = 20) -> None:
    """Constant red noise of 840 months, half with ρ = 0.9 and half with mixed memories."""
    chances = []
    for seed in range(count):
        y = record("mixed" if seed % 2 else 0.9, seed=seed).y
        fit = fit_quietly(y, model=MODEL, **SHORT | {"chains": 1, "draws": 150})
        chances.append(fit.steps()["probability"].item())
        print(seed, round(chances[-1], 2), flush=True)
    print(
        f"A jump is clear in {np.sum(np.array(chances) >= 0.95)} of {count}. Its probability has "
        f"median {np.median(chances):.2f} and maximum {max(chances):.2f}"
    )


def shift(count: int = 10) -> None:
    """Red noise with a trend and a cycle, whose six series shift by N(0, 1.5²) in month 300."""
    kernel = cx.SquaredExponential() + cx.Periodic("1 year") + cx.Step()
    model, found = cx.Model(cx.Constant(), mean_kernel=kernel), []
    for seed in range(count):
        y, mean, _ = record(0.75, "trend", seed)
        jump = np.outer(np.arange(len(y)) >= 300, np.random.default_rng(seed).normal(0, 1.5, 6))
        # The mean's draws are independent, and need no warm-up.
        fit = fit_quietly(y + jump, model=model, draws=200, tune=0, chains=1, thin=1)
        lower, higher = fit.mean(stat="hdi").transpose("hdi", ...).values
        covered = ((lower <= mean + jump) & (mean + jump <= higher)).mean()
        found.append([covered, _holds(fit, y["time"].values[300]), fit.steps()["clear"].item()])
    covered, holds, clear = np.sum(found, axis=0)
    print(
        f"95% intervals cover {covered / count:.1%} of the mean. Of {count} data sets, the place's "
        f"interval holds the truth in {holds:.0f}, and the jump is clear in {clear:.0f}"
    )


def pattern_record(seed: int, rows: int) -> tuple[xr.DataArray, int]:
    """50 to 1,200 series: five patterns and noise. One pattern's variance jumps fourfold."""
    rng = np.random.default_rng(seed)
    count = int(50 * 24 ** rng.random())
    waves = np.cos(np.pi * np.arange(5)[:, None] * np.linspace(0, 1, count) + rng.random((5, 1)))
    noise = lfilter([0.91**0.5], [1, -0.3], rng.standard_normal((rows, 5 + count)), axis=0)
    row, scores = int(rng.uniform(0.25, 0.75) * rows), noise[:, :5] * rng.uniform(0.5, 1, 5)
    scores[row:, rng.integers(5)] *= 2
    return xr.DataArray(scores @ waves + 0.7 * noise[:, 5:], dims=("time", "series")), row


def pattern(count: int = 10) -> None:
    for rows in (500, 2000):
        found = []
        for seed in range(count):
            y, row = pattern_record(seed, rows)
            steps = fit_quietly(y, model=MODEL, draws=200, tune=0, chains=1, thin=1).steps()
            found.append([steps["probability"].item(), abs(steps["likeliest"].item() - row)])
        chances, errors = np.transpose(found)
        print(
            f"{rows} rows: the jump is clear in {np.sum(chances >= 0.95)} of {count}, its median "
            f"probability is {np.median(chances):.2f}, and its place is out by {np.median(errors)}"
        )


def cost() -> None:
    """With the default settings: red noise, of which three series change sign in month 300."""
    y = record(0.75).y
    print("Without a switch or a step:", costed_fit(y)[1], flush=True)
    y[300:, :3] *= -1
    fit, text = costed_fit(y, model=MODEL)
    print("With both:", text, fit.steps()["interval"].values, y["time"].values[300])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (switch, none, shift, pattern, cost)}
    for part in sys.argv[1:] or parts:
        parts[part]()
