"""The sample dimensions to offer where the user has named none."""

from collections.abc import Collection

import xarray as xr

from covreg_xr.data.conventions import read_labels, stations
from covreg_xr.data.conventions.places import cf_kind
from covreg_xr.data.conventions.roles import holds_members
from covreg_xr.data.conventions.times import counts_time
from covreg_xr.data.labels import holds_dates
from covreg_xr.data.layout import Labelled, as_dataset
from covreg_xr.data.variables import measurements

_STEPS = ("days", "hours", "minutes", "seconds")


def _is_time(array: xr.DataArray) -> bool:
    return holds_dates(array) or counts_time(array.attrs) or cf_kind(array.variable) == "time"


def _is_lead_time(array: xr.DataArray) -> bool:
    return array.dtype.kind == "m" or str(array.attrs.get("standard_name")) == "forecast_period"


def default_dims(obj: Labelled, x: Collection[str] = (), by: Collection[str] = ()) -> list[str]:
    """The one dimension of time, with any of lead times and of members. Empty if that is unclear.

    Without times, they are the dimensions of the predictors `x`.
    """
    data = read_labels(as_dataset(obj), [], x=x)
    if records := stations.find(data, None):
        return [str(records.along)]
    used = {dim for name in measurements(data) for dim in data[name].dims}
    dims = [str(dim) for dim in data.dims if dim in used and dim not in by]
    on = {dim: [one for one in data.coords.values() if one.dims == (dim,)] for dim in dims}
    leads = [dim for dim in dims if any(map(_is_lead_time, on[dim]))]
    dated = [dim for dim in dims if dim not in leads and any(map(_is_time, on[dim]))]
    # A dimension of stations may carry the dates on which they opened.
    own = [dim for dim in dated if dim in data.coords and data[dim].dtype.kind != "O"]
    named = [dim for dim in dims if dim == "time"] or [d for d in dims if d.lower() == "time"]
    candidates = ([d for d in group if data.sizes[d] > 1] for group in (named, own, dated))
    times = next(filter(None, candidates), [])
    if len(times) > 1:
        return []
    found = times + [dim for dim in leads if data.sizes[dim] > 1 and dim not in times]
    if not found and not x:
        found = [d for d in dims if d in data.coords and str(data[d].attrs.get("units")) in _STEPS]
        found = found if len(found) == 1 else []
    if not found:
        sources = [name for name in x if name in data.variables]
        found = [dim for dim in dims if any(dim in data[name].dims for name in sources)] or named
    members = [dim for dim in dims if holds_members(data, dim) and dim not in found]
    return [dim for dim in dims if dim in members + found]
