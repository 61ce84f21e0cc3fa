"""Error and honesty on a real field: python -m benchmarks.twins

Two runs of one climate model share their covariance, and not their weather. So a fit to one can be
scored against the other's sample values for each calendar month. The sampling variance of those,
which is half the mean squared difference between the runs, is taken out of the score.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

import covreg_xr as cx
from benchmarks.common import fit_quietly
from benchmarks.dependence import rms
from benchmarks.real_data import anomalies, ipsl

PAIRS, DRAWS = 150, 200


def pairs_of(field: xr.DataArray, reach: int) -> list[dict[str, xr.DataArray]]:
    """Cells at random, and for each a cell up to `reach` steps east of it."""
    rng, (lat, lon) = np.random.default_rng(0), (field.lat.values, field.lon.values)
    rows, columns = rng.integers(len(lat), size=PAIRS), rng.integers(len(lon) - 1, size=PAIRS)
    east = np.minimum(columns + rng.integers(1, reach + 1, PAIRS), len(lon) - 1)
    return [
        {"lat": xr.DataArray(lat[rows], dims="pair"), "lon": xr.DataArray(lon[own], dims="pair")}
        for own in (columns, east)
    ]


def sample_values(field: xr.DataArray, cells: list[dict[str, xr.DataArray]]) -> np.ndarray:
    """(months, pairs): the correlation of two cells, or the log s.d. of one."""
    own = [field.sel(one).values.reshape(-1, 12, PAIRS) for one in cells]
    sd = [np.sqrt((one**2).mean(axis=0)) for one in own]
    return np.log(sd[0]) if len(own) == 1 else (own[0] * own[1]).mean(axis=0) / sd[0] / sd[1]


def posterior_values(fit: cx.Fit, cells: list[dict[str, xr.DataArray]]) -> np.ndarray:
    """(draws, months, pairs): the same, averaged over every fifth year."""
    times = fit.data.time.values.reshape(-1, 12)[2::5].ravel()
    if len(cells) == 1:
        draws = fit.variance(cells[0], time=times, stat="draws")
    else:
        second = {f"{dim}2": labels for dim, labels in cells[1].items()}
        draws = fit.correlation(cells[0] | second, time=times, stat="draws")
    values = draws.transpose("chain", "draw", "time", "pair").values
    values = values.reshape(DRAWS, -1, 12, PAIRS).mean(axis=1)
    return np.log(values) / 2 if len(cells) == 1 else values


def main() -> None:
    runs, rows = [ipsl(member) for member in (0, 1)], {}
    fits, weather = [fit_quietly(one).thin(DRAWS) for one in runs], list(map(anomalies, runs))
    far = pairs_of(runs[0], runs[0].sizes["lon"])
    cases = {"log s.d.": far[:1], "correlation": far, "neighbours": pairs_of(runs[0], 1)}
    for name, cells in cases.items():
        samples = np.array([sample_values(one, cells) for one in weather])
        draws = np.stack([posterior_values(fit, cells) for fit in fits], axis=1)
        for part, of in (
            ("average", lambda a: a.mean(axis=-2)),
            ("season", lambda a: a - a.mean(axis=-2, keepdims=True)),
        ):
            sampling = rms(np.diff(of(samples), axis=0)) / np.sqrt(2)
            error = np.sqrt(rms(of(draws).mean(axis=0) - of(samples)[::-1]) ** 2 - sampling**2)
            spread = rms(of(draws).std(axis=0))
            rows[name, part] = {"error": error, "sample's": sampling, "posterior s.d.": spread}
    print(pd.DataFrame(rows).T.round(3))


if __name__ == "__main__":
    main()
