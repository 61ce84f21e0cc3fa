"""What counts as converged, and how a run with an automatic length goes on if it has not."""

from __future__ import annotations

from typing import NamedTuple

from covreg_xr.sampling.job import Schedule, Settings

MOST_RHAT = 1.05
LEAST_ESS = 100
LEAST_MEDIAN_ESS = 400
# A run is at most this many times as long as its first `draws` iterations, after adapting.
MOST_THIN = 16
MOST_EXTRA_TUNE = 4000
# With fewer draws in all than this, no amount of thinning is likely to give the median ESS.
_LEAST_DRAWS = 1.5 * LEAST_MEDIAN_ESS
# Above this R-hat, early draws are taken to be warm-up still.
_UNSETTLED = 1.1


class Mixing(NamedTuple):
    """The worst R-hat, the least bulk or tail ESS, and the median bulk ESS."""

    rhat: float
    least_ess: float
    median_ess: float

    @property
    def converged(self) -> bool:
        enough = self.least_ess >= LEAST_ESS and self.median_ess >= LEAST_MEDIAN_ESS
        return bool(self.rhat <= MOST_RHAT and enough)


def may_lengthen(settings: Settings, schedule: Schedule) -> bool:
    if settings.chains * settings.draws < _LEAST_DRAWS:
        return False
    if settings.thin == "auto":
        return schedule.thin < MOST_THIN
    extra = schedule.iterations - schedule.adapt
    return settings.tune == "auto" and extra <= min(
        MOST_EXTRA_TUNE, 2 * schedule.draws * schedule.thin
    )


def lengthened(settings: Settings, schedule: Schedule, mixing: Mixing) -> Schedule:
    """The schedule to go on with: the same if the run has converged, or more would not help.

    Thinning doubles, so every other draw stays. If the chains disagree, the first half of their
    draws become warm-up too; or all of them, if the thinning is fixed.
    """
    if settings.thin != "auto":
        unsettled = mixing.rhat > MOST_RHAT
        return schedule._replace(tune=schedule.iterations) if unsettled else schedule
    if mixing.converged:
        return schedule
    dropped = schedule.draws // 2 * (settings.tune == "auto" and mixing.rhat > _UNSETTLED)
    return schedule._replace(tune=schedule.tune + dropped * schedule.thin, thin=2 * schedule.thin)
