"""Makes a fit of data that version 0.1.0 took as they were stored, and the answers that it gave.

    python tests/formats/make_undecoded.py

It needs that version, which decodes nothing. Later ones must not read the stored data anew.
"""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import covreg_xr as cx


def answers(fit):
    """Results that the saved draws alone decide."""
    return {
        "covariance": fit.covariance(station=b"Cork", date=20010203),
        "mean": fit.mean(at={"date": [20010150]}),
        "imputed": fit.impute(fit.data)["rain"],
        "log_score": fit.log_score(fit.data),
    }


def main():
    rng = np.random.default_rng(0)
    rain = rng.normal(500, 100, (12, 2)).round()
    rain[2, 0], rain[5, 1] = -99, np.nan
    attrs = {"_FillValue": -99, "scale_factor": 0.1, "ancillary_variables": "error"}
    data = xr.Dataset(
        {
            "rain": (("date", "station"), rain, attrs),
            "error": (("date", "station"), rng.random((12, 2)), {"valid_max": 0.9}),
            "lat": ("station", [0.90, 0.93], {"units": "radian", "standard_name": "latitude"}),
            "lon": ("station", [-0.15, -0.14], {"units": "radian", "standard_name": "longitude"}),
        },
        {"date": [*range(20010126, 20010132), *range(20010201, 20010207)]},
    ).assign_coords(station=[b"Cork", b"Birr"])
    model = cx.Model(rank=1, factors=1, background=0, mean="constant", noise="constant")
    with warnings.catch_warnings(action="ignore", category=cx.CovRegWarning):
        fit = data.covreg.fit("date", model=model, draws=2, tune=10, chains=1, seed=0)
    folder = Path(__file__).parent
    fit.save(folder / "undecoded.nc")
    np.savez(folder / "undecoded_answers.npz", **{k: v.values for k, v in answers(fit).items()})


if __name__ == "__main__":
    main()
