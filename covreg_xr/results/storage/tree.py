"""A fit as a DataTree that NetCDF and Zarr can hold, and back. See docs/format.md."""

import dataclasses
import functools
import json
import re
import warnings
from collections.abc import Hashable, Iterable
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.data.checks.suspects import screened
from covreg_xr.data.labels import canonical_order, label_text
from covreg_xr.data.lags import LAG, with_lags, without_lags
from covreg_xr.data.layout import Layout, Suspects
from covreg_xr.data.scaling import Scaling, ranked_series
from covreg_xr.data.stacking import stack_fitted
from covreg_xr.errors import CovRegError, CovRegWarning
from covreg_xr.io.stores import FORMAT
from covreg_xr.model import schema
from covreg_xr.model.kernels.base import UnknownKernelError
from covreg_xr.model.settings import Settings
from covreg_xr.model.spec import Model
from covreg_xr.results.checks import diagnostics
from covreg_xr.results.checks.verdict import Checks
from covreg_xr.results.contents import FitContents, Group
from covreg_xr.results.prediction.given import estimates
from covreg_xr.results.storage import codec
from covreg_xr.version import FORMAT_VERSION

_SCALING = ("center", "scale", "count")
_RUN = ("seconds", "partial", "time_limit", "releases", "is_kernel_chosen")
_DESCRIPTIONS = ("long_name", "standard_name", "units")
# Units that would make xarray read the numbers back as dates or durations.
_TIME_UNITS = re.compile(r".*since.*|(days|hours|minutes|(milli|micro|nano)?seconds)", re.S)


def arviz_groups(checks: Checks) -> dict[str, xr.Dataset]:
    contents, layout, watched = checks.contents, checks.contents.layout, checks.watched
    draws: dict[Hashable, xr.Variable] = {"watched": watched.variable.copy()}
    labels = {}
    for kind in ("variance", "correlation", "mean"):
        chosen = watched["kind"].values == kind
        if chosen.any() and kind not in watched.coords:
            labels[f"{kind}_quantity"] = watched["quantity"].values[chosen]
            dims = (*watched.dims[:-1], f"{kind}_quantity")
            draws[kind] = xr.Variable(dims, watched.values[..., chosen])
    for name, scale in diagnostics.length_scales(contents).items():
        draws[f"length_scale_{name}"] = scale.variable
    draws |= {name: dof.variable for name, dof in diagnostics.degrees_of_freedom(contents).items()}
    posterior = xr.Dataset(draws, watched.coords).assign_coords(labels)
    groups = {
        "posterior": posterior.assign_attrs(inference_library="covreg-xr"),
        "sample_stats": diagnostics.sampler_statistics(contents),
        "observed_data": layout.data[list(layout.variables)],
    }
    if given := [p.source for p in layout.predictors if p.source in layout.data.data_vars]:
        groups["constant_data"] = layout.data[given]
    return groups


def _plain_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """Distinct names that any file and file system takes, as near the given ones as may be."""
    plain: dict[Hashable, str] = {}
    taken = {"zarr.json"}
    for name in dict.fromkeys(names):
        text = re.sub(r"[^A-Za-z0-9_.+-]+", "_", str(name))[:60].strip("_.+-") or "unnamed"
        while text.lower() in taken:
            text += "_"
        taken.add(text.lower())
        plain[name] = text
    return plain


def _plain_text(value: Any) -> str:
    return label_text(value).replace("\0", "").encode(errors="replace").decode()


def _plain_values(array: xr.DataArray) -> np.ndarray:
    values = array.values
    if values.dtype.kind in "biuf":
        return codec.storable(values)
    first = values.flat[0] if values.size else None
    if values.dtype.kind == "M" and not np.isnat(values).all():
        years = values[~np.isnat(values)].astype("datetime64[Y]").astype(int) + 1970
        if years.min() > 1677 and years.max() < 2262:
            return values.astype("datetime64[ns]")
    elif hasattr(first, "calendar") and not pd.isna(values).any():
        return values
    return np.array([_plain_text(one) for one in values.flat], dtype=object).reshape(values.shape)


def _plain(data: xr.Dataset, names: dict[Hashable, str]) -> xr.Dataset:
    """A copy for people and for ArviZ, without what a file could not hold."""
    variables = {}
    for name, variable in data.variables.items():
        if name in data.coords and name not in data.dims and variable.dtype.kind not in "biufOU":
            continue
        attrs = {
            key: _plain_text(value)
            for key, value in variable.attrs.items()
            if key in _DESCRIPTIONS and isinstance(value, str) and not _TIME_UNITS.fullmatch(value)
        }
        values = _plain_values(data[name])
        attrs = attrs if values.dtype.kind in "biuf" else {}
        variables[name] = xr.Variable([names[dim] for dim in variable.dims], values, attrs)
    coords = {names[name]: variables.pop(name) for name in data.coords if name in variables}
    return xr.Dataset({names[name]: one for name, one in variables.items()}, coords)


def plain_copy(data: xr.Dataset) -> xr.Dataset:
    """The data as any NetCDF file can hold them. Dates of any century stay dates."""
    names = _plain_names([*data.dims, *data.variables])
    dates = {k: one for k, one in data.coords.items() if one.values.dtype.kind == "M"}
    return _plain(data, names).assign_coords(
        {names[k]: ([names[dim] for dim in one.dims], one.values) for k, one in dates.items()}
    )


def _stored(name: str, values: np.ndarray, *leading: str) -> xr.Variable:
    """Half precision is stored as its bits, since NetCDF has no such type."""
    dims = (*leading, *(f"{name}_axis_{i}" for i in range(len(leading), values.ndim)))
    if values.dtype == np.float16:
        return xr.Variable(dims, values.view(np.uint16), {"bits_of": "float16"})
    return xr.Variable(dims, values)


def _held(array: xr.DataArray) -> np.ndarray:
    return array.values.view(np.float16) if "bits_of" in array.attrs else array.values


def _estimates(contents: FitContents) -> dict[int, dict[str, Any]]:
    """By group. A partial fit has none: whoever stopped it should not wait to save it."""
    data, found = functools.cache(lambda: stack_fitted(contents.layout).y), {}
    try:
        for g in () if contents.partial else contents.posteriors:
            found[g] = estimates(contents, g, data)
    except (ArithmeticError, LookupError, MemoryError, RuntimeError, ValueError) as error:
        warnings.warn(
            f"The persistence of the rows could not be estimated ({error!r}), so the fit is saved "
            "without it. Simulating, filling and scoring will try again.",
            CovRegWarning,
            stacklevel=5,
        )
    return found


def _group_node(group: Group, ending: np.ndarray | None, estimated: dict[str, Any]) -> xr.Dataset:
    posterior, hoisted = group.sampled, dict[str, np.ndarray]()
    attrs = {"posterior": schema.posterior_to_json(posterior, hoisted)}
    attrs["prediction"] = schema.to_json(estimated, hoisted)
    variables: dict[str, Any] = {"fitted": ("fitted_series", group.scaling.fitted)}
    variables |= {name: _stored(name, values) for name, values in hoisted.items()}
    for kind, draws in (("array", posterior.arrays), ("stat", posterior.stats)):
        for name, values in draws.items():
            draw = "draw" if values.shape[1] == posterior.draws else "series_draw_axis"
            variables[f"{kind}_{name}"] = _stored(name, values, "chain", draw)
    if posterior.mean_directions is not None:
        variables["mean_directions"] = _stored("mean_directions", posterior.mean_directions)
    if ending is not None:
        variables["ending"] = ("ending_byte", ending)
    order = json.dumps({"arrays": list(posterior.arrays), "stats": list(posterior.stats)})
    return xr.Dataset(variables, attrs=attrs | {"names": order})


def to_tree(checks: Checks) -> xr.DataTree:
    """All that the checked fit holds. Arrays are shared with it."""
    contents, layout, groups = checks.contents, checks.contents.layout, arviz_groups(checks)
    own = [*layout.data.dims, *layout.data.variables]
    added = [name for one in groups.values() for name in (*one.dims, *one.variables)]
    names = _plain_names([name for name in added if name not in own] + own)
    nodes = {name: _plain(one, names) for name, one in groups.items()}
    elsewhere = {
        name: f"/observed_data/{names[name]}"
        for name in layout.variables
        if layout.data[name].dtype.kind in "biuf"
    }
    entries, nodes["covreg/input"] = codec.encode(layout.data, elsewhere)
    roles = {"dims": layout.dims, "x": layout.x, "by": layout.by, "is_array": layout.is_array}
    roles |= {key: getattr(layout, key) for key in ("notes", "lagged_dim", "is_current")}
    named = {"variables": layout.variables, "array_name": layout.array_name}
    described = {"variables": entries, "attrs": codec.to_json(layout.data.attrs)}
    nodes["covreg"] = xr.Dataset(
        attrs={
            "layout": json.dumps(roles | {key: codec.to_json(one) for key, one in named.items()}),
            "input": json.dumps(described),
        }
    )
    scaling = {name: [getattr(g.scaling, name) for g in contents.groups] for name in _SCALING}
    nodes["covreg/scaling"] = xr.Dataset({n: (("group", "series"), v) for n, v in scaling.items()})
    cells, values, omitted = layout.suspects
    suspects = {"cells": (("index", "suspect"), cells), "values": ("suspect", values)}
    nodes["covreg/suspects"] = xr.Dataset(suspects, attrs={"omitted": int(omitted)})
    estimated = _estimates(contents)
    for g in contents.posteriors:
        held = contents.groups[g], contents.endings.get(g), estimated.get(g, {})
        nodes[f"covreg/group_{g}"] = _group_node(*held)
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"covreg-xr {version('covreg-xr')}",
        "model": contents.model.to_json(),
        "settings": json.dumps(dataclasses.asdict(contents.settings)),
        "run": json.dumps({name: getattr(contents, name) for name in _RUN}),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **nodes})


def require_format(attrs: dict[Any, Any]) -> None:
    """Refuse a tree, by its root's attributes, unless this release can read it."""
    found = attrs.get("format_version")
    if str(attrs.get("format")) != FORMAT or not isinstance(found, int | np.integer) or found < 1:
        raise CovRegError(
            "This is not a fit that Fit.save wrote. Open data with xarray, and fit them with "
            ".covreg.fit."
        )
    if found > FORMAT_VERSION:
        raise CovRegError(
            f"This fit is in format {found}, newer than format {FORMAT_VERSION}, which this "
            "release reads. Upgrade covreg-xr."
        )


def from_tree(tree: xr.DataTree) -> FitContents:
    require_format(tree.attrs)
    try:
        contents = _read_contents(tree)
        for g in contents.posteriors:
            moments = contents.groups[g].moments(contents.x[g, :1], slice(0, 1))
            if moments.mean.shape != (1, 1, len(contents.groups[g].scaling.fitted)):
                raise ValueError("the draws do not match the data")
    except UnknownKernelError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise CovRegError(
            f"This fit is damaged ({type(error).__name__}: {error}). Restore the file, or fit "
            "again."
        ) from error
    return contents


def _read_contents(tree: xr.DataTree) -> FitContents:
    own: Any = tree["covreg"]
    roles, described = (json.loads(own.attrs[key]) for key in ("layout", "input"))
    data = codec.decode(described["variables"], own)
    data.attrs = codec.from_json(described["attrs"])
    dims, x, by = (tuple(roles[key]) for key in ("dims", "x", "by"))
    variables, name = (codec.from_json(roles[key]) for key in ("variables", "array_name"))
    later = {"lagged_dim": roles.get("lagged_dim"), "is_current": roles.get("is_current", False)}
    notes = tuple(roles.get("notes", ()))
    layout = Layout(data, dims, x, by, variables, roles["is_array"], name, notes, **later)
    center, scale, count = (own["scaling"][key].values for key in _SCALING)
    if scale.shape != (layout.n_groups, layout.series.size):
        raise ValueError("the scaling does not match the data")
    groups, endings, version = [], {}, int(tree.attrs["format_version"])
    for g in range(layout.n_groups):
        node = own.children.get(f"group_{g}")
        fitted = np.zeros(0, dtype=int) if node is None else node["fitted"].values
        if not np.array_equal(np.sort(fitted), np.flatnonzero(scale[g] > 0)):
            raise ValueError(f"the draws of group {g} are missing")
        scaling = Scaling(fitted, center[g], scale[g], count[g])
        groups.append(Group(scaling, None) if node is None else _read_group(scaling, node, version))
        if node is not None and "ending" in node:
            endings[g] = node["ending"].values
    run = json.loads(tree.attrs["run"])
    model, settings = Model.from_json(tree.attrs["model"]), json.loads(tree.attrs["settings"])
    layout = _with_suspects(layout, own.children.get("suspects"), model)
    if (ranked := ranked_series(layout, model)).any():  # margins follow from the data
        stack = stack_fitted(layout)
        points = canonical_order(layout.data, layout.dims)
        for g, group in enumerate(groups):
            scaling = group.scaling.with_ranks(stack.y[g][points], stack.x[g][points], ranked)
            groups[g] = dataclasses.replace(group, scaling=scaling)
    return FitContents(
        layout,
        model,
        Settings(**settings),
        tuple(groups),
        run["seconds"],
        run["partial"],
        run.get("time_limit"),
        endings,
        tuple(map(str, run.get("releases", str(tree.attrs.get("written_by", "")).split()[1:]))),
        run.get("is_kernel_chosen"),
    )


def _with_suspects(layout: Layout, node: Any, model: Model) -> Layout:
    """Formats 1 to 3 hold the data as they were given, and knew only of far values."""
    if node is not None:
        found = Suspects(node["cells"].values, node["values"].values, bool(node.attrs["omitted"]))
        return dataclasses.replace(layout, suspects=found)
    plain = screened(without_lags(layout), model.suspects == "omit", with_spikes=False)
    if layout.lagged_dim and plain.suspects.omitted and len(plain.suspects.values):
        return with_lags(plain, {layout.lagged_dim: layout.data[LAG].values.tolist()})
    return dataclasses.replace(layout, suspects=plain.suspects) if layout.lagged_dim else plain


def _read_group(scaling: Scaling, node: Any, version: int) -> Group:
    names = json.loads(node.attrs["names"])
    arrays = {name: _held(node[f"array_{name}"]) for name in names["arrays"]}
    stats = {name: node[f"stat_{name}"].values for name in names["stats"]}
    hoisted = {name: _held(node[name]) for name in node.data_vars if name.startswith("plan_")}
    directions = node["mean_directions"].values if "mean_directions" in node else None
    posterior = schema.posterior_from_json(node.attrs["posterior"], version, hoisted, arrays, stats)
    stored = schema.from_json(node.attrs.get("prediction", "{}"), version, hoisted)
    return Group(scaling, dataclasses.replace(posterior, mean_directions=directions), stored=stored)
