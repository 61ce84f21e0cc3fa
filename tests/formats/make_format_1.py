"""Makes the saved fit that every later release must open, and the answers that it must give.

    python tests/formats/make_format_1.py

Once a release has written format 1, never run this again: a change of format gets a new number, and
a fit of its own beside this one.
"""

import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

import covreg_xr as cx


def answers(fit):
    """Results that the saved draws alone decide."""
    between = {"time": pd.to_datetime(["2020-03-01T12:00", "2021-01-20T00:00"])}
    return {
        "data": fit.data,
        "covariance": fit.covariance(),
        "correlation": fit.correlation(at=between, stat="draws"),
        "mean": fit.mean(stat="sd"),
        "imputed": fit.impute(),
        "log_score": fit.log_score(fit.data),
    }


def main():
    y = cx.simulate(24, 4, missing=0.1, seed=0)["y"]
    times = pd.date_range("2020-01-01", periods=24, freq="MS")
    y = y.assign_coords(time=times, series=["a", "b", "=c", "é"]).assign_attrs(units="K")
    kernel = cx.Periodic("1 year") + cx.Matern(length_scale="2 years")
    model = cx.Model(kernel, rank=2, factors=2, background=1, tails="student")
    with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
        fit = y.covreg.fit("time", model=model, draws=4, tune=50, chains=2, seed=0, progress=False)
    folder = Path(__file__).parent
    fit.save(folder / "format_1.nc")
    nodes = {name: one.drop_attrs().to_dataset(name="value") for name, one in answers(fit).items()}
    xr.DataTree.from_dict(nodes).to_netcdf(folder / "format_1_answers.nc")


if __name__ == "__main__":
    main()
