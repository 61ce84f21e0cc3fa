"""The paper's figures of the flu data, and the geography behind them."""

from __future__ import annotations

import functools

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

import covreg_xr as cx
from benchmarks.paper.study import BLUE, ORANGE, panels, plain
from covreg_xr.model.geometry.axes import EARTH_RADIUS_KM


@functools.cache
def _outlines() -> dict[str, list[np.ndarray]]:
    """The rings of each contiguous state, as (longitude, latitude), largest first."""
    outlines = {}
    for feature in cx.datasets.load("us_states")["features"]:
        name, shape = feature["properties"]["name"], feature["geometry"]
        parts = [shape["coordinates"]] if shape["type"] == "Polygon" else shape["coordinates"]
        if name not in ("Alaska", "Hawaii"):
            outlines[name] = sorted((np.array(part[0]) for part in parts), key=len, reverse=True)
    return outlines


def _centre(state: str) -> np.ndarray:
    ring = _outlines()[state][0]
    return (ring.min(axis=0) + ring.max(axis=0)) / 2


def distances(states: list[str]) -> xr.DataArray:
    """Kilometres from the middle of these states to that of each contiguous one."""
    names = list(_outlines())
    lon, lat = np.radians([_centre(name) for name in names]).T
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    km = EARTH_RADIUS_KM * np.arccos((unit @ unit.T).clip(-1, 1))
    return xr.DataArray(km, {"state": names, "region": names}).sel(state=states)


def curves(fits: dict[str, xr.Dataset], nation: xr.DataArray, season: xr.DataArray) -> Figure:
    figure, axes = panels(len(fits), 2, 6.4, sharex=True, sharey="col")
    time = nation.time.values
    for (name, fit), (left, right) in zip(fits.items(), axes, strict=True):
        left.plot(time, fit["mean"], BLUE, linewidth=0.3, alpha=0.3)
        left.plot(time, nation, ORANGE)
        quartiles = fit.others.sel(state="New York").quantile([0.25, 0.5, 0.75], "region").values
        right.fill_between(time, quartiles[0], quartiles[2], color=BLUE, alpha=0.3, linewidth=0)
        right.plot(time, quartiles[1], BLUE)
        spans = {"transform": right.get_xaxis_transform(), "color": "0.9", "zorder": 0}
        right.fill_between(time, 0, 1, where=season.values, **spans)
        left.set_title(f"Means: {plain(name)}", fontsize=10)
        right.set_title("New York's correlations", fontsize=10)
    return figure


def maps(fit: xr.Dataset, dates: dict[str, str]) -> Figure:
    figure, axes = panels(fit.sizes["state"], len(dates), 6.2)
    names = [name for name, rings in _outlines().items() for _ in rings]
    rings = [ring for own in _outlines().values() for ring in own]
    for state, line in zip(fit.state.values, axes, strict=True):
        for date, axis in zip(dates.values(), line, strict=True):
            values = fit.correlation.sel(state=state, time=date, region=names).values
            shapes = PolyCollection(rings, array=values, clim=(0, 1), edgecolor="w", linewidth=0.3)
            axis.add_collection(shapes)
            axis.plot(*_centre(state), "k.")
            axis.set(xlim=(-125, -66), ylim=(24, 50), aspect=1.25, xticks=[], yticks=[])
            axis.set_frame_on(False)
        line[0].set_ylabel(state)
    for title, axis in zip(dates, axes[0], strict=True):
        axis.set_title(title)
    figure.colorbar(shapes, ax=axes, shrink=0.5, extend="min", label="Correlation")
    return figure
