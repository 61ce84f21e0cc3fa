"""The spring barrier in Kaplan's Niño 3.4: `python -m benchmarks.lags`.

Six-month persistence by starting month, from a fit of the index and from one of the box's cells,
beside the sample correlation of each month with the sixth after it.
"""

from __future__ import annotations

import calendar

import numpy as np
import xarray as xr

from benchmarks.common import timed_fit
from benchmarks.real_data import kaplan_sst

LAG = 6


def report(title: str, draws: xr.DataArray, sample: xr.DataArray) -> None:
    monthly = draws.groupby("time.month").mean().stack(sample=("chain", "draw"))
    mean, (low, high) = monthly.mean("sample"), monthly.quantile([0.025, 0.975], "sample")
    print(f"{title}\n  start  fit (95% interval)     sample")
    for m in range(12):
        interval = f"({low[m]:5.2f} to {high[m]:5.2f})"
        print(f"  {calendar.month_abbr[m + 1]}    {mean[m]:5.2f} {interval}  {sample[m]:5.2f}")
    inside = ((low <= sample) & (sample <= high)).sum()
    error = np.sqrt(((mean - sample) ** 2).mean())
    print(
        f"  {inside:d} of 12 sample correlations inside; root mean squared difference {error:.3f}"
    )


def main() -> None:
    sst = kaplan_sst().load()
    box = sst.where((abs(sst.lat) <= 5) & (sst.lon >= -170) & (sst.lon <= -120), drop=True)
    index = box.weighted(np.cos(np.radians(box.lat))).mean(("lat", "lon"))
    pairs = xr.Dataset({"now": index, "later": index.shift(time=-LAG)})
    sample = pairs.groupby("time.month").map(lambda one: xr.corr(one.now, one.later))
    mask = {"lat": slice(-5, 5)}
    for title, data, sides in (("index", index, {}), ("cells", box, {"of": mask, "against": mask})):
        fit, cost = timed_fit(data, lags=[0, 3, LAG], tune=300, draws=250, thin=1)
        draws = fit.correlation(lag=0, lag2=LAG, stat="draws", **sides)
        report(
            f"From the {title}: {cost}; worst R-hat {fit.diagnostics().rhat.max():.2f}",
            draws,
            sample,
        )


if __name__ == "__main__":
    main()
