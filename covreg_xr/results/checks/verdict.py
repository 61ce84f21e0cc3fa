"""From the diagnostics and the checks to plain words: what is doubtful, and what to do."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from covreg_xr.data.checks import reading
from covreg_xr.data.labels import listed
from covreg_xr.model.convergence import LEAST_ESS, LEAST_MEDIAN_ESS, MOST_RHAT
from covreg_xr.results.checks import residuals
from covreg_xr.results.checks.diagnostics import diagnostics, mixing, of_chain, watched
from covreg_xr.results.checks.skew import ties_and_skew
from covreg_xr.results.checks.walks import random_walks
from covreg_xr.results.contents import FitContents

MOST_SERIAL_CORRELATION = 0.2
# How far the coverage of each interval may lie from its probability.
COVERAGE_SLACK = {0.5: 0.1, 0.95: 0.03, 0.99: 0.015}
# A fault must also exceed this many standard errors, so that small data raise no false alarm.
_ERRORS = 3
_AFRESH = "The chains are of the default model of an earlier covreg-xr, so fit afresh"


class Checks:
    """A fit's diagnostics and residual checks, each computed once, and what follows from them."""

    def __init__(self, contents: FitContents) -> None:
        self.contents = contents

    @cached_property
    def watched(self) -> xr.DataArray:
        return watched(self.contents)

    @cached_property
    def diagnostics(self) -> xr.Dataset:
        return diagnostics(self.watched)

    @property
    def of_chain(self) -> xr.Dataset:
        return of_chain(self.contents, self.diagnostics)

    @cached_property
    def residuals(self) -> xr.Dataset:
        return residuals.check(self.contents)

    @property
    def converged(self) -> bool:
        return not self.contents.partial and mixing(self.of_chain).converged

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        contents = self.contents
        return (
            *reading.doubts(contents.layout),
            *_stopped(contents),
            *random_walks(contents.layout),
            *ties_and_skew(contents.layout, contents.model),
            *_unconverged(contents, self.of_chain),
            *_serial(contents, self.residuals),
            *_coverage(contents, self.residuals),
            *_left_out(contents),
            *_notes(contents),
        )


def _rows(contents: FitContents, array: xr.DataArray) -> np.ndarray:
    return array.values.reshape(len(contents.groups), -1)


def _within(contents: FitContents, groups: list[int] | np.ndarray) -> str:
    if not contents.layout.by:
        return ""
    return f" in {listed((contents.layout.group_label(int(g)) for g in groups), most=3)}"


def _stopped(contents: FitContents) -> Iterator[str]:
    if not contents.partial:
        return
    advice = "Go on with fit.extend()" if contents.endings else "Run it again to the end"
    advice += "; with checkpoint=, the same call resumes"
    if contents.is_of_earlier_default:
        advice = _AFRESH
    limit = f" (time_limit was {contents.time_limit:g} s)" if contents.time_limit else ""
    yield (
        f"The run was stopped early{limit}, with {contents.shape[1]} of {contents.settings.draws} "
        f"draws in each chain. {advice}."
    )


def _unconverged(contents: FitContents, diagnostics: xr.Dataset) -> Iterator[str]:
    rhat, bulk, tail = (_rows(contents, diagnostics[n]) for n in ("rhat", "ess_bulk", "ess_tail"))
    if np.isnan(rhat).all():
        yield "There are too few draws to tell whether the chains converged. Raise draws=."
        return
    found, failing = mixing(diagnostics), (rhat > MOST_RHAT) | (np.fmin(bulk, tail) < LEAST_ESS)
    if found.converged:
        return
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        few = np.nanmedian(bulk, axis=1) < LEAST_MEDIAN_ESS
    groups = np.flatnonzero(failing.any(axis=1) | few)
    settings, (tune, thin) = contents.settings, np.max(contents.schedules, axis=0).tolist()
    worst = diagnostics["quantity"].values[np.nanargmax(rhat) % rhat.shape[1]]
    if contents.is_of_earlier_default:
        advice = f"{_AFRESH}."
    elif settings.sampler == "gibbs":
        advice = "Use sampler='collapsed', which mixes far better, or raise tune= and thin=."
    elif contents.time_limit:
        advice = "Give it more time with time_limit=."
        advice += " Or add draws with fit.extend()." * (found.rhat <= 1.3)
    else:
        longer = f"thin={2 * thin}" if settings.draws >= 500 else "draws=500"
        if settings.chains < 4 and few.any():
            longer += ", in chains=4"
        advice = f"Run longer, with tune={max(500, 2 * tune)} and {longer}."
        if found.rhat <= 1.1 and contents.endings:
            advice += " Or add draws with fit.extend()."
        if found.rhat > 1.3 and min(tune, settings.draws) >= 500:
            advice += " If the chains still disagree, fix the length scales or lower the rank."
    if set(diagnostics["kind"].values[failing.any(axis=0)]) == {"length_scale"} and not few.any():
        advice = f"Only length scales fail: variances and correlations agree. {advice}"
    yield (
        f"The chains have not converged{_within(contents, groups)}: "
        f"the worst R-hat is {found.rhat:.3f} ({worst}), the least effective sample size is "
        f"{found.least_ess:.0f} and the median one {found.median_ess:.0f}, where at most "
        f"{MOST_RHAT}, at least {LEAST_ESS} and at least {LEAST_MEDIAN_ESS} are needed. "
        f"{advice} See fit.diagnostics()."
    )


def unmodelled_correlation(contents: FitContents, check: xr.Dataset) -> dict[int, float]:
    """The serial correlation of each group that has too much for rows taken as independent."""
    value, error = (_rows(contents, check[f"serial_correlation{e}"])[:, 0] for e in ("", "_se"))
    failing = np.abs(value) > np.maximum(MOST_SERIAL_CORRELATION, _ERRORS * error)
    return {int(g): value[g] for g in np.flatnonzero(failing & (contents.model.serial == "none"))}


def poor_coverage(contents: FitContents, check: xr.Dataset) -> tuple[float, dict[int, float]]:
    """The first interval that fails its check, and its coverage in each group where it does."""
    count = np.maximum(_rows(contents, check["effective_count"])[:, 0], 1)
    for prob in (0.95, 0.99, 0.5):
        found = _rows(contents, check["coverage"].sel(prob=prob))[:, 0]
        error = math.sqrt(prob * (1 - prob)) / count**0.5
        failing = np.abs(found - prob) > np.maximum(COVERAGE_SLACK[prob], _ERRORS * error)
        if failing.any():
            return prob, {int(g): found[g] for g in np.flatnonzero(failing)}
    return 0.95, {}


def _serial(contents: FitContents, check: xr.Dataset) -> Iterator[str]:
    if not (found := unmodelled_correlation(contents, check)):
        return
    groups, worst = list(found), max(found.values(), key=abs)
    advice = "Use Model(serial='auto'), the default, which allows for it"
    yield (
        f"The residuals have serial correlation{_within(contents, groups)}: {worst:.2f} between "
        f"neighbours along {listed(contents.layout.ordered_dims())}. The model takes rows as "
        f"independent, so its intervals are too narrow. {advice}. See fit.check()."
    )


def _coverage(contents: FitContents, check: xr.Dataset) -> Iterator[str]:
    prob, found = poor_coverage(contents, check)
    if not found:
        return
    groups, worst = list(found), max(found, key=lambda g: abs(found[g] - prob))
    heavy = _rows(contents, check["excess_kurtosis"])[worst, 0] > 1
    if heavy and contents.model.tails == "gaussian":
        advice = "The tails are heavy: use Model(tails='student'), or transform the data"
    elif found[worst] > prob and contents.model.kappa is not None:
        advice = (
            "The series have less noise of their own than the model allows: drop any that "
            "others determine, or lower Priors(noise_rate=)"
        )
    else:
        advice = "Look for outliers, transform skewed data, or try a rougher kernel (Matern)"
    yield (
        f"The coverage is poor{_within(contents, groups)}: {prob:.0%} intervals hold "
        f"{found[worst]:.1%} of the standardised residuals. {advice}. See fit.check()."
    )


def _left_out(contents: FitContents) -> Iterator[str]:
    once = np.flatnonzero(np.any([group.scaling.count == 1 for group in contents.groups], axis=0))
    if len(once):
        names = listed(map(contents.layout.series.label, once.tolist()), most=4)
        yield (
            f"Left out of the fit, having only one value: {names}. They come back as constants. "
            "Drop them, or give them more data."
        )


def _notes(contents: FitContents) -> Iterator[str]:
    groups: dict[str, list[int]] = {}
    for g, posterior in contents.posteriors.items():
        for note in posterior.notes:
            groups.setdefault(note, []).append(g)
    for note, members in groups.items():
        yield f"{note} (This holds{_within(contents, members)}.)" if contents.layout.by else note
