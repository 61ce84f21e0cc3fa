"""Example data: `cx.datasets.load(name)`."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from covreg_xr.errors import CovRegError
from covreg_xr.examples.demo import demo_ocean
from covreg_xr.io.netcdf import open_groups
from covreg_xr.io.tables import read_table

__all__ = ["load"]


class _Download(NamedTuple):
    file: str
    address: str
    sha256: str
    credit: str


_HOST = "https://raw.githubusercontent.com/"
_NATURAL_EARTH = "martynafford/natural-earth-geojson/0b9a6ceb0a7032713abd9460ac1e995a9c60cd1e/110m/"
_SIMULATED = {"demo": ["sst"], "demo_truth": ["mean", "covariance"]}
_SOURCES = {
    "google_flu": _Download(
        "google_flu/us_data.txt",
        "EcoForecast/EF_Activities/467567173ccd86974bf839334f05ba037b84b6c0/data/gflu_data.txt",
        "c112f2f027943e03fa877b4fd6dfac8b662816c010acff3cd0cb3b003920c77c",
        "Data Source: Google Flu Trends (http://www.google.org/flutrends)",
    ),
    "ersst": _Download(
        "ersst_v5/sst.mnmean.nc",
        "xarray-contrib/xarray-tutorial/54df4e2fc01e51905210793f7aa01df0d87be86b/"
        "data/sst.mnmean.nc",
        "eade01e2085d841f2ff94fa6886b08a65c5018f576b066c57880726006f28ba6",
        "NOAA Extended Reconstructed SST v5 (Huang et al. 2017, doi:10.1175/JCLI-D-16-0836.1)",
    ),
    "era5_cities": _Download(
        "era5_cities/daily_surface_cancities_1990-1993.nc",
        "Ouranosinc/xclim-testdata/e9097a8d5167d5c0f48c772a14f63f0362f569d3/"
        "data/ERA5/daily_surface_cancities_1990-1993.nc",
        "049d54ace3d229a96cc621189daa3e1a393959ab8d988221cfc7b2acd7ab94b2",
        "ERA5 by ECMWF (doi:10.24381/cds.adbb2d47), extract by Ouranos. Contains modified "
        "Copernicus Climate Change Service information 2023.",
    ),
    "us_states": _Download(
        "geo/ne_110m_admin_1_states_provinces.geojson",
        _NATURAL_EARTH + "cultural/ne_110m_admin_1_states_provinces.json",
        "12b7ec11f2ee4a1924f1af915f8ce7b799b5b8ca940e2de327f30d6f1af84be9",
        "Natural Earth (public domain)",
    ),
    "coastlines": _Download(
        "geo/ne_110m_coastline.geojson",
        _NATURAL_EARTH + "physical/ne_110m_coastline.json",
        "72e93d181b0cd6f5937afcfcd2c4aa0b65e2c428b82c2a10725867ac77f81641",
        "Natural Earth (public domain)",
    ),
}


def load(name: str) -> Any:
    """Load example data.

    Files are looked for in the folder that `COVREG_XR_DATA` names, then in the user's cache, and
    are otherwise downloaded to the cache. Each is checked against its SHA-256, and carries its
    `credit` as an attribute (a key, in GeoJSON).

    | Name | Returns |
    |---|---|
    | `"demo"` | Dataset: simulated weekly `sst` on a small grid. Needs no network. |
    | `"demo_truth"` | Dataset: the true `mean` and `covariance` of `"demo"` |
    | `"google_flu"` | DataArray `(time, series)`: weekly flu rates in 159 US regions |
    | `"ersst"` | Dataset: monthly global `sst`, 2010 to 2020 |
    | `"era5_cities"` | Dataset: 24 daily weather variables at five Canadian cities |
    | `"us_states"`, `"coastlines"` | GeoJSON outlines as a dict, for `boundaries=` |
    """
    names = [*_SIMULATED, *_SOURCES]
    if name not in names:
        raise CovRegError(f"There is no example named {name!r}. Choose from {', '.join(names)}.")
    if name in _SIMULATED:
        return demo_ocean()[_SIMULATED[name]]
    source = _SOURCES[name]
    path = _find(source)
    if path.suffix == ".geojson":
        return json.loads(path.read_bytes()) | {"credit": source.credit}
    if path.suffix == ".nc":
        with open_groups(path)["/"] as data:
            return data.load().assign_attrs(credit=source.credit)
    rates = read_table(path).rename("flu")
    return rates.assign_attrs(long_name="Influenza-like illness", credit=source.credit)


def _find(source: _Download) -> Path:
    if (folder := os.environ.get("COVREG_XR_DATA")) and (own := Path(folder, source.file)).exists():
        if hashlib.sha256(own.read_bytes()).hexdigest() != source.sha256:
            raise CovRegError(
                f"{own} is not the published file: its SHA-256 differs. Remove it, or unset "
                "COVREG_XR_DATA, to download the original."
            )
        return own
    import pooch

    address = _HOST + source.address
    cached = pooch.os_cache("covreg-xr") / source.file
    try:
        return Path(pooch.retrieve(address, source.sha256, cached.name, cached.parent))
    except (OSError, ValueError) as error:
        raise CovRegError(
            f"Could not download {address}: {error}\nSave that file as {source.file} in a folder, "
            "and set COVREG_XR_DATA to the folder. The example 'demo' needs no network."
        ) from None
