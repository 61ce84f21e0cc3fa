"""Example data: `cx.datasets.load(name)`."""

import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urljoin

import xarray as xr

from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.examples.demo import demo_ocean
from covreg_xr.io.netcdf import open_groups
from covreg_xr.io.tables import read_table

__all__ = ["load"]


class _Download(NamedTuple):
    file: str
    address: str
    sha256: str | None
    credit: str


_HOST = "https://raw.githubusercontent.com/"
_NATURAL_EARTH = "martynafford/natural-earth-geojson/0b9a6ceb0a7032713abd9460ac1e995a9c60cd1e/110m/"
_SIMULATED = {"demo": ["sst"], "demo_truth": ["mean", "covariance"]}
_MESMER = "MESMER-group/mesmer/53220f4b1702276bfbdcebf35840eef1aa6954a8/data/cmip6-ng/tas/mon/g025/"
_IPSL_FILE = "tas_mon_IPSL-CM6A-LR_ssp585_{}_g025.nc"
_IPSL = {
    member: _Download(
        "ipsl_tas/" + _IPSL_FILE.format(member),
        _MESMER + _IPSL_FILE.format(member),
        sha256,
        "IPSL-CM6A-LR under SSP5-8.5, by the Institut Pierre-Simon Laplace for CMIP6, regridded by "
        "ETH Zurich's cmip6-ng archive (CC BY-NC-SA 4.0)",
    )
    for member, sha256 in {
        "r1i1p1f1": "489ce62bc83af7153b8620ac7ef2b9e67dc3d9f0f77a2d2eb08257077bddc1a6",
        "r2i1p1f1": "9be02fbb1f50f0280eb8b1d8612cf0a4de12af0571624e882bb2e8ca538de26d",
    }.items()
}
# NOAA's address names no version, so it has no checksum. The extract has no address.
_KAPLAN = _Download(
    "kaplan_sst/sst.mean.anom.nc",
    "https://downloads.psl.noaa.gov/Datasets/kaplan_sst/sst.mean.anom.nc",
    None,
    "Kaplan et al. (1998), distributed by NOAA PSL",
)
_KAPLAN_EXTRACT = _Download(
    "kaplan_sst/kaplan_pacific_monthly.nc",
    "",
    "5f1ce0a03c5244517babda60b2dc4bc96d6fad99e7516e41e43dd81f60733044",
    f"{_KAPLAN.credit}; extract by Marc Taylor",
)
_PACIFIC = {"time": slice("1856", "2014-10"), "lat": slice(-30, 30), "lon": slice(-180, -70)}
_PACIFIC_SIZES = {"time": 1906, "lat": 12, "lon": 22}
_GAUGES = {1: "Cameo", 5: "Gunnison", 15: "Green", 18: "San Juan"}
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
    "colorado": _Download(
        "colorado_flows/NaturalFlows1906-2020_20221215.xlsx",
        "BoulderCodeHub/CoRiverNF/18ce26a8a863ecce6192978c64239e6eab9994ca/"
        "data-raw/NaturalFlows1906-2020_20221215.xlsx",
        "869fdc67a6e499ba70324d572e05d5d14b3c21437ce527bb25309e65733aa7b5",
        "Colorado River natural flows, by the US Bureau of Reclamation (CC0)",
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
    are otherwise downloaded to the cache. Each is checked against its SHA-256, but for NOAA's file
    of Kaplan's data, whose grid and dates are checked. Each example carries its `credit` as an
    attribute (a key, in GeoJSON).

    | Name | Returns |
    |---|---|
    | `"demo"` | Dataset: simulated weekly `sst` on a small grid. Needs no network. |
    | `"demo_truth"` | Dataset: the true `mean` and `covariance` of `"demo"` |
    | `"google_flu"` | DataArray `(time, series)`: weekly flu rates in 159 US regions |
    | `"ersst"` | Dataset: monthly global `sst`, 2010 to 2020 |
    | `"kaplan"` | Dataset: monthly Pacific `sst` anomalies on 5° cells, 1856 to October 2014 |
    | `"ipsl"` | Dataset: a climate model's monthly global `tas`, 2015 to 2100, for two `member`s |
    | `"era5_cities"` | Dataset: 24 daily weather variables at five Canadian cities |
    | `"colorado"` | DataArray `(time, gauge)`: monthly natural flow at four gauges, 1906 to 2020 |
    | `"us_states"`, `"coastlines"` | GeoJSON outlines as a dict, for `boundaries=` |
    """
    names = [*_SIMULATED, "kaplan", "ipsl", *_SOURCES]
    if name not in names:
        raise CovRegError(f"There is no example named {name!r}. Choose from {', '.join(names)}.")
    if name in _SIMULATED:
        return demo_ocean()[_SIMULATED[name]]
    if name == "kaplan":
        return _kaplan()
    if name == "ipsl":
        members = [_read(_find(one))[["tas"]].expand_dims(member=[k]) for k, one in _IPSL.items()]
        joined = xr.concat(members, "member", coords="minimal", compat="equals", join="exact")
        return joined.drop_attrs(deep=False).assign_attrs(credit=_IPSL["r1i1p1f1"].credit)
    source = _SOURCES[name]
    path = _find(source)
    if path.suffix == ".geojson":
        return json.loads(path.read_bytes()) | {"credit": source.credit}
    if path.suffix == ".nc":
        return _read(path).assign_attrs(credit=source.credit)
    if path.suffix == ".xlsx":
        with warnings.catch_warnings(action="ignore", category=CovRegWarning):  # about its notes
            table = read_table(path, sheet="TotalNaturalFlow")[:1380, list(_GAUGES)]
        labels = {"time": table["time"].values, "gauge": list(_GAUGES.values())}
        attrs = {"units": "million acre-feet", "credit": source.credit}
        return xr.DataArray(table.values / 1e6, labels, name="flow", attrs=attrs)
    rates = read_table(path).rename("flu")
    return rates.assign_attrs(long_name="Influenza-like illness", credit=source.credit)


def _read(path: Path) -> xr.Dataset:
    with open_groups(path)["/"] as data:
        return data.load()


def _kaplan() -> xr.Dataset:
    source = _KAPLAN_EXTRACT if _in_folder(_KAPLAN_EXTRACT) else _KAPLAN
    path = _find(source)
    try:
        data = _read(path)[["sst"]]
        data = data.assign_coords(lon=data.lon.copy(data=(data.lon + 180) % 360 - 180))
        data = data.sortby(["lat", "lon"]).sel(_PACIFIC).transpose(*_PACIFIC)
        if data.sizes != _PACIFIC_SIZES:
            raise ValueError(f"its Pacific has the sizes {dict(data.sizes)}")
    except (AttributeError, KeyError, OSError, TypeError, ValueError) as error:
        raise CovRegError(
            f"{path} is not Kaplan's record: {error}. Remove it, to download it again."
        ) from None
    return data.drop_attrs(deep=False).assign_attrs(credit=source.credit)


def _in_folder(source: _Download) -> Path | None:
    folder = os.environ.get("COVREG_XR_DATA")
    return Path(folder, source.file) if folder and Path(folder, source.file).exists() else None


def _find(source: _Download) -> Path:
    if own := _in_folder(source):
        if source.sha256 not in (None, hashlib.sha256(own.read_bytes()).hexdigest()):
            raise CovRegError(
                f"{own} is not the published file: its SHA-256 differs. Remove it, or unset "
                "COVREG_XR_DATA, to download the original."
            )
        return own
    import pooch

    address = urljoin(_HOST, source.address)
    cached = pooch.os_cache("covreg-xr") / source.file
    try:
        return Path(pooch.retrieve(address, source.sha256, cached.name, cached.parent))
    except (OSError, ValueError) as error:
        raise CovRegError(
            f"Could not download {address}: {error}\nSave that file as {source.file} in a folder, "
            "and set COVREG_XR_DATA to the folder. The example 'demo' needs no network."
        ) from None
