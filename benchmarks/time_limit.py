"""How closely `time_limit` is kept, and when the first provisional fit comes.

`python -m benchmarks.time_limit`. These are wall times, so the machine should be idle.
"""

from __future__ import annotations

import time

import covreg_xr as cx
from benchmarks.common import fit_quietly, timed
from benchmarks.real_data import kaplan_sst
from covreg_xr.provisional import Watcher


def first_provisional(data: object) -> float:
    """Seconds from the call until a provisional fit has given its variances at one point."""
    began, seconds = time.perf_counter(), []

    def look(*_: int) -> None:
        if fit := watcher.latest():
            fit.variance(time=fit.data.time.values[0])
            seconds.append(time.perf_counter() - began)
            raise KeyboardInterrupt

    watcher = Watcher(look)
    fit_quietly(data, progress=watcher)
    return seconds[0]


def main() -> None:
    small = cx.simulate(times=200, series=5, seed=0).y
    fit_quietly(small, tune=30, draws=4)
    for name, data, limits in (("200 × 5", small, (3, 10)), ("Kaplan", kaplan_sst().load(), (30,))):
        print(f"{name}: first provisional fit after {first_provisional(data):.1f} s")
        for limit in limits:
            fit, seconds = timed(fit_quietly, data, time_limit=limit)
            print(
                f"  {seconds:.1f} s of {limit}: tune={fit.settings['tune']}, {fit.draws} draws, "
                f"worst R-hat {fit.diagnostics().rhat.max():.2f}, converged: {fit.converged}"
            )


if __name__ == "__main__":
    main()
