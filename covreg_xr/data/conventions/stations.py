"""CF's time series of stations that each have their own times: ragged and incomplete arrays."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.conventions.times import counts_time
from covreg_xr.data.labels import flat_index, holds_dates, label_text
from covreg_xr.errors import CovRegError
from covreg_xr.memory import require_room


class Records(NamedTuple):
    """How the observations of all stations are stored.

    Attributes:
        station: The dimension of the stations.
        along: The dimension of the observations.
        time: The variable with each observation's time.
        link: The variable that counts each station's observations, or names each one's station.
            Without one, `time` lies on both dimensions.
    """

    station: Hashable
    along: Hashable
    time: Hashable
    link: Hashable | None


def find(data: xr.Dataset, dims: tuple[str, ...] | None) -> Records | None:
    """`None` unless the data are such time series, and `dims` names their observations or times."""
    if str(data.attrs.get("featureType", "timeSeries")).lower() != "timeseries":
        return None
    times = [n for n, c in data.coords.items() if holds_dates(c) or counts_time(c.attrs)]
    found = []
    for name, variable in data.variables.items():
        along, station = (variable.attrs.get(f"{k}_dimension") for k in ("sample", "instance"))
        if variable.ndim == 1 and isinstance(along or station, str):
            along, station = along or variable.dims[0], station or variable.dims[0]
            found += [Records(station, along, t, name) for t in times if data[t].dims == (along,)]
        elif str(variable.attrs.get("cf_role")) == "timeseries_id" and variable.ndim == 1:
            for time in (t for t in times if data[t].ndim == 2):
                others = [dim for dim in data[time].dims if dim not in variable.dims]
                if len(others) == 1 and others[0] not in data.coords:
                    found.append(Records(variable.dims[0], others[0], time, None))
    return next((r for r in found if dims is None or dims in ((r.along,), (r.time,))), None)


def _owners(data: xr.Dataset, records: Records) -> np.ndarray:
    """The station of each observation, or −1."""
    count = data.sizes[records.along]
    if records.link is None:
        return np.arange(data.sizes[records.station]).repeat(count)
    index = data[records.link]
    if "instance_dimension" in index.attrs:
        owners = index.fillna(-1).values.astype(int)
        if owners.max() < data.sizes.get(records.station, np.inf):
            return owners
    elif (sizes := index.fillna(0).values.astype(int)).sum() <= count and sizes.min() >= 0:
        owners = np.arange(len(sizes)).repeat(sizes)
        return np.pad(owners, (0, count - len(owners)), constant_values=-1)
    raise CovRegError(
        f"{records.link!r} does not match the {count:,} observations along {records.along!r}. "
        "Use the file whole: a selection of its rows or stations breaks that index."
    )


def align(data: xr.Dataset, records: Records, dim: str, notes: list[str]) -> xr.Dataset:
    """The data on the stations and on `dim`, which has every time of any station."""
    stored = (records.along,) if records.link else (records.station, records.along)
    owners = _owners(data, records)
    places, times = pd.factorize(flat_index(data[records.time].transpose(*stored)), sort=True)
    shape = (len(times), data.sizes.get(records.station, int(owners.max()) + 1))
    moved = {
        name: array.variable.transpose(*stored, ...)
        for name, array in data.data_vars.items()
        if set(stored) <= set(array.dims) and array.dtype.kind in "fiu" and name != records.link
    }
    width = sum(one.size // len(owners) for one in moved.values())
    require_room(
        8 * shape[0] * shape[1] * (width + 1),
        f"Aligning {shape[1]:,} stations on their {shape[0]:,} different times",
        "Round the times to a common step first.",
    )
    rows = np.flatnonzero((owners >= 0) & (places >= 0))
    cells = places[rows] * shape[1] + owners[rows]
    if (twice := pd.Index(cells).duplicated()).any():
        time, station = divmod(cells[twice.argmax()], shape[1])

        raise CovRegError(
            f"Station {station} along {records.station!r} has two observations at "
            f"{label_text(times[time])}. Drop or average the repeats."
        )
    result = data.drop_dims([records.along]).drop_vars([records.link], errors="ignore")
    for name, variable in moved.items():
        rest = variable.shape[len(stored) :]
        values = np.full((shape[0] * shape[1], *rest), np.nan)
        values[cells] = variable.values.reshape(-1, *rest)[rows]
        dims = (dim, records.station, *variable.dims[len(stored) :])
        result[name] = xr.Variable(dims, values.reshape(*shape, *rest), variable.attrs)
    shared = np.count_nonzero(np.bincount(places[rows]) > 1)
    if not shared and shape[1] > 1:
        raise CovRegError(
            f"No two stations have a {records.time!r} in common, so nothing tells how they vary "
            "together. Round the times to a common step first."
        )
    notes.append(f"The stations are aligned on {shape[0]:,} times, {shared:,} of them shared.")
    return result.assign_coords({records.time: (dim, times, data[records.time].attrs)})
