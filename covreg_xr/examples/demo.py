"""The demo's simulated ocean, whose teleconnection changes sign with the seasons."""

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.examples.simulate import Truth

_LAT = np.arange(20.0, 56.0, 5.0)
_LON = np.arange(-165.0, -109.0, 5.0)
# The longitude east of which each row is land, roughly as North America lies.
_COAST = np.array([-105, -108, -116, -121, -124, -124, -127, -132])
_WEST = {"lat": 40.0, "lon": -160.0}
_EAST = {"lat": 35.0, "lon": -130.0}
_NORTH = {"lat": 55.0, "lon": -145.0}


def demo_ocean() -> xr.Dataset:
    """Six years of weekly `sst` on an 8 × 12 grid, with its true `mean` and `covariance`.

    Three patches of ocean swing at random. The western and the eastern one move against each
    other in January and together in July; the northern one is lively in autumn and calm in spring.
    """
    rng = np.random.default_rng(0)
    time = pd.date_range("2015-01-04", "2020-12-27", freq="7D")
    phase = 2 * np.pi * ((time - pd.Timestamp("2015-01-15")).days / 365.2425).to_numpy()
    lat, lon = (grid.ravel() for grid in np.meshgrid(_LAT, _LON, indexing="ij"))
    land = lon > np.repeat(_COAST, len(_LON))

    patches = [
        np.exp(-0.5 * (((lat - at["lat"]) / 11) ** 2 + ((lon - at["lon"]) / 11) ** 2))
        for at in (_WEST, _EAST, _NORTH)
    ]
    coupling = -0.85 * np.cos(phase)
    dictionary = np.zeros((len(time), 3, 3))
    dictionary[:, 0, 0] = 1.0
    dictionary[:, 1, 0] = coupling
    dictionary[:, 1, 1] = np.sqrt(1 - coupling**2)
    dictionary[:, 2, 2] = 0.6 - 0.3 * np.sin(phase)
    truth = Truth(np.column_stack(patches), dictionary, rng.uniform(0.2, 0.35, len(lat)) ** 2)

    mean = 26 - 0.5 * (lat - 20) - np.outer(np.cos(phase - 0.7), 1.5 + 0.06 * (lat - 20))
    sst = mean + truth.sample(rng)
    sst[rng.random(sst.shape) < 0.04] = np.nan
    outage = (lat <= 25) & (lon <= -150)
    sst[np.ix_(time.year == 2017, outage)] = np.nan

    sea = np.where(land, np.nan, 1.0)
    grid = (len(_LAT), len(_LON))
    north = {"standard_name": "latitude", "units": "degrees_north"}
    east = {"standard_name": "longitude", "units": "degrees_east"}
    return xr.Dataset(
        {
            "sst": (
                ("time", "lat", "lon"),
                (sst * sea).reshape(-1, *grid),
                {"long_name": "Sea surface temperature", "units": "degC"},
            ),
            "mean": (("time", "lat", "lon"), (mean * sea).reshape(-1, *grid), {"units": "degC"}),
            "covariance": (
                ("time", "lat", "lon", "lat2", "lon2"),
                (truth.covariance() * np.outer(sea, sea)).reshape(-1, *grid, *grid),
                {"units": "degC2"},
            ),
        },
        coords={
            "time": time,
            "lat": ("lat", _LAT, north),
            "lon": ("lon", _LON, east),
            "lat2": ("lat2", _LAT, north),
            "lon2": ("lon2", _LON, east),
        },
        attrs={"title": "Simulated North Pacific", "source": "Simulated by covreg-xr"},
    )
