"""How a run with an automatic length goes on if it has not converged."""

from __future__ import annotations

from covreg_xr.model.convergence import LEAST_MEDIAN_ESS, MOST_RHAT, Mixing
from covreg_xr.model.settings import Schedule, Settings

# Thinning stops here, or before a draw would take these operations: about a quarter of a second.
_MOST_THIN, _WORK_FOR_A_DRAW = 16, 6.5e9
# With the thinning fixed, a run starts its draws afresh at most this often.
_RESTARTS = 2
# With fewer draws in all than this, no amount of thinning is likely to give the median ESS.
_LEAST_DRAWS = 1.5 * LEAST_MEDIAN_ESS
# Above this R-hat, early draws are taken to be warm-up still.
_UNSETTLED = 1.1


def may_lengthen(settings: Settings, schedule: Schedule, work: float) -> bool:
    """`work` is the operations in an iteration."""
    if settings.chains * settings.draws < _LEAST_DRAWS:
        return False
    if settings.thin == "auto":
        return 2 * schedule.thin <= min(_WORK_FOR_A_DRAW / work, _MOST_THIN)
    restarts = (schedule.tune - schedule.adapt) // (schedule.draws * schedule.thin)
    return settings.tune == "auto" and restarts < _RESTARTS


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
