"""What each variable is for: a measurement, a coordinate, or a description of another."""

from collections.abc import Collection, Hashable, Iterable

import xarray as xr

from covreg_xr.data.conventions.places import cf_kind
from covreg_xr.data.conventions.times import counts_time
from covreg_xr.data.labels import geographic_kind, listed

# Attributes that name other variables, and what those then are.
_LINKS = {
    "bounds": "bounds", "climatology": "bounds", "grid_mapping": "a grid mapping",
    "cell_measures": "cell sizes", "geometry": "a geometry", "node_coordinates": "a geometry",
    "node_count": "a geometry",
}  # fmt: skip
# Attributes that say what their own variable is.
_MARKS = {
    "flag_meanings": "flags", "flag_values": "flags", "flag_masks": "flags",
    "grid_mapping_name": "a grid mapping", "cf_role": "labels", "sample_dimension": "an index",
    "instance_dimension": "an index",
}  # fmt: skip
_COORDINATE_LINKS = ("coordinates", "node_coordinates", "face_coordinates", "edge_coordinates")


def _linked(variable: xr.Variable, key: str) -> list[str]:
    """The names in an attribute, without the keys of `area: cell_area`."""
    value = variable.attrs.get(key, variable.encoding.get(key, ""))
    text = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    words = text.replace(",", " ").split()
    if key == "grid_mapping" and ":" in text:
        return [word[:-1] for word in words if word.endswith(":")]
    return [text, *(word for word in words if not word.endswith(":"))]


def _standard_name(variable: xr.Variable) -> list[str]:
    """The name and any modifier, as in `air_temperature standard_error`."""
    return str(variable.attrs.get("standard_name", "")).split()


def auxiliaries(data: xr.Dataset) -> dict[Hashable, str]:
    """The variables that describe others, each with what it is."""
    variables, found = data.variables, dict[Hashable, str]()
    plain = {" ".join(_standard_name(one)): name for name, one in variables.items()}
    for name, variable in variables.items():
        standard = _standard_name(variable)
        if len(standard) == 2 and standard[0] in plain:
            found[name] = f"ancillary to {plain[standard[0]]!r}"
        for other in _linked(variable, "ancillary_variables"):
            # Two measurements may each name the other.
            if other in variables and name not in _linked(variables[other], "ancillary_variables"):
                found[other] = f"ancillary to {name!r}"
    for name, variable in variables.items():
        found |= {other: what for key, what in _LINKS.items() for other in _linked(variable, key)}
        if marks := [what for key, what in _MARKS.items() if key in variable.attrs]:
            found[name] = marks[0]
        if "".join(_standard_name(variable)).endswith(("status_flag", "quality_flag")):
            found[name] = "flags"
        if str(name).endswith(("_bnds", "_bounds")) and variable.shape[-1:] in ((2,), (4,)):
            found[name] = "bounds"
        if variable.ndim == 1 and counts_time(variable.attrs) and len(data.data_vars) > 1:
            found.setdefault(name, "times")
    return {name: found[name] for name in data.data_vars if name in found}


def choose(data: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """Only these series, even if one is ancillary to another, with their places and labels."""
    chosen = list(dict.fromkeys(names))
    data = with_coordinates(data, (), chosen, [])
    dims = {dim for name in chosen for dim in data[name].dims}
    needed = [
        name
        for name, what in auxiliaries(data).items()
        if what == "an index" or (what in ("bounds", "cell sizes") and dims & set(data[name].dims))
    ]
    kept = data[list(dict.fromkeys(chosen + needed))].copy()
    for name in chosen:
        variable = kept.variables[name]
        if set(chosen) & set(_linked(variable, "ancillary_variables")):
            variable.attrs.pop("ancillary_variables", None)
            variable.encoding.pop("ancillary_variables", None)
        if len(_standard_name(variable)) == 2:
            del variable.attrs["standard_name"]
    return kept


def with_coordinates(
    data: xr.Dataset, dims: Collection[str], x: Collection[Hashable], notes: list[str]
) -> xr.Dataset:
    """Make coordinates of the variables that say where, when and which. Those in `x` stay."""
    # Once xarray has moved `coordinates` to the encoding, it has acted on it.
    pending = [one for one in data.variables.values() if set(_COORDINATE_LINKS) & set(one.attrs)]
    named = {name for one in pending for key in _COORDINATE_LINKS for name in _linked(one, key)}
    named |= set(str(data.attrs.get("coordinates", "")).split())
    arrays = dict(data.data_vars)
    # A latitude alone may be a measurement, or a direction in degrees from north.
    places = {name: (geographic_kind(one), one.ndim) for name, one in arrays.items()}
    both = {ndim for kind, ndim in places.values() if kind == "latitude"}
    both &= {ndim for kind, ndim in places.values() if kind == "longitude"}
    found = []
    for name, array in arrays.items():
        unlabelled = array.ndim == 1 and array.dims[0] not in data.coords
        may_be_text = unlabelled and array.dtype.kind in "OU" and array.chunks is None
        is_text = may_be_text and isinstance(next(iter(array.values), None), str)
        if name not in x and (
            name in named
            or (places[name][0] and array.ndim in both)
            or str(array.attrs.get("cf_role")).endswith("_id")
            or (unlabelled and cf_kind(array.variable) == "time")
            or (is_text and array.dims[0] not in dims)
        ):
            found.append(name)
    others = [one for name, one in arrays.items() if name not in {*found, *x}]
    if dims and not any(one.dtype.kind in "fiu" and set(dims) <= set(one.dims) for one in others):
        # The positions along a track are its series, if it has no others.
        found = [name for name in found if not set(dims) <= set(data[name].dims)]
    if found:
        notes.append(f"Taken as coordinates: {listed(found)}.")
    return data.set_coords(found) if found else data


def numbers_members(array: xr.DataArray) -> bool:
    """Whether a coordinate numbers the members of an ensemble, which have no order."""
    marks = {"standard_name": "realization", "axis": "E", "_CoordinateAxisType": "Ensemble"}
    return any(str(array.attrs.get(key)) == value for key, value in marks.items())


def holds_members(data: xr.Dataset, dim: Hashable) -> bool:
    return any(one.dims == (dim,) and numbers_members(one) for one in data.coords.values())
